"""The choice of the number of breaks that several groups share.

The default is the rule of `rule.py`, on the groups' likelihood ratios added up, each under its own noise.
Groups that feel the same shocks repeat one another's evidence, so the sum is not chi-squared with a term for
each. Its law is that of a weighted sum of chi-squares, whose weights are the eigenvalues of the groups'
correlation matrix. So a shock that all the groups feel counts once.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from segstats.arrays import Floats
from segstats.inference.effects.sizes import change_sizes
from segstats.inference.groups.differences import Residuals
from segstats.noise.dispersion import is_counted
from segstats.selection import constants, describing, evidence, prices
from segstats.selection.panel import clustered_pvalues
from segstats.selection.path import CountPath, Path
from segstats.selection.verdicts import Verdicts, judge
from segstats.structures.common.member import Member
from segstats.structures.common.panel import Panel
from segstats.structures.common.search import CommonFit, CommonSearch
from segstats.structures.fit import Fit
from segstats.structures.pure import PureChange
from segstats.warning import warn

WIDENING = (6, 12, 25, 50, 100)  # the values that max_k takes by itself; the last is the cap


@dataclass(frozen=True)
class Dependence:
    """So many groups, any two of whose noises have this correlation."""

    count: int
    correlation: float

    @classmethod
    def of(cls, members: Sequence[Member], fits: Sequence[Fit]) -> "Dependence":
        """Estimate the root mean square correlation of the residuals' slow part, which mimics breaks."""
        noisy = [Residuals(member, fit) for member, fit in zip(members, fits, strict=True) if fit.ssr > 0]
        count = max(len(noisy), 1)
        values = len(members[0].times)
        starts = np.arange(0, values, max(int(values ** (1 / 3)), 1))  # the usual length of batch means
        if count == 1 or len(starts) < 2:
            return cls(count, 1.0)
        sums = np.array([np.add.reduceat(each.means * np.sqrt(each.total_weights), starts) for each in noisy])
        sums /= np.maximum(np.linalg.norm(sums, axis=1, keepdims=True), 1e-300)
        products = sums.T @ sums if count > len(starts) else sums @ sums.T
        mean_square = (np.square(products).sum() - count) / (count * (count - 1))
        by_chance = 1 / len(starts)
        return cls(count, float(np.sqrt(np.clip((mean_square - by_chance) / (1 - by_chance), 0.0, 1.0))))

    @property
    def inflation(self) -> float:
        """The largest eigenvalue: how many times the groups repeat the evidence that they share."""
        return 1 + (self.count - 1) * self.correlation

    def _law(self, added: int) -> tuple[float, float, float]:
        """Return the shift, scale and degrees of freedom of the chi-square with the sum's first 3 moments."""
        eigenvalues = np.append(self.inflation, np.full(self.count - 1, 1 - self.correlation))
        first, second, third = (added * float((eigenvalues**power).sum()) for power in (1, 2, 3))
        scale = third / second
        df = second / scale**2
        return first - scale * df, scale, df

    def critical_values(self, levels: Floats, added: int) -> Floats:
        """Return the sums that are significant at these levels, if a break adds so many terms to a group."""
        from scipy.special import chdtri

        shift, scale, df = self._law(added)
        return np.asarray(shift + scale * chdtri(df, levels))

    def pvalues(self, sums: Floats, added: int) -> Floats:
        """Invert `critical_values`."""
        from scipy.special import chdtrc

        shift, scale, df = self._law(added)
        return np.asarray(chdtrc(df, np.maximum(sums - shift, 0.0) / scale))


class CommonChoice(NamedTuple):
    """The chosen fit, the verdicts on its breaks, and the criteria for each k."""

    found: CommonFit
    verdicts: Verdicts | None  # only the default rule tests them
    criteria: dict[str, Floats]


