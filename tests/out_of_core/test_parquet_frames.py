"""Frames from Parquet, whose partitions Dask merges when it reads only some columns, equal memory."""

from itertools import cycle

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import segstats
from segstats import SegmentedRegression as Model

pytestmark = pytest.mark.slow

N = 1200
rng = np.random.default_rng(0)
TABLE = pd.DataFrame(rng.normal(size=(N, 12))).add_prefix("unused")
TABLE = TABLE.assign(t=np.arange(N), x=rng.normal(size=N), z=rng.normal(size=N), tied=np.arange(N) // 300)
TABLE["y"] = TABLE.x + 6 * (TABLE.t >= 600) + rng.normal(size=N)
MODELS = {
    "formula": lambda d: Model.from_formula("y ~ x", d, along="t"),
    "column beside": lambda d: Model.from_formula("y ~ x + z", d, along=d.t),
    "columns": lambda d: Model(d.y, d[["x", "z"]], along=d.t, weights=d.z**2 + 1),
    "row order": lambda d: Model.from_formula("y ~ x + z", d),
    "long ties": lambda d: Model.from_trend(d.y, d.tied, degree=0),
}
READS = {
    "whole": lambda folder: dd.read_parquet(folder),
    "projected": lambda folder: dd.read_parquet(folder, columns=["t", "x", "z", "tied", "y"]),
    "filtered": lambda folder: (frame := dd.read_parquet(folder))[(frame.t > 130) & (frame.t % 7 > 0)],
}


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Twelve files with no index, so that the rows of each are labelled from 0."""
    path = tmp_path_factory.mktemp("parts")
    dd.from_pandas(TABLE, 12).to_parquet(path, write_index=False)
    return path


@pytest.mark.parametrize(
    ("name", "read"), [*zip(MODELS, cycle(READS)), ("row order", "filtered"), ("formula", "projected")]
)
def test_each_row_gets_its_own_residual(folder, name, read):
    frame = READS[read](folder)
    table = frame.compute().reset_index(drop=True)
    found, wanted = (MODELS[name](data).fit(2) for data in (frame, table))
    assert found.resid.npartitions == frame.npartitions
    assert_allclose(found.resid.compute(), wanted.resid, atol=1e-9)
    assigned = frame.assign(e=found.resid)
    assert_allclose(assigned.compute().e, wanted.resid, atol=1e-9)
    assert_allclose(assigned[["t", "e"]].compute().e, wanted.resid, atol=1e-9)
    assert_allclose((frame.y - found.fittedvalues).compute(), wanted.resid, atol=1e-9)


def test_one_partition_of_the_residuals_is_that_of_the_frame(folder):
    found, wanted = (MODELS["formula"](data).fit(2) for data in (dd.read_parquet(folder), TABLE))
    assert_allclose(found.resid.partitions[7].compute(), wanted.resid[700:800], atol=1e-9)
    assert_allclose(found.resid.head(3), wanted.resid[:3], atol=1e-9)


@pytest.mark.parametrize(
    "make",
    [
        lambda d: Model(d.y.values, d[[f"unused{j}" for j in range(8)] + ["x"]].values, along=d.t.values),
        lambda d: Model(d.y, d[["x", "z"]].values, along=d.t),
        lambda d: Model.from_formula("y ~ x", d, along=d.t.values),
    ],
)
def test_the_values_of_one_frame_go_together(folder, make):
    found, wanted = (make(data).fit(2) for data in (dd.read_parquet(folder), TABLE))
    assert_allclose(found.params, wanted.params)
    assert_allclose(found.resid.compute(), wanted.resid, atol=1e-9)


def test_unused_columns_are_not_read():
    asked = set()

    def read(number, columns=None):
        asked.update(columns or TABLE.columns)
        return TABLE[600 * number : 600 * (number + 1)][columns or TABLE.columns]

    MODELS["formula"](dd.from_map(read, [0, 1], meta=TABLE[:0])).fit(2).resid.compute()
    assert asked == {"t", "x", "y"}


def test_residuals_of_data_that_have_changed_are_refused():
    size = {"rows": 600}
    frame = dd.from_map(lambda start: TABLE[start : start + size["rows"]], [0, 600], meta=TABLE[:0])
    residuals = MODELS["formula"](frame).fit(2).resid
    size["rows"] = 500
    with pytest.raises(ValueError, match="must stay the same"):
        residuals.compute()


DAYS = pd.Series(pd.to_datetime(["2020-01-01", "2021-06-01", "2022-03-05"]))


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (DAYS.dt.as_unit("ns"), DAYS.dt.as_unit("ms")),
        (pd.Series([-1, 2, 3], dtype="int32"), pd.Series([-1, 2, 3], dtype=float)),
        (pd.Series([-1, 2, 3], dtype=object), pd.Series([-1, 2, 3])),
        (pd.Series([True, False], dtype=object), pd.Series([True, False])),
        (pd.Series(["a", "b", None], dtype=object), pd.Series(["a", "b", None], dtype="category")),
    ],
)
def test_a_key_with_two_dtypes_is_one_group(first, second):
    parts = [
        pd.DataFrame({"key": keys.repeat(10).array, "y": np.arange(10.0 * len(keys))})
        for keys in (first, second)
    ]
    with dask.config.set({"dataframe.convert-string": False}):
        frame = dd.from_map(lambda j: parts[j], [0, 1], meta=parts[0][:0], enforce_metadata=False)
        groups = segstats.fit_groups(frame, "key", lambda g: Model.from_trend(g.y.to_numpy()).fit(1))
    assert groups.table.nobs.tolist() == [20] * len(first)


def test_editing_the_table_leaves_its_groups_alone():
    table = TABLE[["tied", "t", "y"]].copy()
    groups = segstats.fit_groups(table, "tied", lambda g: Model.from_trend(g.y, g.t, degree=0).fit(1))
    table.loc[:, "y"] = 0.0
    assert_allclose(groups[3].params, [TABLE.y[900:].mean()])
