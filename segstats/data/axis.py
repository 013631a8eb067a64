"""The axis: the variable that segments are intervals of, which the user passes as ``along``.

It may hold numbers, dates, periods or timedeltas. Where it is not time, the literature calls it the
threshold variable.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal, cast

import numpy as np
import pandas as pd

from segstats.arrays import Floats, Ints, Keys
from segstats.data.columns import as_keys, plain, with_gaps
from segstats.data.containers import to_pandas
from segstats.data.inputs import Column
from segstats.data.options import whole
from segstats.data.protocols import PartitionedColumn
from segstats.data.steps import next_dates, next_days, next_floats, next_whole
from segstats.data.times import YEAR, as_times, duration, parse_dates, period_starts

__all__ = ["YEAR", "Axis", "duration", "period_starts"]

Kind = Literal["number", "date", "period", "timedelta"]
UNIT_NAMES = {"Y": "year", "Q": "quarter", "M": "month", "W": "week", "D": "day", "h": "hour", "s": "second"}
MAX_DIFFERENCE = 9e18  # a little below 2**63, where a difference of int64 values overflows
AVERAGED_PERIODS = 240  # periods of unequal length are averaged over this many: 20 years of months


@dataclass(frozen=True)
class Axis:
    """The values of ``along`` as one sortable array, with what is needed to restore their original type.

    ``stored`` holds int64 or float64 numbers, datetime64 in UTC, timedelta64, or period ordinals. It is
    None for the row numbers 0, 1, ..., which are rarely needed all at once. Until missing rows are dropped,
    integers that floats would round are Python objects. Out of core it is a `PartitionedColumn`.
    """

    stored: np.ndarray | None
    size: int
    name: str
    kind: Kind = "number"
    dtype: np.dtype | pd.DatetimeTZDtype | pd.PeriodDtype | None = None  # with the time zone or frequency
    time_unit: str | None = None  # by default a day or, for periods, a period

    @classmethod
    def of(cls, values: Column, name: str | None = None, argument: str = "along") -> "Axis":
        """Build an axis from the user's values. Messages refer to them as ``argument``."""
        values = to_pandas(values, argument)
        if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
            values = values.iloc[:, 0]
        own_name = getattr(values, "name", None)
        name = name or ("along" if own_name is None else str(own_name))
        if isinstance(values, str):
            raise TypeError(f"{argument}={values!r} names a column, which only from_formula can look up.")
        if isinstance(values, pd.Series | pd.Index) and _are_plain_dates(values):
            return cls(values.values, len(values), name, "date", values.dtype)
        values = plain(values, argument)
        times = as_times(values, argument)
        if isinstance(times, pd.PeriodIndex):
            return cls(with_gaps(times.asi8, times.isna()), len(times), name, "period", times.dtype)
        if isinstance(times, pd.DatetimeIndex):
            utc = times if times.tz is None else times.tz_convert(None)
            return cls(_subtractable(utc, argument), len(times), name, "date", times.dtype)
        if times is not None:
            return cls(_subtractable(times, argument), len(times), name, "timedelta")
        numbers = as_keys(values, argument)
        return cls(numbers, len(numbers), name)

    @property
    def key(self) -> np.ndarray:
        """The values, in a form that NumPy sorts and subtracts exactly."""
        return np.arange(self.size) if self.stored is None else self.stored

    @property
    def partitioned(self) -> PartitionedColumn | None:
        """The values if they are out of core, and None if they are in memory."""
        if self.stored is None or isinstance(self.stored, np.ndarray):
            return None
        return cast(PartitionedColumn, self.stored)

    def take(self, rows: Ints) -> "Axis":
        """Return the values at these row numbers."""
        key = rows if self.stored is None else self.stored[rows]
        if key.dtype == object and not pd.isna(key).any():
            key = key.astype(np.int64)
        return replace(self, stored=key, size=len(key))

    def labels(self) -> pd.Index:
        """Return the values as the user gave them."""
        if self.kind == "period":
            missing = pd.isna(self.key)
            ordinals = np.where(missing, pd.NaT.value, np.where(missing, 0, self.key).astype(np.int64))
            return pd.PeriodIndex.from_ordinals(ordinals, freq=self._freq, name=self.name)
        index = pd.Index(self.key, name=self.name)
        if self._zone is None:
            return index
        return index.tz_localize("UTC").tz_convert(self._zone)

    def read(self, values: Any, argument: str, between: bool = False) -> "Axis":
        """Read new values of this axis, which may be text for dates, periods and timedeltas.

        With ``between``, dates may stand for points inside periods.
        """
        values = to_pandas(values, argument)
        is_scalar = not isinstance(values, list | tuple) and np.ndim(values) == 0
        values = plain([values] if is_scalar else values, argument)
        if len(values) == 0:
            return self.take(np.arange(0))
        if np.ndim(values) == 1 and np.all(pd.isna(values)):  # None and NaN do not reveal their type
            gap = np.array("NaT", self.key.dtype) if self.kind in ("date", "timedelta") else np.nan
            return replace(self, stored=np.full(len(values), gap), size=len(values))
        if self.kind != "number" and pd.api.types.infer_dtype(values) == "string":
            values = self._parse(values, argument, between)
        new = Axis.of(values, self.name, argument)
        if between and (self.kind, new.kind) == ("period", "date") and new._zone is None:
            return new
        self._require_same_type(new, argument)
        if self.kind in ("date", "timedelta"):  # NumPy would compare in the finer unit, and could overflow
            try:
                return replace(self, stored=pd.Index(new.key).as_unit(self._tick).to_numpy(), size=new.size)
            except (ValueError, OverflowError):
                raise ValueError(
                    f"{argument} is out of the range of nanosecond times. Fit with as_unit('us')."
                ) from None
        if self.stored is not None and self.stored.dtype.kind == new.key.dtype.kind == "f":
            return replace(self, stored=_as_printed(new.key, self.stored), size=new.size)
        return replace(self, stored=new.stored, size=new.size)

    def _require_same_type(self, new: "Axis", argument: str) -> None:
        if new.kind != self.kind or (self.kind == "period" and new.dtype != self.dtype):
            ours = self.dtype if self.kind == "period" else self.kind
            theirs = new.dtype if new.kind == "period" else new.kind
            raise TypeError(
                f"{argument} holds {theirs} values, but the model's {self.name} holds {ours} values."
            )
        if (self._zone is None) != (new._zone is None):
            need = "no time zone" if self._zone is None else f"a time zone ({self._zone})"
            raise TypeError(f"{argument} must have {need}, like the model's {self.name}. Use tz_localize.")

    def _parse(self, texts: Column, argument: str, between: bool) -> pd.Index:
        texts = pd.Index(texts)
        zone = self._zone
        try:
            if self.kind == "period" and not (between and texts.dropna().str.match(r"\d{4}-\d\d-\d\d").all()):
                return pd.PeriodIndex(texts, dtype=self.dtype)
            if self.kind == "timedelta":
                return pd.TimedeltaIndex(texts)
            dates = parse_dates(texts)
        except ValueError:
            raise ValueError(f"{argument} holds text that is not an ISO 8601 {self.kind}.") from None
        local = dates if dates.tz else dates.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
        if (local.isna() & dates.notna()).any():
            raise ValueError(
                f"{argument} holds a time that the clocks in {zone} skip or repeat. Add its offset."
            )
        return local

    def elapsed(self, other: "Axis | None" = None) -> Floats:
        """Return these values, or ``other``'s, as floats in the unit of slopes.

        Whole numbers and times are counted from this axis's first value, so that no digit is lost.
        """
        key = (other or self).key
        origin = self._origin
        if self.kind in ("date", "timedelta"):
            tick = np.timedelta64(1, np.datetime_data(key.dtype)[0])  # type: ignore[call-overload]
            ticks = _difference(key.view(np.int64), origin.astype(key.dtype).view(np.int64))
            return np.asarray(ticks / (duration(self.time_unit).to_timedelta64() / tick))
        if self.kind == "number" and self.key.dtype.kind == "f":
            return np.ascontiguousarray(key, np.float64)
        if key.dtype.kind == "M":  # points inside periods
            periods = pd.DatetimeIndex(key).to_period(self._freq.base)
            starts = period_starts(periods)
            key = periods.asi8 + np.asarray((key - starts) / (period_starts(periods + 1) - starts))
        return _difference(key, origin) * self._units_per_step

    def from_elapsed(self, elapsed: Floats) -> "Axis":
        """Invert `elapsed`. A point inside a period becomes a date, since periods have no fractions."""
        axis = replace(self, size=len(elapsed))
        if self.kind == "period":
            steps = elapsed / self._units_per_step
            passed = np.floor(steps + 1e-9)  # a period's start must not be rounded into the period before
            ordinals = (self._origin + passed).astype(np.int64)
            periods = pd.PeriodIndex.from_ordinals(ordinals, freq=self._freq.base)
            starts = period_starts(periods)
            inside = (period_starts(periods + 1) - starts) * np.maximum(steps - passed, 0)
            return Axis.of(starts + inside, self.name)
        if self.kind == "number":
            return replace(axis, stored=elapsed if self.key.dtype.kind == "f" else elapsed + self._origin)
        tick = np.timedelta64(1, self._tick)
        ticks = np.round(elapsed * (duration(self.time_unit).to_timedelta64() / tick))
        return replace(axis, stored=self._origin + ticks.astype(np.int64) * tick)

    def following(self, steps: int) -> "Axis":
        """Return the next ``steps`` values. The axis must be regular, apart from ties and absent rows."""
        steps = whole(steps, "steps")
        try:
            later = self._continued(steps)
        except OverflowError:
            advice = ", or fit with as_unit('us')" if self.kind in ("date", "timedelta") else ""
            raise ValueError(f"steps={steps} goes past the range of {self.name}. Lower it{advice}.") from None
        if later is None:
            raise ValueError(
                f"The values of {self.name} are not evenly spaced, so the next ones are unknown. "
                "Pass them to predict as along=."
            )
        return replace(self, stored=later, size=len(later))

    def _continued(self, steps: int) -> np.ndarray | None:
        if self.stored is None:
            return np.arange(self.size, self.size + steps)
        column = self.partitioned
        key = np.sort(self.key) if column is None else column.last_distinct()
        key = key[np.append(True, key[1:] != key[:-1])]
        if self.kind == "date":
            return next_dates(key, self._zone, steps)
        if self.kind == "timedelta":
            ticks = next_whole(key.view(np.int64), steps)
            return None if ticks is None else ticks.view(key.dtype)
        if self.kind == "period":
            if self.dtype == "period[D]":
                return next_days(key.astype(np.int64), steps)
            return next_whole(key.astype(np.int64), steps)
        if key.dtype.kind == "f":
            return next_floats(key, steps)
        return next_whole(key, steps)

    @property
    def _zone(self) -> Any:  # a tzinfo, or None
        return getattr(self.dtype, "tz", None)

    @property
    def _origin(self) -> Any:  # a scalar of the stored dtype
        return 0 if self.stored is None else self.stored[0]

    @property
    def _freq(self) -> pd.offsets.BaseOffset:
        return getattr(self.dtype, "freq", None)

    @property
    def _tick(self) -> Literal["ns", "us"]:
        """The resolution in which new times are stored."""
        return "ns" if np.datetime_data(self.key.dtype)[0] == "ns" else "us"

    @property
    def _units_per_step(self) -> float:
        """The length of one step in the whole numbers or ordinals, in the unit of slopes."""
        if self.kind != "period":
            return 1.0
        if self.time_unit is None:
            return 1 / int(self._freq.n)
        first, later = period_starts(pd.PeriodIndex.from_ordinals([0, AVERAGED_PERIODS], freq=self._freq))
        return float((later - first) / duration(self.time_unit) / AVERAGED_PERIODS)

    @property
    def unit(self) -> str:
        """The unit of the axis in which slopes are given, in words."""
        if self.kind == "number":
            return "row" if self.name == "row" else f"unit of {self.name}"
        if self.kind == "period" and self.time_unit is None:
            code = str(self.dtype).removeprefix("period[").removesuffix("]")
            return UNIT_NAMES.get(code.split("-")[0], f"period ({code})")
        return UNIT_NAMES.get(self.time_unit or "D", str(self.time_unit))


