"""From the sections of a file to results: one pass over the rows at the stored breaks, with no search."""

import os
from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeVar, cast

import numpy as np
import pandas as pd

from segstats.arrays import Floats, Ints
from segstats.data.axis import Axis, duration
from segstats.data.counts import Counts
from segstats.data.dataset import Dataset
from segstats.data.formula import Formula, Parts
from segstats.factors.blocks import Blocks
from segstats.io import archive
from segstats.io.archive import Json, require
from segstats.io.encoding import decode, decode_zone
from segstats.io.writing import as_path
from segstats.models.choosing import SearchOutcome
from segstats.models.fit_options import FitOptions
from segstats.models.joinpoint.model import JoinpointRegression
from segstats.models.joinpoint.results import JoinpointResults
from segstats.models.model import Model
from segstats.models.segmented.model import TREND_NAMES, SegmentedRegression
from segstats.models.segmented.results import SegmentedResults
from segstats.models.storing import layout, saving
from segstats.models.storing.common_loading import common_results, with_stored_groups
from segstats.models.storing.fit_options import options_from_sections
from segstats.models.storing.layout import one_of
from segstats.models.storing.outliers import with_outliers, without_outliers
from segstats.models.variance import VARIANCES
from segstats.report.subject import Search
from segstats.search.result import Segmentation
from segstats.seasons.clocks import Grid
from segstats.seasons.cycles import Cycle, Season
from segstats.selection.verdicts import Verdicts
from segstats.structures.fit import Fit
from segstats.warning import warn

R = TypeVar("R", SegmentedResults, JoinpointResults)
Sections = dict[str, Json]
RELATIVE_ROUNDING = 1e-6  # How far a refitted loss may be from the stored one, as on another machine.
AXIS_DTYPES = {"number": "if", "date": "M", "period": "if", "timedelta": "m"}
CLOCKS = ("number", "utc", "wall", "day", "weekday", "month", "year")


def load(
    path: str | os.PathLike[str], *, namespace: Mapping[str, object] | None = None
) -> SegmentedResults | JoinpointResults:
    """Open a fit that ``results.save`` wrote, in this release or an earlier one.

    Loading runs no code from the file, and does not search again. But a formula is code, and it is
    evaluated when you predict at new rows: do that only with a file that you trust.

    Parameters
    ----------
    path : str or Path
    namespace : dict, optional
        The functions, and modules other than NumPy, that the formula uses, by name. A file holds none,
        and only predictions at new rows need them.

    Returns
    -------
    SegmentedResults or JoinpointResults
        Its ``model`` can be fitted again.

    Raises
    ------
    ValueError
        If the file is damaged, is not a saved fit, or needs a newer release.

    Examples
    --------
    >>> import segstats, tempfile
    >>> results = segstats.JoinpointRegression([0, 2, 4, 6, 6, 4, 2, 0]).fit(2)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     results.save(f"{folder}/peak.segstats")
    ...     loaded = segstats.load(f"{folder}/peak.segstats")
    >>> loaded.predict(along=[8, 9]).round(6).tolist()
    [-2.0, -4.0]
    """
    if not isinstance(namespace, Mapping | None):
        raise TypeError(f"namespace must be a dict, such as {{'f': f}}, not {type(namespace).__name__}.")
    with archive.reading(as_path(path)) as sections:
        layout.check(sections)
        kind = one_of(sections["model"]["kind"], "model", ("jumps", "joined"))
        data = _data(sections, namespace or {})
        if "groups" in sections:
            data = with_stored_groups(data, sections["groups"], _season)
        return _joined(sections, data) if kind == "joined" else _jumps(sections, data)


saving.READERS.append(load)


def _jumps(sections: Sections, data: Dataset) -> SegmentedResults:
    degree = sections["model"]["degree"]
    call = sections["model"]["call"]
    require("held" not in sections, "it holds slopes of lines that do not meet")
    require(not {"rates", "placing"} & sections.keys(), "it has rates or knots, but no lines that meet")
    require(data.breaking > 0 if degree is None else 0 <= degree < len(TREND_NAMES), "no terms break")
    whole = SegmentedRegression.__new__(SegmentedRegression)
    variance = one_of(sections.get("variance", {"kind": "common"})["kind"], "variance", VARIANCES)
    whole._set_up(data, lambda **shown: call, data.season, degree, variance)
    if data.groups is not None:
        return cast(SegmentedResults, _common(whole, sections))
    model = without_outliers(whole, sections)
    edges = _edges(sections, model._data)
    options = options_from_sections(sections, model.nobs, len(edges) - 1)
    fit = _refit(model, partial(model._least_squares_at, edges=edges, options=options), sections)
    for name in layout.OPTIONAL["work"]:
        setattr(fit.blocks.meter, name, sections["work"][name])
    return with_outliers(_results(model, fit, options, sections), whole, sections)


