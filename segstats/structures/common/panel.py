"""A panel with fixed effects: the units share every coefficient, and each has a constant intercept.

The intercepts are absorbed by the Frisch-Waugh-Lovell theorem, from each unit's sums of the design. The
design is the broken one, with separate columns for each segment, since demeaning the regressors before they
are broken would fit another model. No dummy is built, so the work does not grow with the number of units.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.factors.blocks import Blocks
from segstats.factors.window import Window
from segstats.structures.common.member import Member
from segstats.structures.fit import Fit

ABSORBED = 1e-9  # a combination of columns with less of its sum of squares within units has none there


class Within:
    """The within transformation of the regression behind ``fit``, whose rows belong to ``units`` (n,).

    Coefficients are those of `basis`. The intercepts have a weighted mean of zero if the pieces have a level.
    """

    def __init__(self, fit: Fit, units: Ints) -> None:
        self.fit = fit
        self.units = units
        window = fit.blocks.rows.read(slice(None))
        self.roots = np.ones(len(units)) if window.weights is None else np.sqrt(window.weights)
        self.basis = whole_basis(fit)
        self.unit_weights = np.bincount(units, self.roots**2)
        sums = self.by_unit(self.basis * self.roots[:, None])
        self._means = sums / self.unit_weights[:, None]

        # The cross-products of the demeaned basis. A column that the design lacks is zero in the basis.
        is_used = np.asarray(self.basis.any(axis=0))
        values, vectors = np.linalg.eigh(np.diag(is_used.astype(float)) - sums.T @ self._means)
        varies = values > ABSORBED
        self.root = vectors[:, varies] / np.sqrt(values[varies])  # (X'X)⁻¹ = root @ root.T, once demeaned
        self.absorbed = vectors[:, ~varies] * is_used[:, None]  # what is constant within every unit
        self.rank = len(self.unit_weights) + int(varies.sum())

    def by_unit(self, values: Floats) -> Floats:
        """Return each unit's sum of each column of ``values`` (n, m)."""
        return np.column_stack([np.bincount(self.units, column) for column in values.T])

    @cached_property
    def demeaned(self) -> Floats:
        """(n, columns) the basis less its means in each unit."""
        return np.asarray(self.basis - self.roots[:, None] * self._means[self.units])

    @cached_property
    def _solution(self) -> tuple[Floats, Floats]:
        """The units' intercepts, and the change that they bring to the coefficients."""
        sums = np.bincount(self.units, self.roots * self.fit.residuals())
        change = -self.root @ (self.root.T @ (self._means.T @ sums))
        return sums / self.unit_weights - self._means @ change, change

    @property
    def intercepts(self) -> Floats:
        """(units,) each unit's own intercept."""
        return self._solution[0]

    @property
    def residuals(self) -> Floats:
        """(n,) the weighted residuals of the model with those intercepts."""
        intercepts, change = self._solution
        return np.asarray(self.fit.residuals() - self.basis @ change - self.roots * intercepts[self.units])


def whole_basis(fit: Fit) -> Floats:
    """Return (n, blocks * width) an orthonormal basis of the weighted design, a block after another."""
    linear = fit.linear
    own = fit.basis(fit.blocks.rows.read(slice(None)))
    if linear.count == 1:
        return own
    basis = np.zeros((len(own), linear.count, linear.width))
    for block in range(linear.count):
        rows = slice(*linear.edges[block : block + 2])
        basis[rows, block] = own[rows]
    return basis.reshape(len(own), -1)


@dataclass(frozen=True)
class Panel(Member):
    """All the units as one `Member`, whose fits are of the response less the units' intercepts."""

    units: Ints  # (n,) numbered from 0

    @property
    def is_separable(self) -> bool:
        return False

    def within(self, places: Floats) -> Within:
        """Return the within transformation with the breaks at these places."""
        return Within(super().at(places), self.units)

    def at(self, places: Floats, estimated: bool = False) -> Fit:
        offsets = self.within(places).intercepts[self.units]
        design = self.blocks.rows.design
        constant = int(design.order[0]) if design.constant and design.degree is None else None

        def adjusted(rows: Window) -> tuple[Floats, Floats, Floats | None]:
            return rows.y - offsets, rows.x, rows.weights

        blocks = Blocks(self.blocks.rows.derive(adjusted, constant, design.degree), self.blocks.meter)
        return self.shape.fit(blocks, self.edges(places), self.knots(places), estimated)

    def profile(self, fit: Fit, j: int, candidates: Floats) -> Floats:
        """Return the SSR with break j at each candidate, and the intercepts fitted again at each.

        The break adds the columns Z, which are the regressors from the candidate to the next break. It lowers
        the SSR by e'Z (Z'MZ)⁻¹ Z'e, where e and M are the residuals and the annihilator without it.
        """
        if self.shape.is_joined:
            return super().profile(fit, j, candidates)
        merged = self.shape.fit(self.blocks, np.delete(fit.edges, j + 1), np.empty(0))
        within = Within(merged, self.units)
        starts, numbers = np.unique(self.rows_before[candidates.astype(np.int64)], return_inverse=True)
        rows = slice(int(starts[0]), int(fit.edges[j + 2]))
        z = self._breaking_columns(merged, rows, j)

        def products(left: Floats, right: Floats) -> Floats:
            """Return (candidates, left, right) the sums of the columns' products from each candidate on."""
            cells = [np.add.reduceat(column[:, None] * right, starts - rows.start) for column in left.T]
            return np.asarray(np.cumsum(np.stack(cells, axis=1)[::-1], axis=0)[::-1])

        residuals = within.residuals
        plain = products(z, z)
        explained = products(z, within.demeaned[rows] @ within.root)
        # With s a unit's sum from a row on, that row raises ss' by the symmetric part of own (2s - own)'.
        units = self.units[rows]
        own = z * within.roots[rows, None]
        growth = products(own / within.unit_weights[units, None], 2 * _sums_from_each_row(own, units) - own)
        left = plain - (growth + growth.transpose(0, 2, 1)) / 2 - explained @ explained.transpose(0, 2, 1)

        norms = np.sqrt(np.diagonal(plain, axis1=1, axis2=2))
        norms = np.where(norms > 0, norms, 1.0)
        values, vectors = np.linalg.eigh(left / norms[:, :, None] / norms[:, None, :])
        scores = np.einsum("cij,ci->cj", vectors, products(z, residuals[rows, None])[:, :, 0] / norms)
        gains = (scores**2 / np.where(values > ABSORBED, values, np.inf)).sum(axis=1)
        return np.asarray(residuals @ residuals - gains[numbers])

    def _breaking_columns(self, fit: Fit, rows: slice, segment: int) -> Floats:
        """Return these rows of the weighted regressors that break."""
        window = self.blocks.rows.read(rows)
        # A polynomial is taken from the last row, so that the shortest spans keep their digits.
        origin = float(window.x[-1, 0]) if window.design.degree else fit.origins[segment]
        columns = window.weighted(slice(None), origin)
        if fit.shared[0]:  # a shared intercept cannot absorb the centring of the columns that break
            columns = columns + columns[:, :1] * window.design.centres[:-1]
        return np.asarray(columns[:, ~fit.shared])


def _sums_from_each_row(values: Floats, units: Ints) -> Floats:
    """Return, for each row, the sum of ``values`` over it and its unit's later rows."""
    order = np.argsort(units, kind="stable")
    totals = np.vstack([np.zeros(values.shape[1]), np.cumsum(values[order], axis=0)])
    ends = np.cumsum(np.bincount(units))[units[order]]
    sums = np.empty_like(values)
    sums[order] = totals[ends] - totals[:-1]
    return sums
