"""Advice on a fit's season: one that the model lacks, one that grows, and one that shifts."""

import re

import numpy as np

from segstats.report.describe import Description
from segstats.report.formats import as_flags, listed
from segstats.report.subject import Subject
from segstats.seasons import Season, stability
from segstats.seasons.clocks import scattered

CHECKED_ROWS = 2048  # the most rows at which the season's stability is checked
RUN = 16  # They are sampled in runs of this many, which keeps most of their autocorrelation.


def advice(fit: Description) -> list[str]:
    """Return what the reader should know, and do, about the season."""
    aside = fit.subject.search.aside
    if aside is not None:
        note = (
            f"A season ({listed(list(aside.words))}) was set aside to choose and place the breaks, so this "
            f"fit need not have the least {fit.scale.loss_in_words}. "
            f"Refit with {_argument(aside)} to model it."
        )
        return [as_flags(note) if fit.command else note]
    found = _stabilities(fit)
    notes = []
    resized = {name: each for name, each in found.items() if each.size_ratio > 1}
    if resized:
        name = max(resized, key=lambda name: resized[name].size_ratio)
        notes.append(_size_note(fit, name, resized[name]))
    shifting = [name for name, each in found.items() if each.shifts]
    if shifting:
        notes.append(
            f"The season ({listed(shifting)}) shifts its phase or shape over time, but the model gives it "
            "one shape throughout. Short segments may only follow that shift. Fit a shorter stretch, or "
            "averages over whole cycles."
        )
    return notes


def _argument(season: Season) -> str:
    argument = season.argument
    text = repr(argument[0] if isinstance(argument, list) and len(argument) == 1 else argument)
    return "season=" + text.replace("'", '"')


def _stabilities(fit: Description) -> dict[str, stability.Stability]:
    """Assess each period of the season, by its name."""
    subject = fit.subject
    if subject.season is None or subject.fit.is_noiseless or fit.degenerate:
        return {}
    rows = scattered(0, fit.nobs, CHECKED_ROWS, RUN)
    axis = subject.axis.take(rows)
    level, _ = subject.band(subject.regressors(rows), axis, fit.alpha)
    _, response, _, _ = subject.data.linear
    residuals = response[rows] - level - subject.seasonal(axis)
    if not np.isfinite(residuals).all():
        return {}
    found = {}
    for shown, cycle in zip(fit.cycles, subject.season.cycles, strict=True):
        turns = cycle.grid.steps(axis) / cycle.slots
        found[shown.name] = stability.assess(turns, cycle.columns(axis), shown.effect(axis), level, residuals)
    return found


def _size_note(fit: Description, name: str, found: stability.Stability) -> str:
    """Say how the season's size varies, and advise logarithms where they would steady it."""
    subject = fit.subject
    varies = f"varies {found.size_ratio:.2g}-fold" if found.size_ratio < 10 else "varies over 10-fold"
    if fit.scale.is_counts or not found.follows_level or not _is_positive(subject):
        return f"The size of the season ({name}) {varies}, but the model gives it one size throughout."
    note = f"The season ({name}) grows with the level: its size {varies}, but the model gives it one size. "
    if fit.command:
        return note + f"Take logarithms: fit a column that holds the log of {fit.response}."
    return note + f"Take logarithms: {_logged_call(subject)}"


def _is_positive(subject: Subject) -> bool:
    return bool(subject.data.fold(lambda part: float(part.y.min()), min) > 0)


def _logged_call(subject: Subject) -> str:
    """Return the call that fits the logarithm of the response."""
    call = subject.call
    if subject.candidates is not None:
        given = [f", {name}={name}" for name in ("along", "weights") if f"{name}={name}" in call]
        return f"auto_fit(np.log(endog){''.join(given)})"
    if ".from_formula(" in call:
        return re.sub(r"""(from_formula\(['"])\s*(.*?)\s*~""", r"\1np.log(\2) ~", call, count=1)
    return call.replace("(endog", "(np.log(endog)", 1)
