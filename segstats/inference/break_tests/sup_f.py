"""The supF test for one more break (Quandt 1960; Andrews 1993; Bai and Perron 1998, 2003).

The statistic is the largest F statistic over the positions that a break may take, on rows whitened by the
`NoiseModel`. On a fit with l breaks it is the sequential test of l against l + 1. Its p-value is simulated
for the regressors at hand, in place of the asymptotic tables.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from segstats.arrays import Ints
from segstats.inference.break_tests import bootstrap, scanning
from segstats.inference.break_tests.gls import GlsSupF, NoBreakFit
from segstats.inference.lack_of_fit import TooFewRowsError
from segstats.inference.refitting import AuxiliaryFit
from segstats.noise.dispersion import is_counted
from segstats.noise.model import NoiseModel
from segstats.structures.fit import Fit

LEAST_BESIDE_A_BEND = 3  # rows


@dataclass(frozen=True)
class BreakTest:
    """The outcome of a test for a break. Printed, or shown in Jupyter, it reads as two lines of text.

    Attributes
    ----------
    statistic : float
        The largest F statistic over the positions searched. For counts, the fall in the deviance over the
        dispersion.
    pvalue : float
        The share of simulated break-free series with as large a statistic; at least 1 / (replications + 1).
    breakpoint : scalar
        The value of ``along`` at which the statistic is largest.
    replications : int
        The number of simulated series.
    cov_type : str
        The noise that the test allowed for.
    """

    statistic: float
    pvalue: float
    breakpoint: Hashable
    replications: int
    cov_type: str

    def __str__(self) -> str:
        place = str(self.breakpoint).removesuffix(" 00:00:00")
        if isinstance(self.breakpoint, float):
            place = f"{self.breakpoint:.10g}"
        floor = ""
        if self.pvalue <= 1 / (self.replications + 1):
            floor = ", the least possible"
        return (
            f"Test for a break: statistic {self.statistic:.4g}, largest at {place}\n"
            f"p = {self.pvalue:.3g}{floor} from {self.replications:,} simulations "
            f"(cov_type={self.cov_type!r})"
        )

    def _repr_pretty_(self, printer: Any, _cycle: bool) -> None:
        printer.text(str(self))


def sup_f(
    fit: Fit,
    bends: bool,
    trim: float,
    cov_type: str,
    replications: int,
    rng: np.random.Generator,
    likely_breaks: Callable[[], Ints],
) -> tuple[float, float, int]:
    """Test every segment of ``fit`` for a jump or, if ``bends``, a bend.

    Return the statistic, the p-value and the best row. If the variance changes, it is read with breaks at the
    rows that ``likely_breaks`` gives.
    """
    splits = _splits(fit, bends, trim)
    first_split = int(next(iter(splits.values()))[0])
    is_separable = not (fit.shared.any() or is_counted(fit))
    if is_separable and cov_type != "auto":  # each segment is judged by its own variance
        splits = {
            j: bootstrap.grid(rows) if bends else rows
            for j, rows in splits.items()
            if fit.segment_ssr[j] > fit.blocks.noiseless_ssr and fit.linear.ranks[j]
        }
    if fit.is_noiseless or not splits:
        return 0.0, 1.0, first_split
    if is_separable and cov_type not in ("auto", "nonrobust"):
        return bootstrap.studentised_test(fit, splits, bends, cov_type == "HAC", replications, rng)

    nulls = {j: scanning.no_break_fit(fit, j, j, bends) for j in splits}
    if is_separable and not bends:
        splits_to_locate = {j: _least_ssr_split(nulls[j], splits[j]) for j in splits}
    else:
        splits_to_locate = splits
    found = {j: scanning.locate(nulls[j], splits_to_locate[j]) for j in splits}
    top = max(found, key=lambda j: found[j][0])
    statistic, row = found[top]
    if statistic > scanning.PERFECT and nulls[top].is_exact:
        return np.inf, 1 / (replications + 1), row

    noise = None
    if cov_type != "nonrobust":
        noise = NoiseModel(AuxiliaryFit.of(fit, np.union1d(fit.edges, [row]), fit.shared))
    scans = list[GlsSupF]()
    rivals = 1.0
    for j, null in nulls.items():
        whitening = scanning.whitening(null, noise, cov_type)
        if is_separable and noise is None:
            whitening = replace(whitening, pools=False)
        if whitening.is_heteroskedastic:
            whitening = replace(whitening, breaks=(*whitening.breaks, *likely_breaks().tolist()))
        scan, missed = scanning.scan(null, splits[j], found[j][1], whitening)
        scans.append(scan)
        rivals = max(rivals, missed)
    best = max(scans, key=lambda scan: scan.statistics.max())
    pvalue = scanning.pvalue(scans, scanning.discounted(best, rivals), replications, rng, fit)
    statistic = float(best.statistics.max())
    return np.inf if statistic > scanning.PERFECT else statistic, pvalue, int(best.splits[best.best])


def _splits(fit: Fit, bends: bool, trim: float) -> dict[int, Ints]:
    """Return, for each segment that has any, the rows before which it may break once its ends are trimmed."""
    source = fit.blocks.rows
    least = LEAST_BESIDE_A_BEND if bends else int((~fit.shared).sum()) + 1
    splits = {}
    for j in range(fit.k):
        start, stop = fit.edges[j : j + 2]
        margin = max(int(trim * (stop - start)), least)
        if stop - start < 2 * margin:
            continue
        positions = np.arange(*source.position_at(np.array([start + margin, stop - margin + 1])))
        if len(positions):
            splits[j] = source.row_at(positions)
    if not splits:
        raise TooFewRowsError(
            f"There are too few rows or distinct values of along to test for a break with trim={trim:g}: "
            f"each side needs that share of a segment and at least {least} rows."
        )
    return splits


def _least_ssr_split(null: NoBreakFit, splits: Ints) -> Ints:
    """Return (1,) the best of all the ``splits``, if each side is a regression of its own."""
    before, after = null.fit.blocks.split_ssr(np.concatenate([[null.start], splits, [null.stop]]))
    return splits[[(before + after).argmin()]]