def _joined(sections: Sections, data: Dataset) -> JoinpointResults:
    whole = JoinpointRegression.__new__(JoinpointRegression)
    whole._set_up(data, lambda season: sections["model"]["call"], data.season)
    if data.groups is not None:
        return cast(JoinpointResults, _common(whole, sections))
    model = without_outliers(whole, sections)
    edges = _edges(sections, model._data)
    k = len(edges) - 1
    options = options_from_sections(sections, model.nobs, k, model._origin)
    knots = _floats(sections["knots"]["values"], (k - 1,), "knots")
    require((np.diff(knots) >= 0).all(), "its knots are out of order")

    def least_squares(blocks: Blocks) -> Fit:
        estimated = options.method != "fixed"
        return model._spline_fit(blocks, knots, edges, options.constraints, estimated)

    results = _results(model, _refit(model, least_squares, sections), options, sections)
    return with_outliers(results, whole, sections)


def _common(model: Model, sections: Sections) -> object:
    """Return the results of a model with groups."""
    verdicts = _verdicts(sections.get("verdicts"), sections["groups"]["places"].size + 1)
    return common_results(model, sections, verdicts)


def _edges(sections: Sections, data: Dataset) -> Ints:
    edges = sections["fit"]["edges"]
    require(edges.dtype.kind == "i" and edges.ndim == 1 and len(edges) > 1, "its breaks are not rows")
    is_inside = edges[0] == 0 and edges[-1] == len(data.y) and (edges[1:] > edges[:-1]).all()
    splits_no_ties = data.cuts is None or np.isin(edges, data.cuts).all()
    require(is_inside and splits_no_ties, "its breaks do not suit its rows")
    return np.asarray(edges, np.int64)


def _refit(model: Model, least_squares: Callable[[Blocks], Fit], sections: Sections) -> Fit:
    """Fit the stored breaks. What the search proved holds only if this is still the fit that it found."""
    stored = sections["fit"]
    likelihood = model._likelihood
    fit = likelihood.fit_at(model._blocks(), least_squares)
    tolerance = RELATIVE_ROUNDING * fit.deviance + likelihood.rounding(fit)
    if abs(fit.deviance - stored["ssr"]) <= tolerance:
        positions = fit.blocks.rows.position_at(fit.edges)
        lower_bound = float(stored["lower_bound"])
        return fit.with_result(
            Segmentation(positions, fit.deviance, lower_bound, stored["is_optimal"], fit.knots)
        )
    warn(
        f"The saved fit had an SSR of {stored['ssr']:.7g}, but its rows now give {fit.deviance:.7g}. "
        "No proof is claimed for it. Fit its model again."
    )
    return fit


def _results(model: Model[R], fit: Fit, options: FitOptions, sections: Sections) -> R:
    results = model._results(_outcome(fit, options, sections), options)
    if "candidates" in sections:
        candidates = decode(sections["candidates"]["table"])
        require(isinstance(candidates, pd.DataFrame), "its candidates are no table")
        results.candidates = results._fitted.candidates = candidates
    return results


def _outcome(fit: Fit, options: FitOptions, sections: Sections) -> SearchOutcome:
    """Return the fit with the stored account of how its breaks, and its k, were found."""
    search = Search(options.method, sections["search"]["min_size"], penalty=options.penalty)
    if "cutoffs" in sections:
        search = search._replace(cutoffs=_floats(sections["cutoffs"]["values"], (fit.k - 1,), "cutoffs"))
    if "choice" not in sections:
        return SearchOutcome(fit, search)
    choice = sections["choice"]
    shape = (len(choice["table"]["bic"]),)
    require(all(column.shape == shape for column in choice["table"].values()), "its selection is ragged")
    search = search._replace(
        criterion=options.criterion,
        min_change=options.min_change,
        is_descriptive=choice["is_descriptive"],
        limit=choice["limit"],
        aside=_season(sections.get("aside")),
    )
    return SearchOutcome(
        fit, search, partial(dict, choice["table"]), _verdicts(sections.get("verdicts"), fit.k)
    )


def _verdicts(stored: Json, k: int) -> Verdicts | None:
    """Return the stored tests of the breaks. Without them, the fit tests its breaks when it is asked."""
    if stored is None:
        return None
    is_sound = all(values.shape == (k - 1,) and values.dtype == np.float64 for values in stored.values())
    require(is_sound, "its verdicts do not suit its breaks")
    return Verdicts(**stored)


