"""A slider for the number of segments."""

from collections.abc import Callable
from functools import lru_cache
from html import escape
from typing import Protocol

try:
    from ipywidgets import HTML, IntSlider, VBox
except ImportError as error:
    raise ImportError("explore() needs ipywidgets. Install it with: pip install ipywidgets") from error


class Shown(Protocol):
    """Results that Jupyter can display."""

    def _repr_html_(self) -> str: ...


class Explorer(VBox):
    """A slider above the fit that it selects, which is kept as ``results``."""

    def __init__(self, fit: Callable[[int], Shown], first: int, most: int, follow_drag: bool) -> None:
        self.slider = IntSlider(first, min=1, max=most, description="segments", continuous_update=follow_drag)
        self.view = HTML()
        super().__init__([self.slider, self.view])

        @lru_cache(maxsize=32)
        def shown(k: int) -> tuple[Shown | None, str]:
            results = fit(k)
            return results, results._repr_html_()

        def redraw(_: object = None) -> None:
            try:
                self.results, self.view.value = shown(self.slider.value)
            except ValueError as error:  # Jupyter would hide it in a log, and leave the last fit on show
                self.results = None
                self.view.value = f"<p>{escape(str(error))}</p>"

        self.slider.observe(redraw, "value")
        redraw()

    def _repr_mimebundle_(self, **options: object) -> dict[str, object]:
        """Add the fit on show, for those who read a saved notebook without running it."""
        return {**super()._repr_mimebundle_(**options), "text/html": self.view.value}
