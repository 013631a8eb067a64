"""Gather the findings of groups that break together, from the tables of their effects."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from segstats.data.dependence import SAMPLED_ROWS
from segstats.models.common import effects
from segstats.models.common.labelled import LabelledCommon
from segstats.report.effects.given import degenerate
from segstats.report.effects.lines import NotLinesError
from segstats.report.formats import count
from segstats.report.places import PLACE_COLUMNS, Resolution
from segstats.report.prose.changes import Coefficient, Effect, Extinction, Step, Trend, Turn, Unmeasured
from segstats.report.prose.findings import Break, Findings
from segstats.report.prose.gathering import extreme_side, identified, own_terms, places, rounding_error
from segstats.report.prose.groups import GroupFindings
from segstats.report.prose.units import Size, Units


def rounded_breaks(fitted: LabelledCommon, limits: pd.DataFrame | None = None) -> pd.DataFrame:
    """Return the breakpoints, and any ``limits`` of theirs, with no more precision than a reader needs."""
    axis = fitted.data.axis
    resolution = Resolution.of(fitted.data.sample(SAMPLED_ROWS).axis.labels(), len(fitted.stack.cuts) - 2)
    labels = fitted.breaks.labels()
    if fitted.search.method == "fixed":
        if fitted.search.cutoffs is not None:
            labels = axis.from_elapsed(fitted.search.cutoffs).labels()
        return pd.DataFrame({"breakpoint": resolution.of_given(labels)})
    if limits is not None:
        return resolution.of_estimates(limits, fitted.stack.is_joined)
    table = pd.DataFrame(dict.fromkeys(PLACE_COLUMNS, labels))
    return resolution.of_estimates(table, fitted.stack.is_joined)[["breakpoint"]]


def findings(
    fitted: LabelledCommon, breaks: pd.DataFrame, reference: Hashable | None, is_control: bool, alpha: float
) -> Findings | GroupFindings:
    """Return what the first screen says, given the `rounded_breaks`. A panel is worded as one response."""
    labels = fitted.groups.labels
    units = Units.of(fitted.members[0])
    limits = breaks if "lower" in breaks else None
    where = places(fitted.data.axis, units, pd.Index(breaks["breakpoint"]), limits)
    is_given = fitted.search.method == "fixed"
    where = [place._replace(is_rough=fitted.stack.is_joined and not is_given) for place in where]
    verdicts = fitted.verdicts
    whole = Findings(
        Units.of(fitted.members[0], f"the {count(len(labels), 'group')}"),
        fitted.members[0].wording.noun,
        list(map(Break, where, verdicts.pvalues.tolist(), verdicts.is_established.tolist())),
        alpha,
        is_given=is_given,
        is_chosen=fitted.search.criterion is not None,
        is_descriptive=fitted.search.is_descriptive,
    )

    def of_groups(less: Hashable | None) -> list[Findings]:
        tables = _Tables(fitted, less, alpha)
        found = []
        for i in tables.numbers:
            own = [replace(each, effects=tables.effects(i, j), rank=j) for j, each in enumerate(whole.breaks)]
            group = f"the {count(len(labels), 'pooled group')}" if fitted.groups.pooled else str(labels[i])
            found.append(replace(whole, units=Units.of(fitted.members[i], group), breaks=own))
        return found

    if fitted.groups.pooled:
        return of_groups(None)[0]
    if reference is None:
        return GroupFindings(whole, of_groups(None), [], None, False)
    return GroupFindings(whole, of_groups(None), of_groups(reference), str(reference), is_control)


class _Tables:
    """Each member's effects, less those of any reference."""

    def __init__(self, fitted: LabelledCommon, reference: Hashable | None, alpha: float) -> None:
        self._fitted = fitted
        self._alpha = alpha
        self._base = None if reference is None else fitted.number_of(reference)
        self.numbers = [i for i in range(len(fitted.members)) if i != self._base]
        self._jumps = None
        self._slopes = None
        self._turns = None
        if fitted.k == 1:
            return
        if not fitted.stack.is_joined:
            self._jumps = effects.jumps(fitted, reference, alpha)
        with suppress(NotLinesError):
            self._turns = effects.slope_changes(fitted, reference, alpha)
            if reference is None:
                self._slopes = effects.slopes(fitted, None, alpha)

    def effects(self, i: int, j: int) -> list[Effect]:
        """Return what changes in member i at break j."""
        fitted = self._fitted
        member = fitted.members[i]
        involved = [member] if self._base is None else [member, fitted.members[self._base]]
        if any({j, j + 1} & set(degenerate(each)) for each in involved):
            before, after = (extreme_side(member, segment) for segment in (j, j + 1))
            is_plain = self._base is None and before != after
            return [Extinction.of(before, after, None) if is_plain else Unmeasured()]
        place = self.numbers.index(i)
        rounding = max(map(rounding_error, involved))
        found: list[Effect] = []
        if self._jumps is not None:
            found.append(Step(Size.of(self._jumps.iloc[place * (fitted.k - 1) + j], rounding)))
        if self._turns is not None:
            rounding /= float(np.ptp(member.axis.elapsed())) or 1.0
            trends = None
            if self._slopes is not None:
                first = place * fitted.k + j
                earlier, later = (
                    Trend(Size.of(self._slopes.iloc[row], rounding)) for row in (first, first + 1)
                )
                trends = earlier, later
            size = Size.of(self._turns.iloc[place * (fitted.k - 1) + j], rounding)
            found.append(Turn(size, trends, states_size=fitted.search.method == "fixed"))
        if self._base is None:
            found += self._coefficients(i, j)
        return identified(found)

    def _coefficients(self, i: int, j: int) -> list[Effect]:
        fitted = self._fitted
        member = fitted.members[i]
        found: list[Effect] = []
        for term in own_terms(member, has_lines=self._turns is not None):
            columns = [member.names.index(f"{term}[{segment}]") for segment in (j, j + 1)]
            matrix = np.zeros((1, len(member.names)))
            matrix[0, columns] = -1, 1
            row = fitted.tabulate(fitted.combination(i, matrix), self._alpha, pd.Index([term])).iloc[0]
            before, after = member.params[columns]
            found.append(Coefficient(Size.of(row, rounding_error(member)), term, (before, after)))
        return found
