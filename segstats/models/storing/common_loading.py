"""Read the section of a fit with groups, and fit each group again at the stored breaks."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from segstats.data.dataset import Dataset, Groups
from segstats.inference.groups import panel
from segstats.io.archive import Json, require
from segstats.io.encoding import decode
from segstats.models.common.labelled import CommonOutcome, LabelledCommon
from segstats.models.common.results import CommonBreakResults
from segstats.models.common.stack import Stack
from segstats.models.model import Model
from segstats.models.storing.fit_options import options_from_sections
from segstats.models.storing.outliers import stored_outliers
from segstats.report.subject import Search
from segstats.seasons import Season
from segstats.selection.verdicts import Verdicts
from segstats.warning import warn

RELATIVE_ROUNDING = 1e-6  # How far a refitted loss may be from the stored one, as on another machine.


def with_stored_groups(data: Dataset, section: Json, season_of: Callable[[Json], Season | None]) -> Dataset:
    """Return the data with the groups of this section."""
    codes = section["codes"]
    labels = decode(section["labels"])
    require(
        isinstance(labels, pd.Index) and labels.is_unique and len(labels) > 1, "its groups have no labels"
    )
    is_whole = codes.dtype.kind == "i" and codes.shape == data.y.shape
    require(is_whole and np.array_equal(np.unique(codes), np.arange(len(labels))), "its rows lack groups")
    pooled = section["pooled"]
    require(len(section["seasons"]) == (0 if pooled else len(labels)), "its seasons do not suit its groups")
    require(not pooled or data.counts is None, "it pools counts")
    seasons = tuple(map(season_of, section["seasons"]))
    return replace(data, groups=Groups(codes.astype(np.int64), labels, pooled, seasons))


def common_results(model: Model[Any], sections: dict[str, Json], verdicts: Verdicts | None) -> Any:
    """Return the results of a model with groups. A proof holds only if the fit is still the same."""
    is_outlier = None
    if "outliers" in sections:
        assert model._data.groups is not None
        is_outlier = stored_outliers(sections["outliers"], model.nobs)
        has_rows = np.bincount(model._data.groups.codes, ~is_outlier).all()
        require(has_rows and model._data.counts is None, "its outliers do not suit its groups")
    stack = Stack(model, is_outlier)
    places = sections["groups"]["places"]
    is_inside = bool(places.dtype == np.float64 and places.ndim == 1 and (places > 0).all())
    is_inside = is_inside and bool((places <= stack.values.size - 1).all())
    require(is_inside and (stack.is_joined or (places % 1 == 0).all()), "its breaks are not among its rows")
    is_filled = all((np.diff(member.edges(places)) > 0).all() for member in stack.members)
    require(is_filled, "its breaks do not suit its groups")

    options = options_from_sections(sections, model.nobs, len(places) + 1)
    require(options.constraints is None and options.penalty is None, "it has options that groups do not take")
    cov_type = "cluster" if sections["groups"]["is_clustered"] else options.errors.cov_type
    is_suited = cov_type in panel.COV_TYPES if stack.groups.pooled else cov_type != "cluster"
    require(is_suited, "its errors do not suit its groups")
    cutoffs = sections["cutoffs"]["values"] if "cutoffs" in sections else None
    require(cutoffs is None or cutoffs.shape == places.shape, "its cutoffs do not suit its breaks")
    search = Search(
        options.method, sections["search"]["min_size"], cutoffs=cutoffs, min_change=options.min_change
    )
    outcome = CommonOutcome(places, search, sections["fit"]["is_optimal"], verdicts=verdicts)
    if "choice" in sections:
        table = pd.DataFrame(sections["choice"]["table"])
        search = search._replace(
            criterion=options.criterion, is_descriptive=sections["choice"]["is_descriptive"]
        )
        outcome = outcome._replace(
            search=search, selection=table.set_axis(pd.RangeIndex(1, len(table) + 1, name="k"))
        )

    fitted = LabelledCommon(stack, outcome, options, cov_type)
    rounding = sum(model._likelihood.rounding(fit) for fit in fitted.fits)
    if not math.isclose(fitted.loss, sections["fit"]["ssr"], rel_tol=RELATIVE_ROUNDING, abs_tol=rounding):
        warn("The saved fit's rows now give another SSR. No proof is claimed for it. Fit its model again.")
        fitted.outcome = outcome._replace(is_optimal=False)
    if "candidates" in sections:
        fitted.candidates = decode(sections["candidates"]["table"])
        require(isinstance(fitted.candidates, pd.DataFrame), "its candidates are no table")
    return CommonBreakResults(fitted)
