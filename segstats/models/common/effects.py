"""Tables of effects for groups: each group's own, or each less that of a reference group.

The second is a controlled interrupted time series, or a difference in differences.
"""

from collections.abc import Callable, Hashable, Iterable
from functools import partial

import numpy as np
import pandas as pd

from segstats.arrays import Floats, Ints
from segstats.data.axis import Axis
from segstats.data.dependence import moved_rows
from segstats.inference.effects.contrasts import Contrast
from segstats.inference.effects.slopes import as_percent
from segstats.inference.groups.estimates import Estimates, concatenated
from segstats.models.common.labelled import LabelledCommon
from segstats.models.labelled import LabelledFit
from segstats.report.effects.breaks import require_no_lags
from segstats.report.effects.growth import heading
from segstats.report.effects.lines import HOW_TO_GET_SLOPES, Lines, NotLinesError
from segstats.report.formats import format_labels

Effect = Callable[[int], Iterable[Contrast]]  # the contrasts of the member with this number
STRAIGHT = 1e-9  # of its range: a regressor that is this near to a line in the axis is one


def source_rows(member: LabelledFit, x: Floats, axis: Axis, seasonal: bool = True) -> Floats:
    """Return rows of the data's regressors, at these values of the axis, as a member's source has them."""
    if member.season is not None:
        x = np.column_stack([x, member.season.columns(axis) * seasonal])
    return member._columns(x, axis)[0]


def tabulated(
    fitted: LabelledCommon, effect: Effect, reference: Hashable | None, alpha: float, index: pd.Index
) -> pd.DataFrame:
    """Return each member's effects, less those of any ``reference``, with a row for each of ``index``."""
    base = None if reference is None else fitted.number_of(reference)
    contrasts = [concatenated(list(effect(i)), member.fit) for i, member in enumerate(fitted.members)]
    tables = {}
    for i, own in enumerate(contrasts):
        if base is None:
            tables[i] = fitted.tabulate(fitted.estimates(i, own), alpha, index)
        elif i != base:
            tables[i] = fitted.tabulate(fitted.difference(i, base)(own, contrasts[base]), alpha, index)
    return fitted.by_group(tables)


def jumps(fitted: LabelledCommon, reference: Hashable | None, alpha: float) -> pd.DataFrame:
    """Return the later piece less the earlier one, at each common breakpoint."""
    of_axis = _functions_of_axis(fitted)

    def effect(i: int) -> list[Contrast]:
        member = fitted.members[i]
        fit = member.fit
        found = []
        for j, start in enumerate(fit.edges[1:-1]):
            stop = member.axis.key.searchsorted(member.axis.key[start], "right")
            x = member.data.x[start:stop].mean(axis=0, keepdims=True)
            # A group may have no row at the breakpoint, but some other group has.
            row = fitted.edges[j + 1 : j + 2]
            place = fitted.data.axis.take(row)
            moved = fitted.data.x[row]
            if fitted.search.cutoffs is not None:
                place = fitted.data.axis.from_elapsed(fitted.search.cutoffs[j : j + 1])
                moved = moved_rows(fitted.data, row, place)
            x[0, of_axis] = moved[0, of_axis]
            x = source_rows(member, x, place)
            jump = Contrast.piece(fit, j + 1, x) - Contrast.piece(fit, j, x)
            found.append(jump.through(np.zeros(1), 0.0) if member.is_joined else jump)
        return found

    return tabulated(fitted, effect, reference, alpha, pd.RangeIndex(fitted.k - 1, name="break"))


def _functions_of_axis(fitted: LabelledCommon) -> list[int]:
    """Return the regressors that depend on the axis alone: they are straight in it, or equal in all ties."""
    data = fitted.data
    cuts = fitted.stack.cuts
    firsts = np.repeat(cuts[:-1], np.diff(cuts))
    has_ties = len(cuts) <= len(firsts)
    return [
        j
        for j, column in enumerate(data.x.T)
        if (has_ties and (column == column[firsts]).all()) or data.straight(j, STRAIGHT * np.ptp(column))
    ]


