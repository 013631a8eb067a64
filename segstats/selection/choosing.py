"""The choice of k: how far the path of fits goes, and which fit a criterion takes from it."""

from collections.abc import Callable
from typing import Generic, NamedTuple

import numpy as np

from segstats.arrays import Floats
from segstats.noise.dispersion import is_counted
from segstats.selection import wbic
from segstats.selection.many import is_rich, many_breaks
from segstats.selection.min_change import without_small_changes
from segstats.selection.path import CountPath, Path
from segstats.selection.rule import default_fit
from segstats.selection.verdicts import Verdicts
from segstats.structures.structure import F, PenalisedStructure, Structure
from segstats.warning import warn

CRITERIA = ("auto", "bic", "lwz", "strict", "wbic")
WIDENING = (12, 25, 50, 100)  # the values that max_k takes by itself; the last is the cap


class Choice(NamedTuple, Generic[F]):
    """The chosen fit, the path that it came from, and the verdicts on its breaks if the default chose it."""

    fit: F
    path: Path[F]
    verdicts: Verdicts | None

    def columns(self, has_season: bool) -> dict[str, Floats]:
        """Return the table of criteria. "auto" is the evidence, or infinite where the rule overrules it.

        A fit that lies beyond the path gets a last row, and a column "k" then numbers the rows.
        """
        path = self.path
        k = self.fit.k if self.verdicts is not None else default_fit(path)[0].k
        is_beyond = k > len(path.fits)
        if is_beyond:
            path = type(path)(path.structure, [*path.fits, self.fit])
        columns = path.columns(has_season)
        row = min(k, len(path.fits)) - 1
        evidence = columns["evidence"]
        auto = np.where(evidence <= evidence[row], np.inf, evidence)
        auto[row] = evidence[row]
        first, *others = columns
        table = {first: columns[first], "auto": auto, **{name: columns[name] for name in others}}
        if is_beyond:
            table["k"] = np.array([fit.k for fit in path.fits], float)
        return table


def choose(
    structure: Structure[F], max_k: int | None, criterion: str, min_change: float | None = None
) -> Choice[F]:
    """Choose among fits of up to ``max_k`` segments or, without one, of as many as the criterion asks for."""
    if criterion == "wbic" and max_k is None:
        max_k = wbic.default_max_k(structure.blocks.rows.end)
    if criterion == "auto":
        choice = _choose_by_default(structure, max_k)
    else:
        path = _widened(structure, max_k, lambda path: _criterion_wants_more(path, criterion))
        path.asked = (criterion,) if criterion == "wbic" else ()
        choice = Choice(path.settle(criterion, path.searched), path, None)
        _warn_at_limit(choice, max_k)
    if min_change is None:
        return choice
    fit = without_small_changes(choice.path, choice.fit, min_change)
    if fit is choice.fit:
        return choice
    return Choice(fit, choice.path, None if choice.verdicts is None else choice.path.verdicts(fit))


def _choose_by_default(structure: Structure[F], max_k: int | None) -> Choice[F]:
    """Look beyond the first path by a penalised search if the structure has one, and else by widening."""
    path = _path(structure, min(max_k or WIDENING[0], structure.room((max_k or WIDENING[0]) + 1)), [])
    can_jump = not path.fits[0].is_joined
    if can_jump and _is_cut_short(path) and isinstance(structure, PenalisedStructure):
        found = many_breaks(structure, path)
        if found is not None and max_k is None:
            return Choice(found[0], path, found[1])
        if found is not None:
            warn(
                f"The data show about {found[0].k:,} segments, but max_k={max_k}. Raise it, or leave it out."
            )
            fit, verdicts = default_fit(path)
            return Choice(fit, path, verdicts)
        path = _widened(structure, max_k, is_rich, path)
    else:
        path = _widened(structure, max_k, _default_wants_more, path)
    fit, verdicts = default_fit(path)
    choice = Choice(fit, path, verdicts)
    _warn_at_limit(choice, max_k)
    may_hide = can_jump and fit.k < len(path.fits) and _is_cut_short(path)
    if may_hide and not isinstance(structure, PenalisedStructure):
        _warn_if_hidden(path, max_k)
    return choice


def _path(structure: Structure[F], most: int, known: list[F]) -> Path[F]:
    fits = structure.each(most, known)
    return (CountPath if is_counted(fits[0]) else Path)(structure, fits)


def _widened(
    structure: Structure[F],
    max_k: int | None,
    wants_more: Callable[[Path[F]], bool],
    path: Path[F] | None = None,
) -> Path[F]:
    """Return the path up to ``max_k`` or, without one, widen it for as long as it ``wants_more``."""
    limits = WIDENING if max_k is None else (max_k,)
    feasible = structure.room(limits[-1] + 1)
    path = path or _path(structure, min(limits[0], feasible), [])
    for most in limits[1:]:
        if len(path.fits) == feasible or not wants_more(path):
            break
        path = _path(structure, min(most, feasible), path.fits)
    return path


def _is_cut_short(path: Path[F]) -> bool:
    """Say whether BIC, which errs upwards, asks for nearly the last k, and the rows have room for more."""
    most = len(path.fits)
    return path.best("bic") >= most - 1 and path.structure.room(most + 1) > most


def _default_wants_more(path: Path[F]) -> bool:
    return _is_cut_short(path) and (is_rich(path) or path.is_overdifferenced)


def _criterion_wants_more(path: Path[F], criterion: str) -> bool:
    if path.best(criterion) >= len(path.fits) - 1:
        return True
    return _is_cut_short(path) and (
        criterion != "strict" or path.structure.is_cheap or path.is_overdifferenced
    )


def _limit(max_k: int | None, path: Path[F]) -> str:
    return f"max_k={max_k}" if max_k else f"the cap of {len(path.fits)}"


def _warn_at_limit(choice: Choice[F], max_k: int | None) -> None:
    path = choice.path
    most = len(path.fits)
    if 1 < choice.fit.k == most < path.structure.room(most + 1):
        limit = _limit(max_k, path)
        warn(f"The best k is the largest that was tried, {limit}. Pass a larger max_k to look further.")


def _warn_if_hidden(path: Path[F], max_k: int | None) -> None:
    """Warn if breaks that the path could not follow may have passed for wander."""
    if _default_wants_more(path):
        warn(
            f"The search stopped at {_limit(max_k, path)} segments while more still helped. What is left is "
            "taken for wander, but may be further breaks. Pass a larger max_k, or fit the data in memory."
        )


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
