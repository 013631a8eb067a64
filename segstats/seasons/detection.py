"""Detect which periods a series has, by an F test for deterministic seasonality in its differences.

For each candidate period the rows are averaged in bins, such as the months of a year. The bins are then
differenced, which turns a trend into a constant and a jump into one outlier, and outliers are winsorised.
The test asks whether Fourier terms predict a difference better than the regressors and a few lags do. The
lags allow for autocorrelation, and for cycles of no fixed phase, which the noise of `segstats.noise` cannot
express.

For dates the candidates are a day, a week and a year. For numbers they come from the periodogram.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.special import fdtrc

from segstats.arrays import Bools, Floats, Ints
from segstats.data.axis import Axis
from segstats.seasons import switching
from segstats.seasons.clocks import DAY, distinct, even_grid, quantile, read, scattered
from segstats.seasons.cycles import SECONDS, Period

LEVEL = 1e-3  # of each candidate's test
LEAST_ROWS = 16
SAMPLE = 2048  # the most rows that a test reads
SWITCH_SAMPLE = 16384  # the most rows in which to look for switches, whose drift takes many cycles to show
SWITCH_CYCLES = 64  # and the most cycles
FORTNIGHTS = 26  # the bins of a year in which to look for a peak that its months would blur
COUNTS = (4, 7, 12, 24, 48, 52, 168, 336, 365)  # the usual periods, in steps
YEARS = {52: 52.18, 365: 365.25}  # what these counts usually stand for
BINS = {"D": ("wall", 3600, 24), "W": ("day", 1, 7), "Y": ("month", 1, 12)}  # clock, width, number


@dataclass(frozen=True)
class Rows:
    """A sample of the data, in order."""

    y: Floats
    x: Floats
    weights: Floats | None

    def take(self, rows: Ints | slice) -> "Rows":
        """Return some of the rows."""
        return Rows(self.y[rows], self.x[rows], None if self.weights is None else self.weights[rows])


@dataclass(frozen=True)
class Differences:
    """The differences between neighbouring bins."""

    bins: Ints  # the later of each pair
    raw: Floats
    values: Floats  # the residuals on the regressors, winsorised
    regressors: Floats  # their differences, centred


def periods_of(axis: Axis, y: Floats, x: Floats, weights: Floats | None) -> tuple[Period, ...]:
    """Return the periods for which the series has clear evidence, shortest first."""
    if len(y) < LEAST_ROWS:
        return ()
    data = Rows(y, x, weights)
    periods = _numeric(axis, data) if axis.kind == "number" else _calendar(axis, data)
    return tuple(period for period in periods if not _is_switching(period, axis, y))


def _is_switching(period: Period, axis: Axis, y: Floats) -> bool:
    """Say whether a period comes only from a level that switches on and off at random times."""
    clock = "wall" if isinstance(period, str) else "number"
    length = SECONDS[period] if isinstance(period, str) else period
    first, last = read(clock, axis.take(np.array([0, axis.size - 1])))
    size = min(axis.size, int(SWITCH_CYCLES * axis.size * length / (last - first)))
    rows = scattered((axis.size - size) // 2, (axis.size + size) // 2, SWITCH_SAMPLE)
    turns = read(clock, axis.take(rows), int(first)) / length
    return bool(turns[-1] > turns[0]) and switching.explains(turns, y[rows], isinstance(period, str))


def _calendar(axis: Axis, data: Rows) -> tuple[Period, ...]:
    first, last = read("wall", axis.take(np.array([0, axis.size - 1])))
    spacing = (last - first) / (axis.size - 1)
    found: list[Period] = []
    for code, (clock, width, slots) in BINS.items():
        if not 1.9 * spacing <= SECONDS[code] <= (last - first + spacing) / 1.95:
            continue
        rows = _window(axis.size, SECONDS[code] / spacing)
        sample = axis.take(rows)
        seconds = read("wall", sample, int(first))
        if code == "Y" and axis.kind == "timedelta":
            bins = seconds / (SECONDS[code] / slots) + 0.25
        elif code == "Y":
            bins = read(clock, sample)
        else:
            bins = (seconds + int(first)) / (width * (DAY if clock == "day" else 1))
        layouts = [(bins, slots)]
        if code == "Y" and spacing <= SECONDS["W"]:
            layouts.append((seconds * FORTNIGHTS / SECONDS[code], FORTNIGHTS))
        sampled = data.take(rows)
        if any(_has_season(np.floor(each), count, seconds, sampled) for each, count in layouts):
            found.append(code)
    return tuple(found)


def _numeric(axis: Axis, data: Rows) -> tuple[Period, ...]:
    rows = _window(axis.size, 1)
    sample = axis.take(rows)
    first, last = axis.take(np.array([0, axis.size - 1])).key.tolist()
    if first >= 1000 and first + 1.9 <= last <= 2200 and (sample.key % 1 != 0).any():  # fractional years
        rows = _window(axis.size, axis.size / (last - first))
        years = read("number", axis.take(rows))
        return (1,) if _has_season(np.floor(12 * years + 0.25), 12, years, data.take(rows)) else ()
    step = 1.0
    steps = rows.astype(np.float64)
    if axis.stored is not None:
        values = distinct(sample)
        grid = even_grid("number", values) if values.size >= LEAST_ROWS else None
        if grid is None:
            return ()
        step = grid.step
        steps = grid.steps(sample)
    lengths = (float(f"{count * step:.12g}") for count in _counts(steps, data.take(rows)))
    return tuple(int(length) if length.is_integer() else length for length in lengths)


def _window(n: int, rows_per_cycle: float) -> Ints:
    """Return a bounded sample of the rows in the middle, from enough of them to hold many cycles."""
    size = min(n, max(SAMPLE, int(16 * rows_per_cycle)))
    return scattered((n - size) // 2, (n + size) // 2, SAMPLE)


def _has_season(bins: Floats, slots: int, times: Floats, data: Rows) -> bool:
    apart = int(np.gcd.reduce((bins - bins[0]).astype(np.int64), initial=slots))  # 3 months, for quarters
    if apart == slots:
        return False
    changes = _changes(bins // apart, times, data)
    slots = slots // apart
    return changes is not None and _is_promising(changes, slots) and _pvalue(changes, slots) < LEVEL


def _counts(steps: Floats, data: Rows) -> list[float]:
    """Return the periods of an evenly spaced series, in steps: the clearest, then any in what it leaves."""
    found: list[int] = []
    while len(found) < 3 and (changes := _changes(steps, steps, data, found)) is not None:
        passed = []
        for count, trials in _candidates(changes):
            if any(known % count == 0 or _is_part(count, known) for known in found):
                continue
            if count <= 52:
                binned = changes
                slots = count
            else:  # differences of single steps would hide so slow a wave
                slots = 7 if count % 7 == 0 else 12
                binned = _changes(np.floor(steps * slots / count), steps, data, found) or changes
                if not _is_promising(binned, slots):
                    continue
            pvalue = _pvalue(binned, slots) * trials
            if pvalue < LEVEL and _phase_coherence(binned, slots) > (0.8 if trials == 1 else 0.95):
                passed.append((pvalue, count))
        if not passed:
            break
        best = min(passed)[1]
        found = [known for known in found if not _is_part(known, best)] + [best]
    return [_as_year(count, steps, data.y) for count in sorted(found)]


def _is_part(short: int, long: int) -> bool:
    """Say whether a period is only a harmonic of a longer one. A day within a week is more than that."""
    return (long % short == 0 and short < 24) or (short, long) == (52, 365)


def _as_year(count: int, steps: Floats, y: Floats) -> float:
    """Return a year's true length in weeks or days, if the data keep to it better than to the whole count."""
    if count not in YEARS or steps[-1] - steps[0] < 5 * count:
        return count
    centred = steps - steps.mean()
    wave = (y - y.mean() - centred * (centred @ y) / (centred @ centred)) * np.cos(
        centred / np.ptp(steps) * np.pi
    )
    whole, true = (abs(wave @ np.exp(2j * np.pi * steps / period)) for period in (count, YEARS[count]))
    return YEARS[count] if true > whole else count


