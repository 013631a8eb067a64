"""What the two models share, and the one path from the arguments of ``fit`` to results."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextvars import ContextVar
from functools import cache, partial
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Self, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from segstats import limits
from segstats.arrays import Floats, Ints
from segstats.data.axis import Axis
from segstats.data.dataset import Dataset
from segstats.data.inputs import Collection
from segstats.data.options import generator, number, segment_size
from segstats.data.options import replications as read_replications
from segstats.factors.blocks import Blocks
from segstats.factors.source import Source
from segstats.inference.break_tests.sup_f import BreakTest, sup_f
from segstats.inference.covariance import CovarianceOptions
from segstats.kernels.runtime import frozen
from segstats.models import several_breaks
from segstats.models.calls import fit_call_text
from segstats.models.choosing import SearchOutcome, choose_k
from segstats.models.fit_options import FitOptions, read_choice, read_options
from segstats.models.likelihood import Likelihood, likelihood_of
from segstats.models.penalty import fit_penalised
from segstats.out_of_core.structure import OutOfCoreStructure
from segstats.report.progress import watching
from segstats.report.subject import Search
from segstats.structures.fit import Fit
from segstats.structures.structure import Structure
from segstats.warning import warn

if TYPE_CHECKING:
    from segstats.report.widget import Explorer

R = TypeVar("R")  # the class of the results
Seed: TypeAlias = int | np.random.Generator | None
DRAGGED_ROWS = 20_000  # With more rows, the widget refits only when the slider is let go.
# One model serves many fits, each with its own coefficients, so ``results.model`` notes whose they are.
REACHED_THROUGH: ContextVar[tuple[int | None, list[str]]] = ContextVar("reached_through")


class Names(NamedTuple):
    """The members of statsmodels' ``model.data`` that its tools read."""

    ynames: str
    xnames: list[str]
    param_names: list[str]


