"""What a fit found, in plain sentences that agree with each other."""

import numpy as np
import pandas as pd

from segstats.inference.effects.slopes import compounded
from segstats.report import notes
from segstats.report.describe import Changes, ReportContent
from segstats.report.formats import count, format_brief, format_labels, format_level, format_together, listed
from segstats.report.variance import spread_change

CRITERIA = {
    "auto": "the default rule",
    "strict": "the strict criterion",
    "bic": "BIC",
    "lwz": "LWZ",
    "wbic": "the weighted BIC",
}
NAMED = 3  # the most coefficients that one sentence names
HEADLINE_BREAKS = 3  # the most breakpoints that a headline lists
LEAST_SHOWN_PVALUE = 0.001  # the last digit that a sentence shows
DAYS_PER_YEAR = 365.25


def headline(fit: ReportContent) -> str:
    """Say in one line what was found. Where some breaks are established, it places only those."""
    noun = fit.words.noun
    name = fit.response
    if fit.k == 1:
        found = f"no {noun} found" if fit.criterion else "one segment"
        return f"{name}: {found} along {fit.axis}"
    if fit.is_descriptive:
        return f"{name}: described by {count(fit.k, 'segment')} along {fit.axis}; {noun}s not established"
    if fit.method == "fixed":
        noun = f"given {noun}"
    if not fit.is_tested.all():
        share = f"{fit.is_established.sum():,} of the {fit.is_tested.sum():,} shown are established"
        return f"{name}: {count(fit.k - 1, noun)} along {fit.axis}; {share}"
    places = fit.breakpoints[fit.is_established]
    others = fit.k - 1 - len(places)
    caveat = f"; {others:,} more not established" if others else ""
    if places.empty:
        places = fit.breakpoints
        caveat = "; not established"
    if len(places) > HEADLINE_BREAKS:
        return f"{name}: {count(len(places), noun)} along {fit.axis}{caveat}"
    return f"{name}: {count(len(places), noun)}, at {fit.axis} {listed(format_labels(places))}{caveat}"


def overview(fit: ReportContent, changes: Changes) -> list[str]:
    """Say how many segments there are, why that many, and how well they fit."""
    first, last = format_labels(pd.Index([fit.segments["start"].iloc[0], fit.segments["end"].iloc[-1]]))
    shape = "" if fit.k == 1 else f", {fit.words.manner}"
    sentences = [
        f"The {count(fit.nobs, 'row')}, from {fit.axis} {first} to {last}, were fitted in "
        f"{count(fit.k, 'segment')}{shape}.",
        _choice(fit, fit.subject.selection),
        *_proposals(fit, fit.subject.selection),
    ]
    if fit.k > 1 and fit.subject.is_optimal and fit.method != "fixed":
        sentences.append(
            f"No other fit with {fit.k} segments of at least {count(fit.min_size, 'row')}"
            f"{fit.words.rivals} has a smaller {fit.scale.loss_in_words}: that is proved."
        )
    elif fit.k > 1 and fit.method != "fixed" and fit.subject.search.aside is None:
        sentences.append(f"These are the best breaks that the search found ({notes.optimality(fit)}).")
    scale = f" in the {fit.scale.link}" if fit.scale.is_counts else ""
    for cycle in fit.cycles:
        swing = f"{format_brief(cycle.swing)} from peak to trough{scale}"
        sentences.append(f"All segments share a season ({cycle.name}) of {swing}.")
    share = fit.explained
    if fit.statistics["has_constant"] and np.isfinite(share):
        percent = "over 99.9%" if share > 0.999 else f"{max(share, 0):.1%}"
        spread = "deviance" if fit.scale.is_counts else "variance"
        sentences.append(f"The fit accounts for {percent} of the {spread} of {fit.response}.")
    if changes.percent_change is not None:
        sentences += _average_change(fit, changes.percent_change.iloc[-1])
    return sentences


def _average_change(fit: ReportContent, average: pd.Series) -> list[str]:
    estimate, lower, upper = average[["estimate", "lower", "upper"]]
    if np.isnan(estimate):
        return []
    axis = fit.subject.axis
    opening = "Before taking logarithms, the average change"
    if fit.scale.is_counts or fit.subject.data.rate_name:
        opening = f"The average change in the {fit.scale.link.removeprefix('log ')}"
    if fit.k > 1 and not fit.subject.is_joined:
        opening += ", jumps aside,"
    sentence = f"{opening} is {estimate:+.3g}% per {axis.unit}"
    if lower < upper:
        sentence += f" ({format_level(fit.alpha)} interval {lower:.3g}% to {upper:.3g}%)"
    if axis.unit == "day" and np.ptp(axis.elapsed(axis.take(np.array([0, axis.size - 1])))) > 365:
        sentence += f", or {compounded(estimate, DAYS_PER_YEAR):+.3g}% a year"
    return [f"{sentence}."]


