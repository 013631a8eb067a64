"""Gather the tables, sentences and curves that the summary, the plot and the page of groups show."""

from collections.abc import Hashable
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from segstats.arrays import Floats
from segstats.data.dependence import lagged_responses
from segstats.models.common import comparing, effects
from segstats.models.common.findings import findings, rounded_breaks
from segstats.models.common.labelled import LabelledCommon
from segstats.report import outliers
from segstats.report.effects.given import as_ratio, degenerate
from segstats.report.effects.lines import NotLinesError
from segstats.report.formats import as_flags, count, format_labels, format_share, listed
from segstats.report.scales import Scale, observed, unlogged

if TYPE_CHECKING:
    from segstats.report.common.account import Account
    from segstats.report.common.plot import Picture

CONTROL_NAMES = ("control", "controls", "reference", "placebo", "untreated")
MOST_ROWS = 60  # of a table in the summary
MOST_WITH_OUTLIERS = 4  # groups whose outliers a summary describes
FEW_CLUSTERS = 30  # with fewer, clustered errors are often too small (Cameron and Miller 2015)


def default_reference(fitted: LabelledCommon) -> Hashable | None:
    """Return the group whose name says that it is the control, or else the first of two."""
    labels = fitted.groups.labels
    if fitted.groups.pooled:
        return None
    named = [label for label in labels if str(label).casefold() in CONTROL_NAMES]
    if named:
        return named[0]  # type: ignore[no-any-return]
    return labels[0] if len(labels) == 2 else None


def account(
    fitted: LabelledCommon, reference: Hashable | None, alpha: float, command: str | None = None
) -> "Account":
    """Return all that is said about the fit. It leads with the effects against the ``reference``."""
    from segstats.report.common.account import Account

    is_control = reference is not None
    if reference is None:
        reference = default_reference(fitted)
        is_control = str(reference).casefold() in CONTROL_NAMES
    else:
        fitted.number_of(reference)
    tables = {}
    if fitted.k > 1 and reference is not None:
        tables[f"less {reference}"] = _effect_table(fitted, reference, alpha)
    if fitted.k > 1:
        heading = "effect" if fitted.groups.pooled else "each group's own"
        tables[heading] = _effect_table(fitted, None, alpha)
    tests = None
    if not fitted.groups.pooled:
        with suppress(comparing.NotComparableError):
            tests = comparing.test_groups(fitted)
    coefficients = fitted.coefficient_table(alpha)

    remarks = [_overview(fitted), *_remarks(fitted, reference)]
    if max(map(len, [coefficients, *tables.values()])) > MOST_ROWS:
        remarks.append(f"A table shows only its first {MOST_ROWS} rows. params and jumps() have them all.")
    breaks = shown_breaks(fitted, alpha)
    found = findings(fitted, breaks, reference, is_control, alpha)
    spelt = as_flags if command else str
    return Account(
        title=f"{fitted.members[0].wording.model} Results",
        headline=found.title,
        facts=_facts(fitted),
        findings=found.sentences,
        effects={heading: table.iloc[:MOST_ROWS] for heading, table in tables.items()},
        breaks=_break_table(fitted, breaks, alpha),
        tests=tests,
        coefficients=coefficients.iloc[:MOST_ROWS],
        advice=list(map(spelt, _advice(fitted))),
        remarks=list(map(spelt, remarks)),
        calls=[text for text in (command, fitted.call) if text],
        alpha=alpha,
        use_t=fitted.options.errors.use_t,
    )


def _places(fitted: LabelledCommon) -> list[str]:
    return format_labels(pd.Index(rounded_breaks(fitted)["breakpoint"]))


def _groups_in_words(fitted: LabelledCommon) -> str:
    return count(len(fitted.groups.labels), "pooled group" if fitted.groups.pooled else "group")


def _breaks_in_words(fitted: LabelledCommon) -> str:
    noun = f"common {fitted.members[0].wording.noun}"
    if fitted.k == 1:
        return f"no {noun}"
    how = ", given" if fitted.search.method == "fixed" else ""
    if unestablished(fitted):
        how = ", not all established" if fitted.verdicts.is_established.any() else ", not established"
    return f"{count(fitted.k - 1, noun)} at {fitted.data.axis.name} {listed(_places(fitted), 6)}{how}"


def in_brief(fitted: LabelledCommon) -> str:
    """Describe the fit in one line."""
    return f"{fitted.data.y_name} in {_groups_in_words(fitted)}, {_breaks_in_words(fitted)}"


def _overview(fitted: LabelledCommon) -> str:
    own = "its own intercept" if fitted.groups.pooled else "its own coefficients and variance"
    return (
        f"The {count(len(fitted.stack.units), 'row')} of {_groups_in_words(fitted)} were fitted in "
        f"{count(fitted.k, 'segment')}. Each group has {own}."
    )


