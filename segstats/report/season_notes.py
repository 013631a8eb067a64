"""Advice on a fit's season: one that the model lacks, one that grows, and one that shifts."""

import re

from segstats.report.describe import ReportContent
from segstats.report.formats import as_flags, listed
from segstats.report.subject import ReportSource
from segstats.seasons import Season, stability


def advice(fit: ReportContent) -> list[str]:
    """Return what the reader should know, and do, about the season."""
    aside = fit.subject.search.aside
    if aside is not None:
        note = (
            f"A season ({listed(list(aside.words))}) was set aside to choose and place the breaks, so this "
            f"fit need not have the least {fit.scale.loss_in_words}. "
            f"Refit with {_argument(aside)} to model it."
        )
        return [as_flags(note) if fit.command else note]
    changes = _changes(fit)
    notes = []
    resized = [change for change in changes if change.size_ratio > 1]
    if resized:
        notes.append(_size_note(fit, max(resized, key=lambda change: change.size_ratio)))
    shifting = [change.name for change in changes if change.shifts]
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


def _changes(fit: ReportContent) -> list[stability.Change]:
    """Return the periods of the model's season that do not keep their size or shape."""
    subject = fit.subject
    if subject.season is None or subject.fit.is_noiseless or fit.degenerate:
        return []
    axis, y, x, _ = subject.data.linear
    coefficients = subject.fit.estimates[-len(subject.season.names) :]
    jumps = stability.strongest_jumps(subject.fit, fit.verdicts)
    return stability.changes(subject.season, coefficients, axis, y, x, jumps)


def _size_note(fit: ReportContent, found: stability.Change) -> str:
    """Say how the season's size varies, and advise logarithms where they would steady it."""
    subject = fit.subject
    name = found.name
    varies = f"varies {found.size_ratio:.2g}-fold" if found.size_ratio < 10 else "varies over 10-fold"
    if fit.scale.is_counts or not found.follows_level or not _is_positive(subject):
        return f"The size of the season ({name}) {varies}, but the model gives it one size throughout."
    note = f"The season ({name}) grows with the level: its size {varies}, but the model gives it one size. "
    if fit.command:
        return note + f"Take logarithms: fit a column that holds the log of {fit.response}."
    return note + f"Take logarithms: {_logged_call(subject)}"


def _is_positive(subject: ReportSource) -> bool:
    return bool(subject.data.fold(lambda part: float(part.y.min()), min) > 0)


def _logged_call(subject: ReportSource) -> str:
    """Return the call that fits the logarithm of the response."""
    call = subject.call
    if subject.candidates is not None:
        given = [f", {name}={name}" for name in ("along", "weights") if f"{name}={name}" in call]
        return f"auto_fit(np.log(endog){''.join(given)})"
    if ".from_formula(" in call:
        return re.sub(r"""(from_formula\(['"])\s*(.*?)\s*~""", r"\1np.log(\2) ~", call, count=1)
    return call.replace("(endog", "(np.log(endog)", 1)
