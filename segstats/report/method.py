"""The sentences that follow the findings: how the fit was chosen, and which assumptions hold."""

import numpy as np
import pandas as pd

from segstats.report import notes
from segstats.report.describe import ReportContent
from segstats.report.formats import count, format_brief, listed
from segstats.report.places import in_words

CRITERIA = {
    "auto": "the default rule",
    "strict": "the strict criterion",
    "bic": "BIC",
    "lwz": "LWZ",
    "wbic": "the weighted BIC",
}


def overview(fit: ReportContent) -> list[str]:
    """Say how many segments there are, why that many, and how well they fit."""
    first, last = in_words(pd.Index([fit.segments["start"].iloc[0], fit.segments["end"].iloc[-1]]))
    name = f"{fit.axis} " if fit.subject.axis.kind == "number" else ""
    shape = "" if fit.k == 1 else f", {fit.words.manner}"
    sentences = [
        f"The {count(fit.nobs, 'row')}, from {name}{first} to {last}, were fitted in "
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
    return sentences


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
            penalty = format_brief(fit.subject.search.penalty, 6)
            return f"That number follows from a penalty of {penalty} for each break."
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
