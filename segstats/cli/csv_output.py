"""Write a table as CSV."""

import pandas as pd

from segstats.report.formats import escape_csv

# The formats of floats.
EXACT = ""
ESTIMATE = ".12g"


def as_csv(table: pd.DataFrame) -> str:
    """Write estimates to 12 digits, and escape text that a spreadsheet would run as a formula."""
    levels = [pd.Series(table.index.get_level_values(j)) for j in range(table.index.nlevels)]
    columns = [_cells(level, EXACT) for level in levels]
    for name, column in table.items():
        is_from_file = name in ("start", "end")
        columns.append(_cells(column, EXACT if is_from_file else ESTIMATE))
    names = [escape_csv(str(name)) for name in (*table.index.names, *table.columns)]
    whole = pd.DataFrame({j: column.array for j, column in enumerate(columns)})
    return str(whole.to_csv(index=False, header=names, lineterminator="\n")).rstrip("\n")


def _cells(column: pd.Series, style: str) -> pd.Series:
    if column.dtype.kind == "f":
        return column.map(lambda value: format(value, style).removesuffix(".0"), na_action="ignore")
    if column.dtype.kind == "O":
        return column.astype(object).map(lambda value: escape_csv(str(value)), na_action="ignore")
    return column