def assumptions(fit: ReportContent) -> list[str]:
    """Say which tests of the residuals fail, and what that means for the errors."""
    if fit.diagnostics["pvalue"].isna().all():
        return ["The residuals could not be tested."]
    failed = notes.failed_tests(fit)
    if not failed:
        return [f"No test of the residuals fails at the {notes.DIAGNOSTIC_LEVEL:.0%} level."]
    sentences = [
        f"At the {notes.DIAGNOSTIC_LEVEL:.0%} level, the residuals fail these tests: {listed(failed)}."
    ]
    if set(failed) & {*notes.CORRELATION, *notes.VARIANCE, notes.DISPERSION}:
        sentences.append(notes.allowance(fit) or "That is too slight to refute the standard errors.")
    return sentences


def _choice(fit: ReportContent, selection: pd.DataFrame | None) -> str:
    """Say how the number of segments was decided, and what the other criteria prefer."""
    if fit.criterion is None or selection is None:
        if fit.method in ("greedy", "bucket"):
            return "The merging algorithm returns spare segments, so not every break is a change."
        if fit.method == "fixed":
            return "The breaks were given, not chosen."
        if fit.subject.search.penalty is not None:
            return f"That number follows from a penalty of {fit.subject.search.penalty:.6g} for each break."
        return "The number of segments was given, not chosen."
    chosen = f"That number was chosen from 1 to {len(selection)} by {CRITERIA[fit.criterion]}"
    others = {
        text: int(selection[name].idxmin())
        for name, text in CRITERIA.items()
        if name != fit.criterion and name in selection
    }
    agreeing = [text for text, k in others.items() if k == fit.k]
    opinions = []
    if agreeing:
        verb = "agrees" if len(agreeing) == 1 else "agree"
        opinions.append(f"{listed(agreeing)} {verb}")
    opinions += [f"{text} prefers {k}" for text, k in others.items() if k != fit.k]
    return f"{chosen}; {listed(opinions)}."


def _proposals(fit: ReportContent, selection: pd.DataFrame | None) -> list[str]:
    """Say what the two criteria of the default rule propose, if either differs from its answer."""
    if fit.criterion != "auto" or selection is None or "evidence" not in selection:
        return []
    evidence, description = selection[["evidence", "description"]].idxmin()
    if evidence == description == fit.k:
        return []
    return [
        f"The rule keeps the {fit.words.noun}s that are established or needed to describe the curve: its "
        f"evidence criterion proposed k = {evidence}, and its description criterion k = {description}."
    ]


def at_each_break(fit: ReportContent, changes: Changes) -> list[str]:
    """Say, for each break between two segments that are shown, where it is and what changes there."""
    limits = [] if fit.breaks is None else [fit.breaks["lower"], fit.breaks["upper"]]
    places, *texts = format_together(fit.breakpoints, *limits)
    sentences = []
    for j in changes.breaks:
        interval = ""
        if texts and not fit.only_describes[j]:
            low = notes.mark_open(fit, j, "lower", texts[0][j])
            high = notes.mark_open(fit, j, "upper", texts[1][j])
            if low == high:
                interval = f" (its {format_level(fit.alpha)} interval holds no other value)"
            else:
                interval = f" ({format_level(fit.alpha)} interval {low} to {high})"
        at = "Near" if fit.only_describes[j] else "At"
        place = fit.intervention.place(j, places[j]) if fit.intervention else places[j]
        sentence = f"{at} {fit.axis} {place}{interval}, {_whole_change(fit, changes, j)}."
        sentences.append(sentence if fit.is_descriptive else f"{sentence} {_verdict(fit, j)}")
    if len(sentences) < fit.k - 1:
        sentences.append(
            f"That leaves out {fit.k - 1 - len(sentences):,} of the {fit.k - 1:,} {fit.words.noun}s."
        )
    if fit.intervention:
        sentences += fit.intervention.in_total(f"{fit.axis} {fit.intervention.place(0, places[0])}")
    return sentences


def _verdict(fit: ReportContent, j: int) -> str:
    """Say whether break j is established, with its p-value."""
    pvalue = fit.verdicts.pvalues[j]
    if np.isnan(pvalue):
        test = "too few rows to test it"
    elif pvalue < LEAST_SHOWN_PVALUE:
        test = f"p < {LEAST_SHOWN_PVALUE}"
    else:
        test = f"p = {pvalue:.3f}"
    if fit.is_established[j]:
        return f"This {fit.words.noun} is established ({test})."
    purpose = "; it only helps to describe the curve" if fit.only_describes[j] else ""
    return f"This {fit.words.noun} is not established ({test}){purpose}."


