"""Trends in rates: continuous lines in the logarithm of a rate, weighted by its precision."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from segstats.arrays import Floats
from segstats.data.axis import Axis
from segstats.data.containers import together
from segstats.data.dataset import index_of
from segstats.data.inputs import Column
from segstats.data.numbers import as_vector
from segstats.models.calls import call_text
from segstats.models.model import Model
from segstats.out_of_core.reading.table import is_lazy

M = TypeVar("M", bound=Model[Any])


def from_rates(
    cls: type[M], rate: Column, year: Column, *, se: Column | None = None, groups: Column | None = None
) -> M:
    """Make a model in which a rate changes by a constant percentage a year, between joinpoints.

    The lines are fitted to ``log(rate)``, which is the scale of ``params``, ``resid`` and ``ssr``. Plots,
    ``fittedvalues``, predictions and counterfactuals are on the scale of the rate. Rows with a missing value
    are dropped.

    Parameters
    ----------
    rate : array_like, shape (n,)
        Positive rates, such as age-adjusted deaths per 100,000 people.
    year : array_like, shape (n,)
        Numbers, dates or periods. Along dates and periods, slopes are per year.
    se : array_like, shape (n,), optional
        The rates' standard errors. A row then weighs ``(rate / se)**2``, which by the delta method is one
        over the variance of its logarithm. Only their ratios matter, since the scale is estimated.
    groups : array_like, shape (n,), optional
        Groups that share their joinpoints, as for the constructor. `fit_groups` gives each its own.

    Returns
    -------
    JoinpointRegression

    Notes
    -----
    ``fit(knots="observed", criterion="wbic")`` and ``percent_change(method="nci")`` follow NCI's Joinpoint
    program.

    Examples
    --------
    >>> from segstats import JoinpointRegression
    >>> rate = [50.2, 52.4, 55.3, 57.8, 60.9, 59.6, 58.2, 57.3, 56.0, 55.1]
    >>> results = JoinpointRegression.from_rates(rate, range(2010, 2020)).fit(2, knots="observed")
    >>> results.breakpoints.tolist()
    [2014.0]
    >>> results.percent_change(method="nci")["estimate"].round(1).tolist()
    [4.9, -2.0, 1.0]
    >>> results.predict(along=[2020]).round(1).tolist()
    [53.9]
    """
    if any(map(is_lazy, (rate, year, se))):
        raise TypeError("from_rates takes no Dask data. Compute the columns first.")
    call = call_text("JoinpointRegression.from_rates", "rate", "year", se=se, groups=groups)
    rate, year, se = together(rate=rate, year=year, se=se)
    index = index_of(rate=rate, year=year, se=se)
    axis = Axis.of(year, _name(year, "year"), argument="year")
    rates = _positive(rate, "rate", axis.size, "Merge years, or fit the counts with family='poisson'.")
    weights = None
    if se is not None:
        weights = (rates / _positive(se, "se", axis.size, "Correct it, or leave se out.")) ** 2
    _require_complete_row(rates if weights is None else weights, axis)

    logs = np.log(rates) if index is None else pd.Series(np.log(rates), index)
    time_unit = None if axis.kind == "number" else "Y"
    construct: Callable[..., M] = cls
    model = construct(logs, year, weights=weights, missing="drop", time_unit=time_unit, groups=groups)
    name = _name(rate, "rate")
    named_axis = replace(model._data.axis, name=axis.name)
    model._data = replace(model._data, y_name=f"log({name})", rate_name=name, axis=named_axis)
    model._call = call
    return model


def _name(values: Column, default: str) -> str:
    name = values.columns[0] if isinstance(values, pd.DataFrame) else getattr(values, "name", None)
    return default if name is None else str(name)


def _positive(column: Column, argument: str, n: int, advice: str) -> Floats:
    """Read n positive numbers, of which some may be missing."""
    if isinstance(column, str):
        raise TypeError(f"{argument}={column!r} is a name. Pass the column itself.")
    values = as_vector(column, argument)
    if len(values) != n:
        raise ValueError(f"{argument} has {len(values)} rows but year has {n}. They must match.")
    is_wrong = (values <= 0) | np.isinf(values)
    if is_wrong.any():
        row = is_wrong.argmax()
        raise ValueError(
            f"{argument} must be positive and finite, but is {values[row]:g} in row {row}. {advice}"
        )
    return values


def _require_complete_row(values: Floats, axis: Axis) -> None:
    if (np.isnan(values) | pd.isna(axis.key)).all():
        raise ValueError("There is nothing to fit: no row has its rate, its year and any se.")
