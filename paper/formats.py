"""How numbers and tables are written. A table is a list of rows of text."""

import math
from collections.abc import Callable

import pandas as pd

Table = list[list[str]]

NONE = "–"
SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def require(holds: object, claim: str) -> None:
    """Stop the build if the results no longer support a claim that the paper makes in words."""
    if not holds:
        raise SystemExit(f"The paper says that {claim}, which the results do not support. Reword it.")


def number(value: float | None, digits: int = 2) -> str:
    """Round to significant digits, without an exponent."""
    if pd.isna(value):
        return NONE
    value = float(f"{value:.{digits}g}")
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(value)))) if value else 0
    return f"{value:,.{decimals}f}"


def count(n: int) -> str:
    """Write a large power of ten as one."""
    power = str(len(str(n)) - 1)
    return f"10{power.translate(SUPERSCRIPTS)}" if n >= 1000 and n == 10 ** int(power) else f"{n:,}"


def times(value: float | None) -> str:
    return NONE if pd.isna(value) else f"{number(value)}×"


def rate(share: float) -> str:
    return f"{100 * share:.1f}%"


def duration(seconds: float) -> str:
    return f"{number(1000 * seconds)} ms" if seconds < 0.995 else f"{number(seconds)} s"


def variances(excess: float | None) -> str:
    """Write an excess of SSR that is measured in noise variances."""
    return NONE if pd.isna(excess) else "0" if excess < 0.005 else f"{number(excess)}σ²"


def signed(value: float) -> str:
    return f"{round(value, 2) + 0.0:.2f}".replace("-", "−")


def between(values: pd.Series, write: Callable[[float], str] = number) -> str:
    """Write the range of some values."""
    return " to ".join(dict.fromkeys([write(values.min()), write(values.max())]))


def machine(record: dict) -> str:
    found = record["environment"]
    return f"{found['cpu']}, {found['cores']} cores, Python {found['python']}"


def versions(record: dict) -> str:
    return ", ".join(f"{name} {version}" for name, version in record["environment"]["versions"].items())


def without_repeats(rows: Table, columns: int = 1) -> Table:
    """Blank the leading cells that repeat those of the row above."""
    return [
        [
            "" if i and c < columns and row[: c + 1] == rows[i - 1][: c + 1] else cell
            for c, cell in enumerate(row)
        ]
        for i, row in enumerate(rows)
    ]


def markdown(header: list[str], rows: Table) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, ["---"] * len(header), *rows])
