"""Lay a fit out as statsmodels' summaries are."""

import math

import numpy as np
import pandas as pd

from segstats.report import notes
from segstats.report.describe import ReportContent
from segstats.report.effects import growth
from segstats.report.formats import (
    count,
    format_brief,
    format_labels,
    format_level,
    format_number,
    format_share,
    format_together,
    one_line,
    rounded,
)
from segstats.report.prose.gathering import findings
from segstats.report.tables import SafeSummary, Table
from segstats.report.variance import spread_rows

ESTIMATE_CELLS = 6  # the estimate, its error, statistic and p-value, and two limits


def summarise(fit: ReportContent, title: str | None = None) -> SafeSummary:
    """Return the findings, the header, any effects, the estimates, the diagnostics and the notes."""
    breaks = [break_table(fit)] if fit.k > 1 else []
    if fit.spreads is not None:
        breaks.append(spread_table(fit))
    seasons = [season_table(fit)] if fit.cycles else []
    tables = [header_table(fit, title), segment_table(fit), *breaks, coefficient_table(fit), *seasons]
    remarks = notes.standing(fit) + notes.advice(fit) + notes.remarks(fit)
    found = findings(fit)
    lead = percent_tables(fit) + effect_tables(fit)
    return SafeSummary([*tables, diagnostic_table(fit)], remarks, lead, [found.title, *found.sentences])


def header_table(fit: ReportContent, title: str | None = None) -> Table:
    """Say what was fitted, and how well."""
    values = fit.statistics
    errors = fit.errors
    how = "descriptive" if fit.is_descriptive else f"chosen: {fit.criterion}"
    segments = f"{fit.k} ({how})" if fit.criterion else str(fit.k)
    if fit.subject.search.penalty is not None:
        segments += f" (penalty {format_brief(fit.subject.search.penalty, 6)})"
    method = fit.method
    if fit.subject.is_weighted and not fit.scale.is_counts:
        method += ", weighted"
    if fit.subject.outliers is not None:
        method += ", robust"
    cov_type = errors.kind
    if errors.options.cov_type == "auto":
        cov_type += " (auto)"
    left = {
        "Dep. Variable": fit.response,
        "Along": fit.along,
        "Segments": segments,
        "Method": method,
        "Search": notes.optimality(fit),
        "Min. segment size": str(fit.min_size),
        "No. Observations": str(fit.nobs),
        "Covariance Type": cov_type,
    }
    if fit.scale.is_counts:
        right = {
            "Family": fit.subject.family.name,
            "Deviance": format_number(fit.subject.fit.deviance, 3),
            "Dispersion": format_number(fit.dispersion, 3),
        }
    else:
        right = {
            "R-squared": format_share(values["rsquared"]),
            "Adj. R-squared": format_share(values["rsquared_adj"]),
            "SSR": format_number(values["ssr"], 3),
        }
    right |= {
        "Log-Likelihood": format_number(values["llf"], 2),
        "AIC": format_number(values["aic"], 2),
        "BIC": format_number(values["bic"], 2),
        "Df Residuals": f"{values['df_resid']:.0f}",
        "Df Model": f"{values['df_model']:.0f}",
    }
    rows = [[f"{a}:", left[a], f"{b}:", right[b]] for a, b in zip(left, right, strict=True)]
    return Table(rows, title=f"{fit.words.model} Results" if title is None else one_line(str(title)))


def segment_table(fit: ReportContent) -> Table:
    """Show where each segment lies."""
    segments = fit.segments
    starts, ends = format_together(segments["start"], segments["end"])
    loss = "deviance" if fit.scale.is_counts else "SSR"
    losses = segments[loss.lower()]
    columns = zip(segments.index, starts, ends, segments["nobs"], losses, strict=True)
    rows = [[str(j), start, end, str(nobs), format_number(ssr, 3)] for j, start, end, nobs, ssr in columns]
    return Table(mark_gap(rows, segments.index), ["segment", "start", "end", "nobs", loss])


def break_table(fit: ReportContent) -> Table:
    """Show the break at the start of each segment, with its interval if it has one, and its verdict."""
    shown = fit.segments.index[1:] - 1
    if fit.breaks is None:
        columns = format_together(fit.breakpoints[shown])
        headers = []
    else:
        columns = format_together(
            *(fit.breaks[name].iloc[shown] for name in ("breakpoint", "lower", "upper"))
        )
        for side, texts in zip(("lower", "upper"), columns[1:], strict=True):
            texts[:] = [
                "" if fit.only_describes[j] else notes.mark_open(fit, j, side, text)
                for j, text in zip(shown, texts, strict=True)
            ]
        headers = _limits(fit.alpha)
    pvalues = [format_share(fit.verdicts.pvalues[j]) for j in shown]
    verdicts = ["yes" if fit.is_established[j] else "no" for j in shown]
    rows = [[f"{j} | {j + 1}", *cells] for j, *cells in zip(shown, *columns, pvalues, verdicts, strict=True)]
    return Table(mark_gap(rows, shown), ["break", fit.along, *headers, "p-value", "established"])


def spread_table(fit: ReportContent) -> Table:
    """Show each segment's own standard deviation, and its ratio to the one before."""
    headers = ["segment", "std", "ratio to previous", *_limits(fit.alpha)]
    return Table(mark_gap(spread_rows(fit), fit.segments.index), headers)


