"""The ways in which a fit can change at a break, each with the words for it.

An effect is worded as real only where its own interval excludes zero, which is its ``is_clear``.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from segstats.report.formats import format_fixed, supported_decimals
from segstats.report.prose.units import Size, Units, told_apart, with_interval

UNKNOWN = Size(math.nan, math.nan, math.nan)


class Detail(Enum):
    """Which intervals a clause gives."""

    NONE = auto()
    TITLE = auto()  # the one that matters most
    ALL = auto()


class Place(NamedTuple):
    """Where a break lies, in words."""

    value: str  # "February 1983", or "62"
    preposition: str  # "in", "on" or "at"
    axis: str = ""  # the name of the axis, unless the value speaks for itself
    interval: str = ""  # "60 to 65"
    is_rough: bool = False  # whether it was estimated between the rows

    def __str__(self) -> str:
        return f"{self.axis} {self.value}" if self.axis else self.value

    def at(self, detail: Detail = Detail.NONE) -> str:
        """Write "in 1899 (1897 to 1900)"."""
        return f"{self.preposition} {self}{self._brackets(detail is Detail.ALL)}"

    def until(self, detail: Detail, before: str) -> str:
        """Write "until temp is about 62 (60 to 65)", less the name if the words ``before`` end in it."""
        about = "about " if self.is_rough else ""
        where = f"{about}{self}" if self.axis in ("", "row") else f"{self.axis} is {about}{self.value}"
        if self.axis and before.endswith(f" of {self.axis}"):
            where = about + self.value
        return f"until {where}{self._brackets(detail is not Detail.NONE)}"

    def _brackets(self, is_wanted: bool) -> str:
        return f" ({self.interval})" if is_wanted and self.interval else ""


class Trend(NamedTuple):
    """One piece's slope and, if that is held at zero, its level."""

    slope: Size
    level: Size | None = None
    is_held: bool = False

    @property
    def is_vague(self) -> bool:
        """Whether the data leave even its direction open."""
        return not self.slope.is_clear and self.slope.lower != self.slope.upper

    def words(self, units: Units, detail: Detail) -> str:
        """Write "fell by 0.14 a year", "stayed at 0.43" or "showed no clear trend"."""
        is_brief = detail is not Detail.ALL
        if self.level is not None:
            return f"{units.verb('stay')} at {units.level(self.level, is_brief)}"
        if self.slope.is_clear:
            held = " (held, not estimated)" if self.is_held and not is_brief else ""
            return units.moves(self.slope, is_brief, is_trend=True) + held
        if self.slope.lower == self.slope.upper:
            return f"{units.verb('stay')} level"
        text = f"{units.verb('show')} no clear trend"
        if is_brief or np.isnan(self.slope.estimate):
            return text
        return f"{text} ({units.possible_trends(self.slope)})"


@dataclass(frozen=True)
class Effect(ABC):
    """One way in which the fit changes at a break."""

    size: Size

    @property
    def is_clear(self) -> bool:
        return self.size.is_clear

    @abstractmethod
    def clause(self, units: Units, place: Place | None, detail: Detail) -> str:
        """Say that it happens, with a subject and, if given, the place. It must be clear."""

    @abstractmethod
    def estimate(self, units: Units) -> str:
        """Give its size and interval, and claim nothing."""

    @abstractmethod
    def doubt(self, units: Units) -> str:
        """Say that it is not clear, and which sizes remain possible."""

    def ruled_out(self, units: Units) -> str:
        """Say how large it cannot be, where it is not clear."""
        return f"the fit has {self.estimate(units)}"


def _at(place: Place | None, detail: Detail) -> str:
    return "" if place is None else f" {place.at(detail)}"


@dataclass(frozen=True)
class Step(Effect):
    """A jump in the fitted value, between any two ``levels`` on the scale of the link."""

    levels: tuple[float, float] | None = None
    condition: str = ""  # at which regressors

    def clause(self, units: Units, place: Place | None, detail: Detail) -> str:
        where = " at the break" if place is None else _at(place, detail)
        text = f"{units.name} {units.moves(self.size, detail is Detail.NONE)}{where}"
        if detail is not Detail.ALL:
            return text
        if self.levels is not None:
            text += f", {units.from_to(*self.levels, self.size)}"
        return text + self.condition

    def estimate(self, units: Units) -> str:
        return f"a jump of {units.signed(self.size)}"

    def doubt(self, units: Units) -> str:
        return f"the level shows no clear jump: {self.ruled_out(units)}"

    def ruled_out(self, units: Units) -> str:
        return units.ruled_out(self.size)


