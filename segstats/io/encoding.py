"""Encode labels, columns, indexes and tables as JSON and plain arrays, and decode them.

None, booleans, whole numbers, finite floats, text and plain arrays stand for themselves. Anything else is
a list of a tag and its parts. The tags are a closed set, so a file can name no class and no module.
"""

import datetime as dt
import math
import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray
from pandas.tseries.frequencies import to_offset

from segstats.io.archive import Json, NewerError, is_plain, require

ZONE = re.compile(r"(?!dateutil/)[\w+-]+(/[\w+-]+)*")
NULLABLE = re.compile(r"U?Int(8|16|32|64)|Float(32|64)|boolean")
ARROW = re.compile(r"\w+(\[[\w=+/:, -]+\])?\[pyarrow\]")
COLLECTIONS: dict[type, str] = {list: "list", tuple: "tuple", set: "set", frozenset: "frozenset"}


class UnstorableError(TypeError):
    """The format has no faithful form for a value. The message says what it is."""


def encode(value: Any) -> Json:
    """Return the stored form of one of the user's values."""
    kind = type(value)
    if value is None or kind in (bool, int, str):
        return value
    if kind is float:
        return value if math.isfinite(value) else ["float", str(value)]
    if kind in COLLECTIONS:
        return [COLLECTIONS[kind], *map(encode, value)]
    if kind is dict:
        return ["dict", *([encode(key), encode(item)] for key, item in value.items())]
    if kind is range:
        return ["range", value.start, value.stop, value.step]
    if kind is Decimal:
        return ["decimal", str(value)]
    if kind is bytes:
        return ["bytes", value.hex()]
    if value is pd.NA or value is pd.NaT:
        return ["NA" if value is pd.NA else "NaT"]
    if isinstance(value, np.generic | np.ndarray):
        return _encode_numpy(value)
    if isinstance(value, pd.Index):
        return _encode_index(value)
    if isinstance(value, ExtensionArray):
        return _encode_column(value)
    if isinstance(value, pd.Series):
        return ["series", _encode_column(value), encode(value.index), encode(value.name)]
    if isinstance(value, pd.DataFrame):
        columns = [_encode_column(column) for _, column in value.items()]
        return ["table", encode(value.index), encode(value.columns), *columns]
    if kind is pd.Interval:
        return ["interval", encode(value.left), encode(value.right), value.closed]
    return _encode_time(value)


def decode(stored: Json) -> Any:
    """Invert `encode`."""
    if not isinstance(stored, list):
        require(not isinstance(stored, dict), "a value has no tag")
        return stored
    tag, *parts = stored
    if tag not in READERS:
        raise NewerError(f"values of the kind {tag!r}")
    return READERS[tag](*parts)


def _encode_numpy(value: np.generic | np.ndarray) -> Json:
    if isinstance(value, np.ma.MaskedArray):
        return ["masked", encode(np.asarray(value.data)), np.ma.getmaskarray(value)]
    if isinstance(value, np.str_):
        return str(value)
    if value.dtype.kind in "OT":
        return ["objects", list(value.shape), [encode(item) for item in value.ravel()]]
    if not is_plain(value.dtype):
        raise UnstorableError(f"values of dtype {value.dtype}")
    if isinstance(value, np.ndarray):
        return np.asarray(value)
    number = value.view(np.int64).item() if value.dtype.kind in "mM" else value.item()
    return ["scalar", value.dtype.name, encode(number)]


def _encode_time(value: object) -> Json:
    match value:
        case pd.Timestamp():
            return ["timestamp", encode(value.asm8), encode_zone(value.tz)]
        case pd.Timedelta():
            return ["duration", encode(value.asm8)]
        case pd.Period():
            return ["period", value.ordinal, value.freqstr]
        case dt.datetime():
            return ["datetime", value.isoformat(), encode_zone(value.tzinfo)]
        case dt.date():
            return ["date", value.isoformat()]
        case dt.time() if value.tzinfo is None:
            return ["time", value.isoformat()]
        case dt.timedelta():
            return ["timedelta", value.days, value.seconds, value.microseconds]
    raise UnstorableError(f"a value of type {type(value).__name__}")


