"""``variance="segment"``: what it goes with, its likelihood, and its choice of k."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, cast

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.costs.variance import FREEDOM, own_variance
from segstats.data.dataset import Dataset
from segstats.data.options import choice, segment_size
from segstats.factors.blocks import Blocks
from segstats.inference.break_intervals import jumps as jump_intervals
from segstats.models.choosing import SearchOutcome
from segstats.models.fit_options import FitOptions
from segstats.models.likelihood import LeastSquares, StructureMaker
from segstats.out_of_core.reading.table import DaskTable
from segstats.report.subject import Search
from segstats.selection.choosing import limitation
from segstats.selection.variance import CRITERIA, choose_variances, criteria
from segstats.structures.fit import Fit
from segstats.structures.structure import Structure
from segstats.structures.variance import VarianceChange, VarianceFit

VARIANCES = ("common", "segment")
ROOM = 4  # The default min_size leaves room for so many segments, or for twice as many as were asked for.


def refusal(what: str, instead: str) -> ValueError:
    """Return the error for something that does not go with a variance for each segment."""
    return ValueError(f"variance='segment' does not go with {what}. {instead}")


def read(variance: str, data: Dataset | DaskTable, season: object) -> bool:
    """Check the constructors' ``variance`` against their other arguments, and say whether it is "segment"."""
    if choice(variance, "variance", VARIANCES) == "common":
        return False
    if isinstance(data, DaskTable):
        raise refusal("Dask data", "Compute the data, or a part of them, first.")
    if data.counts is not None:
        raise refusal(
            f"family={data.counts.family!r}, whose variance follows from its mean", "Leave one of them out."
        )
    if data.groups is not None:
        raise refusal(
            "groups=, which gives each group one variance", "Use fit_groups to fit each on its own."
        )
    if data.shared:
        raise refusal("shared terms", "Let those terms break too, or take their effect from the response.")
    if season is not None:
        raise refusal("season=", "Fit the season with a common variance, and subtract the results' seasonal.")
    return True


def check_arguments(arguments: Mapping[str, Any], method: str) -> None:
    """Refuse the arguments of ``fit`` that assume one variance."""
    if method in ("greedy", "bucket"):
        raise refusal(f"method={method!r}, which merges by least squares", "Use method='auto'.")
    if arguments["min_change"] is not None:
        raise refusal(
            "min_change=, which measures only the fitted values", "Use penalty= or k for fewer breaks."
        )
    if arguments["robust"]:
        raise refusal(
            "robust=True, which would take a volatile stretch for outliers",
            "Leave one of them out: the choice of k already allows for heavy tails.",
        )


def least_rows(options: FitOptions, n: int, d: int) -> int:
    """Return the fewest rows in a segment, for n rows and d regressors."""
    room = max(ROOM, 2 * (options.k or 1))
    default = max(min(d + FREEDOM, n // room), d + 1)
    min_size = segment_size(options.min_size, n, default, least=d + 1)
    if min_size <= d:
        raise ValueError(
            f"With variance='segment', a segment needs a row beyond its coefficients to have a variance. "
            f"Raise min_size={min_size} to at least {d + 1}."
        )
    return min_size


def choose_k(structure: Structure[Any], options: FitOptions) -> SearchOutcome:
    """Choose k for the structure of a `SegmentVariances`."""
    if options.criterion not in CRITERIA:
        raise refusal(f"criterion={options.criterion!r}, which assumes one variance", "Use 'auto' or 'bic'.")
    structure = cast(VarianceChange, structure)
    chosen = choose_variances(structure, options.max_k, options.criterion)
    limit = limitation(structure, chosen.fit)
    verdicts = chosen.verdicts
    is_descriptive = verdicts is not None and chosen.fit.k > 1 and not verdicts.is_established.any()
    search = Search(options.method, structure.min_size, options.criterion, is_descriptive, limit)
    table = partial(criteria, structure, chosen, options.max_k)
    return SearchOutcome(chosen.fit, search, table, verdicts)


class SegmentVariances(LeastSquares):
    """Gaussian noise whose variance changes at the breaks. The search minimises a deviance."""

    def structure(self, blocks: Blocks, make: StructureMaker, method: str = "auto") -> Structure[Any]:
        return VarianceChange(make(blocks))

    def fit_at(self, blocks: Blocks, least_squares: Callable[[Blocks], Fit]) -> Fit:
        fit = least_squares(blocks)
        sizes = np.diff(fit.edges)
        if (sizes <= fit.linear.ranks).any():
            segment = int((sizes <= fit.linear.ranks).argmax())
            raise ValueError(
                f"With variance='segment', segment {segment} needs a row beyond its coefficients to have a "
                f"variance, but it has only {sizes[segment]}. Move or drop a breakpoint."
            )
        return VarianceFit(own_variance(blocks), fit.edges)

    def require_one_variance(self, name: str) -> None:
        raise refusal(f"{name}, which sees only the coefficients", "Use test_each_break on a fit.")

    def is_accurate(self, fit: Fit) -> bool:
        return super().is_accurate(cast(VarianceFit, fit).unweighted)

    def rounding(self, fit: Fit) -> float:
        return cast(VarianceFit, fit).cost.rounding(fit.deviance)

    def segment_losses(self, fit: Fit) -> Floats:
        return cast(VarianceFit, fit).unweighted.segment_ssr

    def statistics(self, fit: Fit, has_constant: bool, df_resid: float) -> dict[str, float]:
        fit = cast(VarianceFit, fit)
        return super().statistics(fit.unweighted, has_constant, df_resid) | {"llf": fit.llf}

    def jump_profile(self, fit: Fit, j: int, min_size: int) -> tuple[Ints, Floats]:
        fit = cast(VarianceFit, fit)
        rows, _ = super().jump_profile(fit, j, _with_variance(fit, min_size))
        return rows, fit.moved_deviance(j + 1, rows)

    def jump_interval(self, fit: Fit, j: int, min_size: int, rise: float) -> tuple[float, float]:
        fit = cast(VarianceFit, fit)
        lowest, highest = jump_intervals.allowed_positions(fit, j + 1, _with_variance(fit, min_size))
        rows = fit.blocks.rows.row_at(np.arange(lowest, highest + 1))
        deviances = fit.moved_deviance(j + 1, rows)
        inside = np.append(rows[deviances <= deviances.min() + rise + self.rounding(fit)], fit.edges[j + 1])
        return int(inside.min()), int(inside.max())


def _with_variance(fit: Fit, min_size: int) -> int:
    """Return the fewest rows that leave a segment a variance. Given breakpoints come with a min_size of 1."""
    return max(min_size, fit.blocks.rows.d + 1)