def _changes(bins: Floats, times: Floats, data: Rows, known: list[int] | None = None) -> Differences | None:
    """Return the differences, clear also of the ``known`` periods of ``times``; None if too few or none."""
    table = np.concatenate([data.y[None], times[None], data.x.T])
    for period in known or ():
        table = np.vstack([table, _waves(period)[times.astype(np.int64) % period].T])
    is_new = bins[1:] != bins[:-1]
    if not is_new.all():
        starts = np.flatnonzero(np.append(True, is_new))
        weights = np.ones(len(bins)) if data.weights is None else data.weights
        table = np.add.reduceat(table * weights, starts, axis=1) / np.add.reduceat(weights, starts)
        bins = bins[starts]
    n = len(bins) - 1
    if n < LEAST_ROWS - 1:
        return None
    differences = table[:, 1:] - table[:, :-1]
    raw = differences[0].copy()
    means = differences.sum(axis=1) / n
    differences -= means[:, None]
    sizes = np.abs(differences).max(axis=1)
    rounding = 1e-11 * np.abs(table).max(axis=1)
    if not sizes[0] > rounding[0]:
        return None
    is_live = sizes > rounding
    # Uneven gaps, such as weekends, matter only as far as they turn a trend into a pattern.
    unevenness = means[0] / means[1] * differences[1]
    is_live[1] &= n * (unevenness @ unevenness) > differences[0] @ differences[0]
    differences = differences[is_live] / sizes[is_live, None]
    values = differences[0]
    regressors = differences[1:]
    if len(regressors):
        gram = regressors @ regressors.T
        projector = np.linalg.solve(gram + 1e-10 * np.eye(len(gram)), regressors)
        values = values - projector @ values @ regressors
        values = values - projector @ _winsorised(values) @ regressors  # undoes the pull of the jumps
    values = _winsorised(values)
    if values @ values < n * max(1e-8, rounding[0] / sizes[0]) ** 2:
        return None
    return Differences(bins[1:].astype(np.int64), raw, values, regressors.T)


