"""Long work shows its progress, says when it is hopeless, and can be stopped."""

import sys

import numpy as np
import pytest

from segstats import SegmentedRegression
from segstats.kernels.runtime import Meter
from segstats.report import progress


@pytest.fixture
def model(rng):
    return SegmentedRegression.from_trend(rng.normal(size=20_000), degree=0)


@pytest.mark.parametrize(
    ("option", "patience", "shown"),
    [(True, np.inf, True), (None, np.inf, False), (None, 0, True), (False, 0, False)],
)
def test_a_bar_appears_when_asked_for_or_when_work_is_long(
    model, capsys, monkeypatch, option, patience, shown
):
    monkeypatch.setattr(progress, "PATIENCE", patience)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    model.fit(3, method="dp", progress=option)
    assert ("Searching" in capsys.readouterr().err) == shown


@pytest.mark.parametrize(("option", "drawings"), [(None, 0), (True, 1)])
def test_a_redirected_stream_is_not_flooded(capsys, monkeypatch, option, drawings):
    monkeypatch.setattr(progress, "PATIENCE", 0)
    monkeypatch.setattr(progress, "SCREEN_INTERVAL", 0)
    meter = Meter()
    with progress.watching(meter, "Searching", option):
        for done in [*range(100)] * 5:  # five stages
            meter.report(done, 100)
    assert capsys.readouterr().err.count("Searching") == drawings


def test_a_long_program_returns_to_python_often(model, monkeypatch):
    reports = []
    monkeypatch.setattr(progress._Bar, "__call__", lambda self, done, total: reports.append(done))
    model.fit(20, method="dp")
    assert len(reports) > 10
    assert np.diff(reports).max() < 1e9  # operations


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_program_that_would_take_hours_says_so_first():
    with pytest.raises(UserWarning, match=r"hours.*method='auto'"):
        SegmentedRegression.from_trend(np.arange(5e6) % 7).fit(10, method="dp")
