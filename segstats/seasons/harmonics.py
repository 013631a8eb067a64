"""Choose the number of harmonics in a season, and estimate them, before any break is known.

Whatever else moves the series is described by the local level model: a random walk plus white noise, here
with a few jumps as well. Its stiffness, the ratio of the noise's variance to that of the level's step, is
chosen from a grid by restricted maximum likelihood (REML), and covers everything from a constant to a pure
random walk. Generalised least squares (GLS) under that model takes one tridiagonal solve, and harmonics
are kept by a penalised sum of squares in the manner of Mallows's Cp.

A sharp peak spreads over many harmonics, none of which need pay that penalty when the level wanders. So a
season that was detected also gets those that Cp's own, lower penalty would keep, if together they are
significant.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack
from scipy.special import chdtrc

from segstats.arrays import Floats, Ints
from segstats.data.axis import Axis
from segstats.noise.process import recursion
from segstats.seasons.clocks import quantile, scattered
from segstats.seasons.cycles import Cycle, Harmonics, Period, Season, lay_out
from segstats.seasons.sampling import representative_values

PENALTY = 4.0  # for each column, in noise variances: twice that of Cp
CP_PENALTY = 2.0
JOINT_LEVEL = 0.01  # of the test of the further harmonics; below the usual, since the data chose their number
STIFFNESSES = (1e-2, 0.3, 3.0, 30.0, 300.0, 1e4, 1e6)  # the noise's variance over that of the level's step
MOST_JUMPS = 12
FREE_LINK = 1e-12  # the precision of the level's step at a jump, which leaves its size free
CELLS = 500_000  # the size of the sampled design, which bounds the work
LEAST_SAMPLE = 4096  # the rows that are sampled, however wide the design
# The variance that a column must have left after regression on those before it.
REGRESSOR_TOLERANCE = 1e-6
WAVE_TOLERANCE = 5e-3


class UnidentifiedPeriodError(ValueError):
    """The data cannot identify a season of this period."""

    def __init__(self, message: str, period: Period | None = None) -> None:
        super().__init__(message)
        self.period = period


def fit(
    periods: Harmonics,
    axis: Axis,
    y: Floats,
    x: Floats,
    weights: Floats | None,
    *,
    follows_peaks: bool = False,
) -> tuple[Season, Floats]:
    """Return the season of these periods, and its coefficients.

    If it ``follows_peaks``, it may have the further harmonics that a sharp peak needs.
    """
    values = representative_values(axis, lambda some: [_lay_out(period, some)[0] for period in periods])
    cycles = [_lay_out(period, values, number) for period, number in periods.items()]
    width = sum(len(cycle.waves) for cycle, _ in cycles) + x.shape[1] + 2
    rows = scattered(0, len(y), max(LEAST_SAMPLE, CELLS // width), run=16)
    sample = axis.take(rows)
    times = axis.take(np.arange(1)).elapsed(sample)
    others = np.column_stack([times, x[rows]])
    others = others[:, np.ptp(others, axis=0) > 0]
    others = (others - others.mean(axis=0)) / others.std(axis=0)

    owners, waves = _ranked_waves(cycles)
    columns = np.empty((len(rows), len(waves)))
    for j, (cycle, _) in enumerate(cycles):
        if cycle.waves:
            columns[:, owners == j] = cycle.columns(sample)
    most = max(2 * len(cycles), 2 * len(rows) // 3 - others.shape[1])
    others, kept = _independent(others, columns, most)
    owners = owners[kept]
    waves = waves[kept]
    columns = columns[:, kept]
    for j, period in enumerate(periods):
        if j not in owners:
            raise UnidentifiedPeriodError(
                f"season={period!r} adds nothing: the other regressors or periods hold it already, or "
                f"{axis.name} always falls at one point of its cycle. Leave it out.",
                period,
            )
        number = periods[period]
        if number is not None and len(kept) == most and np.abs(waves[owners == j]).max() < number:
            raise ValueError(f"season={period!r} has too few rows for {number} harmonics. Ask for fewer.")

    response = y[rows] - y[rows].mean()
    scale = np.abs(response).max() or 1.0
    design = np.column_stack([others, columns, response / scale])
    relative_weights = np.ones(len(rows)) if weights is None else weights[rows] / weights[rows].mean()
    gram = _gram(design, times, relative_weights)
    numbers = list(periods.values())
    chosen = _choose(gram, owners, np.abs(waves), len(rows), numbers, follows_peaks=False)
    if follows_peaks:
        further = _choose(gram, owners, np.abs(waves), len(rows), numbers, follows_peaks=True)
        if not np.array_equal(further, chosen):
            chosen = further
            numbers = [int(np.abs(waves[chosen][owners[chosen] == j]).max()) for j in range(len(cycles))]
    chosen = chosen[np.argsort(owners[chosen], kind="stable")]
    used = np.append(np.arange(others.shape[1]), others.shape[1] + chosen)
    coefficients = np.linalg.solve(gram[np.ix_(used, used)], gram[used, -1])[others.shape[1] :] * scale
    selected = (
        replace(cycle, waves=tuple(waves[chosen][owners[chosen] == j].tolist()), harmonics=numbers[j])
        for j, (cycle, _) in enumerate(cycles)
    )
    return Season(tuple(selected)), coefficients


def _ranked_waves(cycles: list[tuple[Cycle, float]]) -> tuple[Ints, Ints]:
    """Return the number of each column's cycle, and its wave.

    The low harmonics of short periods come first, so that of two equal columns theirs is kept.
    """
    ranked = sorted(
        (abs(wave) > 1, -turns, abs(wave), -wave, owner)
        for owner, (cycle, turns) in enumerate(cycles)
        for wave in cycle.waves
    )
    owners = np.array([owner for *_, owner in ranked], np.int64)
    waves = np.array([-negated for *_, negated, _ in ranked], np.int64)
    return owners, waves


def _lay_out(period: Period, values: Axis, harmonics: int | None = None) -> tuple[Cycle, float]:
    try:
        return lay_out(period, values, harmonics)
    except ValueError as error:
        raise UnidentifiedPeriodError(str(error), period) from None


def _independent(others: Floats, columns: Floats, most: int) -> tuple[Floats, Ints]:
    """Return the regressors, and the numbers of the columns, that are not collinear with earlier ones."""
    design = np.column_stack([others, columns - columns.mean(axis=0)])
    left = design.T @ design / len(design)
    d = others.shape[1]
    kept = np.zeros(len(left), bool)
    for j in range(len(left)):
        if left[j, j] > (REGRESSOR_TOLERANCE if j < d else WAVE_TOLERANCE):
            kept[j] = True
            left[j:, j:] -= np.outer(left[j:, j], left[j, j:] / left[j, j])
    return others[:, kept[:d]], np.flatnonzero(kept[d:])[:most]


def _gram(design: Floats, times: Floats, weights: Floats) -> Floats:
    """Return the GLS cross-products of the design, whose last column is y, under the likeliest model."""
    gaps = np.diff(times)
    # A link is the precision of the level's step between two rows, which falls with the time between them.
    links = 1 / np.clip(gaps / np.median(gaps[gaps > 0]), 1e-3, 1e4)
    differences = np.diff(design, axis=0)
    scratch = np.empty(differences.shape)
    for _ in range(3):
        trials = [(*_reml(differences, weights, each * links, scratch), each) for each in STIFFNESSES]
        _, gram, stiffness = min(trials, key=lambda trial: trial[0])
        residuals = design[:, -1] - design[:, :-1] @ np.linalg.solve(gram[:-1, :-1], gram[:-1, -1])
        jumps = _jumps(residuals, weights, max(stiffness, 3.0) * links, gaps > 0)
        if not jumps:
            break
        links[jumps] = FREE_LINK
    return gram


def _smoothed_level(values: Floats, weights: Floats, links: Floats) -> Floats:
    """Return the m that minimises Σ weight (value - m)² + Σ link (Δm)²."""
    diagonal = weights.copy()
    diagonal[1:] += links
    diagonal[:-1] += links
    return np.asarray(lapack.dptsv(diagonal, -links, weights * values)[2])


def _reml(differences: Floats, weights: Floats, links: Floats, scratch: Floats) -> tuple[float, Floats]:
    """Return the REML deviance of this local level model, and the design's GLS cross-products under it.

    The ``differences`` of the design's rows are free of the level, and have a tridiagonal covariance LDL'.
    """
    variances = 1 / weights
    pivots, below, _ = lapack.dpttrf(1 / links + variances[1:] + variances[:-1], -variances[1:-1])
    innovations = recursion(differences, np.append(0.0, -below), scratch)
    innovations *= (1 / np.sqrt(pivots))[:, None]
    gram = innovations.T @ innovations
    log_determinant = float(np.log(pivots).sum())
    gram += np.diag(1e-10 * np.abs(gram.diagonal()) + 1e-14)  # an exact fit must leave some noise
    is_cut = links < 1e-5 * quantile(links, 0.5)
    log_determinant += np.log(links[is_cut]).sum()  # a jump's size is free, whatever the stiffness
    log_others = np.linalg.slogdet(gram[:-1, :-1])[1]
    log_all = np.linalg.slogdet(gram)[1]
    free = max(len(weights) - len(gram) - int(is_cut.sum()), 1)
    return float(free * (log_all - log_others) + log_determinant + log_others), gram


def _jumps(residuals: Floats, weights: Floats, links: Floats, is_open: np.ndarray) -> list[int]:
    """Find the level's jumps greedily: free the link under most strain, while that lowers the cost enough."""
    n = len(residuals)
    links = links.copy()
    jumps: list[int] = []
    before = np.inf
    while len(jumps) <= min(MOST_JUMPS, n // 12):
        pulls = weights * (residuals - _smoothed_level(residuals, weights, links))
        cost = float(pulls @ residuals)
        if cost >= before * np.exp(-(8 + 2 * np.log(n)) / n) or cost < 1e-18:
            break
        jumps.append(int((np.abs(pulls.cumsum()[:-1]) * is_open).argmax()))
        links[jumps[-1]] = FREE_LINK
        before = cost
    else:
        return jumps[:-1]
    return jumps if 0 < before < np.inf and cost < 1e-18 else jumps[:-1]


def _choose(
    gram: Floats, owners: Ints, harmonics: Ints, n: int, numbers: list[int | None], *, follows_peaks: bool
) -> Ints:
    """Return the columns to keep: for each period in turn, the harmonics that minimise the penalised SSR.

    A period whose entry in ``numbers`` is set has that many instead.
    """
    d = len(gram) - 1 - len(owners)

    def ssr(columns: Ints) -> Floats:
        """Return the SSR with none of these columns, with the first, with the first two, and so on."""
        used = np.concatenate([np.arange(d), d + columns, [len(gram) - 1]])
        squares = np.linalg.cholesky(gram[np.ix_(used, used)])[-1, d:] ** 2
        return np.asarray(squares[::-1].cumsum()[::-1])

    kept = harmonics <= np.array([number or np.inf for number in numbers])[owners]
    free = max(n - len(gram), 1)
    variance = (1 + 2 / free) * ssr(np.arange(len(owners)))[-1] / free
    variance = max(variance, 1e-9 * gram[-1, -1] / PENALTY)
    for owner in [owner for owner, number in enumerate(numbers) if number is None]:
        own = np.flatnonzero(owners == owner)
        rest = np.flatnonzero(kept & (owners != owner))
        counts = np.flatnonzero(np.diff(harmonics[own], append=0)) + 1  # whole harmonics
        squares = ssr(np.append(rest, own))[len(rest) + counts] / variance
        best = (squares + PENALTY * counts).argmin()
        if follows_peaks:
            further = (squares + CP_PENALTY * counts).argmin()
            added = counts[further] - counts[best]
            if added and chdtrc(added, squares[best] - squares[further]) < JOINT_LEVEL:
                best = further
        kept[own[counts[best] :]] = False
    return np.flatnonzero(kept)
