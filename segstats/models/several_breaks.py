"""A model's method ``test_bai_perron``."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd

from segstats.arrays import Ints
from segstats.data import options
from segstats.data.dataset import Dataset
from segstats.factors.blocks import Blocks
from segstats.inference.break_tests.bai_perron import LEVELS, BaiPerron
from segstats.inference.covariance import CovarianceOptions
from segstats.inference.lack_of_fit import TooFewRowsError
from segstats.models.fit_options import FitOptions
from segstats.models.likelihood import Likelihood
from segstats.report.progress import watching
from segstats.selection import evidence
from segstats.structures.fit import Fit
from segstats.structures.pure import PureChange
from segstats.structures.structure import Structure

LIKELY_SEGMENTS = 6  # the most that a test of one break allows for when it reads the variance
MOST_BREAKS = 20  # The published tables stop at 9, and the work grows as the cube.


class Searchable(Protocol):
    """What the tests need of the `Model` whose method they are."""

    _data: Dataset

    @property
    def _likelihood(self) -> Likelihood: ...

    def _blocks(self) -> Blocks: ...

    def _searchable(self, blocks: Blocks, options: FitOptions) -> Structure[Any]: ...


def test_bai_perron(
    model: Searchable,
    max_breaks: int = 5,
    trim: float = 0.15,
    cov_type: str = "nonrobust",
    *,
    rng: int | np.random.Generator | None = 0,
    replications: int = 999,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Test for several breaks at unknown places, as Bai and Perron (1998, 2003) do.

    They advise asking first whether UDmax or WDmax shows any break, and then adding breaks for as long as
    the sequential tests reject. The tests are for pieces that jump and are fitted by least squares. Shared
    terms and the season do not break under any hypothesis.

    Parameters
    ----------
    max_breaks : int, default 5
    trim : float, default 0.15
        The least share of all the rows in any segment.
    cov_type : str, default "nonrobust"
        "HC0" to "HC3" allow for changing variance, and "HAC" for autocorrelation as well. "auto" picks.
    rng : int or numpy.random.Generator, default 0
        The seed of the simulation.
    replications : int, default 999
    progress : bool, optional

    Returns
    -------
    DataFrame
        The rows "supF(1)", "supF(2)", ... test no break against so many, "UDmax" and "WDmax" against any
        number, and "supF(2|1)", ... each number against one more. The columns are ``statistic``, ``pvalue``
        and the critical values "10%", "5%", "2.5%" and "1%". If no segment has room for one more break, the
        statistic is 0 and has no critical values.

    Notes
    -----
    As in the published tables, the statistics are divided by the number of breaks, and not by the number of
    coefficients. WDmax takes its weights from the 5% level. Under autocorrelation the statistics are those
    of generalised least squares.

    Examples
    --------
    >>> import segstats
    >>> from statsmodels.datasets import nile
    >>> model = segstats.SegmentedRegression.from_formula("volume ~ 1", nile.load().data, along="year")
    >>> table = model.test_bai_perron(max_breaks=2)
    >>> table.index[table["pvalue"] < 0.05].tolist()
    ['supF(1)', 'supF(2)', 'UDmax', 'WDmax']
    """
    data = model._data
    max_breaks = options.whole(max_breaks, "max_breaks", 1, MOST_BREAKS)
    trim = options.number(trim, "trim", below=0.5)
    count = options.replications(replications)
    cov_type = CovarianceOptions.read(cov_type, None, None, data.axis.size).cov_type
    generator = options.generator(rng)
    data.require("test_bai_perron")
    model._likelihood.require_one_variance("test_bai_perron")
    if data.counts is not None:
        raise ValueError(
            f"test_bai_perron is for least squares, not for family={data.counts.family!r}. "
            "Use test_break, and then the results' test_additional_break."
        )

    blocks = model._blocks()
    structure = model._searchable(blocks, FitOptions(k=1, min_size=trim))
    with watching(blocks.meter, "Simulating", progress):
        fits = [structure.best(1)]
        if fits[0].is_joined:
            raise ValueError("test_bai_perron is for pieces that jump. For lines that meet, use test_break.")
        _require_room(structure, max_breaks, trim)
        fits += [structure.best(k) for k in range(2, max_breaks + 2)]
        likely = 0 if cov_type == "nonrobust" else _likeliest(fits, structure.min_size).k - 1
        tests = BaiPerron(fits, likely, structure.min_size, cov_type, count, generator).tests()
    rows = [[test.statistic, test.pvalue, *map(test.critical_value, LEVELS)] for test in tests.values()]
    columns = ["statistic", "pvalue", *(f"{100 * level:g}%" for level in LEVELS)]
    return pd.DataFrame(rows, pd.Index(list(tests), name="test"), columns)


def likely_breaks(fit: Fit, trim: float) -> Ints:
    """Return the rows at which the regression behind ``fit`` seems to jump, in segments of that share."""
    rows = fit.blocks.rows
    structure = PureChange(fit.blocks, max(int(trim * rows.n), rows.d + 1))
    fits = structure.each(max(structure.room(LIKELY_SEGMENTS), 1), [])
    return _likeliest(fits, structure.min_size).edges[1:-1]


def _likeliest(fits: Sequence[Fit], min_size: int) -> Fit:
    return fits[int(evidence.scores(fits, [min_size] * len(fits)).argmin())]


def _require_room(structure: Structure[Any], max_breaks: int, trim: float) -> None:
    most = structure.room(max_breaks + 1) - 1
    if most < max_breaks:
        raise TooFewRowsError(
            f"With trim={trim:g} a segment needs {structure.min_size} of the {structure.blocks.rows.n} rows, "
            f"so at most {most} breaks fit, and not max_breaks={max_breaks}. Lower one of them."
        )