def choose_common(
    search: CommonSearch, max_k: int | None, criterion: str, min_change: float | None
) -> CommonChoice:
    """Fit more and more segments, for as long as the criterion asks for more, and choose among them."""
    feasible = len(search.room.packed((max_k or WIDENING[-1]) + 1)) - 1
    path = [search.whole]
    for most in WIDENING if max_k is None else (max_k,):
        most = min(most, feasible)
        if len(path) < most:
            path = search.extended(path, most)
        if criterion == "auto":
            criteria = _criteria(search, path)
        else:
            criteria = {criterion: summed_criterion([each.fits for each in path], criterion, search.min_size)}
        # Many steps that the path cannot yet follow pass for slow noise, but not for independent noise.
        asking = [name for name in criteria if search.is_cheap or name != "independent"]
        if most == feasible or max(criteria[name].argmin() for name in asking) < most - 2:
            break

    verdicts = None
    if criterion == "auto":
        found, verdicts = _by_default(search, path, criteria)
    else:
        found, criteria[criterion] = _by_criterion(search, path, criterion, criteria[criterion])
    if 1 < found.k == most < feasible:
        limit = f"max_k={max_k}" if max_k else f"the cap of {most}"
        warn(f"The best k is the largest that was tried, {limit}. Pass a larger max_k to look further.")
    fewer = found if min_change is None else without_small_common_changes(search, found, min_change)
    if fewer is not found and verdicts is not None:
        verdicts = judge_common(search.members, fewer.fits, search.min_size)
    return CommonChoice(fewer, verdicts, criteria)


