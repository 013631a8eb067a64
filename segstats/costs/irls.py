"""Iteratively reweighted least squares (IRLS), which fits a generalised linear model (GLM).

Near given coefficients, the deviance is to second order the SSR of a weighted regression on the *working
response*, eta + (y - mean) / variance. Solving that regression is a step of Newton's method, because the
links are canonical (Nelder and Wedderburn 1972). A step that raises the deviance is halved until it does not.

`irls` is the iteration. An `IrlsProblem` supplies the deviance and the weighted regression, in whatever form
suits its design. `Scorer` runs the compiled twin of the iteration, for searches that compare many thousands
of small fits.
"""

from typing import NamedTuple, Protocol

import numpy as np

from segstats.arrays import Bools, Floats, Ints
from segstats.costs.families import Family
from segstats.factors.blocks import Blocks
from segstats.factors.window import Window
from segstats.kernels import irls as compiled
from segstats.kernels.deviance_bounds import Workspace, bound_spans
from segstats.kernels.runtime import frozen
from segstats.kernels.span_table import Spans

MAX_HALVINGS = 40  # by then a step is a trillionth of its length
STALLED_FALL = 1e-8  # a predicted fall in deviance this small is given up once a halved step gains nothing
SLICE = 1e6  # the work between returns to Python, where an interrupt can land: a tenth of a second


class IrlsProblem(Protocol):
    """A batch of GLMs. ``which`` (m,) picks some of them, and ``coefficients`` (m, p) has a row for each."""

    def deviance(self, which: Ints, coefficients: Floats) -> tuple[Floats, Floats]:
        """Return each deviance, up to a constant, and a bound on its rounding error."""

    def newton_step(self, which: Ints, coefficients: Floats) -> tuple[Floats, Floats]:
        """Regress the working response. Return each step, and the fall in deviance that it predicts."""

    def tolerance(self, deviance: Floats, rounding: Floats) -> Floats:
        """Return the predicted fall in deviance at which each fit has converged."""


class IrlsState(NamedTuple):
    """The progress of each fit in a batch."""

    coefficients: Floats  # (fits, p)
    deviance: Floats  # (fits,) at the coefficients
    rounding: Floats  # (fits,) a bound on the error of the deviance
    step: Floats  # (fits, p) the latest Newton step; one within the tolerance has not been taken
    predicted_fall: Floats  # (fits,) the fall in deviance that this step predicts
    is_converged: Bools  # (fits,)


def irls(problem: IrlsProblem, start: Floats, max_steps: int) -> IrlsState:
    """Minimise each deviance of ``problem`` by IRLS with step halving, from ``start`` (fits, p)."""
    count = len(start)
    active = np.arange(count)
    deviance, rounding = problem.deviance(active, start)
    state = IrlsState(
        start.copy(), deviance, rounding, np.zeros(start.shape), np.full(count, np.inf), np.zeros(count, bool)
    )
    for _ in range(max_steps):
        step, predicted_fall = problem.newton_step(active, state.coefficients[active])
        state.step[active] = step
        state.predicted_fall[active] = predicted_fall
        is_converged = predicted_fall <= problem.tolerance(state.deviance, state.rounding)[active]
        state.is_converged[active] = is_converged
        active = _take_steps(problem, state, active[~is_converged])
        if not len(active):
            break
    return state


def _take_steps(problem: IrlsProblem, state: IrlsState, pending: Ints) -> Ints:
    """Take the step of each ``pending`` fit, halved as needed. Return the fits that should iterate again."""
    has_moved = np.zeros(len(state.deviance), bool)
    for halvings in range(MAX_HALVINGS):
        if not len(pending):
            break
        trial = state.coefficients[pending] + 0.5**halvings * state.step[pending]
        deviance, rounding = problem.deviance(pending, trial)
        is_accepted = deviance <= (state.deviance + state.rounding)[pending]
        moved = pending[is_accepted]
        if halvings:
            # Where rounding error hides the fall, further steps cannot help.
            is_no_lower = deviance[is_accepted] >= state.deviance[moved]
            is_negligible = state.predicted_fall[moved] <= STALLED_FALL + state.rounding[moved]
            state.is_converged[moved] = is_no_lower & is_negligible
        state.coefficients[moved] = trial[is_accepted]
        state.deviance[moved] = deviance[is_accepted]
        state.rounding[moved] = rounding[is_accepted]
        has_moved[moved] = True
        pending = pending[~is_accepted]
    return (has_moved & ~state.is_converged).nonzero()[0]