def _whole_change(fit: ReportContent, changes: Changes, j: int) -> str:
    """Say what changes at break j, in the fit and in any variance of its own."""
    if fit.spreads is None or fit.subject.fit.is_noiseless:
        return _change(fit, changes, j)
    return f"{spread_change(fit, j)}; {_change(fit, changes, j)}"


def _change(fit: ReportContent, changes: Changes, j: int) -> str:
    """Say how the fit changes at break j."""
    before = fit.terms(j)
    after = fit.terms(j + 1)
    clarity = changes.clarity(j)
    effects = fit.intervention.change(j) if fit.intervention else []
    if effects:
        if not (fit.subject.is_additive or fit.subject.is_one_curve or fit.degenerate):
            effects += _coefficient_changes(before, after, clarity)
        return "; ".join(effects)
    is_degenerate = j in fit.degenerate or j + 1 in fit.degenerate
    parts = _level_change(fit, changes, j, is_degenerate)
    if is_degenerate:
        return listed(parts or [f"the change in the {fit.scale.link} has no finite estimate"])
    if fit.words.slope_unit and "slope" in before.index:
        parts.append(_slope_change(fit, changes, j, clarity["slope"]))
    elif not fit.subject.is_one_curve or len(before) > 1:
        parts += _coefficient_changes(before, after, clarity) or ["no one coefficient changes clearly"]
    return listed(parts)


def _level_change(fit: ReportContent, changes: Changes, j: int, is_degenerate: bool) -> list[str]:
    """Say how the fitted mean jumps at break j. With regressors, only a clear jump is mentioned."""
    if changes.jumps is None:
        return []
    scale = fit.scale
    linked = changes.jumps.iloc[j, :2].to_numpy(float)
    old, new = fit.subject.family.mean(linked)
    if is_degenerate:  # one of the means is on its way to 0 or 1
        old, new = np.round([old, new], 9)
    if fit.subject.is_one_curve:
        adjusted = ", clear of the season," if fit.cycles else ""
        text = f"the fitted {scale.mean}{adjusted} {_moves(old, new)}"
    elif changes.jumps["is_clear"].iloc[j]:
        text = f"the {scale.mean} predicted for the same regressors {_moves(old, new)}"
    else:
        return []
    if scale.ratio and not is_degenerate:
        text += f" ({scale.ratio} {format_brief(np.exp(linked[1] - linked[0]))})"
    return [text]


def _slope_change(fit: ReportContent, changes: Changes, j: int, clarity: float) -> str:
    """Say how the slope changes at break j. ``clarity`` is that change over its margin of error."""
    slope = f"the slope of the {fit.scale.link}" if fit.scale.is_counts else "the slope"
    unit = fit.words.slope_unit
    old = fit.terms(j).loc["slope", "estimate"]
    new = fit.terms(j + 1).loc["slope", "estimate"]
    if clarity <= 1 and fit.is_established[j] and changes.jumps is not None:
        text = f"{slope} shows no clear change ({format_brief(old)}, then {format_brief(new)} per {unit})"
    else:
        text = f"{slope} {_moves(old, new)} per {unit}"
    fixed = [side for i, side in enumerate(("first", "second")) if f"slope[{j + i}]" in fit.held]
    if len(fixed) == 2:
        text += " (both are held)"
    elif fixed:
        text += f" (the {fixed[0]} is held)"
    if changes.percent_change is not None:
        old, new = changes.percent_change["estimate"].iloc[j : j + 2]
        text += f", that is, from {old:+.3g}% to {new:+.3g}%"
    return text


def _coefficient_changes(before: pd.DataFrame, after: pd.DataFrame, clarity: pd.Series) -> list[str]:
    """Name the coefficients that change by more than the margin of error, the clearest first."""
    names = clarity[clarity > 1].sort_values(ascending=False, kind="stable").index
    subjects = {"Intercept": "the intercept", "const": "the intercept", "level": "the level"}
    parts = [
        f"{subjects.get(name, f'the coefficient of {name}')} "
        + _moves(before.loc[name, "estimate"], after.loc[name, "estimate"])
        for name in names[:NAMED]
    ]
    rest = len(names) - NAMED
    if rest == 1:
        parts.append("1 more changes clearly")
    elif rest > 1:
        parts.append(f"{rest} more change clearly")
    return parts


def _moves(old: float, new: float) -> str:
    """Say that a value rises, falls or stays, with enough digits to show it."""
    texts = format_brief(old), format_brief(new)
    if np.isnan(old) or np.isnan(new):
        return "cannot be compared"
    if np.isclose(old, new, rtol=1e-10, atol=0):
        return f"stays at {texts[0]}"
    start, stop = format_labels(pd.Index([old, new])) if texts[0] == texts[1] else texts
    return f"{'rises' if new > old else 'falls'} from {start} to {stop}"
