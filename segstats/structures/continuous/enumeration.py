"""Branch and bound over the placings of the knots, which proves joined lines optimal or finds the optimum.

Lines that may jump, each with covariates' coefficients of its own and with nothing held, fit at least as
well as joined ones. That bounds the whole fit, and whatever follows the knots placed so far.
"""

from collections.abc import Callable
from typing import NamedTuple

from segstats.arrays import Floats, Ints
from segstats.factors.blocks import Blocks
from segstats.search import branch_and_bound as jumps
from segstats.search.dynamic_programming import anywhere, operations
from segstats.search.result import Segmentation
from segstats.structures.continuous.feasible import FeasibleKnots
from segstats.structures.continuous.held_spline import Constraints
from segstats.structures.continuous.placings import SLICE, Placings, Walk, table_operations
from segstats.warning import warn

TABLE = 2e7  # operations up to which the bounds are tabulated at every position
GLANCE = 1_000_000  # operations of a walk before its length is estimated
PER_MINUTE = 2.5e10  # operations, roughly
BAR = 1000  # steps of the progress bar


class Verdict(NamedTuple):
    """What a proof found: a bound, and the knots and edges of a better fit if there is one."""

    lower_bound: float
    is_optimal: bool = False
    better: tuple[Floats, Ints] | None = None


def prove(
    blocks: Blocks,
    room: FeasibleKnots,
    held: Constraints,
    ssr: float,
    refit: Callable[[Floats, Ints], float],
    budget: float,
) -> Verdict:
    """Look for a fit below ``ssr``, for ``budget`` operations. ``refit`` gives the SSR at knots and edges."""
    table = table_operations(blocks, len(held.slopes))
    is_warned = _warn_if_long(table, "at least")
    placings = Placings(blocks, room, held)
    for share in placings.tabulate():
        if table > SLICE:
            blocks.meter.report(int(BAR * share), BAR)
    walk = Walk(placings)
    better = None
    least = ssr
    total = 0.0
    while not walk.is_over and (spent := walk.spent) < budget:
        limit = ssr - blocks.rounding(ssr)
        if spent >= max(GLANCE, total):
            total = max(placings.operations(limit, int(min(budget / 100, SLICE / 10))), 1.25 * spent)
            if total > 2 * budget:
                break
            is_warned = is_warned or _warn_if_long(total, "about")
        if total > SLICE:
            blocks.meter.report(int(BAR * spent / total), BAR)
        if (claimed := walk.go(limit, min(budget, max(GLANCE, total)) - spent)) < limit:
            least = min(least, claimed)
            if (refitted := refit(*walk.found())) < ssr:
                ssr = refitted
                better = walk.found()
    blocks.meter.table_steps += walk.spent
    # A proof counts only if the two ways of fitting agree.
    slack = blocks.rounding(ssr)
    bound = least if walk.is_over else placings.bound
    return Verdict(max(min(bound, ssr) - 2 * slack, 0.0), walk.is_over and least >= ssr - 10 * slack, better)


def is_affordable(blocks: Blocks, k: int, budget: float) -> bool:
    """Say whether the positions are few enough to start a proof."""
    return table_operations(blocks, k) <= max(TABLE, budget)


def bound_by_cells(blocks: Blocks, edges: Ints, min_size: int) -> float:
    """Return a lower bound at a cost that hardly grows with the rows. ``edges`` are those of a good fit."""
    rows = blocks.rows
    k = len(edges) - 1
    start = Segmentation(rows.position_at(edges), float(blocks.ssr(edges).sum()))
    budget = 2 * operations(*anywhere(max(300, 8 * k), k), rows.d, rows.d)
    bound = jumps.prove(blocks, start, min_size, budget).lower_bound
    return max(bound - blocks.rounding(bound), 0.0)


def _warn_if_long(operations: float, qualifier: str) -> bool:
    if (minutes := operations / PER_MINUTE) < 2:
        return False
    time = f"{minutes:.0f} minutes" if minutes < 120 else f"{minutes / 60:.0f} hours"
    time = f"{qualifier} {time}" if minutes < 1e4 else "a week or more"
    warn(
        f"The proof for these joined lines will take {time}. "
        "Lower k, raise min_size, or use method='auto', which is quick and gives ssr_lower_bound."
    )
    return True
