"""Read Parquet, from one file or a folder of them, whole or as a Dask frame."""

import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import Any

import pandas as pd

from segstats.io.layout import Columns, Layout
from segstats.io.sizes import PARQUET

SUFFIXES = (".parquet", ".parq", ".pq")
PARTITION_ROWS = 2_000_000  # row groups are joined until a partition has this many rows
UNNAMED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")


def is_parquet(path: object) -> bool:
    """Say whether this names a folder, or a file that starts as Parquet does."""
    if not isinstance(path, str | os.PathLike):
        return False
    path = Path(path).expanduser()
    if not path.is_file():  # a pipe can be read only once
        return path.is_dir()
    with path.open("rb") as file:
        return file.read(len(PARQUET)) == PARQUET


def natural(text: str) -> list[str | int]:
    """Return a key that sorts part-2 before part-10."""
    return [int(part) if j % 2 else part for j, part in enumerate(re.split(r"(\d+)", text))]


def _files(folder: Path) -> list[str]:
    """List the folder's data files. Names that start with a dot or an underscore hold only metadata."""
    found = [
        path
        for path in folder.rglob("*")
        if not any(part.startswith((".", "_")) for part in path.relative_to(folder).parts)
        and path.is_file()
        and (path.suffix.lower() in SUFFIXES or is_parquet(path))
    ]
    if not found:
        raise ValueError(f"The folder {str(folder)!r} holds no Parquet files. Name a file in it instead.")
    return sorted((path.as_posix() for path in found), key=natural)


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


class Parquet:
    """Some columns of a data set, of which only the footers have been read."""

    def __init__(self, source: str | os.PathLike[str] | bytes, columns: Columns) -> None:
        with _explained():
            self._data = _open(source)
            self.rows = int(self._data.count_rows())
        names = [name for name in self._data.schema.names if not UNNAMED_INDEX.fullmatch(name)]
        self._names = {names[j]: name for j, name in Layout(names, 0, [], []).select(columns).items()}
        if not self.rows:
            raise ValueError("The Parquet has no rows of data.")

    @property
    def cells(self) -> int:
        """The number of values in the chosen columns."""
        return self.rows * len(self._names)

    def read(self) -> pd.DataFrame:
        """Load the chosen columns."""
        with _explained():
            return _as_pandas(self._data.to_table(list(self._names)), self._names)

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
            pieces = [piece for file in self._data.get_fragments() for piece in _pieces(file)]
        starts = [0, *accumulate(sum(group.num_rows for group in piece.row_groups) for piece in pieces)]
        read = partial(_read_piece, schema=self._data.schema, names=self._names)
        empty = _as_pandas(self._data.schema.empty_table().select(list(self._names)), self._names)
        with config.set({"dataframe.convert-string": False}):
            return dd.from_map(
                read,
                pieces,
                starts[:-1],
                meta=empty,
                divisions=(*starts[:-1], self.rows - 1),
                enforce_metadata=False,
            )


def _pieces(file: Any) -> Iterator[Any]:
    """Split a file into runs of row groups, one for each partition."""
    numbers: list[int] = []
    rows = 0
    for group in file.row_groups:
        numbers.append(group.id)
        rows += group.num_rows
        if rows >= PARTITION_ROWS:
            yield file.subset(row_group_ids=numbers)
            numbers = []
            rows = 0
    if rows:
        yield file.subset(row_group_ids=numbers)


def _read_piece(piece: Any, start: int, schema: Any, names: dict[str, str]) -> pd.DataFrame:
    with _explained():
        frame = _as_pandas(piece.to_table(schema, list(names)), names)
    return frame.set_axis(pd.RangeIndex(start, start + len(frame)))


def _open(source: str | os.PathLike[str] | bytes) -> Any:
    import pyarrow
    from pyarrow import dataset, parquet

    if isinstance(source, bytes):
        return dataset.dataset(parquet.read_table(io.BytesIO(source)))
    path = Path(source).expanduser().absolute()
    if not path.is_dir():
        return dataset.dataset(path, format="parquet")
    data = dataset.dataset(_files(path), partitioning="hive", partition_base_dir=path.as_posix())
    # Left alone, Arrow gives every file the first one's columns and types.
    schemas = [data.schema, *(file.physical_schema for file in data.get_fragments())]
    schema = pyarrow.unify_schemas(schemas, promote_options="permissive")
    return dataset.FileSystemDataset(list(data.get_fragments()), schema, data.format, data.filesystem)


def _as_pandas(table: Any, names: dict[str, str]) -> pd.DataFrame:
    """Convert to pandas. Decimals become floats, dates become datetimes, and a saved index is a column."""
    import pyarrow

    for j, field in enumerate(table.schema):
        if pyarrow.types.is_decimal(field.type):
            table = table.set_column(j, field.name, table[j].cast(pyarrow.float64()))
        elif pyarrow.types.is_dictionary(field.type):  # each file has categories of its own
            table = table.set_column(j, field.name, table[j].cast(field.type.value_type))
    return table.to_pandas(date_as_object=False, ignore_metadata=True).rename(columns=names)
