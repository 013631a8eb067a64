"""Numbers and labels as text, and text made safe for each output format."""

import re

import numpy as np
import pandas as pd

LATEX = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}


def format_number(value: float, digits: int = 4) -> str:
    """Show ``digits`` decimals where they suit the size, and significant digits elsewhere."""
    if np.isnan(value):
        return "n/a"
    if value == 0 or 0.01 <= abs(value) < 1e5:
        return f"{value:.{digits}f}"
    return f"{value:.0f}" if 1 < abs(value) < 1e9 else f"{value:.{digits}g}"


def format_labels(values: pd.Index) -> list[str]:
    """Show values of the axis briefly, but with enough digits to tell them apart."""
    if isinstance(values, pd.DatetimeIndex | pd.TimedeltaIndex):
        fine = values.nunique() > values.round("s").nunique() if getattr(values, "tz", None) is None else True
        values = values if fine else values.round("s")
        if isinstance(values, pd.DatetimeIndex) and not any(
            v.hour or v.minute or v.second or v.microsecond for v in values
        ):
            return list(values.strftime("%Y-%m-%d"))
    if values.dtype.kind != "f":
        return [str(value) for value in values]
    for digits in range(6, 18):
        texts = [f"{v:.0f}" if 10**digits <= abs(v) < 1e17 else f"{v:.{digits}g}" for v in values]
        if len(set(texts)) == values.nunique():
            return texts
    return [repr(value) for value in values]


def escape_latex(text: str) -> str:
    """Make every character print as itself."""
    return "".join(LATEX.get(character, character) for character in " ".join(text.splitlines()))


def escape_csv(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    is_number = re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|-inf", text)
    return (
        "'" + text
        if text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) and not is_number
        else text
    )
