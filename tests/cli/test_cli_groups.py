"""The command's ``--by``, and Parquet."""

import io
from decimal import Decimal

import dask
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pandas.testing import assert_frame_equal

import segstats
from segstats.cli import reading
from segstats.io import parquet
from tests.cli.test_cli import run  # noqa: F401

pytestmark = pytest.mark.slow

# ruff: noqa: F811

SHOPS = ["007", "7", "=A1", "Ely", None]


@pytest.fixture
def shops(tmp_path, rng):
    days = pd.date_range("2024-01-01", periods=30)
    data = pd.DataFrame({"shop": np.tile(SHOPS, 30), "day": days.repeat(5)})
    data["sold"] = rng.normal(size=150) + (data.day >= days[12]) * np.tile([10, 0, -20, np.nan, 30], 30)
    data.to_csv(tmp_path / "shops.csv", index=False)
    data.to_parquet(tmp_path / "shops.parquet")
    return data


def printed(outcome):
    assert outcome[0] == 0, outcome
    return pd.read_csv(io.StringIO(outcome[1]), dtype={"shop": str})


@pytest.mark.parametrize("file", ["shops.csv", "shops.parquet"])
def test_the_table_has_every_group_with_its_key_as_written(run, shops, file):
    table = printed(outcome := run(f"{file} --by SHOP --y sold --along day --degree 0 --table"))
    assert table.shop.fillna("").tolist() == ["007", "007", "7", "'=A1", "'=A1", "Ely", "", ""]
    assert table.error.notna().tolist() == [False] * 5 + [True] + [False] * 2
    assert table.breakpoint.dropna().tolist() == ["2024-01-13"] * 3
    late = shops[shops.shop.isna()].sold[12:].mean()
    assert table.level.iloc[-1] == pytest.approx(late) and "1 group failed (Ely)" in outcome[2]


@pytest.mark.parametrize("model", ["--y sold --degree 0", "--formula 'sold ~ 1' --along row"])
def test_rows_count_within_each_group(run, shops, model):
    assert printed(run(f"shops.csv --by shop {model} --table")).breakpoint.dropna().tolist() == [12] * 3


def test_several_keys_and_whole_numbers_in_their_order(run, shops, tmp_path):
    shops.dropna().assign(zone=lambda d: np.where(d.shop == "7", 2, 10)).to_csv(
        tmp_path / "zones.csv", index=False
    )
    table = printed(run("zones.csv --by zone,shop --y sold -k 1 --table"))
    assert table[["zone", "shop"]].to_numpy().tolist() == [[2, "7"], [10, "007"], [10, "'=A1"]]


def test_accents_are_spelt_one_way_and_lookalikes_bring_a_warning(run, tmp_path):
    keys = ["Z\u00fcrich", "Zu\u0308rich", "Ely", "ELY."]
    pd.DataFrame({"shop": keys * 4, "sold": range(16)}).to_csv(tmp_path / "typed.csv", index=False)
    outcome = run("typed.csv --by shop --y sold -k 1 --table")
    assert printed(outcome).nobs.tolist() == [4, 4, 8] and "'ELY.' / 'Ely'" in outcome[2]


def test_the_summary_and_the_report(run, shops, tmp_path):
    status, out, _ = run("shops.csv --by shop --y sold --along day --continuous -k 2 --report out.html")
    assert status == 0 and "5 groups by shop, " in out and "established break, 1 failed" in out
    page = (tmp_path / "out.html").read_text(encoding="utf-8")
    assert page.count("<img") == 1 and "--by shop" in page and "Ely" in page


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("shops.csv --by town --y sold", "no column 'town' for --by"),
        ("shops.csv --by day --y sold --along day", "--by and --along name the same column"),
        ("shops.csv --by shop --y sold -k 40", "No group could be fitted. k=40"),
        ("shops.parquet --y sold --dayfirst", "--dayfirst is for text"),
        ("shops.parquet --y sales", "The columns are 'shop', 'day', 'sold'"),
        ("shops.parquet --y shop", "holds text"),
        ("empty --y sold", "holds no Parquet files"),
        ("cut.parquet --y sold", "damaged"),
    ],
)
def test_mistakes(run, shops, tmp_path, command, message):
    (tmp_path / "empty").mkdir()
    (tmp_path / "cut.parquet").write_bytes((tmp_path / "shops.parquet").read_bytes()[:-20])
    status, _, err = run(command)
    assert status == 2 and message in err and err.count("\n") == 1


