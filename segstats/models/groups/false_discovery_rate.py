"""Test every group for "no break", with the false discovery rate (FDR) controlled.

The p-values are adjusted as in Benjamini and Hochberg (1995), or in Benjamini and Yekutieli (2001), which
allows any dependence between the groups.

By default a group's p-value is that of the verdicts on its breaks. The others are simulated.
Among m groups a lone break must reach a p-value of alpha / m, but a Monte Carlo p-value is never below
1 / (replications + 1). So groups near that floor are simulated again, with more series, until the floor lies
well under the cut-off. The more groups have breaks, the higher the cut-off, so the cost grows only as m does.
"""

import zlib
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd

from segstats.arrays import Floats
from segstats.models.groups.fit_function import FitFunction
from segstats.models.groups.keys import Key, Split
from segstats.models.groups.tables import attempt
from segstats.models.results import Results
from segstats.report.subject import UNSEARCHED

METHODS = ("fdr_bh", "fdr_by")
FIRST_SERIES = 1000  # series in the first round, with the observed one
ENOUGH_EXCEEDANCES = 10  # series beyond the observed one, or beyond the cut-off, to trust a p-value
MARGIN = 1.2  # on the series that the next round needs, so that one more round is usually the last
MIN_GROWTH = 2  # the least and the most by which a round multiplies the series
MAX_GROWTH = 10
Outcomes = dict[Key, tuple[float, str | None]]  # each group's p-value and error message


def no_break_pvalue(results: Results, cov_type: str, replications: int, rng: np.random.Generator) -> float:
    """Test for one break and, where the fit has several, its strongest one too.

    A test for a single break can mistake the others for autocorrelation. With two tests, the smaller p-value
    is doubled, which is the Bonferroni correction.
    """
    pvalue = results._fitted.model.test_break(
        rng=rng, cov_type=cov_type, replications=replications, progress=False
    ).pvalue
    if results.k > 2 and not results.is_descriptive and results.method not in UNSEARCHED:
        with suppress(ValueError):  # fixed slopes have no test of each break
            tests = results._fitted.each_break(cov_type)
            strongest_pvalue = tests.test(tests.strongest, replications, rng)[1]
            return float(min(2 * np.fmin(pvalue, strongest_pvalue), 1.0))
    return float(pvalue)


def simulate_batch(
    fit_function: FitFunction,
    by: Sequence[Hashable],
    cov_type: str,
    seed: int,
    series: int,
    batch: pd.DataFrame,
) -> Outcomes:
    """Return each group's p-value and error. Its draws depend on its key, and not on the batch."""

    def test(key: Key, group: pd.DataFrame) -> float:
        key_hashes = [zlib.crc32(ascii(str(part)).encode()) for part in key]
        rng = np.random.default_rng([seed, series, *key_hashes])
        return no_break_pvalue(fit_function(group), cov_type, series - 1, rng)

    split = Split(batch, by)
    outcomes: Outcomes = {}
    for key, group in zip(split.keys(), split, strict=True):
        pvalue, _, error = attempt(partial(test, key), group)
        outcomes[key] = (np.nan if pvalue is None else pvalue, error)
    return outcomes


def adaptive_tests(
    keys: list[Key],
    known: Floats,
    simulate: Callable[[frozenset[Key], int], Outcomes],
    alpha: float,
    method: str,
) -> pd.DataFrame:
    """Return a row for each key, whose p-value is simulated where ``known`` is NaN.

    ``simulate(keys, series)`` tests those groups with so many series.
    """
    pvalues = known.copy()
    is_simulated = np.isnan(known)
    series = np.ones(len(keys), np.int64)
    errors = np.full(len(keys), None)
    pending = np.flatnonzero(is_simulated)
    count = FIRST_SERIES
    adjusted = _adjust(pvalues, method)
    while len(pending):
        found = simulate(frozenset(keys[j] for j in pending), count)
        for j in pending:
            pvalues[j], errors[j] = found[keys[j]]
        series[pending] = count
        adjusted = _adjust(pvalues, method)
        cutoff = _cutoff(adjusted, alpha, method)
        is_near_floor = pvalues * series <= ENOUGH_EXCEEDANCES
        is_floor_too_high = cutoff * series < ENOUGH_EXCEEDANCES
        pending = np.flatnonzero(is_simulated & is_near_floor & is_floor_too_high)
        count = int(np.clip(MARGIN * ENOUGH_EXCEEDANCES / cutoff, MIN_GROWTH * count, MAX_GROWTH * count))
    columns = {"pvalue": pvalues, "adjusted": adjusted, "reject": adjusted <= alpha}
    return pd.DataFrame({**columns, "replications": series - 1, "error": pd.Series(errors, dtype=object)})


def _cutoff(adjusted: Floats, alpha: float, method: str) -> float:
    """Return the unadjusted p-value that a group must reach, given the present count of rejections."""
    tested = max(int(np.isfinite(adjusted).sum()), 1)
    rejected = max(int((adjusted <= alpha).sum()), 1)
    cutoff = alpha * rejected / tested
    if method == "fdr_by":
        cutoff /= float(np.sum(1 / np.arange(1, tested + 1)))
    return cutoff


def _adjust(pvalues: Floats, method: str) -> Floats:
    """Adjust the p-values that are not missing."""
    from statsmodels.stats.multitest import multipletests

    adjusted = pvalues.copy()
    known = np.isfinite(pvalues)
    if known.any():
        adjusted[known] = multipletests(pvalues[known], method=method)[1]
    return adjusted
