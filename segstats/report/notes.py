"""Plain sentences on what kind of fit this is, what to do about it, and how to read its tables."""

import numpy as np
import pandas as pd

from segstats.inference.effects.slopes import empty_end_slopes
from segstats.report import largest, outliers, season_notes
from segstats.report.describe import ReportContent, only_describes, rounded_breaks
from segstats.report.formats import as_flags, count, format_brief, listed, plural
from segstats.report.scales import Scale
from segstats.report.stacking import stacked_groups
from segstats.report.subject import ReportSource
from segstats.report.variance import spread_remarks

DIAGNOSTIC_LEVEL = 0.01  # six tests are run, so a note needs stronger evidence than 5%
CORRELATION = ("Durbin-Watson", "Ljung-Box")
VARIANCE = ("Breusch-Pagan", "Equal variance")
DISPERSION = "Overdispersion"
BOUND_DIGITS = 8  # A bound may lie very near the loss itself.
MOST_ADVICE = 2
WIDEST_GAP = 0.1  # A bound further than this share below the loss says little, so it is not quoted.
MOST_BREAKS = 6  # that a sentence lists


def in_brief(subject: ReportSource) -> str:
    """Say in one line what was fitted."""
    fit = subject.fit
    where = f", {largest.breaks_in_brief(subject, rounded_breaks(subject))}" if fit.k > 1 else ""
    facts = [f"{count(fit.k, 'segment')} of {subject.response}{where}"]
    describing = int(only_describes(subject).sum())
    if 0 < describing == fit.k - 1:
        facts.append("descriptive: the breaks are not established")
    elif describing:
        facts.append(f"{fit.k - 1 - describing:,} of the {fit.k - 1:,} breaks established")
    if subject.season is not None:
        facts.append(f"season: {listed(list(subject.season.words))}")
    if subject.search.aside is not None:
        facts.append(f"season set aside: {listed(list(subject.search.aside.words))}")
    scale = Scale.of(subject)
    loss = f"{scale.loss} {format_brief(fit.deviance, 6)}"
    if scale.is_counts:
        loss = f"{subject.family.name} {loss}"
    if subject.search.penalty is not None:
        loss += f", penalty {format_brief(subject.search.penalty, 6)}"
    if subject.is_optimal:
        loss += ", optimum proved"
    return "; ".join([*facts, f"{outliers.rows_in_brief(subject)}, {loss}"])


def mark_open(fit: ReportContent, j: int, side: str, limit: str) -> str:
    """Add a mark to the "lower" or "upper" limit of break j, if the data do not set it."""
    return f"{limit} (open)" if fit.is_open(j, side) else limit


def optimality(fit: ReportContent) -> str:
    """Say in a few words how good the breaks are known to be."""
    ssr = fit.subject.fit.deviance
    bound = fit.subject.lower_bound
    if fit.subject.is_optimal:
        return "optimum proved"
    if fit.subject.search.aside is not None:
        return "season set aside"
    if bound > 0 and bound >= (1 - WIDEST_GAP) * ssr:
        return f"within {_round_up(100 * (ssr - bound) / ssr)}% of optimum"
    return "breaks given" if fit.method == "fixed" else "not proved optimal"


def _round_up(percent: float) -> str:
    """Show two significant digits that do not understate the gap to the optimum."""
    rounded = float(f"{percent:.2g}")
    if rounded < percent:
        rounded = float(f"{percent * 1.05:.2g}")
    return format_brief(rounded)


def standing(fit: ReportContent) -> list[str]:
    """Return what limits the claim that the fit makes."""
    notes = []
    if fit.subject.search.limit is not None:
        notes.append(fit.subject.search.limit)
    notes += outliers.notes(fit.subject)
    notes += _absent_pieces(fit) + stacked_groups(fit.subject)
    return _for_reader(fit, notes)


def _absent_pieces(fit: ReportContent) -> list[str]:
    """Say so if a piece with a fixed slope has shrunk to an end of the data."""
    if not fit.held or fit.k == 1 or fit.method == "fixed":
        return []
    notes = []
    for end, slope in empty_end_slopes(fit.subject.fit).items():
        piece = "flat piece" if slope == 0 else f"piece with slope {format_brief(slope)}"
        notes.append(f"A bend lies on the {end} value of {fit.axis}, so the data show no {piece} there.")
    return notes


