"""What the two models share."""

import inspect
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextvars import ContextVar
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from segstats import limits, seasons
from segstats.arrays import Floats, Ints
from segstats.costs.families import FAMILIES, GAUSSIAN, Family, Poisson
from segstats.data import options
from segstats.data.axis import Axis
from segstats.data.dataset import Dataset
from segstats.data.inputs import Collection, Column
from segstats.factors.blocks import Blocks
from segstats.factors.source import Source
from segstats.factors.window import Window
from segstats.inference.break_tests.classical import BreakTest, Scan, sup_f
from segstats.inference.covariance import CovarianceOptions
from segstats.kernels.runtime import frozen
from segstats.models.fitted import Record, by_k, errors_for
from segstats.out_of_core.structure import OutOfCoreStructure
from segstats.report.progress import watching
from segstats.report.subject import UNSEARCHED, Search
from segstats.seasons import Season
from segstats.selection import path as selection
from segstats.structures.fit import Fit
from segstats.structures.glm.fit import fit_glm
from segstats.structures.glm.structure import GlmStructure
from segstats.structures.structure import F, Structure
from segstats.warning import warn

if TYPE_CHECKING:
    from segstats.report.widget import Explorer

Seed: TypeAlias = int | np.random.Generator | None
DRAGGED_ROWS = 20_000  # with more, the widget waits for the slider to be let go
# One model serves many fits, each with its own coefficients, so ``results.model`` notes whose they are.
REACHED_THROUGH: ContextVar[tuple[int | None, list[str]]] = ContextVar("reached_through")


class Names(NamedTuple):
    ynames: str
    xnames: list[str]
    param_names: list[str]


