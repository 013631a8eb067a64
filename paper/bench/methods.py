"""How each package is called: through its fastest route that considers every row as a break."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from typing import Any, NamedTuple

import dask
import fastcpd
import mvsr
import numpy as np
import pwlf
import ruptures
import ruptures_rs
import statsmodels.api as sm
import statsmodels.formula.api as smf
from skchange.detectors import FPOP

import segstats
from bench.workloads import Data

Answer = tuple[Any, bool | None]  # the breaks, and whether we proved them optimal


class Method(NamedTuple):
    run: Callable[[Data], Answer]
    growth: float = 1.0  # the exponent of n in its time, to foresee runs that would take too long
    levels_only: bool = False
    most_rows: float = np.inf
    is_first_call: bool = False  # if so it starts a process of its own, and is timed once with no limit


def ours(choose: bool = False, **options: Any) -> Callable[[Data], Answer]:
    def run(data: Data) -> Answer:
        results = segstats.SegmentedRegression(data.y, data.X).fit(
            None if choose else data.k, progress=False, **options
        )
        assert len(results.params)
        return results.break_indices, results.is_optimal

    return run


def our_joinpoint(choose: bool = False) -> Callable[[Data], Answer]:
    def run(data: Data) -> Answer:
        model = segstats.JoinpointRegression(data.y, data.X[:, 1])
        results = model.fit(None if choose else data.k, progress=False)
        assert len(results.params)
        return results.breakpoints, results.is_optimal

    return run


def our_summary(data: Data) -> Answer:
    results = segstats.SegmentedRegression.from_formula("y ~ x + g", data.table, along="t").fit(
        progress=False
    )
    assert str(results.summary())
    return results.break_indices, results.is_optimal


def ols_summary(data: Data) -> Answer:
    assert str(smf.ols("y ~ x + g", data.table).fit().summary())
    return None, None


def with_mvsr(algorithm: mvsr.Algorithm) -> Callable[[Data], Answer]:
    def run(data: Data) -> Answer:
        return mvsr.mvsr(data.X, data.y, data.k, kernel=mvsr.Kernel.Raw(), algorithm=algorithm).starts[
            1:
        ], None

    return run


def with_ruptures_rs(search: Any, level_cost: str = "l2") -> Callable[[Data], Answer]:
    def run(data: Data) -> Answer:
        d = data.X.shape[1]
        cost, signal = (level_cost, data.y) if d == 1 else ("linear", np.column_stack([data.y, data.X]))
        return search(cost, min_size=d + 1, jump=1).fit(signal).predict(data.k - 1)[:-1], None

    return run


def kernel_cpd(data: Data) -> Answer:
    return ruptures.KernelCPD("linear", min_size=2).fit(data.y).predict(data.k - 1)[:-1], None


def fpop(data: Data) -> Answer:
    column = data.y[:, None]
    return np.ravel(FPOP().fit(column).predict(column)), None


def with_fastcpd(data: Data) -> Answer:
    if data.X.shape[1] == 1:
        return fastcpd.detect_mean(data.y, cp_only=True).cp_set, None
    return fastcpd.detect_lm(np.column_stack([data.y, data.X]), cp_only=True).cp_set, None


def schwarz_penalty(data: Data) -> float:
    """Return what a level and its break cost in SSR, at the unit noise of the workloads."""
    return 2 * float(np.log(len(data.y)))


def our_penalised(data: Data) -> Answer:
    model = segstats.SegmentedRegression(data.y, data.X)
    results = model.fit(penalty=schwarz_penalty(data), min_size=2, progress=False)
    assert len(results.params)
    return results.break_indices, results.is_optimal


def penalised_kernel_cpd(data: Data) -> Answer:
    return ruptures.KernelCPD("linear", min_size=2).fit(data.y).predict(pen=schwarz_penalty(data))[:-1], None


def penalised_fpop(data: Data) -> Answer:
    column = data.y[:, None]
    return np.ravel(FPOP(penalty=schwarz_penalty(data)).fit(column).predict(column)), None


def penalised_fastcpd(data: Data) -> Answer:
    """Its cost is the negative log-likelihood, which is half the SSR."""
    options = {"beta": schwarz_penalty(data) / 2, "cost_adjustment": "BIC", "variance_estimation": np.eye(1)}
    return fastcpd.detect_mean(data.y, cp_only=True, **options).cp_set, None


def with_pwlf(data: Data) -> Answer:
    return pwlf.PiecewiseLinFit(data.X[:, 1], data.y, seed=0).fitfast(data.k)[1:-1], None


def ols(data: Data) -> Answer:
    assert len(sm.OLS(data.y, data.X).fit().bse)
    return None, None


def our_poisson(data: Data) -> Answer:
    results = segstats.SegmentedRegression(data.y, data.X, family="poisson").fit(data.k, progress=False)
    assert len(results.params)
    return None, results.is_optimal


def glm(data: Data) -> Answer:
    assert len(sm.GLM(data.y, data.X, sm.families.Poisson()).fit().bse)
    return None, None


def poisson_fastcpd(data: Data) -> Answer:
    fastcpd.detect_poisson(np.column_stack([data.y, data.X]), cp_only=True)
    return None, None


def our_auto_fit(data: Data) -> Answer:
    results = segstats.auto_fit(data.y if data.table is None else data.table.y, progress=False)
    assert len(results.params)
    return results.break_indices, results.is_optimal


def our_common_breaks(data: Data) -> Answer:
    results = segstats.SegmentedRegression.from_trend(data.table, degree=0).fit(data.k, progress=False)
    assert len(results.params)
    return np.asarray(results.breakpoints), results.is_optimal


def our_own_breaks(data: Data) -> Answer:
    def levels(shop: Any) -> segstats.SegmentedResults:
        return segstats.SegmentedRegression.from_trend(shop.y.to_numpy(), degree=0).fit()

    with dask.config.set(scheduler="synchronous"):  # one core, as the peers' loops have
        shops = segstats.fit_groups(data.table, "shop", levels, progress=False)
    assert shops.table.error.isna().all()
    return None, None


def for_each_shop(run: Callable[[Data], Answer]) -> Callable[[Data], Answer]:
    def loop(data: Data) -> Answer:
        for _, shop in data.table.groupby("shop"):
            run(Data(data.X, shop.y.to_numpy(), data.k))
        return None, None

    return loop


def first_call(code: str, is_cached: bool = False) -> Method:
    """Run ``code`` on the series ``y`` in a new Python, with an empty numba cache unless ``is_cached``."""

    def run(data: Data) -> Answer:
        script = f"import numpy as np; y = np.array({data.y.tolist()}); {code}"
        with tempfile.TemporaryDirectory() as empty:
            variables = dict(os.environ)
            if not is_cached:
                variables["NUMBA_CACHE_DIR"] = empty
            subprocess.run(
                [sys.executable, "-c", script], env=variables, check=True, stdout=subprocess.DEVNULL
            )
        return None, None

    return Method(run, is_first_call=True)


def bare_pass(data: Data) -> Answer:
    """Read every number once."""
    assert np.isfinite(data.X.sum() + data.y.sum())
    return None, None


OUR_FIRST_CALL = "import segstats; print(segstats.auto_fit(y).summary())"

TASKS = {
    "given k": {
        "segstats default": Method(ours()),
        "segstats exact": Method(ours(method="exact"), 1.5),
        "segstats dp": Method(ours(method="dp"), 2, most_rows=20_000),
        "mvsr greedy": Method(with_mvsr(mvsr.Algorithm.GREEDY)),
        "mvsr dp": Method(with_mvsr(mvsr.Algorithm.DP), 2, most_rows=10_000),
        "ruptures KernelCPD": Method(kernel_cpd, 2, levels_only=True),
        "ruptures-rs Binseg": Method(with_ruptures_rs(ruptures_rs.Binseg)),
        "ruptures-rs Dynp": Method(with_ruptures_rs(ruptures_rs.Dynp), 2, most_rows=10_000),
        "statsmodels OLS": Method(ols, most_rows=10**6),
        "bare pass": Method(bare_pass),
    },
    "choose k": {
        "segstats default": Method(ours(choose=True)),
        "skchange FPOP": Method(fpop, levels_only=True),
        "fastcpd": Method(with_fastcpd, 2),
        "statsmodels OLS": Method(ols),
        "bare pass": Method(bare_pass),
    },
    "given penalty": {
        "segstats default": Method(our_penalised),
        "ruptures KernelCPD, PELT": Method(penalised_kernel_cpd),
        "skchange FPOP": Method(penalised_fpop),
        "fastcpd": Method(penalised_fastcpd),
        "bare pass": Method(bare_pass),
    },
    "joined": {"segstats default": Method(our_joinpoint()), "pwlf fitfast": Method(with_pwlf)},
    "joined, choose k": {
        "segstats default": Method(our_joinpoint(choose=True)),
        "pwlf fitfast, told k": Method(with_pwlf),
        "statsmodels OLS": Method(ols),
    },
    "frame to summary": {"segstats default": Method(our_summary), "statsmodels OLS": Method(ols_summary)},
    "poisson": {
        "segstats default": Method(our_poisson),
        "fastcpd, choosing k": Method(poisson_fastcpd, 2, most_rows=1000),
        "statsmodels GLM": Method(glm),
    },
    "auto_fit": {
        "segstats default": Method(our_auto_fit),
        "skchange FPOP, told the model": Method(fpop, levels_only=True),
        "fastcpd, told the model": Method(with_fastcpd, 2),
        "statsmodels OLS": Method(ols),
    },
    "robust": {
        "segstats default": Method(ours(robust=True)),
        "ruptures-rs Binseg, L1": Method(with_ruptures_rs(ruptures_rs.Binseg, "l1"), 2),
        "statsmodels OLS": Method(ols),
    },
    "common breaks": {
        "segstats default": Method(our_common_breaks),
        "ruptures KernelCPD, all columns": Method(kernel_cpd, 2),
        "ruptures-rs Binseg": Method(with_ruptures_rs(ruptures_rs.Binseg)),
    },
    "many series": {
        "segstats default": Method(our_own_breaks),
        "skchange FPOP": Method(for_each_shop(fpop)),
        "fastcpd": Method(for_each_shop(with_fastcpd)),
        "statsmodels OLS": Method(for_each_shop(ols)),
    },
    "first call": {
        "segstats default": first_call(OUR_FIRST_CALL),
        "segstats, once compiled": first_call(OUR_FIRST_CALL, is_cached=True),
        "skchange FPOP": first_call("from skchange.detectors import FPOP; FPOP().fit_predict(y[:, None])"),
        "fastcpd": first_call("import fastcpd; fastcpd.detect_mean(y)"),
        "ruptures KernelCPD, PELT": first_call(
            "import ruptures; ruptures.KernelCPD().fit_predict(y, pen=10)"
        ),
        "statsmodels OLS": first_call("import statsmodels.api as sm; sm.OLS(y, y * 0 + 1).fit().summary()"),
    },
}
