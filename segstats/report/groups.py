"""Many groups' fits in words. These read only the tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from segstats.arrays import Ints
from segstats.report.formats import count, format_labels, listed, one_line


def name_of(label: object) -> str:
    """Write a group's key."""

    def show(part: object) -> str:
        if pd.isna(part) is True:
            return "(missing)"
        if isinstance(part, pd.Timestamp):
            return format_labels(pd.Index([part]))[0]
        return str(part).removesuffix(".0") if isinstance(part, float) else str(part)

    return one_line(", ".join(map(show, label if isinstance(label, tuple) else (label,))))


def troubles(table: pd.DataFrame) -> str:
    """Count the groups that failed or warned, and quote the first message of each kind."""
    counts = []
    examples = []
    for column, verb, noun in (("error", "failed", "error"), ("warnings", "warned", "warning")):
        if len(messages := table[column].dropna()):
            counts.append(f"{len(messages):,} {verb}")
            text = one_line(messages.iloc[0]).rstrip(". ")
            examples.append(f"The first {noun}, for {name_of(messages.index[0])}: {text}.")
    return " ".join([f"Of {count(len(table), 'group')}, {listed(counts)}.", *examples]) if counts else ""


@dataclass(frozen=True)
class Overview:
    """The tables of the groups and of their breakpoints."""

    table: pd.DataFrame
    breakpoints: pd.DataFrame
    command: str | None = None  # if they come from the command line

    @property
    def by(self) -> str:
        return ", ".join(map(str, self.table.index.names))

    @cached_property
    def _order(self) -> Ints:
        fitted = np.flatnonzero(self.table["error"].isna())
        return fitted[np.argsort(-self.table["change"].abs().to_numpy()[fitted], kind="stable")]

    @cached_property
    def ranked(self) -> pd.DataFrame:
        """The groups that were fitted, from the largest change down."""
        return self.table.take(self._order)

    def largest_breaks(self, top: int) -> Iterator[pd.Series | None]:
        """Yield the largest break of each of the first ranked groups, or None if it has no break."""
        bounds = np.append(0, np.cumsum(self.table["k"].to_numpy(np.int64, na_value=1) - 1))
        for j in self._order[:top]:
            own = self.breakpoints.iloc[bounds[j] : bounds[j + 1]]
            yield own.astype(object).iloc[own["change"].abs().to_numpy().argmax()] if len(own) else None

    @property
    def headline(self) -> str:
        parts = [f"{int((self.ranked['k'] > 1).sum()):,} with a break"]
        parts += [f"{failed:,} failed"] if (failed := len(self.table) - len(self.ranked)) else []
        return f"{count(len(self.table), 'group')} by {self.by}, {', '.join(parts)}"

    @property
    def notes(self) -> list[str]:
        fitted = self.ranked
        notes = [
            "A change is the jump between levels. For other pieces it is the typical gap between the new one "
            "and the old one continued, in the units of the response."
        ] * bool((fitted["k"] > 1).any())
        if descriptive := int(fitted["is_descriptive"].sum()):
            notes.append(f"Descriptive fits, whose breaks the evidence does not establish: {descriptive:,}.")
        if unproved := int((~fitted["is_optimal"]).sum()):
            notes.append(f"Fits that are not proved optimal: {unproved:,}.")
        if dropped := int(fitted["dropped"].sum()):
            notes.append(f"Rows that were dropped for a missing value: {dropped:,}.")
        if len(fitted) > 1 and (fitted["k"] > 1).any():
            notes.append("Each group is judged alone, so among many some will show a break by chance.")
        return notes
