"""Figures as pictures inside a page. Each suits a desktop and a phone."""

import base64
import io
from collections.abc import Callable, Iterable

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

from segstats.report import canvas, lettering
from segstats.report.pages import Image, Tiles

# In inches. A page shows an inch as about 100 pixels, so the smallest text is 9 pixels high or more.
DESKTOP = 8.0
NOTEBOOK = 6.25
PHONE = 3.5
TILE_HEIGHT = 2.4
SMALL_PANEL = 1.6
TITLE_LINE = 0.15
TITLE_LENGTH = 28  # characters in a line over a small panel
DOTS_PER_INCH = 144
PHONE_DOTS_PER_INCH = 200  # A phone has two or three dots to a pixel.


def image(
    draw: Callable[[Figure], object], heights: tuple[float, float], caption: str, in_notebook: bool = False
) -> Image:
    """Draw in a wide figure and in a narrow one, which have these ``heights`` in inches."""
    sizes = [(NOTEBOOK if in_notebook else DESKTOP, heights[0]), (PHONE, heights[1])]
    addresses = []
    for size, dots in zip(sizes, (DOTS_PER_INCH, PHONE_DOTS_PER_INCH), strict=True):
        fig = canvas.offscreen(*size, dots)
        draw(fig)
        addresses.append(as_address(fig, any_theme=in_notebook))
    return Image(addresses[0], addresses[1], heights[0] / sizes[0][0], caption)


def tiles(draw: Callable[[list[Axes]], object], count: int, caption: str) -> Tiles:
    """Draw each panel as a narrow picture of its own. The page arranges them, so they are drawn only once."""
    figures = [canvas.offscreen(PHONE, TILE_HEIGHT, PHONE_DOTS_PER_INCH) for _ in range(count)]
    draw([fig.subplots() for fig in figures])
    return Tiles([as_address(fig, any_theme=False) for fig in figures], caption)


def panel_heights(panels: int, height: float) -> tuple[float, float]:
    """Return the heights of a wide and a narrow figure, whose rows of panels are each so high."""
    wide, narrow = (canvas.panel_grid(panels, width)[0] * height + 0.4 for width in (DESKTOP, PHONE))
    return wide, narrow


def panel_height(titles: Iterable[str]) -> float:
    """Return the height of a group's small panel, with room for the lines of the longest title."""
    lines = min(max(map(len, titles)), lettering.LONGEST_NAME) // TITLE_LENGTH
    return SMALL_PANEL + lines * TITLE_LINE


def as_address(fig: Figure, any_theme: bool) -> str:
    """Return the picture as a ``data:`` URL; for ``any_theme``, in grey ink on no background."""
    if any_theme:
        fig.patch.set_visible(False)
        for ax in fig.axes:
            ax.patch.set_visible(False)
            ax.tick_params(colors=canvas.GREY)
            ax.spines[:].set_color(canvas.GREY)
        for text in fig.findobj(Text):
            text.set_color(canvas.GREY)
    out = io.BytesIO()
    FigureCanvasAgg(fig).print_png(out, metadata={"Software": None})  # savefig would draw it twice
    return "data:image/png;base64," + base64.b64encode(out.getvalue()).decode()