def effect_tables(fit: ReportContent) -> list[Table]:
    """Show how much changes at each break, if the breaks were given."""
    if fit.intervention is None:
        return []
    places = format_labels(fit.given_places)
    rows = []
    numbers = []
    for j in fit.segments.index[1:] - 1:
        for name, row in fit.intervention.rows(j, places[j]).items():
            if fit.intervention.is_unbounded(j):
                cells = _padded("not finite")
            else:
                cells = estimate_cells(row, is_fixed=row["std_err"] == 0 and bool(fit.held))
            rows.append([name, *cells])
            numbers.append(j)
    return [Table(mark_gap(rows, pd.Index(numbers)), ["effect", "estimate", *_test_headers(fit)])]


def percent_tables(fit: ReportContent) -> list[Table]:
    """Show the percent change in each segment and on average, if the response is a rate."""
    if fit.subject.data.rate_name is None:
        return []
    table = growth.percent_change(fit.subject, fit.alpha, math.e)
    table = table.iloc[[*fit.segments.index, -1]]
    starts, ends = (fit.resolution.nearest(pd.Index(table[name])) for name in ("start", "end"))
    spans = zip(*format_together(starts, ends), strict=True)
    rows = []
    for (name, row), span in zip(table.iterrows(), spans, strict=True):
        percents = rounded(row["estimate"], row["lower"], row["upper"])
        rows.append([str(name), *span, *percents])
    headers = ["segment", "from", "to", str(table.columns.name), *_limits(fit.alpha)]
    return [Table(mark_gap(rows, fit.segments.index), headers)]


def coefficient_table(fit: ReportContent) -> Table:
    """Show each coefficient with its error, test and interval."""
    rows = []
    for name, row in fit.coefficients.iterrows():
        is_shared = row["segment"] < 0 and not fit.subject.is_joined
        label = f"{name} (shared)" if is_shared else str(name)
        rows.append([label, *estimate_cells(row, name in fit.held)])
    return Table(mark_gap(rows, fit.coefficients["segment"]), ["", "coef", *_test_headers(fit)])


def estimate_cells(row: pd.Series, is_fixed: bool) -> list[str]:
    """Show an estimate with its error, test and interval."""
    if np.isnan(row["estimate"]):
        return _padded("not identified")
    if is_fixed:
        return _padded(format_number(row["estimate"]), "held")
    error, lower, upper = (format_number(row[column], 3) for column in ("std_err", "lower", "upper"))
    t = f"{row['statistic']:.3f}" if abs(row["statistic"]) < 1e5 else format_number(row["statistic"], 3)
    return [format_number(row["estimate"]), error, t, format_share(row["pvalue"]), lower, upper]


def _padded(*cells: str) -> list[str]:
    """Leave the rest of an estimate's cells blank."""
    return [*cells, *[""] * (ESTIMATE_CELLS - len(cells))]


def _test_headers(fit: ReportContent) -> list[str]:
    return estimate_headers(fit.errors.options.use_t, fit.alpha)


def estimate_headers(use_t: bool, alpha: float) -> list[str]:
    """Name the cells that follow an estimate."""
    distribution = "t" if use_t else "z"
    return ["std err", distribution, f"P>|{distribution}|", *_limits(alpha)]


def season_table(fit: ReportContent) -> Table:
    """Give each period of the season a line."""
    rows = [
        [f"Season, {cycle.name}:", count(cycle.terms, "term"), "Peak to trough:", format_brief(cycle.swing)]
        for cycle in fit.cycles
    ]
    return Table(rows)


def candidate_table(candidates: pd.DataFrame) -> Table:
    """Show the models that `auto_fit` compared."""
    rows = []
    for name, row in candidates.iterrows():
        model = f"{name} (chosen)" if row["chosen"] else str(name)
        segments = f"{row['k']:.0f}"
        if row["is_descriptive"]:
            segments += " (descriptive)"
        rows.append([model, segments, format_number(row["ssr"], 3), format_number(row["score"], 2)])
    return Table(rows, ["model", "segments", "SSR", "score"], title="Models compared")


def diagnostic_table(fit: ReportContent) -> Table:
    """Show the residual tests and OPT_k."""
    rows = [
        [f"{name}:", format_number(statistic, 3), "Prob:", format_share(pvalue)]
        for name, statistic, pvalue in fit.diagnostics.itertuples()
    ]
    if fit.scale.is_counts:
        return Table(rows)
    estimate = "n/a"
    interval = "n/a"
    if fit.opt_k is not None:
        estimate = format_number(fit.opt_k.estimate, 3)
        interval = f"[{format_number(fit.opt_k.lower, 3)}, {format_number(fit.opt_k.upper, 3)}]"
    rows.append(["OPT_k:", estimate, f"{format_level(fit.alpha)} interval:", interval])
    return Table(rows)


def _limits(alpha: float) -> list[str]:
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def mark_gap(rows: list[list[str]], segments: pd.Series | pd.Index) -> list[list[str]]:
    """Insert a row of dots wherever segments were left out."""
    numbers = np.asarray(segments)
    for gap in np.flatnonzero((np.diff(numbers) > 1) & (numbers[:-1] >= 0))[::-1]:
        rows.insert(gap + 1, ["...", *[""] * (len(rows[0]) - 1)])
    return rows
