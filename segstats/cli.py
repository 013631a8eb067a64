"""The ``segstats`` command."""

import argparse

from segstats import SegmentedRegression


def main(arguments: list[str] | None = None) -> int:
    """Fit the Nile's yearly flow and print the summary."""
    from statsmodels.datasets import nile

    argparse.ArgumentParser(prog="segstats", description=main.__doc__).parse_args(arguments)
    data = nile.load().data.astype({"year": int})
    print(SegmentedRegression.from_trend(data["volume"], data["year"], degree=0).fit().summary())
    return 0
