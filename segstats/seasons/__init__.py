"""Seasonality: periodic patterns that all segments share, fitted by harmonic regression.

`option` reads ``season=``. `detection` tests which periods a series has, `cycles` builds the Fourier basis
of each on one of the `clocks`, and `harmonics` chooses how many of its terms to keep. `switching` tells a
season from chance steps, and `stability` checks that a fitted one keeps its size and shape. All of them
take rows that are sorted by the axis.
"""

from segstats.data.protocols import SeasonalBasis
from segstats.seasons.cycles import Period, Season
from segstats.seasons.option import SeasonOption, find, settle, with_season

__all__ = ["Period", "Season", "SeasonOption", "SeasonalBasis", "find", "settle", "with_season"]
