"""Branch and bound over the placings of the knots, which proves a spline optimal or finds the optimum.

The placings are those of Hudson (1966). Lines that may jump, each with covariates' coefficients of its own
and with no constraint, fit at least as well as continuous ones. That bounds the whole fit, and whatever
follows the knots placed so far, so a branch whose bound is no better than the best fit is pruned.
"""

from segstats.arrays import Ints
from segstats.costs.least_squares import operations
from segstats.costs.table import anywhere
from segstats.factors.blocks import Blocks
from segstats.search import branch_and_bound
from segstats.search.result import Segmentation
from segstats.structures.continuous.feasible import FeasibleKnots
from segstats.structures.continuous.placings import SLICE, Placings, Walk, table_operations
from segstats.structures.continuous.spline import Spline
from segstats.warning import warn

TABLE = 2e7  # operations up to which the bounds are tabulated at every position
GLANCE = 1_000_000  # operations of a walk before its length is estimated
PER_MINUTE = 2.5e10  # operations, roughly
BAR = 1000  # steps of the progress bar


def prove(start: Spline, feasible: FeasibleKnots, budget: float) -> Segmentation:
    """Return the best knots found in ``budget`` operations, which are no worse than those of ``start``."""
    blocks = start.blocks
    table = table_operations(blocks, start.k)
    is_warned = _warn_if_long(table, "at least")
    placings = Placings(blocks, feasible, start.constraints)
    for share in placings.tabulate():
        if table > SLICE:
            blocks.meter.report(int(BAR * share), BAR)

    walk = Walk(placings)
    best = start
    least = start.ssr  # by the walk's own arithmetic
    total = 0.0  # the estimated operations of the whole walk
    while not walk.is_over and walk.spent < budget:
        spent = walk.spent
        limit = best.ssr - blocks.rounding(best.ssr)
        if spent >= max(GLANCE, total):
            effort = int(min(budget / 100, SLICE / 10))
            total = max(placings.operations(limit, effort), 1.25 * spent)
            if total > 2 * budget:
                break
            is_warned = is_warned or _warn_if_long(total, "about")
        if total > SLICE:
            blocks.meter.report(int(BAR * spent / total), BAR)
        claimed = walk.go(limit, min(budget, max(GLANCE, total)) - spent)
        if claimed < limit:
            least = min(least, claimed)
            refitted = start.moved(*walk.found())
            if refitted.ssr < best.ssr:
                best = refitted
    blocks.meter.table_steps += walk.spent

    slack = blocks.rounding(best.ssr)
    bound = least if walk.is_over else placings.bound
    lower_bound = max(min(bound, best.ssr) - 2 * slack, 0.0)
    # A proof counts only if the two ways of fitting agree.
    is_optimal = walk.is_over and least >= best.ssr - 10 * slack
    return Segmentation(blocks.rows.position_at(best.edges), best.ssr, lower_bound, is_optimal, best.knots)


def is_affordable(blocks: Blocks, k: int, budget: float) -> bool:
    """Say whether the positions are few enough to start a proof."""
    return table_operations(blocks, k) <= max(TABLE, budget)


def bound_by_cells(blocks: Blocks, edges: Ints, min_size: int) -> float:
    """Return a lower bound at a cost that hardly grows with the rows. ``edges`` are those of a good fit."""
    rows = blocks.rows
    k = len(edges) - 1
    start = Segmentation(rows.position_at(edges), float(blocks.ssr(edges).sum()))
    budget = 2 * operations(*anywhere(max(300, 8 * k), k), rows.d, rows.d)
    bound = branch_and_bound.prove(blocks, start, min_size, budget).lower_bound
    return max(bound - blocks.rounding(bound), 0.0)


def _warn_if_long(operations: float, qualifier: str) -> bool:
    """Warn of a proof that will take two minutes or more, and say whether it will."""
    minutes = operations / PER_MINUTE
    if minutes < 2:
        return False
    if minutes < 120:
        time = f"{qualifier} {minutes:.0f} minutes"
    elif minutes < 1e4:
        time = f"{qualifier} {minutes / 60:.0f} hours"
    else:
        time = "a week or more"
    warn(
        f"The proof for these joined lines will take {time}. "
        "Lower k, raise min_size, or use method='auto', which is quick and gives ssr_lower_bound."
    )
    return True
