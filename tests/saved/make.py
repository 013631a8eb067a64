"""Write the saved fits that every later release must open, each with the numbers that it gave.

To cover a new feature, add a case and run ``python tests/saved/make.py``. Existing files are never touched.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import segstats
from segstats import JoinpointRegression, SegmentedRegression

NUMBERS = ("params", "bse", "ssr", "ssr_lower_bound", "deviance", "break_indices", "fittedvalues")
FACTS = ("k", "nobs", "method", "min_size", "cov_type", "is_optimal", "is_descriptive", "call")


def squared(values):
    return values**2


def cases():
    """Yield a name, a fit, and the arguments of a prediction."""
    rng, t = np.random.default_rng(0), np.arange(48)
    y = 5.0 * (t >= 20) + rng.normal(size=48)
    wavy = y + 6 * np.sin(2 * np.pi * t / 12)
    months = pd.period_range("2001-01", periods=48, freq="M", name="month")
    hours = pd.date_range("2021-10-30", periods=48, freq="h", tz="Europe/Paris")
    table = pd.DataFrame({"y": y, "t": t // 2, "x": rng.normal(size=48), "w": rng.uniform(1, 2, 48)})
    table["g"] = rng.choice(["a", "b"], 48)
    table.loc[5, "x"] = np.nan
    table = table.set_index([pd.CategoricalIndex(table.g), hours]).iloc[rng.permutation(48)]

    model = SegmentedRegression(y, np.column_stack([np.ones(48), t]))
    yield "arrays", model.fit(2, cov_type="HAC", cov_kwds={"maxlags": 2}), {"exog": [[1, 3], [1, 50]]}
    model = SegmentedRegression.from_trend(y, 2**62 + t, degree=0)
    yield "merged", model.fit(2, method="greedy"), {"along": [2**62 + 1, 2**62 + 40]}
    model = SegmentedRegression.from_trend(pd.Series(wavy, months), degree=0)
    yield "aside", model.fit(), {"along": ["2001-05", "2006-01"]}
    yield "automatic", segstats.auto_fit(pd.Series(wavy, months)), {"along": ["2001-05", "2006-01"]}
    model = JoinpointRegression(np.abs(t - 20.5) + rng.normal(size=48), hours, time_unit="h")
    yield "joined", model.fit(2, cov_type="HC3"), {"along": ["2021-10-30 05:00", "2021-11-02 00:00"]}
    model = JoinpointRegression(wavy, pd.to_timedelta(t, "D"), season=12)
    yield "given", model.fit(breakpoints=["20 days 12:00:00"]), {"along": ["3 days", "60 days"]}
    shift = 0.5  # noqa: F841
    model = SegmentedRegression.from_formula(
        "y ~ center(squared(x + shift))", table, along="t", weights="w", shared="C(g)"
    )
    yield "formula", model.fit(2), {"exog": {"x": [0.0, 1.0], "g": ["b", "a"], "t": [3, 30]}}
    model = JoinpointRegression.from_formula("y ~ np.sqrt(t) + x", table, along="np.sqrt(t)")
    yield "joined_formula", model.fit(2), {"exog": {"x": [0.0, 1.0], "t": [3, 30]}}
    model = JoinpointRegression(2 + np.minimum(t, 20.5) + table.w.to_numpy(), t + 1)
    yield "held", model.fit(slopes=[None, 0], intercept=1), {"along": [0, 10, 60]}
    cases = table.assign(y=np.round(3 * table.w * np.exp(table.y / 4)))
    model = SegmentedRegression.from_formula("y ~ 1", cases, along="t", family="quasipoisson", exposure="w")
    yield "counts", model.fit(), {"exog": {"t": [3, 30], "w": [1, 10]}}
    model = JoinpointRegression(rng.binomial(30, np.abs(t - 20) / 40 + 0.1), family="binomial", trials=30)
    yield "joined_counts", model.fit(2), {"along": [0, 10, 60]}
    model = SegmentedRegression.from_trend(pd.Series(y + 50 * np.isin(t, [0, 20, 33]), months), degree=0)
    yield "robust", model.fit(2, robust=True), {"along": ["2002-09", "2006-01"]}
    model = SegmentedRegression.from_trend(pd.Series(wavy, months), degree=0)
    yield "verdicts", model.fit(), {"along": ["2001-05", "2006-01"]}
    model = SegmentedRegression.from_trend(y * np.where(t < 34, 1, 6), degree=0, variance="segment")
    yield "variances", model.fit(3), {"along": [3, 60]}
    wide = pd.DataFrame({"treated": y, "control": np.where(t % 7, wavy, np.nan)}, months)
    yield "groups", SegmentedRegression.from_trend(wide, season="Y").fit(2), {"along": ["2006-01"]}
    model = SegmentedRegression.from_formula("y ~ x", table, along="t", groups="g", pooled=True)
    yield "panel", model.fit(2, cov_type="cluster"), {"exog": {"x": [0.0, 1.0], "t": [3, 30]}}
    rates = np.exp(np.abs(t - 20) / 20 + y / 100)
    model = JoinpointRegression.from_rates(rates, 1970 + t, se=np.sqrt(rates) / 50)
    yield "rates", model.fit(knots="observed", criterion="wbic"), {"along": [1980, 2020]}
    model = SegmentedRegression.from_trend(y, degree=0)
    yield "min_change", model.fit(min_change=2), {"along": [3, 60]}
    yield "cutoffs", SegmentedRegression.from_trend(y).fit(breakpoints=[19.5]), {"along": [3, 60]}
    yield "penalty", model.fit(penalty=12.0), {"along": [3, 60]}


def observed(fit, new):
    """Return what a release must reproduce."""
    numbers = {name: getattr(fit, name) for name in NUMBERS if hasattr(fit, name)}
    numbers["predictions"] = fit.predict(**new)
    if fit.selection is not None:
        numbers["selection"] = fit.selection["auto"]
    if "evidence" in getattr(fit.selection, "columns", ()):
        numbers["verdicts"] = fit.test_each_break()["pvalue"]
    if fit.candidates is not None:
        numbers["candidates"] = fit.candidates["score"]
    return {
        "new": new,
        "facts": {name: getattr(fit, name) for name in FACTS}
        | {"starts": list(map(str, fit.segments.start))},
        "numbers": {name: np.asarray(values).tolist() for name, values in numbers.items()},
    }


if __name__ == "__main__":
    for name, fit, new in cases():
        path = Path(__file__).with_name(f"v1_{name}.segstats")
        if not path.exists() and not path.with_suffix(".json").exists():
            path.with_suffix(".json").write_text(json.dumps(observed(fit, new)) + "\n")
            fit.save(path)
