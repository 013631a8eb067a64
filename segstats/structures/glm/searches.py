"""What a GLM asks of a search by deviance, whether its segments are separable or coupled."""

from collections.abc import Callable, Iterable
from functools import singledispatch
from typing import Any, Protocol, cast

from segstats.search.result import Segmentation
from segstats.search.separable import BUDGET, SeparableSearch

TABLE_BUDGET = BUDGET / 20  # a whole table that costs no more than this is quicker than branch and bound


class DevianceSearch(Protocol):
    """A search for breaks that scores each candidate by its true deviance.

    Starting points are passed as functions, since they are dear and an exhaustive search needs none.
    """

    grows_path: bool  # whether each result of `path` adds a break to the one before, so that they fit alike

    def best(
        self, k: int, starts: Callable[[], Iterable[Segmentation]], effort: float, must_prove: bool
    ) -> Segmentation | None:
        """Return the best k segments that ``effort`` times the usual work finds.

        If ``must_prove``, it may return None as soon as it sees that a proof would take more.
        """

    def path(
        self, most: int, known: Segmentation, starts: Callable[[], list[list[Segmentation]]]
    ) -> Iterable[Segmentation]:
        """Return a good result for each k after that of ``known``, up to ``most``.

        ``starts`` gives some paths, each with 1 to ``most`` segments.
        """

    def descend(self, start: Segmentation) -> Segmentation:
        """Return the local optimum that ``start`` leads to."""

    def tidy(self, found: Segmentation) -> Segmentation:
        """Return the same fitted function, with its edges as they are reported."""


@singledispatch
def as_deviance_search(search: Any) -> DevianceSearch:
    """Return a structure's search as a `DevianceSearch`. Most are one already."""
    return cast(DevianceSearch, search)


class SeparableAdapter:
    """The `DevianceSearch` of segments that share nothing, by dynamic programming or branch and bound."""

    grows_path = False

    def __init__(self, search: SeparableSearch) -> None:
        self._search = search

    def best(
        self, k: int, starts: Callable[[], Iterable[Segmentation]], effort: float, must_prove: bool
    ) -> Segmentation:
        optima = self._search.all_exactly(k, TABLE_BUDGET)
        if optima:
            return optima[-1]
        return self._search.best(k, starts(), effort * BUDGET)

    def path(
        self, most: int, known: Segmentation, starts: Callable[[], list[list[Segmentation]]]
    ) -> list[Segmentation]:
        path = self._search.all_exactly(most)
        if not path:
            path = self._search.each(most, [start for other in starts() for start in other])
        return path[len(known.edges) - 1 :]

    def descend(self, start: Segmentation) -> Segmentation:
        return self._search.descend(start)

    def tidy(self, found: Segmentation) -> Segmentation:
        return found


as_deviance_search.register(SeparableSearch, SeparableAdapter)
