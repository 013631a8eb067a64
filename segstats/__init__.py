"""Segmented regression: find the breaks, fit the pieces and say how sure they are."""

from segstats import simulate
from segstats.io import read_table
from segstats.models.automatic import auto_fit
from segstats.models.groups.fitting import fit_groups
from segstats.models.groups.results import GroupResults
from segstats.models.joinpoint.model import JoinpointRegression
from segstats.models.joinpoint.results import JoinpointResults
from segstats.models.journal import journal_table
from segstats.models.segmented.methods import Bucket, Greedy
from segstats.models.segmented.model import SegmentedRegression
from segstats.models.segmented.results import SegmentedResults
from segstats.models.storing.loading import load

__version__ = "0.1.0"
__all__ = [
    "Bucket",
    "Greedy",
    "GroupResults",
    "JoinpointRegression",
    "JoinpointResults",
    "SegmentedRegression",
    "SegmentedResults",
    "auto_fit",
    "fit_groups",
    "journal_table",
    "load",
    "read_table",
    "simulate",
]
