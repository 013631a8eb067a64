"""From results to the sections of a file."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from segstats.data.axis import Axis
from segstats.data.dataset import Dataset
from segstats.data.formula import Formula
from segstats.io import archive
from segstats.io.archive import Json
from segstats.io.encoding import UnstorableError, encode, encode_zone
from segstats.io.writing import as_path
from segstats.models.labelled import LabelledFit
from segstats.models.members import HasFit
from segstats.models.storing.fit_options import options_to_sections
from segstats.models.storing.layout import GRID
from segstats.seasons import SeasonalBasis

# A new file must open with each of these. `loading` adds `load`, which cannot be imported here: it builds
# results, and their class imports this module.
READERS: list[Callable[[Path], object]] = []


def save(self: HasFit, path: str | os.PathLike[str]) -> None:
    """Write the fit and its data to one file, which `segstats.load` opens in this and later releases.

    The file holds no pickle. An earlier file at ``path`` is replaced only once the new one is whole,
    and has been loaded as a check.

    Parameters
    ----------
    path : str or Path
        Used as given; ``.segstats`` is the usual ending.

    Raises
    ------
    ValueError
        If a label, or a variable of the formula, cannot be stored faithfully. Nothing is written.

    Examples
    --------
    >>> import segstats, tempfile
    >>> results = segstats.SegmentedRegression.from_trend([1, 2, 3, 11, 12, 13], degree=0).fit(2)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     results.save(f"{folder}/steps.segstats")
    ...     segstats.load(f"{folder}/steps.segstats").breakpoints.tolist()
    [3]
    """
    target = as_path(path)
    fitted = self._fitted
    if fitted.data.out_of_core is not None:
        raise ValueError(
            "save stores every row, so it is not offered for Dask data. Keep the breakpoints, and "
            "pass them to fit(breakpoints=...) to have the fit again; or keep the report, with to_html."
        )
    sections = _model(fitted) | data_sections(fitted.whole_data) | _fit(fitted) | _search(fitted)
    for name, entries in options_to_sections(fitted).items():
        sections[name] = entries | sections.get(name, {})
    sections["work"] = getattr(self, "work", None)
    write(target, sections)


def write(target: Path, sections: dict[str, Json]) -> None:
    """Write the sections that are not None, if they would load again."""
    in_use = {name: section for name, section in sections.items() if section is not None}
    archive.write(target, in_use, _require_loadable)


def _require_loadable(path: Path) -> None:
    try:
        with warnings.catch_warnings(action="ignore"):  # the user heard them when the fit was made
            for read in READERS:
                read(path)
    except ValueError as error:
        cause = str(error.__cause__ or error).rstrip(".")
        raise ValueError(
            f"This fit was not saved, because its file would not load again: {cause}. "
            "Keep it with pickle, which holds within this release."
        ) from error


def _model(fitted: LabelledFit) -> dict[str, Json]:
    kind = "joined" if fitted.is_joined else "jumps"
    degree = fitted.fit.blocks.rows.design.degree
    return {
        "model": {"kind": kind, "degree": degree, "call": fitted.model._call},
        "variance": {"kind": "segment"} if fitted.has_variances else None,
    }


def data_sections(data: Dataset) -> dict[str, Json]:
    """Return the sections that hold the rows and their labels."""
    return {
        "rows": {"response": data.y, "regressors": data.x, "order": data.order, "dropped": data.dropped},
        "labels": {
            "response": data.y_name,
            "regressors": data.x_names,
            "columns": stored(data.x_labels, "the columns' labels"),
            "index": stored(data.index, "the index"),
        },
        "axis": _axis(data.axis) | {"source": data.axis_source},
        "weights": None if data.weights is None else {"values": data.weights},
        "counts": None if data.counts is None else data.counts._asdict(),
        "rates": None if data.rate_name is None else {"name": data.rate_name},
        "shared": {"count": data.shared} if data.shared else None,
        "season": season_section(data.season),
        "formula": None if data.formula is None else _formula(data.formula),
    }


def _axis(axis: Axis) -> dict[str, Json]:
    try:
        zone = encode_zone(getattr(axis.dtype, "tz", None))
    except UnstorableError as error:
        raise _refusal(axis.name, error) from None
    return {
        "kind": axis.kind,
        "values": axis.stored,
        "name": axis.name,
        "zone": zone,
        "frequency": axis.take(np.arange(1)).labels().freqstr if axis.kind == "period" else None,
        "time_unit": axis.time_unit,
    }


def season_section(season: SeasonalBasis | None) -> Json:
    """Return a season's cycles."""
    if season is None:
        return None
    cycles = [
        {"period": cycle.period, "slots": cycle.slots, "skipped": cycle.skipped, "waves": cycle.waves}
        | {name: getattr(cycle.grid, name) for name in GRID}
        | ({"harmonics": cycle.harmonics} if cycle.harmonics else {})
        for cycle in season.cycles
    ]
    return {"cycles": cycles}


def _formula(formula: Formula) -> dict[str, Json]:
    parts = formula.parts()
    values = {name: stored(value, f"the formula's variable {name}") for name, value in parts.values.items()}
    return {
        "settings": parts.settings,
        "data": stored(parts.data, "the formula's data"),
        "values": values,
        "modules": parts.modules,
        "functions": parts.functions,
    }


def _fit(fitted: LabelledFit) -> dict[str, Json]:
    fit = fitted.fit
    outliers = fitted.outliers
    return {
        "outliers": None if outliers is None else {"rows": outliers.rows, "edges": outliers.edges},
        "fit": {
            "edges": fit.edges,
            "ssr": fit.deviance,
            "is_optimal": fitted.is_optimal,
            "lower_bound": fitted.lower_bound,
        },
        "cutoffs": None if fitted.search.cutoffs is None else {"values": fitted.search.cutoffs},
        "knots": None if fit.knots is None else {"values": fit.knots},
    }


def _search(fitted: LabelledFit) -> dict[str, Json]:
    """Return what the choice of k, and of the model, found."""
    search = fitted.search
    table = fitted.selection
    sections = {"aside": season_section(search.aside)}
    if table is not None:
        if table.index[-1] > len(table):  # the chosen k lies beyond the path
            table = table.assign(k=table.index.astype(float))
        sections["choice"] = {
            "is_descriptive": search.is_descriptive,
            "limit": search.limit,
            "table": {name: column.to_numpy() for name, column in table.items()},
        }
    if search.criterion == "auto":  # The rule may have judged the breaks clear of a season.
        sections["verdicts"] = fitted.verdicts._asdict()
    if fitted.candidates is not None:
        sections["candidates"] = {"table": stored(fitted.candidates, "candidates")}
    return sections


def stored(value: object, name: str) -> Json:
    """Encode a value, or say that the fit cannot be saved because of ``name``."""
    try:
        return encode(value)
    except UnstorableError as error:
        raise _refusal(name, error) from None


def _refusal(name: str, error: UnstorableError) -> ValueError:
    return ValueError(
        f"This fit cannot be saved because of {name}: a file cannot hold {error}. "
        "Use numbers, text or pandas' own times there, and fit again."
    )
