"""Where lines may meet: the arguments ``knots`` and ``min_size`` of ``fit``, and the structures they make."""

from collections.abc import Callable

from segstats.data.dataset import Dataset
from segstats.data.options import choice, segment_size
from segstats.factors.blocks import Blocks
from segstats.models.fit_options import KNOTS, FitOptions
from segstats.structures.continuous.observed import ObservedKnots
from segstats.structures.continuous.structure import Continuous

MIN_SIZE = 3  # The default: two rows to fix a line, and one to judge it by.
OBSERVED_MIN_SIZE = 2  # The default of NCI's Joinpoint program, which does not count a row on a knot.


def read_knots(knots: str, options: FitOptions, data: Dataset) -> str:
    """Check ``knots`` against the other options and the data."""
    if choice(knots, "knots", KNOTS) == "anywhere":
        return knots
    if options.breakpoints is not None:
        raise ValueError("breakpoints skips the search, so knots has no use. Leave one of them out.")
    if options.constraints is not None:
        raise ValueError("knots='observed' cannot hold slopes or the intercept. Leave out one or the other.")
    if data.counts is not None:
        raise ValueError(
            f"knots='observed' is for least squares, not for family={data.counts.family!r}. Leave it out, "
            "or pass the rates and their standard errors to from_rates."
        )
    if data.out_of_core is not None:
        raise ValueError("knots='observed' takes no Dask data. Leave it out, or compute the data first.")
    return knots


def least_rows(options: FitOptions, n: int) -> int:
    """Return the fewest of n rows in a segment whose slope is free. ``fit`` states the defaults."""
    # Three rows a segment would leave the knots of a very short table hardly any choice of place.
    is_short = n < MIN_SIZE * min(options.k or 2, 3) + 2
    default = MIN_SIZE
    if options.knots == "observed":
        default = OBSERVED_MIN_SIZE
    elif is_short and options.k != 1 and options.criterion == "auto":
        default = 2
    return segment_size(options.min_size, n, default, least=2)


def knots_anywhere(
    blocks: Blocks, options: FitOptions, origin: float, require_room: Callable[[int, int], None]
) -> Continuous:
    """Return the structure whose knots may lie between rows. Refuse a k for which the rows have no room."""
    k = options.k or 1
    min_size = least_rows(options, blocks.rows.n)
    needs = f"min_size={min_size} rows and two distinct values of along"
    if options.constraints is None:
        structure = Continuous(blocks, min_size, origin)
    else:
        # By default, a segment whose slope is fixed needs one row fewer.
        fixed_size = min_size - 1 if options.min_size is None else min_size
        structure = Continuous(blocks, min_size, origin, options.constraints, fixed_size)
        if options.constraints.mask[1:].any():
            needs += f", or {structure.min_size} and one if its slope is held"
    require_room(k, structure.min_size)
    most = structure.room(k)
    if most < k:
        raise ValueError(
            f"k={k} segments do not fit: each needs {needs}. With {blocks.rows.end} distinct values, "
            f"at most {most} segments fit. Lower k or min_size."
        )
    return structure


def observed_knots(blocks: Blocks, options: FitOptions, origin: float) -> ObservedKnots:
    """Return the structure whose knots lie on rows. Refuse a k for which the rows have no room."""
    rows = blocks.rows
    k = options.k or 1
    min_size = least_rows(options, rows.n)
    structure = ObservedKnots(blocks, min_size, origin, options.method)
    most = structure.room(k)
    if most < k:
        raise ValueError(
            f"k={k} segments do not fit: with knots='observed', each needs min_size={min_size} rows and two "
            f"distinct values besides those on its joinpoints. With {rows.end} distinct values, at most "
            f"{most} segments fit. Lower k or min_size."
        )
    return structure