class Scorer:
    """The deviance of many candidate segmentations of the counts in ``blocks``, by compiled IRLS.

    It reads all the rows into memory. Its unit of work is one row in the fit of a straight line, of which it
    does some ten million a second. If ``is_joined``, column 1 is the axis of continuous lines.
    """

    def __init__(self, blocks: Blocks, family: Family, is_joined: bool = False) -> None:
        self.blocks = blocks
        self.rows = blocks.rows
        self.is_sure = True  # whether every fit so far has converged, without which nothing is proved
        # A row costs an exponential and a Givens update. A straight line, with d = 2, makes this 1.
        self.row_work = 0.7 + (self.rows.d + 1) ** 2 / 30
        self.is_line = self.rows.d == 2 and bool(self.rows.design.constant)
        table = self.rows.read(slice(None))
        sizes = sizes_of(table)
        x = table.design.working(table.x, table.x[0, 0])
        self._rows = compiled.Rows(
            x=frozen(x),
            y=frozen(table.y),
            sizes=frozen(sizes),
            start=frozen(family.start(table.y, sizes)),
            saturated=frozen(family.saturated_loss(table.y)),
            line=frozen(x[:, 1] if self.is_line else np.zeros(0)),
            degree=1 if is_joined else self.rows.degree,
            is_binomial=family.is_proportion,
        )

    def __call__(self, edges: Ints, maps: Floats) -> tuple[Floats, Floats]:
        """Return the deviance and the p parameters of each candidate.

        ``edges`` (candidates, k + 1) are positions. ``maps`` (candidates, k, d, p + 1) take the parameters,
        and a final 1, to each segment's coefficients. A single map serves all the candidates.
        """
        edges = np.array(self.rows.row_at(edges), np.int64, order="C")
        maps = np.ascontiguousarray(maps)
        count = len(edges)
        p = maps.shape[-1] - 1
        deviances = np.empty(count)
        parameters = np.empty((count, p))
        scratch = _scratch(self.rows.d, p)
        longest = int((edges[:, -1] - edges[:, 0]).max(initial=1))
        batch_size = int(SLICE / self.row_work / longest) + 1
        for first in range(0, count, batch_size):
            batch = slice(first, first + batch_size)
            batch_maps = maps if len(maps) == 1 else maps[batch]
            failures = compiled.fit_all(
                self._rows, edges[batch], batch_maps, deviances[batch], parameters[batch], scratch
            )
            if failures:
                self.is_sure = False
        self.blocks.meter.span_costs += count
        return deviances, parameters

    def bound(
        self, lo: Ints, hi: Ints, spans: Spans, min_size: int, tolerance: float, budget: float
    ) -> float:
        """Fill ``spans.costs`` with lower bounds on the deviance, each within about ``tolerance`` of it.

        A break in cell c has from ``lo[c]`` to ``hi[c]`` rows before it.
        Return the rows visited. Once they exceed ``budget`` it stops, and the bounds are incomplete.
        """
        d = self.rows.d
        scratch = _scratch(d, d)
        workspace = Workspace(np.eye(d, d + 1)[None], np.zeros(2, np.int64), *np.zeros((3, d)))
        done = 0
        visited = 0
        while done < len(lo) and visited <= budget:
            limits = min_size, tolerance, int(SLICE / self.row_work)
            done, more = bound_spans(self._rows, lo, hi, spans, done, *limits, scratch, workspace)
            visited += more
        self.blocks.meter.span_costs += len(spans.costs)
        return visited


def _scratch(d: int, p: int) -> compiled.Scratch:
    """Allocate the kernel's scratch arrays, for d columns and p parameters."""
    return compiled.Scratch(
        piece=np.ones((d + 2, d + 1)),
        whole=np.ones((p + 2, p + 1)),
        row=np.ones(max(d, p) + 1),
        coefficients=np.ones(d),
        parameters=np.ones(p + 1),
        step=np.ones(p),
    )


def sizes_of(chunk: Window) -> Floats:
    """Return each row's exposure or number of trials."""
    return np.ones(len(chunk.y)) if chunk.weights is None else chunk.weights


def sample(count: int, centre: int, most: float) -> Ints:
    """Choose which of ``count`` candidates to fit, when only about ``most`` fits are affordable.

    Half of the indices are spread evenly, and half crowd geometrically around ``centre``.
    """
    if count <= most:
        return np.arange(count)
    distances = np.geomspace(1, count, max(int(most) // 4, 2)).astype(np.int64)
    near = np.clip(centre + np.concatenate([-distances, [0], distances]), 0, count - 1)
    even = np.linspace(0, count - 1, int(most) // 2 + 2).astype(np.int64)
    return np.union1d(even, near)
