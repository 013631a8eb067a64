"""What changed at breaks that groups have in common: in each group, and against a reference group."""

from dataclasses import dataclass, replace

from segstats.report.formats import count, listed
from segstats.report.largest import MOST_TOLD
from segstats.report.prose.changes import Detail, Effect, Extinction, Step
from segstats.report.prose.findings import Break, Findings, bracket_key, capitalised, places_of

MOST_GROUPS = 4  # that each get a sentence at a break
MOST_IN_TITLE = 2


@dataclass(frozen=True)
class GroupFindings:
    """The `Findings` of each group, which all have the same places and verdicts.

    ``contrasts`` are those of each group less the ``reference``. They lead if it ``is_control``.
    """

    whole: Findings  # under the name of all the groups, with no effects
    own: list[Findings]
    contrasts: list[Findings]
    reference: str | None
    is_control: bool

    @property
    def _told(self) -> list[int]:
        """The numbers of the breaks that get sentences."""
        breaks = self.whole.breaks
        return [j for j, each in enumerate(breaks) if each.is_established or self.whole.is_given][:MOST_TOLD]

    @property
    def _tests_contrasts(self) -> bool:
        """Whether a contrast's own interval is its test, as at a given break with a control.

        The verdict on such a break comes from each group alone, where shocks that they share can hide it.
        """
        return self.is_control and self.whole.is_given

    @property
    def _rests_on_contrast(self) -> bool:
        return self._tests_contrasts and any(_changed(self.contrasts, j) for j in self._told)

    @property
    def title(self) -> str:
        """The finding in one line."""
        whole = self.whole
        real = [j for j in self._told if whole.breaks[j].is_established]
        if not real and self._rests_on_contrast:
            j = next(j for j in self._told if _changed(self.contrasts, j))
            text = self._against(self._in_brief(self.contrasts, j))
            return capitalised(f"{text}; no group alone shows an established {whole.noun}")
        if not real:
            return self._without_real_breaks()
        j = real[0]
        if self.is_control:
            text = self._against(self._in_brief(self.contrasts, j))
        else:
            text = self._in_brief(self.own, j)
        later = [each for each in whole.established if each is not whole.breaks[j]]
        if later:
            which = f"another {whole.noun} is" if len(later) == 1 else f"more {whole.noun}s are"
            text += f"; {which} established {places_of(later, 'and')}"
        return capitalised(text + whole.caveat)

    def _without_real_breaks(self) -> str:
        """Word the title as for one response, which has the effects of all the groups."""
        shown = self.contrasts if self.is_control else self.own
        breaks = [
            replace(found, effects=[effect for group in shown for effect in group.breaks[j].effects])
            for j, found in enumerate(self.whole.breaks)
        ]
        units = shown[0].units if len(shown) == 1 else self.whole.units
        title = replace(self.whole, units=units, breaks=breaks).title
        return f"{title}, against {self.reference}" if self.is_control and self.whole.is_given else title

    def _against(self, text: str) -> str:
        if text.startswith(("No clear ", "No established ")):
            text = f"n{text[1:]}"
        return f"against {self.reference}, {text}"

    def _in_brief(self, groups: list[Findings], j: int) -> str:
        """Word what the groups do at an established break, or of many which changes most."""
        place = self.whole.breaks[j].place
        changed = _changed(groups, j)
        if not changed:
            name = groups[0].units.name if len(groups) == 1 else self.whole.units.name
            return f"No clear effect on {name} {place.at()}"
        if len(groups) > MOST_IN_TITLE:
            largest = changed[0].lead(changed[0].breaks[j], Detail.NONE)
            return f"{len(changed):,} of {len(groups):,} groups show a clear change; most of all, {largest}"
        detail = Detail.TITLE if len(changed) == 1 else Detail.NONE
        clauses = [group.lead(group.breaks[j], detail) for group in changed]
        unchanged = [
            f"no clear effect on {group.units.name}" for group in groups if not group.breaks[j].clear
        ]
        return "; ".join(clauses + unchanged)

    @property
    def sentences(self) -> list[str]:
        """For each break, a paragraph a group and then the verdict."""
        whole = self.whole
        texts = []
        for j in self._told:
            is_real = whole.breaks[j].is_established
            own = self._paragraphs(self.own, j, is_real)
            contrasts = self._paragraphs(self.contrasts, j, is_real or self._tests_contrasts)
            contrasts = list(map(self._against, contrasts))
            texts += contrasts + own if self.is_control else own + contrasts
            texts.append(whole.verdict(whole.breaks[j], names_place=True))
        untold = [each for j, each in enumerate(whole.breaks) if j not in self._told]
        later = sum(each.is_established for each in untold)
        if later:
            texts.append(f"The tables show {count(later, f'more established {whole.noun}')}.")
        texts += whole.doubts([each for each in untold if not each.is_established])
        if not whole.breaks:
            texts += whole.paragraphs
        return [*map(capitalised, texts), *bracket_key(texts, whole.alpha)]

    def _paragraphs(self, groups: list[Findings], j: int, is_real: bool) -> list[str]:
        if len(groups) <= MOST_GROUPS:
            return [_paragraph(group, j, is_real) for group in groups]
        found = self.whole.breaks[j]
        changed = _changed(groups, j)
        if changed and not is_real:
            return [
                f"No established effect on the groups {found.place.at()}. The tables have their estimates."
            ]
        rises = sum(_leading(group.breaks[j]).size.estimate > 0 for group in changed)
        tallies = {
            "a rise": rises,
            "a fall": len(changed) - rises,
            "no clear change": len(groups) - len(changed),
        }
        parts = [f"{number:,} with {words}" for words, number in tallies.items() if number]
        tally = f"the {len(groups):,} groups {found.place.at(Detail.ALL)}: {listed(parts)}."
        return [tally, *(_paragraph(group, j, is_real) for group in changed[: MOST_GROUPS - 1])]


def _leading(found: Break) -> Effect:
    return found.clear[0]


def _precedence(effect: Effect) -> tuple[bool, float]:
    return not isinstance(effect, Step | Extinction), -abs(effect.size.estimate)


def _changed(groups: list[Findings], j: int) -> list[Findings]:
    """Return the groups with a clear effect at break j, those with the largest jumps first."""
    changed = [group for group in groups if group.breaks[j].clear]
    return sorted(changed, key=lambda group: _precedence(_leading(group.breaks[j])))


def _paragraph(group: Findings, j: int, is_real: bool) -> str:
    """Word one group's effects. The break may be real though this group does not show it."""
    found = group.breaks[j]
    if found.clear and is_real:
        return group.effects_in_words(found)
    return group.no_effect_in_words(found)