@dataclass(frozen=True)
class Turn(Effect):
    """A change of slope, between any two ``trends``. Those of a curve hold only beside the break."""

    trends: tuple[Trend, Trend] | None = None
    states_size: bool = False  # whether the change itself is of interest, as at a given break

    def clause(self, units: Units, place: Place | None, detail: Detail) -> str:
        if self.trends is None:
            direction = "up" if self.size.estimate > 0 else "down"
            size = units.signed(self.size, is_trend=True)
            turns = "turned" if units.is_past else "turns"
            return f"the trend of {units.name} {turns} {direction}{_at(place, detail)}, by {size}"
        before, after = (trend.words(units, detail) for trend in self.trends)
        if before == after or all(each.is_vague for each in self.trends):
            return Turn(self.size).clause(units, place, detail)
        until = "before the break" if place is None else place.until(detail, before)
        text = f"{units.name} {before} {until}, then {after}"
        if self.states_size and detail is Detail.ALL:
            text += f": {self.estimate(units)}"
        return text

    def estimate(self, units: Units) -> str:
        return f"a change in trend of {units.signed(self.size, is_trend=True)}"

    def doubt(self, units: Units) -> str:
        if self.size.lower == self.size.upper:
            return "the trend is the same on both sides"
        return f"the change in trend, {units.signed(self.size, is_trend=True)}, is not clear"

    def ruled_out(self, units: Units) -> str:
        return f"in the trend, {units.ruled_out(self.size, is_trend=True)}"


@dataclass(frozen=True)
class Coefficient(Effect):
    """A change in the coefficient of one regressor."""

    term: str
    values: tuple[float, float]

    def clause(self, units: Units, place: Place | None, detail: Detail) -> str:
        decimals = supported_decimals(*self.size)
        old, new = told_apart(*self.values)
        if decimals is not None:
            old, new = (format_fixed(value, decimals) for value in self.values)
        verb = units.verb("rise" if self.size.estimate > 0 else "fall", is_plural=False)
        whose = "" if place is None else f" for {units.response}"
        text = f"the coefficient of {self.term}{whose} {verb} from {old} to {new}{_at(place, detail)}"
        return f"{text}, a change of {with_interval(self.size)}" if detail is Detail.ALL else text

    def estimate(self, units: Units) -> str:
        return f"a change of {with_interval(self.size)} in the coefficient of {self.term}"

    def doubt(self, units: Units) -> str:
        return ""  # There may be dozens, which the tables show.


@dataclass(frozen=True)
class Spread(Effect):
    """A change in the standard deviation of the noise. Its size is the logarithm of their ratio."""

    values: tuple[float, float]

    def clause(self, units: Units, place: Place | None, detail: Detail) -> str:
        moves = units.of_ratios().moves(self.size, detail is Detail.NONE)
        text = f"the standard deviation of {units.response} {moves}{_at(place, detail)}"
        old, new = told_apart(*self.values)
        return f"{text}, from {old} to {new}" if detail is Detail.ALL else text

    def estimate(self, units: Units) -> str:
        return f"a change of {units.of_ratios().signed(self.size)} in the standard deviation"

    def doubt(self, units: Units) -> str:
        return f"the standard deviation shows no clear change: {units.of_ratios().ruled_out(self.size)}"


@dataclass(frozen=True)
class Extinction(Effect):
    """Counts that become all zero or all successes, or cease to be. ``level`` is that of the other side.

    The size is infinite on the scale of the link, so only the test of the break says whether it is real.
    """

    level: Size | None
    is_ending: bool  # whether the extreme segment comes first

    @classmethod
    def of(cls, before: int, after: int, level: Size | None) -> "Extinction":
        """Build it from each segment's extreme: -1 for all zero, 1 for all successes, and else 0."""
        infinite = math.copysign(math.inf, after - before)
        return cls(Size(infinite, infinite, infinite), level, is_ending=not after)

    def _course(self, units: Units, detail: Detail) -> tuple[str, str]:
        """Return the words for the extreme segment, and for the other."""
        is_zero = (self.size.estimate > 0) == self.is_ending
        extreme = "zero" if is_zero else "certainty"
        if self.level is None or not self.level.has_interval:
            return extreme, ""
        return extreme, units.level(self.level, detail is not Detail.ALL)

    def clause(self, units: Units, place: Place | None, detail: Detail) -> str:
        extreme, other = self._course(units, detail)
        verb = units.verb("rise" if self.size.estimate > 0 else "fall")
        near, far = ("from", "to") if self.is_ending else ("to", "from")
        text = f"{units.name} {verb} {near} {extreme}{_at(place, detail)}"
        return f"{text}, {far} {other}" if other and detail is not Detail.NONE else text

    def estimate(self, units: Units) -> str:
        extreme, _ = self._course(units, Detail.NONE)
        return (
            f"a {'rise' if self.size.estimate > 0 else 'fall'} {'from' if self.is_ending else 'to'} {extreme}"
        )

    def doubt(self, units: Units) -> str:
        return ""


@dataclass(frozen=True)
class Unmeasured(Effect):
    """Stands in where the data determine no effect of a break."""

    size: Size = UNKNOWN

    def clause(self, units: Units, place: Place | None, detail: Detail) -> str:
        return self.doubt(units)

    def estimate(self, units: Units) -> str:
        return "a change that the data cannot measure"

    def doubt(self, units: Units) -> str:
        return "the data cannot measure the change"

    def ruled_out(self, units: Units) -> str:
        return self.doubt(units)
