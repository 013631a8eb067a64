"""Read Parquet, from one file or a folder of them, whole or as a Dask frame."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from segstats.data.formula.values import plain
from segstats.data.numbers import EXACT_INTEGERS
from segstats.io.layout import Columns, Layout
from segstats.io.messages import note
from segstats.io.parquet_files import File, index_name, index_names, key_type, open_files

PARTITION_ROWS = 2_000_000  # row groups are joined until a partition has this many rows


@contextmanager
def _explained() -> Iterator[None]:
    """Turn a missing pyarrow, and its errors, into messages that say what to do."""
    try:
        import pyarrow
    except ImportError:
        raise ImportError('Parquet needs pyarrow. Run: pip install "segstats[dask]"') from None
    try:
        yield
    except (pyarrow.ArrowException, OSError) as error:
        if getattr(error, "errno", None):
            raise
        raise ValueError(f"The Parquet is damaged, or its files do not agree: {error}") from None


class _Piece(NamedTuple):
    """Some consecutive row groups of a file."""

    file: File
    skipped: int = 0  # the file's rows before them


@dataclass(frozen=True)
class _Reader:
    """Reads the chosen columns of any piece, in the types that suit all the files."""

    schema: Any  # Arrow's, with the columns' stored names
    names: list[str]  # the names to give them

    def table(self, piece: _Piece) -> Any:
        import pyarrow

        file = piece.file
        own = file.fragment.physical_schema.names
        stored = pyarrow.schema([column for column in self.schema if column.name in own])
        table = file.fragment.to_table(stored, stored.names)
        index = _range_column(file)
        columns = []
        for column in self.schema:
            if column.name in own:
                columns.append(table[column.name])
            elif index is not None and column.name == index[0]:
                values = index[1].start + index[1].step * (piece.skipped + np.arange(file.rows))
                columns.append(pyarrow.array(values).cast(column.type))
            elif file.keys.get(column.name) is not None:
                key = pyarrow.scalar(file.keys[column.name]).cast(column.type)
                columns.append(pyarrow.repeat(key, file.rows))
            else:
                columns.append(pyarrow.nulls(file.rows, column.type))
        return pyarrow.table(columns, schema=self.schema)

    def frame(self, table: Any) -> pd.DataFrame:
        """Convert to pandas, in which decimals become floats and dates become datetimes."""
        columns = {name: _as_series(column) for name, column in zip(self.names, table.columns, strict=True)}
        return pd.DataFrame(columns, copy=False)

    def __call__(self, piece: _Piece, start: int) -> pd.DataFrame:
        with _explained():
            frame = self.frame(self.table(piece))
        return frame.set_axis(pd.RangeIndex(start, start + len(frame)))


class Parquet:
    """Some columns of a data set, of which only the footers have been read.

    Of the keys in the names of folders, those that ``text`` selects are text. Those that ``codes`` selects
    are text if another type would print differently, as 7 does from 007.
    """

    def __init__(
        self,
        source: str | os.PathLike[str] | bytes,
        columns: Columns,
        text: Columns = (),
        codes: Columns = (),
    ) -> None:
        with _explained():
            import pyarrow

            files = open_files(source)
            self._files = [file for file in files if file.rows]
            self.rows = sum(file.rows for file in self._files)
            types = _stored_types(files)
            types |= {name: pyarrow.int64() for name in _ranges(files, columns is None) if name not in types}
            keys = [key for key in dict.fromkeys(k for file in files for k in file.keys) if key not in types]
            names = _names(files, [*types, *keys])
            layout = Layout(list(names.values()), 0, [], [])
            as_text = {layout.header[j] for j in layout.select(text or ())}
            as_codes = {layout.header[j] for j in layout.select(codes)}
            for key in keys:
                types[key] = pyarrow.string() if key in as_text else key_type(key, files, key in as_codes)
            chosen = layout.select(columns)
            stored = list(names)
            schema = pyarrow.schema([(stored[j], types[stored[j]]) for j in chosen])
        self._reader = _Reader(schema, list(chosen.values()))
        if not self.rows:
            raise ValueError("The Parquet has no rows of data.")

    @property
    def cells(self) -> int:
        """The number of values in the chosen columns."""
        return self.rows * len(self._reader.names)

    def read(self) -> pd.DataFrame:
        """Load the chosen columns."""
        import pyarrow

        with _explained():
            tables = [self._reader.table(_Piece(file)) for file in self._files]
            return self._reader.frame(pyarrow.concat_tables(tables))

    def on_dask(self) -> Any:
        """Return a Dask frame with the same rows, index and types. A partition is a run of row groups."""
        try:
            import dask.dataframe as dd
        except ImportError:
            raise ImportError(
                f'{self.rows:,} rows are too many to load at once. Run: pip install "segstats[dask]"'
            ) from None
        from dask import config

        with _explained():
            pieces = [piece for file in self._files for piece in _pieces(file)]
            empty = self._reader.frame(self._reader.schema.empty_table())
        starts = [0, *accumulate(piece.file.rows for piece in pieces)]
        with config.set({"dataframe.convert-string": False}):
            return dd.from_map(
                self._reader,
                pieces,
                starts[:-1],
                meta=empty,
                divisions=(*starts[:-1], self.rows - 1),
                enforce_metadata=False,
            )


def _stored_types(files: list[File]) -> dict[str, Any]:
    """Return the type that holds each column's values in every file. Categories become their values."""
    import pyarrow

    def without_categories(schema: Any) -> Any:
        return pyarrow.schema(
            column.with_type(column.type.value_type) if pyarrow.types.is_dictionary(column.type) else column
            for column in schema
        )

    schemas = [without_categories(file.fragment.physical_schema) for file in files]
    unified = pyarrow.unify_schemas(schemas, promote_options="permissive")
    return {column.name: column.type for column in unified}