def _lines(fitted: LabelledCommon, i: int, own_slopes: bool = False) -> Lines:
    lines = Lines(fitted.members[i])
    if not (lines.slopes_differ if own_slopes else lines.has_slope):
        whose = " of their own" if own_slopes else ""
        raise NotLinesError(
            f"The pieces have no slopes{whose} along {fitted.data.axis.name}. {HOW_TO_GET_SLOPES}"
        )
    return lines


def slopes(fitted: LabelledCommon, reference: Hashable | None, alpha: float) -> pd.DataFrame:
    """Return the slope of each segment."""
    index = pd.RangeIndex(fitted.k, name="segment")
    return tabulated(fitted, lambda i: _lines(fitted, i).trends.slopes(), reference, alpha, index)


def slope_changes(fitted: LabelledCommon, reference: Hashable | None, alpha: float) -> pd.DataFrame:
    """Return the later slope less the earlier one at each break."""
    index = pd.RangeIndex(fitted.k - 1, name="break")
    return tabulated(
        fitted, lambda i: _lines(fitted, i, True).trends.slope_changes(), reference, alpha, index
    )


def percent_change(
    fitted: LabelledCommon, reference: Hashable | None, alpha: float, base: float, start: object, end: object
) -> pd.DataFrame:
    """Return each segment's percent change, and the average over a window that every group covers."""
    axis = fitted.data.axis
    first, last = _window(fitted, start, end)

    def effect(i: int) -> list[Contrast]:
        trends = _lines(fitted, i).trends
        member = fitted.members[i]
        low, high = (float(member.axis.elapsed(limit)[0]) for limit in (first, last))
        return [*trends.slopes(), trends.average_slope(low, high, member.is_joined)]

    index = pd.Index([*range(fitted.k), "average"], name="segment")
    table = tabulated(fitted, effect, reference, alpha, index)
    limits = table[["estimate", "lower", "upper"]]
    percents = pd.DataFrame(as_percent(limits.to_numpy(), base), table.index, limits.columns)

    if fitted.stack.is_joined:
        ends = axis.elapsed(axis.take(np.array([0, axis.size - 1])))
        nodes = np.concatenate([ends[:1], axis.elapsed(fitted.breaks), ends[1:]])
        starts = axis.from_elapsed(np.append(nodes[:-1], axis.elapsed(first))).labels()
        stops = axis.from_elapsed(np.append(nodes[1:], axis.elapsed(last))).labels()
    else:
        starts = fitted.data.labels(fitted.edges[:-1]).append(first.labels())
        stops = fitted.data.labels(fitted.edges[1:] - 1).append(last.labels())
    rows = np.arange(len(table)) % len(index)
    percents = percents.assign(pvalue=table["pvalue"], start=starts[rows], end=stops[rows])
    return percents.rename_axis(columns=heading(fitted.members[0]))


def _window(fitted: LabelledCommon, start: object, end: object) -> list[Axis]:
    """Return the ends of the window. By default it is the span in which every group has rows."""
    axis = fitted.data.axis
    every = [np.array([0, axis.size - 1])] if fitted.groups.pooled else fitted.groups.rows
    rows = np.array([max(own[0] for own in every), min(own[-1] for own in every)])
    low, high = axis.elapsed(axis.take(rows))
    limits = [axis.take(rows[:1]), axis.take(rows[1:])]
    for side, (name, value) in enumerate({"start": start, "end": end}.items()):
        if value is None:
            continue
        limit = axis.read(value, name, between=fitted.stack.is_joined)
        if limit.size != 1 or pd.isna(limit.key[0]) or not low <= axis.elapsed(limit)[0] <= high:
            first, last = format_labels(axis.take(rows).labels())
            raise ValueError(
                f"{name} must be one value of {axis.name} from {first} to {last}, where all groups have "
                f"rows, not {value!r}."
            )
        limits[side] = limit
    if axis.elapsed(limits[0])[0] >= axis.elapsed(limits[1])[0]:
        raise ValueError("The average needs a window that all groups cover, with start before end.")
    return limits


