"""The values of ``method=`` for pieces that jump, among them the paper's merging algorithms."""

import math
from dataclasses import dataclass

from segstats.data.dataset import Dataset
from segstats.data.options import choice, number, whole
from segstats.data.shared import shared_names
from segstats.factors.blocks import Blocks
from segstats.search import merging
from segstats.structures.pure import PureChange, PureChangeFit

METHODS = ("auto", "exact", "dp", "greedy", "bucket")


@dataclass(frozen=True)
class Greedy:
    """GreedyMerging, Algorithm 1 of Acharya, Diakonikolas, Li and Schmidt (2016).

    It returns at most ``(2 + 2 / tau) * k + gamma`` segments.

    Parameters
    ----------
    noise_variance : float, optional
        The variance of the noise at weight 1. By default it is estimated from short runs of rows.
    tau : float, default 1.0
        Each round spares the ``(1 + 1 / tau) * k`` pairs of intervals that fit worst.
    gamma : float, default 1
        The extra segments allowed. More of them means fewer rounds.
    pieces : int, optional
        The form in the paper's experiments, which replaces ``tau`` and ``gamma``: stop at this many
        segments or fewer, and spare half as many pairs a round.
    postprocess : bool, default False
        Finish by choosing the best ``2 * k + 1`` segments with breaks among those found.
    spare : int, optional
        With ``pieces``, the pairs to spare a round, at most half of ``pieces`` rounded up.

    Notes
    -----
    Merging starts from intervals of ``min_size`` rows, an argument of ``fit``. The experiments in the
    authors' code (github.com/ludwigschmidt/fast-segmented-regression) have ``spare=pieces // 2 - 1``,
    and ``min_size=d`` for d regressors.

    Examples
    --------
    >>> import segstats
    >>> data = segstats.simulate.piecewise_constant(1000, rng=0)
    >>> model = segstats.SegmentedRegression(data.y, data.X)
    >>> model.fit(10, method=segstats.Greedy(noise_variance=1.0, pieces=20)).k
    20
    >>> model.fit(10, method=segstats.Greedy(noise_variance=1.0, pieces=20, spare=9)).k
    20
    """

    noise_variance: float | None = None
    tau: float = 1.0
    gamma: float = 1
    pieces: int | None = None
    postprocess: bool = False
    spare: int | None = None

    def __post_init__(self) -> None:
        if self.noise_variance is not None:
            number(self.noise_variance, "noise_variance", or_equal=True)
        number(self.tau, "tau")
        number(self.gamma, "gamma", or_equal=True)
        _require_bool(self.postprocess)
        if self.pieces is not None:
            whole(self.pieces, "pieces")
            if (self.tau, self.gamma) != (1, 1):
                raise ValueError("pieces replaces tau and gamma. Give one or the other.")
        if self.spare is not None:
            if self.pieces is None:
                raise ValueError("spare goes with pieces. Give pieces too, or set the pairs spared by tau.")
            whole(self.spare, "spare", least=0, most=math.ceil(self.pieces / 2))


@dataclass(frozen=True)
class Bucket:
    """BucketGreedyMerging, Algorithm 2 of the same paper, which needs no noise variance.

    It returns at most ``(2 * (k + 1) + gamma) * log2(n)`` segments.

    Parameters
    ----------
    gamma : float, default 1
        The extra segments allowed in each bucket.
    postprocess : bool, default False
        Finish by choosing the best ``2 * k + 1`` segments with breaks among those found.

    Examples
    --------
    >>> import segstats
    >>> data = segstats.simulate.piecewise_constant(1000, rng=0)
    >>> model = segstats.SegmentedRegression(data.y, data.X)
    >>> model.fit(10, method=segstats.Bucket(postprocess=True)).k
    21
    """

    gamma: float = 1
    postprocess: bool = False

    def __post_init__(self) -> None:
        number(self.gamma, "gamma", or_equal=True)
        _require_bool(self.postprocess)


def read_method(method: str | Greedy | Bucket, data: Dataset) -> tuple[str, Greedy | Bucket | None]:
    """Return the name of a method that suits the data, and its settings if it is a merging algorithm."""
    if isinstance(method, Greedy | Bucket):
        merging: Greedy | Bucket | None = method
        name = type(method).__name__.lower()
    else:
        name = choice(method, "method", METHODS)
        merging = DEFAULT_MERGING.get(name)
    if merging is not None and shared_names(data):
        raise ValueError(
            f"method={name!r} merges segments that are fitted apart, so it cannot hold "
            f"{'shared terms' if data.shared else 'a season'}. Use method='auto'."
        )
    if data.out_of_core and name not in ("auto", "exact"):
        raise ValueError(f"method={name!r} goes row by row, so it takes no Dask data. Use method='auto'.")
    if merging is not None and data.counts:
        raise ValueError(
            f"method={name!r} merges by least squares, so it takes no family. Use method='auto'."
        )
    return name, merging


class Merged(PureChange):
    """The `Structure` that a merging algorithm finds, from intervals of ``min_size`` rows."""

    def __init__(self, blocks: Blocks, min_size: int, method: Greedy | Bucket) -> None:
        super().__init__(blocks, min_size, type(method).__name__.lower())
        self._settings = method

    def each(self, most: int, known: list[PureChangeFit]) -> list[PureChangeFit]:
        raise ValueError(
            f"method={self.method!r} cannot choose the number of segments. Pass k, or use method='auto'."
        )

    def best(self, k: int, start: PureChangeFit | None = None) -> PureChangeFit:
        blocks = self.blocks
        method = self._settings
        edges = blocks.rows.row_at(blocks.rows.pack(self.min_size))
        if isinstance(method, Bucket):
            edges = merging.bucket_merging(blocks, edges, k, method.gamma)
        else:
            variance = method.noise_variance
            if variance is None:
                variance = merging.estimate_variance(blocks, k)
            if method.pieces is None:
                pairs = (1 + 1 / method.tau) * k
                pieces = 2 * pairs + method.gamma
            else:
                pairs = method.pieces / 2
                pieces = method.pieces
            # These pairs are left unmerged in each round. The 1e-9 keeps a whole number from rounding up.
            unmerged = math.ceil(pairs - 1e-9) if method.spare is None else method.spare
            edges = merging.greedy_merging(blocks, edges, pieces, unmerged, variance)
        if method.postprocess:
            edges = merging.postprocessing(blocks, edges, k)
        return PureChangeFit(blocks, edges)


def _require_bool(postprocess: object) -> None:
    if postprocess not in (True, False):
        raise TypeError(f"postprocess must be True or False, not {postprocess!r}.")


DEFAULT_MERGING: dict[str, Greedy | Bucket] = {"greedy": Greedy(), "bucket": Bucket()}
