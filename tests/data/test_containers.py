"""Containers, dtypes and marks for missing values all give the answer that plain pandas gives."""

import datetime
import subprocess
import sys
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from segstats import JoinpointRegression, SegmentedRegression
from segstats.data import dataset
from segstats.data.axis import Axis
from segstats.data.containers import to_pandas
from segstats.data.counts import Weighing
from segstats.data.from_arrays import from_arrays
from segstats.data.input_warnings import said_once
from segstats.data.times import duration, period_starts

T = np.arange(30)
RNG = np.random.default_rng(0)
FRAME = pd.DataFrame({"x": RNG.normal(size=30), "z": RNG.normal(size=30), "w": 1.0 + T % 3, "const": 1.0})
FRAME["date"] = pd.date_range("2020-03-15", periods=30, tz="Europe/Paris")
FRAME["y"] = FRAME.x + FRAME.z + 9 * (T >= 12) + 0.1 * RNG.normal(size=30)
DAYS, GAP, BIG = pd.date_range("2020", periods=30), T == 5, 2**62 + T
LIBRARIES = {"polars": pl.from_pandas, "pyarrow": pa.table}


def read(along):
    return from_arrays(FRAME.y.to_numpy(), None, along, Weighing(), "drop", dataset.Trend(None))


def gapped(values, mark=None):
    return [mark if gap else value for value, gap in zip(values, GAP, strict=True)]


@pytest.mark.parametrize("library", LIBRARIES)
def test_every_argument_takes_other_libraries(library):
    def fit(make):
        table = make(FRAME)
        model = SegmentedRegression(
            table["y"],
            make(FRAME[["const", "x"]]),
            along=table["date"],
            weights=table["w"],
            shared=table["z"],
        )
        return model.fit(breakpoints=make(FRAME.iloc[[12]])["date"])

    make = LIBRARIES[library]
    ours, plain = fit(make), fit(pd.DataFrame)
    pd.testing.assert_series_equal(ours.params, plain.params)
    assert ours.breakpoints.tolist() == [FRAME.date[12]]
    new = make(FRAME[["z", "y", "x", "const"]])
    assert_allclose(ours.predict(new, along=make(FRAME)["date"]), plain.fittedvalues)


def test_unlabelled_columns_go_by_place_beside_labelled_ones():
    y = FRAME.set_index("date").y
    fit = SegmentedRegression.from_trend(y, weights=pl.Series(FRAME.w), shared=pa.array(FRAME.x)).fit(2)
    assert fit.resid.index.equals(y.index)


@pytest.mark.parametrize("index", [pd.RangeIndex(1990, 2020, name="year"), DAYS.rename("day")])
def test_an_arrow_table_keeps_the_index_that_it_was_made_with(index):
    found = to_pandas(pa.table(FRAME.set_axis(index)))
    assert found.index.equals(index) and list(found) == list(FRAME)


@pytest.mark.slow
def test_polars_needs_no_pyarrow_and_lazy_frames_are_refused():
    code = """import sys; sys.modules["pyarrow"] = None
from segstats.data.containers import to_pandas
assert not {"polars", "xarray", "narwhals"} & set(sys.modules)
import datetime, decimal, polars as pl
day = datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC)
values = dict(i=2**62 + 1, s="a", b=True, t=day, d=decimal.Decimal(2))
table = pl.DataFrame({name: [value, None] for name, value in values.items()})
text = pl.col("s")
found = to_pandas(table.with_columns(c=text.cast(pl.Categorical), e=text.cast(pl.Enum(["b", "a"]))))
assert found.iloc[0].tolist() == [*values.values(), "a", "a"] and found.iloc[1].isna().all()"""
    subprocess.run([sys.executable, "-c", code], check=True)
    with pytest.raises(TypeError, match=r"exog is a polars LazyFrame.*collect"):
        to_pandas(pl.from_pandas(FRAME).lazy(), "exog")


def test_xarray_coordinates_are_labels():
    y, x = (xr.DataArray(FRAME[name].to_numpy(), {"time": DAYS}, name=name) for name in "yx")
    fit = SegmentedRegression.from_trend(y, degree=0, shared=x.to_dataset().assign_coords(lat=3.0)).fit(2)
    assert fit.breakpoints.tolist() == [DAYS[12]] and fit.params.index[-1] == "x"
    assert_allclose(fit.predict(x), fit.fittedvalues)
    assert_allclose(fit.model.fit(breakpoints=y.time[12]).params, fit.params)
    with pytest.raises(ValueError, match="different indexes"):
        SegmentedRegression(y, x[::-1])
    with pytest.raises(ValueError, match="different indexes"):
        fit.predict(x, along=y.time[::-1])


