"""Text that fits its room in a figure: wrapped labels, shortened names, and ticks that do not collide."""

from collections import Counter
from collections.abc import Sequence
from typing import cast

import numpy as np
from matplotlib.axis import XAxis
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from matplotlib.ticker import Locator

from segstats.report.formats import one_line

POINTS_PER_INCH = 72
LONGEST_NAME = 90  # characters, which are three lines over a small panel
SLACK = 20  # A name that is only so much longer stays whole, so no name is shortened twice.
DIGIT_WIDTH = 0.64  # in ems, in matplotlib's own font
TICK_GAP = 0.7  # the least space between two tick labels, in ems


def shortened(name: str) -> str:
    """Return a name on one line. A very long one loses its middle, since names tend to differ at an end."""
    name = one_line(name)
    if len(name) <= LONGEST_NAME + SLACK:
        return name
    half = LONGEST_NAME // 2
    return f"{name[:half]}…{name[1 - half :]}"


def distinct(names: Sequence[str]) -> list[str]:
    """Shorten very long names, but never two to the same text."""
    short = list(map(shortened, names))
    for text, times in Counter(short).items():
        if times == 1:
            continue
        alike = [i for i, each in enumerate(short) if each == text]
        letters = enumerate(zip(*(names[i] for i in alike), strict=False))
        first_difference = next((place for place, each in letters if len(set(each)) > 1), 0)
        start = max(first_difference - LONGEST_NAME // 4, 0)
        for number, i in enumerate(alike, 1):
            short[i] = f"{number}: …{one_line(names[i])[start : start + LONGEST_NAME]}"
    return short


def wrap(text: Text, inches: float) -> bool:
    """Break a text into lines of at most this length, and say whether that changed it.

    Only line breaks are added, so a text can be wrapped again for another length.
    """
    old = text.get_text()
    rest = old.replace("\n", "")
    font = text.get_fontproperties()
    room = inches * POINTS_PER_INCH

    def fits(line: str) -> bool:
        if len(line) * font.get_size_in_points() <= room:  # No letter is wider than the font's size.
            return True
        return bool(text_to_path.get_text_width_height_descent(line.rstrip(), font, False)[0] <= room)

    lines = []
    while len(rest) > 1 and not fits(rest):
        ends = [i + 1 for i, character in enumerate(rest[:-1]) if character in " _/-"]
        end = next((end for end in reversed(ends) if fits(rest[:end])), None)
        if end is None:
            end = next((end for end in range(len(rest) - 1, 0, -1) if fits(rest[:end])), 1)
        lines.append(rest[:end])
        rest = rest[end:]
    text.set_text("\n".join([*lines, rest]))
    return text.get_text() != old


class SpacedTicks(Locator):
    """The ticks of the first locator whose labels do not collide or, failing all, some of the last one's.

    It decides as the figure is drawn, so it follows a change of size.
    """

    def __init__(self, *locators: Locator) -> None:
        self._locators = locators

    def __call__(self) -> Sequence[float]:
        for locator in self._locators:
            locator.set_axis(self.axis)
            ticks = list(locator())
            step = self._step(ticks)
            if step == 1:
                break
        return ticks[::step]

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        return self._locators[0].nonsingular(v0, v1)

    def _step(self, ticks: list[float]) -> int:
        """Return how many of these ticks lie within the room that one label needs."""
        if len(ticks) < 2:
            return 1
        axis = cast(XAxis, self.axis)
        labels = axis.get_major_formatter().format_ticks(ticks)
        size = axis.majorTicks[0].label1.get_fontproperties().get_size_in_points()
        ems = DIGIT_WIDTH * max(map(len, labels)) + TICK_GAP
        needed = ems * size / POINTS_PER_INCH * axis.axes.figure.dpi
        places = axis.axes.transData.transform(np.column_stack([ticks, np.ones(len(ticks))]))[:, 0]
        apart = np.median(np.abs(np.diff(places)))
        if not apart > 0:
            return 1
        return int(np.ceil(needed / apart))
