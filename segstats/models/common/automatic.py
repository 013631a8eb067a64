"""`auto_fit` for groups: one structure and one set of breaks for all of them."""

import inspect
from typing import Any

import numpy as np
import pandas as pd

from segstats.data.axis import YEAR
from segstats.models.common.results import CommonBreakResults
from segstats.models.common.robust import CommonRounds, GroupScreening
from segstats.models.common.seasons import GroupSeasons
from segstats.models.common.stack import Stack
from segstats.models.joinpoint.model import JoinpointRegression
from segstats.models.robust import FEWEST_SCREENED, Round, default_size, screen_with_season
from segstats.models.segmented.model import SegmentedRegression
from segstats.selection.common import CommonCandidate, compare_common, summed_criterion

FEWEST_FOR_LINES = 4  # distinct values in every group


def auto_fit_common(
    endog: Any, given: dict[str, Any], tied: float, robust: bool | None, min_change: float | None
) -> CommonBreakResults:
    """Fit levels, lines and joined lines, and return the first whose score is within ``tied`` of the best.

    With ``robust`` None, outliers are set aside if there are any.
    """
    levels = SegmentedRegression.from_trend(endog, degree=0, season="auto", **given)
    stack = Stack(levels)
    seasons = stack.groups.seasons
    screening = None
    if robust or (robust is None and min(len(part.y) for part in stack.parts) >= FEWEST_SCREENED):
        tamed, screenings = zip(*map(screen_with_season, stack.parts), strict=True)
        screening = GroupScreening(list(screenings), max(default_size(part.y) for part in stack.parts))
        seasons = tuple(data.season for data in tamed)
        if not robust and not screening.has_outliers:
            screening = None
    common: dict[str, Any] = given | {"season": GroupSeasons(seasons)}
    if seasons != stack.groups.seasons:
        levels = SegmentedRegression.from_trend(endog, degree=0, **common)

    contest = Contest(screening, min_change)
    contest.enter("levels", levels)
    if min(len(np.unique(part.axis.key)) for part in stack.parts) >= FEWEST_FOR_LINES:
        first, last = stack.data.labels(np.array([0, stack.data.axis.size - 1]))
        unit = "Y" if stack.data.axis.kind == "date" and last - first >= 3 * YEAR else None
        contest.enter("lines", SegmentedRegression.from_trend(endog, time_unit=unit, **common))
        joined = JoinpointRegression(endog, missing="drop", time_unit=unit, **common)
        contest.enter("joined", joined, is_searched=not contest.has_plain_steps())
    return contest.winner(tied)


class Contest:
    """The fits of several structures to the same rows. Only the winner judges any outliers again."""

    def __init__(self, screening: GroupScreening | None, min_change: float | None) -> None:
        self._screening = screening
        self._min_change = min_change
        self._fits: dict[str, CommonBreakResults] = {}
        self._rounds: dict[str, tuple[CommonRounds, Round[CommonBreakResults]]] = {}

    def enter(self, name: str, model: Any, is_searched: bool = True) -> None:
        """Fit a model with k chosen or, if it has lost already, with no break."""
        options = {"min_change": self._min_change} if is_searched else {"k": 1}
        if self._screening is None:
            self._fits[name] = model.fit(cov_type="auto", **options)
            return
        call = inspect.signature(model.fit).bind(cov_type="auto", robust=True, **options)
        call.apply_defaults()
        rounds = CommonRounds(model, call.arguments, self._screening)
        first = rounds.first()
        self._rounds[name] = (rounds, first)
        self._fits[name] = first.results

    def has_plain_steps(self) -> bool:
        """Say whether established steps beat lines, so that joined ones would need two knots for each."""
        levels = self._fits["levels"]
        if levels.k == 1 or not levels.is_established.all():
            return False
        flat, sloped = (self._fits[name]._fitted.fits for name in ("levels", "lines"))
        return bool(summed_criterion([flat], "bic", 1) <= summed_criterion([sloped], "bic", 1))

    def winner(self, tied: float) -> CommonBreakResults:
        """Return the best fit, with the table of ``candidates``."""
        fits = self._fits
        candidates = [
            CommonCandidate(
                each._fitted.stack.members, each._fitted.fits, each.min_size, bool(each.is_established.all())
            )
            for each in fits.values()
        ]
        scores = compare_common(candidates)
        name = list(fits)[int(np.argmax(scores <= scores.min() + tied))]
        columns = {
            "k": [each.k for each in fits.values()],
            "score": scores - scores.min(),
            "is_descriptive": [each.is_descriptive for each in fits.values()],
            "chosen": [each == name for each in fits],
        }
        best = fits[name]
        if name in self._rounds:
            rounds, first = self._rounds[name]
            best = rounds.settle(first)
        best._fitted.candidates = pd.DataFrame(columns, pd.Index(fits, name="model"))
        return best
