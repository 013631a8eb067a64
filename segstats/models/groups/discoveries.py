"""Test every group for "no break", with the false discovery rate controlled.

Among m groups a lone break must reach a p-value of alpha / m, and a simulated one is never below
1 / (replications + 1). So groups near that floor are simulated again, with more series, until the floor lies
well under the cut-off. The more groups have breaks, the higher the cut-off, so the cost stays in line with m.
"""

import zlib
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd

from segstats.arrays import Floats
from segstats.models.groups.keys import Key, Split
from segstats.models.groups.recipe import Recipe
from segstats.models.groups.tabulating import attempt
from segstats.models.results import Results
from segstats.report.subject import UNSEARCHED

METHODS = ("fdr_bh", "fdr_by")
FIRST = 1000  # series in the first round, with the observed one
ENOUGH = 10  # series as extreme as the observed one, or as the cut-off, for a p-value to be trusted
Outcomes = dict[Key, tuple[float, str | None]]


def no_break_pvalue(results: Results, cov_type: str, replications: int, rng: np.random.Generator) -> float:
    """Test for one break and, where the fit has several, its strongest one too.

    Against a single break, the others pass for correlated noise. Two chances double the p-value.
    """
    pvalue = results.model.test_break(
        rng=rng, cov_type=cov_type, replications=replications, progress=False
    ).pvalue
    if results.k > 2 and not results.is_descriptive and results.method not in UNSEARCHED:
        with suppress(ValueError):  # held slopes have no test of each break
            tests = results._fitted.each_break(cov_type)
            return float(min(2 * np.fmin(pvalue, tests.test(tests.strongest, replications, rng)[1]), 1.0))
    return float(pvalue)


def simulate_batch(
    recipe: Recipe, by: Sequence[Hashable], cov_type: str, seed: int, series: int, batch: pd.DataFrame
) -> Outcomes:
    """Return each group's p-value and error. Its draws depend on its key, and not on the batch."""

    def test(key: Key, group: pd.DataFrame) -> float:
        rng = np.random.default_rng([seed, series, *(zlib.crc32(ascii(str(part)).encode()) for part in key)])
        return no_break_pvalue(recipe(group), cov_type, series - 1, rng)

    split = Split(batch, by)
    found = {key: attempt(partial(test, key), group) for key, group in zip(split.keys(), split, strict=True)}
    return {key: (np.nan if p is None else p, error) for key, (p, _, error) in found.items()}


def discover(
    keys: list[Key], simulate: Callable[[frozenset[Key], int], Outcomes], alpha: float, method: str
) -> pd.DataFrame:
    """Return a row a key. ``simulate`` tests some groups with a number of series."""
    pvalues = np.full(len(keys), np.nan)
    series = np.zeros(len(keys), np.int64)
    errors = np.full(len(keys), None)
    due = np.arange(len(keys))
    count = FIRST
    adjusted = pvalues.copy()
    while len(due):
        found = simulate(frozenset(keys[j] for j in due), count)
        for j in due:
            pvalues[j], errors[j] = found[keys[j]]
        series[due] = count
        adjusted = _adjust(pvalues, method)
        tested = max(int(np.isfinite(pvalues).sum()), 1)
        cutoff = alpha * max((adjusted <= alpha).sum(), 1) / tested
        if method == "fdr_by":
            cutoff /= np.sum(1 / np.arange(1, tested + 1))
        due = np.flatnonzero((pvalues * series <= ENOUGH) & (cutoff * series < ENOUGH))
        count = int(np.clip(1.2 * ENOUGH / cutoff, 2 * count, 10 * count))
    columns = {"pvalue": pvalues, "adjusted": adjusted, "reject": adjusted <= alpha}
    return pd.DataFrame({**columns, "replications": series - 1, "error": pd.Series(errors, dtype=object)})


def _adjust(pvalues: Floats, method: str) -> Floats:
    from statsmodels.stats.multitest import multipletests

    adjusted = pvalues.copy()
    known = np.isfinite(pvalues)
    if known.any():
        adjusted[known] = multipletests(pvalues[known], method=method)[1]
    return adjusted
