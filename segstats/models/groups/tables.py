"""Fit a batch of groups, and keep only their rows of the tables."""

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from segstats.arrays import Floats, Ints
from segstats.inference.effects.sizes import typical_changes
from segstats.models.groups.captured_warnings import capture_warnings
from segstats.models.groups.fit_function import FitFunction
from segstats.models.groups.keys import Split, as_index
from segstats.models.labelled import LabelledFit
from segstats.models.results import Results
from segstats.report.subject import UNSEARCHED

T = TypeVar("T")
ALPHA = 0.05  # the breakpoints have 95% intervals
COLUMNS = {
    "k": "Int64",
    "nobs": "Int64",
    "dropped": "Int64",
    "outliers": "Int64",
    "ssr": "float64",
    "deviance": "float64",
    "change": "float64",
    "is_optimal": "bool",
    "is_descriptive": "bool",
    "established": "Int64",
    "pvalue": "float64",
    "warnings": "object",
    "error": "object",
}
# These tables have these columns even when no group could be fitted.
BASIC_COLUMNS = {
    "segments": ["start", "end", "nobs"],
    "breakpoints": ["breakpoint", "lower", "upper", "change", "pvalue", "is_established"],
}


class Tables(NamedTuple):
    """One batch's rows of the tables.

    ``keys`` and ``groups`` have one row for each group, ``segments`` has k, and ``breakpoints`` has k - 1.
    """

    keys: pd.DataFrame
    groups: pd.DataFrame
    segments: pd.DataFrame | None
    breakpoints: pd.DataFrame | None


class _GroupRows(NamedTuple):
    """One group's rows of the tables."""

    facts: dict[str, object]
    segments: pd.DataFrame | None
    breakpoints: pd.DataFrame | None
    findings: Floats  # (k - 1, 3) each break's change, p-value and verdict


_FAILED = _GroupRows({"is_optimal": False, "is_descriptive": False}, None, None, np.zeros((0, 3)))


def attempt(work: Callable[..., T], *arguments: object) -> tuple[T | None, str | None, str | None]:
    """Return the answer, the warnings and the error of one group's work."""
    answer = None
    error = None
    with capture_warnings() as messages:
        try:
            answer = work(*arguments)
        except Exception as exception:
            error = f"{type(exception).__name__}: {exception}"
    return answer, "\n".join(dict.fromkeys(messages)) or None, error


def tabulate(fit_function: FitFunction, by: Sequence[Hashable], batch: pd.DataFrame) -> Tables:
    """Fit every group of the batch. A group that fails has only its error."""
    split = Split(batch, by)
    rows = []
    described = []
    for group in split:
        found, warnings, error = attempt(lambda table: _describe(fit_function(table)), group)
        found = found or _FAILED
        rows.append({**found.facts, "warnings": warnings, "error": error})
        described.append(found)
    groups = {name: pd.Series([row.get(name) for row in rows], dtype=kind) for name, kind in COLUMNS.items()}
    segments = _stack([each.segments for each in described])
    breaks = _stack([each.breakpoints for each in described])
    if breaks is not None:
        sizes, pvalues, verdicts = np.concatenate([each.findings for each in described]).T
        breaks = breaks.assign(change=sizes, pvalue=pvalues, is_established=verdicts.astype(bool))
        breaks = breaks[BASIC_COLUMNS["breakpoints"]]
    return Tables(split.labels, pd.DataFrame(groups), segments, breaks)


def _describe(results: Results) -> _GroupRows:
    fitted = results._fitted
    segments = fitted.segments()
    sizes = typical_changes(fitted.fit)
    if fitted.axis.kind != "number" and fitted.wording.slope_unit:  # auto_fit picks it group by group
        segments["slope_per"] = fitted.wording.slope_unit
    facts = {name: getattr(results, name) for name in ("k", "nobs", "is_optimal", "is_descriptive")}
    if results.family == "gaussian":
        facts["ssr"] = results.ssr
    else:
        facts["deviance"] = results.deviance
    facts["dropped"] = fitted.dropped
    facts["outliers"] = 0 if fitted.outliers is None else len(fitted.outliers.rows)
    facts["change"] = max(sizes, key=abs, default=0.0)
    verdicts = fitted.verdicts
    facts["established"] = int(verdicts.is_established.sum())
    facts["pvalue"] = _pvalue(fitted)
    breaks = fitted.break_table(ALPHA) if results.k > 1 else None
    return _GroupRows(
        facts, segments, breaks, np.column_stack([sizes, verdicts.pvalues, verdicts.is_established])
    )


def _pvalue(fitted: LabelledFit) -> float:
    """Return the p-value of no break at all, from the verdicts. It is NaN if no break was looked for."""
    pvalues = fitted.verdicts.pvalues
    if not len(pvalues):
        return 1.0 if fitted.search.criterion == "auto" else np.nan
    # A search's p-values allow for every place already. Other breaks need Bonferroni's correction.
    tests = len(pvalues) if fitted.search.method in UNSEARCHED else 1
    return float(np.minimum(np.fmin.reduce(pvalues) * tests, 1.0))


def _stack(tables: Sequence[pd.DataFrame | None]) -> pd.DataFrame | None:
    present = [table for table in tables if table is not None]
    return pd.concat(present, ignore_index=True) if present else None


def assemble(batches: list[Tables]) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Return the tables of the groups, the segments and the breakpoints, in the order of the keys."""
    keys = pd.concat([batch.keys for batch in batches], ignore_index=True)
    groups = pd.concat([batch.groups for batch in batches], ignore_index=True)
    segments = _stack([batch.segments for batch in batches])
    breaks = _stack([batch.breakpoints for batch in batches])
    order = Split(keys, list(keys)).order
    ks = groups["k"].to_numpy(np.int64, na_value=0)
    if groups["deviance"].isna().all():
        del groups["deviance"]
    if segments is not None and "slope_per" in segments:
        segments["slope_per"] = segments.pop("slope_per")  # moves it to the end
    return (
        groups.take(order).set_axis(as_index(keys.take(order))),
        _labelled(segments, keys, order, ks, "segments"),
        _labelled(breaks, keys, order, np.maximum(ks - 1, 0), "breakpoints"),
    )


def _labelled(
    table: pd.DataFrame | None, keys: pd.DataFrame, order: Ints, counts: Ints, kind: str
) -> pd.DataFrame:
    """Sort a table that has ``counts`` rows for each group, and index it by the key and the row's number."""
    if table is None:
        table = pd.DataFrame(columns=BASIC_COLUMNS[kind], dtype=float)
        table = table.astype({name: bool for name in table if name == "is_established"})
    owners = np.repeat(order, counts[order])
    name = "segment" if kind == "segments" else "break"
    numbers = np.arange(len(owners)) - np.repeat(np.cumsum(counts[order]) - counts[order], counts[order])
    while name in keys:
        name += "_number"
    rows = (np.cumsum(counts) - counts)[owners] + numbers
    return table.take(rows).set_axis(as_index(keys.take(owners).assign(**{name: numbers})))