def _by_default(
    search: CommonSearch, path: Sequence[CommonFit], criteria: dict[str, Floats]
) -> tuple[CommonFit, Verdicts]:
    """Return the description's fit, or a larger one whose further breaks are established."""
    described = int(criteria["description"].argmin()) + 1
    k = max(described, int(criteria["evidence"].argmin()) + 1)
    while True:
        found = search.best(k, path[k - 1])
        verdicts = judge_common(search.members, found.fits, search.min_size)
        fewer = max(described, int(verdicts.is_established.sum()) + 1)
        if fewer >= k:
            return found, verdicts
        k -= max((k - fewer) // 2, 1)  # a superfluous break weakens the real one beside it, so go gradually


def _by_criterion(
    search: CommonSearch, path: list[CommonFit], criterion: str, scores: Floats
) -> tuple[CommonFit, Floats]:
    """Return the best fit by a named criterion, once it and its neighbours have had a full search."""
    searched = {1}
    while True:
        k = int(scores.argmin()) + 1
        waiting = {k - 1, k, k + 1} & set(range(1, len(path) + 1)) - searched
        if not waiting:
            return path[k - 1], scores
        for each in waiting:
            path[each - 1] = search.best(each, path[each - 1])
        searched |= waiting
        scores = summed_criterion([each.fits for each in path], criterion, search.min_size)


def summed_criterion(path: Sequence[Sequence[Fit]], criterion: str, min_size: int) -> Floats:
    """Return the sum of the groups' own values of a named criterion, for each set of fits on the ``path``.

    The breaks' places are parameters that the groups share, so each is charged its part of them.
    """
    total = np.zeros(len(path))
    for fits in zip(*path, strict=True):
        own = _path_of(fits, min_size)
        own._parameters = own._parameters - (1 - 1 / len(path[0])) * np.array([fit.k - 1 for fit in fits])
        own._is_screened = False  # a k that is far from one group's best may be the best for them all
        total += own.scores(criterion) * (fits[0].blocks.rows.n if criterion == "lwz" else 1)
    return total


def without_small_common_changes(search: CommonSearch, found: CommonFit, min_change: float) -> CommonFit:
    """Drop the smallest change and fit again, until each is at least ``min_change`` in some group."""
    while found.k > 1:
        sizes = np.max([change_sizes(fit) for fit in found.fits], axis=0)
        if sizes.min() >= min_change:
            break
        fewer = search.at(np.delete(found.places, sizes.argmin()))
        optimum = search.best(fewer.k, fewer)
        # The other knots move when one is dropped. Other breaks stay, but keep a proof if they have one.
        is_taken = found.fits[0].is_joined or np.array_equal(optimum.places, fewer.places)
        found = optimum if is_taken else fewer
    return found


def _path_of(fits: Sequence[Fit], min_size: int) -> Path[Any]:
    """Return one group's fits as a path that can score them."""
    kind: type[Path[Any]] = CountPath if is_counted(fits[0]) else Path
    return kind(PureChange(fits[0].blocks, min_size), fits)


def _criteria(search: CommonSearch, path: Sequence[CommonFit]) -> dict[str, Floats]:
    """Return the criteria for each fit on the path, less their values with no break."""
    deviances = []
    independent = np.zeros(len(path))
    losses = np.zeros(len(path))
    sizes = [search.min_size] * len(path)
    for fits in zip(*(found.fits for found in path), strict=True):
        own = _path_of(fits, search.min_size)
        with np.errstate(invalid="ignore"):
            values = own.evidence - evidence.penalties(fits, sizes)
            deviances.append(np.where(np.isnan(values - values[0]), np.inf, values - values[0]))
        relative = own._ssr / own._ssr[0]
        independent += fits[0].blocks.rows.n * np.log(relative)
        losses += relative / len(search.members)

    totals = _prices(search.members, path[-1].fits, search.min_size)
    alone = _prices(search.members, path[-1].fits, search.min_size, is_alone=True)
    least = np.minimum(np.sum(deviances, axis=0) + totals, np.min(deviances, axis=0) + alone)
    # The groups may share their noise, so a piece must be worth as much as where tied rows do.
    description = describing.scores([found.fits[0] for found in path], losses, search.min_size, np.inf)
    is_saturated = [found.k > 1 and any(map(_is_saturated, found.fits)) for found in path]
    return {
        "evidence": np.where(is_saturated, np.inf, least),
        "independent": np.where(is_saturated, np.inf, independent + totals),
        "description": description,
    }


def _is_saturated(fit: Fit) -> bool:
    return fit.parameters > fit.blocks.rows.n and _freedom(fit) <= 0


def _freedom(fit: Fit) -> float:
    """Return the share of the rows that is left to show the noise."""
    return 1 - fit.rank / fit.blocks.rows.n


def _tries(members: Sequence[Member], fits: Sequence[Fit], min_size: int) -> float:
    shortest = min(fit.blocks.rows.n for fit in fits)
    return prices.tries(fits[0], len(members[0].times) * (1 - 2 * min_size / shortest) + 1)


def _prices(members: Sequence[Member], fits: Sequence[Fit], min_size: int, is_alone: bool = False) -> Floats:
    """Return what no break, one break, ... must gain in all the groups or, if ``is_alone``, in just one."""
    ranks = np.arange(1, fits[0].k)
    levels = constants.LEVEL / prices.multiplicity(ranks, _tries(members, fits, min_size))
    added = prices.added_columns(fits[0])
    if is_alone:
        each = Dependence(1, 0.0).critical_values(levels / len(fits), added)
    else:
        each = Dependence.of(members, fits).critical_values(levels, added)
    # In a short series a likelihood ratio exceeds its chi-square by about rows over degrees of freedom.
    rows = np.mean([fit.blocks.rows.n for fit in fits])
    left = np.maximum(rows - fits[0].blocks.rows.d - ranks * added, 1.0)
    return np.append(0.0, np.cumsum(each * rows / left))


def judge_common(members: Sequence[Member], fits: Sequence[Fit], min_size: int) -> Verdicts:
    """Test each common break by the sum of the groups' likelihood ratios, and by the strongest group's.

    The sum finds a weak change in many groups, and the strongest a clear change in few. Bonferroni's bound
    allows for taking the better of the two.
    """
    own = [judge(fit, min_size) for fit in fits]
    if isinstance(members[0], Panel):
        return own[0]._replace(pvalues=np.maximum(own[0].pvalues, clustered_pvalues(members[0], fits[0])))
    if fits[0].k == 1:
        return own[0]
    ratios = [np.nan_to_num(each.statistics, posinf=0.0) for each in own]
    sums = np.array([_freedom(fit) for fit in fits]) @ np.array(ratios)
    tails = Dependence.of(members, fits).pvalues(sums, prices.added_columns(fits[0]))
    # As in Benjamini and Hochberg (1995), the level grows with a break's rank.
    order = np.argsort(tails)
    factors = prices.multiplicity(np.arange(1, len(tails) + 1), _tries(members, fits, min_size))
    pvalues = np.empty(len(tails))
    pvalues[order] = np.minimum.accumulate((tails[order] * factors)[::-1])[::-1]
    strongest = len(own) * np.fmin.reduce([each.pvalues for each in own])
    return Verdicts(sums, np.minimum(2 * np.fmin(pvalues, strongest), 1.0))


class CommonCandidate(NamedTuple):
    """The default's fits of one structure to each group."""

    members: Sequence[Member]
    fits: Sequence[Fit]
    min_size: int
    is_established: bool  # whether all of its breaks are


def compare_common(candidates: Sequence[CommonCandidate]) -> Floats:
    """Score structures on the same groups, levels first, as `rule.compare` does on one series."""
    by_group = list(zip(*(each.fits for each in candidates), strict=True))
    scores = np.array([_prices(each.members, each.fits, each.min_size)[-1] for each in candidates])
    for fits in by_group:
        scores += evidence.deviances(fits)
        scores += [fit.blocks.rows.d * np.log(fit.blocks.rows.n) for fit in fits]
    if candidates[int(scores.argmin())].is_established:
        return scores
    return np.asarray(np.mean([describing.across_structures(fits) for fits in by_group], axis=0))
