"""The arguments of ``fit``, checked once and frozen. Everything after the signature reads them from here."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from segstats.costs.families import Family
from segstats.data import options
from segstats.data.axis import Axis
from segstats.data.inputs import Column
from segstats.inference.covariance import CovarianceOptions, Lags
from segstats.models.segmented.methods import Bucket, Greedy
from segstats.selection.choosing import CRITERIA
from segstats.structures.continuous.constraints import Constraints

KNOTS = ("anywhere", "observed")


@dataclass(frozen=True)
class FitOptions:
    """What the user asked of ``fit``. Without ``k``, ``breakpoints`` or ``penalty``, k is chosen."""

    k: int | None = None
    breakpoints: Axis | None = None
    method: str = "auto"
    min_size: float | None = None  # In rows or as a fraction. The default depends on the structure.
    max_k: int | None = None
    criterion: str = "auto"
    min_change: float | None = None  # With k chosen, the least change that a break must make.
    penalty: float | None = None  # What each break costs. It settles k, for pieces that jump.
    errors: CovarianceOptions = field(default_factory=CovarianceOptions)
    merging: Greedy | Bucket | None = None  # The settings of a merging method, for pieces that jump.
    constraints: Constraints | None = None  # The fixed slopes and intercept, for continuous lines.
    knots: str = "anywhere"  # Where continuous lines may meet.
    progress: bool | None = None
    call: str = ""  # The text of the calls that made the model and the fit.


def read_options(
    arguments: Mapping[str, Any], axis: Axis, family: Family, *, method: str, call: str, between_rows: bool
) -> FitOptions:
    """Check the arguments that both models' ``fit`` take.

    The model has already checked ``method``. ``between_rows`` says whether a break may lie between two rows.
    """
    k = arguments["k"]
    breakpoints = arguments["breakpoints"]
    max_k = arguments["max_k"]
    if breakpoints is not None and method != "auto":
        raise ValueError("breakpoints skips the search, so method has no use. Leave one of them out.")
    criterion = options.choice(arguments["criterion"], "criterion", CRITERIA)
    is_k_given = k is not None or breakpoints is not None
    if is_k_given and (max_k is not None or criterion != "auto"):
        raise ValueError(
            "max_k and criterion serve to choose k. Leave them out, or leave out k and breakpoints."
        )
    if k is not None:
        k = options.whole(k, "k")
    errors = read_errors(family, arguments["cov_type"], arguments["cov_kwds"], arguments["use_t"], axis.size)
    if breakpoints is not None:
        breakpoints = read_breakpoints(axis, breakpoints, k, between_rows)
    choice = read_choice(max_k, arguments["min_size"], criterion, arguments["progress"])
    min_change = _read_min_change(arguments)
    return replace(
        choice, k=k, breakpoints=breakpoints, method=method, min_change=min_change, errors=errors, call=call
    )


def _read_min_change(arguments: Mapping[str, Any]) -> float | None:
    if arguments["min_change"] is None:
        return None
    for name in ("k", "breakpoints", "slopes", "penalty"):
        if arguments.get(name) is not None:
            raise ValueError(
                f"min_change= serves to choose k, but {name}= settles it. Leave one of them out."
            )
    return options.number(arguments["min_change"], "min_change", or_equal=True)


def read_choice(
    max_k: int | None, min_size: float | None, criterion: str, progress: bool | None
) -> FitOptions:
    """Check the arguments that the choice of k needs, which ``fit`` and ``path`` both take."""
    options.choice(criterion, "criterion", CRITERIA)
    if min_size is not None:
        options.number(min_size, "min_size")
    if max_k is not None:
        max_k = options.whole(max_k, "max_k")
    return FitOptions(min_size=min_size, max_k=max_k, criterion=criterion, progress=progress)


def read_errors(
    family: Family, cov_type: str, cov_kwds: Lags | None, use_t: bool | None, n: int
) -> CovarianceOptions:
    """Check the options of the covariance. Where no scale is estimated, tests use the normal by default."""
    errors = CovarianceOptions.read(cov_type, cov_kwds, use_t, n)
    if use_t is None and errors.cov_type == "nonrobust" and not family.is_scaled:
        return replace(errors, use_t=False)
    return errors


def read_breakpoints(axis: Axis, breakpoints: Column, k: int | None, between_rows: bool) -> Axis:
    """Check given breakpoints, and return them as values of the axis."""
    given = axis.read(breakpoints, "breakpoints", between_rows)
    if pd.isna(given.key).any() or not (given.key[1:] > given.key[:-1]).all():
        raise ValueError("breakpoints must be increasing, with no repeats and no missing values.")
    if k is not None and k != given.size + 1:
        raise ValueError(f"{given.size} breakpoints make {given.size + 1} segments, not k={k}. Leave k out.")
    return given
