"""``fit(robust=True)``: set the outliers aside, fit the rest as usual, judge every row again, and repeat.

Each round is an ordinary fit of the same model on the kept rows, with its own proof, errors and tests.
`segstats.outliers` decides which rows those are, and ``robust_rows.py`` extends the fit to the others.
"""

from dataclasses import replace
from typing import Any, Generic, NamedTuple, TypeVar, cast

import numpy as np

from segstats import seasons
from segstats.arrays import Bools, Floats, Ints
from segstats.data.dataset import Dataset
from segstats.data.options import flag
from segstats.data.outliers import Outliers, without
from segstats.models.common.fitting import fit_common
from segstats.models.fit_options import FitOptions
from segstats.models.groups.captured_warnings import capture_warnings
from segstats.models.labelled import LabelledFit
from segstats.models.model import Model
from segstats.models.results import Results
from segstats.models.robust_rows import attach, segment_edges
from segstats.outliers.detection import Detector, Series
from segstats.outliers.patterns import Phase, long_spell
from segstats.warning import warn

R = TypeVar("R", bound=Results)

# By default a burst of up to five rows is set aside, and six make a segment. A short series needs room for
# four segments, or for twice as many as were asked for, and so its line lies lower.
MIN_SIZE = 6
LEAST_MIN_SIZE = 3
ROOM = 4
SPELLS = 4  # In an intermittent series, a segment lasts as long as so many long spells. A storm is no regime.

MOST_FITS = 5  # The outliers nearly always settle in one to three.
# In a long series some rows are always on the borderline. It is not fitted again for this share of its rows,
# unless one of them is further from the fit than so many standard deviations.
NEGLIGIBLE = 0.001
MILD = 8.0


class Screening(NamedTuple):
    """The data, with a season whose harmonics no outlier chose, and the detector of their outliers."""

    data: Dataset
    detector: Detector


class Round(NamedTuple, Generic[R]):
    """One fit without some rows, and the warnings that it would have given."""

    results: R
    warnings: list[str]

    @property
    def outliers(self) -> Outliers:
        """The rows that it set aside."""
        return cast(Outliers, self.results._fitted.outliers)


def fit_as_asked(model: Model[R], arguments: dict[str, Any]) -> R:
    """Do the work of ``fit``, given its arguments by name: robustly, if they ask for that."""
    if model._data.groups is not None:
        return cast(R, fit_common(model, arguments))
    if not flag(arguments["robust"], "robust"):
        return model._fit(arguments)
    options = model._options(arguments)
    _require_support(model._data, options)
    edges = np.array([0, model.nobs])
    if options.breakpoints is not None and options.constraints is None:
        edges = np.unique(model._edges_at(options.breakpoints, 1))
    rounds = Rounds(model, arguments, screen(model._data, burst_size(model, options), edges))
    return rounds.settle(rounds.first())


def _require_support(data: Dataset, options: FitOptions) -> None:
    if data.counts is not None:
        raise ValueError(
            f"robust=True judges residuals as normal ones, so it takes no family={data.counts.family!r}. "
            "Leave one out. For counts that vary widely, family='quasipoisson' allows for that."
        )
    if data.out_of_core is not None:
        raise ValueError(
            "robust=True goes row by row, so it takes no Dask data. Compute the data, or a part, first."
        )


def burst_size(model: Model[R], options: FitOptions) -> int:
    """Return the fewest successive wild rows that make a segment, and so are not outliers."""
    if options.min_size is not None:
        return model._min_size(options)
    room = max(ROOM, 2 * (options.k or 1))
    return max(default_size(model._data.y, room), model._min_size(options))


