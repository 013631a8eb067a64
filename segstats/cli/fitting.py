"""Build and fit the model that the flags ask for."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

import segstats
from segstats import JoinpointRegression, SegmentedRegression
from segstats.cli import common_breaks
from segstats.models.results import Results
from segstats.seasons import SeasonOption

AnyModel = SegmentedRegression | JoinpointRegression


def fit(args: argparse.Namespace, table: pd.DataFrame) -> Results:
    """Fit the table, or one group of it, as the flags ask."""
    if isinstance(table, pd.DataFrame):
        table = table.reset_index(drop=True)
    if args.along_row_numbers:
        table = table.assign(row=table.index)
    along = None if args.along is None else table[args.along]
    weights = None if args.weights is None else table[args.weights]
    if args.auto:
        y = table[args.y].rename_axis("row")
        robust: Any = "auto" if args.robust is None else args.robust
        return segstats.auto_fit(
            y,
            along,
            weights=weights,
            robust=robust,
            min_change=args.min_change,
            **common_breaks.arguments(args, table),
        )
    min_size = args.min_size
    if min_size and min_size.is_integer():  # a count of rows, and not a share
        min_size = int(min_size)
    joined = {name: getattr(args, name) for name in ("slopes", "knots") if getattr(args, name) is not None}
    fit_model: Callable[..., Results] = _model(args, table, along).fit
    return fit_model(
        args.k,
        min_size=min_size,
        breakpoints=_breakpoints(args.breakpoints, along),
        max_k=args.max_k,
        criterion=args.criterion or "auto",
        min_change=args.min_change,
        penalty=args.penalty,
        robust=bool(args.robust),
        cov_type=args.cov_type or "nonrobust",
        progress=False if args.by else None,
        **joined,
    )


def _is_time(along: pd.Series | None) -> bool:
    return along is not None and (along.dtype.kind in "Mm" or isinstance(along.dtype, pd.PeriodDtype))


def _breakpoints(words: list[str] | None, along: pd.Series | None) -> list[str] | list[float] | None:
    """Read numbers for an axis of numbers. The model reads times from their text."""
    if words is None or _is_time(along):
        return words
    try:
        return [int(word) if word.lstrip("-").isdecimal() else float(word) for word in words]
    except ValueError:
        raise ValueError(
            f"--along holds numbers, so --breakpoints must too, not {','.join(words)!r}."
        ) from None


def _model(args: argparse.Namespace, table: pd.DataFrame, along: pd.Series | None) -> AnyModel:
    unit = args.time_unit
    if unit is not None and not _is_time(along):
        raise ValueError("--time-unit needs --along to be a column of dates.")
    names = {flag: getattr(args, flag) for flag in ("weights", "exposure", "trials")}
    common = {flag: table[name] for flag, name in names.items() if name is not None}
    common |= common_breaks.arguments(args, table)
    common["family"] = args.family or "gaussian"
    common["season"] = _season(args.season or [])
    if args.variance == "segment":
        common["variance"] = args.variance
    if args.formula is not None:
        formula = args.formula
        terms = args.shared and " + ".join(args.shared)
        make: Callable[..., AnyModel] = partial(SegmentedRegression.from_formula, shared=terms)
        if args.continuous:  # which shares all of a formula's other terms
            if terms:
                formula += f" + {terms}"
            make = partial(JoinpointRegression.from_formula, time_unit=unit)
        return _without_locals(make, formula, table, along=args.along, **common)
    y = table[args.y].rename_axis("row")
    if args.se is not None:
        return JoinpointRegression.from_rates(y, along, se=table[args.se], groups=common.get("groups"))
    degree = 1 if args.degree is None else args.degree
    shared = table[args.shared] if args.shared else None
    if args.continuous:
        return JoinpointRegression(y, along, shared, missing="drop", time_unit=unit, **common)
    return SegmentedRegression.from_trend(y, along, degree=degree, time_unit=unit, shared=shared, **common)


def _season(given: list[tuple[str | float, int | None]]) -> SeasonOption:
    """Return ``season=`` for these periods and their numbers of harmonics."""
    harmonics = dict(given)
    # The model refuses a list that names a period twice, which a dict would hide.
    if len(harmonics) == len(given) and any(count is not None for count in harmonics.values()):
        return harmonics
    periods = [period for period, _ in given]
    return periods[0] if len(periods) == 1 else periods or None


def _without_locals(_function: Callable[..., AnyModel], *_arguments: object, **_keywords: object) -> AnyModel:
    """Make a call. A formula sees its caller's variables, and a misspelt column must not find one."""
    return _function(*_arguments, **_keywords)
