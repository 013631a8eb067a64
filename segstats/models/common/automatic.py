"""`auto_fit` for groups: one structure and one set of breaks for all of them."""

from typing import Any

import numpy as np
import pandas as pd

from segstats.data.axis import YEAR
from segstats.models.common.results import CommonBreakResults
from segstats.models.joinpoint.model import JoinpointRegression
from segstats.models.segmented.model import SegmentedRegression
from segstats.selection.common import CommonCandidate, compare_common

FEWEST_FOR_LINES = 4  # distinct values in every group


def auto_fit_common(endog: Any, given: dict[str, Any], tied: float, **options: Any) -> Any:
    """Fit levels, lines and joined lines, and return the first whose score is within ``tied`` of the best."""
    common: dict[str, Any] = given | {"season": "auto"}
    levels = SegmentedRegression.from_trend(endog, degree=0, **common)
    models: dict[str, Any] = {"levels": levels}
    data = levels._data
    assert data.groups is not None
    if min(len(np.unique(data.axis.key[rows])) for rows in data.groups.rows) >= FEWEST_FOR_LINES:
        first, last = data.labels(np.array([0, data.axis.size - 1]))
        unit = "Y" if data.axis.kind == "date" and last - first >= 3 * YEAR else None
        models["lines"] = SegmentedRegression.from_trend(endog, time_unit=unit, **common)
        models["joined"] = JoinpointRegression(endog, missing="drop", time_unit=unit, **common)

    fits: dict[str, CommonBreakResults] = {
        name: model.fit(cov_type="auto", **options) for name, model in models.items()
    }
    candidates = [
        CommonCandidate(
            each._fitted.stack.members, each._fitted.fits, each.min_size, bool(each.is_established.all())
        )
        for each in fits.values()
    ]
    scores = compare_common(candidates)
    name = list(fits)[int(np.argmax(scores <= scores.min() + tied))]
    columns = {
        "k": [each.k for each in fits.values()],
        "score": scores - scores.min(),
        "is_descriptive": [each.is_descriptive for each in fits.values()],
        "chosen": [each == name for each in fits],
    }
    fits[name]._fitted.candidates = pd.DataFrame(columns, pd.Index(fits, name="model"))
    return fits[name]
