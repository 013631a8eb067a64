"""The source over partitions answers as the one in memory does, and its proofs are true."""

import os
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from segstats import SegmentedRegression as Model
from segstats.factors.blocks import Blocks
from segstats.out_of_core import partition_blocks, partition_index, structure

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def short_blocks():
    """Make a few hundred rows behave as very many do."""
    with pytest.MonkeyPatch.context() as patch, dask.config.set(scheduler="sync"):
        for module, name, value in [
            (partition_blocks, "MIN_BLOCK_ROWS", 4),
            (partition_blocks, "HEAD_ROWS", 0),
            (partition_index, "FEW_BLOCKS", 3),
            (partition_index, "NEARBY_ROWS", 0),
            (structure, "ALWAYS_EXACT", 0),
            (structure, "FEW_ROWS", 300),
            (structure, "MARGIN", 1),
        ]:
            patch.setattr(module, name, value)
        yield


def both(seed):
    """Return a problem with ties, weights, heavy tails or timestamps, in memory and in partitions."""
    rng = np.random.default_rng(seed)
    n, degree = int(rng.integers(700, 1500)), int(rng.integers(3))
    t = np.cumsum(rng.random(n) < rng.choice([1, 0.6, 0.1])) + rng.choice([0, 1_700_000_000_000])
    t[slice(*np.sort(rng.integers(n, size=2)) if seed % 5 == 0 else (0, 0))] = 0
    t = np.maximum.accumulate(t)
    levels = rng.normal(size=4) * rng.choice([1, 5, 30])
    y = levels[np.searchsorted(np.sort(rng.integers(n, size=3)), np.arange(n))] + rng.standard_t(
        rng.choice([2, 30]), n
    )
    weights = rng.uniform(0.1, 3, n) if seed % 2 else None
    chunks = tuple(np.diff(np.sort(np.r_[0, rng.integers(n, size=5), n])).tolist())
    partitioned = da.from_array(y, (chunks,))
    return [Model.from_trend(each, t, degree=degree, weights=weights) for each in (y, partitioned)], rng


@settings(max_examples=25, deadline=None)
@given(st.integers(0, 10**6))
def test_it_answers_as_memory_does(short_blocks, seed):
    (in_memory, out_of_core), rng = both(seed)
    in_memory, out_of_core = in_memory._rows, out_of_core._rows
    assert (out_of_core.n, out_of_core.end) == (in_memory.n, in_memory.end)
    assert_array_equal(out_of_core.pack(37, 9), in_memory.pack(37, 9))
    for count in (2, 60):  # from the cache, and from the partitions
        positions, rows = (
            np.sort(rng.integers(in_memory.end + 1, size=count)),
            rng.integers(in_memory.n, size=count),
        )
        assert_array_equal(out_of_core.row_at(positions), edges := in_memory.row_at(positions))
        assert_array_equal(
            out_of_core.position_at(np.append(rows, in_memory.n + 1)),
            in_memory.position_at(np.append(rows, in_memory.n + 1)),
        )
        assert_array_equal(out_of_core.read(rows).y, in_memory.read(rows).y)
        assert_allclose(Blocks(out_of_core).ssr(edges), Blocks(in_memory).ssr(edges), 1e-7, 1e-7)
        if in_memory.degree:
            values = in_memory.value_at(rows) + rng.choice([-0.5, 0, 0.5], count)
            assert_array_equal(out_of_core.rows_below(values), in_memory.rows_below(values))

    def lagged(chunk):
        own = chunk.pooled(chunk.y)
        return (
            own[max(chunk.pooled_at(chunk.lead), 5) :]
            @ own[max(chunk.pooled_at(chunk.lead), 5) - 5 : max(len(own) - 5, 0)]
        )

    assert out_of_core.fold(lagged, lead=5) == pytest.approx(in_memory.fold(lagged, lead=5))


def test_no_proof_is_false_and_many_leave_blocks_unread(short_blocks):
    pruned = 0
    for seed in range(60):
        (in_memory, out_of_core), rng = both(seed)
        k, min_size = int(rng.integers(2, 6)), int(rng.choice([4, 9, 60]))
        if len(in_memory._rows.pack(min_size, k)) > k:
            best, found = (
                in_memory.fit(k, min_size=min_size, method="dp").ssr,
                out_of_core.fit(k, min_size=min_size),
            )
            assert found.ssr_lower_bound <= best * (1 + 1e-9) and best <= found.ssr * (1 + 1e-9)
            assert found.ssr <= best * (1 + 1e-9) or not found.is_optimal
            pruned += found.is_optimal and len(out_of_core._rows.store.cache.rows) < in_memory.nobs / 2
    assert pruned >= 15


def test_a_worker_that_ends_in_mid_fit_changes_nothing(cluster, tmp_path):
    def chunk(block_id=None, folder=None):
        if block_id == (7,) and not (mark := Path(folder) / "ended").exists():
            mark.touch()
            os._exit(1)
        at = block_id[0] * 20_000 + np.arange(20_000)
        return 3.0 * ((at >= 51_234) & (at < 170_001)) + np.random.default_rng(block_id).normal(size=len(at))

    y = da.map_blocks(chunk, folder=str(tmp_path), chunks=((20_000,) * 12,), dtype=float, meta=np.empty(0))
    with dask.config.set(scheduler=cluster):
        found = Model.from_trend(y, degree=0).fit(3, cov_type="HAC")
        assert (tmp_path / "ended").exists()
        wanted = Model.from_trend(y.compute(), degree=0).fit(3, cov_type="HAC")
        assert found.is_optimal and found.break_indices.tolist() == wanted.break_indices.tolist()
        assert_allclose(found.bse, wanted.bse)
        assert_allclose(found.resid.compute(), wanted.resid, atol=1e-9)
