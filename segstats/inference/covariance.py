"""Covariances of the coefficients, given the breaks.

They equal statsmodels' on the block-diagonal design, but are computed segment by segment. Each is a sandwich
estimator. The design is made orthonormal first, so that the bread is the identity and only the meat differs:

- "nonrobust" is the classical covariance.
- "HC0" (White 1980) and "HC1" to "HC3" (MacKinnon and White 1985) allow for heteroskedasticity.
- "HAC" (Newey and West 1987) allows for autocorrelation too.
- "auto" lets the `NoiseModel` choose among the classical errors, HC3 and those of correlated noise.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from numbers import Integral
from typing import TypedDict

import numpy as np

from segstats import limits
from segstats.arrays import Floats, Ints
from segstats.factors.window import Window
from segstats.noise.correlated import Correlated, Meat
from segstats.noise.dispersion import is_counted, least_dispersion, overdispersion
from segstats.noise.innovations import Series, lagged
from segstats.noise.model import CORRELATED_KINDS, MODEST, PLAIN, NoiseModel
from segstats.structures.fit import Fit
from segstats.structures.linear import times_each

COV_TYPES = ("nonrobust", "HC0", "HC1", "HC2", "HC3", "HAC", "auto")
MISLEADING = 1.6  # with a variance so many times too small, a 95% interval covers 88%
STRONG_CORRELATION = 0.5  # at lag 1; beyond it, errors that assume independence are refuted outright
LARGEST_CORRELATION = 0.97  # keeps a long-run variance finite, as in Andrews and Monahan (1992)
FULL_LEVERAGE = 1e-12  # a leverage this near to 1 is 1 up to rounding


class Lags(TypedDict, total=False):
    """What ``cov_kwds`` may hold."""

    maxlags: int
    kernel: str
    use_correction: bool


@dataclass(frozen=True)
class CovarianceOptions:
    """A checked ``cov_type``, ``use_t`` and ``cov_kwds``."""

    cov_type: str = "nonrobust"
    use_t: bool = True
    maxlags: int = 0
    kernel: str = "bartlett"
    use_correction: bool = False

    @classmethod
    def read(cls, cov_type: str, cov_kwds: Lags | None, use_t: bool | None, n: int) -> "CovarianceOptions":
        """Check the user's arguments, and fill in the defaults for n rows."""
        name = {known.lower(): known for known in COV_TYPES}.get(str(cov_type).lower())
        if str(cov_type).lower() == "cluster":
            raise ValueError(
                "cov_type='cluster' is for a panel. Make the model with groups= and pooled=True."
            )
        if name is None:
            raise ValueError(f"cov_type={cov_type!r} is unknown. Use one of {', '.join(COV_TYPES)}.")
        if not isinstance(cov_kwds, Mapping | None):
            raise TypeError(f"cov_kwds must be a dict, such as {{'maxlags': 4}}, not {cov_kwds!r}.")
        given = Lags(**(cov_kwds or {}))
        known = ("maxlags", "kernel", "use_correction") if name == "HAC" else ()
        unknown = sorted(set(given) - set(known))
        if unknown:
            raise ValueError(f"cov_kwds has {unknown}, but cov_type={name!r} takes {list(known) or 'none'}.")
        if name == "HAC" and given.get("maxlags") is None:
            given["maxlags"] = int(4 * (n / 100) ** (2 / 9))  # Newey and West (1994)
        if use_t not in (None, True, False):
            raise TypeError(f"use_t must be True, False or None, not {use_t!r}.")
        if use_t is None:
            use_t = name in ("nonrobust", "auto")
        options = cls(name, bool(use_t), **given)
        if not isinstance(options.maxlags, Integral) or options.maxlags < 0:
            raise ValueError(f"cov_kwds['maxlags'] must be an integer from 0 up, not {options.maxlags!r}.")
        limits.require(
            "cov_kwds['maxlags']", options.maxlags, limits.LAGS, "Use fewer lags, or cov_type='auto'."
        )
        if options.kernel not in ("bartlett", "uniform"):
            raise ValueError(
                f"cov_kwds['kernel']={options.kernel!r} is unknown. Use 'bartlett' or 'uniform'."
            )
        return options

    @property
    def lag_weights(self) -> Floats:
        """The weights of lags 0 to maxlags. Each is to count twice, so lag 0 has a half."""
        weights = np.ones(self.maxlags + 1)
        if self.kernel == "bartlett":
            weights -= np.arange(self.maxlags + 1) / (self.maxlags + 1)
        weights[0] = 0.5
        return weights


