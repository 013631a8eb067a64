"""What summaries and reports say about the standard deviations, when each segment has its own."""

from segstats.report.describe import ReportContent
from segstats.report.formats import format_brief, format_number, listed, plural

MOST_LISTED = 8


def spread_rows(fit: ReportContent) -> list[list[str]]:
    """Return the cells of each segment's standard deviation, and of its ratio to the one before."""
    assert fit.spreads is not None
    rows = []
    for j, row in fit.spreads.iterrows():
        ratio = ["", "", ""]
        if j > 0 and not fit.subject.fit.is_noiseless:
            ratio = [format_number(row[name], 3) for name in ("ratio", "lower", "upper")]
        rows.append([str(j), format_number(row["std"]), *ratio])
    return rows


def spread_remarks(fit: ReportContent) -> list[str]:
    """Say how the variances enter the fit, and which of them are at the floor."""
    if fit.spreads is None or fit.subject.fit.is_noiseless:
        return []
    remark = "Each segment has its own variance, which the errors use."
    if fit.subject.is_weighted:
        remark += " Standard deviations are at weight 1."
    if fit.k > 1:
        remark += " The ratios' intervals allow for heavy tails and for clusters of large residuals."
    floored = fit.spreads.index[fit.spreads["is_floored"]]
    if floored.empty:
        return [remark]
    which = f"{plural(len(floored), 'segment')} {listed(list(map(str, floored)), MOST_LISTED)}"
    floor = format_brief(fit.spreads.loc[floored[0], "std"])
    return [
        remark,
        f"The rows of {which} hardly vary, so the standard deviation there is its floor, {floor}.",
    ]
