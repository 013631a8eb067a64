"""Continuous lines, with the user's labels."""

from collections.abc import Sequence
from typing import cast

import numpy as np
import pandas as pd

from segstats.arrays import Floats, Ints
from segstats.costs.families import LogNormal
from segstats.data.axis import Axis
from segstats.data.options import choice
from segstats.inference.break_intervals.knots import (
    KnotProfile,
    WhitenedKnotProfile,
    knot_limits,
    slope_limits,
)
from segstats.inference.break_tests.each_break import EachBreak
from segstats.models.choosing import SearchOutcome
from segstats.models.fit_options import FitOptions
from segstats.models.labelled import LabelledFit
from segstats.models.model import Model
from segstats.noise.dispersion import least_dispersion
from segstats.report.subject import Wording
from segstats.structures.continuous.fit import ContinuousFit

LIMITS = ["lower", "upper"]

# The notes that a summary prints under the coefficients.
GIVEN = ("Standard errors treat the given breaks as known.",)
OBSERVED = "Breaks were sought only on observed values, and any optimum or bound is among those."
ESTIMATED = (
    "Standard errors allow for the breaks being estimated.",
    "A slope's interval spans every fit that is nearly as good, so it can be wider than its error suggests.",
    "A break is put where the slope seems to change most, so a change's p-value is too small.",
)


