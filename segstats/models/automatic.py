"""One call that chooses the structure, the season, the number of segments and the errors."""

import numpy as np
import pandas as pd

from segstats import seasons
from segstats.data import dataset
from segstats.data.axis import YEAR
from segstats.data.counts import Weighing
from segstats.data.from_arrays import from_arrays
from segstats.data.input_warnings import said_once
from segstats.data.inputs import Column
from segstats.models.calls import call_text
from segstats.models.joinpoint.model import JoinpointRegression
from segstats.models.joinpoint.results import JoinpointResults
from segstats.models.segmented.model import SegmentedRegression
from segstats.models.segmented.results import SegmentedResults
from segstats.selection.rule import Candidate, compare

TIED_SCORES = 1e-6  # One line is the same fit in two models. Of scores this close, the first is chosen.


@said_once()
def auto_fit(
    endog: Column, along: Column | None = None, *, weights: Column | None = None
) -> SegmentedResults | JoinpointResults:
    """Fit a series with levels, lines that jump or lines that meet, whichever suits it best.

    The season, the number of segments and the errors are chosen too. Rows with a missing value are
    dropped. Along dates that span three years or more, slopes are per year.

    Parameters
    ----------
    endog : array_like, shape (n,)
    along : array_like, shape (n,), optional
        Numbers, dates, periods or timedeltas. By default a Series' numeric or time index, or else the
        row number.
    weights : array_like, shape (n,), optional
        Positive weights, inversely proportional to the noise variance.

    Returns
    -------
    SegmentedResults or JoinpointResults
        Its ``candidates`` are the models compared, and its ``call`` gives the same fit explicitly.

    Examples
    --------
    >>> from statsmodels.datasets import nile
    >>> results = auto_fit(nile.load().data.astype(int).set_index("year")["volume"])
    >>> results.breakpoints.tolist()
    [1899]
    >>> print(results.call)
    SegmentedRegression.from_trend(endog, degree=0).fit(2, min_size=3, cov_type='auto')
    """
    data = from_arrays(endog, None, along, Weighing(weights), "drop", dataset.Trend(None))
    season = seasons.settle("auto", *data.linear)
    first, last = data.labels(np.array([0, data.axis.size - 1]))
    unit = "Y" if data.axis.kind == "date" and last - first >= 3 * YEAR else None

    def trend(degree: int, unit: str | None) -> SegmentedResults:
        model = SegmentedRegression.from_trend(
            endog, along, degree=degree, weights=weights, time_unit=unit, season=season
        )
        return model.fit(cov_type="auto")

    fits: dict[str, SegmentedResults | JoinpointResults] = {"levels": trend(0, None)}
    if data.axis.size > 3 and first != last:
        fits["lines"] = trend(1, unit)
        joined = JoinpointRegression(
            endog, along, weights=weights, missing="drop", time_unit=unit, season=season
        )
        fits["joined"] = joined.fit(cov_type="auto")
    scores = compare(
        [Candidate(each._fitted.fit, each.min_size, each.is_established) for each in fits.values()]
    )
    name = list(fits)[int(np.argmax(scores <= scores.min() + TIED_SCORES))]

    columns = {key: [getattr(each, key) for each in fits.values()] for key in ("k", "ssr", "is_descriptive")}
    table = pd.DataFrame(columns, pd.Index(fits, name="model"))
    table.insert(2, "score", scores - scores.min())
    best = fits[name]
    given = {"along": along, "weights": weights}
    named = ["endog", *(f"{key}={key}" for key, value in given.items() if value is not None)]
    settings = {"time_unit": None if name == "levels" else unit, "season": list(best.season) or None}
    if name == "joined":
        made = call_text("JoinpointRegression", *named, missing="drop" if data.dropped else None, **settings)
    else:
        made = call_text("SegmentedRegression.from_trend", *named, degree=int(name == "lines"), **settings)
    # Only a proved fit is sure to come back when its k is given, and only a chosen k can be descriptive.
    fixed = []
    if best.is_optimal and not best.is_descriptive:
        fixed = [str(best.k), f"min_size={best.min_size}"]
    best.call = best._fitted.call = f"{made}.{call_text('fit', *fixed, cov_type='auto')}"
    best.candidates = best._fitted.candidates = table.assign(chosen=table.index == name)
    return best
