"""Sizes past which a call is refused at once, before it runs out of memory or time."""

COLUMNS = 1_000  # regressors, shared terms included
FACTOR_BYTES = 4 << 30  # the QR factors that one search keeps
FETCHED_VALUES = 1 << 23  # of out-of-core data, the numbers that are held in memory at once
SEGMENTS = 5_000  # for pieces that jump
COUPLED_SEGMENTS = 200  # for joined lines, and with shared terms
COUPLED_BREAKS = 2_000  # the same, if they are given
CHOSEN_SEGMENTS = 1_000  # max_k
REPLICATIONS = 999_999  # of a resampling test
LAGS = 10_000
FORECAST_STEPS = 10_000_000

# Files that are read
LINE_BYTES = 16 << 20
FILE_COLUMNS = 100_000
SHEET_CELLS = 50_000_000
WORKBOOK_BYTES = 2 << 30  # unpacked


class LimitError(ValueError):
    """A size is past one of these limits."""


def require(what: str, asked: int, most: int, advice: str) -> None:
    """Refuse a size past its limit."""
    if asked > most:
        raise LimitError(f"{what} is {asked:,}, but the limit is {most:,}. {advice}")
