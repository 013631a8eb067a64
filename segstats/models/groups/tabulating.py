"""Fit a batch of groups, and keep only their rows of the tables."""

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from segstats.arrays import Floats, Ints
from segstats.models.groups.catching import listening
from segstats.models.groups.keys import Split, as_index
from segstats.models.groups.recipe import Recipe
from segstats.models.results import Results
from segstats.structures.fit import Fit

T = TypeVar("T")
COMPARED_ROWS = 200  # the most at which two pieces are compared
COLUMNS = {
    "k": "Int64",
    "nobs": "Int64",
    "dropped": "Int64",
    "ssr": "float64",
    "deviance": "float64",
    "change": "float64",
    "is_optimal": "bool",
    "is_descriptive": "bool",
    "warnings": "object",
    "error": "object",
}
BARE = {"segments": ["start", "end", "nobs"], "breakpoints": ["breakpoint", "lower", "upper", "change"]}


class Tables(NamedTuple):
    """``keys`` and ``groups`` have a row a group. The others have k and k - 1 rows a group, in that order."""

    keys: pd.DataFrame
    groups: pd.DataFrame
    segments: pd.DataFrame | None
    breakpoints: pd.DataFrame | None


def attempt(work: Callable[..., T], *arguments: object) -> tuple[T | None, str | None, str | None]:
    """Return the answer, the warnings and the error of one group's work."""
    answer = error = None
    with listening() as heard:
        try:
            answer = work(*arguments)
        except Exception as fault:
            error = f"{type(fault).__name__}: {fault}"
    return answer, "\n".join(dict.fromkeys(heard)) or None, error


def tabulate(recipe: Recipe, by: Sequence[Hashable], batch: pd.DataFrame) -> Tables:
    split = Split(batch, by)
    rows = []
    segments = []
    limits = []
    sizes = list[float]()
    for group in split:
        found, warnings, error = attempt(lambda rows: _describe(recipe(rows)), group)
        facts, pieces, cuts, gaps = found or ({"is_optimal": False, "is_descriptive": False}, None, None, ())
        rows.append({**facts, "warnings": warnings, "error": error})
        segments.append(pieces)
        limits.append(cuts)
        sizes.extend(gaps)
    groups = {name: pd.Series([row.get(name) for row in rows], dtype=kind) for name, kind in COLUMNS.items()}
    if (breaks := _stack(limits)) is not None:
        breaks = breaks.assign(change=sizes)[BARE["breakpoints"]]
    return Tables(split.labels, pd.DataFrame(groups), _stack(segments), breaks)


def _describe(results: Results) -> tuple[dict[str, object], pd.DataFrame, pd.DataFrame | None, Floats]:
    fitted = results._fitted
    segments = fitted.segments()
    sizes = changes(fitted.fit)
    if fitted.axis.kind != "number" and fitted.wording.slope_unit:  # auto_fit picks it group by group
        segments["slope_per"] = fitted.wording.slope_unit
    facts = {name: getattr(results, name) for name in ("k", "nobs", "is_optimal", "is_descriptive")}
    facts["ssr" if results.family == "gaussian" else "deviance"] = results.deviance
    facts |= {"dropped": fitted.dropped, "change": max(sizes, key=abs, default=0.0)}
    return facts, segments, fitted.break_table(0.05) if results.k > 1 else None, sizes


def changes(fit: Fit) -> Floats:
    """Return how far each piece lies from the one before it, continued, in the units of the response.

    That is the root mean square of the gap, with the sign of its mean. It runs over the later piece's rows,
    but no further than the earlier piece is long, since a short piece says little about distant rows.
    """
    sizes = np.empty(fit.k - 1)
    lengths = np.diff(fit.edges)
    for j, (first, reach) in enumerate(
        zip(fit.edges[1:-1], np.minimum(lengths[:-1], lengths[1:]), strict=True)
    ):
        count = min(reach, COMPARED_ROWS)
        x = fit.blocks.rows.read(first + np.arange(count) * reach // count).x
        before, after = (fit.family.mean(fit.evaluate(piece, x)[0]) for piece in (j, j + 1))
        gap = after - before
        sizes[j] = np.copysign(np.sqrt(gap @ gap / count), gap.sum())
    return sizes


def _stack(tables: Sequence[pd.DataFrame | None]) -> pd.DataFrame | None:
    present = [table for table in tables if table is not None]
    return pd.concat(present, ignore_index=True) if present else None


def assemble(batches: list[Tables]) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Return the tables of the groups, the segments and the breakpoints, in the order of the keys."""
    keys = pd.concat([batch.keys for batch in batches], ignore_index=True)
    groups = pd.concat([batch.groups for batch in batches], ignore_index=True)
    segments = _stack([b.segments for b in batches])
    breaks = _stack([b.breakpoints for b in batches])
    order = Split(keys, list(keys)).order
    ks = groups["k"].to_numpy(np.int64, na_value=0)
    if groups["deviance"].isna().all():
        del groups["deviance"]
    if segments is not None and "slope_per" in segments:
        segments["slope_per"] = segments.pop("slope_per")
    return (
        groups.take(order).set_axis(as_index(keys.take(order))),
        _labelled(segments, keys, order, ks, "segments"),
        _labelled(breaks, keys, order, np.maximum(ks - 1, 0), "breakpoints"),
    )


def _labelled(
    table: pd.DataFrame | None, keys: pd.DataFrame, order: Ints, counts: Ints, kind: str
) -> pd.DataFrame:
    """Sort a table that has ``counts`` rows for each group, and index it by the key and the row's number."""
    table = pd.DataFrame(columns=BARE[kind], dtype=float) if table is None else table
    owners = np.repeat(order, counts[order])
    name = "segment" if kind == "segments" else "break"
    numbers = np.arange(len(owners)) - np.repeat(np.cumsum(counts[order]) - counts[order], counts[order])
    while name in keys:
        name += "_number"
    rows = (np.cumsum(counts) - counts)[owners] + numbers
    return table.take(rows).set_axis(as_index(keys.take(owners).assign(**{name: numbers})))
