"""What changed, when, by how much and how surely: a title, and a few sentences for each break.

Two things decide every claim. A break is real only if it ``is_established``, and an effect only if it
``is_clear``. The title and the sentences read both from the same `Break`, so they cannot disagree.
"""

from dataclasses import dataclass, field

import numpy as np

from segstats.report.formats import count, format_level, listed, plural
from segstats.report.largest import MOST_TOLD
from segstats.report.prose.changes import Coefficient, Detail, Effect, Place, Turn
from segstats.report.prose.units import Units

MOST_IN_TITLE = 2
MOST_EFFECTS = 4  # that are worded at one break
MOST_PLACES = 6  # that one sentence lists
LEAST_SHOWN_PVALUE = 0.001  # the last digit that a sentence shows
RIVALS = "noise or a smooth curve could look the same"


@dataclass(frozen=True)
class Break:
    """One break, its verdict, and what changes there."""

    place: Place
    pvalue: float
    is_established: bool
    effects: list[Effect] = field(default_factory=list)  # left out for a break that is only listed
    rank: int = 0  # by the size of the change, from the largest

    @property
    def clear(self) -> list[Effect]:
        """The effects whose intervals exclude zero, the clearest first."""
        return sorted((each for each in self.effects if each.is_clear), key=lambda each: -each.size.clarity)

    @property
    def test(self) -> str:
        """The p-value, with the digits that show which side of the level it is on."""
        if np.isnan(self.pvalue):
            return "too few rows to test it"
        if self.pvalue < LEAST_SHOWN_PVALUE:
            return f"p < {LEAST_SHOWN_PVALUE}"
        if self.pvalue > 1 - LEAST_SHOWN_PVALUE:
            return f"p > {1 - LEAST_SHOWN_PVALUE}"
        return f"p = {np.floor(1000 * self.pvalue + 1e-9) / 1000:.3f}"


