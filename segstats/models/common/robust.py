"""``fit(robust=True)`` with groups. Each group's rows are judged by its own fit and its own scale.

A panel has one fit and one scale, so its rows are judged together, less their units' intercepts.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from segstats.arrays import Bools
from segstats.data.dataset import Dataset
from segstats.models.common.fitting import fit_stack, read_arguments
from segstats.models.common.results import CommonBreakResults
from segstats.models.common.stack import Stack
from segstats.models.model import Model
from segstats.models.robust import RobustFit, Screening, burst_size, judge_rows, require_support, screen


class GroupScreening(NamedTuple):
    """The `Screening` of each member of a stack, and the fewest wild rows that make a segment in them all."""

    members: list[Screening]
    min_size: int

    @property
    def has_outliers(self) -> bool:
        return any(each.detector.start.any() for each in self.members)


def fit_common_robustly(model: Model[Any], arguments: dict[str, Any]) -> CommonBreakResults:
    """Do the work of ``fit(robust=True)``, given its arguments by name."""
    stack = Stack(model)
    options, _ = read_arguments(stack, arguments)
    require_support(model._data)
    places = np.empty(0) if options.breakpoints is None else stack.places(options.breakpoints)
    sizes = [burst_size(each, options) for each in stack.models]
    screenings = [
        screen(data, size, np.unique(edges))
        for data, size, edges in zip(screened_series(stack), sizes, stack.part_edges(places), strict=True)
    ]
    rounds = CommonRounds(model, arguments, GroupScreening(screenings, max(sizes)))
    return rounds.settle(rounds.first())


def screened_series(stack: Stack) -> list[Dataset]:
    """Return the regressions in which to look for outliers. A panel's units are centred on their medians."""
    if not stack.groups.pooled:
        return stack.parts
    (whole,) = stack.parts
    medians = pd.Series(whole.y).groupby(stack.groups.codes).transform("median").to_numpy()
    return [replace(whole, y=whole.y - medians)]


class CommonRounds(RobustFit[CommonBreakResults]):
    """The rounds of one robust fit of a model with groups, for these ``arguments`` of ``fit``."""

    def __init__(self, model: Model[Any], arguments: dict[str, Any], screening: GroupScreening) -> None:
        data = model._data
        assert data.groups is not None
        self._groups = data.groups
        seasons = tuple(each.data.season for each in screening.members)
        if self._groups.pooled:
            self._model = model._on(replace(data, season=seasons[0]))
        else:
            self._model = model._on(replace(data, groups=self._groups.with_seasons(seasons)))
        self._arguments = arguments
        self._screening = screening
        self._start = self._stacked([each.detector.start for each in screening.members])

    def _fit(self, is_outlier: Bools) -> CommonBreakResults:
        return fit_stack(Stack(self._model, is_outlier), self._arguments, self._screening.min_size)

    def _judge(self, results: CommonBreakResults) -> tuple[Bools, bool]:
        pairs = zip(self._screening.members, results._fitted.given, strict=True)
        verdicts = [judge_rows(screening.detector, own._fitted) for screening, own in pairs]
        is_outlier = self._stacked([marks for marks, _ in verdicts])
        return is_outlier, all(is_negligible for _, is_negligible in verdicts)

    def _stacked(self, marks: list[Bools]) -> Bools:
        """Return the marks of the stacked rows, from each member's. No group loses all of its rows."""
        codes = self._groups.codes
        is_outlier = marks[0]
        if not self._groups.pooled:
            is_outlier = np.empty(len(codes), bool)
            is_outlier[np.concatenate(self._groups.rows)] = np.concatenate(marks)
        has_kept_rows = np.bincount(codes, ~is_outlier) > 0
        return np.asarray(is_outlier & has_kept_rows[codes])