def _names(files: list[File], stored: list[str]) -> dict[str, str]:
    """Map the stored name of each column, and of each index that is more than row numbers, to its own."""
    names: dict[str, str | None] = {name: name for name in stored}
    for file in files:
        names |= index_names(file, stored)
    return {key: name for key, name in names.items() if name is not None}


def _range_column(file: File) -> tuple[str, range] | None:
    """Return the column for an index that is stored as a range. Other files may store the same in full."""
    if file.named_range is None:
        return None
    name, values = file.named_range
    return index_name(name, [*file.fragment.physical_schema.names, *file.keys]), values


def _ranges(files: list[File], warns: bool) -> list[str]:
    """Return the names of the columns that the files' ranges give."""
    names = []
    for file in files:
        index = _range_column(file)
        if index is None:
            continue
        name, values = index
        if len(values) != file.rows:  # pandas split the table by keys, and gave each file the whole range
            if warns:
                note(f"The index {name!r} is not in the files. Write them with index=True to keep it.")
            return []
        names.append(name)
    return names


def _pieces(file: File) -> Iterator[_Piece]:
    """Split a file into runs of row groups, one for each partition."""
    numbers: list[int] = []
    skipped = 0
    rows = 0
    groups = file.fragment.row_groups
    for group in groups:
        numbers.append(group.id)
        rows += group.num_rows
        if rows >= PARTITION_ROWS or (rows and group is groups[-1]):
            yield _Piece(replace(file, fragment=file.fragment.subset(row_group_ids=numbers)), skipped)
            numbers = []
            skipped += rows
            rows = 0


def _as_series(column: Any) -> pd.Series:
    """Convert a column. Whole numbers that floats would round, such as long codes, stay exact."""
    import pyarrow

    is_decimal = pyarrow.types.is_decimal(column.type)
    if is_decimal:  # Arrow's direct cast may miss the nearest float, but its reading of text does not
        series = column.cast(pyarrow.string()).cast(pyarrow.float64()).to_pandas()
    else:
        series = column.to_pandas(date_as_object=False)
    is_whole = pyarrow.types.is_integer(column.type) or (is_decimal and column.type.scale == 0)
    if is_whole and series.dtype.kind == "f" and series.abs().max() >= EXACT_INTEGERS:
        exact = [None if value is None else int(value) for value in column.to_pylist()]
        return plain(pd.Series(exact, dtype=object))
    return series