def advice(fit: ReportContent) -> list[str]:
    """Return the one or two things that the reader should do, the more pressing first."""
    failed = set(failed_tests(fit))
    seasonal = season_notes.advice(fit)
    notes = []
    is_correlated = bool(failed.intersection(CORRELATION))
    if fit.replaced or fit.errors.is_refuted:
        notes.append(_refutation(fit))
    # A season or autocorrelation fails the other tests too, and following their advice would not help.
    if not seasonal and not is_correlated and not fit.is_descriptive:
        if "Lack of fit" in failed:
            notes.append("The pieces miss some of the pattern (OPT_k > 0). Try more segments or regressors.")
        if "Jarque-Bera" in failed:
            notes.append(_not_normal(fit))
    return [*seasonal, *_for_reader(fit, notes)][:MOST_ADVICE]


def _not_normal(fit: ReportContent) -> str:
    if fit.subject.outliers is not None:
        return "Even without outliers, the residuals are not normal. A transformed response may suit better."
    if fit.scale.is_counts:
        return "The residuals are not normal. Look for outliers, or transform the response."
    advice = "Set outliers aside with robust=True (for data in memory), or transform the response."
    return f"The residuals are not normal. {advice}"


def _refutation(fit: ReportContent) -> str:
    """Say why the residuals refute the fit's errors, and what to do about it."""
    is_correlated = fit.errors.rho != 0
    cause = "The noise variance is not constant"
    if is_correlated:
        cause = "The residuals are autocorrelated"
    elif fit.errors.noise.is_clustered:
        cause = "Tied rows share some of their noise"
    refit = 'cov_type="auto"'
    if _is_overdispersed(fit):
        family = fit.subject.family.name
        cause = (
            f"The counts vary {format_brief(fit.dispersion, 3)} times as much as the {family} family allows"
        )
        if is_correlated:
            cause += ", and are autocorrelated"
        elif family == "poisson":
            refit = 'family="quasipoisson"'
    if fit.replaced:
        errors = "rescaled" if fit.errors.kind == fit.replaced else fit.errors.kind
        return (
            f"{cause}, so what is shown here uses {errors} errors in place of the fit's "
            f'{fit.replaced} ones. Refit with cov_type="auto" to use them everywhere.'
        )
    return f"{cause}, so these errors and intervals mislead. Refit with {refit}."


def _is_overdispersed(fit: ReportContent) -> bool:
    """Say whether the counts vary more than the errors that the fit asked for assume."""
    assumes_no_dispersion = (
        not fit.subject.family.is_scaled and (fit.replaced or fit.errors.kind) == "nonrobust"
    )
    return assumes_no_dispersion and DISPERSION in failed_tests(fit)


def _for_reader(fit: ReportContent, notes: list[str]) -> list[str]:
    """Respell keywords as flags, if the reader used the command line."""
    return list(map(as_flags, notes)) if fit.command else notes


def failed_tests(fit: ReportContent) -> list[str]:
    """Name the tests that the residuals fail."""
    return list(fit.diagnostics.index[fit.diagnostics["pvalue"] < DIAGNOSTIC_LEVEL])


def allowance(fit: ReportContent) -> str | None:
    """Say what the errors allow for, if more than the classical ones."""
    errors = fit.errors
    if errors.kind == "nonrobust":
        is_scaled = fit.scale.is_counts and errors.scale != 1 and np.isfinite(errors.scale)
        return f"The errors allow for a dispersion of {format_brief(errors.scale, 3)}." if is_scaled else None
    if errors.kind == "HAC":
        allowed = f"changing variance and for autocorrelation up to {count(errors.options.maxlags, 'lag')}"
    elif errors.kind.startswith("HC"):
        allowed = "changing variance"
    else:
        allowed = _correlation_in_words(fit)
    return f"{errors.kind} errors allow for {allowed}."


def _correlation_in_words(fit: ReportContent) -> str:
    """Say how the rows' noise is correlated."""
    noise = fit.errors.noise
    parts = []
    if noise.is_serial:
        slow = ", from a wander under white noise" if noise.process.white else ""
        parts.append(f"autocorrelation ({noise.rho:.2f} at lag 1{slow})")
    if noise.is_clustered:
        parts.append("noise that tied rows share")
    return " and for ".join(parts)


