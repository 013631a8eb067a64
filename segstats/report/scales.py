"""The words that depend on a fit's family, and its rows on the scale that they name."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats
from segstats.report.effects import growth
from segstats.report.subject import ReportSource


class Scale(NamedTuple):
    """What to call the things that a fit is measured in."""

    mean: str  # what the fitted curve shows
    link: str  # what the pieces are linear in
    ratio: str | None  # the exponential of a difference on that scale; None for least squares
    loss: str = "deviance"
    loss_in_words: str = "deviance"

    @classmethod
    def of(cls, subject: ReportSource) -> "Scale":
        name = subject.response
        is_rate = subject.sizes is not None
        if subject.has_variances:
            return cls(name, name, None)
        if subject.data.rate_name is not None:
            return cls(subject.data.rate_name, "log rate", None, "SSR", "squared error")
        if subject.family.is_least_squares:
            return cls(name, name, None, "SSR", "squared error")
        if subject.family.is_proportion:
            mean = f"{name} per trial" if is_rate else f"chance of {name}"
            return cls(mean, "log odds", "odds ratio")
        mean = f"{name} per unit of exposure" if is_rate else name
        return cls(mean, "log rate", "rate ratio")

    @property
    def is_counts(self) -> bool:
        return self.ratio is not None


def observed(subject: ReportSource, rows: slice) -> Floats:
    """Return the response of these sorted rows, per unit of any exposure or per trial."""
    y = subject.data.y[rows]
    if subject.data.rate_name is not None:
        return subject.family.mean(y)
    return y if subject.sizes is None else y / subject.sizes[rows]


def unlogged(subject: ReportSource) -> tuple[str, Callable[[Floats], Floats]]:
    """Return the name of a response whose logarithm the formula takes, and the inverse of that logarithm."""
    base = growth.known_base(subject)
    if base is None or not subject.family.is_least_squares or subject.data.rate_name:
        return Scale.of(subject).mean, np.asarray
    return growth.unlogged(subject.response), partial(np.power, base)
