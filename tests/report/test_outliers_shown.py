"""No view of a robust fit drops its outliers in silence."""

import numpy as np
import pandas as pd
import pytest

import segstats


def fit(spikes):
    y = 10.0 * (np.arange(100) >= 50) + np.random.default_rng(0).uniform(-1, 1, 100)
    y[list(spikes)] = list(spikes.values())
    series = pd.Series(y, pd.RangeIndex(1900, 2000, name="year"), name="cost")
    return segstats.SegmentedRegression.from_trend(series, degree=0).fit(robust=True)


def text(results):
    return " ".join(results.summary().as_text().split())


@pytest.fixture(scope="module")
def mixed():
    return fit({10: 5000, 20: 8, 70: -300})


def test_the_repr_the_summary_and_the_card_count_them(mixed):
    assert "97 rows, 3 outliers set aside" in repr(mixed)
    assert "3 outliers among 100 rows, at year 1910, 1920 and 1970" in text(mixed)
    assert "3 outliers set aside" in mixed._repr_html_()
    assert "found no outlier" in text(fit({}))


def test_skew_and_an_open_end_are_named(mixed):
    skewed = fit({10: 100, 30: 200, 98: 110, 99: 110})
    assert "typical level of cost and not the mean" in text(skewed)
    assert f"the mean is {skewed.resid.mean():.4g} higher" in text(skewed)
    assert "The last 2 rows are outliers" in text(skewed)
    assert "typical level" not in text(mixed) and "The last" not in text(mixed)


def test_the_plot_draws_them_apart_without_squashing_the_rest(mixed):
    (ax,) = mixed.plot().axes
    drawn = {
        line.get_label(): line.get_xdata().tolist() for line in ax.lines if "outlier" in line.get_label()
    }
    assert drawn == {"outlier": [1920], "outlier, up to 5,000": [1910], "outlier, down to -300": [1970]}
    assert np.ptp(ax.get_ylim()) < 25


@pytest.mark.slow
def test_the_report_lists_the_largest_first(mixed):
    table = mixed.to_html().partition("Outliers, the largest first")[2].partition("</table>")[0]
    assert table.index("1910") < table.index("1970") < table.index("1920")
    assert "5,000" in table
