"""The facts about a fit that summaries and reports are made from."""

from dataclasses import dataclass

import pandas as pd

from segstats.inference.misfit import OptK


@dataclass(frozen=True)
class Description:
    """Plain values and labelled tables; names are the user's own, not yet escaped."""

    model: str
    response: str
    along: str
    along_source: str  # "argument", "index", "rows" or "regressor"
    slope_unit: str | None  # what slopes are per, if the pieces are trends
    nobs: int
    dropped: int
    is_weighted: bool
    has_constant: bool
    is_noiseless: bool
    k: int
    criterion: str | None  # what chose k, if it was not given
    method: str
    min_size: int
    is_optimal: bool
    statistics: dict[str, float]  # by the results' own attribute names
    cov_type: str
    maxlags: int
    use_t: bool
    alpha: float
    segments: pd.DataFrame  # the rows of ``results.segments`` to show
    breaks: pd.DataFrame | None  # ``breakpoint_conf_int``; None if the breaks were given
    breakpoints: pd.Index
    coefficients: pd.DataFrame  # estimate, std_err, statistic, pvalue, lower, upper, segment (-1 if shared)
    unidentified: list[str]
    errors_note: str
    diagnostics: pd.DataFrame
    opt_k: OptK | None  # None with too few rows
    call: str
