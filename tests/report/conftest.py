import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from statsmodels.datasets import nile

import segstats

pyplot.switch_backend("agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="session")
def flow():
    return nile.load().data.astype({"year": int}).set_index("year")["volume"]


@pytest.fixture(scope="session")
def nile_fit(flow):
    return segstats.SegmentedRegression.from_trend(flow, degree=0).fit()


@pytest.fixture(
    scope="session",
    params=["<script>alert(1)</script>", "cost_$ (%)", "=1+1", r"$\bad{ & #1 ~^$", 'a,"b"\nc', "Δ été ą Ж"],
)
def name(request):
    """A column name that some output format would take for code."""
    return request.param


@pytest.fixture(scope="session")
def named_fit(name):
    """A fit whose response, axis and one regressor all start with that name."""
    rng = np.random.default_rng(0)
    x = pd.DataFrame({"const": 1.0, name: rng.normal(size=80), "z": rng.normal(size=80)})
    y = (x[name] * np.repeat([1, 5], 40) + rng.normal(size=80)).rename(name)
    return segstats.SegmentedRegression(y, x, along=pd.Series(range(80), name=name)).fit()


@pytest.fixture(scope="session")
def staircase():
    """Two hundred clear steps of ten rows."""
    y = np.repeat(np.arange(200) % 2 * 50.0, 10) + np.random.default_rng(0).normal(size=2000)
    return segstats.SegmentedRegression.from_trend(y, degree=0).fit(200)