def test_a_named_series_is_picked_from_a_wider_frame():
    fit = JoinpointRegression(FRAME.y, T, FRAME.x).fit(2)
    assert_allclose(fit.predict(FRAME, along=T), fit.fittedvalues)
    assert_allclose(fit.predict(FRAME[["x"]].set_axis(["other"], axis=1), along=T), fit.fittedvalues)


WHOLE = gapped(BIG.tolist())
LARGE = {
    "nullable": pd.array(WHOLE, "Int64"),
    "unsigned": pd.Series(WHOLE, dtype="UInt64"),
    "arrow": pd.Series(WHOLE, dtype="int64[pyarrow]"),
    "pyarrow": pa.array(WHOLE),
    "dictionary": pd.Series(pd.arrays.ArrowExtensionArray(pa.array(WHOLE).dictionary_encode())),
    "polars": pl.Series(WHOLE),
    "categorical": pd.Categorical.from_codes(np.where(GAP, -1, T), BIG),
    "masked array": np.ma.array(BIG, mask=GAP),
    "masked column": np.ma.array(BIG, mask=GAP)[:, None],
    "decimals": gapped(map(Decimal, BIG.tolist())),
    **{repr(mark): gapped(BIG.tolist(), mark) for mark in (None, np.nan, pd.NA, pd.NaT, np.ma.masked)},
}


@pytest.mark.parametrize("form", LARGE)
def test_large_whole_numbers_stay_exact_beside_a_gap(form):
    assert read(LARGE[form]).axis.labels().tolist() == BIG[~GAP].tolist()
    fit = SegmentedRegression.from_trend(FRAME.y.to_numpy(), BIG).fit(2)
    assert_allclose(fit.predict(along=LARGE[form]), np.where(GAP, np.nan, fit.fittedvalues))


def test_numbers_that_would_merge_are_refused():
    with pytest.raises(ValueError, match="Subtract"):
        read(T.astype(np.uint64) + np.uint64(2**63))


DATES = {
    "masked": np.ma.array(DAYS.to_numpy(), mask=GAP),
    "from a mask": list(np.ma.array(DAYS.to_numpy(), mask=GAP)),
    "arrow days": pd.Series(gapped(DAYS.date), dtype="date32[pyarrow]"),
    "arrow times": pd.Series(gapped(DAYS), dtype="timestamp[us][pyarrow]"),
    "polars": pl.Series(gapped(DAYS.date)),
    "categorical": pd.Categorical(gapped(DAYS)),
    **{repr(mark): gapped(DAYS, mark) for mark in (None, np.nan, pd.NA, pd.NaT)},
}


@pytest.mark.parametrize("form", DATES)
def test_a_missing_date_is_missing_in_every_form(form):
    assert read(DATES[form]).axis.labels().tolist() == DAYS[~GAP].tolist()


@pytest.mark.parametrize("along", [T, T / 2, DAYS, FRAME.date, DAYS.to_period(), DAYS - DAYS[0]])
def test_missing_new_values_predict_nan(along):
    fit = JoinpointRegression(FRAME.y.to_numpy(), along).fit(2)
    first = pd.Index(along)[0]
    for mark in (None, np.nan, pd.NA, pd.NaT, np.ma.masked):
        assert np.isnan(fit.predict(along=[mark])).all()
        for known in [first] if np.isreal(first) and np.isscalar(first) else [first, str(first)]:
            assert_allclose(fit.predict(along=[known, mark]), [np.asarray(fit.fittedvalues)[0], np.nan])


@pytest.mark.parametrize("argument", ["endog", "exog", "shared", "weights"])
@pytest.mark.parametrize("dtype", [float, int, object])
def test_masks_count_in_every_argument(argument, dtype):
    given = {"endog": FRAME.y, "exog": FRAME.w, "shared": 9 * FRAME.z, "weights": FRAME.w}
    given[argument] = np.ma.array(given[argument].to_numpy().astype(dtype), mask=GAP)
    given["weighing"] = Weighing(given.pop("weights"))
    assert from_arrays(**given, along=T, missing="drop").axis.key.tolist() == T[~GAP].tolist()