class Covariance:
    """The covariance of a fit's working coefficients: within each block, and between blocks if correlated."""

    def __new__(cls, fit: Fit | None = None, *_: object, **__: object) -> "Covariance":
        """Give a GLM a `CountCovariance`. Copies and pickles come with no fit, and keep their class."""
        if fit is not None and is_counted(fit):
            return super().__new__(CountCovariance)
        return super().__new__(cls)

    def __init__(self, fit: Fit, options: CovarianceOptions, noise: NoiseModel | None = None) -> None:
        self.fit = fit
        self.options = options
        self._linear = fit.linear
        self.noise = noise or NoiseModel(fit)
        self._n = fit.blocks.rows.n
        self._df_resid = self._n - fit.rank
        self.scale = fit.ssr / self._df_resid if self._df_resid > 0 else np.nan

    @property
    def kind(self) -> str:
        """The errors in use: ``cov_type`` or, for "auto", the `NoiseModel.kind`."""
        return self.noise.kind if self.options.cov_type == "auto" else self.options.cov_type

    @property
    def is_correlated(self) -> bool:
        """Whether the errors are those of the `NoiseModel`'s correlated noise."""
        return self.kind in CORRELATED_KINDS

    @property
    def is_whitened(self) -> bool:
        """Whether a break's interval should profile the likelihood of the whitened rows, and not the SSR."""
        return self.options.cov_type == "auto" and self.noise.is_serial

    @property
    def rho(self) -> float:
        """The noise's correlation at lag 1, whatever the errors in use; 0 if the residuals show none."""
        return self.noise.rho

    @property
    def df(self) -> float:
        """The degrees of freedom of t and F."""
        return self.noise.df if self.options.cov_type == "auto" else float(self._df_resid)

    @cached_property
    def is_refuted(self) -> bool:
        """Whether the residuals plainly show that intervals from these errors would mislead."""
        noise = self.noise
        options = self.options
        if options.cov_type == "auto":
            return False
        if noise.is_plainly_correlated:
            needed = noise.inflation(self._n / self.fit.k)
            if options.cov_type == "HAC":
                products = Series(self.fit).sum(
                    lambda e, lead: lagged(e, lead, options.maxlags), options.maxlags
                )
                return bool(needed > MISLEADING * 2 * (products @ options.lag_weights) / self.fit.ssr)
            if needed > MISLEADING or abs(noise.rho) > STRONG_CORRELATION:
                return True
        if options.cov_type != "nonrobust" or noise.heteroskedasticity_pvalue >= PLAIN:
            return False
        return bool(np.linalg.eigvalsh(self._hc3_meat.own).max() > MISLEADING * self.scale)

    @cached_property
    def _hc3_meat(self) -> Meat:
        return Covariance(self.fit.working, CovarianceOptions("HC3"))._meat

    @cached_property
    def _correlated(self) -> Correlated:
        return Correlated.of(self.noise)

    @property
    def row_variance(self) -> float:
        """The variance of a new row of weight 1. Correlated residuals understate it."""
        return self._correlated.row_variance if self.is_correlated else self.scale

    @cached_property
    def _meat(self) -> Meat:
        """The covariance of the coefficients of orthonormal designs."""
        linear = self._linear
        options = self.options
        if self.kind == "nonrobust" or self._df_resid <= 0:
            return self._classical_meat()
        if self.is_correlated:
            meat = self._correlated.meat
            if self.noise.is_serial:
                # The process has the posterior mean of the log variance, which exceeds the log of t's
                # squared scale by about 1 / df.
                meat = meat.times(np.exp(-1 / self.noise.df))
            if self.noise.is_heteroskedastic:
                return meat.stretched(self._hc3_meat.own / self.scale)
            return meat
        correction = 1.0
        if options.cov_type == "HC1" or options.use_correction:
            correction = self._n / self._df_resid
        parts = self.fit.blocks.rows.fold(self._products, lead=options.maxlags, width=4 * linear.width)
        return Meat.gather(parts, linear.count, linear.width).times(correction)

    def _classical_meat(self) -> Meat:
        return Meat(np.tile(self.scale * np.eye(self._linear.width), (self._linear.count, 1, 1)))

    def _products(self, chunk: Window) -> list[tuple[int, int, Floats]]:
        """Return, by pair of blocks, the products of the chunk's scores with the weighted ones before."""
        e = self.fit.residuals(chunk)
        basis = self.fit.basis(chunk)
        kind = self.kind
        if kind in ("HC2", "HC3"):
            leverage = np.einsum("ij,ij->i", basis, basis)
            power = 0.5 if kind == "HC2" else 1
            # A row that fixes a coefficient by itself has no residual to inflate.
            e /= np.where(1 - leverage > FULL_LEVERAGE, 1 - leverage, np.inf) ** power
        scores = basis * e[:, None]
        pieces = chunk.pieces(self._linear.edges)
        products = []
        for place, (i, own) in enumerate(pieces):
            past = np.array([np.convolve(column, self.options.lag_weights) for column in scores[own].T])
            for j, later in pieces[place : place + 1 + self.options.maxlags]:
                start = max(later.start, chunk.lead)
                stop = min(later.stop, own.start + past.shape[1])
                if start < stop:
                    products.append(
                        (i, j, past[:, start - own.start : stop - own.start] @ scores[start:stop])
                    )
        return products

    def variances(self, block: int, design: Floats) -> Floats:
        """Return the variance of each row of ``design`` (m, width) times one block's coefficients."""
        whitened = design @ self._linear.roots[block]
        return np.asarray(np.einsum("ij,ij->i", whitened @ self._meat.own[block], whitened))

    def variances_each(self, blocks: Ints, design: Floats) -> Floats:
        """Do `variances` for rows that each have their own block."""
        whitened = times_each(design, self._linear.roots, blocks)
        return np.asarray(np.einsum("ij,ij->i", times_each(whitened, self._meat.own, blocks), whitened))

    def with_next(self, blocks: Ints, design: Floats, later: Floats) -> Floats:
        """Return the covariance of each row of ``design`` in its block with that of ``later`` in the next."""
        roots = self._linear.roots
        crossed = times_each(times_each(design, roots, blocks), self._meat.with_next(), blocks)
        return np.asarray(np.einsum("ij,ij->i", crossed, times_each(later, roots, blocks + 1)))

    def variances_of_sum(self, designs: Mapping[int, Floats]) -> Floats:
        """Return the variance of each row's sum, over some blocks, of its design times their coefficients."""
        whitened = {block: designs[block] @ self._linear.roots[block] for block in sorted(designs)}
        total = np.sum([self.variances(block, design) for block, design in designs.items()], axis=0)
        for i, j in combinations(whitened, 2):
            total += 2 * np.einsum("ij,ij->i", whitened[i] @ self._meat.between(i, j), whitened[j])
        return np.asarray(total)

    def of(self, contrasts: Floats) -> Floats:
        """Return the covariance of ``contrasts`` (m, count * width) times the user's coefficients."""
        linear = self._linear
        by_block = contrasts.reshape(len(contrasts), linear.count, linear.width).transpose(1, 0, 2)
        return self._meat.of(by_block @ linear.transform @ linear.roots)

    def noise_variances(self) -> Floats:
        """Return each segment's own residual variance, SSR / rows; if correlated, its long-run variance."""
        fit = self.fit
        lags = self.options.maxlags
        if self.is_correlated:
            lengths = np.diff(fit.edges)
            relative: Floats | float = 1.0
            if self.noise.is_heteroskedastic:
                relative = fit.segment_ssr / lengths * self._n / fit.ssr
            # Alternating noise averages out over a segment, but not over the few rows that place a break.
            inflation = np.array([max(self.noise.inflation(length), 1.0) for length in lengths])
            return relative * self.row_variance * inflation

        def sums(chunk: Window) -> Floats:
            e = fit.residuals(chunk)
            total = np.zeros(fit.k)
            for j, rows in chunk.pieces(fit.edges):
                total[j] = lagged(e[rows], max(chunk.lead - rows.start, 0), lags) @ self.options.lag_weights
            return total

        return np.maximum(2 * fit.blocks.rows.fold(sums, lead=lags), 0.0) / np.diff(fit.edges)

    def break_variances(self) -> Floats:
        """Return the noise variance against which each break's profile is judged."""
        if self.kind == "nonrobust":
            return np.full(len(self.fit.edges) - 2, self.scale)
        own = self.noise_variances() * self._n / max(self._df_resid, 1)
        if self.options.cov_type == "HAC":
            own = np.maximum(own, self._long_run_ratio() * self.scale)
        return np.maximum(own[:-1], own[1:])

    def _long_run_ratio(self) -> float:
        """Return an AR(1)'s long-run variance over its variance; a short kernel alone falls well below it.

        This is not read from the `NoiseModel`, because the released intervals under "HAC" are defined by it.
        """
        product = Series(self.fit).sum(lambda e, lead: lagged(e, lead, 1), 1)[1]
        rho = min(float(product) / self.fit.ssr, LARGEST_CORRELATION) if self.fit.ssr > 0 else 0.0
        return (1 + rho) / (1 - rho)