def counterfactual(fitted: LabelledCommon, j: int, reference: Hashable | None, alpha: float) -> pd.DataFrame:
    """Return, for each row from break j on, the fit, the counterfactual, their gap and its running total."""
    base = None if reference is None else fitted.number_of(reference)
    tables = {}
    for i, member in enumerate(fitted.members):
        require_no_lags(member)
        if i == base:
            continue
        rows = np.arange(member.fit.edges[j + 1], member.fit.edges[-1])
        means, effect, total = compared(fitted, i, j, base)
        index = member.data.labels(rows)
        table = pd.DataFrame(means, index)
        for name, prefix, found in (("effect", "", effect), ("cumulative", "cumulative_", total)):
            own = fitted.tabulate(found, alpha, index)
            table[name] = own["estimate"].to_numpy()
            for column in ("std_err", "lower", "upper"):
                table[prefix + column] = own[column].to_numpy()
        tables[i] = table
    if fitted.intercepts is None:
        return fitted.by_group(tables)

    table = tables[0]
    units = fitted.stack.units[fitted.fits[0].edges[j + 1] :]
    table[["fitted", "counterfactual"]] += fitted.intercepts[units, None]
    return table.set_axis(pd.MultiIndex.from_arrays([fitted.groups.labels[units], table.index]))


def total_effects(fitted: LabelledCommon, reference: Hashable | None, alpha: float) -> pd.DataFrame:
    """Return each group's effect summed over the rows from the first break on.

    It is against the piece before that break, so a phase-in is never the baseline.
    """
    base = None if reference is None else fitted.number_of(reference)
    tables = {}
    for i in range(len(fitted.members)):
        if i != base:
            _, _, running = compared(fitted, i, 0, base)
            tables[i] = fitted.tabulate(running, alpha, pd.RangeIndex(len(running.values))).tail(1)
    return fitted.by_group(tables)


def compared(
    fitted: LabelledCommon, i: int, j: int, base: int | None
) -> tuple[dict[str, Floats], Estimates, Estimates]:
    """Return member i's fit and counterfactual from break j on, the effect, and its running total.

    The counterfactual continues piece j and, on the scale of the link, adds the change in the group ``base``.
    """
    member = fitted.members[i]
    family = member.family
    edges = member.fit.edges
    rows = np.arange(edges[j + 1], edges[-1])
    sizes = 1.0 if member.sizes is None else member.sizes[rows]
    pieces = partial(_pieces, x=member.data.x[rows], axis=member.axis.take(rows), edges=edges, j=j)

    actual, continued = pieces(member)
    expected = continued.values
    if base is not None:
        after, before = pieces(fitted.members[base])
        expected = expected + (after - before).values
    slope = sizes * family.slope(expected)
    actual = actual.through(sizes * family.mean(actual.values), sizes * family.slope(actual.values))
    continued = continued.through(sizes * family.mean(expected), slope)
    gap = actual - continued

    if base is None:
        effect = fitted.estimates(i, gap)
        total = fitted.estimates(i, gap.cumulative(None))
    else:
        shift = (after - before).through(np.zeros(len(rows)), slope)  # its value is in the gap already
        difference = fitted.difference(i, base)
        effect = difference(gap, shift)
        total = difference(gap.cumulative(None), shift.cumulative(None))
    means = actual.estimates(member.fit)
    return {"fitted": means, "counterfactual": means - effect.values}, effect, total


def _pieces(member: LabelledFit, x: Floats, axis: Axis, edges: Ints, j: int) -> tuple[Contrast, Contrast]:
    """Return a member's fit, and its piece j, at the rows after break j of a group with these ``edges``."""
    x = source_rows(member, x, axis)
    parts = np.split(x, edges[j + 2 : -1] - edges[j + 1])
    later = [Contrast.piece(member.fit, segment, own) for segment, own in enumerate(parts, j + 1)]
    return concatenated(later, member.fit), Contrast.piece(member.fit, j, x)
