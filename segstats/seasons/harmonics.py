"""How many harmonics a season needs, and their sizes, before any break is known.

Whatever else moves the series is taken for a level that wanders, and now and then jumps, under white
noise. The likelihood says how freely it wanders, which covers everything from a constant to a random
walk. Generalised least squares under that noise then prices each harmonic, at one tridiagonal solve.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from segstats.arrays import Floats, Ints
from segstats.data.axis import Axis
from segstats.seasons.clocks import scattered
from segstats.seasons.cycles import Cycle, Period, Season, lay_out
from segstats.seasons.sampling import standing_for

PRICE = 4.0  # of a column, in noise variances
STIFFNESSES = (1e-2, 0.3, 3.0, 30.0, 300.0, 1e4, 1e6)  # the noise's variance over that of the level's step
MOST_JUMPS = 12
CELLS = 500_000  # in the sampled design


class UnseenError(ValueError):
    """The data cannot show this period."""

    def __init__(self, message: str, period: Period | None = None) -> None:
        super().__init__(message)
        self.period = period


def fit(
    periods: tuple[Period, ...], axis: Axis, y: Floats, x: Floats, weights: Floats | None
) -> tuple[Season, Floats]:
    """Return the season of these periods, and its coefficients."""
    values = standing_for(axis, lambda some: [_lay_out(period, some)[0] for period in periods])
    cycles = [_lay_out(period, values) for period in periods]
    width = sum(len(cycle.waves) for cycle, _ in cycles) + x.shape[1] + 2
    rows = scattered(0, len(y), max(4096, CELLS // width), run=16)
    sample = axis.take(rows)
    times = axis.take(np.arange(1)).elapsed(sample)
    others = np.column_stack([times, x[rows]])
    others = others[:, np.ptp(others, axis=0) > 0]
    others = (others - others.mean(axis=0)) / others.std(axis=0)

    # Low harmonics of short periods come first, so that it is their duplicates that are dropped.
    ranked = sorted(
        (abs(w) > 1, -turns, abs(w), -w, j) for j, (c, turns) in enumerate(cycles) for w in c.waves
    )
    owners, waves = np.array([[r[4] for r in ranked], [-r[3] for r in ranked]], np.int64)
    columns = np.empty((len(rows), len(waves)))
    for j, (cycle, _) in enumerate(cycles):
        if cycle.waves:
            columns[:, owners == j] = cycle.columns(sample)
    others, kept = _independent(
        others, columns, most=max(2 * len(cycles), 2 * len(rows) // 3 - others.shape[1])
    )
    owners = owners[kept]
    waves = waves[kept]
    columns = columns[:, kept]
    for j, period in enumerate(periods):
        if j not in owners:
            raise UnseenError(
                f"season={period!r} adds nothing: the other regressors or periods hold it already, or "
                f"{axis.name} always falls at one point of its cycle. Leave it out.",
                period,
            )

    response = y[rows] - y[rows].mean()
    scale = np.abs(response).max() or 1.0
    design = np.column_stack([others, columns, response / scale])
    gram = _gram(
        design, times, np.ones(len(rows)) if weights is None else weights[rows] / weights[rows].mean()
    )
    chosen = _choose(gram, owners, np.abs(waves), len(rows))
    chosen = chosen[np.argsort(owners[chosen], kind="stable")]
    used = np.append(np.arange(others.shape[1]), others.shape[1] + chosen)
    coefficients = np.linalg.solve(gram[np.ix_(used, used)], gram[used, -1])[others.shape[1] :] * scale
    settled = (
        replace(cycle, waves=tuple(waves[chosen][owners[chosen] == j].tolist()))
        for j, (cycle, _) in enumerate(cycles)
    )
    return Season(tuple(settled)), coefficients


def _lay_out(period: Period, values: Axis) -> tuple[Cycle, float]:
    try:
        return lay_out(period, values)
    except ValueError as error:
        raise UnseenError(str(error), period) from None


def _independent(others: Floats, columns: Floats, most: int) -> tuple[Floats, Ints]:
    """Return the other regressors, and the numbers of the columns, that add something to those before."""
    design = np.column_stack([others, columns - columns.mean(axis=0)])
    left = design.T @ design / len(design)
    d = others.shape[1]
    kept = np.zeros(len(left), bool)
    for j in range(len(left)):
        if left[j, j] > (1e-6 if j < d else 5e-3):
            kept[j] = True
            left[j:, j:] -= np.outer(left[j:, j], left[j, j:] / left[j, j])
    return others[:, kept[:d]], np.flatnonzero(kept[d:])[:most]


def _gram(design: Floats, times: Floats, weights: Floats) -> Floats:
    """Return the cross-products of the design, whose last column is y, clear of the likeliest level."""
    gaps = np.diff(times)
    links = 1 / np.clip(gaps / np.median(gaps[gaps > 0]), 1e-3, 1e4)
    for _ in range(3):
        trials = [(*_clear(design, weights, stiffness * links), stiffness) for stiffness in STIFFNESSES]
        _, gram, stiffness = min(trials, key=lambda trial: trial[0])
        residuals = design[:, -1] - design[:, :-1] @ np.linalg.solve(gram[:-1, :-1], gram[:-1, -1])
        jumps = _jumps(residuals, weights, max(stiffness, 3.0) * links, gaps > 0)
        if not jumps:
            break
        links[jumps] = 1e-12
    return gram


def _level(values: Floats, weights: Floats, links: Floats) -> tuple[Floats, float]:
    """Return the m that minimises Σ weight (value - m)² + Σ link (Δm)², and the log determinant."""
    diagonal = weights.copy()
    diagonal[1:] += links
    diagonal[:-1] += links
    pivots, _, level, _ = lapack.dptsv(diagonal, -links, weights[:, None] * values)
    return level, float(np.log(pivots).sum() - np.log(links).sum())


def _clear(design: Floats, weights: Floats, links: Floats) -> tuple[float, Floats]:
    """Return the restricted deviance of this noise, and the design's cross-products under it."""
    level, log_determinant = _level(design, weights, links)
    gram = design.T @ (weights[:, None] * (design - level))
    gram = (gram + gram.T) / 2
    gram += np.diag(1e-10 * np.abs(gram.diagonal()) + 1e-14)  # an exact fit must leave some noise
    is_cut = links < 1e-5 * np.median(links)
    log_determinant += np.log(links[is_cut]).sum()  # a jump's size is free, whatever the stiffness
    log_others = np.linalg.slogdet(gram[:-1, :-1])[1]
    log_all = np.linalg.slogdet(gram)[1]
    free = max(len(design) - len(gram) - int(is_cut.sum()), 1)
    return float(free * (log_all - log_others) + log_determinant + log_others), gram


