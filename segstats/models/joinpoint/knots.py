"""The argument ``knots`` of ``fit``, which says where lines may meet."""

from segstats.data.dataset import Dataset
from segstats.data.options import choice, segment_size
from segstats.factors.blocks import Blocks
from segstats.models.fit_options import KNOTS, FitOptions
from segstats.structures.continuous.observed import ObservedKnots

MIN_SIZE = 2  # The default of NCI's Joinpoint program, and the fewest rows that determine a line.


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


def observed_min_size(options: FitOptions, n: int) -> int:
    """Return the fewest rows strictly between two observed knots, or beyond the outer ones."""
    return segment_size(options.min_size, n, MIN_SIZE, least=MIN_SIZE)


def observed_knots(blocks: Blocks, options: FitOptions, origin: float) -> ObservedKnots:
    """Return the structure whose knots lie on rows. Refuse a k for which the rows have no room."""
    rows = blocks.rows
    k = options.k or 1
    min_size = observed_min_size(options, rows.n)
    structure = ObservedKnots(blocks, min_size, origin, options.method)
    most = structure.room(k)
    if most < k:
        raise ValueError(
            f"k={k} segments do not fit: with knots='observed', each needs min_size={min_size} rows and two "
            f"distinct values besides those on its joinpoints. With {rows.end} distinct values, at most "
            f"{most} segments fit. Lower k or min_size."
        )
    return structure
