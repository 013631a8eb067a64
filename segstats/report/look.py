"""How a fit is drawn: its colour and its name, so that several can share axes, and whether it has bands."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib import colors
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.typing import ColorType

from segstats.report.canvas import COLOURS, GREY, SKY

SHARED_ENTRY = "shared-entry"  # names a legend's entry that speaks for all the fits on the axes
OWN_ENTRIES = ("observed", "less the season", "fit")  # A fit's name takes the place of entries that start so.
TINT = 0.45  # the share of white in the colour of the points, so that the line stands out


@dataclass(frozen=True)
class Look:
    """The user's choices for the plot of one fit."""

    colour: ColorType | None = None
    name: str | None = None
    has_bands: bool = True
    has_key: bool = True

    @classmethod
    def read(cls, color: ColorType | None, label: str | None, bands: bool) -> "Look":
        """Check the arguments of ``plot``."""
        if color is not None and not colors.is_color_like(color):
            raise ValueError(f"color must be one matplotlib colour, such as 'C1' or 'black', not {color!r}.")
        if not isinstance(bands, bool | np.bool_):
            raise TypeError(f"bands must be True or False, not {bands!r}. alpha sets their level.")
        return cls(color, None if label is None else str(label), bool(bands))

    def on(self, ax: Axes) -> "Look":
        """Give a fit that has a name, but no colour, the next one that is free on these axes."""
        if self.name is None or self.colour is not None:
            return self
        return replace(self, colour=free_colours(ax)[0])

    def colour_or(self, usual: ColorType) -> ColorType:
        """Return the user's colour, or else the usual one for this part of the plot."""
        return usual if self.colour is None else self.colour

    @property
    def of_points(self) -> ColorType:
        """The colour of the data."""
        if self.colour is None:
            return SKY
        return colors.to_hex(tuple(TINT + (1 - TINT) * np.array(colors.to_rgb(self.colour))))


def free_colours(ax: Axes) -> list[str]:
    """Return the palette, with the colours that lines on these axes have already put last."""
    taken = [line.get_color() for line in ax.lines]
    return sorted(COLOURS, key=lambda colour: sum(colors.same_color(colour, each) for each in taken))


def share_entries(ax: Axes, earlier: list[Artist]) -> None:
    """Replace the legend's entries since the ``earlier`` ones by grey ones, which all the fits share."""
    entries = list(zip(*ax.get_legend_handles_labels(), strict=True))
    shared = {text for handle, text in entries if handle.get_gid() == SHARED_ENTRY}
    for handle, text in entries:
        if handle in earlier:
            continue
        handle.set_label(f"_{text}")
        if text.startswith(OWN_ENTRIES) or text in shared:
            continue
        entry: dict[str, Any] = {"color": GREY, "label": text, "gid": SHARED_ENTRY}
        if isinstance(handle, Line2D):
            entry |= {"linestyle": handle.get_linestyle(), "linewidth": handle.get_linewidth()}
            ax.plot([], [], marker=handle.get_marker(), alpha=handle.get_alpha(), **entry)
        else:
            ax.fill_between([], [], alpha=0.3, linewidth=0, **entry)
