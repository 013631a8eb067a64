"""One-line messages that serve both Python callers and the command line."""

import pandas as pd

from segstats.warning import warn


def option(name: str, value: object) -> str:
    """Spell an option as a keyword and as a flag: ``dayfirst=True (--dayfirst)``."""
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        negation = "" if value else "no-"
        return f"{name}={value} (--{negation}{flag})"
    return f"{name}={value!r} (--{flag} {value!r})"


def quote(cell: object) -> str:
    """Show a cell on one short line."""
    text = str(cell)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def first_of(cells: pd.Series) -> str:
    """Show the first of some cells, which are indexed by their rows in the file."""
    return f"{quote(cells.iloc[0])} in row {cells.index[0]}"


def stray(cells: pd.Series, kind: str) -> ValueError:
    """Return the error for cells that are not of their column's kind."""
    return ValueError(
        f"Column {cells.name!r} holds {kind}s, but {first_of(cells)} is not a {kind}. Correct it, or pass "
        f"{option('na_values', str(cells.iloc[0])[:40])} if it marks a missing value."
    )


def note(message: str) -> None:
    """Tell the user of an assumption made or a row left out."""
    warn(message)
