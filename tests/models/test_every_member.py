"""Every member of both kinds of results, on the smallest and most degenerate data."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, reject, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from segstats import JoinpointRegression, SegmentedRegression

SHAPES = {
    "noise": lambda t, rng: rng.normal(size=len(t)),
    "constant": lambda t, rng: np.full(len(t), 0.1),
    "zero": lambda t, rng: np.zeros(len(t)),
    "line": lambda t, rng: 0.3 * t,
    "bend": lambda t, rng: np.abs(t - t.mean()),
    "counts": lambda t, rng: rng.integers(0, 2, len(t)),
}
AXES = [
    lambda t: t,
    lambda t: t / 7,
    lambda t: pd.Timestamp("2020-01-01", tz="Asia/Tokyo") + pd.to_timedelta(t, "D"),
    lambda t: pd.PeriodIndex.from_ordinals(t, freq="Q"),
]


def has_room(t, k):
    """Say whether k segments can each have three rows and two distinct values, which any default accepts."""
    segments = rows = values = 0
    for count in np.unique(t, return_counts=True)[1]:
        rows += count
        values += 1
        if rows >= 3 and values >= 2:
            segments += 1
            rows = values = 0
    return segments >= k


@settings(max_examples=300)
@given(
    st.integers(0, 10**6),
    st.sampled_from([3, 6, 7, 9, 14, 60]),
    st.sampled_from(list(SHAPES)),
    st.sampled_from([None, 1, 2, 3]),
    st.sampled_from(["nonrobust", "HC3", "HAC"]),
    st.sampled_from(["trend", "joined", "joined with a dummy"]),
)
@example(0, 60, "noise", 3, "nonrobust", "trend")
@example(1, 60, "bend", 3, "HAC", "joined")
@example(2, 60, "noise", None, "HC3", "joined with a dummy")
@pytest.mark.filterwarnings("error")
def test_a_fit_either_names_why_it_is_impossible_or_works_throughout(seed, n, shape, k, cov_type, kind):
    rng = np.random.default_rng(seed)
    t = np.sort(np.append([0, 2 * n], rng.integers(0, 2 * n, n - 2)))
    y, along = pd.Series(SHAPES[shape](t, rng)), AXES[seed % 4](t)
    dummy = t >= max(t[n // 2], 1) if kind == "joined with a dummy" and len(set(t)) > 2 else None
    model = (
        SegmentedRegression.from_trend(y, along) if kind == "trend" else JoinpointRegression(y, along, dummy)
    )
    try:
        first = model.fit(k, cov_type=cov_type)
    except ValueError as error:
        assert "min_size" in str(error)
        assert not has_room(t, k or 1), error
        reject()  # A refused draw does not count among the examples.
    for found in (first, model.fit(breakpoints=first.breakpoints, cov_type=cov_type)):
        assert found.ssr == pytest.approx(first.ssr, abs=1e-9)
        assert_allclose((found.resid**2).sum(), found.segments["ssr"].sum(), atol=1e-9)
        assert_allclose(found.get_prediction().predicted_mean, found.fittedvalues, atol=1e-6)
        assert found.cov_params().shape == (len(found.params),) * 2
        for method in ("profile", "bai" if kind == "trend" else "delta"):
            limits = found.breakpoint_conf_int(method=method)
            assert (limits["lower"] <= limits["breakpoint"]).all()
            assert (limits["breakpoint"] <= limits["upper"]).all()
        if kind != "trend":
            assert len(found.slope_changes()) == len(found.breakpoint_bse)
        assert len(found.percent_change(base=2)) - 2 == len(found.slope_changes()) == len(found.jumps())
        assert len(found.equations()) == found.k
        assert "Segments:" in found.summary().as_text()