def _winsorised(values: Floats) -> Floats:
    """Winsorise the values about their median, and centre them."""
    values = values - quantile(values, 0.5)
    limit = 2 * quantile(np.abs(values), 0.9)
    values = np.minimum(np.maximum(values, -limit), limit)
    return np.asarray(values - values.sum() / len(values))


def _whitened(values: Floats) -> Floats:
    """Prewhiten the values by any negative lag-1 autocorrelation, and scale them to unit length."""
    whitened = values.copy()
    whitened[1:] -= min(float(values[1:] @ values[:-1] / (values @ values)), 0.0) * values[:-1]
    return np.asarray(whitened / np.sqrt(whitened @ whitened))


def _is_promising(changes: Differences, slots: int) -> bool:
    """Say whether the slots' means differ enough to be worth the F test. This screens out most noise."""
    places = changes.bins % slots
    n = len(changes.bins)
    sums = np.bincount(places, _whitened(changes.values), slots)
    counts = np.bincount(places, None, slots)
    free = np.count_nonzero(counts) - 1
    first = sums @ _waves(slots)[:, :2]
    return bool(n * (sums @ (sums / np.maximum(counts, 1))) > free + 2 * np.sqrt(free) or first @ first > 1.5)


def _candidates(changes: Differences) -> list[tuple[int, int]]:
    """Return the counts that the periodogram favours, each with how many were searched to find it."""
    places = changes.bins - changes.bins[0]
    span = int(places[-1]) + 2
    if span > 8 * SAMPLE:
        return []
    size = 1 << (2 * span).bit_length()
    spectrum = np.fft.rfft(np.bincount(places, _whitened(changes.values)), size)
    power = spectrum.real**2 + spectrum.imag**2  # about exponential with mean 1, in noise
    candidates = []
    for count in COUNTS:
        if span >= 3 * count:
            harmonics = power[_harmonic_places(count, size)]
            total = harmonics.sum()
            number = len(harmonics)
            if count > 52 or harmonics[0] > 2.5 or total > number + 2.5 * number**0.5:
                candidates.append((count, 1))
    lowest = 8 * size // span
    peak = lowest + int(power[lowest:].argmax()) if span >= 48 else 0
    if peak and power[peak] > np.log(span) + 2:
        for harmonic in range(1, 5):
            count = round(harmonic * size / peak)
            is_on_peak = abs(harmonic / count - peak / size) < 0.5 / span
            if is_on_peak and count not in COUNTS and 8 * count <= span:
                candidates.append((count, span))
    return candidates


