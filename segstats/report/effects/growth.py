"""The table of percent changes, and the base of the logarithm that they need."""

import re

import numpy as np
import pandas as pd

from segstats.data import options
from segstats.data.axis import Axis
from segstats.inference.effects import nci
from segstats.inference.effects.slopes import as_percent
from segstats.report.effects.breaks import tabulated
from segstats.report.effects.lines import Lines, NotLinesError
from segstats.report.formats import format_labels
from segstats.report.subject import ReportSource
from segstats.warning import warn

METHODS = ("profile", "nci")
BASES = {"": np.e, "1p": np.e, "2": 2.0, "10": 10.0}
LOG_CALL = re.compile(r"(?:\w+\.)?log(|1p|2|10)\((.*)\)")
LOG_NAME = re.compile(r"(?<![a-z])(?:log(10|2|)|ln)", re.IGNORECASE)
LARGEST_LOG = 50  # nothing that people measure reaches e to this power


def known_base(subject: ReportSource) -> float | None:
    """Return the base of the link, or of the logarithm that the formula takes of the whole response."""
    if not subject.family.is_least_squares or subject.data.rate_name is not None:
        return np.e
    call = LOG_CALL.fullmatch(subject.response)
    if call is None:
        return None
    depths = np.cumsum([(c == "(") - (c == ")") for c in call[2]])
    has_base = any(c == "," and depth == 0 for c, depth in zip(call[2], depths, strict=True))
    is_several_calls = (depths < 0).any()  # as in log(a) - log(b)
    if has_base or is_several_calls:
        return None
    return BASES[call[1]]


def unlogged(response: str) -> str:
    """Return what a response with a `known_base` is the logarithm of."""
    call = LOG_CALL.fullmatch(response)
    assert call is not None
    inner = re.sub(r"""^Q\((['"])(.*)\1\)$""", r"\2", call[2])
    return f"1 + {inner}" if call[1] == "1p" else inner


def choose_base(subject: ReportSource, given: float | None) -> float:
    """Return the base to use, with a warning if the response speaks against it."""
    known = known_base(subject)
    name = subject.response
    if given is not None and not subject.family.is_least_squares:
        raise ValueError(f"base has no meaning for family={subject.family.name!r}, whose link sets it.")
    if given is not None and known is not None and not np.isclose(given, known, rtol=1e-3):
        warn(f"base={given:g} is not the base of {name}. Leave it out to use the formula's.")
    base = given or known
    if base:
        return base
    named = None if "(" in name else LOG_NAME.search(name)
    if _looks_unlogged(subject) or (subject.data.formula and not named):
        warn(
            f"Percent changes need a logged response, and {name} does not look like one. Fit its np.log, "
            "or use family='poisson' for counts. If it is a logarithm, pass its base as base=."
        )
    return BASES[named[1] or ""] if named else np.e


def _looks_unlogged(subject: ReportSource) -> bool:
    """Say whether the response is too large to be a logarithm, or takes only whole numbers."""
    extremes = subject.data.fold(lambda part: [(part.y.min(), part.y.max(), (part.y % 1).max())])
    low = np.min(extremes, axis=0)[0]
    _, high, fraction = np.max(extremes, axis=0)
    return bool(max(high, -low) > LARGEST_LOG or (low < high and fraction == 0))