@dataclass(frozen=True)
class Findings:
    """All that the first screen says of one response."""

    units: Units
    noun: str  # for a break
    breaks: list[Break]  # those that were tested, in order
    alpha: float
    untested: int = 0
    is_given: bool = False  # whether the user placed the breaks
    is_chosen: bool = False  # whether their number was left to the data
    is_descriptive: bool = False
    course: tuple[str, str] | None = None  # the fit as a whole, briefly and in full, if no break is real
    closing: list[str] = field(default_factory=list)  # sentences on all the breaks together
    levels_note: str = ""  # what the fitted values in the sentences hold fixed

    @property
    def established(self) -> list[Break]:
        return [each for each in self.breaks if each.is_established]

    @property
    def doubted(self) -> list[Break]:
        return [each for each in self.breaks if not each.is_established]

    @property
    def title(self) -> str:
        """The finding in one line."""
        if not self.established:
            return capitalised(self._nothing_established())
        return capitalised(self._leading_changes() + self.caveat)

    @property
    def caveat(self) -> str:
        """The end of a title, which counts the breaks that are not established."""
        if not self.doubted:
            return ""
        verb = "is" if len(self.doubted) == 1 else "are"
        return f"; {count(len(self.doubted), f'other {self.noun}')} {verb} not established"

    @property
    def sentences(self) -> list[str]:
        """A short paragraph for each finding, and last what the brackets mean."""
        paragraphs = self.paragraphs
        key = bracket_key(paragraphs, self.alpha)
        if key and self.levels_note:
            key[0] += f" {self.levels_note}"
        return paragraphs + key

    @property
    def paragraphs(self) -> list[str]:
        """A short paragraph for each finding."""
        told = self._told
        listed_only = [each for each in self.doubted if not any(each is other for other in told)]
        texts = self._tally(sum(each.is_established for each in told))
        for each in told:
            is_real = each.is_established and (bool(each.clear) or not self.is_given)
            words = self.effects_in_words if is_real else self.no_effect_in_words
            texts.append(f"{capitalised(words(each))} {self.verdict(each)}")
        texts += self.doubts(listed_only)
        if self.course is not None and not self.established:
            texts.append(f"{capitalised(self.course[1])}.")
        if not self.breaks:
            texts.append(
                f"A faint {self.noun} could go unseen."
                if self.is_chosen
                else f"No {self.noun} was looked for."
            )
        return texts + self.closing

    @property
    def _told(self) -> list[Break]:
        """The breaks that get a paragraph each."""
        eligible = [each for each in self.breaks if each.effects and (each.is_established or self.is_given)]
        ranks = sorted(each.rank for each in eligible)[:MOST_TOLD]
        return [each for each in eligible if each.rank in ranks]

    def _nothing_established(self) -> str:
        name = self.units.name
        if not self.breaks:
            verdict = f"no {self.noun} found" if self.is_chosen else "in one segment"
            if self.course is not None:
                return f"{self.course[0]}{';' if self.is_chosen else ','} {verdict}"
            return f"No {self.noun} found in {name}" if self.is_chosen else f"{name}, fitted {verdict}"
        if self.is_given:
            kind = "established" if any(each.clear for each in self.breaks) else "clear"
            return f"No {kind} effect on {name} {places_of(self.breaks, 'or')}"
        if self.is_descriptive:
            segments = count(len(self.breaks) + self.untested + 1, "segment")
            return f"No established {self.noun} in {name}: its {segments} are only descriptive"
        if self.course is not None and self.course[0] and not self.untested:
            return f"No established {self.noun} in {name}; {self.course[0]}"
        among = f" among the {len(self.breaks):,} tested" if self.untested else ""
        return f"No established {self.noun} in {name}{among}"

    def _leading_changes(self) -> str:
        established = self.established
        told = [each for each in established if each.effects]
        if len(established) == 1 and told and not self.untested:
            return self.lead(told[0], Detail.TITLE)
        if len(told) == len(established) <= MOST_IN_TITLE and not self.untested:
            return self._in_turn(*told)
        least = "at least " if self.untested else ""
        tally = f"{least}{count(len(established), f'established {self.noun}')} in {self.units.name}"
        if not told:
            return tally
        largest = self.lead(min(told, key=lambda each: each.rank), Detail.NONE)
        return f"{tally}; at the largest, {self._again(largest)}"

    def _in_turn(self, first: Break, second: Break) -> str:
        """Join the leading changes of two breaks, without repeating the piece between them."""
        opening = self.lead(first, Detail.NONE)
        later = self.lead(second, Detail.NONE)
        name = f"{self.units.name} "
        if not (opening.startswith(name) and later.startswith(name)):
            return f"{opening}; {later}"
        later = later.removeprefix(name)
        turn = first.clear[0] if first.clear else None
        if isinstance(turn, Turn) and turn.trends is not None:
            between = turn.trends[1].words(self.units, Detail.NONE)
            if opening.endswith(between) and later.startswith(f"{between} until"):
                return opening + later.removeprefix(between)
        return f"{opening}, then {later}"

    def _again(self, clause: str) -> str:
        """Put a pronoun for the name at the start of a clause."""
        name = f"{self.units.name} "
        if not clause.startswith(name):
            return clause
        return f"{'they' if self.units.is_proportion else 'it'} {clause.removeprefix(name)}"

    def lead(self, found: Break, detail: Detail) -> str:
        """Word the clearest effect of an established break."""
        if found.clear:
            return found.clear[0].clause(self.units, found.place, detail)
        if self.is_given:
            return f"no clear effect on {self.units.name} {found.place.at()}"
        changes = f"{self.units.name} {self.units.verb('change')} {found.place.at(detail)}"
        return f"{changes}, by no clear amount"

    def effects_in_words(self, found: Break) -> str:
        """Word the effects of an established break: the clear ones, and then the others."""
        clear = found.clear
        parts = [self.lead(found, Detail.ALL)]
        parts += [each.clause(self.units, None, Detail.ALL) for each in clear[1:MOST_EFFECTS]]
        if len(clear) > MOST_EFFECTS:
            parts.append(f"the tables show {count(len(clear) - MOST_EFFECTS, 'more clear change')}")
        if parts[0].startswith(f"{self.units.name} "):
            parts[1:2] = [_opening(self._again(part)) for part in parts[1:2]]
        parts[1:] = map(capitalised, parts[1:])
        parts += [_opening(each.doubt(self.units)) for each in found.effects if not each.is_clear]
        coefficients = [each for each in found.effects if isinstance(each, Coefficient)]
        if coefficients and not any(each.is_clear for each in coefficients):
            parts.append("No regressor's coefficient changes clearly")
        return " ".join(f"{part}." for part in parts if part)

    def no_effect_in_words(self, found: Break) -> str:
        """Word the effects of a break that is not established, or of which none is clear."""
        where = f"effect on {self.units.name} {found.place.at()}"
        if found.clear:
            estimates = listed([each.estimate(self.units) for each in found.clear[:MOST_EFFECTS]])
            return f"No established {where}, though the fit has {estimates}."
        first, *others = found.effects
        parts = [f"No clear {where}: {first.ruled_out(self.units)}"]
        parts += [_opening(each.doubt(self.units)) for each in others]
        return " ".join(f"{part}." for part in parts if part)

    def verdict(self, found: Break, names_place: bool = False) -> str:
        """Say whether a break is established, with its p-value."""
        which = f"The common {self.noun} {found.place.at()}" if names_place else f"This {self.noun}"
        if found.is_established and found.effects and not found.clear:
            return f"Taken as a whole, though, this {self.noun} is established ({found.test})."
        if found.is_established:
            return f"{which} is established ({found.test})."
        return f"{which} is not established ({found.test}){f': {RIVALS}' if found.clear else ''}."

    def _tally(self, told: int) -> list[str]:
        """Count the breaks, if not all of the established ones get a sentence."""
        established = len(self.established)
        if established == told and not self.untested:
            return []
        text = f"The fit has {count(len(self.breaks) + self.untested, self.noun)}"
        if self.untested:
            text += f". Only {len(self.breaks):,} of them, the largest included, were tested here"
        number = "all" if established == len(self.breaks) else f"{established:,}"
        text += f", and {number} {'is' if number == '1' else 'are'} established."
        if told:
            text += " The largest follows." if told == 1 else f" The {told} largest of those follow."
        return [text]

    def doubts(self, doubted: list[Break]) -> list[str]:
        """Name the breaks that are not established."""
        if not doubted:
            return []
        which = f"The {plural(len(doubted), self.noun)} {places_of(doubted, 'and')}"
        verdict = "are not established"
        if len(doubted) == 1:
            verdict = f"is not established ({doubted[0].test})"
        if self.is_descriptive:
            return [f"{which} {verdict}: {RIVALS}. The segments only describe the curve."]
        return [f"{which} {verdict}: {RIVALS}."]


def places_of(breaks: list[Break], conjunction: str) -> str:
    """Write "in 1973 and 1983", or "at row 5, 9 and 3 more"."""
    first = breaks[0].place
    values = listed([each.place.value for each in breaks], MOST_PLACES).replace(" and ", f" {conjunction} ")
    return first._replace(value=values).at()


def _opening(clause: str) -> str:
    """Capitalise a clause that starts with a word of ours."""
    return clause[:1].upper() + clause[1:]


def capitalised(text: str) -> str:
    """Capitalise a sentence, unless it starts with the user's own name for something."""
    return _opening(text) if text.startswith(("the ", "at least ", "against ", "no clear ")) else text


def bracket_key(paragraphs: list[str], alpha: float) -> list[str]:
    """Say what the ranges in brackets are, if there are any."""
    brackets = (part.partition(")")[0] for text in paragraphs for part in text.split(" (")[1:])
    has_ranges = any(" to " in part or part.startswith("at ") for part in brackets)
    if has_ranges or any("rule out" in text for text in paragraphs):
        return [f"Ranges and limits are those of {format_level(alpha)} confidence intervals."]
    return []