@lru_cache(maxsize=128)
def _harmonic_places(count: int, size: int) -> Ints:
    return np.asarray(np.rint(np.arange(1, count // 2 + 1) * size / count), np.int64)


@lru_cache(maxsize=32)
def _waves(slots: int) -> Floats:
    """Return (slots, columns): the cosine and sine of each harmonic in turn, up to the 26th."""
    order = np.arange(min(slots - 1, 52))
    return np.cos(2 * np.pi * (np.outer(np.arange(slots) / slots, order // 2 + 1) - order % 2 / 4))


def _pvalue(changes: Differences, slots: int) -> float:
    """Return the p-value of no season."""
    n = len(changes.values)
    if n < 30:
        lags = 1
    elif n < 60:
        lags = 2
    else:
        lags = 3
    pvalue = _f_test(changes, slots, lags)
    is_short_and_repeated = slots <= 12 and n >= min(8 * slots, 59)  # eight cycles, or five years of months
    if pvalue >= LEVEL and is_short_and_repeated and _phase_coherence(changes, slots) > 0.8:
        # The lags can mimic a short season that grows or drifts, but only a season keeps its phase so well.
        pvalue = min(pvalue, 1e3 * _f_test(changes, slots, lags=0))
    return 1.0 if pvalue < LEVEL and _is_staircase(changes, slots) else pvalue


def _is_staircase(changes: Differences, slots: int) -> bool:
    """Say whether the series only climbs at a few places in the cycle: those are breaks, however regular."""
    places = changes.bins % slots
    climbs = np.bincount(places, changes.raw * np.sign(changes.raw.mean()))
    steepest = climbs == climbs.max()
    steep = climbs >= climbs.max() / 2
    return any(_steps_explain(changes, slots, is_step[places]) for is_step in (steepest, steep))


def _steps_explain(changes: Differences, slots: int, is_step: Bools) -> bool:
    """Say whether these changes carry most of the drift, and leave no season once they are levelled."""
    drift = changes.raw.mean()
    if is_step.all() or not is_step.any() or abs(changes.raw[~is_step].mean()) >= abs(drift) / 2:
        return False
    flat = changes.values - is_step * (changes.values[is_step].mean() - changes.values[~is_step].mean())
    return _f_test(replace(changes, values=flat), slots, lags=1) > LEVEL


def _f_test(changes: Differences, slots: int, lags: int) -> float:
    """Test the first harmonic, the first two and all of them, and return the Bonferroni p-value."""
    values = changes.values
    n = len(changes.values)
    past = [values[lags - lag : n - lag] for lag in range(1, lags + 1)]
    null = np.column_stack([np.ones(n - lags), changes.regressors[lags:], *past])
    design = np.column_stack([null, _waves(slots)[changes.bins[lags:] % slots], values[lags:]])
    left = design.T @ design
    floors = 1e-8 * left.diagonal() + 1e-14
    fits = []  # the SSR and the degrees of freedom left, after each column
    free = n - lags
    for j in range(len(left) - 1):
        if left[j, j] > floors[j]:
            left[j:, j:] -= left[j:, j, None] * (left[j, j:] / left[j, j])
            free -= 1
        fits.append((max(left[-1, -1], floors[-1]), free))
    (ssr, free), *fits = fits[null.shape[1] - 1 :]
    tests = [
        fdtrc(free - rest, rest, (ssr / less - 1) * rest / (free - rest))
        for less, rest in (*fits[1:4:2], fits[-1])
        if 4 <= rest < free
    ]
    return 3 * float(min(tests, default=1.0))


def _phase_coherence(changes: Differences, slots: int) -> float:
    """Return how well either of the two strongest harmonics keeps its phase over time, from 0 to 1."""
    turns = (changes.bins - changes.bins[0] + 1) // slots
    stretches = int(np.clip(turns[-1], 1, 6))
    stretch = np.minimum(turns * stretches // max(turns[-1], 1), stretches - 1)
    sums = np.bincount(stretch * slots + changes.bins % slots, changes.values, stretches * slots)
    amplitudes = np.fft.rfft(sums.reshape(stretches, slots))[:, 1:]
    amplitudes = amplitudes[np.abs(amplitudes).any(axis=1)]
    phases = np.exp(1j * np.angle(amplitudes))
    sizes = np.abs(amplitudes.sum(axis=0)) / np.sin(np.pi * np.arange(1, slots // 2 + 1) / slots) ** 0.5
    return float(np.abs(phases[:, sizes.argsort()[-2:]].mean(axis=0)).max())
