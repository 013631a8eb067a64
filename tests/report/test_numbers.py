"""Numbers are written as people write them."""

import numpy as np
import pytest

from segstats.report.formats import format_brief, rounded


@pytest.mark.parametrize(
    ("numbers", "texts"),
    [
        ((62.0751, 59.8, 64.9), ("62", "60", "65")),
        ((31.9, 21.2, 41.3), ("32", "21", "41")),
        ((1234567.8, 1230001, 1239135), ("1,235,000", "1,230,000", "1,239,000")),
        ((-3.521e-05, -4.4e-05, -2.6e-05), ("-0.000035", "-0.000044", "-0.000026")),
        ((-0.004, -1.2, 1.19), ("0.0", "-1.2", "1.2")),
        ((25.0, 0.04, 50.0), ("25", "0.04", "50")),
        ((2.5, 1.26, np.inf), ("2.5", "1.3", "∞")),
        ((6.0, 6.0 - 1e-14, 6.0 + 1e-14), ("6", "6", "6")),
        ((np.nan, np.nan, np.nan), ("n/a", "n/a", "n/a")),
        ((2.04e-20, 1.5e-20, 2.6e-20), ("2.0e-20", "1.5e-20", "2.6e-20")),
    ],
)
def test_an_estimate_keeps_the_digits_that_its_interval_supports(numbers, texts):
    assert rounded(*numbers) == texts


def test_rounding_moves_a_number_by_a_small_share_of_its_interval_and_keeps_the_verdict():
    rng = np.random.default_rng(0)
    for _ in range(2000):
        scale = 10 ** rng.uniform(-5, 9)
        estimate = scale * rng.normal() * 10 ** rng.uniform(-1, 3)
        numbers = np.array([estimate, estimate - scale * rng.uniform(), estimate + scale * rng.uniform()])
        read = np.array([float(text.replace(",", "")) for text in rounded(*numbers)])
        assert np.abs(read - numbers).max() <= np.ptp(numbers) / 8
        assert (read[1] * read[2] > 0) == (numbers[1] * numbers[2] > 0)


def test_a_lone_number_has_no_exponent_and_no_negative_zero():
    values = [-3.521e-05, 1270.4, 12.5, -0.0, 999.99, 3e12]
    assert list(map(format_brief, values)) == [
        "-0.00003521",
        "1,270",
        "12.5",
        "0",
        "1,000",
        "3,000,000,000,000",
    ]
