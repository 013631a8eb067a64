"""Which search suits some members."""

from collections.abc import Sequence

from segstats.costs.cost import Positions
from segstats.structures.common.coupled import CoupledSearch
from segstats.structures.common.joined import JoinedSearch
from segstats.structures.common.member import Member
from segstats.structures.common.search import CommonSearch
from segstats.structures.common.separable import DevianceSearch, SquaresSearch
from segstats.structures.pure import PureChange


def search_for(rows: Positions, members: Sequence[Member], min_size: int, is_exact: bool) -> CommonSearch:
    """Return the search for the common breaks of ``members``, whose stacked rows are ``rows``."""
    if members[0].shape.is_joined:
        return JoinedSearch(members, min_size, is_exact)
    if not all(member.is_separable for member in members):
        return CoupledSearch(members, min_size, is_exact)
    if members[0].family.is_least_squares:
        return SquaresSearch(members, min_size, is_exact)
    searches = [PureChange(each.blocks, 1).deviance_search(each.blocks, each.family) for each in members]
    costs = [search.cost for search in searches if search is not None]
    if len(costs) < len(members):  # some group has too many rows for a fit of every span
        return CoupledSearch(members, min_size, is_exact)
    return DevianceSearch(members, min_size, is_exact, rows, costs)
