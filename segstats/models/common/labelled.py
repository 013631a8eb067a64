"""The fits of groups at common breaks, with the user's labels and the errors of any contrast among them."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from segstats.arrays import Floats
from segstats.data.options import number
from segstats.data.tables import listing
from segstats.factors.blocks import Blocks
from segstats.inference.effects.contrasts import Contrast
from segstats.inference.groups.differences import ALLOW_FOR_SHOCKS, Difference
from segstats.inference.groups.estimates import Estimates, from_gradients
from segstats.inference.groups.panel import PanelErrors
from segstats.models.choosing import SearchOutcome
from segstats.models.common.stack import Stack
from segstats.models.fit_options import FitOptions
from segstats.models.labelled import LabelledFit
from segstats.models.results import Results
from segstats.models.robust_rows import attach
from segstats.report.subject import Search
from segstats.selection.common import judge_common
from segstats.selection.verdicts import Verdicts
from segstats.structures.fit import Fit


class CommonOutcome(NamedTuple):
    """Where the common breaks lie, and how they were found."""

    places: Floats
    search: Search
    is_optimal: bool = False
    fits: list[Fit] | None = None  # each member's, if they are at hand
    selection: pd.DataFrame | None = None
    verdicts: Verdicts | None = None


class LabelledCommon:
    """Each member's ordinary fit at the common breaks. ``cov_type`` may be "cluster", unlike ``options``'."""

    candidates: pd.DataFrame | None = None

    def __init__(self, stack: Stack, outcome: CommonOutcome, options: FitOptions, cov_type: str) -> None:
        self.stack = stack
        self.data = stack.data
        self.groups = stack.groups
        self.outcome = outcome
        self.search = outcome.search
        self.options = options
        self.cov_type = cov_type
        self.call = options.call
        self.places = outcome.places
        self.k = len(self.places) + 1
        self.edges = stack.edges(self.places)
        self.breaks = stack.breaks(self.places)
        if stack.is_joined and options.breakpoints is not None:  # A place may have lost their last digit.
            self.breaks = self.data.axis.from_elapsed(self.data.axis.elapsed(options.breakpoints))

        self._models = stack.models
        self._members = stack.members
        self._parts = stack.parts
        self.intercepts: Floats | None = None
        fits = outcome.fits
        if self.groups.pooled:
            adjusted, self.intercepts = stack.without_intercepts(self.places)
            self._parts = [adjusted]
            self._models = [stack.model_of(0, adjusted)]
            fits = [self._panel_fit(self._models[0]._blocks(), estimated=False)]
        self.fits = fits or [member.at(self.places) for member in self._members]
        self._differences: dict[tuple[int, int, bool], Difference] = {}

    # The members

    @cached_property
    def given(self) -> list[Results]:
        """Each member's results, as if the breaks had been given."""
        return self._results(self.fits)

    @cached_property
    def members(self) -> list[LabelledFit]:
        """Each member's labelled fit. If knots were searched for, its errors allow for that."""
        if not self.allows_for_knots:
            return [results._fitted for results in self.given]
        if self.groups.pooled:
            fits = [self._panel_fit(self.fits[0].blocks, estimated=True)]
        else:
            fits = [member.at(self.places, estimated=True) for member in self._members]
        return [results._fitted for results in self._results(fits)]

    @property
    def allows_for_knots(self) -> bool:
        return self.stack.is_joined and self.k > 1 and self.search.method != "fixed"

    def _results(self, fits: list[Fit]) -> list[Any]:
        search = Search("fixed", 1)
        options = replace(self.options, k=None, breakpoints=self.breaks, min_size=None)
        pairs = zip(self._models, fits, strict=True)
        found = [model._results(SearchOutcome(fit, search), options) for model, fit in pairs]
        stack = self.stack
        if stack.is_outlier is not None:
            for i, (part, edges) in enumerate(zip(self._parts, stack.part_edges(self.places), strict=True)):
                attach(found[i]._fitted, stack.model._on(part), part, stack.outliers_of(i), edges)
        return found

    def _panel_fit(self, blocks: Blocks, estimated: bool) -> Fit:
        """Return the fit to a panel's response less its intercepts, which ``blocks`` hold."""
        panel = self._members[0]
        return panel.shape.fit(blocks, panel.edges(self.places), panel.knots(self.places), estimated)

    def number_of(self, reference: Hashable) -> int:
        """Return which group is the ``reference``."""
        labels = self.groups.labels
        if self.groups.pooled:
            raise ValueError(
                "With pooled=True the groups share their coefficients, so reference has no use. "
                "Leave one of them out."
            )
        if not isinstance(reference, Hashable) or reference not in labels.tolist():
            raise ValueError(f"reference={reference!r} is not a group. The groups are {listing(labels)}.")
        return int(labels.tolist().index(reference))

    @property
    def loss(self) -> float:
        """The sum of the members' SSRs or deviances."""
        return float(sum(fit.deviance for fit in self.fits))

    @property
    def is_optimal(self) -> bool:
        is_accurate = all(not member.blocks.drowns_detail for member in self._members)
        return self.outcome.is_optimal and (is_accurate or not self.fits[0].family.is_least_squares)

    @cached_property
    def verdicts(self) -> Verdicts:
        """The test of each break. A given one has the groups' own tests, with Bonferroni's bound."""
        if self.outcome.verdicts is not None:
            return self.outcome.verdicts
        if self.search.method != "fixed":
            return judge_common(self._members, self.fits, self.search.min_size)
        statistics, pvalues = np.swapaxes([results._fitted.verdicts for results in self.given], 0, 1)
        return Verdicts(np.fmax.reduce(statistics), np.minimum(len(pvalues) * np.fmin.reduce(pvalues), 1.0))

    # Estimates and their errors

    @cached_property
    def panel(self) -> PanelErrors:
        """The errors of a pooled fit."""
        return PanelErrors(self.members[0].covariance, self.stack.units, self.cov_type)

    @property
    def allows_for_shocks(self) -> bool:
        """Whether the errors let the groups' noises be correlated with each other."""
        return self.cov_type in ALLOW_FOR_SHOCKS

    def estimates(self, i: int, contrast: Contrast) -> Estimates:
        """Return a contrast of member i."""
        if self.groups.pooled:
            return self.panel(contrast)
        return Estimates.of(contrast, self.members[i].covariance)

    def difference(self, i: int, reference: int, breaks_known: bool = False) -> Difference:
        """Return what subtracts a contrast of the ``reference`` from one of group i."""
        key = (i, reference, breaks_known and self.allows_for_knots)
        if key not in self._differences:
            fitted = [results._fitted for results in self.given] if breaks_known else self.members
            errors = (fitted[i].covariance, fitted[reference].covariance)
            members = (self._members[i], self._members[reference])
            self._differences[key] = Difference(members, errors, self.places)
        return self._differences[key]

    def tabulate(self, found: Estimates, alpha: float, index: pd.Index) -> pd.DataFrame:
        """Return estimates with their errors, tests and intervals."""
        from scipy.special import ndtr, ndtri, stdtr, stdtrit

        level = 1 - number(alpha, "alpha", below=1) / 2
        values = found.values
        errors = found.errors
        with np.errstate(all="ignore"):
            t = values / errors
        if self.options.errors.use_t:
            pvalues = 2 * stdtr(found.df, -np.abs(t))
            half = stdtrit(found.df, level) * errors
        else:
            pvalues = 2 * ndtr(-np.abs(t))
            half = ndtri(level) * errors
        columns = {"estimate": values, "std_err": errors, "statistic": t, "pvalue": pvalues}
        return pd.DataFrame({**columns, "lower": values - half, "upper": values + half}, index)

    def by_group(self, tables: dict[int, pd.DataFrame]) -> pd.DataFrame:
        """Join the members' tables, under an outer index of their groups. A panel has just the one table."""
        if self.groups.pooled:
            return tables[0]
        table = pd.concat(tables.values())
        outer = self.groups.labels.to_flat_index()[np.repeat(list(tables), list(map(len, tables.values())))]
        names = [self.groups.labels.name, table.index.name]
        return table.set_axis(pd.MultiIndex.from_arrays([outer, table.index], names=names))

    # The coefficients

    @cached_property
    def names(self) -> list[str]:
        """The names of the coefficients, group by group."""
        if self.groups.pooled:
            return self.members[0].names
        pairs = zip(self.groups.labels, self.members, strict=True)
        return [f"{label}:{name}" for label, member in pairs for name in member.names]

    def combination(self, i: int, matrix: Floats) -> Estimates:
        """Return ``matrix`` times the coefficients of member i."""
        fit = self.members[i].fit
        linear = fit.linear
        padded = np.pad(matrix, ((0, 0), (0, linear.count * linear.width - matrix.shape[1])))
        rows = (padded.reshape(len(matrix), linear.count, -1) @ linear.transform).reshape(padded.shape)
        return self.estimates(i, from_gradients(matrix @ fit.estimates, rows, fit))

    def coefficient_table(self, alpha: float) -> pd.DataFrame:
        """Return a row for each of `names`."""
        tables = [
            self.tabulate(self.combination(i, np.eye(len(member.names))), alpha, pd.Index(member.names))
            for i, member in enumerate(self.members)
        ]
        return pd.concat(tables).set_axis(self.names)

    def by_row(self, values: list[Floats]) -> Floats | pd.Series:
        """Return a value for each row in the caller's order, from each member's in its own caller's order."""
        if self.groups.pooled:
            return values[0] if self.data.index is None else pd.Series(values[0], self.data.index)
        codes = self.data.unsort(self.groups.codes)  # type: ignore[arg-type]
        joined = np.empty(len(codes))
        joined[np.argsort(codes, kind="stable")] = np.concatenate(values)
        return joined if self.data.index is None else pd.Series(joined, self.data.index)
