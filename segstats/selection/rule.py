"""The default rule for the number of segments, and for the choice among structures.

1. The evidence criterion proposes a fit, and the description criterion proposes another.
2. Each break of the larger one is tested.
3. The answer has the description's breaks, and any other that is established.
"""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.selection import describing, evidence
from segstats.selection.path import Path
from segstats.selection.verdicts import Verdicts
from segstats.structures.fit import Fit
from segstats.structures.pure import PureChangeFit
from segstats.structures.structure import F, Structure

# Two fits have the same break if they place it within this share of the shorter segment beside it.
SAME_BREAK = 0.25


class Candidate(NamedTuple):
    """The default's fit of one structure, and what is needed to compare it with others."""

    fit: Fit
    min_size: int
    is_established: Bools


def default_fit(path: Path[F]) -> tuple[F, Verdicts]:
    """Return the fit that the rule chooses on this path, and the verdicts on its breaks."""
    fit = path.refined(_proposed_k(path))
    while not path.verdicts(fit).is_established.all():
        described = path.settle("description", path.refined)
        fewer = _without_superfluous(path, fit, path.verdicts(fit).is_established, described)
        if fewer.k >= fit.k:
            break
        fit = fewer
    if fit is path.fits[fit.k - 1]:
        fit = path.searched(fit.k)
    return fit, path.verdicts(fit)


def _proposed_k(path: Path[F]) -> int:
    """Return the larger of the k that the evidence proposes, and the k of the plain description."""
    # The evidence is dear, so the fits that it is likely to choose are refined first, if that is cheap.
    # It proposes no more than BIC does, and is not needed at all if the description has as many.
    is_cheap = not path.fits[0].is_joined and path.best("bic") < len(path.fits) - 1
    if is_cheap and path.settle("bic", path.refined).k <= path.best("plain_description"):
        return path.best("plain_description")
    return max(path.settle("proposal", path.refined).k, path.best("plain_description"))


def _without_superfluous(path: Path[F], fit: F, is_established: Bools, described: F) -> F:
    """Return the fit with the ``described`` fit's breaks, and those of ``fit`` that are established."""
    if fit.k <= described.k:
        return fit
    if fit.is_joined:  # knots move when one is dropped, so only their number carries over
        return path.refined(max(described.k, int(is_established.sum()) + 1))
    lengths = np.diff(fit.edges)
    established = fit.edges[1:-1][is_established]
    reach = SAME_BREAK * np.minimum(lengths[:-1], lengths[1:])[is_established]
    reach = np.maximum(reach, path.structure.min_size - 1)
    others = described.edges[1:-1]
    is_apart = (np.abs(others[:, None] - established) > reach).all(axis=1)
    edges = np.union1d(np.concatenate([established, others[is_apart]]), fit.edges[[0, -1]])
    if len(edges) > fit.k:
        return fit
    optimum = path.refined(len(edges) - 1)
    if (_distances(established, optimum.edges) <= reach).all():
        return optimum
    return _at_edges(path.structure, fit, edges)


def with_breaks(structure: Structure[F], fit: F, is_kept: Bools) -> F:
    """Return the fit of pieces that jump at only some of the breaks of ``fit``."""
    return _at_edges(structure, fit, fit.edges[np.pad(is_kept, 1, constant_values=True)])


def _at_edges(structure: Structure[F], fit: F, edges: Ints) -> F:
    """Return the structure's own fit at these edges. For pieces that jump, `adopt` reads nothing else."""
    return structure.adopt(cast(F, PureChangeFit(fit.blocks, edges)))


def _distances(rows: Ints, edges: Ints) -> Ints:
    """Return how far each of these inner rows is from the nearest of the sorted ``edges``."""
    after = edges.searchsorted(rows)
    return np.asarray(np.minimum(edges[after] - rows, rows - edges[after - 1]))


def compare(candidates: Sequence[Candidate]) -> Floats:
    """Score fits of different structures to the same rows, levels first.

    The evidence decides if the fit that it prefers has only established breaks. Otherwise all the fits are
    no more than descriptions, and compete as such.
    """
    fits = [each.fit for each in candidates]
    scores = evidence.scores(fits, [each.min_size for each in candidates])
    if candidates[int(scores.argmin())].is_established.all():
        return scores
    return describing.across_structures(fits)
