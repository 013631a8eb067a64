"""Tables of the effect of a break: its jump, and the fit less the counterfactual."""

import numpy as np
import pandas as pd

from segstats.arrays import Floats
from segstats.data.dependence import lagged_responses, moved_rows
from segstats.inference.effects.breaks import Counterfactual, jump_contrasts, rows_at_breaks
from segstats.inference.effects.contrasts import Contrast
from segstats.inference.effects.stacks import Stack
from segstats.report.subject import ReportSource

CHUNK = 1 << 13  # rows of a counterfactual that are tabulated at a time


def tabulated(
    subject: ReportSource, contrasts: Stack | list[Contrast], alpha: float, name: str
) -> pd.DataFrame:
    """Return a row for each contrast of one estimate. What the model fixes has no test."""
    batches = [contrasts] if isinstance(contrasts, Stack) else contrasts
    estimates = np.concatenate([batch.estimates(subject.fit) for batch in batches])
    errors = np.concatenate([batch.errors(subject.covariance) for batch in batches])
    is_fixed = np.hstack([batch.is_fixed for batch in batches])
    table = subject.tabulate(estimates, errors, alpha, pd.RangeIndex(len(contrasts), name=name))
    table.loc[is_fixed, ["statistic", "pvalue"]] = np.nan
    return table


def jumps(subject: ReportSource, alpha: float) -> pd.DataFrame:
    """Return the later piece less the earlier one, at the mean regressors of each breakpoint's own rows."""
    if subject.is_joined:
        zeros = np.zeros(subject.fit.k - 1)
        return subject.tabulate(zeros, zeros, alpha, pd.RangeIndex(len(zeros), name="break"))
    return tabulated(subject, jump_contrasts(subject.fit, _at_cutoffs(subject)), alpha, "break")


def _at_cutoffs(subject: ReportSource) -> Floats:
    """Return the source's regressors at each break, moved to a given breakpoint that lies between rows."""
    fit = subject.fit
    x = rows_at_breaks(fit)
    cutoffs = subject.search.cutoffs
    if cutoffs is None:
        return x
    source = fit.blocks.rows
    # A trend's source has the axis before the data's own regressors, and any season after them.
    stop = x.shape[1] - (len(subject.season.names) if subject.season else 0)
    start = stop - subject.data.x.shape[1]
    if source.degree:
        x[:, 0] = cutoffs
    for j, first in enumerate(fit.edges[1:-1]):
        tied = np.arange(first, source.row_at(source.position_at(np.array([first])) + 1)[0])
        cutoff = subject.axis.from_elapsed(cutoffs[j : j + 1])
        x[j, start:stop] = moved_rows(subject.data, tied, cutoff).mean(axis=0)
    return x


def require_no_lags(subject: ReportSource) -> None:
    """Refuse a counterfactual that would be fed with the responses observed after the break."""
    lags = list(lagged_responses(subject.data))
    if lags:
        raise ValueError(
            f"{lags[0]} is a lagged response, whose values after the break already hold its effect, so there "
            'is no counterfactual. Leave the lag out, and allow for the correlation with cov_type="auto".'
        )


def counterfactual(subject: ReportSource, j: int, alpha: float) -> pd.DataFrame:
    """Return, for each row from break j on, the fit, piece j continued, their gap and its running total."""
    fit = subject.fit
    first = fit.edges[j + 1]
    stop = fit.edges[-1]
    critical = subject.critical(alpha)
    require_no_lags(subject)
    subject.data.require("counterfactual", int(stop - first))
    parts = []
    for batch in _continuation(subject, j).comparisons(first, stop):
        columns = {
            "fitted": batch.fitted.estimates(fit),
            "counterfactual": batch.counterfactual.estimates(fit),
        }
        for name, prefix, gap in (
            ("effect", "", batch.effect),
            ("cumulative", "cumulative_", batch.cumulative),
        ):
            interval = gap.interval(subject.covariance, critical)
            columns[name] = interval.estimates
            columns[f"{prefix}std_err"] = interval.errors
            columns[f"{prefix}lower"] = interval.lower
            columns[f"{prefix}upper"] = interval.upper
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts).set_axis(subject.axis.take(np.arange(first, stop)).labels())


def total_effect(subject: ReportSource, j: int, alpha: float) -> pd.Series:
    """Return where the running total of `counterfactual` ends, with its error, test and interval."""
    return tabulated(subject, [_continuation(subject, j).total()], alpha, "break").iloc[0]


def _continuation(subject: ReportSource, j: int) -> Counterfactual:
    return Counterfactual(subject.fit, j, subject.family, subject.sizes, CHUNK)