class Model(ABC, Generic[F]):
    """Data ready to be fitted. A model never changes, and `fit` can be called on it any number of times."""

    _data: Dataset
    _rows: Source  # the regression within one segment
    _call: str  # how the model was made, for reports
    fit: Callable[..., Any]  # its results know this class
    test_break: Callable[..., BreakTest]

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._rows.n

    @property
    def endog_names(self) -> str:
        """The name of the response."""
        return self._data.y_name

    @property
    def endog(self) -> Floats | Collection:
        """The response of the rows used, in the caller's order; lazy for Dask data."""
        data = self._data
        return (
            frozen(data.unsort(data.y))
            if data.out_of_core is None
            else data.out_of_core.by_row(lambda rows, start: rows.y)
        )

    @property
    def exog(self) -> Floats:
        """The columns that ``exog_names`` name, for the same rows. A trend's are the powers of ``along``."""
        data = self._data.in_memory("exog")
        degree = self._rows.design.degree
        x = data.x if degree is None else np.vander(data.axis.elapsed(), degree + 1, increasing=True)
        return frozen(data.unsort(x[:, : len(self.exog_names)]))

    @property
    @abstractmethod
    def exog_names(self) -> list[str]:
        """The names of the regressors."""

    @property
    def data(self) -> Names:
        """The names that statsmodels' tools, such as ``summary_col``, look for in ``results.model.data``."""
        model, names = REACHED_THROUGH.get((None, []))
        return Names(self.endog_names, self.exog_names, list(names) if model == id(self) else self.exog_names)

    @property
    def _most_segments(self) -> int:
        return limits.COUPLED_SEGMENTS

    @abstractmethod
    def _shape(
        self, blocks: Blocks, min_size: float | None, k: int | None, criterion: str = "auto"
    ) -> Structure[F]:
        """Return the shape to search for k segments, or to choose k with. Refuse a k that has no room."""

    @abstractmethod
    def _at(self, blocks: Blocks, breakpoints: Column, k: int | None, min_size: int) -> F:
        """Return the fit at given breaks."""

    def _fit(
        self,
        asked: dict[str, Any],
        method: str,
        shape_for: Callable[..., Structure[F]],
    ) -> tuple[Fit, Record]:
        """Do the work of ``fit``, whose raw arguments are ``asked``."""
        k, breakpoints, max_k, criterion = (
            asked[name] for name in ("k", "breakpoints", "max_k", "criterion")
        )
        options.choice(criterion, "criterion", selection.CRITERIA)
        if (k is not None or breakpoints is not None) and (max_k is not None or criterion != "auto"):
            raise ValueError(
                "max_k and criterion serve to choose k. Leave them out, or leave out k and breakpoints."
            )
        k = None if k is None else options.whole(k, "k")
        blocks = self._blocks()
        columns = None
        errors = errors_for(self._family, asked["cov_type"], asked["cov_kwds"], asked["use_t"], self.nobs)
        with watching(blocks.meter, "Searching", asked["progress"]):
            if breakpoints is not None:
                search = Search("fixed", options.segment_size(asked["min_size"], self.nobs, 1))
                fit = self._fit_at(blocks, lambda rows: self._at(rows, breakpoints, k, search.min_size))
            elif k is not None:
                if method not in UNSEARCHED:
                    limits.require("k", min(k, self.nobs), self._most_segments, "Lower k.")
                shape = self._searcher(blocks, partial(shape_for, min_size=asked["min_size"], k=k), method)
                fit = shape.best(k)
                search = Search(method, shape.min_size)
            else:
                shaped = partial(shape_for, min_size=asked["min_size"], k=None, criterion=criterion)
                fit, path, search = self._choose(blocks, shaped, max_k, Search(method, 0, criterion))
                columns = partial(path.columns, self._data.season is not None)
        return fit, Record(
            self._data, search, errors, f"{self._call}.{self._fit_call(asked)}", columns, self.test_break
        )

    @property
    def _family(self) -> Family:
        return FAMILIES[self._data.counts.family] if self._data.counts else GAUSSIAN

    def _searcher(
        self, blocks: Blocks, shaped: Callable[[Blocks], Structure[F]], method: str
    ) -> Structure[Any]:
        """Return the shape that ``shaped`` makes, ready to search these rows wherever they are."""
        if self._data.out_of_core is None:
            return self._in_family(blocks, shaped)
        return OutOfCoreStructure(shaped(blocks), partial(self._in_family, shaped=shaped), method == "exact")

    def _in_family(self, blocks: Blocks, shaped: Callable[[Blocks], Structure[F]]) -> Structure[Any]:
        """Return the shape that ``shaped`` makes for least squares, fitted as the family asks."""
        return shaped(blocks) if self._family is GAUSSIAN else GlmStructure(blocks, self._family, shaped)

    def _fit_at(self, blocks: Blocks, at: Callable[[Blocks], Fit]) -> Fit:
        """Return the fit that ``at`` makes by least squares, likewise."""
        return at(blocks) if self._family is GAUSSIAN else fit_glm(blocks, self._family, at)

    def _less(self, blocks: Blocks, season: Season, coefficients: Floats) -> Blocks:
        """Return the same regression, with a season taken from its linear predictor."""
        design = blocks.rows.design
        family = self._family
        axis = self._data.axis

        def shifted(rows: Window) -> tuple[Floats, Floats, Floats | None]:
            taken = season.values(axis.take(rows.start + np.arange(len(rows.y))), coefficients)
            weights = rows.weights
            if isinstance(family, Poisson):  # the counts stay whole, and their exposure changes
                weights = np.exp(taken) * (1 if weights is None else weights)
            return family.mean(family.link(rows.y) - taken), rows.x, weights

        constant = int(design.order[0]) if design.constant and design.degree is None else None
        return Blocks(blocks.rows.derive(shifted, constant, design.degree), blocks.meter)

    def _choose(
        self, blocks: Blocks, shaped: Callable[[Blocks], Structure[F]], max_k: int | None, search: Search
    ) -> tuple[Fit, selection.Path[Any], Search]:
        """Choose k. The default first sets aside any season that the model lacks, which would hide breaks."""
        data = self._data
        criterion = str(search.criterion)
        shape = self._searcher(blocks, shaped, search.method)
        if max_k is not None and options.whole(max_k, "max_k") > (
            most := min(self._most_segments, limits.CHOSEN_SEGMENTS)
        ):
            limits.require(
                "max_k", max_k * (shape.room(most + 1) > most), most, "Lower it, or raise min_size."
            )
        looks = criterion == "auto" and data.season is None
        found = seasons.find(*data.linear) if looks else None
        judged = shape if found is None else self._searcher(self._less(blocks, *found), shaped, search.method)
        path = selection.choose(judged, None if max_k is None else int(max_k), criterion)
        fit = path.fits[path.best(criterion) - 1]
        if found is not None:
            fit = shape.best(1) if fit.k == 1 else shape.adopt(fit)
            if shape.is_cheap and np.array_equal((best := shape.best(fit.k)).edges, fit.edges):
                fit = best
        facts = path.is_descriptive(criterion), selection.limitation(shape, fit), found[0] if found else None
        return fit, path, Search(search.method, shape.min_size, criterion, *facts)

    def path(
        self,
        max_k: int | None = None,
        min_size: float | None = None,
        *,
        criterion: str = "auto",
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Compare the fits with 1, 2, ... segments.

        Parameters
        ----------
        max_k, min_size, criterion, progress
            As for `fit` when it chooses k.

        Returns
        -------
        DataFrame
            Indexed by k, with ``ssr``, the criteria ``auto``, ``bic``, ``lwz`` and ``strict`` (lower is
            better) and ``opt_k``. That is the results' estimate before its allowance for the search, so it
            can be lower. If the default set a season aside, they are all clear of it.

        Examples
        --------
        >>> import segstats
        >>> data = segstats.simulate.piecewise_linear(600, k=3, d=2, rng=1)
        >>> table = segstats.SegmentedRegression(data.y, data.X).path(max_k=5)
        >>> list(table.columns), int(table["bic"].idxmin())
        (['ssr', 'auto', 'bic', 'lwz', 'opt_k', 'strict'], 3)
        """
        options.choice(criterion, "criterion", selection.CRITERIA)
        blocks = self._blocks()
        shaped = partial(self._shape, min_size=min_size, k=None, criterion=criterion)
        with watching(blocks.meter, "Searching", progress):
            path = self._choose(blocks, shaped, max_k, Search("auto", 0, criterion))[1]
            return by_k(path.columns(self._data.season is not None))

    def explore(self, max_k: int | None = None, **fit_options: object) -> "Explorer":
        """Show a slider for the number of segments, above the fit and its table.

        It needs ipywidgets and a running notebook.

        Parameters
        ----------
        max_k : int, optional
            The slider's upper end. By default, the largest k that ``fit`` tries when it chooses.
        **fit_options
            Passed to ``fit``, such as ``min_size``, ``cov_type`` or ``criterion``.

        Returns
        -------
        ipywidgets.VBox
            It starts at the chosen k. Its ``results`` is the fit on show, and ``slider`` the slider.

        Examples
        --------
        >>> import segstats
        >>> data = segstats.simulate.piecewise_constant(300, k=3, rng=0)
        >>> view = segstats.SegmentedRegression(data.y, data.X).explore(max_k=6)
        >>> view.slider.value = 5
        >>> view.results.k
        5
        """
        from segstats.report.widget import Explorer

        if given := sorted({"k", "breakpoints", "slopes"} & set(fit_options)):
            raise TypeError(f"The slider sets the number of segments. Leave out {given[0]}, or use fit.")
        chosen = self.fit(max_k=max_k, **fit_options)
        fit_options.pop("criterion", None)
        fit_options["min_size"] = chosen.min_size
        most = len(chosen.selection)
        is_quick = self.nobs <= DRAGGED_ROWS
        return Explorer(
            lambda k: chosen if k == chosen.k else self.fit(k, **fit_options), chosen.k, most, is_quick
        )

    def _blocks(self) -> Blocks:
        """Make the one pass over the rows."""
        blocks = Blocks(self._rows)
        if not blocks.is_representable:
            raise ValueError(
                "endog, exog, along or weights is too large or too small for its squares to be floats. "
                "Rescale it to lie within about 1e-100 to 1e100."
            )
        if blocks.drowns_detail:
            largest = self._data.fold(lambda part: float(np.abs(part.y).max()), max)
            warn(
                f"{self.endog_names} reaches {largest:.3g}, which drowns its other "
                "values in rounding error, so the breaks may be wrong. If it is a fill value, make it NaN."
            )
        return blocks

    def _read_breakpoints(self, breakpoints: Column, k: int | None, between: bool = False) -> Axis:
        given = self._data.axis.read(breakpoints, "breakpoints", between)
        if pd.isna(given.key).any() or not (given.key[1:] > given.key[:-1]).all():
            raise ValueError("breakpoints must be increasing, with no repeats and no missing values.")
        if k is not None and k != given.size + 1:
            raise ValueError(
                f"{given.size} breakpoints make {given.size + 1} segments, not k={k}. Leave k out."
            )
        return given

    def _require_room(self, k: int, min_size: int) -> None:
        """Refuse a number of segments that the rows cannot hold."""
        rows = self._rows
        if min_size > rows.n:
            raise ValueError(
                f"A segment needs at least min_size={min_size} rows, but there are {rows.n}. Lower min_size."
            )
        if k * min_size > rows.n:
            raise ValueError(
                f"k={k} segments of at least min_size={min_size} rows need {k * min_size} rows, "
                f"but there are {rows.n}. Lower k or min_size."
            )
        if rows.end < rows.n and (most := len(rows.pack(min_size, k)) - 1) < k:
            raise ValueError(
                f"k={k} segments of at least min_size={min_size} rows do not fit, since a break never "
                f"separates equal values of along: its {rows.end} distinct values allow {most}. "
                "Lower k or min_size."
            )

    def _require_sizes(self, edges: Ints, min_size: int) -> None:
        """Refuse given breaks that leave a segment too short."""
        lengths = np.diff(edges)
        if self._most_segments == limits.COUPLED_SEGMENTS:
            limits.require("The number of breakpoints", len(edges) - 2, limits.COUPLED_BREAKS, "Give fewer.")
        if lengths.min() < min_size:
            raise ValueError(
                f"breakpoints leave segment {lengths.argmin()} with {lengths.min()} rows, fewer than "
                f"min_size={min_size}. The data have {self._describe_span()}."
            )

    def _fit_call(self, arguments: dict[str, object]) -> str:
        """Write a call of `fit` as text from its local names, without the arguments left at defaults."""
        defaults = {name: p.default for name, p in inspect.signature(self.fit).parameters.items()}
        given = {name: arguments[name] for name in defaults if name != "progress"}
        return call_text(
            "fit", **{n: v for n, v in given.items() if not isinstance(v, str) or v != defaults[n]}
        )

    def _test(
        self,
        fit: Fit,
        kind: type[Scan],
        trim: float,
        rng: Seed,
        cov_type: str,
        replications: int,
        progress: bool | None,
    ) -> BreakTest:
        """Test the segments of ``fit`` for one more break of this kind."""
        self._data.require("test_break" if fit.k == 1 else "test_additional_break")
        trim = options.number(trim, "trim", below=0.5)
        count = options.replications(replications)
        cov_type = CovarianceOptions.read(cov_type, None, None, self.nobs).cov_type
        with watching(fit.blocks.meter, "Simulating", progress):
            statistic, pvalue, row = sup_f(fit, kind, trim, cov_type, count, options.generator(rng))
        return BreakTest(
            float(statistic), pvalue, self._data.labels(np.array([row])).tolist()[0], count, cov_type
        )

    def _describe_span(self) -> str:
        first, last = self._data.labels(np.array([0, self.nobs - 1]))
        return f"{self._data.axis.name} from {first} to {last}"

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.endog_names}: {self.nobs:,} rows, {self._describe_span()}>"


def callers_names() -> dict[str, object]:
    """Return the names in scope where the calling method was itself called."""
    frame = sys._getframe(2)
    return {**frame.f_globals, **frame.f_locals}


def call_text(name: str, *arguments: str, **keywords: object) -> str:
    """Write a call as text, with ``...`` for data and without the keywords that are None."""

    def show(value: object) -> str:
        if isinstance(value, list | tuple | np.ndarray | pd.Index) and len(value) <= 6:
            return repr([v.item() if isinstance(v, np.number) else v for v in value])
        return "..." if hasattr(value, "__len__") and not isinstance(value, str | dict) else repr(value)

    parts = [*arguments, *(f"{key}={show(value)}" for key, value in keywords.items() if value is not None)]
    return f"{name}({', '.join(parts)})"