@pytest.fixture
def folder(tmp_path):
    """Twelve files in two subfolders. The first has whole numbers where the others have fractions."""
    for part in range(12):
        t = np.arange(10 * part, 10 * part + 10)
        columns = {
            "t": t,
            "y": (t % 3 + 20 * (t >= 65)) + (0.25 if part else 0),
            "cost": [Decimal("1.5")] * 10,
        }
        columns["day"] = pa.array(t.astype("datetime64[D]"))
        (path := tmp_path / "log" / f"half={9 + part // 6}").mkdir(parents=True, exist_ok=True)
        pq.write_table(pa.table(columns), path / f"part-{part}.parquet", row_group_size=4)
    (tmp_path / "log" / "_SUCCESS").touch()
    return tmp_path / "log"


def test_a_folder_is_one_table_in_natural_order_whether_loaded_or_not(folder, monkeypatch):
    table = segstats.read_table(folder)
    assert table.t.tolist() == list(range(120)) and table.half.tolist() == [9] * 60 + [10] * 60
    assert (table.y[10], table.cost[0], table.day[31]) == (1.25, 1.5, pd.Timestamp("1970-02-01"))
    monkeypatch.setattr(parquet, "PARTITION_ROWS", 8)
    lazy = parquet.Parquet(folder, None).on_dask()
    assert lazy.npartitions == 24
    assert_frame_equal(lazy.compute(), table)


def test_a_saved_index_is_a_column_and_a_stream_is_read(shops):
    stream = io.BytesIO(shops.set_index("day").to_parquet())
    assert segstats.read_table(stream, columns=["DAY"]).DAY.tolist() == shops.day.tolist()


@pytest.mark.parametrize(
    "options",
    [
        "--by half --y y --along t",
        "--y y",
        "--y y --along day --continuous",
        "--formula y~1 --along row",
        "--y t --along y",
    ],
)
def test_large_parquet_gives_the_answer_of_memory_without_being_loaded(run, folder, monkeypatch, options):
    wanted = printed(run(command := f"log {options} -k 2 --table"))
    monkeypatch.setattr(reading, "LARGE", 1)
    monkeypatch.delattr(parquet.Parquet, "read")
    with dask.config.set(scheduler="synchronous"):
        assert_frame_equal(printed(run(command)), wanted, check_dtype=False)


def test_what_cannot_be_done_in_parts_names_the_flag_that_loads(run, folder, monkeypatch):
    monkeypatch.setattr(reading, "LARGE", 1)
    status, _, err = run("log --y y --auto")
    assert status == 2 and "--load" in err and "compute" not in err
    assert printed(run("log --y y --auto --load --table")).nobs.sum() == 120


def test_keys_and_split_dates_of_parquet_whether_loaded_or_not(run, tmp_path, monkeypatch):
    for shop in "007", "7":
        (folder := tmp_path / "shops" / f"shop={shop}").mkdir(parents=True)
        months = np.arange(24)
        columns = {
            "year": 2020 + months // 12,
            "month": months % 12 + 1,
            "y": months % 2 + 9 * (months >= 14),
        }
        pq.write_table(pa.table(columns), folder / "part.parquet")
    for large in 1000, 1:
        monkeypatch.setattr(reading, "LARGE", large)
        with dask.config.set(scheduler="synchronous"):
            _, out, _ = run("shops --by shop --y y --along year,month --degree 0 -k 2 --table")
        assert "\n007,1,2021-03-01,9," in out and "\n7,1,2021-03-01,9," in out
