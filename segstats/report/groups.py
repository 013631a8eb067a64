"""Describe many groups' fits in words. Only their tables are read, so nothing is fitted."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from segstats.arrays import Ints
from segstats.report.formats import count, format_labels, listed, one_line


def name_of(label: object) -> str:
    """Return a group's key as one line of text."""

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
        messages = table[column].dropna()
        if len(messages):
            counts.append(f"{len(messages):,} {verb}")
            text = one_line(messages.iloc[0]).rstrip(". ")
            examples.append(f"The first {noun}, for {name_of(messages.index[0])}: {text}.")
    if not counts:
        return ""
    return " ".join([f"Of {count(len(table), 'group')}, {listed(counts)}.", *examples])


@dataclass(frozen=True)
class Overview:
    """The tables of the groups and of their breakpoints."""

    table: pd.DataFrame
    breakpoints: pd.DataFrame
    command: str | None = None  # if they come from the command line

    @property
    def by(self) -> str:
        """The names of the keys."""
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
            if len(own):
                yield own.astype(object).iloc[own["change"].abs().to_numpy().argmax()]
            else:
                yield None

    @property
    def headline(self) -> str:
        """The counts of groups, of those with an established break, and of those that failed."""
        parts = [f"{int((self.ranked['established'] > 0).sum()):,} with an established break"]
        failed = len(self.table) - len(self.ranked)
        if failed:
            parts.append(f"{failed:,} failed")
        return f"{count(len(self.table), 'group')} by {self.by}, {', '.join(parts)}"

    @property
    def notes(self) -> list[str]:
        """The sentences that a reader needs beside the tables."""
        fitted = self.ranked
        has_break = (fitted["k"] > 1).any()
        descriptive = int(fitted["is_descriptive"].sum())
        doubted = int((~self.breakpoints["is_established"]).sum())
        unproved = int((~fitted["is_optimal"]).sum())
        dropped = int(fitted["dropped"].sum())
        notes = []
        if has_break:
            notes.append(
                "A change is the jump between levels. For other pieces it is the typical gap between the new "
                "one and the old one continued, in the units of the response."
            )
        if descriptive:
            notes.append(f"Descriptive fits, whose breaks the evidence does not establish: {descriptive:,}.")
        if doubted:
            notes.append(f"Breaks that are not established: {doubted:,} of {len(self.breakpoints):,}.")
        if unproved:
            notes.append(f"Fits that are not proved optimal: {unproved:,}.")
        if dropped:
            notes.append(f"Rows that were dropped for a missing value: {dropped:,}.")
        if fitted["outliers"].any():
            notes.append(f"Rows that were set aside as outliers: {fitted['outliers'].sum():,}.")
        if has_break and len(fitted) > 1:
            notes.append("Each group is judged alone, so among many some will show a break by chance.")
        return notes
