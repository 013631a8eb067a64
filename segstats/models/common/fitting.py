"""From the arguments of ``fit`` to results, for a model with groups."""

from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from segstats import limits
from segstats.data.axis import Axis
from segstats.data.options import segment_size
from segstats.inference.groups import panel
from segstats.models.calls import fit_call_text
from segstats.models.common.labelled import CommonOutcome, LabelledCommon
from segstats.models.common.results import CommonBreakResults
from segstats.models.common.stack import Stack
from segstats.models.fit_options import FitOptions, read_errors
from segstats.report.subject import Search
from segstats.selection.common import choose_common, judge_common, without_small_common_changes
from segstats.selection.constants import LEVEL
from segstats.selection.panel import clustered_pvalues
from segstats.structures.common.panel import Panel
from segstats.structures.common.search import CommonFit, CommonSearch
from segstats.structures.common.searches import search_for

# The arguments of ``fit`` that work with groups. Any other must be left at its default.
TAKEN = (
    *("k", "method", "min_size", "breakpoints", "max_k", "criterion", "min_change", "robust"),
    *("cov_type", "cov_kwds", "use_t", "progress"),
)
PANEL_ROUNDS = 2  # A panel's k is chosen with the intercepts of no break, and again with those of the choice.


def fit_stack(stack: Stack, arguments: dict[str, Any], burst_size: int = 1) -> CommonBreakResults:
    """Do the work of ``fit``, given its arguments by name.

    If k is chosen and ``min_size`` is not given, a segment has at least ``burst_size`` rows.
    """
    options, cov_type = read_arguments(stack, arguments)
    smallest = min(stack.models, key=lambda each: each.nobs)
    if options.breakpoints is not None:
        min_size = segment_size(options.min_size, smallest.nobs, 1)
        outcome = _at_breakpoints(stack, options.breakpoints, min_size)
    else:
        min_size = smallest._min_size(options)
        if options.k is None and options.min_size is None:
            min_size = max(min_size, min(burst_size, smallest.nobs))
        search = search_for(stack.model._rows, stack.members, min_size, options.method == "exact")
        outcome = _searched(stack, search, options)
    return CommonBreakResults(LabelledCommon(stack, outcome, options, cov_type))


def read_arguments(stack: Stack, arguments: dict[str, Any]) -> tuple[FitOptions, str]:
    """Check the arguments of ``fit``. Return them, and ``cov_type``, which may be "cluster"."""
    model = stack.model
    _refuse_other_arguments(stack, arguments)
    smallest = min(stack.models, key=lambda each: each.nobs)
    cov_type = read_cov_type(stack, arguments["cov_type"])
    if cov_type == "cluster" and arguments["cov_kwds"]:
        raise ValueError("cov_type='cluster' clusters by the model's groups, so leave out cov_kwds.")
    # Clustered errors are read as HC0, since they take the same further options.
    options = model._options(arguments | {"cov_type": "HC0"} if cov_type == "cluster" else arguments)
    if cov_type == "cluster":
        return replace(options, call=f"{model._call}.{fit_call_text(model.fit, arguments)}"), cov_type
    # The lags must suit a group's length, and not the stack's.
    family = model._likelihood.family
    errors = read_errors(family, cov_type, arguments["cov_kwds"], arguments["use_t"], smallest.nobs)
    return replace(options, errors=errors), errors.cov_type


def _refuse_other_arguments(stack: Stack, arguments: dict[str, Any]) -> None:
    way_out = "Leave it out, or give each group its own breaks with fit_groups."
    for name, default in (stack.model.fit.__kwdefaults__ or {}).items():
        value = arguments[name]
        is_default = value is default or (np.isscalar(value) and value == default)
        if name not in TAKEN and not is_default:
            raise ValueError(f"{name}={value!r} is not offered with groups. {way_out}")
    method = arguments["method"]
    if not isinstance(method, str) or method not in ("auto", "exact"):
        raise ValueError(f"method={method!r} is not offered with groups. {way_out}")
    if method == "exact" and stack.is_joined and (stack.groups.pooled or stack.data.counts is not None):
        raise ValueError(
            "With groups, method='exact' cannot prove joined lines that have a family or are pooled. "
            "Leave it out."
        )
    if isinstance(arguments["criterion"], str) and arguments["criterion"] == "wbic":
        raise ValueError(f"criterion='wbic' is not offered with groups. {way_out}")


