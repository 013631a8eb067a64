"""The evidence criterion: the penalised likelihood of a fit's residuals, with the noise that suits them."""

from collections.abc import Sequence

import numpy as np

from segstats.arrays import Floats
from segstats.noise import likelihood
from segstats.noise.cells import Cells, graded_positions
from segstats.selection import constants, prices
from segstats.structures.fit import Fit


def scores(fits: Sequence[Fit], min_sizes: Sequence[int]) -> Floats:
    """Return the criterion for fits to the same response, which searches with these ``min_sizes`` found."""
    return deviances(fits) + penalties(fits, min_sizes)


def deviances(fits: Sequence[Fit]) -> Floats:
    """Return -2 ln L under the likeliest noise, up to a constant, for fits to the same response."""
    blocks = fits[0].blocks
    positions = graded_positions(blocks, fits, 0, blocks.rows.n)
    by_design = {id(fit.blocks): fit for fit in fits}
    all_cells = {key: Cells(fit.blocks, positions, fit.is_joined) for key, fit in by_design.items()}
    residuals = [all_cells[id(fit.blocks)].residuals(fit) for fit in fits]
    cells = all_cells[id(blocks)]
    least = max(blocks.noiseless_ssr / blocks.rows.n, 1e-300)
    processes = (
        likelihood.grid(blocks.rows.end) if len(cells) >= constants.FEWEST_VALUES else likelihood.WHITE
    )
    ties = likelihood.tie_variances(cells, residuals[int(np.argmin([fit.ssr for fit in fits]))])
    means = np.column_stack([each[:, 0] for each in residuals])
    white = likelihood.filtered_squares(cells, means, processes, white_variances=ties)
    within = np.array([np.square(each[:, 1:]).sum() for each in residuals])
    price = constants.TIE_PRICE
    if cells.is_complete:
        values = likelihood.tied_deviance(white.squares, len(cells), within, cells.within_count, least, price)
    else:
        values = likelihood.scale_deviance(white.squares, len(cells), least)
        if cells.within_count and len(by_design) == 1:
            values += likelihood.scale_deviance(within, cells.within_count, least)
    values += white.log_determinants[:, None]
    return np.asarray(values.min(axis=0))


def penalties(fits: Sequence[Fit], min_sizes: Sequence[int]) -> Floats:
    """Return the price of each fit's breaks, plus BIC's price for the coefficients of one segment."""
    totals = np.empty(len(fits))
    known: dict[tuple[int, int, bool], Floats] = {}
    most = max(fit.k for fit in fits)
    for i, (fit, min_size) in enumerate(zip(fits, min_sizes, strict=True)):
        source = fit.blocks.rows
        kind = (source.d, min_size, fit.is_joined)
        if kind not in known:
            known[kind] = (source.n - source.d) * prices.chance_falls(fit, most - 1, min_size)
        totals[i] = known[kind][: fit.k - 1].sum() + source.d * np.log(source.n)
    return totals