def default_size(y: Floats, room: int = ROOM) -> int:
    """Return the default line between a burst and a segment, leaving ``room`` for so many segments."""
    return int(np.clip(len(y) // room, LEAST_MIN_SIZE, max(MIN_SIZE, SPELLS * long_spell(y))))


def screen(data: Dataset, min_size: int, edges: Ints) -> Screening:
    """Find the outliers to start from. If there are any, choose the season's harmonics again without them."""
    detector = Detector(_series(data), min_size, edges)
    if data.season is not None and detector.start.any():
        season = seasons.settle(data.season.argument, data.axis, detector.winsorised(), data.x, data.weights)
        if season != data.season:
            data = replace(data, season=season)
            detector = Detector(_series(data), min_size, edges)
    return Screening(data, detector)


def _series(data: Dataset) -> Series:
    breaking = [j for j in data.varying if j < data.breaking]
    shared = [j for j in data.varying if j >= data.breaking]
    seasonal = np.empty((len(data.y), 0))
    phases = []
    if data.season is not None:
        seasonal = data.season.columns(data.axis)
        phases = [Phase(cycle.grid.steps(data.axis), cycle.slots) for cycle in data.season.cycles]
    return Series(data.y, data.weights, data.cuts, data.x[:, breaking], data.x[:, shared], seasonal, phases)


class Rounds(Generic[R]):
    """The rounds of one robust fit, for these ``arguments`` of ``fit``."""

    def __init__(self, model: Model[R], arguments: dict[str, Any], screening: Screening) -> None:
        self._model = model
        self._arguments = arguments
        self._data, self._detector = screening
        self._min_size = burst_size(model, model._options(arguments))

    def first(self) -> Round[R]:
        """Fit without the rows that the running median set aside."""
        return self.fit_without(self._detector.start)

    def settle(self, first: Round[R]) -> R:
        """Return the results once the outliers have settled, and give the warnings of that fit alone."""
        last = self._last_round(first)
        for message in last.warnings:
            warn(message)
        return last.results

    def _last_round(self, first: Round[R]) -> Round[R]:
        """Judge every row by the latest fit and fit again, until a set of outliers comes back."""
        rounds = [first]
        while len(rounds) < MOST_FITS:
            fitted = rounds[-1].results._fitted
            outliers = rounds[-1].outliers
            residuals = _standardised(fitted, outliers)
            is_outlier = self._detector.judge(residuals, outliers.edges, outliers.is_outlier)
            for j, earlier in enumerate(rounds):
                if np.array_equal(is_outlier, earlier.outliers.is_outlier):
                    # If the rounds go in a circle, the rows in doubt stay in.
                    return min(rounds[j:], key=lambda each: len(each.outliers.rows))
            if _are_negligible(residuals[is_outlier != outliers.is_outlier], fitted):
                break
            rounds.append(self.fit_without(is_outlier))
        return rounds[-1]

    def fit_without(self, is_outlier: Bools) -> Round[R]:
        """Fit the model to the sorted rows that are not marked."""
        kept = self._model._on(without(self._data, is_outlier))
        with capture_warnings() as said:
            try:
                options = self._options(kept)
                results = kept._results(kept._search(options), options)
            except ValueError as error:
                if not is_outlier.any():
                    raise
                count = f"{is_outlier.sum():,} of the {len(is_outlier):,} rows"
                raise ValueError(f"robust=True set aside {count} as outliers. Of the rest: {error}") from None
        edges = segment_edges(results._fitted, self._model, is_outlier)
        attach(results._fitted, self._model, self._data, is_outlier, edges)
        return Round(results, said)

    def _options(self, kept: Model[R]) -> FitOptions:
        """Return the options for the kept rows. If k is chosen, no segment may be as short as a burst."""
        options = kept._options(self._arguments)
        if options.k is None and options.breakpoints is None and options.min_size is None:
            return replace(options, min_size=min(self._min_size, kept.nobs))
        return options


def _are_negligible(changed: Floats, fitted: LabelledFit) -> bool:
    """Say whether the rows whose verdict changed, with these residuals, are too few and mild to matter."""
    n = fitted.axis.size
    return len(changed) <= NEGLIGIBLE * n and bool(np.abs(changed).max() < MILD * np.sqrt(fitted.fit.ssr / n))


def _standardised(fitted: LabelledFit, outliers: Outliers) -> Floats:
    """Return every sorted row's residual at a weight of 1.

    An outlier had no part in the fit, so its residual holds the fit's own error too. Where the kept rows
    cannot predict it at all, it counts as fitted, and so returns.
    """
    data = outliers.data
    rows = outliers.rows
    classical = fitted.with_errors("nonrobust")
    _, variances = classical.predict(data.x[rows], data.axis.take(rows), variances=True)
    scale = classical.covariance.scale
    leverages = variances / scale if scale > 0 else 0.0
    own = 1.0 if data.weights is None else 1 / data.weights[rows]
    residuals = outliers.residuals / np.sqrt(own + leverages)
    return outliers.merged(fitted.fit.residuals(), np.where(np.isnan(residuals), 0.0, residuals))
