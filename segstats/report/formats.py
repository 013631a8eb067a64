"""Numbers and labels as text, and text made safe for each output format."""

import math
import re
import unicodedata

import numpy as np
import pandas as pd

# Outside these magnitudes, a row of zeros is harder to read than an exponent.
SMALLEST_PLAIN = 1e-9
LARGEST_PLAIN = 1e15
STEPS_ACROSS = 4  # An interval spans at least so many steps of its last digit, and under ten times as many.
ROUNDING = 1e-10  # of an estimate: a narrower interval is rounding error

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
    "`": r"\textasciigrave{}",
    "−": "$-$",
    "∞": r"$\infty$",
}
# What pdfLaTeX sets with no package: these signs, Latin letters with these accents, and Greek.
LATEX_SIGNS = "ßæÆøØœŒłŁ°µ²³€£¥§±×–—‘’“”"
LATEX_ACCENTS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"
LATEX |= {
    letter: "$\\" + (name.title() if letter.isupper() else name.lower()) + "$"
    for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
    for name in [unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")]
}
QUOTED = r"""(?<!\w)(?:'[^']*'|"[^"]*")"""
# How the command line spells the names that messages use.
IN_SHELL = {
    "along=": "--along",
    "cov_type=": "--cov-type",
    "criterion=": "--criterion",
    "min_change=": "--min-change",
    "penalty=": "--penalty",
    "breakpoints=": "--breakpoints",
    "groups=": "--groups",
    "reference=": "--reference",
    "fit_groups": "--by",
    "season=": "--season",
    "shared=": "--shared",
    "family=": "--family",
    "exposure=": "--exposure",
    "trials=": "--trials",
    "slopes=": "--slopes",
    "variance=": "--variance",
    "knots=": "--knots",
    "from_rates": "--se",
    "auto_fit": "--auto",
    "max_k=": "--max-k",
    "max_k": "--max-k",
    "min_size=": "--min-size",
    "min_size": "--min-size",
    "time_unit=": "--time-unit",
    "from_trend": "--y",
    "endog": "the response",
    "exog": "the right side",
}


def format_number(value: float, digits: int = 4) -> str:
    """Show ``digits`` decimals where they suit the size, and significant digits elsewhere."""
    if np.isnan(value):
        return "n/a"
    if value == 0 or 0.01 <= abs(value) < 1e5:
        return f"{value:.{digits}f}"
    return f"{value:.0f}" if 1 < abs(value) < 1e9 else f"{value:.{digits}g}"


def format_brief(value: float, digits: int = 4) -> str:
    """Show a number that has no interval, to so many significant digits and with no trailing zeros."""
    if not math.isfinite(value) or value == 0:
        return format_fixed(value, 0)
    text = format_fixed(value, max(_decimals(value, digits), 0))
    if "." in text and "e" not in text:
        return text.rstrip("0").rstrip(".")
    return text


def format_fixed(value: float, decimals: int) -> str:
    """Show so many decimals, with thousands separated. With -1 it rounds to tens, and so on."""
    if math.isnan(value):
        return "n/a"
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    value = round(float(value), decimals) + 0.0  # The sum turns -0 into 0.
    if value and not SMALLEST_PLAIN <= abs(value) < LARGEST_PLAIN:
        return f"{value:.{max(decimals - _decimals(value, 1), 0)}e}"
    return f"{value:,.{max(decimals, 0)}f}"


def supported_decimals(estimate: float, lower: float, upper: float) -> int | None:
    """Return the decimals that an interval supports, or None if it has no finite, positive width.

    A lopsided interval is judged by its shorter arm. The largest number keeps two significant digits.
    """
    arms = [abs(limit - estimate) for limit in (lower, upper)]
    arms = [arm for arm in arms if ROUNDING * abs(estimate) < arm < math.inf]
    if not arms:
        return None
    width = min(sum(arms), STEPS_ACROSS * min(arms))
    return max(_decimals(width / STEPS_ACROSS, 1), _decimals(max(abs(estimate), min(arms)), 2))


def rounded(estimate: float, lower: float, upper: float, null: float = 0.0) -> tuple[str, str, str]:
    """Round an estimate and its limits to the digits that the interval supports.

    ``null`` is the value that means no effect: 1 for a ratio. If the interval excludes it, a number that
    would be rounded onto it gets more digits, so that the text and the test agree.

    Examples
    --------
    >>> rounded(-247.78, -304.21, -191.35)
    ('-250', '-300', '-190')
    >>> rounded(1.2712, 1.0031, 1.6109, null=1)
    ('1.3', '1.003', '1.6')
    """
    decimals = supported_decimals(estimate, lower, upper)
    excludes_null = lower > null or upper < null

    def show(value: float) -> str:
        if decimals is None or not math.isfinite(value):
            return format_brief(value)
        own = decimals
        while excludes_null and value != null and round(float(value), own) == null:
            own += 1
        return format_fixed(value, own)

    return show(estimate), show(lower), show(upper)


def _decimals(value: float, digits: int) -> int:
    """Return the decimals at which a value shows so many significant digits."""
    return digits - 1 - math.floor(math.log10(abs(value)))


def format_share(value: float) -> str:
    """Show a p-value or an R-squared."""
    return "n/a" if np.isnan(value) else f"{value:.3f}"


def format_level(alpha: float) -> str:
    """Show the confidence level."""
    return f"{100 * (1 - alpha):g}%"


def count(number: int, noun: str) -> str:
    """Write "1 row" or "2,000 rows"."""
    return f"{number:,} {plural(number, noun)}"


def plural(number: int, noun: str) -> str:
    """Write "row" or "rows", to suit the number."""
    return noun if number == 1 else f"{noun}s"


def listed(parts: list[str], most: int | None = None) -> str:
    """Write "a, b and c", or past ``most`` parts "a, b and 5 more"."""
    if most is not None and len(parts) > most:
        parts = [*parts[:most], f"{len(parts) - most} more"]
    if len(parts) == 1:
        return parts[0]
    return f"{', '.join(parts[:-1])} and {parts[-1]}"


def format_labels(values: pd.Index) -> list[str]:
    """Show values of the axis briefly, but with enough digits to tell them apart."""
    if isinstance(values, pd.DatetimeIndex | pd.TimedeltaIndex):
        values = _whole_seconds(values)
        if isinstance(values, pd.DatetimeIndex) and all(map(_is_midnight, values)):
            return list(values.strftime("%Y-%m-%d"))
    if values.dtype.kind != "f":
        return [str(value) for value in values]
    for digits in range(6, 18):
        texts = [_label(value, digits) for value in values]
        if len(set(texts)) == values.nunique():
            return texts
    return [repr(value) for value in values]


def _label(value: float, digits: int) -> str:
    """Show a value of the axis, which may be a year, with no separators."""
    if 10**digits <= abs(value) < 1e17:
        return f"{value:.0f}"
    if SMALLEST_PLAIN <= abs(value) < 1:
        return format_brief(value, digits)
    return f"{value:.{digits}g}"


def _whole_seconds(times: pd.DatetimeIndex | pd.TimedeltaIndex) -> pd.Index:
    """Round times to seconds, unless that would make two of them equal."""
    zone = getattr(times, "tz", None)
    if zone is None:
        whole = times.round("s")
    else:
        utc = times.tz_convert("UTC")  # local times may be ambiguous
        whole = utc.round("s").tz_convert(zone)
    return times if times.nunique() > whole.nunique() else whole


def _is_midnight(time: pd.Timestamp) -> bool:
    return not (time.hour or time.minute or time.second or time.microsecond)


def format_together(*columns: pd.Series | pd.Index) -> list[list[str]]:
    """Format equally long columns of the axis's values alike."""
    first, *others = (pd.Index(column) for column in columns)
    texts = format_labels(first.append(others))
    size = len(first)
    return [texts[i * size : (i + 1) * size] for i in range(len(columns))]


def one_line(text: str) -> str:
    """Turn line breaks and other control characters, those that reorder text too, into spaces."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]+", " ", text)


def as_flags(text: str) -> str:
    """Respell the keywords in a message as the command line's flags, leaving quoted text alone."""
    # Messages about files spell each option both ways.
    text = re.sub(rf"\b\w+(?:=(?:{QUOTED}|\w+))? \((--[\w-]+(?: {QUOTED}| \w+)?)\)", r"\1", text)
    text = text.replace("robust=True", "--robust").replace("pooled=True", "--pooled")
    text = re.sub(
        r"\bseason=[\[{](.*?)[\]}]", lambda match: "season=" + re.sub("[ '\"]|: None", "", match[1]), text
    )

    def respell(match: re.Match[str]) -> str:
        word = match[1]
        has_value = match[2] is not None
        if word not in IN_SHELL:
            return match[0]
        if has_value and word.endswith("="):
            return IN_SHELL[word] + " "
        return IN_SHELL[word]

    return re.sub(rf"{QUOTED}|(\w+=?)(?=(\S)?)", respell, text)


def escape_latex(text: str) -> str:
    """Make every character print as itself or, where pdfLaTeX has no glyph for it, as its code point."""
    text = unicodedata.normalize("NFC", one_line(text))
    return re.sub("-(?=-)", "-{}", "".join(map(_latex_character, text)))


def _latex_character(character: str) -> str:
    if character.isascii() or character in LATEX or character in LATEX_SIGNS:
        return LATEX.get(character, character)
    if ord(character) < 0x180 and unicodedata.normalize("NFD", character)[-1] in LATEX_ACCENTS:
        return character
    return rf"\ifdefined\Umathchar {character}\else{{[}}U+{ord(character):04X}{{]}}\fi{{}}"


def escape_csv(text: str) -> str:
    """Put an apostrophe wherever a spreadsheet could start a formula, whichever separator it assumes.

    Tabs and line breaks become spaces. Quotes do not hide a semicolon from a reader that splits at them.
    """
    if re.fullmatch(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?|-inf", text):
        return text
    return re.sub(r"""(?:^|(?<=;))(?=[\s"]*[-=+@－＝＋＠])""", "'", one_line(text))