def _facts(fitted: LabelledCommon) -> dict[str, str]:
    search = "optimum proved" if fitted.is_optimal else "best found"
    if fitted.search.method == "fixed":
        search = "none, breaks given"
    segments = str(fitted.k)
    if fitted.search.criterion:
        segments += " (descriptive)" if fitted.search.is_descriptive else " (chosen)"
    groups = fitted.groups
    return {
        "Dep. Variable": fitted.data.y_name,
        "Along": fitted.data.axis.name,
        "Groups": f"{len(groups.labels):,} ({groups.labels.name})",
        "Coefficients": "pooled" if groups.pooled else "by group",
        "Segments": segments,
        "Family": fitted.fits[0].family.name,
        "Search": search,
        "Min. segment size": str(fitted.search.min_size),
        "No. Observations": str(len(fitted.stack.units)),
        "Covariance Type": fitted.cov_type,
    }


def _effect_table(fitted: LabelledCommon, reference: Hashable | None, alpha: float) -> pd.DataFrame:
    """Return a row for each break, group and kind of change. Jumps of counts are ratios."""
    ratio = Scale.of(fitted.members[0]).ratio
    kinds = {}
    if not fitted.stack.is_joined:
        jumps = effects.jumps(fitted, reference, alpha)
        if ratio:
            name = ratio if reference is None else f"ratio of {ratio}s"
            kinds[name] = jumps.apply(as_ratio, axis=1)
        else:
            kinds["jump"] = jumps
    with suppress(NotLinesError):
        kinds["slope change"] = effects.slope_changes(fitted, reference, alpha)

    totals = None
    if fitted.search.method == "fixed" and not lagged_responses(fitted.data):
        totals = effects.total_effects(fitted, reference, alpha)

    rows = []
    names = []
    places = _places(fitted)
    index = next(iter(kinds.values())).index
    for j, place in enumerate(places):
        for number in range(j, len(index), len(places)):
            whose = "" if fitted.groups.pooled else f"{index[number][0]}: "
            rows += [table.iloc[number] for table in kinds.values()]
            names += [f"{whose}{kind} at {place}" for kind in kinds]
            if j == 0 and totals is not None:
                rows.append(totals.iloc[number // len(places)])
                names.append(f"{whose}total from {place}")
    return pd.DataFrame(rows).set_axis(names)


def _break_table(fitted: LabelledCommon, breaks: pd.DataFrame, alpha: float) -> pd.DataFrame:
    headers = {
        "breakpoint": fitted.data.axis.name,
        "lower": f"[{alpha / 2:g}",
        "upper": f"{1 - alpha / 2:g}]",
    }
    columns = {
        header: format_labels(pd.Index(breaks[name])) for name, header in headers.items() if name in breaks
    }
    if fitted.k > 1 and fitted.search.method != "fixed":
        columns["p-value"] = list(map(format_share, fitted.verdicts.pvalues))
        columns["established"] = ["yes" if each else "no" for each in fitted.verdicts.is_established]
    return pd.DataFrame(columns, [f"{j} | {j + 1}" for j in range(fitted.k - 1)])


def shown_breaks(fitted: LabelledCommon, alpha: float) -> pd.DataFrame:
    """Return the breakpoints, with their intervals where those mean something."""
    is_searched = fitted.k > 1 and fitted.search.method != "fixed"
    if is_searched and not fitted.search.is_descriptive:
        return rounded_breaks(fitted, comparing.break_table(fitted, alpha))
    return rounded_breaks(fitted)


def unestablished(fitted: LabelledCommon) -> list[str]:
    """Name the breaks that a search found and the evidence does not support."""
    if fitted.search.is_descriptive:
        return ["This fit is descriptive: the evidence does not establish its breaks."]
    if fitted.search.method == "fixed" or fitted.verdicts.is_established.all():
        return []
    doubted = np.array(_places(fitted))[~fitted.verdicts.is_established].tolist()
    return [f"The evidence does not establish a break at {listed(doubted, 6)}."]


def dropped(fitted: LabelledCommon) -> list[str]:
    """Count the rows that were left out, as missing or as outliers."""
    number = fitted.data.dropped
    notes = [f"{count(number, 'row')} with missing values dropped."] if number else []
    is_outlier = fitted.stack.is_outlier
    if is_outlier is None:
        return notes
    if fitted.groups.pooled or not is_outlier.any():
        return notes + outliers.notes(fitted.members[0])
    counts = np.bincount(fitted.groups.codes, is_outlier)
    affected = np.flatnonzero(counts)
    if len(affected) > MOST_WITH_OUTLIERS:
        notes.append(
            f"Set aside: {count(int(counts.sum()), 'outlier')} in {count(len(affected), 'group')}. "
            f"The {MOST_WITH_OUTLIERS} groups with the most follow, and outliers marks them all."
        )
    for i in np.sort(affected[np.argsort(-counts[affected], kind="stable")[:MOST_WITH_OUTLIERS]]):
        notes.append(f"In {fitted.groups.labels[i]}: {' '.join(outliers.notes(fitted.members[i]))}")
    return notes


def _advice(fitted: LabelledCommon) -> list[str]:
    notes = []
    labels = fitted.groups.labels
    unbounded = [
        str(label) for label, member in zip(labels, fitted.members, strict=False) if degenerate(member)
    ]
    if unbounded:
        notes.append(
            f"In a segment of {listed(unbounded, 4)}, some counts are all zero or all successes. "
            "In the tables, do not trust the changes and errors that involve it."
        )
    if fitted.cov_type == "cluster":
        if len(labels) < FEW_CLUSTERS:
            notes.append(f"With only {len(labels)} clusters these errors may be too small. Pass use_t=True.")
        if fitted.members[0].covariance.noise.is_plainly_correlated:
            notes.append(
                "The groups seem to feel common shocks, which clustered errors ignore. Use cov_type='auto'."
            )
    elif any(member.covariance.is_refuted for member in fitted.members):
        notes.append(
            "The noise is correlated or uneven, so the effects' intervals and p-values may be too small. "
            "The test of each break allows for that. Use cov_type='auto'."
        )
    return notes


def _remarks(fitted: LabelledCommon, reference: Hashable | None) -> list[str]:
    member = fitted.members[0]
    scale = Scale.of(member)
    reading = []
    if reference is not None and fitted.k > 1:
        reading.append(
            f"The first effects are each group's less that of {reference}; reference= names another."
        )
    if fitted.groups.pooled:
        reading.append("Each group has its own intercept, and a level is that of the average group.")
        if not member.is_joined and not member.is_one_curve and fitted.k > 1:
            reading.append("A jump is taken at the mean regressors of the rows at its breakpoint.")
    if fitted.search.min_change is not None:
        reading.append(f"Each break changes some fit by at least min_change={fitted.search.min_change:g}.")
    if member.wording.slope_unit:
        reading.append(f"Slopes are per {member.wording.slope_unit}.")
    if scale.is_counts:
        reading.append(f"Coefficients and slopes are on the scale of the {scale.link}.")

    errors = []
    if fitted.cov_type == "cluster":
        errors.append("Errors allow for any correlation within a group, and for none between groups.")
    elif fitted.allows_for_shocks:
        errors.append("Errors allow for each group's autocorrelation, and for shocks that the groups share.")
    else:
        errors.append("Errors take the rows, and so the groups, as independent.")
    if fitted.allows_for_knots:
        errors.append("They allow for the bends being estimated.")
    elif fitted.k > 1:
        errors.append("They treat the breaks as known.")
    if fitted.k > 1 and fitted.search.method != "fixed":
        errors.append("A break is put where the change looks largest, so its size is overstated.")
    return list(filter(None, [" ".join(reading), " ".join(errors), *dropped(fitted)]))


def picture(fitted: LabelledCommon, j: int | None, reference: Hashable | None) -> "Picture":
    """Return what the plot shows, with the counterfactual from any break j."""
    from segstats.report.common.plot import Picture, Trace

    base = None if reference is None else fitted.number_of(reference)
    traces = []
    for i, member in enumerate(fitted.members):
        rows = member.fit.blocks.rows
        cuts = rows.row_at(np.arange(rows.end + 1))
        values = member.data.labels(cuts[:-1])
        predictor, _ = member.predict(member.data.x, member.axis, variances=False)
        curve = _means(member.family.mean(predictor), cuts)
        edges = rows.position_at(member.fit.edges)
        continued = None
        if j is not None and i != base:
            first = member.fit.edges[j + 1]
            sizes = 1.0 if member.sizes is None else member.sizes[first:]
            expected = effects.compared(fitted, i, j, base)[0]["counterfactual"] / sizes
            continued = _means(expected, cuts[edges[j + 1] :] - first)
        points = observed(member, slice(None))
        if fitted.groups.pooled:
            name = f"mean of {_groups_in_words(fitted)}"
            traces.append(Trace(name, values, _means(points, cuts), values, curve, edges, continued))
        else:
            name = str(fitted.groups.labels[i])
            trace = Trace(name, member.axis.labels(), points, values, curve, edges, continued)
            if member.outliers is not None:
                whole = member.outliers.data
                aside = member.outliers.rows
                trace = trace._replace(outliers=(whole.labels(aside), member.family.mean(whole.y[aside])))
            traces.append(trace)
    response = Scale.of(fitted.members[0]).mean
    breaks = fitted.breaks.labels()
    is_established = fitted.verdicts.is_established
    return Picture(traces, fitted.data.axis, breaks, response, fitted.stack.is_joined, is_established)


def _means(values: Floats, cuts: np.ndarray) -> Floats:
    """Return the mean of each run of tied rows."""
    return np.asarray(np.add.reduceat(values, cuts[:-1]) / np.diff(cuts))


def page(fitted: LabelledCommon, reference: Hashable | None, alpha: float, command: str | None = None) -> str:
    """Return the report."""
    shown = picture(fitted, None, None).rescaled(*unlogged(fitted.members[0]))
    return account(fitted, reference, alpha, command).page(shown.images())
