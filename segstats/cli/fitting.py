"""From the flags and a table to a fit."""

import argparse
import sys
from collections.abc import Callable
from functools import partial

import pandas as pd

import segstats
from segstats import JoinpointRegression, SegmentedRegression
from segstats.models.results import Results

AnyModel = SegmentedRegression | JoinpointRegression


def fit(asked: argparse.Namespace, table: pd.DataFrame) -> Results:
    """Fit the table, or one group of it, as the flags ask."""
    if isinstance(table, pd.DataFrame):
        table = table.reset_index(drop=True)
    if asked.counts_rows:
        table = table.assign(row=table.index)
    along, weights = (None if name is None else table[name] for name in (asked.along, asked.weights))
    if asked.auto:
        return segstats.auto_fit(table[asked.y].rename_axis("row"), along, weights=weights)
    size = int(asked.min_size) if asked.min_size and asked.min_size.is_integer() else asked.min_size
    make: Callable[..., Results] = _model(asked, table, along).fit
    return make(
        asked.k,
        min_size=size,
        breakpoints=_breakpoints(asked.breakpoints, along),
        max_k=asked.max_k,
        criterion=asked.criterion or "auto",
        cov_type=asked.cov_type or "nonrobust",
        progress=None if not asked.by and sys.stderr.isatty() else False,
        **({} if asked.slopes is None else {"slopes": asked.slopes}),
    )


def _is_time(along: pd.Series | None) -> bool:
    return along is not None and (along.dtype.kind in "Mm" or isinstance(along.dtype, pd.PeriodDtype))


def _breakpoints(words: list[str] | None, along: pd.Series | None) -> list[str] | list[float] | None:
    """Read numbers for an axis of numbers. The model reads times from their text."""
    if words is None or (_is_time(along)):
        return words
    try:
        return [int(word) if word.lstrip("-").isdecimal() else float(word) for word in words]
    except ValueError:
        raise ValueError(
            f"--along holds numbers, so --breakpoints must too, not {','.join(words)!r}."
        ) from None


def _model(asked: argparse.Namespace, table: pd.DataFrame, along: pd.Series | None) -> AnyModel:
    if (unit := asked.time_unit) is not None and not _is_time(along):
        raise ValueError("--time-unit needs --along to be a column of dates.")
    names = {flag: getattr(asked, flag) for flag in ("weights", "exposure", "trials")}
    common = {flag: table[name] for flag, name in names.items() if name is not None}
    common["family"] = asked.family or "gaussian"
    common["season"] = asked.season[0] if asked.season and len(asked.season) == 1 else asked.season
    if asked.formula is not None:
        formula = asked.formula
        terms = asked.shared and " + ".join(asked.shared)
        make: Callable[..., AnyModel] = partial(SegmentedRegression.from_formula, shared=terms)
        if asked.continuous:  # which shares all of a formula's other terms
            formula += f" + {terms}" if terms else ""
            make = partial(JoinpointRegression.from_formula, time_unit=unit)
        return _without_locals(make, formula, table, along=asked.along, **common)
    y = table[asked.y].rename_axis("row")
    degree = 1 if asked.degree is None else asked.degree
    shared = table[asked.shared] if asked.shared else None
    if asked.continuous:
        return JoinpointRegression(y, along, shared, missing="drop", time_unit=unit, **common)
    return SegmentedRegression.from_trend(y, along, degree=degree, time_unit=unit, shared=shared, **common)


def _without_locals(_function: Callable[..., AnyModel], *_arguments: object, **_keywords: object) -> AnyModel:
    """Make a call. A formula sees its caller's variables, and a misspelt column must not find one."""
    return _function(*_arguments, **_keywords)