class CountCovariance(Covariance):
    """The covariance of a generalised linear model, from the last weighted regression of its IRLS."""

    def __init__(self, fit: Fit, options: CovarianceOptions, noise: NoiseModel | None = None) -> None:
        super().__init__(fit, options, noise)
        # statsmodels' GLM has no small-sample forms of the sandwich: HC1, HC2 and HC3 all give HC0.
        working_options = replace(options, cov_type="HC0") if options.cov_type.startswith("HC") else options
        self._working = Covariance(fit.working, working_options, self.noise)
        self.dispersion = self.scale  # Pearson's chi-square over its degrees of freedom
        if not fit.family.is_scaled:
            self.scale = float(np.fmax(self.dispersion, 1.0)) if options.cov_type == "auto" else 1.0

    @cached_property
    def _overdispersion_pvalue(self) -> float:
        return overdispersion(self.fit)[1] if self._df_resid > 0 else np.nan

    @cached_property
    def is_refuted(self) -> bool:
        is_understated = self.options.cov_type == "nonrobust" and self.dispersion > MISLEADING * self.scale
        return (is_understated and self._overdispersion_pvalue < PLAIN) or self._working.is_refuted

    @property
    def row_variance(self) -> float:
        return max(self._working.row_variance, self.scale) if self.is_correlated else self.scale

    @cached_property
    def _meat(self) -> Meat:
        if self.kind == "nonrobust":
            return self._classical_meat()
        scale_ratio = self.scale / self.dispersion if self.options.cov_type == "auto" else 1.0
        return self._working._meat.times(scale_ratio)

    def break_variances(self) -> Floats:
        """Allow for overdispersion whatever the errors; it may differ between segments."""
        variances = np.fmax(self._working.break_variances(), least_dispersion(self.fit))
        if self._overdispersion_pvalue < MODEST:
            own = self.fit.segment_ssr / np.diff(self.fit.edges) * self._n / self._df_resid
            variances = np.maximum(variances, np.maximum(own[:-1], own[1:]))
        return np.asarray(variances)