def _jumps(residuals: Floats, weights: Floats, links: Floats, is_open: np.ndarray) -> list[int]:
    """Cut the most strained link of the level, for as long as that pays."""
    n = len(residuals)
    links = links.copy()
    jumps: list[int] = []
    before = np.inf
    while len(jumps) <= min(MOST_JUMPS, n // 12):
        pulls = weights * (residuals - _level(residuals[:, None], weights, links)[0][:, 0])
        cost = float(pulls @ residuals)
        if cost >= before * np.exp(-(8 + 2 * np.log(n)) / n) or cost < 1e-18:
            break
        jumps.append(int((np.abs(pulls.cumsum()[:-1]) * is_open).argmax()))
        links[jumps[-1]] = 1e-12
        before = cost
    else:
        return jumps[:-1]
    return jumps if 0 < before < np.inf and cost < 1e-18 else jumps[:-1]


def _choose(gram: Floats, owners: Ints, harmonics: Ints, n: int) -> Ints:
    """Return the columns to keep: for each period in turn, the harmonics up to the last that pays."""
    d = len(gram) - 1 - len(owners)

    def ssr(columns: Ints) -> Floats:
        """Return the SSR with none of these columns, with the first, with the first two, and so on."""
        used = np.concatenate([np.arange(d), d + columns, [len(gram) - 1]])
        squares = np.linalg.cholesky(gram[np.ix_(used, used)])[-1, d:] ** 2
        return np.asarray(squares[::-1].cumsum()[::-1])

    kept = np.ones(len(owners), bool)
    free = max(n - len(gram), 1)
    price = PRICE * (1 + 2 / free) * ssr(np.arange(len(owners)))[-1] / free
    price = max(price, 1e-9 * gram[-1, -1])
    for owner in np.unique(owners):
        own = np.flatnonzero(owners == owner)
        rest = np.flatnonzero(kept & (owners != owner))
        counts = np.flatnonzero(np.diff(harmonics[own], append=0)) + 1  # whole harmonics
        costs = ssr(np.append(rest, own))[len(rest) + counts] + price * counts
        kept[own[counts[costs.argmin()] :]] = False
    return np.flatnonzero(kept)
