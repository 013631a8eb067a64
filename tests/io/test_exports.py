"""Files as other programs export them: quoted names, split dates, and formats that are refused by name."""

import datetime as dt
import io
import zipfile

import pandas as pd
import pytest

from segstats import read_table
from segstats.io.split_dates import date_parts, join_date


def workbook(table):
    stream = io.BytesIO()
    table.to_excel(stream, index=False)
    return io.BytesIO(stream.getvalue())


def test_quotation_marks_around_a_name_are_dropped():
    names = ['"year"', "'flow'", "“rain”", 'pipe 2"', '"a" or "b"']
    table = pd.DataFrame([[1, 2, 3, 4, 5]], columns=names)
    for file in workbook(table), io.BytesIO(table.to_csv(index=False).encode()):
        assert list(read_table(file)) == ["year", "flow", "rain", 'pipe 2"', '"a" or "b"']
    assert read_table(workbook(table), columns=['"year"']).to_dict("list") == {'"year"': [1]}


def test_a_strict_workbook_is_named():
    strict = io.BytesIO()
    with (
        zipfile.ZipFile(workbook(pd.DataFrame({"y": [1]}))) as source,
        zipfile.ZipFile(strict, "w") as target,
    ):
        for name in source.namelist():
            content = source.read(name)
            for part in b"officeDocument", b"spreadsheetml":
                content = content.replace(
                    b"schemas.openxmlformats.org/%b/2006" % part, b"purl.oclc.org/ooxml/" + part
                )
            target.writestr(name, content)
    with pytest.raises(ValueError, match="Strict Open XML"):
        read_table(io.BytesIO(strict.getvalue()))


@pytest.mark.parametrize("encoding", [None, "cp1252"])
@pytest.mark.parametrize("rest", [b"3,\x004\n5,6\n", b"\0" * 5000])
def test_a_nul_byte_is_named_with_its_line(rest, encoding):
    with pytest.raises(ValueError, match="Line 3 of the file holds a NUL byte"):
        read_table(io.BytesIO(b"t,y\r\n1,2\r\n" + rest), encoding=encoding)


def joined(**columns):
    return join_date(pd.DataFrame(columns), date_parts(list(columns))).tolist()


@pytest.mark.parametrize(
    ("columns", "wanted"),
    [
        ({"Month": ["Feb", "M12", "03"], "Year": [1500, 2020, 2021]}, ["1500-02", "2020-12", "2021-03"]),
        ({"birth_year": [2020.0, None], "birthMonth": [2, 3]}, ["2020-02", None]),
        ({"Jahr": [2020, 2020], "Quartal": ["Q1", "4"]}, ["2020-01", "2020-10"]),
        ({"y": [2020], "m": [2], "day of month": [29], "hour": [24]}, ["2020-03-01"]),
        ({"date": [pd.Timestamp("2020-05-06")], "time": ["1:05 PM"]}, ["2020-05-06 13:05"]),
        ({"date": [pd.Timestamp("2020-05-06")], "time": [dt.time(9, 30, 1)]}, ["2020-05-06 09:30:01"]),
    ],
)
def test_the_parts_of_a_date_are_joined(columns, wanted):
    assert joined(**columns) == list(map(pd.Timestamp, wanted))


def test_weeks_are_those_of_iso_8601():
    mondays = pd.date_range("2014-12-01", "2027-02-01", freq="W-MON")
    calendar = mondays.isocalendar()
    assert joined(year=calendar.year, week=calendar.week) == mondays.tolist()


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"year": [2020, 2020], "month": [12, 13]}, "months from 1 to 12, but row 2 of the data has '13'"),
        ({"year": [20], "month": [1]}, "years from 1000"),
        ({"year": [2020], "month": [1.5]}, "has '1.5'"),
        ({"year": [2021], "month": [2], "day": [29]}, "year 2021, month 2, day 29, which the calendar lacks"),
        ({"year": [2021], "week": [53]}, "the calendar lacks"),
        ({"date": [pd.Timestamp("2020-05-06")], "time": [930]}, "times of day"),
        ({"date": [pd.Timestamp("2020-05-06 12:00")], "hour": [9]}, "no time of day"),
    ],
)
def test_a_date_that_does_not_exist_is_refused(columns, message):
    with pytest.raises(ValueError, match=message):
        joined(**columns)


@pytest.mark.parametrize(
    "names", [["dose", "age"], ["year", "day"], ["year", "yr", "month"], ["month", "day"]]
)
def test_other_names_are_no_date(names):
    assert date_parts(names) is None