def read_cov_type(stack: Stack, cov_type: str) -> str:
    """Refuse errors that do not suit these groups. A panel's are returned in their usual spelling."""
    if not stack.groups.pooled:
        if str(cov_type).lower() == "cluster":
            raise ValueError(
                "cov_type='cluster' needs groups that share their coefficients. Add pooled=True, or use "
                "cov_type='auto', which allows for each group's autocorrelation."
            )
        return cov_type
    known = {name.lower(): name for name in panel.COV_TYPES}
    if str(cov_type).lower() not in known:
        raise ValueError(
            f"cov_type={cov_type!r} is not offered with pooled=True. Use one of {', '.join(panel.COV_TYPES)}."
        )
    return known[cov_type.lower()]


def _at_breakpoints(stack: Stack, breakpoints: Axis, min_size: int) -> CommonOutcome:
    model = stack.model
    edges = model._edges_at(breakpoints, 1)
    model._require_sizes(edges, 1)
    places = stack.places(breakpoints)
    for label, member in zip(stack.groups.labels, stack.members, strict=False):
        lengths = np.diff(member.edges(places))
        if lengths.min() < min_size:
            whose = "" if stack.groups.pooled else f" of the group {label!r}"
            raise ValueError(
                f"breakpoints leave segment {lengths.argmin()} with {lengths.min()} rows{whose}, fewer than "
                f"min_size={min_size}. Every group needs rows in every segment: move the breakpoint, or "
                "leave the group out."
            )
    cutoffs = None if stack.is_joined else model._cutoffs(breakpoints, edges)
    return CommonOutcome(places, Search("fixed", min_size, cutoffs=cutoffs))


def _searched(stack: Stack, search: CommonSearch, options: FitOptions) -> CommonOutcome:
    """Search for the given k, or choose k."""
    limits.require("k", min(options.k or 1, search.room.values), limits.COUPLED_SEGMENTS, "Lower k.")
    limits.require("max_k", options.max_k or 1, limits.COUPLED_SEGMENTS, "Lower it.")
    _require_room(stack, search, options.k or 1)
    how = Search(options.method, search.min_size)
    if options.k is not None:
        return _outcome(search.best(options.k), how)
    how = how._replace(criterion=options.criterion, min_change=options.min_change)
    if stack.groups.pooled:
        outcome = _choose_for_panel(stack, search, options, how)
    else:
        found, verdicts, criteria = choose_common(
            search, options.max_k, options.criterion, options.min_change
        )
        table = pd.DataFrame(criteria, pd.RangeIndex(1, len(next(iter(criteria.values()))) + 1, name="k"))
        outcome = _outcome(found, how)._replace(selection=table, verdicts=verdicts)
    if outcome.verdicts is None:
        return outcome
    is_descriptive = len(outcome.places) > 0 and not outcome.verdicts.is_established.any()
    return outcome._replace(search=how._replace(is_descriptive=bool(is_descriptive)))


def _outcome(found: CommonFit, how: Search) -> CommonOutcome:
    return CommonOutcome(found.places, how, found.is_optimal, found.fits)


def _choose_for_panel(stack: Stack, search: CommonSearch, options: FitOptions, how: Search) -> CommonOutcome:
    """Choose k by the ordinary rule on the response less the intercepts. It allows for common shocks."""
    found = search.whole
    for _ in range(PANEL_ROUNDS):
        adjusted, _ = stack.without_intercepts(found.places)
        chosen = stack.model_of(0, adjusted)._search(replace(options, min_size=search.min_size))
        if chosen.fit.k == found.k:
            break
        found = search.best(chosen.fit.k)
    if options.min_change is not None:
        found = without_small_common_changes(search, found, options.min_change)
    if options.criterion != "auto":
        return _outcome(found, how)._replace(selection=chosen.selection_table())
    while (clustered_pvalues(cast(Panel, stack.members[0]), found.fits[0]) >= LEVEL).any():
        found = search.best(found.k - 1)  # That break may be only the units' own persistent noise.
    verdicts = judge_common(stack.members, found.fits, search.min_size)
    return _outcome(found, how)._replace(selection=chosen.selection_table(), verdicts=verdicts)


def _require_room(stack: Stack, search: CommonSearch, k: int) -> None:
    """Refuse a number of segments in which some group would have too few rows."""
    most = len(search.room.packed(k)) - 1
    if most >= k:
        return
    needs = f"min_size={search.min_size} rows"
    if stack.is_joined:
        needs += " and two distinct values of along"
    if stack.groups.pooled:
        raise ValueError(f"k={k} segments do not fit: each needs {needs}, which allows {most}. Lower either.")
    sizes = [model.nobs for model in stack.models]
    shortest = stack.groups.labels.tolist()[int(np.argmin(sizes))]
    raise ValueError(
        f"k={k} segments do not fit: each needs {needs} of every group, which allows {most}. The shortest "
        f"group, {shortest!r}, has {min(sizes)} rows. Lower k or min_size, or leave out the short groups."
    )
