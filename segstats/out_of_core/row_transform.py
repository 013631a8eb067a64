"""The transform from a table's rows to the rows of a regression, which any Dask worker can apply."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from segstats.arrays import Floats, Ints, Rows
from segstats.factors.blocks import Blocks
from segstats.factors.design import Design
from segstats.factors.factor import Factor
from segstats.factors.memory import Memory
from segstats.factors.window import Window

# Computes the response, regressors and weights of one regression from another's, as in `Source.derive`.
Derive = Callable[[Window], tuple[Floats, Floats, Floats | None]]


@dataclass(frozen=True)
class RowTransform:
    """Builds the ``regressors``, lays them out by ``design``, and then applies the ``steps`` in order.

    Each step derives another regression from the last, such as one on whitened rows, and has its own design.
    """

    regressors: Callable[[Rows], Floats]
    design: Design
    steps: tuple[tuple[Derive, Design], ...] = ()

    @property
    def final_design(self) -> Design:
        """The design after the last step."""
        return self.steps[-1][1] if self.steps else self.design

    def then(self, derive: Derive, design: Design) -> "RowTransform":
        """Return this transform with one more step."""
        return replace(self, steps=(*self.steps, (derive, design)))

    def __call__(self, rows: Rows, start: int | None = None, lead: int = 0) -> Window:
        """Transform consecutive rows, of which the first is number ``start``, or else scattered rows."""
        x = self.design.laid_out(self.regressors(rows))
        cuts = None if start is None else rows.cuts
        window = Window(self.design, rows.y, x, rows.weights, start or 0, cuts, lead)
        for derive, design in self.steps:
            y, x, weights = derive(window)
            window = Window(design, y, design.laid_out(x), weights, window.start, cuts, lead)
        return window

    def factors(self, rows: Rows, start: int, edges: Ints) -> Factor:
        """Return the QR factor between each two ``edges``, which count from the first of ``rows``."""
        return Blocks(Memory.over(self(rows, start))).factors(edges)

    def axis(self, rows: Rows) -> Floats:
        """Return the regressor after the intercept, which no step changes."""
        column = 0 if self.design.degree else self.design.order[1]
        return self.regressors(rows)[:, column]
