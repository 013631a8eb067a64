"""What is computed by folds does not depend on how a source cuts its rows into chunks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from segstats import JoinpointRegression, SegmentedRegression
from segstats.factors.memory import Memory
from segstats.report.thinning import thin

MODELS = {
    "levels": lambda y, t, z, w: SegmentedRegression.from_trend(y, t, degree=0, weights=w),
    "cubic": lambda y, t, z, w: SegmentedRegression.from_trend(y, t, degree=3, weights=w),
    "no intercept": lambda y, t, z, w: SegmentedRegression(y, z, along=t, weights=w),
    "joined": lambda y, t, z, w: JoinpointRegression(y, t, z, weights=w),
}


def answers(model):
    found = [model.path(4)[["ssr", "auto", "bic"]]]
    for cov_type in ("HC1", "HC3", "HAC"):
        results = model.fit(3, min_size=20, cov_type=cov_type)
        found += [results.cov_params(), results.breakpoint_conf_int(), results.diagnostics(), results.llf]
    return np.concatenate([np.ravel(each) for each in found])


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("ties", "chunk"), [(1, 1), (1, 37), (3, 2), (3, 50)])
def test_chunks_change_no_answer(monkeypatch, rng, name, ties, chunk):
    t, z = np.arange(150) // ties, rng.normal(size=(150, 2))
    y = np.abs(t - t.mean()) / 9 + z[:, 0] + np.convolve(rng.standard_t(4, 151), [1, 0.6], "valid")
    model = MODELS[name](y, t, z, rng.uniform(0.5, 2, 150))
    whole = answers(model)
    monkeypatch.setattr(Memory, "_chunk_rows", lambda *_: chunk)
    assert_allclose(answers(model), whole, rtol=1e-7, atol=1e-12)


def test_chunks_change_no_thinned_point(monkeypatch, rng):
    source = Memory(rng.standard_t(2, 30_000), rng.normal(size=(30_000, 1)))
    whole = thin(source, lambda chunk: (chunk.x[:, 0], chunk.y))
    monkeypatch.setattr(Memory, "_chunk_rows", lambda *_: 7001)
    for found, wanted in zip(thin(source, lambda chunk: (chunk.x[:, 0], chunk.y)), whole, strict=True):
        assert np.array_equal(found, wanted)
    assert len(whole.x) < 15_000 and whole.lonely.any()
