"""Parquet reads as pandas, polars and Spark wrote it."""

import datetime as dt
import io
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from segstats import read_table
from segstats.io import parquet


def written(table, **options):
    stream = io.BytesIO()
    pq.write_table(table if isinstance(table, pa.Table) else pa.table(table), stream, **options)
    return read_table(io.BytesIO(stream.getvalue()))


def as_spark_writes(folder, key, spellings):
    for number, spelling in enumerate(spellings):
        (folder / f"{key}={spelling}").mkdir()
        pq.write_table(pa.table({"y": [number]}), folder / f"{key}={spelling}" / "part-0.parquet")
    (folder / "_SUCCESS").touch()


@pytest.mark.slow
def test_periods_and_intervals_are_read_by_a_fresh_process(tmp_path):
    months = pd.period_range("2020-01", periods=2, freq="M", name="month")
    pd.DataFrame({"band": pd.interval_range(0, 2)}, months).to_parquet(tmp_path / "file")
    code = "import segstats, sys; t = segstats.read_table(sys.argv[1]); print(t.month[1], t.band[1])"
    done = subprocess.run([sys.executable, "-c", code, tmp_path / "file"], capture_output=True, text=True)
    assert done.stdout.strip() == "2020-02 (1, 2]", done.stderr


@pytest.mark.parametrize(
    ("spellings", "wanted"),
    [
        (["007", "7", "12"], ["007", "7", "12"]),
        (["01", "02", "-3"], [1, 2, -3]),
        (["1.5", "2"], [1.5, 2.0]),
        (["1.5", "1.50"], ["1.5", "1.50"]),
        (["1" * 30, "1" * 29 + "2"], ["1" * 30, "1" * 29 + "2"]),
        (["true", "false"], [True, False]),
        (["2024-02-29", "2024-03-01"], [pd.Timestamp("2024-02-29"), pd.Timestamp("2024-03-01")]),
        (["2024-02-29 10%3A30%3A00"], [pd.Timestamp("2024-02-29 10:30")]),
        (["2023-02-29"], ["2023-02-29"]),
        (["a%2Fb", "__HIVE_DEFAULT_PARTITION__"], ["a/b", None]),
    ],
)
def test_keys_in_the_names_of_folders(tmp_path, spellings, wanted):
    as_spark_writes(tmp_path, "_key", spellings)
    found = read_table(tmp_path).sort_values("y")["_key"]
    assert [None if pd.isna(key) else key for key in found] == wanted


def test_text_keeps_the_spelling_of_a_key(tmp_path):
    as_spark_writes(tmp_path, "shop", ["007", "012"])
    assert read_table(tmp_path, text=["SHOP"]).shop.tolist() == ["007", "012"]
    assert read_table(tmp_path, columns=["shop"]).shop.tolist() == [7, 12]


def test_pandas_keys_keep_their_types(tmp_path):
    table = pd.DataFrame({"y": [1.0, 2], "shop": ["007", "012"], "day": pd.date_range("2020", periods=2)})
    table.to_parquet(tmp_path, partition_cols=["shop", "day"])
    assert read_table(tmp_path).to_dict() == table.to_dict()


def test_polars_keeps_its_keys_in_the_files_too(tmp_path):
    days = [dt.date(2020, 1, 1), dt.date(2021, 1, 1)]
    table = pl.DataFrame({"year": [2020, 2021], "shop": ["007", "7"], "day": days, "y": [1.0, 2]})
    table.write_parquet(tmp_path, partition_by=["year", "shop", "day"])
    found = read_table(tmp_path)
    assert found.assign(day=found.day.dt.date).to_dict("list") == table.to_dict(as_series=False)


def test_a_column_may_be_categories_in_one_file_only(tmp_path):
    pd.DataFrame({"shop": pd.Categorical(["a"])}).to_parquet(tmp_path / "1.parquet")
    pd.DataFrame({"shop": ["b"], "y": [2.0]}).to_parquet(tmp_path / "2.parquet")
    found = read_table(tmp_path)
    assert found.shop.tolist() == ["a", "b"] and found.y.isna().tolist() == [True, False]


def test_int96_times_do_not_wrap_around():
    times = [dt.datetime(1500, 1, 1), dt.datetime(2020, 1, 1, 0, 0, 0, 1), dt.datetime(9999, 12, 31)]
    assert written({"t": times}, flavor="spark", store_schema=False).t.tolist() == times
    exact = pd.DataFrame({"t": pd.to_datetime([1_600_000_000_000_000_001])})
    assert written(pa.Table.from_pandas(exact), flavor="spark").t.tolist() == exact.t.tolist()


@pytest.mark.parametrize("kind", [pa.decimal128(12, 2), pa.decimal128(38, 18), pa.decimal256(50, 20)])
def test_decimals_become_the_nearest_float(kind):
    values = [Decimal(int(cents)) / 100 for cents in np.random.default_rng(0).integers(-(10**7), 10**7, 500)]
    assert written({"y": pa.array(values, kind)}).y.tolist() == list(map(float, values))


@pytest.mark.parametrize("kind", [pa.int64(), pa.decimal128(38, 0)])
def test_long_codes_stay_apart_beside_a_missing_one(kind):
    codes = [2**60 + 1, 2**60 + 2]
    assert written({"id": pa.array([*codes, None], kind)}).id.dropna().tolist() == codes


@pytest.mark.parametrize(
    ("index", "name"),
    [
        (pd.RangeIndex(2000, 2015, 5, name="year"), "year"),
        (pd.RangeIndex(3, name="step"), "step"),
        (pd.RangeIndex(3, name="y"), "y_index"),
        (pd.Index([5, 3, 9], name="y"), "y_index"),
        (pd.date_range("2020", periods=3), "index"),
        (pd.Index([5, 3, 9]), None),
        (pd.RangeIndex(3), None),
    ],
)
def test_an_index_is_a_column_unless_it_only_numbers_the_rows(index, name):
    found = written(pa.Table.from_pandas(pd.DataFrame({"y": [1.0, 2, 4]}, index)))
    assert found.to_dict("list") == {"y": [1, 2, 4]} | ({name: index.tolist()} if name else {})


def test_a_range_is_continued_across_row_groups_and_files(tmp_path, monkeypatch):
    table = pd.DataFrame({"y": np.arange(20.0)}, pd.RangeIndex(1900, 1940, 2, name="year"))
    table[:10].to_parquet(tmp_path / "1.parquet", row_group_size=3)
    table[10:].to_parquet(tmp_path / "2.parquet", index=True)
    monkeypatch.setattr(parquet, "PARTITION_ROWS", 4)
    lazy = parquet.Parquet(tmp_path, None).on_dask()
    for found in read_table(tmp_path), lazy.compute(scheduler="synchronous"):
        assert found.to_dict("list") == table.reset_index().to_dict("list")


def test_a_range_that_the_files_lost_is_named(tmp_path):
    table = pd.DataFrame({"y": 1.0, "shop": ["a", "b", "a"]}, pd.RangeIndex(2000, 2003, name="year"))
    table.to_parquet(tmp_path, partition_cols=["shop"])
    with pytest.warns(UserWarning, match="'year' is not in the files"):
        assert "year" not in read_table(tmp_path)