class Model(ABC, Generic[R]):
    """Data ready to be fitted. A model never changes, and `fit` can be called on it any number of times."""

    _data: Dataset
    _rows: Source  # the regression within one segment
    _call: str  # how the model was made, for reports
    fit: Callable[..., Any]  # each model has its own signature, and passes its arguments to `_fit`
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
        if data.out_of_core is not None:
            return data.out_of_core.by_row(lambda rows, start: rows.y)
        return frozen(data.unsort(data.y))

    @property
    def exog(self) -> Floats:
        """The columns that ``exog_names`` name, for the same rows. A trend's are the powers of ``along``."""
        data = self._data.in_memory("exog")
        degree = self._rows.design.degree
        x = data.x
        if degree is not None:
            x = np.vander(data.axis.elapsed(), degree + 1, increasing=True)
        return frozen(data.unsort(x[:, : len(self.exog_names)]))

    @property
    @abstractmethod
    def exog_names(self) -> list[str]:
        """The names of the regressors."""

    @property
    def data(self) -> Names:
        """The names that statsmodels' tools, such as ``summary_col``, look for in ``results.model.data``."""
        model, names = REACHED_THROUGH.get((None, []))
        param_names = list(names) if model == id(self) else self.exog_names
        return Names(self.endog_names, self.exog_names, param_names)

    @property
    def _likelihood(self) -> Likelihood:
        return likelihood_of(self._data)

    @property
    def _most_segments(self) -> int:
        return limits.COUPLED_SEGMENTS

    def _fit(self, arguments: dict[str, Any]) -> R:
        """Do the work of ``fit``, given its arguments by name."""
        options = self._options(arguments)
        return self._results(self._search(options), options)

    @abstractmethod
    def _options(self, arguments: dict[str, Any]) -> FitOptions:
        """Check this model's own arguments, and add them to `_common_options`."""

    @abstractmethod
    def _on(self, data: Dataset) -> Self:
        """Return the same model on some of its rows, which are in memory."""

    @abstractmethod
    def _min_size(self, options: FitOptions) -> int:
        """Return the fewest rows in a segment."""

    @abstractmethod
    def _structure(self, blocks: Blocks, options: FitOptions) -> Structure[Any]:
        """Return the least-squares structure to search. Refuse a k for which the rows have no room."""

    @abstractmethod
    def _edges_at(self, breakpoints: Axis, min_size: int) -> Ints:
        """Return the k + 1 rows that bound the segments which given breakpoints make."""

    @abstractmethod
    def _least_squares_at(self, blocks: Blocks, edges: Ints, options: FitOptions) -> Fit:
        """Return the least-squares fit at the given breakpoints, whose rows are ``edges``."""

    @abstractmethod
    def _results(self, outcome: SearchOutcome, options: FitOptions) -> R:
        """Label a numerical fit, and return its results."""

    def _common_options(self, arguments: dict[str, Any], method: str, between_rows: bool) -> FitOptions:
        call = f"{self._call}.{fit_call_text(self.fit, arguments)}"
        family = self._likelihood.family
        return read_options(
            arguments, self._data.axis, family, method=method, call=call, between_rows=between_rows
        )

    def _search(self, options: FitOptions) -> SearchOutcome:
        """Fit the given breakpoints, or search for the given k or penalty, or choose k."""
        blocks = self._blocks()
        with watching(blocks.meter, "Searching", options.progress):
            if options.breakpoints is not None:
                return self._fit_breakpoints(blocks, options.breakpoints, options)
            if options.k is not None:
                return self._fit_k(blocks, options.k, options)
            if options.penalty is not None:
                return fit_penalised(self._searchable(blocks, options), options.penalty, options)
            return self._choose_k(blocks, options)

    def _fit_breakpoints(self, blocks: Blocks, breakpoints: Axis, options: FitOptions) -> SearchOutcome:
        min_size = segment_size(options.min_size, self.nobs, 1)
        edges = self._edges_at(breakpoints, min_size)
        self._require_sizes(edges, min_size)
        fit = self._likelihood.fit_at(blocks, partial(self._least_squares_at, edges=edges, options=options))
        cutoffs = None if fit.is_joined else self._cutoffs(breakpoints, edges)
        return SearchOutcome(fit, Search("fixed", min_size, cutoffs=cutoffs))

    def _cutoffs(self, breakpoints: Axis, edges: Ints) -> Floats | None:
        """Return given breakpoints as elapsed values, if any lies between two rows."""
        axis = self._data.axis
        given = axis.elapsed(breakpoints)
        return None if np.array_equal(given, axis.elapsed(axis.take(edges[1:-1]))) else given

    def _fit_k(self, blocks: Blocks, k: int, options: FitOptions) -> SearchOutcome:
        if options.merging is None:
            limits.require("k", min(k, self.nobs), self._most_segments, "Lower k.")
        structure = self._searchable(blocks, options)
        return SearchOutcome(structure.best(k), Search(options.method, structure.min_size))

    def _choose_k(self, blocks: Blocks, options: FitOptions) -> SearchOutcome:
        structure_of = partial(self._searchable, options=options)
        return choose_k(self._data, blocks, structure_of, options, self._most_segments)

    def _searchable(self, blocks: Blocks, options: FitOptions) -> Structure[Any]:
        """Return the structure, ready to search these rows whether they are in memory or out of core."""
        if self._data.out_of_core is None:
            return self._in_memory(blocks, options)
        in_memory = partial(self._in_memory, options=options)
        return OutOfCoreStructure(self._structure(blocks, options), in_memory, options.method == "exact")

    def _in_memory(self, blocks: Blocks, options: FitOptions) -> Structure[Any]:
        """Return the structure that searches rows in memory by this model's likelihood."""
        return self._likelihood.structure(blocks, partial(self._structure, options=options))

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
            Indexed by k, with ``ssr``, the criteria ``auto``, ``bic``, ``lwz``, ``strict``, ``evidence`` and
            ``description`` (lower is better) and ``opt_k``.
            That is the results' estimate before its allowance for the search, so it
            can be lower. If the default set a season aside, they are all clear of it.

        Examples
        --------
        >>> import segstats
        >>> data = segstats.simulate.piecewise_linear(600, k=3, d=2, rng=1)
        >>> table = segstats.SegmentedRegression(data.y, data.X).path(max_k=5)
        >>> list(table.columns), int(table["bic"].idxmin())
        (['ssr', 'auto', 'bic', 'lwz', 'opt_k', 'strict', 'evidence', 'description'], 3)
        """
        options = read_choice(max_k, min_size, criterion, progress)
        blocks = self._blocks()
        with watching(blocks.meter, "Searching", progress):
            return self._choose_k(blocks, options).selection_table()

    test_bai_perron = several_breaks.test_bai_perron

    def explore(self, max_k: int | None = None, **fit_options: object) -> "Explorer":
        """Show a slider for the number of segments, above the fit and its table.

        It needs ipywidgets and a running notebook. A saved notebook keeps the fit that was last on show.
        Unless ``cov_type`` is given, a fit whose residuals refute classical errors gets those of "auto".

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

        self._refuse_groups()
        given = sorted({"k", "breakpoints", "slopes", "penalty"} & set(fit_options))
        if given:
            raise TypeError(f"The slider sets the number of segments. Leave out {given[0]}, or use fit.")
        chosen = self.fit(max_k=max_k, **fit_options)
        fit_options.pop("criterion", None)
        fit_options["min_size"] = chosen.min_size

        def fit_with(k: int) -> Any:
            results = chosen if k == chosen.k else self.fit(k, **fit_options)
            if "cov_type" not in fit_options and results._fitted.covariance.is_refuted:
                return results.get_robustcov_results("auto")
            return results

        return Explorer(fit_with, chosen.k, len(chosen.selection), self.nobs <= DRAGGED_ROWS)

    def _blocks(self) -> Blocks:
        """Make the one pass over the rows, which reduces each block of them to a QR factor."""
        self._refuse_groups()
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

    def _refuse_groups(self) -> None:
        """Keep whatever is written for one series from taking stacked groups for one."""
        if self._data.groups is not None:
            raise ValueError(
                "With groups, a model offers only fit: not path, explore, test_break or test_bai_perron. "
                "Use the results' selection and test_each_break, or make a model of one group."
            )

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
        has_ties = rows.end < rows.n
        if not has_ties:
            return
        most = len(rows.pack(min_size, k)) - 1
        if most < k:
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

    def _sup_f_test(
        self,
        fit: Fit,
        trim: float,
        rng: Seed,
        cov_type: str,
        replications: int,
        progress: bool | None,
        bends: bool = False,
    ) -> BreakTest:
        """Test the segments of ``fit`` for one more jump or, if ``bends``, bend, by the supF statistic."""
        name = "test_break" if fit.k == 1 else "test_additional_break"
        self._data.require(name)
        self._likelihood.require_one_variance(name)
        trim = number(trim, "trim", below=0.5)
        count = read_replications(replications)
        cov_type = CovarianceOptions.read(cov_type, None, None, self.nobs).cov_type
        likely_breaks = cache(partial(several_breaks.likely_breaks, fit, trim))
        with watching(fit.blocks.meter, "Simulating", progress):
            statistic, pvalue, row = sup_f(fit, bends, trim, cov_type, count, generator(rng), likely_breaks)
        breakpoint = self._data.labels(np.array([row])).tolist()[0]
        return BreakTest(float(statistic), pvalue, breakpoint, count, cov_type)

    def _describe_span(self) -> str:
        first, last = self._data.labels(np.array([0, self.nobs - 1]))
        return f"{self._data.axis.name} from {first} to {last}"

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.endog_names}: {self.nobs:,} rows, {self._describe_span()}>"