def _data(sections: Sections, namespace: Mapping[str, object]) -> Dataset:
    rows = sections["rows"]
    labels = sections["labels"]
    source = sections["axis"]["source"]
    n = len(rows["response"])
    width = len(labels["regressors"])
    require(n > 0, "it has no rows")
    y = _floats(rows["response"], (n,), "responses")
    x = _floats(rows["regressors"], (n, width), "regressors")
    weights = _floats(sections["weights"]["values"], (n,), "weights") if "weights" in sections else None
    require(weights is None or weights.min() > 0, "its weights are not positive")
    order = rows["order"]
    index = decode(labels["index"])
    columns = decode(labels["columns"])
    is_order = order is None or (order.dtype.kind == "i" and np.array_equal(np.sort(order), np.arange(n)))
    require(is_order, "its order does not suit its rows")
    require(
        index is None or (isinstance(index, pd.Index) and len(index) == n), "its index does not suit its rows"
    )
    require(all(isinstance(name, str) for name in labels["regressors"]), "its names are not text")
    require(columns is None or len(columns) == width, "its labels do not suit its columns")
    shared = sections["shared"]["count"] if "shared" in sections else 0
    require(0 <= shared <= width, "it shares columns that it lacks")
    if source not in range(width):
        one_of(source, "source of the axis", ("argument", "column", "index", "rows"))
    axis = _axis(sections["axis"], n)
    return Dataset(
        y=y,
        x=x,
        weights=weights,
        axis=axis,
        cuts=_cuts(axis),
        order=order,
        index=index,
        dropped=rows["dropped"],
        y_name=labels["response"],
        x_names=labels["regressors"],
        constants=np.flatnonzero((x == x[0]).all(axis=0)).tolist(),
        axis_source=source,
        x_labels=columns,
        formula=_formula(sections["formula"], namespace) if "formula" in sections else None,
        season=_season(sections.get("season")),
        shared=shared,
        rate_name=sections["rates"]["name"] if "rates" in sections else None,
        counts=_counts(sections["counts"], y) if "counts" in sections else None,
    )


def _counts(stored: Json, y: Floats) -> Counts:
    family = one_of(stored["family"], "family", ("poisson", "quasipoisson", "binomial"))
    sizes = None if stored["sizes"] is None else _floats(stored["sizes"], y.shape, "exposures or trials")
    counts = Counts(family, sizes, stored["column"])
    require(y.min() >= 0 and (sizes is None or sizes.min() > 0), "its counts or their sizes are negative")
    require(family != "binomial" or counts.rates(y).max() <= 1, "its successes exceed its trials")
    return counts


def _floats(values: np.ndarray, shape: tuple[int, ...], name: str) -> Floats:
    """Check an array before it reaches the kernels, which trust their sizes."""
    require(values.shape == shape, f"its {name} have the shape {values.shape}, not {shape}")
    require(values.dtype == np.float64 and np.isfinite(values).all(), f"its {name} are not finite floats")
    return values


def _axis(stored: Json, n: int) -> Axis:
    kind = one_of(stored["kind"], "kind of axis", tuple(AXIS_DTYPES))
    values = stored["values"]
    if values is None:
        require(kind == "number", "its axis has no values")
    else:
        is_typed = values.dtype.kind in AXIS_DTYPES[kind] and values.dtype.itemsize == 8
        require(is_typed and values.shape == (n,), "its axis does not suit its rows")
        require(np.isfinite(values).all() and (values[1:] >= values[:-1]).all(), "its axis is out of order")
    dtype = None
    if kind == "period":
        dtype = pd.PeriodDtype(stored["frequency"])
    elif kind == "date":
        zone = decode_zone(stored["zone"])
        dtype = values.dtype
        if zone is not None:
            unit, _ = np.datetime_data(values.dtype)
            dtype = pd.DatetimeTZDtype(unit, zone)
    duration(stored["time_unit"])  # This refuses an unknown unit.
    return Axis(values, n, stored["name"], kind, dtype, stored["time_unit"])


def _cuts(axis: Axis) -> Ints | None:
    """Return the rows at which a break splits no tied values, or None if there are no ties."""
    rises = axis.key[1:] > axis.key[:-1]
    return None if rises.all() else np.flatnonzero(np.concatenate([[True], rises, [True]]))


def _season(stored: Json) -> Season | None:
    return None if stored is None else Season(tuple(map(_cycle, stored["cycles"])))


def _cycle(stored: Json) -> Cycle:
    stored = {"harmonics": None} | stored
    layout.check_entries("a season", stored, layout.CYCLE)
    if not stored["clock"].startswith("period["):
        one_of(stored["clock"], "clock", CLOCKS)
    slots = stored["slots"]
    skipped = tuple(stored["skipped"])
    waves = tuple(stored["waves"])
    require(stored["step"] > 0 and 0 < len(waves) <= slots - len(skipped), "its season has no cycle")
    grid = Grid(*(stored[name] for name in layout.GRID))
    return Cycle(stored["period"], grid, slots, skipped, waves, stored["harmonics"])


def _formula(stored: Json, namespace: Mapping[str, object]) -> Formula:
    layout.check_entries("a formula", stored["settings"], layout.FORMULA_SETTINGS)
    values = {name: decode(value) for name, value in stored["values"].items()}
    table = decode(stored["data"])
    require(isinstance(table, pd.DataFrame), "its formula has no data")
    parts = Parts(stored["settings"], table, values, stored["modules"], stored["functions"])
    return Formula.from_parts(parts, namespace)