def encode_zone(zone: dt.tzinfo | None) -> Json:
    """Return a zone's name in the IANA database, or its fixed offset in seconds and its name."""
    if zone is None:
        return None
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)  # zoneinfo's and pytz's
    if isinstance(name, str) and ZONE.fullmatch(name):
        return name
    offset = zone.utcoffset(None)
    if offset is not None:
        return [offset.total_seconds(), zone.tzname(None)]
    raise UnstorableError(f"the time zone {zone}, which has no name such as 'Europe/Paris'")


def decode_zone(stored: Json) -> dt.tzinfo | None:
    """Invert `encode_zone`."""
    if stored is None:
        return None
    if isinstance(stored, str):
        require(ZONE.fullmatch(stored), f"{stored!r} is no time zone")
        return ZoneInfo(stored)
    offset = dt.timedelta(seconds=stored[0])
    zone = dt.timezone(offset)
    return zone if stored[1] in (None, zone.tzname(None)) else dt.timezone(offset, stored[1])


def _encode_column(column: pd.Index | pd.Series | ExtensionArray) -> Json:
    """Store the values alone, with their dtype."""
    dtype = column.dtype
    name = str(column.dtype)
    if isinstance(dtype, np.dtype) or isinstance(column, pd.arrays.NumpyExtensionArray):
        return encode(np.asarray(column))
    values = column if isinstance(column, ExtensionArray) else column.array
    if isinstance(dtype, pd.CategoricalDtype):
        return ["categories", values.codes, encode(dtype.categories), bool(dtype.ordered)]
    if isinstance(dtype, pd.DatetimeTZDtype):
        return ["zoned", values.tz_convert(None).to_numpy(), encode_zone(dtype.tz)]
    if isinstance(dtype, pd.PeriodDtype):
        return ["periods", values.asi8, values.freqstr]
    if isinstance(dtype, pd.IntervalDtype):
        return ["intervals", encode(values.left), encode(values.right), values.closed]
    if isinstance(dtype, pd.StringDtype):
        return ["texts", values.to_numpy(object, na_value=None).tolist(), dtype.na_value is pd.NA]
    if NULLABLE.fullmatch(name):
        return ["nullable", values.to_numpy(dtype.numpy_dtype, na_value=dtype.type(0)), values.isna()]
    if ARROW.fullmatch(name):
        return ["arrow", name, [encode(item) for item in values]]
    raise UnstorableError(f"values of dtype {name}")


def _encode_index(index: pd.Index) -> Json:
    if isinstance(index, pd.MultiIndex):
        levels = [[encode(level), codes] for level, codes in zip(index.levels, index.codes, strict=True)]
        return ["levels", *levels]
    if isinstance(index, pd.RangeIndex):
        return ["index", ["range", index.start, index.stop, index.step], encode(index.name), None]
    step = index.freq if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) else None
    return ["index", _encode_column(index), encode(index.name), None if step is None else _encode_step(step)]


def _encode_step(step: pd.offsets.BaseOffset) -> Json:
    if type(step) is pd.DateOffset:
        stored = ["offset", step.n, step.normalize, encode(step.kwds)]
    elif type(step) is pd.offsets.CustomBusinessDay:
        stored = ["workdays", step.n, encode(step.weekmask), np.array(step.holidays, "M8[D]")]
    else:
        stored = ["frequency", step.freqstr]
    try:
        if decode(stored) == step:
            return stored
    except ValueError:
        pass
    raise UnstorableError(f"the frequency {step!r}, which index.freq = None removes")


def _scalar(name: str, stored: Json) -> np.generic:
    dtype = np.dtype(name)
    require(is_plain(dtype) and dtype.kind not in "SU", f"{name!r} is no kind of number")
    return np.array(decode(stored), dtype)[()]  # type: ignore[return-value]


def _objects(shape: list[int], items: list[Json]) -> np.ndarray:
    return np.fromiter(map(decode, items), object, len(items)).reshape(shape)


def _zoned(times: pd.Timestamp | pd.DatetimeIndex, zone: Json) -> pd.Timestamp | pd.DatetimeIndex:
    return times if zone is None else times.tz_localize("UTC").tz_convert(decode_zone(zone))


def _datetime(text: str, zone: Json) -> dt.datetime:
    time = dt.datetime.fromisoformat(text)
    return time if zone is None else time.astimezone(decode_zone(zone))


def _texts(items: list[str | None], is_nullable: bool) -> ExtensionArray | np.ndarray:
    if is_nullable:
        return pd.array(items, "string")
    default = pd.Index([""]).dtype  # object before pandas 3
    return _objects([len(items)], items) if isinstance(default, np.dtype) else pd.array(items, default)


