"""``fit(robust=True)``: set the outliers aside, fit the rest as usual, judge every row again, and repeat.

Each round is an ordinary fit of the same model on the kept rows, with its own proof, errors and tests.
`segstats.outliers` decides which rows those are, and ``robust_rows.py`` extends the fit to the others.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, Generic, NamedTuple, TypeVar, cast

import numpy as np

from segstats import seasons
from segstats.arrays import Bools, Floats, Ints
from segstats.data.dataset import Dataset
from segstats.data.outliers import Outliers, without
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
T = TypeVar("T")  # results of any kind, with groups or without

# By default a burst of up to five rows is set aside, and six make a segment. A short series needs room for
# four segments, or for twice as many as were asked for, and so its line lies lower.
MIN_SIZE = 6
LEAST_MIN_SIZE = 3
ROOM = 4
SPELLS = 4  # In an intermittent series, a segment lasts as long as so many long spells. A storm is no regime.

FEWEST_SCREENED = 12  # In a shorter series, one odd value is too much of the evidence to set aside unasked.

MOST_FITS = 5  # The outliers nearly always settle in one to three.
# In a long series some rows are always on the borderline. It is not fitted again for this share of its rows,
# unless one of them is further from the fit than so many standard deviations.
NEGLIGIBLE = 0.001
MILD = 8.0


class Screening(NamedTuple):
    """The data, with a season whose harmonics no outlier chose, and the detector of their outliers."""

    data: Dataset
    detector: Detector


class Round(NamedTuple, Generic[T]):
    """One fit without the sorted rows that are marked, and the warnings that it would have given."""

    results: T
    is_outlier: Bools
    warnings: list[str]


def fit_robustly(model: Model[R], arguments: dict[str, Any]) -> R:
    """Do the work of ``fit(robust=True)``, given its arguments by name."""
    options = model._options(arguments)
    require_support(model._data)
    edges = np.array([0, model.nobs])
    if options.breakpoints is not None and options.constraints is None:
        edges = np.unique(model._edges_at(options.breakpoints, 1))
    rounds = Rounds(model, arguments, screen(model._data, burst_size(model, options), edges))
    return rounds.settle(rounds.first())


def require_support(data: Dataset) -> None:
    """Refuse the data whose rows cannot be judged."""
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


def screen_with_season(data: Dataset) -> tuple[Dataset, Screening]:
    """Find the outliers to start from, and return the data with the season that shows once they are tamed."""
    size = default_size(data.y)
    edges = np.array([0, data.axis.size])
    screening = screen(data, size, edges)
    if screening.detector.start.any():
        season = seasons.settle("auto", data.axis, screening.detector.winsorised(), data.x, data.weights)
        periods = () if season is None else season.periods
        if periods != (() if data.season is None else data.season.periods):
            data = seasons.with_season(data, None if season is None else season.argument)
            screening = screen(data, size, edges)
    return data, screening


def _series(data: Dataset) -> Series:
    breaking = [j for j in data.varying if j < data.breaking]
    shared = [j for j in data.varying if j >= data.breaking]
    seasonal = np.empty((len(data.y), 0))
    phases = []
    if data.season is not None:
        seasonal = data.season.columns(data.axis)
        phases = [Phase(cycle.grid.steps(data.axis), cycle.slots) for cycle in data.season.cycles]
    return Series(data.y, data.weights, data.cuts, data.x[:, breaking], data.x[:, shared], seasonal, phases)


class RobustFit(ABC, Generic[T]):
    """The rounds of one robust fit. A subclass says how the kept rows are fitted, and all are judged."""

    _start: Bools  # the rows that the running median set aside

    @abstractmethod
    def _fit(self, is_outlier: Bools) -> T:
        """Fit the model to the sorted rows that are not marked."""

    @abstractmethod
    def _judge(self, results: T) -> tuple[Bools, bool]:
        """Return the outliers by these results, and whether they differ too little from theirs to matter."""

    def first(self) -> Round[T]:
        """Fit without the rows that the running median set aside."""
        return self._round(self._start)

    def settle(self, first: Round[T]) -> T:
        """Return the results once the outliers have settled, and give the warnings of that fit alone."""
        last = self._last_round(first)
        for message in last.warnings:
            warn(message)
        return last.results

    def _last_round(self, first: Round[T]) -> Round[T]:
        """Judge every row by the latest fit and fit again, until a set of outliers comes back."""
        rounds = [first]
        while len(rounds) < MOST_FITS:
            is_outlier, is_negligible = self._judge(rounds[-1].results)
            for j, earlier in enumerate(rounds):
                if np.array_equal(is_outlier, earlier.is_outlier):
                    # If the rounds go in a circle, the rows in doubt stay in.
                    return min(rounds[j:], key=lambda each: np.count_nonzero(each.is_outlier))
            if is_negligible:
                break
            rounds.append(self._round(is_outlier))
        return rounds[-1]

    def _round(self, is_outlier: Bools) -> Round[T]:
        with capture_warnings() as said:
            try:
                results = self._fit(is_outlier)
            except ValueError as error:
                if not is_outlier.any():
                    raise
                count = f"{is_outlier.sum():,} of the {len(is_outlier):,} rows"
                raise ValueError(f"robust=True set aside {count} as outliers. Of the rest: {error}") from None
        return Round(results, is_outlier, said)


class Rounds(RobustFit[R]):
    """The rounds of the robust fit of one series, for these ``arguments`` of ``fit``."""

    def __init__(self, model: Model[R], arguments: dict[str, Any], screening: Screening) -> None:
        self._model = model
        self._arguments = arguments
        self._data, self._detector = screening
        self._start = self._detector.start
        self._min_size = burst_size(model, model._options(arguments))

    def _fit(self, is_outlier: Bools) -> R:
        kept = self._model._on(without(self._data, is_outlier))
        options = self._options(kept)
        results = kept._results(kept._search(options), options)
        edges = segment_edges(results._fitted, self._model, is_outlier)
        attach(results._fitted, self._model, self._data, is_outlier, edges)
        return results

    def _judge(self, results: R) -> tuple[Bools, bool]:
        return judge_rows(self._detector, results._fitted)

    def _options(self, kept: Model[R]) -> FitOptions:
        """Return the options for the kept rows. If k is chosen, no segment may be as short as a burst."""
        options = kept._options(self._arguments)
        if options.k is None and options.breakpoints is None and options.min_size is None:
            return replace(options, min_size=min(self._min_size, kept.nobs))
        return options


def judge_rows(detector: Detector, fitted: LabelledFit) -> tuple[Bools, bool]:
    """Return the outliers by a robust fit, and whether the rows whose verdict changed are few and mild."""
    outliers = cast(Outliers, fitted.outliers)
    residuals = _standardised(fitted, outliers)
    is_outlier = detector.judge(residuals, outliers.edges, outliers.is_outlier)
    changed = np.abs(residuals[is_outlier != outliers.is_outlier])
    n = fitted.axis.size
    are_mild = bool((changed < MILD * np.sqrt(fitted.fit.ssr / n)).all())
    return is_outlier, len(changed) <= NEGLIGIBLE * n and are_mild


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
