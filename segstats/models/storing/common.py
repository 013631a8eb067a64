"""Save a fit with groups. The file holds the stacked rows, their groups and the places of the breaks."""

import os

import numpy as np

from segstats.io.archive import Json
from segstats.io.writing import as_path
from segstats.models.common.labelled import LabelledCommon
from segstats.models.storing.fit_options import errors_section
from segstats.models.storing.saving import data_sections, season_section, stored, write


def save_common(fitted: LabelledCommon, path: str | os.PathLike[str]) -> None:
    """Write the fit and its data to one file."""
    target = as_path(path)
    model = fitted.stack.model
    groups = fitted.groups
    search = fitted.search
    selection = fitted.outcome.selection
    kind = "joined" if fitted.stack.is_joined else "jumps"
    sections: dict[str, Json] = {
        "model": {"kind": kind, "degree": model._rows.design.degree, "call": model._call},
        **data_sections(fitted.data),
        "groups": {
            "codes": groups.codes,
            "labels": stored(groups.labels, "the groups' labels"),
            "pooled": groups.pooled,
            "seasons": [season_section(season) for season in groups.seasons],
            "places": fitted.places,
            "is_clustered": fitted.cov_type == "cluster",
        },
        "fit": {
            "edges": fitted.edges,
            "ssr": fitted.loss,
            "is_optimal": fitted.is_optimal,
            "lower_bound": 0.0,
            "call": fitted.call,
        },
        "search": {"method": search.method, "min_size": search.min_size},
        "errors": errors_section(fitted.options.errors),
    }
    if search.cutoffs is not None:
        sections["cutoffs"] = {"values": search.cutoffs}
    if search.min_change is not None:
        sections["min_change"] = {"value": search.min_change}
    if fitted.stack.is_outlier is not None:
        sections["outliers"] = {"rows": np.flatnonzero(fitted.stack.is_outlier), "edges": fitted.edges}
    if selection is not None:
        sections["choice"] = {
            "criterion": search.criterion,
            "is_descriptive": search.is_descriptive,
            "limit": None,
            "table": {name: column.to_numpy() for name, column in selection.items()},
        }
        sections["verdicts"] = fitted.verdicts._asdict()
    if fitted.candidates is not None:
        sections["candidates"] = {"table": stored(fitted.candidates, "candidates")}
    write(target, sections)
