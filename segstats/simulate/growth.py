"""Exponents of power laws, with bootstrap intervals, and the verdict on an O(·) bound.

An exponent is the least-squares slope on log-log axes. Its interval is the percentile bootstrap (Efron and
Tibshirani 1993), stratified by setting. A measurement is O(bound) if its ratio to the bound does not grow.

Growth alone cannot tell a good estimator from a useless one: the error of y itself does not depend on the
number of segments, and so never grows with it. A check of errors may therefore have a ceiling on the ratio
too, and then it must be failed by every trivial estimator.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from segstats.arrays import Floats

CONTROL = "control"  # a case whose name starts with this is meant to break the bound
TRIVIAL = "trivial: "  # starts the name of a column that holds a trivial estimator's error
DRAWS = 1000  # bootstrap resamples
INTERVAL = (0.025, 0.975)  # the quantiles that end a 95% interval
TOLERANCE = 0.15  # over a finite range, a ratio that levels off still has a small positive exponent

Quantile = float | str | None  # a level, the column that holds each setting's level, or None for the mean


def statistic(values: Floats, quantile: float | None) -> Floats:
    """Return the mean or a quantile over the last axis."""
    return np.asarray(values.mean(axis=-1) if quantile is None else np.quantile(values, quantile, axis=-1))


def settings(
    table: pd.DataFrame, along: str, value: str, quantile: Quantile, sort: bool = True
) -> Iterator[tuple[float, Floats, float | None]]:
    """Yield each setting of ``along``, the values of its trials, and the quantile to take of them."""
    for place, rows in table.groupby(along, sort=sort):
        if isinstance(quantile, str) and rows[quantile].nunique(dropna=False) > 1:
            raise ValueError(f"The column {quantile!r} must hold one quantile for each value of {along}.")
        level = rows[quantile].iloc[0] if isinstance(quantile, str) else quantile
        yield place, rows[value].to_numpy(float), level


def exponent(table: pd.DataFrame, along: str, value: str, quantile: Quantile, seed: int) -> list[float]:
    """Return the log-log slope of the value's statistic against ``along``, and its 95% interval.

    The trials at each setting are resampled on their own, since the settings are fixed by design.
    """
    if table[along].nunique() < 2 or not (table[along] > 0).all():
        raise ValueError(f"An exponent needs at least two values of {along}, all positive.")
    rng = np.random.default_rng(seed)
    places = []
    curves = []
    for place, trials, level in settings(table, along, value, quantile):
        places.append(place)
        resamples = rng.choice(trials, (DRAWS, len(trials)))
        curves.append(statistic(np.vstack([trials, resamples]), level))  # the observed trials come first
    if not (np.array(curves) > 0).all():
        raise ValueError(f"An exponent needs positive values, but {value} has zeros or missing ones.")
    slopes = np.polyfit(np.log(places), np.log(curves), 1)[0]
    return [slopes[0], *np.quantile(slopes[1:], INTERVAL)]


def exponents(table: pd.DataFrame, along: str, value: str, quantile: Quantile, seed: int) -> pd.DataFrame:
    """Return `exponent` for each case."""
    cases = table.groupby("case", sort=False)
    rows = {case: exponent(trials, along, value, quantile, seed) for case, trials in cases}
    found = pd.DataFrame.from_dict(rows, orient="index", columns=["exponent", "lower", "upper"])
    return found.rename_axis("case")


def judge(ratios: pd.DataFrame) -> pd.DataFrame:
    """Turn the exponents of a measurement over its bound into verdicts."""
    is_control = ratios.index.str.startswith(CONTROL)
    if is_control.all() or not is_control.any():
        raise ValueError(
            f"A check needs a case that should pass, and one named '{CONTROL}: ...' that should fail. "
            f"The cases are {', '.join(map(repr, ratios.index))}."
        )
    verdict = np.select([ratios.upper < TOLERANCE, ratios.lower > TOLERANCE], ["bounded", "grows"], "unclear")
    as_expected = verdict == np.where(is_control, "grows", "bounded")
    named = ratios.set_axis(["growth", "growth_lower", "growth_upper"], axis=1)
    return named.assign(verdict=verdict, as_expected=as_expected)


def peak(table: pd.DataFrame, along: str, value: str, quantile: Quantile) -> float:
    """Return the largest mean or quantile of ``value`` at any setting."""
    return max(
        float(statistic(trials, level)) for _, trials, level in settings(table, along, value, quantile)
    )


def under_ceiling(
    verdicts: pd.DataFrame, table: pd.DataFrame, along: str, ratio: str, quantile: Quantile, ceiling: float
) -> pd.DataFrame:
    """Add each case's ``peak`` ratio to its verdict, and fail a bounded case whose peak is too large."""
    cases = table.groupby("case", sort=False)
    peaks = pd.Series({case: peak(trials, along, ratio, quantile) for case, trials in cases})
    is_too_large = (verdicts.verdict == "bounded") & (peaks > ceiling)
    return verdicts.assign(
        verdict=verdicts.verdict.mask(is_too_large, "too large"),
        as_expected=verdicts.as_expected & ~is_too_large,
        peak=peaks,
    )


def judge_trivial(
    table: pd.DataFrame, along: str, quantile: Quantile, ceiling: float, seed: int
) -> pd.DataFrame:
    """Put each trivial estimator in the place of the real ones, on their data and against their bounds.

    It fails, as it should, if in some case its ratio to the bound passes the ceiling or surely grows.
    """
    real = table[~table["case"].str.startswith(CONTROL)]
    names = [name for name in real if name.startswith(TRIVIAL)]
    if not names or real[names].isna().any(axis=None):
        raise ValueError(
            "A study with a ceiling needs the errors of trivial estimators in every trial but the controls. "
            "Use Sample.assess in place of Sample.measure."
        )
    rows = {}
    for name in names:
        cases = [trials for _, trials in real.assign(ratio=real[name] / real["bound"]).groupby("case")]
        highest = max(peak(trials, along, "ratio", quantile) for trials in cases)
        erring = (trials for trials in cases if (trials["ratio"] > 0).all())
        if highest > ceiling:
            verdict = "too large"
        elif any(exponent(trials, along, "ratio", quantile, seed)[1] > TOLERANCE for trials in erring):
            verdict = "grows"
        else:
            verdict = "passes"
        rows[name] = {"verdict": verdict, "as_expected": verdict != "passes", "peak": highest}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("case")
