"""The weighted BIC of Kim, Chen, Byrne, Wheeler and Feuer, by which NCI's Joinpoint program chooses k.

The BIC charges two parameters for a knot, and the stricter BIC3 charges three. The weighted BIC charges
2 + R, where R is the largest partial R² of a knot: it is lenient where all the bends are slight.
"""

from collections.abc import Sequence

import numpy as np

from segstats.arrays import Floats
from segstats.factors.factor import Factor
from segstats.structures.fit import Fit

# By default Joinpoint allows a first knot from 7 values, one more for every 5 more, and at most 7.
VALUES_PER_KNOT = 5
MOST_KNOTS = 7


def default_max_k(values: int) -> int:
    """Return the most segments that Joinpoint tries on so many distinct values of the axis."""
    return 1 + int(np.clip((values - 2) // VALUES_PER_KNOT, 0, MOST_KNOTS))


def scores(fits: Sequence[Fit], ssr: Floats) -> Floats:
    """Return ln(SSR / n) + p ln(n) / n for each fit. The count p has 2 + R for a knot, and no variance."""
    if not (fits[0].is_joined and fits[0].family.is_least_squares):
        raise ValueError(
            "criterion='wbic' weighs the bends of lines that meet and are fitted by least squares. "
            "Use JoinpointRegression without a family, or criterion='bic'."
        )
    n = fits[0].blocks.rows.n
    coefficients = np.array([fit.parameters - 1 for fit in fits])
    extra = np.array([(fit.k - 1) * partial_r_squared(fit).max(initial=0.0) for fit in fits])
    criterion = np.log(ssr / n) + (coefficients + extra) * np.log(n) / n
    is_saturated = (coefficients >= n) & (np.arange(len(fits)) > 0)
    return np.where(is_saturated, np.inf, criterion)


def partial_r_squared(fit: Fit) -> Floats:
    """Return the share of one line's SSR that each knot removes, on the rows between its neighbours.

    Those are the rows after the knot before, up to and including the knot after.
    """
    assert fit.knots is not None
    blocks = fit.blocks
    rows = blocks.rows
    edges = np.concatenate([[0], rows.rows_below(np.nextafter(fit.knots, np.inf)), [rows.n]])
    sides = blocks.factors(edges).equivalent_rows()
    shares = np.zeros(fit.k - 1)
    for j, knot in enumerate(fit.knots - rows.design.centres[1]):
        before, after = sides[j : j + 2]
        both = np.vstack([before, after])
        hinge = np.concatenate([np.zeros(len(before)), after[:, 1] - knot * after[:, 0]])
        bent = Factor.of_rows(np.column_stack([both[:, :-1], hinge]), both[:, -1])[0]
        gain = bent.explained_squares()[-1]
        if gain > blocks.noiseless_ssr:
            shares[j] = gain / (gain + bent.ssr)
    return shares
