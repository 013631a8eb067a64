"""The files of a Parquet data set, with the columns that their writers keep outside the data.

Those are the keys in the names of folders, such as ``year=2024`` (Hive partitioning), and an index of
evenly spaced whole numbers, of which pandas stores only the range.
"""

import os
import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pandas as pd

from segstats.io.sizes import PARQUET

SUFFIXES = (".parquet", ".parq", ".pq")
MISSING_KEY = "__HIVE_DEFAULT_PARTITION__"
GENERATED_NAME = re.compile(r"__index_level_\d+__|__null_dask_index__")  # which pandas and Dask give an index
# The spellings of keys that are not text, by the name of their type in Arrow. The first that fits all wins.
KEY_TYPES = {
    "int64": r"-?\d+",
    "double": r"-?(\d{1,15}|\d+\.\d+|\d(\.\d+)?[eE][-+]\d+)",
    "bool": r"(?i:true|false)",
    "timestamp[us]": r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d:\d\d(\.\d{1,6})?)?",
    "timestamp[ns]": r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d\.\d{9}",
}


@dataclass(frozen=True)
class File:
    """One file, of which only the footer has been read."""

    fragment: Any  # Arrow's handle on the file, or on some of its row groups
    keys: dict[str, str | None] = field(default_factory=dict)  # as the names of its folders spell them

    @cached_property
    def rows(self) -> int:
        """The number of rows."""
        return sum(group.num_rows for group in self.fragment.row_groups)

    @property
    def pandas_columns(self) -> list[dict[str, Any]]:
        """What pandas recorded of each column, if it wrote the file."""
        return list(self._pandas_metadata.get("columns", []))

    @property
    def named_range(self) -> tuple[str, range] | None:
        """The name and the values of an index that is stored only as a range."""
        for level in self._pandas_metadata.get("index_columns", []):
            if isinstance(level, dict) and level["name"] is not None:
                name = str(level["name"])
                if not GENERATED_NAME.fullmatch(name):
                    return name, range(level["start"], level["stop"], level["step"])
        return None

    @cached_property
    def _pandas_metadata(self) -> dict[str, Any]:
        return self.fragment.physical_schema.pandas_metadata or {}


def is_parquet(path: object) -> bool:
    """Say whether this names a folder, or a file that starts as Parquet does."""
    if not isinstance(path, str | os.PathLike):
        return False
    path = Path(path).expanduser()
    if not path.is_file():  # a pipe can be read only once
        return path.is_dir()
    with path.open("rb") as file:
        return file.read(len(PARQUET)) == PARQUET


def open_files(source: str | os.PathLike[str] | bytes) -> list[File]:
    """Return the files in a folder, in natural order; or one file, given by its name or its content."""
    import pyarrow

    # Arrow reads periods and intervals as bare numbers until pandas has converted one of its own.
    pyarrow.array(pd.array([], "period[D]"))
    if isinstance(source, bytes):
        return [File(_fragment(pyarrow.py_buffer(source)))]
    path = Path(source).expanduser().absolute()
    if not path.is_dir():
        return [File(_fragment(path.as_posix()))]
    return [File(_fragment(file.as_posix()), _keys(file.relative_to(path))) for file in _data_files(path)]


def _fragment(source: Any) -> Any:
    """Open a file. Spark's INT96 times are read in microseconds, since nanoseconds end in 1677 and 2262."""
    from pyarrow import dataset, fs

    def opened(unit: str) -> Any:
        options = dataset.ParquetReadOptions(coerce_int96_timestamp_unit=unit)
        return dataset.ParquetFileFormat(read_options=options).make_fragment(source, fs.LocalFileSystem())

    fragment = opened("us")
    types = [str(column["numpy_type"]) for column in File(fragment).pandas_columns]
    times = [name for name in types if name.startswith("datetime64")]
    were_nanoseconds = times and all(name.startswith("datetime64[ns") for name in times)
    return opened("ns") if were_nanoseconds else fragment


def _data_files(folder: Path) -> list[Path]:
    found = [
        path
        for path in folder.rglob("*")
        if not any(map(_is_metadata, path.relative_to(folder).parts))
        and path.is_file()
        and (path.suffix.lower() in SUFFIXES or is_parquet(path))
    ]
    if not found:
        raise ValueError(f"The folder {str(folder)!r} holds no Parquet files. Name a file in it instead.")
    return sorted(found, key=lambda path: (_natural(path.as_posix()), path))


def _is_metadata(name: str) -> bool:
    """Follow Spark, to which ``_SUCCESS`` is metadata but ``_shop=1`` is a key."""
    return name.startswith(".") or (name.startswith("_") and "=" not in name)


def _natural(text: str) -> list[str | int]:
    """Return a key that sorts part-2 before part-10."""
    return [int(part) if j % 2 else part for j, part in enumerate(re.split(r"(\d+)", text))]


def _keys(path: Path) -> dict[str, str | None]:
    pairs = [folder.split("=", 1) for folder in path.parent.parts if "=" in folder]
    return {unquote(name): None if value in (MISSING_KEY, "") else unquote(value) for name, value in pairs}


def key_type(name: str, files: list[File], keeps_spelling: bool) -> Any:
    """Return the Arrow type of a key that no file holds. It is text wherever another would merge two keys."""
    import pyarrow

    for column in files[0].pandas_columns:
        if column["name"] == name and (column["pandas_type"] == "unicode" or column["numpy_type"] == "str"):
            return pyarrow.string()
    spellings = list(filter(None, {file.keys.get(name) for file in files}))
    for alias, pattern in KEY_TYPES.items():
        if all(re.fullmatch(pattern, key) for key in spellings):
            try:
                values = pyarrow.array(spellings, pyarrow.string()).cast(alias)
            except pyarrow.ArrowInvalid:  # a number is too large, or a day does not exist
                break
            is_respelt = values.cast(pyarrow.string()).to_pylist() != spellings
            if len(values.unique()) == len(spellings) and not (keeps_spelling and is_respelt):
                return values.type
            break
    return pyarrow.string()


def index_names(file: File, taken: list[str]) -> dict[str, str | None]:
    """Return a name for each index that is stored under a generated one, or None if it only numbers rows."""
    import pyarrow

    recorded = {column.get("field_name"): column["name"] for column in file.pandas_columns}
    names: dict[str, str | None] = {}
    for column in file.fragment.physical_schema:
        if not GENERATED_NAME.fullmatch(column.name):
            continue
        own = recorded.get(column.name)
        if own is not None and not GENERATED_NAME.fullmatch(str(own)):
            names[column.name] = index_name(str(own), taken)
        elif pyarrow.types.is_integer(column.type):
            names[column.name] = None
        else:
            names[column.name] = index_name("index", [*taken, *filter(None, names.values())])
    return names


def index_name(name: str, taken: list[str]) -> str:
    """Return the name of the column for an index, which must differ from those of the other columns."""
    while name in taken:
        name += "_index"
    return name
