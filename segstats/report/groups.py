"""Describe many groups' fits in words. Only their tables are read, so nothing is fitted."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from segstats.arrays import Ints
from segstats.report.formats import count, format_brief, format_labels, listed, one_line
from segstats.report.places import PLACE_COLUMNS, Resolution, in_words, preposition
from segstats.report.prose.findings import RIVALS

FEWEST_FOR_QUARTILES = 8  # breaks, for a sentence on where most of them lie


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
    segments: pd.DataFrame | None = None  # whose ends show how finely the rows divide the axis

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
        changed = int((self.ranked["established"] > 0).sum())
        parts = [f"{f'{changed:,}' if changed else 'none'} with an established break"]
        failed = len(self.table) - len(self.ranked)
        if failed:
            parts.append(f"{failed:,} failed")
        return f"{count(len(self.table), 'group')} by {self.by}, {', '.join(parts)}"

    @cached_property
    def _resolution(self) -> Resolution | None:
        """How finely the rows divide the axis, if all the groups have one kind of axis."""
        segments = self.segments
        if segments is None or segments.empty or object in (segments["start"].dtype, segments["end"].dtype):
            return None
        ends = pd.Index(segments["start"]).append(pd.Index(segments["end"]))
        longest = int(self.ranked["nobs"].max())
        return Resolution.of(ends, longest - 1)

    def places(self, values: list[object]) -> pd.Index:
        """Return breakpoints with no more precision than a reader needs."""
        index = pd.Index(values)
        return index if self._resolution is None or index.dtype == object else self._resolution.nearest(index)

    @cached_property
    def established(self) -> pd.DataFrame:
        """The rows of the established breaks."""
        return self.breakpoints[self.breakpoints["is_established"]]

    @property
    def title(self) -> str:
        """The `headline`, and the direction and size of the largest established change."""
        if self.established.empty:
            return self.headline
        return f"{self.headline}; the largest is {self._largest(with_interval=False)}"

    def _largest(self, with_interval: bool) -> str:
        row = int(self.established["change"].abs().to_numpy().argmax())
        found = self.established.astype(object).iloc[row]
        places = self.places([found[name] for name in PLACE_COLUMNS])
        at, lower, upper = in_words(places)
        kind = "a rise" if found["change"] > 0 else "a fall"
        text = f"{kind} of about {format_brief(abs(found['change']), 2)} in {name_of(found.name[:-1])}"
        if not with_interval:
            return text
        return f"{text}, {preposition(places)} {at}" + (
            "" if lower == upper else f" (95% interval {lower} to {upper})"
        )

    @property
    def sentences(self) -> list[str]:
        """How many breaks are established, which way and when they go, and the largest."""
        found = self.established
        doubted = len(self.breakpoints) - len(found)
        others = []
        if doubted:
            verb = "is" if doubted == 1 else "are"
            which = count(doubted, "other break" if len(found) else "break")
            others.append(f"{which} in the fits {verb} not established: {RIVALS}.")
        if found.empty:
            return others
        rises = int((found["change"] > 0).sum())
        ways = {"rise": rises, "fall": len(found) - rises}
        tally = listed([count(number, way) for way, number in ways.items() if number])
        texts = [f"The groups have {count(len(found), 'established break')}: {tally}."]
        if len(found) >= FEWEST_FOR_QUARTILES and found["breakpoint"].dtype != object:
            ordered = found["breakpoint"].sort_values()
            quarter = len(found) // 4
            first, last = in_words(self.places([ordered.iloc[quarter], ordered.iloc[-1 - quarter]]))
            span = f"together, at {first}" if first == last else f"between {first} and {last}"
            texts[0] += f" At least half of them lie {span}."
        measure = "Counting any change in trend along with the jump"
        return [*texts, f"{measure}, the largest is {self._largest(with_interval=True)}.", *others]

    @property
    def notes(self) -> list[str]:
        """The sentences that a reader needs beside the tables."""
        fitted = self.ranked
        has_break = (fitted["k"] > 1).any()
        unproved = int((~fitted["is_optimal"]).sum())
        dropped = int(fitted["dropped"].sum())
        notes = []
        if has_break:
            notes.append(
                "A change is the jump between levels. For other pieces it is the typical gap between the new "
                "one and the old one continued, in the units of the response."
            )
        if unproved:
            notes.append(f"Fits that are not proved optimal: {unproved:,}.")
        if dropped:
            notes.append(f"Rows that were dropped for a missing value: {dropped:,}.")
        if fitted["outliers"].any():
            notes.append(f"Rows that were set aside as outliers: {fitted['outliers'].sum():,}.")
        if len(self.established) and len(fitted) > 1:
            notes.append("Each group is judged alone, so among many some will show a break by chance.")
        return notes
