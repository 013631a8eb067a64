"""Fill the cache of compiled kernels, by running a small fit of every kind."""

import warnings
from collections.abc import Callable, Iterator
from importlib.util import find_spec

import numpy as np

from segstats.kernels.ahead import compiling_ahead
from segstats.models.automatic import auto_fit
from segstats.models.joinpoint.model import JoinpointRegression
from segstats.models.segmented.model import SegmentedRegression

SHORT = 60  # rows, on which every search is exhaustive
LONG = 6000  # rows, on which the searches prune
VERY_LONG = 200_000  # rows, on which a superfluous break is not proved


def compile_everything(report: Callable[[str], None]) -> None:
    """Run each kind of fit, and ``report`` its name first."""
    with warnings.catch_warnings(), compiling_ahead():
        warnings.simplefilter("ignore")
        for name in _kinds_of_fit():
            report(name)


def _kinds_of_fit() -> Iterator[str]:
    """Yield the name of each kind of fit, and then run it."""
    rng = np.random.default_rng(0)
    t = np.arange(LONG) / LONG
    y = 4.0 * (t > 0.4) + 9 * np.abs(t - 0.7) + rng.normal(size=LONG)
    x = np.column_stack([np.ones(LONG), t, rng.normal(size=LONG)])
    noise = rng.normal(size=VERY_LONG)
    few = slice(None, None, LONG // SHORT)
    tied = np.arange(SHORT) // 2

    yield "auto_fit and its summary"
    auto_fit(y[few]).summary()
    auto_fit(y[few] + 9 * (np.arange(SHORT) % 4), progress=False).summary()

    for d, kind in enumerate(("levels", "lines", "several regressors"), 1):
        yield kind
        for weights in (None, 1 + t):
            model = SegmentedRegression(y, x[:, :d], weights=weights)
            model.fit(progress=False).summary()
            model.fit(4, method="exact", progress=False)
            model.fit(penalty=8.0, progress=False).breakpoint_conf_int()
        SegmentedRegression(noise[: 2 * LONG], np.tile(x[:, :d], (2, 1)), along=np.arange(2 * LONG)).fit(
            3, method="exact", progress=False
        )
        short = SegmentedRegression(y[few], x[few, :d], along=tied)
        short.fit(3).summary()
        short.test_break(replications=19)
        short.test_bai_perron(max_breaks=2)

    yield "long series"
    SegmentedRegression.from_trend(noise, degree=0).fit(4, progress=False)
    SegmentedRegression(y, x[:, :2]).fit(criterion="strict", progress=False)

    yield "shared terms"
    SegmentedRegression(y[few], x[few, :2], shared=x[few, 2]).fit(3).summary()

    yield "joined lines"
    JoinpointRegression(y, t).fit(3, progress=False).summary()
    JoinpointRegression(y[few], t[few]).fit(3).summary()
    JoinpointRegression(y[few], t[few]).fit(slopes=[None, 0]).summary()
    JoinpointRegression(y[few], t[few]).test_break(replications=19)

    yield "counts"
    counts = rng.poisson(np.exp(2 + y / 8))
    for rows in (few, slice(None, None, 6)):
        for d in (1, 2, 3):
            SegmentedRegression(counts[rows], x[rows, :d], family="poisson").fit(3, progress=False).summary()
    SegmentedRegression(counts[few], x[few, :1], shared=x[few, 2], family="poisson").fit(2).summary()
    JoinpointRegression(counts[few], t[few], family="poisson").fit(2).summary()

    yield "groups"
    groups = np.arange(LONG) % 2
    for d in (1, 2, 3):
        SegmentedRegression(y, x[:, :d], along=np.arange(LONG) // 2, groups=groups).fit(3, progress=False)
        SegmentedRegression(y[few], x[few, :d], along=tied, groups=groups[:SHORT]).fit(3)
    SegmentedRegression(y[few], x[few, :1], along=tied, shared=x[few, 2], groups=groups[:SHORT]).fit(3)
    JoinpointRegression(y[few], tied, groups=groups[:SHORT]).fit(3)

    if find_spec("dask") is not None:
        import dask.array

        yield "Dask"
        SegmentedRegression.from_trend(dask.array.from_array(y, LONG // 2)).fit(2, progress=False)
