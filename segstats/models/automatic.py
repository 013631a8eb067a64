"""One call that chooses the structure, the season, the number of segments and the errors."""

import inspect
from collections.abc import Sequence
from typing import Any, Literal, TypeAlias, cast

import numpy as np
import pandas as pd

from segstats import seasons
from segstats.data.axis import YEAR
from segstats.data.counts import Weighing
from segstats.data.dataset import Dataset, Trend
from segstats.data.from_arrays import from_arrays
from segstats.data.grouping import is_wide
from segstats.data.input_warnings import said_once
from segstats.data.inputs import Column
from segstats.kernels.ahead import compiling_ahead
from segstats.models.calls import call_text
from segstats.models.common.automatic import auto_fit_common
from segstats.models.joinpoint.model import JoinpointRegression
from segstats.models.joinpoint.results import JoinpointResults
from segstats.models.robust import FEWEST_SCREENED, Round, Rounds, Screening, screen_with_season
from segstats.models.segmented.model import SegmentedRegression
from segstats.models.segmented.results import SegmentedResults
from segstats.selection.choosing import WIDENING
from segstats.selection.rule import Candidate, compare

AnyModel: TypeAlias = SegmentedRegression | JoinpointRegression
AnyResults: TypeAlias = SegmentedResults | JoinpointResults

SHORT_LINE = 3  # A line of fewer than this many times min_size rows can tilt to follow a burst.
TIED_SCORES = 1e-6  # One line is the same fit in two models. Of scores this close, the first is chosen.