class LabelledLines(LabelledFit):
    """A fit whose lines meet at knots. Its coefficients are the intercept, the slopes and the covariates'."""

    is_additive = True

    def __init__(self, model: Model, outcome: SearchOutcome, options: FitOptions) -> None:
        super().__init__(model, outcome, options)
        self._fit = cast(ContinuousFit, self.fit.working)
        self._knots = cast(Floats, self.fit.knots)
        self._rows = self.fit.blocks.rows
        self._profiles: dict[int, KnotProfile] = {}
        self._whitened: list[WhitenedKnotProfile] = []
        if self.data.rate_name is not None:
            self.family = LogNormal(self.family.name, is_scaled=True)
        self._shared = list(self.data.x_names)
        if self.season:
            self._shared += self.season.names
        self.names = ["Intercept", *(f"slope[{j}]" for j in range(self.fit.k)), *self._shared]
        self.breaks = self.axis.from_elapsed(self._knots.copy())
        is_observed = options.knots == "observed"
        self.wording = Wording(
            model="Joinpoint Regression",
            noun="bend",
            manner="as lines that meet",
            errors=self._notes(),
            slope_unit=self.axis.unit,
            start_term="change is that of the slope",
            rivals=f" and bends on observed values of {self.axis.name}" if is_observed else "",
        )

    def _fixed_values(self) -> dict[str, float]:
        """Return the coefficients that the constraints fix, by name."""
        if self.options.constraints is None:
            return {}
        constraints = self.options.constraints.resized(self.fit.k)
        return {self.names[i]: constraints.values[i] for i in np.flatnonzero(constraints.mask)}

    def _notes(self) -> tuple[str, ...]:
        notes: tuple[str, ...] = ESTIMATED if self._fit.estimated else GIVEN
        if self.options.knots == "observed":
            notes = (OBSERVED, *notes)
        fixed = ", ".join(f"{name} = {value:g}" for name, value in self._fixed_values().items())
        if fixed:
            return (*notes, f"Held, not estimated: {fixed}.")
        return notes

    @property
    def constrained_terms(self) -> list[str]:
        fixed = self._fixed_values()
        changes = [
            f"change[{j}]"
            for j in range(1, self.fit.k)
            if f"slope[{j - 1}]" in fixed and f"slope[{j}]" in fixed
        ]
        return [*fixed, *changes]

    def _columns(self, x: Floats, axis: Axis) -> tuple[Floats, Ints]:
        # The lines agree at a knot but their errors do not, so a row on one stays on its fitted side.
        t = self.axis.elapsed(axis)
        past_last_row = np.nextafter(self._rows.value_at(self.fit.edges[1:-1] - 1), np.inf)
        segments = np.maximum(self._knots, past_last_row).searchsorted(t, "right")
        return np.column_stack([np.ones(len(t)), t, x]), segments

    def _pieces(self) -> dict[str, Floats]:
        k = self.fit.k
        starts = self.axis.take(self.fit.edges[:-1])
        no_covariates = np.zeros((k, len(self.data.x_names)))
        levels, _ = self.predict(no_covariates, starts, variances=False, seasonal=False)
        return {"level": levels, "slope": self.params[1 : k + 1]}

    def each_break(self, cov_type: str) -> EachBreak:
        if self.options.constraints is not None:
            raise ValueError(
                "test_each_break frees every coefficient, so it cannot test a fit with slopes= or intercept= "
                "held. Fit without them, or use test_break."
            )
        return super().each_break(cov_type)

    def combine(self, matrix: Floats, alpha: float, index: pd.Index | None) -> pd.DataFrame:
        """Tabulate combinations of the slopes; ``matrix`` may go on to weigh the covariates and the jumps."""
        estimates, covariance = self.contrast(np.pad(matrix, ((0, 0), (1, 0))))
        return self.tabulate(estimates, np.sqrt(np.maximum(np.diag(covariance), 0)), alpha, index)

    def _profile(self, j: int) -> KnotProfile:
        if j not in self._profiles:
            self._profiles[j] = KnotProfile(self._fit, j)
        return self._profiles[j]

    def _knot_profiles(self, alpha: float) -> tuple[Sequence[KnotProfile], Floats, Floats]:
        """Return the knots' profiles, by how many noise variances each may rise, and those variances."""
        knots = range(self.fit.k - 1)
        profiles: Sequence[KnotProfile]
        df = self.covariance.df
        if self.covariance.is_whitened:
            if not self._whitened:
                noise = self.covariance.noise
                least = least_dispersion(self.fit)
                self._whitened = [WhitenedKnotProfile(self._fit, j, noise, least) for j in knots]
            profiles = self._whitened
            df = self.covariance.noise.local_df
            variances = np.array([profile.variance for profile in self._whitened])
        else:
            profiles = [self._profile(j) for j in knots]
            variances = self.covariance.break_variances()
        cutoffs = np.full(len(knots), self.critical(alpha) ** 2)
        if self._fit.estimated:
            df = df if self.options.errors.use_t else np.inf
            cutoffs = np.array([profiles[j].cutoff(variances[j], alpha, df) for j in knots])
        return profiles, cutoffs, variances

    def _slope_tables(self, alpha: float, method: str) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Tabulate the slopes and their changes."""
        k = self.fit.k
        method = choice(method, "method", ("profile", "wald"))
        matrix = np.vstack([np.eye(k), np.diff(np.eye(k), axis=0)])
        table = self.combine(matrix, alpha, pd.Index([*range(k), *range(k - 1)]))
        if method == "profile" and self._fit.estimated and k > 1:
            errors = table["std_err"].to_numpy()
            profiles, cutoffs, variances = self._knot_profiles(alpha)
            limits = slope_limits(self._fit, profiles, np.nan_to_num(cutoffs), variances, errors)
            if self.covariance.is_whitened:  # only Wald's limits allow for the doubt about the slowest noise
                limits = np.array([np.fmin(limits[0], table["lower"]), np.fmax(limits[1], table["upper"])])
            # Without a standard error, Wald's limits stand unless the rows leave the slope free.
            keeps_wald = np.isnan(errors) | ((errors == 0) & np.isfinite(limits))
            table[LIMITS] = np.where(keeps_wald, table[LIMITS].T, limits).T
        return (
            table.iloc[:k].set_axis(pd.RangeIndex(k, name="segment")),
            table.iloc[k:].set_axis(pd.RangeIndex(k - 1, name="break")),
        )

    def slope_table(self, alpha: float, method: str = "profile") -> pd.DataFrame:
        """Tabulate the slopes. Profiled limits need not be symmetric, or finite."""
        return self._slope_tables(alpha, method)[0]

    def slope_changes(self, alpha: float, method: str = "profile") -> pd.DataFrame:
        """Tabulate the change of slope at each knot."""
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
        """Return the knots' standard errors by the delta method, as in Muggeo (2003).

        The model that is linearised in its knots has a jump at each. A knot's error is that of its jump over
        the change of slope.
        """
        if not self._fit.estimated:
            return np.zeros(self.fit.k - 1)
        picks_jumps = np.eye(self.fit.linear.width - 1)[len(self.names) - 1 :]
        jumps = self.combine(picks_jumps, 0.05, None)
        with np.errstate(all="ignore"):
            return np.asarray(jumps["std_err"].to_numpy() / np.abs(np.diff(self._fit.spline.slopes)))

    def profile(self, j: int) -> tuple[pd.Index, Floats]:
        positions, loss = self.likelihood.knot_profile(self.fit, j, self.search.min_size, self._profile)
        return self.axis.from_elapsed(positions).labels(), loss

    def break_table(self, alpha: float, method: str = "profile") -> pd.DataFrame:
        knots = self._knots
        critical = self.critical(alpha)
        inner = self.fit.edges[1:-1]
        if choice(method, "method", ("profile", "delta")) == "delta":
            first, last = self._rows.value_at(np.array([0, -1]))
            half = np.nan_to_num(critical * self.knot_errors(), nan=last - first)
            limits = np.clip([knots - half, knots + half], first, last)
            is_open = limits == np.array([[first], [last]])
        else:
            profiles, cutoffs, variances = self._knot_profiles(alpha)
            rises = cutoffs * variances
            found = [
                self.likelihood.knot_interval(self.fit, j, rise, profiles.__getitem__)
                for j, rise in enumerate(rises)
            ]
            limits, is_open = knot_limits(self._fit, found, rises)
        lower, upper = map(self.axis.from_elapsed, limits)
        before, after = map(self._rows.rows_below, limits)
        table = self._break_table(lower, upper, np.minimum(before, inner), np.maximum(after, inner))
        # These are not booleans, which would turn a row of numbers into one of objects.
        return table.assign(lower_open=is_open[0].astype(int), upper_open=is_open[1].astype(int))