def percent_change(
    subject: ReportSource,
    alpha: float,
    base: float,
    start: object = None,
    end: object = None,
    method: str = "profile",
) -> pd.DataFrame:
    """Return each segment's percent change, and the average from ``start`` to ``end``."""
    lines = Lines(subject)
    axis = subject.axis
    tabulate = _nci_slopes if options.choice(method, "method", METHODS) == "nci" else _slopes
    starts, ends = lines.spans()
    low, first = _limit(subject, lines, start, "start") or (lines.nodes[0], starts[:1])
    high, last = _limit(subject, lines, end, "end") or (lines.nodes[-1], ends[-1:])
    if low == high and start is end is None:
        raise NotLinesError(f"{axis.name} has one value, so nothing changes along it.")
    if low >= high:
        raise ValueError(f"start must come before end, but they are {first[0]} and {last[0]}.")
    table = tabulate(subject, lines, alpha, low, high)
    table = table.set_axis(pd.Index([*range(len(table) - 1), "average"], name="segment"))
    slope_limits = table[["estimate", "lower", "upper"]]
    percents = pd.DataFrame(as_percent(slope_limits.to_numpy(), base), table.index, slope_limits.columns)
    percents = percents.assign(pvalue=table["pvalue"], start=starts.append(first), end=ends.append(last))
    return percents.rename_axis(columns=heading(subject))


def heading(subject: ReportSource) -> str:
    """Return the unit of the percent changes."""
    # The word, since the sign would start a comment in LaTeX.
    measure = "percent in the odds" if subject.family.is_proportion else "percent"
    unit = subject.axis.unit
    if subject.data.rate_name is not None and unit.lower() == "unit of year":
        unit = "year"
    return f"{measure} per {unit}"


def _slopes(subject: ReportSource, lines: Lines, alpha: float, low: float, high: float) -> pd.DataFrame:
    """Tabulate each slope, and then their average from ``low`` to ``high``, with the fit's own errors."""
    slopes = lines.slopes(alpha)
    inside = list(lines.trends.overlaps(low, high))
    if len(inside) == 1:
        return pd.concat([slopes, slopes.iloc[inside]])
    average = lines.trends.average_slope(low, high, subject.is_joined)
    return pd.concat([slopes, tabulated(subject, [average], alpha, "segment")])


def _nci_slopes(subject: ReportSource, lines: Lines, alpha: float, low: float, high: float) -> pd.DataFrame:
    """As `_slopes`, with the errors of NCI's Joinpoint program."""
    _require_nci_model(subject)
    alpha = options.number(alpha, "alpha", below=1)
    slopes = nci.segment_slopes(subject.fit)
    tables = []
    for part in (slopes, slopes.average(lines.trends.overlaps(low, high))):
        lower, upper = part.limits(alpha)
        columns = {"estimate": part.estimates, "lower": lower, "upper": upper, "pvalue": part.pvalues()}
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables)


def _require_nci_model(subject: ReportSource) -> None:
    cov_type = subject.covariance.options.cov_type
    obstacles = {
        "pieces that jump": not subject.is_joined,
        f"family={subject.family.name!r}": not subject.family.is_least_squares,
        "covariates or a season": subject.fit.blocks.rows.d > 2,
        "held slopes or a held intercept": bool(subject.constrained_terms),
        f"cov_type={cov_type!r}": cov_type != "nonrobust",
    }
    for obstacle, is_present in obstacles.items():
        if is_present:
            raise ValueError(
                f"method='nci' needs plain joined lines and classical errors, but this fit has {obstacle}. "
                "Leave method out, or fit with JoinpointRegression.from_rates."
            )


def _limit(subject: ReportSource, lines: Lines, value: object, name: str) -> tuple[float, pd.Index] | None:
    """Return one end of the window as time elapsed, and as a label."""
    if value is None:
        return None
    axis = subject.axis
    place: Axis = axis.read(value, name, between=subject.is_joined)
    is_one = place.size == 1 and not pd.isna(place.key[0])
    t = axis.elapsed(place) if is_one else np.full(1, np.nan)
    slack = 1e-12 * np.ptp(lines.nodes)
    if not lines.nodes[0] - slack <= t[0] <= lines.nodes[-1] + slack:
        first, last = format_labels(axis.take(np.array([0, axis.size - 1])).labels())
        raise ValueError(f"{name} must be one value of {axis.name} from {first} to {last}, not {value!r}.")
    if subject.is_joined:
        place = axis.from_elapsed(t)
    return float(t[0]), place.labels()