@said_once()
@compiling_ahead()
def auto_fit(
    endog: Column,
    along: Column | None = None,
    *,
    weights: Column | None = None,
    groups: Column | None = None,
    robust: bool | Literal["auto"] = "auto",
    min_change: float | None = None,
    progress: bool | None = None,
) -> AnyResults:
    """Fit a series with levels, lines that jump or lines that meet, whichever suits it best.

    The season, the number of segments and the errors are chosen too. Rows with a missing value are
    dropped. Along dates that span three years or more, slopes are per year.

    Parameters
    ----------
    endog : array_like, shape (n,)
        Or a DataFrame with one group a column.
    along : array_like, shape (n,), optional
        Numbers, dates, periods or timedeltas. By default a Series' numeric or time index, or else the
        row number.
    weights : array_like, shape (n,), optional
        Positive weights, inversely proportional to the noise variance.
    groups : array_like, shape (n,), optional
        Each row's group. The groups share the structure and the breaks.
    robust : bool or "auto", default "auto"
        Whether to set outliers aside, as ``fit(robust=True)`` does. "auto" does so if there are any.
    min_change : float, optional
        Keep no break that changes the fit by less than this, in the units of ``endog``.
    progress : bool, optional
        Show a progress bar. By default one appears after two seconds.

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
    is_auto = isinstance(robust, str) and robust == "auto"
    if not is_auto and not isinstance(robust, bool | np.bool_):
        raise TypeError(f"robust must be True, False or 'auto', not {robust!r}.")
    if groups is not None or is_wide(endog):
        given = {"along": along, "weights": weights, "groups": groups}
        asked = None if is_auto else bool(robust)
        return cast(AnyResults, auto_fit_common(endog, given, TIED_SCORES, asked, min_change))
    data = from_arrays(endog, None, along, Weighing(weights), "drop", Trend(None))
    data = seasons.with_season(data, "auto")
    given = {"along": along, "weights": weights}
    options = {"cov_type": "auto", "min_change": min_change, "progress": progress}

    screens = data.axis.size >= FEWEST_SCREENED if is_auto else robust
    if screens:
        data, screening = screen_with_season(data)
        if not is_auto or screening.detector.start.any():
            return _with_call(_robust_choice(_models(endog, given, data), screening, options), given)
    fits: dict[str, AnyResults] = {}
    models = _models(endog, given, data)
    for name, model in models.items():
        fits[name] = model.fit(**_options_for(name, models, fits, options))
    name, table = _compare(fits)
    return _with_call(_with_candidates(fits[name], table), given)


def _models(endog: Column, given: dict[str, Any], data: Dataset) -> dict[str, AnyModel]:
    """Return the models to compare, the simplest first."""
    common: dict[str, Any] = given | {"season": data.season}
    models: dict[str, AnyModel] = {"levels": SegmentedRegression.from_trend(endog, degree=0, **common)}
    first, last = data.labels(np.array([0, data.axis.size - 1]))
    if data.axis.size > 3 and first != last:
        unit = "Y" if data.axis.kind == "date" and last - first >= 3 * YEAR else None
        models["lines"] = SegmentedRegression.from_trend(endog, time_unit=unit, **common)
        models["joined"] = JoinpointRegression(endog, missing="drop", time_unit=unit, **common)
    return models


def _robust_choice(models: dict[str, AnyModel], screening: Screening, options: dict[str, Any]) -> AnyResults:
    """Compare the models without the same outliers, and let only the best one judge the rows again."""
    rounds: dict[str, Rounds[Any]] = {}
    firsts: dict[str, Round[Any]] = {}
    fits: dict[str, AnyResults] = {}
    for name, model in models.items():
        call = inspect.signature(model.fit).bind(robust=True, **_options_for(name, models, fits, options))
        call.apply_defaults()
        rounds[name] = Rounds(model, call.arguments, screening)
        firsts[name] = rounds[name].first()
        fits[name] = firsts[name].results
    name, table = _compare(fits, [name for name, fit in fits.items() if _traces_bursts(fit, fits["levels"])])
    return _with_candidates(rounds[name].settle(firsts[name]), table)


def _options_for(
    name: str, models: dict[str, AnyModel], fits: dict[str, AnyResults], options: dict[str, Any]
) -> dict[str, Any]:
    """Return the options of ``fit``. A structure that has lost to earlier ``fits`` gets no search."""
    if name == "levels" or not _has_lost(name, models, fits):
        return options
    return options | {"k": 1, "min_change": None}


def _has_lost(name: str, models: dict[str, AnyModel], fits: dict[str, AnyResults]) -> bool:
    """Say whether established jumps leave this structure no chance."""
    levels = fits["levels"]
    has_many_jumps = any(2 * each.is_established.sum() >= WIDENING[-1] for each in fits.values())
    if name == "joined":  # it takes two knots to follow each jump
        has_plain_steps = levels.k > 1 and levels.is_established.all() and levels.bic <= fits["lines"].bic
        return bool(has_many_jumps or has_plain_steps)
    if not has_many_jumps:
        return False
    flat, sloped = (models[each].fit(breakpoints=levels.breakpoints) for each in ("levels", "lines"))
    return flat.bic <= sloped.bic


def _traces_bursts(fit: AnyResults, levels: AnyResults) -> bool:
    """Say whether sloped pieces are more numerous than levels need to be, and some are very short.

    Spiky data also have bursts that are too mild to be outliers. A level must fit ``min_size`` rows at once,
    but a short line can tilt to reach a burst at one of its ends.
    """
    return fit.k > levels.k and np.diff(fit._fitted.fit.edges).min() < SHORT_LINE * fit.min_size


def _compare(fits: dict[str, AnyResults], barred: Sequence[str] = ()) -> tuple[str, pd.DataFrame]:
    """Return the name of the best of these fits to the same rows, and the table of ``candidates``."""
    scores = compare(
        [Candidate(each._fitted.fit, each.min_size, each.is_established) for each in fits.values()]
    )
    scores[[name in barred for name in fits]] = np.inf
    name = list(fits)[int(np.argmax(scores <= scores.min() + TIED_SCORES))]
    columns = {key: [getattr(each, key) for each in fits.values()] for key in ("k", "ssr", "is_descriptive")}
    table = pd.DataFrame(columns, pd.Index(fits, name="model"))
    table.insert(2, "score", scores - scores.min())
    return name, table.assign(chosen=table.index == name)


def _with_candidates(best: AnyResults, table: pd.DataFrame) -> AnyResults:
    best.candidates = best._fitted.candidates = table
    return best


def _with_call(best: AnyResults, given: dict[str, Any]) -> AnyResults:
    """Write the explicit call that gives the same fit."""
    fitted = best._fitted
    named = ["endog", *(f"{key}={key}" for key, value in given.items() if value is not None)]
    season = None if fitted.season is None else fitted.season.argument
    settings = {"time_unit": fitted.axis.time_unit, "season": season}
    if fitted.is_joined:
        made = call_text(
            "JoinpointRegression", *named, missing="drop" if fitted.dropped else None, **settings
        )
    else:
        degree = fitted.fit.blocks.rows.degree
        made = call_text("SegmentedRegression.from_trend", *named, degree=degree, **settings)
    # Only a proved fit is sure to come back when its k is given, and only a chosen k can be descriptive.
    # Hundreds of segments are found sooner than they are searched for by their number.
    # With k given, the rounds of a robust fit could take another course.
    arguments = []
    min_change = fitted.options.min_change
    if fitted.outliers is not None:
        arguments = ["robust=True"]
    elif best.is_optimal and best.is_established.all() and best.k <= WIDENING[-1] and min_change is None:
        arguments = [str(best.k), f"min_size={best.min_size}"]
    best.call = fitted.call = f"{made}.{call_text('fit', *arguments, min_change=min_change, cov_type='auto')}"
    return best