@pytest.mark.parametrize("name", [None, "index", "Unnamed: 0", "id", "patient_id", "userId", "rownames"])
@pytest.mark.parametrize("labels", [T[::-1], T // 2])
def test_leftover_row_labels_are_doubted(name, labels):
    with pytest.warns(UserWarning, match="along=") as said, said_once():
        for _ in range(2):
            SegmentedRegression.from_trend(FRAME.y.set_axis(pd.Index(labels, name=name)))
    assert len(said) == 1 and said[0].filename == __file__


def test_a_chosen_or_orderly_index_is_not_doubted():
    with warnings.catch_warnings(action="error"):
        for index in (pd.Index(T[::-1], name="year"), pd.Index(T // 5, name="acid"), 3 * T, DAYS[::-1]):
            SegmentedRegression.from_trend(FRAME.y.set_axis(index))
        SegmentedRegression.from_trend(FRAME.y[::-1], T)


@pytest.mark.parametrize("code", "MS 3MS m 5m ME QS QE-DEC YS A B W-MON SMS 15 1,5h".split())  # noqa: SIM905
def test_codes_that_would_be_misread_are_refused(code):
    with pytest.raises(ValueError, match="time_unit"):
        duration(code)


def test_lengths_of_time_are_read():
    seconds = {"ms": 0.001, "min": 60, "1.5h": 5400, "1h30m": 5400, "2 days": 172800, "00:30:00": 1800}
    assert {unit: duration(unit).total_seconds() for unit in seconds} == seconds


@pytest.mark.parametrize("year", [1200, 2500])
def test_periods_and_dates_of_any_century(year):
    months = pd.period_range(f"{year}-01", periods=30, freq="M")
    firsts = [datetime.datetime(year + t // 12, t % 12 + 1, 1) for t in T]
    assert period_starts(months).tolist() == firsts == read(firsts).axis.labels().tolist()
    fit = JoinpointRegression(np.abs(T - 3.5), months, time_unit="Y").fit(2)
    assert abs(fit.breakpoints[0] - datetime.datetime(year, 4, 16)) < datetime.timedelta(seconds=1)
    assert_allclose(fit.predict(along=[f"{year}-04-16"]), 0, atol=1e-6)


def test_too_many_columns_are_refused_before_a_copy():
    with pytest.raises(ValueError, match="columns is 1,000,000"):
        SegmentedRegression(np.zeros(10**6), np.broadcast_to(np.int8(1), (10**6, 10**6)))


FREQUENCIES = "D 3D B 2B W-WED 2W MS ME BMS BME SMS SME QS QE-NOV BQE YS YE"
REGULAR = {
    **{f: pd.date_range("2019-01-20", periods=60, freq=f) for f in FREQUENCIES.split()},
    **{
        f"{f} in a zone": pd.date_range("2021-03-01", periods=60, freq=f, tz="America/New_York")
        for f in ("D", "B", "ME", "WOM-3FRI", "7h", "15min")
    },
    "across the clock change": pd.date_range("2021-01-20 09:00", periods=60, tz="America/New_York"),
    "six-day weeks": pd.bdate_range("2020", periods=60, freq="C", weekmask="1111110"),
    "the 30th": pd.DatetimeIndex([pd.Timestamp("2020-01-30") + pd.DateOffset(months=m) for m in range(60)]),
    "periods": pd.period_range("1500", periods=60, freq="2Q"),
    "working periods": pd.bdate_range("2020", periods=60).to_period("D"),
    "timedeltas": pd.timedelta_range(0, periods=60, freq="90s"),
    "large": pd.Index(2**62 + 3 * np.arange(60)),
    "floats": pd.Index(np.arange(60) / 4 - 3),
}


@pytest.mark.parametrize("name", REGULAR)
def test_a_regular_axis_is_continued(name):
    values = REGULAR[name]
    for rows in (np.arange(50), np.delete(np.arange(50), [1, 7, 8, 48]).repeat(2)):
        assert Axis.of(values[rows]).following(10).labels().tolist() == values[50:].tolist()


def test_rounded_steps_are_continued():
    years = 1969 + np.arange(60) / 12
    for rounded in (years, years.round(2), years.astype(np.float32)):
        assert_allclose(Axis.of(rounded[:50]).following(10).key, years[50:], atol=0.005, rtol=0)


HOURS = pd.date_range("2020", periods=60, freq="bh")


@pytest.mark.parametrize(
    "values", [[0, 25, 50, 100, 200], FRAME.x, [3, 3], [0, 1, 2.3, 3], HOURS, DAYS[[0, 2, 7]]]
)
def test_an_irregular_axis_is_not_continued(values):
    with pytest.raises(ValueError, match="not evenly spaced"):
        Axis.of(values).following(1)


def test_steps_past_the_range_are_refused():
    for freq in ("YS", "h"):
        with pytest.raises(ValueError, match="range"):
            Axis.of(pd.date_range(end="2262-04-01", periods=9, freq=freq, unit="ns")).following(999)
