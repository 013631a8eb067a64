"""Covariances for a panel with fixed effects. They equal statsmodels' with a dummy for each unit.

"cluster" (Arellano 1987) allows for any correlation within a unit, and none between units. "auto" also allows
for shocks that all the units feel at once, by the `NoiseModel` of the response less the intercepts. It takes
the larger of the two covariances in every direction.
"""

import numpy as np

from segstats.arrays import Floats, Ints
from segstats.inference.covariance import Covariance
from segstats.inference.effects.contrasts import Contrast
from segstats.inference.groups.estimates import Estimates, Part, from_gradients, gradients, whitened
from segstats.structures.common.panel import Within

COV_TYPES = ("nonrobust", "HC0", "HC1", "cluster", "auto")
FEWEST_CLUSTERS = 10  # with fewer units their scores say too little, and "auto" does without them
ESTIMABLE = 1e-6  # a contrast with a smaller share of its length among the absorbed columns has none there


class PanelErrors:
    """The errors of a fit to the response less the intercepts of its ``units`` (n,).

    ``ordinary`` is that fit's covariance as if the intercepts were known. Only "auto" uses its values.
    """

    def __init__(self, ordinary: Covariance, units: Ints, cov_type: str) -> None:
        self._ordinary = ordinary
        self._fit = ordinary.fit
        self._within = within = Within(self._fit, units)
        self._clusters = len(within.unit_weights)
        self.df_resid = len(units) - within.rank
        self.scale = self._fit.ssr / self.df_resid if self.df_resid > 0 else np.nan
        self._inverse = within.root @ within.root.T

        # The level of the pieces is that of the average unit. Nothing else that is absorbed has an estimate.
        level = within.basis.T @ within.roots / np.linalg.norm(within.roots)
        self._level = level if level @ level > 1 - ESTIMABLE else np.zeros(len(level))
        self._unknown = within.absorbed - np.outer(self._level, self._level @ within.absorbed)

        self.df = float(self.df_resid)
        if cov_type == "nonrobust" or self.df_resid <= 0:
            self._matrix = self._classical()
        elif cov_type == "cluster":
            self._matrix = self._clustered()
            self.df = self._clusters - 1.0
        elif cov_type == "auto":
            self._matrix = self._automatic()
        else:
            self._matrix = self._heteroskedastic(len(units) / self.df_resid if cov_type == "HC1" else 1.0)

    def __call__(self, contrast: Contrast) -> Estimates:
        """Return a contrast of the fit, with NaN for what the intercepts absorb."""
        rows = whitened(gradients(contrast, self._fit), self._fit)
        is_known = np.linalg.norm(rows @ self._unknown, axis=1) <= ESTIMABLE * np.linalg.norm(rows, axis=1)
        values = np.where(is_known, contrast.estimates(self._fit), np.nan)
        return Estimates(values, [Part(rows, self._variances_of, self.df)])

    def _variances_of(self, rows: Floats) -> Floats:
        return np.maximum(np.einsum("mp,mp->m", rows @ self._matrix, rows), 0.0)

    # Each of these is the covariance of the coefficients of the fit's orthonormal basis.

    def _classical(self) -> Floats:
        return np.asarray(self.scale * (self._inverse + np.outer(self._level, self._level)))

    def _heteroskedastic(self, correction: float) -> Floats:
        within = self._within
        influences = within.demeaned @ self._inverse
        influences += np.outer(within.roots / np.linalg.norm(within.roots), self._level)
        scores = influences * self._fit.residuals()[:, None]
        return np.asarray(correction * scores.T @ scores)

    def _clustered(self) -> Floats:
        within = self._within
        scores = within.by_unit(within.basis * self._fit.residuals()[:, None]) @ self._inverse
        correction = self._clusters / (self._clusters - 1) * (len(within.units) - 1) / self.df_resid
        # A unit's residuals add up to zero, so they cannot show the error of the common level.
        return np.asarray(correction * scores.T @ scores + self.scale * np.outer(self._level, self._level))

    def _automatic(self) -> Floats:
        fit = self._fit
        own = self._classical()
        if self._clusters >= FEWEST_CLUSTERS:
            own = self._clustered()
            self.df = self._clusters - 1.0
        self.df = min(self.df, self._ordinary.df)

        # The gradients that pick each coefficient of the basis are the basis's products with the design.
        linear = fit.linear
        picks = np.zeros((linear.count, linear.width, linear.count, linear.width))
        for block, root in enumerate(linear.roots):
            is_used = root.any(axis=0)
            picks[block, is_used, block] = self._design_products(block)[is_used]
        rows = picks.reshape(len(own), len(own))
        common = Estimates.of(from_gradients(np.zeros(len(own)), rows, fit), self._ordinary).covariance()
        excess, directions = np.linalg.eigh(np.nan_to_num(common) - own)
        return np.asarray(own + (directions * np.maximum(excess, 0.0)) @ directions.T)

    def _design_products(self, block: int) -> Floats:
        """Return (width, width) the products of one block's basis with its weighted design."""
        fit = self._fit
        linear = fit.linear
        window = fit.blocks.rows.read(slice(None))
        basis = self._within.basis[:, block * linear.width : (block + 1) * linear.width]
        products = np.zeros((linear.width, linear.width))
        for segment, rows in window.pieces(fit.edges):
            located, mapping = linear.locate(segment, np.eye(fit.blocks.rows.d))
            if located == block:
                products += basis[rows].T @ window.weighted(rows, fit.origins[segment]) @ mapping
        return products
