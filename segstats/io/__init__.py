"""Read tables from CSV, TSV, xlsx and Parquet files, and store values in the format of saved fits.

`read` is the way in for tables. `archive` is the container of a saved fit, and `encoding` its values.
Every file is written through `writing`.
"""

from segstats.io.read import read_table

__all__ = ["read_table"]
