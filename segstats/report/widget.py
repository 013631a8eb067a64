"""A slider for the number of segments.

A widget lives in the kernel, so a saved notebook cannot show it again. The fit is therefore an ordinary
output, which the slider updates and the notebook keeps.
"""

from collections.abc import Callable
from functools import lru_cache
from html import escape
from typing import Any, Protocol

try:
    from IPython import get_ipython
    from IPython.display import display
    from ipywidgets import HTML, IntSlider, VBox
except ImportError as error:
    raise ImportError("explore() needs ipywidgets. Install it with: pip install ipywidgets") from error

# In a reopened notebook, JupyterLab puts an error message in the place of a widget. This hides that of the
# slider, which is the output just before the fit.
HIDE_DEAD_SLIDER = """<style class="segstats-explored">
.jp-OutputArea-child:has(+ * .segstats-explored) .jp-OutputArea-output.jupyter-widgets:not(:has(*)) {
  display: none }
</style>"""
NO_SLIDER = "Run this cell for a slider that sets the number of segments."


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

    def _ipython_display_(self) -> None:
        """Show the slider, unless nobody is there to move it, and then the fit."""
        if _is_attended():
            bundle = self.slider._repr_mimebundle_()
            display({**bundle, "text/plain": NO_SLIDER}, raw=True)
        output = display(self._picture(), raw=True, display_id=True)
        self.view.observe(lambda _: output.update(self._picture(), raw=True), "value")

    def _picture(self) -> dict[str, str]:
        return {"text/html": HIDE_DEAD_SLIDER + self.view.value, "text/plain": repr(self.results)}


def _is_attended() -> bool:
    """Say whether a person runs the cell. Programs that execute a whole notebook accept no input."""
    kernel: Any = getattr(get_ipython(), "kernel", None)
    return kernel is not None and bool(kernel.get_parent().get("content", {}).get("allow_stdin", True))
