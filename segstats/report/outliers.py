"""What summaries and pages say of the rows that a robust fit set aside."""

import numpy as np

from segstats.data.outliers import Outliers
from segstats.report.formats import count, format_brief, format_labels, listed
from segstats.report.subject import ReportSource

NAMED = 3  # the outliers that a sentence names
LISTED = 10  # the outliers that a table lists
ONE_SIDED = 0.8  # With this share of the outliers on one side, the data count as skewed.


def rows_in_brief(subject: ReportSource) -> str:
    """Count the rows that were fitted, and any that were set aside."""
    rows = count(subject.axis.size, "row")
    if subject.outliers is None:
        return rows
    return f"{rows}, {count(len(subject.outliers.rows), 'outlier')} set aside"


def notes(subject: ReportSource) -> list[str]:
    """Say which rows were set aside, and what that does to the meaning of the fit."""
    outliers = subject.outliers
    if outliers is None:
        return []
    number = len(outliers.rows)
    if not number:
        return ["The fit is robust, and found no outlier."]
    largest = _largest(outliers, NAMED)
    labels = outliers.data.labels(np.sort(outliers.rows[largest]))
    places = listed(format_labels(subject.resolution.of_rows(labels)))
    where = f"{'the largest ' if number > NAMED else ''}at {subject.axis.name} {places}"
    sentences = [
        f"Set aside: {count(number, 'outlier')} among {count(len(outliers.is_outlier), 'row')}, {where}. "
        f"The estimates, the tests and any proof of the optimum concern the other {subject.axis.size:,}."
    ]
    return sentences + _skew(subject.response, outliers) + _open_end(outliers)


def _skew(response: str, outliers: Outliers) -> list[str]:
    """Say how far the mean lies from the fit, if the outliers are mostly on one side."""
    residuals = outliers.residuals
    above = float(np.mean(residuals > 0))
    if len(residuals) < 2 or max(above, 1 - above) < ONE_SIDED:
        return []
    weights = outliers.data.weights
    if weights is None:
        shift = residuals.sum() / len(outliers.is_outlier)
    else:
        shift = residuals @ weights[outliers.rows] / weights.sum()
    side = "above" if above > 0.5 else "below"
    direction = "higher" if shift > 0 else "lower"
    return [
        f"The outliers lie mostly {side} the fit, so it shows the typical level of {response} "
        f"and not the mean. With them, the mean is {format_brief(abs(shift))} {direction}."
    ]


def _open_end(outliers: Outliers) -> list[str]:
    """Say so if the series ends in outliers, since no later row shows that it came back."""
    n = len(outliers.is_outlier)
    trailing = int((outliers.rows[::-1] == n - 1 - np.arange(len(outliers.rows))).sum())
    if not trailing:
        return []
    which = "The last row is an outlier" if trailing == 1 else f"The last {trailing} rows are outliers"
    return [f"{which}. Only later rows can tell a burst from the start of a new segment."]


def table(subject: ReportSource) -> tuple[list[list[str]], list[str], str] | None:
    """Return the rows, headers and title of a table of the largest outliers, if there are any."""
    outliers = subject.outliers
    if outliers is None or not len(outliers.rows):
        return None
    largest = _largest(outliers, LISTED)
    rows = outliers.rows[largest]
    numbers = (outliers.data.y[rows], outliers.predictions[largest], outliers.residuals[largest])
    places = format_labels(subject.resolution.of_rows(outliers.data.labels(rows)))
    columns = [places, *(map(format_brief, each) for each in numbers)]
    title = "Outliers, the largest first"
    if len(outliers.rows) > LISTED:
        title = f"The {LISTED} largest of {len(outliers.rows):,} outliers"
    headers = [subject.axis.name, subject.response, "fitted", "residual"]
    return [list(row) for row in zip(*columns, strict=True)], headers, title


def _largest(outliers: Outliers, most: int) -> np.ndarray:
    return np.argsort(-np.abs(outliers.weighted_residuals), kind="stable")[:most]