def remarks(fit: ReportContent) -> list[str]:
    """Return what a reader must know to interpret the tables."""
    subject = fit.subject
    convention = "; a break starts a new one" if fit.k > 1 else ""
    reading = [f"Segments run along {_axis_in_words(fit)}{convention}."]
    if fit.words.slope_unit:
        reading.append(
            f"Slopes are per {fit.words.slope_unit}; a {fit.words.start_term} at its segment's start."
        )
    if fit.scale.is_counts:
        reading.append(f"Coefficients are on the scale of the {fit.scale.link}.")
    if fit.intervention:
        reading.append("The total sums the fit less the piece before the last break, continued.")
    if subject.is_joined and len(fit.shared):
        reading.append(f"Shared by all segments: {listed(list(fit.shared.index), 8)}.")
    errors = list(fit.words.errors) if fit.k > 1 else []
    allowed = allowance(fit)
    if allowed:
        errors.append(allowed)
    if subject.fit.is_noiseless:
        errors = ["The fit is perfect up to rounding, so errors and tests mean nothing."]
    return [*filter(None, [" ".join(reading), " ".join(errors)]), *spread_remarks(fit), *_exceptions(fit)]


def _axis_in_words(fit: ReportContent) -> str:
    """Name the axis and, if the user did not give it, say where it came from."""
    source = fit.subject.axis_source
    if source == "rows":
        return "row order, counted from 0"
    if source == "index":
        return "the index" if fit.along == "index" else f"{fit.along}, the index"
    if source == "regressor":
        return f"{fit.along}, the only regressor that varies"
    return fit.along


def _exceptions(fit: ReportContent) -> list[str]:
    """Return a remark for each way in which this fit, or its tables, are unusual."""
    subject = fit.subject
    notes = []
    if fit.degenerate:
        which = f"{plural(len(fit.degenerate), 'segment')} {listed(list(map(str, fit.degenerate)), 8)}"
        cause = "all fail or all succeed" if subject.family.is_proportion else "are all zero"
        notes.append(
            f"In {which}, the rows (or those that a term singles out) {cause}, which puts the "
            f"{fit.scale.link} beyond any bound. "
            "The fitted means hold, but not the coefficients or their errors."
        )
    if fit.only_describes.any():
        notes.append(f"A {fit.words.noun} that only helps to describe the curve has no interval.")
    is_between = subject.is_joined and fit.k > 1 and fit.method != "fixed"
    if is_between and (isinstance(fit.breakpoints, pd.PeriodIndex) or fit.resolution.is_yearly):
        notes.append(
            "A bend may lie between two rows, and is shown at the nearer. breakpoints has it exactly."
        )
    if subject.dropped:
        notes.append(f"{count(subject.dropped, 'row')} with missing values dropped.")
    confined = [f"{j} | {j + 1}" for j in fit.confined()]
    if confined:
        notes.append(f"The least segment size cuts short the interval of break {listed(confined, 4)}.")
    if any(fit.is_open(j, side) for j in range(fit.k - 1) for side in ("lower", "upper")):
        notes.append(
            f"An open limit is only where the data end or the next {fit.words.noun} lies: the data set no "
            "limit on that side."
        )
    if not fit.statistics["has_constant"] and not fit.scale.is_counts:
        notes.append("R-squared is uncentred, since the model has no intercept.")
    if fit.unidentified:
        notes.append(f"Not identified (too few rows, or collinear): {listed(fit.unidentified, 8)}.")
    if subject.search.min_change:
        least = format_brief(subject.search.min_change, 6)
        notes.append(f"Breaks that change the fit by less than {least} were left out.")
    penalty = subject.search.penalty
    if penalty is not None:
        notes.append(
            f"The search minimises the {fit.scale.loss_in_words} plus {format_brief(penalty, 6)} "
            "for each break."
        )
    if not subject.is_optimal and subject.lower_bound > 0:
        loss = "an SSR" if fit.scale.loss == "SSR" else "a deviance"
        if penalty is None:
            notes.append(
                f"No fit with {fit.k} segments has {loss} below "
                f"{format_brief(subject.lower_bound, BOUND_DIGITS)}."
            )
        else:
            bound = subject.lower_bound + penalty * (fit.k - 1)
            notes.append(f"No fit brings that total below {format_brief(bound, BOUND_DIGITS)}.")
        is_plain = not (fit.scale.is_counts or subject.is_joined or fit.cycles or len(fit.shared))
        if is_plain and not (fit.command or subject.search.aside):
            notes[-1] += " method='exact' finishes the proof, in up to quadratic time."
    if len(fit.segments) < fit.k:
        notes.append(
            f"{largest.left_out(len(fit.segments), fit.k)}; "
            f"{'--table' if fit.command else 'summary(max_segments=None)'} shows all."
        )
    if not fit.is_tested.all():
        notes[-1] += f" Only the {fit.words.noun}s shown are tested here; is_established tests them all."
    if fit.why_no_opt_k:
        notes.append(fit.why_no_opt_k)
    return notes
