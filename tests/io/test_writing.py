"""No file is lost to a write that fails, and whatever is saved loads."""

import errno
import os

import numpy as np
import pandas as pd
import pytest

import segstats
from segstats import SegmentedRegression
from segstats.cli import main
from segstats.io import encoding
from segstats.io.writing import write_text

TABLE = pd.DataFrame({"shop": np.repeat([1, 2], 12), "y": np.arange(24) % 5})


def level(table):
    return SegmentedRegression.from_trend(table.y, degree=0).fit(1)


@pytest.mark.slow
@pytest.mark.parametrize("writer", ["fit", "groups", "command", "command by groups"])
def test_a_failed_report_leaves_the_earlier_one(tmp_path, monkeypatch, capsys, writer):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    data = tmp_path / "data.csv"
    TABLE.to_csv(data)
    report = tmp_path / "report.html"
    report.write_text("earlier")
    monkeypatch.setattr(os, "fsync", full)
    if writer.startswith("command"):
        by = ["--by", "shop"] if "groups" in writer else []
        assert main([str(data), "--y", "y", "-k", "1", "--report", str(report), *by]) == 2
        assert "report.html" in capsys.readouterr().err
    else:
        results = level(TABLE) if writer == "fit" else segstats.fit_groups(TABLE, "shop", level)
        with pytest.raises(OSError, match=r"report\.html"):
            results.to_html(report)
    assert report.read_text() == "earlier" and set(tmp_path.iterdir()) == {data, report}


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_text_may_go_to_a_pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with open(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as pipe:
        write_text(tmp_path / "pipe", "é")
        assert pipe.read() == "é".encode()


def test_a_file_that_would_not_load_is_not_saved(tmp_path, monkeypatch):
    (tmp_path / "fit").write_text("earlier")
    monkeypatch.setitem(encoding.READERS, "index", lambda *parts: pd.Index([]))
    with pytest.raises(ValueError, match=r"not saved.*its index does not suit its rows"):
        level(TABLE).save(tmp_path / "fit")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def local(zone, midnights):
    return midnights.tz_localize(zone, nonexistent="shift_forward")


def resampled(zone, start, rule):
    hours = pd.date_range(start, periods=24 * 400, freq="h", tz=zone)
    return pd.Series(0.0, hours).resample(rule).mean().index


@pytest.mark.parametrize(
    "make",
    [
        lambda: resampled("America/Santiago", "2023-08-01", "D"),
        lambda: resampled("America/Santiago", "2023-09-01", "D")[2:],
        lambda: resampled("America/Havana", "2023-01-01", "D"),
        lambda: local("America/Asuncion", pd.date_range("2023-01", periods=14, freq="MS")),
        lambda: local("America/Santiago", pd.date_range("2023-01", "2023-09-03", freq="W")),
        lambda: pd.date_range("2023-03-01", periods=60, tz="UTC").tz_convert("Europe/Paris"),
    ],
)
def test_a_calendar_that_the_clocks_disturb_is_saved_and_continued(tmp_path, make):
    index = make()
    series = pd.Series(np.arange(len(index)) % 3, index)
    SegmentedRegression.from_trend(series[:-2]).fit(1).save(tmp_path / "fit")
    loaded = segstats.load(tmp_path / "fit")
    assert loaded.resid.index.tolist() == index[:-2].tolist()
    assert loaded.forecast(2).index.tolist() == index[-2:].tolist()
