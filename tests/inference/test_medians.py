"""Medians found from a sample and a fold are NumPy's."""

import numpy as np
import pytest

from segstats.factors.blocks import Blocks
from segstats.factors.memory import Memory
from segstats.inference import medians
from segstats.inference.refitting import AuxiliaryFit


@pytest.mark.parametrize("margin", [medians.MARGIN, 0.0], ids=["bracketed", "missed"])
@pytest.mark.parametrize("noise", ["heavy", "discrete", "alternating"])
def test_segment_medians_are_exact(noise, margin, monkeypatch):
    monkeypatch.setattr(medians, "MARGIN", margin)
    rng, n, edges = np.random.default_rng(0), 100_000, np.array([0, 7, 30_001, 30_101, 100_000])
    y = {"heavy": rng.standard_t(1, n), "discrete": rng.poisson(2, n), "alternating": np.arange(n) % 2}[noise]
    weights = rng.uniform(1, 2, n) if noise == "heavy" else None
    fit = AuxiliaryFit(Blocks(Memory(y * 1.0, np.ones((n, 1)), weights, constant=0)), edges)
    expected = [np.median(part) for part in np.split(fit.residuals(), edges[1:-1])]
    np.testing.assert_allclose(medians.segment_medians(fit), expected, rtol=1e-12, atol=1e-14)
