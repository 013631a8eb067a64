"""Responses that are counts: their GLM family, and the exposure or trials of each row."""

from typing import NamedTuple

import numpy as np

from segstats.arrays import Floats
from segstats.data import options
from segstats.data.inputs import Column
from segstats.warning import warn

# The argument that gives each row's weight or size, in each family.
ARGUMENTS = {"gaussian": "weights", "poisson": "exposure", "quasipoisson": "exposure", "binomial": "trials"}
LINKS = {"gaussian": "identity", "poisson": "log", "binomial": "logit"}


class Weighing(NamedTuple):
    """The response's family, with the user's weights, exposure or trials, whichever that family takes."""

    values: Column | None = None
    family: str = "gaussian"

    @classmethod
    def read(cls, family: object, **given: Column | None) -> "Weighing":
        """Take the ``weights``, ``exposure`` or ``trials`` that suit the family, and refuse the others."""
        name = _family_name(family)
        for argument, values in given.items():
            if values is not None and argument != ARGUMENTS[name]:
                suits = " or ".join(repr(other) for other, its in ARGUMENTS.items() if its == argument)
                raise ValueError(
                    f"{argument} is for family={suits}, and family={name!r} takes {ARGUMENTS[name]}. "
                    "Change one of them."
                )
        return cls(given[ARGUMENTS[name]], name)

    @property
    def argument(self) -> str:
        """The name under which the values were passed."""
        return ARGUMENTS[self.family]

    @property
    def shown(self) -> dict[str, object]:
        """The arguments, for the text of a call."""
        return {"family": None if self.family == "gaussian" else self.family, self.argument: self.values}


def _family_name(family: object) -> str:
    """Read a name, or one of statsmodels' families."""
    kind = family if isinstance(family, type) else type(family)
    if not kind.__module__.startswith("statsmodels.genmod.families"):
        return str(options.choice(family, "family", tuple(ARGUMENTS)))
    name = kind.__name__.lower()
    instance = kind() if family is kind else family
    link = getattr(instance, "link", None)
    if name not in LINKS:
        raise ValueError(
            f"The family {kind.__name__} is not offered. Use Poisson or Binomial, or 'quasipoisson' for "
            "counts that vary more than Poisson's."
        )
    if type(link).__name__.lower() != LINKS[name]:
        raise ValueError(
            f"The family {kind.__name__} takes the {LINKS[name]} link, not {type(link).__name__}."
        )
    return name


class Counts(NamedTuple):
    """The family of a count response, and the size of each row."""

    family: str
    sizes: Floats | None  # (n,) the exposure or the trials
    column: str | None = None  # their name, if they are a column that new rows may have too

    def check(self, y: Floats, name: str) -> None:
        """Refuse a response that this family cannot give."""
        is_binomial = self.family == "binomial"
        sizes = 1.0 if self.sizes is None else self.sizes
        if y.min() < 0:
            raise ValueError(f"family={self.family!r} needs counts, but {name} is as low as {y.min():g}.")
        if is_binomial and not _is_whole(sizes):
            raise ValueError(
                "trials must be whole numbers. For time or people at risk, use family='poisson'."
            )
        if is_binomial and not _is_whole(y):
            raise ValueError(
                f"family='binomial' needs counts of successes, but {name} has fractions. "
                "If they are shares, multiply them by trials and round."
            )
        over = np.count_nonzero(y > sizes) if is_binomial else 0
        if over:
            most = "1, and trials is not given" if self.sizes is None else "trials"
            raise ValueError(f"In {over:,} of {len(y):,} rows {name} exceeds {most}. Pass each row's trials.")
        if self.is_constant(y):
            what = "equals trials" if y.any() else "is zero"
            raise ValueError(f"{name} {what} in every row, so there is no rate to fit.")
        if self.family == "poisson" and not _is_whole(y):
            warn(
                f"{name} has fractions, so it is not a count and Poisson errors do not suit it. For a rate, "
                "pass the count and its exposure; otherwise use family='quasipoisson'."
            )

    def is_constant(self, y: Floats) -> bool:
        """Say whether there are no events at all, or nothing but successes."""
        sizes = 1.0 if self.sizes is None else self.sizes
        return not y.any() or (self.family == "binomial" and bool((y == sizes).all()))

    def rates(self, y: Floats) -> Floats:
        """Return the counts per unit of exposure, or per trial."""
        return y if self.sizes is None else y / self.sizes

    def linked(self, y: Floats) -> Floats:
        """Return the empirical log rates or logits, after adding half a count to a row of average size."""
        half = 0.5 / (1.0 if self.sizes is None else self.sizes.mean())
        rates = self.rates(y)
        if self.family == "binomial":
            return np.log(rates + half) - np.log(1 - rates + half)
        return np.log(rates + half)


def _is_whole(values: Floats | float) -> bool:
    return bool((np.abs(values - np.rint(values)) <= 1e-9 * np.maximum(values, 1)).all())
