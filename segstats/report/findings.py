"""What a fit found, in plain sentences."""

import numpy as np
import pandas as pd

from segstats.report import notes
from segstats.report.content import Description, Evidence
from segstats.report.formats import count, format_brief, format_labels, format_level, format_together

CRITERIA = {"auto": "the default criterion", "bic": "BIC", "lwz": "LWZ"}
NAMED = 3  # the most coefficients that one sentence names


def headline(fit: Description) -> str:
    """Say in one line what was found."""
    noun = "bend" if fit.is_continuous else "break"
    if fit.k == 1:
        return f"{fit.response}: {f'no {noun} found' if fit.criterion else 'one segment'} along {fit.along}"
    if fit.k > 4:
        return f"{fit.response}: {count(fit.k - 1, noun)} along {fit.along}"
    return (
        f"{fit.response}: {count(fit.k - 1, noun)}, at {fit.along} {_listed(format_labels(fit.breakpoints))}"
    )


def overview(fit: Description, evidence: Evidence) -> list[str]:
    """Say how many segments there are, why that many, and how well they fit."""
    first, last = format_labels(pd.Index([fit.segments["start"].iloc[0], fit.segments["end"].iloc[-1]]))
    shape = "" if fit.k == 1 else ", as lines that meet" if fit.is_continuous else ", with jumps allowed"
    sentences = [
        f"The {count(fit.nobs, 'row')}, from {fit.along} {first} to {last}, were fitted in "
        f"{count(fit.k, 'segment')}{shape}.",
        _choice(fit, evidence.selection),
    ]
    if fit.k > 1 and fit.method != "fixed":
        sentences.append(
            f"No other fit with {fit.k} segments of at least {count(fit.min_size, 'row')} has a smaller "
            "squared error: that is proved."
            if fit.is_optimal
            else f"These are the best breaks that the search found ({notes.optimality(fit)})."
        )
    if (pvalue := evidence.no_break_pvalue) is not None:
        verdict = "rejects" if pvalue < fit.alpha else "does not reject"
        sentences.append(
            f"A test that allows for the search {verdict} the idea that there is no "
            f"{'bend' if fit.is_continuous else 'break'} at all (simulated p = {pvalue:.3f})."
        )
    if fit.has_constant and np.isfinite(share := fit.statistics["rsquared"]):
        percent = "over 99.9%" if share > 0.999 else f"{max(share, 0):.1%}"
        sentences.append(f"The fit accounts for {percent} of the variance of {fit.response}.")
    if evidence.percent_change is not None:
        estimate, lower, upper = evidence.percent_change.iloc[-1][["estimate", "lower", "upper"]]
        sentences.append(
            f"Before taking logarithms, the average change is {estimate:+.3g}% per {fit.slope_unit} "
            f"({format_level(fit.alpha)} interval {lower:.3g}% to {upper:.3g}%)."
        )
    return sentences


def _choice(fit: Description, selection: pd.DataFrame | None) -> str:
    if fit.criterion is None or selection is None:
        if fit.method in ("greedy", "bucket"):
            return "The merging algorithm returns spare segments, so not every break is a change."
        return (
            f"The {'breaks were' if fit.method == 'fixed' else 'number of segments was'} given, not chosen."
        )
    others = {text: int(selection[name].idxmin()) for name, text in CRITERIA.items() if name != fit.criterion}
    opinions = [f"{text} {'agrees' if k == fit.k else f'prefers {k}'}" for text, k in others.items()]
    judge = CRITERIA[fit.criterion]
    return f"That number was chosen from 1 to {len(selection)} by {judge}; {_listed(opinions)}."


def changes(fit: Description, evidence: Evidence) -> list[str]:
    """Say, for each break between two segments that are shown, where it is and what changes there."""
    table = pd.DataFrame({"breakpoint": fit.breakpoints}) if fit.breaks is None else fit.breaks
    places, *limits = format_together(*(table[c] for c in ("breakpoint", "lower", "upper") if c in table))
    sentences = []
    for j in fit.segments.index.intersection(fit.segments.index - 1):
        sure = ""
        if limits:
            low, high = limits[0][j], limits[1][j]
            span = "holds no other value" if low == high else f"{low} to {high}"
            sure = f" ({'its ' * (low == high)}{format_level(fit.alpha)} interval {span})"
        sentences.append(f"At {fit.along} {places[j]}{sure}, {_change(fit, evidence, j)}.")
    return sentences


def _change(fit: Description, evidence: Evidence, j: int) -> str:
    before, after = _terms(fit, j), _terms(fit, j + 1)
    parts = []
    if evidence.sides is not None and not fit.is_continuous:
        parts.append(f"the fitted {fit.response} {_moves(*evidence.sides[j])}")
    if fit.slope_unit:
        slopes = before.loc["slope", "estimate"], after.loc["slope", "estimate"]
        parts.append(f"the slope {_moves(*slopes)} per {fit.slope_unit}")
        if evidence.percent_change is not None:
            old, new = evidence.percent_change["estimate"].iloc[j : j + 2]
            parts[-1] += f", that is, from {old:+.3g}% to {new:+.3g}%"
    elif evidence.sides is None or len(before) > 1:
        parts += _coefficient_changes(before, after) or ["no one coefficient changes clearly"]
    return _listed(parts)


def _coefficient_changes(before: pd.DataFrame, after: pd.DataFrame) -> list[str]:
    """Name the coefficients whose two intervals do not overlap, the clearest change first."""
    apart = (after["lower"] > before["upper"]) | (after["upper"] < before["lower"])
    size = (after["estimate"] - before["estimate"]).abs() / np.hypot(before["std_err"], after["std_err"])
    names = size[apart].sort_values(ascending=False, kind="stable").index
    parts = [
        ("the intercept " if name in ("Intercept", "const") else f"the coefficient of {name} ")
        + _moves(before.loc[name, "estimate"], after.loc[name, "estimate"])
        for name in names[:NAMED]
    ]
    rest = len(names) - NAMED
    return parts + [f"{rest} more change{'s' * (rest == 1)} clearly"] * (rest > 0)


def _terms(fit: Description, segment: int) -> pd.DataFrame:
    table = fit.coefficients[fit.coefficients["segment"] == segment]
    return table.rename(lambda name: name.rpartition("[")[0])


def _moves(old: float, new: float) -> str:
    texts = format_brief(old), format_brief(new)
    if np.isnan(old) or np.isnan(new):
        return "cannot be compared"
    if np.isclose(old, new, rtol=1e-10, atol=0):
        return f"stays at {texts[0]}"
    start, stop = format_labels(pd.Index([old, new])) if texts[0] == texts[1] else texts
    return f"{'rises' if new > old else 'falls'} from {start} to {stop}"


def _listed(parts: list[str]) -> str:
    return parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])} and {parts[-1]}"