def _as_printed(values: Floats, observed: Floats) -> Floats:
    """Take 6.1 to mean the float32 that prints as 6.1 but is a little less, if that was ``observed``."""
    with np.errstate(over="ignore"):
        narrow = values.astype(np.float32)
    near = np.flatnonzero((narrow != values) & (narrow != np.round(narrow)))
    near = near[observed.take(observed.searchsorted(narrow[near]), mode="clip") == narrow[near]]
    near = near[narrow[near].astype(str).astype(np.float64) == values[near]]
    values = values.copy()
    values[near] = narrow[near]
    return values


def _difference(values: Ints | Floats, origin: float) -> Floats:
    """Return ``values - origin`` as floats. Integers are subtracted exactly, unless that would overflow."""
    if len(values) and not max(float(values.max()) - origin, origin - float(values.min())) < MAX_DIFFERENCE:
        origin = float(origin)
    return np.asarray(values - origin, np.float64)


def _are_plain_dates(values: pd.Series | pd.Index) -> bool:
    """Say whether these are dates with no zone that can be stored as they are."""
    if not isinstance(values.dtype, np.dtype) or values.dtype.kind != "M" or len(values) == 0:
        return False
    if np.datetime_data(values.dtype)[0] != "ns":
        return True
    ticks = values.values.view(np.int64)
    return int(ticks.max()) - int(ticks.min()) <= MAX_DIFFERENCE


def _subtractable(times: pd.Index, argument: str) -> Keys:
    """Return the values in a unit that can hold their differences: nanoseconds reach only 292 years."""
    if times.unit == "ns" and times.notna().any() and times.max().value - times.min().value > MAX_DIFFERENCE:
        if (times.dropna().to_numpy().view(np.int64) % 1000).any():
            raise ValueError(f"{argument} spans too long a time for nanoseconds. Use as_unit('us').")
        times = times.as_unit("us")
    return np.asarray(times.to_numpy())
