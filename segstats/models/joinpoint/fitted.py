"""Lines that meet, with the user's labels."""

from collections.abc import Sequence
from typing import cast

import numpy as np
import pandas as pd

from segstats.arrays import Bools, Floats, Ints
from segstats.data import options
from segstats.data.axis import Axis
from segstats.data.times import period_starts
from segstats.inference.break_intervals.knots import KnotProfile, knot_limits, slope_limits
from segstats.inference.break_tests.each_break import EachBreak
from segstats.models.fitted import Fitted, Record
from segstats.report.subject import Wording
from segstats.structures.continuous.structure import ContinuousFit
from segstats.structures.fit import Fit

LIMITS = ["lower", "upper"]
GIVEN = ("Standard errors treat the given breaks as known.",)
ESTIMATED = (
    "Standard errors allow for the breaks being estimated.",
    "A slope's interval spans every fit that is nearly as good, so it can be wider than its error suggests.",
    "A break is put where the slope seems to change most, so a change's p-value is too small.",
)


class FittedJoined(Fitted):
    is_additive = is_joined = True

    def __init__(self, whole: Fit, record: Record) -> None:
        super().__init__(whole, record)
        fit = cast(ContinuousFit, whole.working)
        self._fit = fit
        self._spline = fit.spline
        self._rows = fit.blocks.rows
        self._shared = [*self.data.x_names, *(self.season.names if self.season else ())]
        self.names = ["Intercept", *(f"slope[{j}]" for j in range(fit.k)), *self._shared]
        self.breaks = self.axis.from_elapsed(fit.spline.knots.copy())
        values = np.append(fit.held.intercept, fit.held.slopes)
        held = ", ".join(f"{self.names[i]} = {values[i]:g}" for i in np.flatnonzero(fit.held.mask))
        notes = (*(ESTIMATED if fit.estimated else GIVEN), *[f"Held, not estimated: {held}."] * bool(held))
        words = "Joinpoint Regression", "bend", "as lines that meet", notes
        self.wording = Wording(*words, self.axis.unit, "change is that of the slope")
        self._profiles: dict[int, KnotProfile] = {}

    def _columns(self, x: Floats, axis: Axis) -> tuple[Floats, Ints]:
        # The lines agree at a knot but their errors do not, so a row on one stays on its fitted side.
        t = self.axis.elapsed(axis)
        past_last_row = np.nextafter(self._rows.value_at(self.fit.edges[1:-1] - 1), np.inf)
        segments = np.maximum(self._spline.knots, past_last_row).searchsorted(t, "right")
        return np.column_stack([np.ones(len(t)), t, x]), segments

    def _pieces(self) -> dict[str, Floats]:
        k = self.fit.k
        starts = self.axis.take(self.fit.edges[:-1])
        levels = self.predict(np.zeros((k, len(self.data.x_names))), starts, variances=False, seasonal=False)[
            0
        ]
        return {"level": levels, "slope": self.params[1 : k + 1]}

    def tabulate(
        self, estimates: Floats, errors: Floats, alpha: float, index: Sequence[object] | None
    ) -> pd.DataFrame:
        table = super().tabulate(estimates, errors, alpha, index)
        if self._fit.held.mask.any():
            table.loc[errors == 0, ["statistic", "pvalue"]] = np.nan
        return table

    def each_break(self, cov_type: str) -> EachBreak:
        if self._fit.held.mask.any():
            raise ValueError(
                "test_each_break frees every coefficient, so it cannot test a fit with slopes= or intercept= "
                "held. Fit without them, or use test_break."
            )
        return super().each_break(cov_type)

    def no_break_pvalue(self) -> float:
        if self._fit.held.mask.any():
            return float(self.record.test_break(cov_type="auto", progress=False).pvalue)
        return super().no_break_pvalue()

    def combine(self, matrix: Floats, alpha: float, index: pd.Index | None) -> pd.DataFrame:
        """Tabulate combinations of the slopes; ``matrix`` may go on to weigh the covariates and the jumps."""
        estimates, covariance = self.contrast(np.pad(matrix, ((0, 0), (1, 0))))
        return self.tabulate(estimates, np.sqrt(np.maximum(np.diag(covariance), 0)), alpha, index)

    def _profile(self, j: int) -> KnotProfile:
        if j not in self._profiles:
            self._profiles[j] = KnotProfile(self._fit, j)
        return self._profiles[j]

    def _cutoffs(self, alpha: float, variances: Floats) -> Floats:
        """Return by how many noise variances the SSR may rise as each knot moves."""
        plain = self.critical(alpha) ** 2
        df = self.covariance.df if self.record.errors.use_t else np.inf
        if not self._fit.estimated:
            return np.full(len(variances), plain)
        return np.array([self._profile(j).cutoff(noise, alpha, df) for j, noise in enumerate(variances)])

    def _slope_tables(self, alpha: float, method: str) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Tabulate the slopes and their changes."""
        k = self.fit.k
        method = options.choice(method, "method", ("profile", "wald"))
        matrix = np.vstack([np.eye(k), np.diff(np.eye(k), axis=0)])
        table = self.combine(matrix, alpha, pd.Index([*range(k), *range(k - 1)]))
        if method == "profile" and self._fit.estimated and k > 1:
            errors = table["std_err"].to_numpy()
            variances = self.covariance.break_variances()
            profiles = list(map(self._profile, range(k - 1)))
            cutoffs = self._cutoffs(alpha, variances)
            limits = slope_limits(self._fit, profiles, np.nan_to_num(cutoffs), variances, errors)
            # With no error there is nothing to add, unless the rows leave the slope free.
            stays = np.isnan(errors) | ((errors == 0) & np.isfinite(limits))
            table[LIMITS] = np.where(stays, table[LIMITS].T, limits).T
        return (
            table.iloc[:k].set_axis(pd.RangeIndex(k, name="segment")),
            table.iloc[k:].set_axis(pd.RangeIndex(k - 1, name="break")),
        )

    def slope_table(self, alpha: float, method: str = "profile") -> pd.DataFrame:
        """Tabulate the slopes. Profiled limits need not be symmetric, or finite."""
        return self._slope_tables(alpha, method)[0]

    def slope_changes(self, alpha: float, method: str = "profile") -> pd.DataFrame:
        return self._slope_tables(alpha, method)[1]

    def coefficient_table(self, alpha: float) -> pd.DataFrame:
        k = self.fit.k
        table = self.tabulate(self.params, self.bse, alpha, self.names)
        table["segment"] = np.concatenate([[-1], np.arange(k), np.full(len(self._shared), -1)])
        slopes, changes = self._slope_tables(alpha, "profile")
        table.iloc[1 : k + 1, table.columns.get_indexer(LIMITS)] = slopes[LIMITS].to_numpy()
        changes = changes.assign(segment=np.arange(1, k))
        changes.index = [f"change[{j}]" for j in range(1, k)]
        return pd.concat([table.iloc[: k + 1], changes, table.iloc[k + 1 :]])

    def knot_errors(self) -> Floats:
        if not self._fit.estimated:
            return np.zeros(self.fit.k - 1)
        jumps = self.combine(np.eye(self.fit.linear.width - 1)[len(self.names) - 1 :], 0.05, None)
        with np.errstate(all="ignore"):
            return np.asarray(jumps["std_err"].to_numpy() / np.abs(np.diff(self._spline.slopes)))

    def profile(self, j: int) -> tuple[pd.Index, Floats]:
        profile = self._profile(j)
        knots = profile.grid(400)
        rise = profile(knots) - profile(self._spline.knots[j : j + 1])
        return self.axis.from_elapsed(knots).labels(), self.fit.ssr + rise

    def _knot_interval(self, j: int, rise: float) -> tuple[Floats, Bools]:
        """Return the ends of knot j's interval between its neighbours, and which are open."""
        return self._profile(j).interval(rise)

    def break_table(self, alpha: float, method: str = "profile") -> pd.DataFrame:
        knots = self._spline.knots
        critical = self.critical(alpha)
        inner = self.fit.edges[1:-1]
        if options.choice(method, "method", ("profile", "delta")) == "delta":
            first, last = self._rows.value_at(np.array([0, -1]))
            half = np.nan_to_num(critical * self.knot_errors(), nan=last - first)
            limits = np.clip([knots - half, knots + half], first, last)
            is_open = limits == np.array([[first], [last]])
        else:
            variances = self.covariance.break_variances()
            rises = self._cutoffs(alpha, variances) * variances
            found = [self._knot_interval(j, rise) for j, rise in enumerate(rises)]
            limits, is_open = knot_limits(self._fit, found, rises)
        (lower, upper) = map(self.axis.from_elapsed, limits)
        (before, after) = map(self._rows.rows_below, limits)
        table = self._break_table(lower, upper, np.minimum(before, inner), np.maximum(after, inner))
        # Not booleans, which would turn a row of numbers into one of objects.
        return table.assign(lower_open=is_open[0].astype(int), upper_open=is_open[1].astype(int))

    def rounded(self, breaks: pd.DataFrame) -> pd.DataFrame:
        """Round to days where the rows lie so far apart in time that a breakpoint's hour would be noise."""
        if self.axis.kind not in ("date", "period"):
            return breaks
        ends = self.data.labels(np.array([0, self.axis.size - 1]))
        first, last = period_starts(ends) if self.axis.kind == "period" else ends
        if (last - first).days < max(self.axis.size - 2, 30):
            return breaks
        return breaks.assign(
            **{name: breaks[name].dt.tz_localize(None).dt.round("D") for name in breaks.columns[:3]}
        )