def _nullable(values: np.ndarray, is_missing: np.ndarray) -> ExtensionArray:
    kinds = {"b": pd.arrays.BooleanArray, "f": pd.arrays.FloatingArray}
    return kinds.get(values.dtype.kind, pd.arrays.IntegerArray)(values, is_missing)


def _arrow(name: str, items: list[Json]) -> ExtensionArray | pd.Index:
    require(ARROW.fullmatch(name), f"{name!r} is no dtype")
    values = [None if item == ["NA"] else decode(item) for item in items]
    try:
        # To pandas, the first name means its own string dtype.
        return pd.array(values, "utf8[pyarrow]" if name == "string[pyarrow]" else name)
    except (ImportError, NameError):  # without pyarrow, the same values in pandas' own types
        return pd.array(values)


def _index(values: Json, name: Json, step: Json) -> pd.Index:
    found = decode(values)
    index = pd.Index(found, getattr(found, "dtype", None), name=decode(name), tupleize_cols=False)
    if step is None:
        return index
    frequency = decode(step)
    try:
        return type(index)(index, freq=frequency)
    except Exception:  # pandas 2 lets pytz's own errors through, and they have no other base
        # pandas gives some indexes a frequency that its constructor then refuses, as when a day has no
        # midnight. The labels are whole without it.
        return index


def _levels(*levels: Json) -> pd.MultiIndex:
    labels = [decode(level) for level, _ in levels]
    return pd.MultiIndex(labels, [codes for _, codes in levels], names=[level.name for level in labels])


def _series(values: Json, index: pd.Index, name: Json = None) -> pd.Series:
    found = decode(values)
    return pd.Series(found, index, found.dtype, decode(name))


def _table(index: Json, labels: Json, *columns: Json) -> pd.DataFrame:
    rows = decode(index)
    numbers = pd.RangeIndex(len(rows))
    table = pd.DataFrame({j: _series(column, numbers) for j, column in enumerate(columns)}, numbers)
    return table.set_axis(rows).set_axis(decode(labels), axis=1)


# For each tag, the function that rebuilds a value from its parts.
READERS: dict[str, Callable[..., Any]] = {
    "float": float,
    "decimal": Decimal,
    "bytes": bytes.fromhex,
    "scalar": _scalar,
    "NA": lambda: pd.NA,
    "NaT": lambda: pd.NaT,
    "range": range,
    "list": lambda *items: list(map(decode, items)),
    "tuple": lambda *items: tuple(map(decode, items)),
    "set": lambda *items: set(map(decode, items)),
    "frozenset": lambda *items: frozenset(map(decode, items)),
    "dict": lambda *pairs: {decode(key): decode(item) for key, item in pairs},
    "interval": lambda left, right, closed: pd.Interval(decode(left), decode(right), closed),
    # Times
    "date": dt.date.fromisoformat,
    "time": dt.time.fromisoformat,
    "datetime": _datetime,
    "timedelta": dt.timedelta,
    "timestamp": lambda utc, zone: _zoned(pd.Timestamp(decode(utc)), zone),
    "duration": lambda length: pd.Timedelta(decode(length)),
    "period": lambda ordinal, frequency: pd.Period(ordinal=ordinal, freq=frequency),
    "frequency": to_offset,
    "offset": lambda n, normalize, parts: pd.DateOffset(n, normalize, **decode(parts)),
    "workdays": lambda n, week, off: pd.offsets.CustomBusinessDay(
        n, weekmask=decode(week), holidays=list(off)
    ),
    # Columns
    "objects": _objects,
    "masked": lambda values, mask: np.ma.MaskedArray(decode(values), mask),
    "texts": _texts,
    "nullable": _nullable,
    "arrow": _arrow,
    "categories": lambda codes, labels, ordered: pd.Categorical.from_codes(codes, decode(labels), ordered),
    "zoned": lambda utc, zone: _zoned(pd.DatetimeIndex(utc), zone).array,
    "periods": lambda ordinals, frequency: pd.PeriodIndex.from_ordinals(ordinals, freq=frequency).array,
    "intervals": lambda left, right, closed: pd.arrays.IntervalArray.from_arrays(
        decode(left), decode(right), closed
    ),
    # Labelled
    "index": _index,
    "levels": _levels,
    "series": lambda values, index, name: _series(values, decode(index), name),
    "table": _table,
}
