"""Tests that the groups' fitted functions are parallel or coincide, and intervals for their common breaks."""

import numpy as np
import pandas as pd

from segstats.arrays import Floats
from segstats.data.axis import Axis
from segstats.data.options import number
from segstats.inference.effects.contrasts import Contrast
from segstats.inference.groups.break_intervals import CommonProfile
from segstats.inference.groups.estimates import Estimates, concatenated, wald_test
from segstats.models.common.effects import source_rows
from segstats.models.common.labelled import LabelledCommon
from segstats.selection.common import Dependence
from segstats.structures.common.member import Room

INDEPENDENT = 1e-9  # a row that adds a smaller share of its length to those before it adds nothing


class NotComparableError(ValueError):
    """Some group's rows do not determine its pieces."""


def test_groups(fitted: LabelledCommon) -> pd.DataFrame:
    """Test that all the groups' pieces differ by constants, and that they do not differ at all."""
    if fitted.groups.pooled:
        raise ValueError(
            "With pooled=True the groups are parallel by assumption. Fit without it to test that."
        )
    probes = _probes(fitted)
    heights = []
    rises = []
    for results in fitted.given:
        member = results._fitted
        own = [
            Contrast.piece(member.fit, segment, source_rows(member, x, axis, seasonal=False))
            for segment, x, axis in probes
        ]
        heights.append(concatenated(own, member.fit))
        rises.append(concatenated([height - own[0] for height in own[1:]], member.fit))
    for label, results, height in zip(fitted.groups.labels, fitted.given, heights, strict=True):
        if np.isnan(height.estimates(results._fitted.fit)).any():
            raise NotComparableError(
                f"The rows of the group {label!r} do not determine all of its pieces, so they cannot be "
                "compared. Leave out any regressor that is constant in a group, or use longer segments."
            )
    tests = {"parallel": _equality(fitted, rises), "coincident": _equality(fitted, heights)}
    return pd.DataFrame.from_dict(tests, orient="index", columns=["statistic", "pvalue"])


def _probes(fitted: LabelledCommon) -> list[tuple[int, Floats, Axis]]:
    """Return a few points that fix the pieces: the segment, the regressors and the axis of each.

    Shared terms are at their means.
    """
    from scipy.linalg import qr

    data = fitted.data
    axis = data.axis
    means = data.x.mean(axis=0, keepdims=True)
    if fitted.stack.is_joined:
        first, last = axis.elapsed(axis.take(np.array([0, axis.size - 1])))
        nodes = [first, *axis.elapsed(fitted.breaks), last]
        return [(max(j - 1, 0), means, axis.from_elapsed(np.array([t]))) for j, t in enumerate(nodes)]

    design = fitted.stack.model._rows.design
    probes = []
    for segment in range(fitted.k):
        rows = np.arange(*fitted.edges[segment : segment + 2])
        columns = data.x[rows, : data.breaking]
        if design.degree is not None:
            t = axis.elapsed(axis.take(rows))
            columns = np.vander(t - t.mean(), design.degree + 1)
        elif data.intercept is not None and data.intercept < data.breaking:
            columns = np.column_stack([np.ones(len(rows)), columns - columns.mean(axis=0)])
        columns = columns / np.maximum(np.abs(columns).max(axis=0), 1e-300)
        triangle, order = qr(columns.T, mode="r", pivoting=True)
        pivots = np.abs(np.diagonal(triangle))
        for row in rows[order[: np.count_nonzero(pivots > INDEPENDENT * pivots[0])]]:
            x = np.hstack([data.x[row : row + 1, : data.breaking], means[:, data.breaking :]])
            probes.append((segment, x, axis.take(np.array([row]))))
    return probes


def _equality(fitted: LabelledCommon, contrasts: list[Contrast]) -> tuple[float, float]:
    """Return the F statistic and p-value of the hypothesis that these are the same in every group."""
    from scipy.linalg import block_diag

    if len(contrasts[0].values) == 0:
        return np.nan, np.nan
    use_t = fitted.options.errors.use_t
    if fitted.allows_for_shocks:
        # Only the noise of a pair is known, so each group is tested against the first, by Bonferroni's bound.
        tests = []
        for i, own in enumerate(contrasts[1:], 1):
            found = fitted.difference(i, 0, breaks_known=True)(own, contrasts[0])
            tests.append(wald_test(found.values, found.covariance(), found.df.min() if use_t else np.inf))
        statistic, pvalue = min(tests, key=lambda test: np.nan_to_num(test[1], nan=np.inf))
        return statistic, float(np.minimum(pvalue * len(tests), 1.0))

    pairs = zip(contrasts, fitted.given, strict=True)
    first, *others = (Estimates.of(own, results._fitted.covariance) for own, results in pairs)
    values = np.concatenate([each.values - first.values for each in others])
    covariance = block_diag(*(each.covariance() for each in others))
    covariance += np.tile(first.covariance(), (len(others), len(others)))
    df = np.mean([Estimates(first.values, [*first.parts, *each.parts]).df for each in others])
    return wald_test(values, covariance, float(df) if use_t else np.inf)


def break_table(fitted: LabelledCommon, alpha: float) -> pd.DataFrame:
    """Return each break's profile-likelihood interval, with the groups' profiles added up."""
    alpha = number(alpha, "alpha", below=1)
    stack = fitted.stack
    inflation = Dependence.of(stack.members, fitted.fits).inflation
    room = Room(stack.members, fitted.search.min_size)
    fits = [each.fit for each in fitted.members]
    variances = np.array([each.with_errors("auto").covariance.break_variances() for each in fitted.members])
    limits = np.empty((2, fitted.k - 1))
    for j in range(fitted.k - 1):
        profile = CommonProfile(stack.members, fits, fitted.places, j, variances[:, j])
        if stack.is_joined:
            limits[:, j] = profile.knot_interval(alpha, inflation)
        else:
            limits[:, j] = profile.jump_interval(room, alpha, inflation)

    # A knot that can reach its neighbour goes as far as that does.
    is_open = np.isinf(limits)
    lower = np.maximum.accumulate(np.maximum(limits[0], 0))
    upper = np.minimum.accumulate(np.minimum(limits[1], room.values - 1)[::-1])[::-1]
    columns = {
        "lower": stack.breaks(lower).labels(),
        "breakpoint": fitted.breaks.labels(),
        "upper": stack.breaks(upper).labels(),
        "lower_index": stack.edges(lower)[1:-1],
        "upper_index": stack.edges(upper)[1:-1],
    }
    if stack.is_joined:
        columns |= {"lower_open": is_open[0].astype(int), "upper_open": is_open[1].astype(int)}
    return pd.DataFrame(columns, pd.RangeIndex(fitted.k - 1, name="break"))
