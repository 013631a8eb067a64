"""The choice of k: how far the path of fits goes, and which fit a criterion takes from it."""

from typing import Generic, NamedTuple

import numpy as np

from segstats.arrays import Floats
from segstats.noise.dispersion import is_counted
from segstats.selection.path import CountPath, Path
from segstats.selection.rule import default_fit
from segstats.selection.verdicts import Verdicts
from segstats.structures.structure import F, Structure
from segstats.warning import warn

CRITERIA = ("auto", "bic", "lwz", "strict")
WIDENING = (12, 25, 50, 100)  # the values that max_k takes by itself; the last is the cap


class Choice(NamedTuple, Generic[F]):
    """The chosen fit, the path that it came from, and the verdicts on its breaks if they were needed."""

    fit: F
    path: Path[F]
    verdicts: Verdicts | None

    def columns(self, has_season: bool) -> dict[str, Floats]:
        """Return the table of criteria. "auto" is the evidence, or infinite where the rule overrules it."""
        columns = self.path.columns(has_season)
        k = self.fit.k if self.verdicts is not None else default_fit(self.path)[0].k
        evidence = columns["evidence"]
        auto = np.where(evidence <= evidence[k - 1], np.inf, evidence)
        auto[k - 1] = evidence[k - 1]
        first, *others = columns
        return {first: columns[first], "auto": auto, **{name: columns[name] for name in others}}


def choose(structure: Structure[F], max_k: int | None, criterion: str) -> Choice[F]:
    """Fit up to ``max_k`` segments or, without one, more and more while the criterion asks for them."""
    feasible = structure.room((max_k or WIDENING[-1]) + 1)
    fits = list[F]()
    for most in WIDENING if max_k is None else (max_k,):
        most = min(most, feasible)
        fits = structure.each(most, fits)
        path = (CountPath if is_counted(fits[0]) else Path)(structure, fits)
        if most == feasible or not _wants_more(path, criterion):
            break
    if criterion == "auto":
        fit, verdicts = default_fit(path)
        choice = Choice(fit, path, verdicts)
    else:
        choice = Choice(path.settle(criterion, path.searched), path, None)
    if 1 < choice.fit.k == most < feasible:
        limit = f"max_k={max_k}" if max_k else f"the cap of {most}"
        warn(f"The best k is the largest that was tried, {limit}. Pass a larger max_k to look further.")
    return choice


def _wants_more(path: Path[F], criterion: str) -> bool:
    """Say whether a k beyond the last could plausibly be better."""
    near_edge = len(path.fits) - 1
    if criterion != "auto":
        if path.best(criterion) >= near_edge:
            return True
    elif path.best("proposal") >= near_edge:
        # Ever more pieces follow a smooth curve ever better, but their breaks are not established.
        if path.verdicts(path.fits[path.best("proposal") - 1]).is_established.mean() > 0.5:
            return True
    if path.best("bic") < near_edge:
        return False
    return path.structure.is_cheap or criterion in ("bic", "lwz") or path.is_overdifferenced


def limitation(structure: Structure[F], fit: F) -> str | None:
    """Say what ``min_size``, or the lack of rows, kept the choice of this fit from trying."""
    size = structure.min_size
    n = structure.blocks.rows.n
    if fit.is_noiseless:
        return None
    if structure.room(fit.k + 1) == fit.k:
        what = "no break" if fit.k == 1 else f"no more than {fit.k} segments"
        if (fit.k + 1) * size <= n:
            return f"With so few distinct values, {what} could be tried."
        return f"With {n} rows and min_size={size}, {what} could be tried."
    if size > 1 and np.diff(fit.edges).min() == size:
        return f"A segment has only the {size} rows that min_size allows; shorter ones were not tried."
    return None
