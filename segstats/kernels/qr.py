"""The QR factor of any span of rows, from a segment tree of the factors of blocks.

One pass factors each block of rows (`gram_schmidt`). Factors merge without loss of digits (`givens`), so a
binary tree of merged blocks gives any span's factor in O(log n) merges, plus the rows at its ragged ends.

With d regressors and p = d + 1, a *packed factor* is an array ``S`` (p + 1, p). It holds the
square-root-free QR factor of a span's weighted rows ``[X y]``, such that ``[X y]'W[X y] = U'DU``:

* ``S[i, i]`` is the pivot ``D[i]``, so ``S[d, d]`` is the span's SSR. A zero pivot marks a column that
  depends on those before it.
* ``S[i, j]`` for ``i < j`` is the unit upper triangle ``U``.
* ``S[p, j]`` for ``j < d`` is the *floor* of column j: the size below which a new pivot is rounding error.
* ``S[p, d]`` is the *origin* of a polynomial's powers. Each span has its own, its first row, since
  high powers about a distant origin have no digits left to describe a short span.

A *tree* is an array (2 * blocks, p + 1, p) of packed factors in symmetric order: the blocks are at the even
places, and every other node lies midway between its two children.
"""

from segstats.arrays import Floats, Ints
from segstats.kernels.columns import Columns
from segstats.kernels.givens import merge
from segstats.kernels.gram_schmidt import factor_rows
from segstats.kernels.runtime import kernel


@kernel(inline=True)
def _node(block: int, level: int) -> int:
    """Return the place in the tree of the 2**level blocks from ``block`` on."""
    return 2 * block + (1 << level) - 1


@kernel()
def build_tree(tree: Floats, degree: int, row: Floats) -> None:
    """Fill the inner nodes of a ``tree`` whose blocks are in place. ``row`` (p,) is scratch."""
    blocks = len(tree) // 2
    level = 1
    while 1 << level <= blocks:
        for block in range(0, blocks - (1 << level) + 1, 1 << level):
            parent = tree[_node(block, level)]
            left = tree[_node(block, level - 1)]
            right = tree[_node(block + (1 << (level - 1)), level - 1)]
            for i in range(parent.shape[0]):
                for j in range(parent.shape[1]):
                    parent[i, j] = left[i, j]
            merge(parent, right, degree, row)
        level += 1


@kernel()
def factor_spans(
    data: Columns,
    general: bool | None,
    tree: Floats,
    size: int,
    edges: Ints,
    out: Floats,
    step: int,
    ssr: Floats,
    ragged: Floats,
    rows: Floats,
) -> None:
    """Write the factor between each two ``edges`` into ``out[step * span]``, and its SSR into ``ssr``.

    Whole blocks of ``size`` rows come from ``tree``, unless that is empty, and only the ragged ends from
    the rows. ``ragged`` (p + 1, p) and ``rows`` (p + 1, 2 * size) are scratch. ``general`` is as in
    `factor_rows`.
    """
    d = len(data.offsets)
    for span in range(len(edges) - 1):
        start = edges[span]
        stop = edges[span + 1]
        into = out[step * span]
        block = 0
        end = 0
        if len(tree) and stop - start >= size:
            block = (start + size - 1) // size
            end = stop // size
        head_stop = block * size if block < end else stop
        factor_rows(data, general, start, head_stop, into, rows)
        while block < end:
            level = 0  # of the widest node that starts at this block and fits
            while block & (1 << level) == 0 and block + (2 << level) <= end:
                level += 1
            merge(into, tree[_node(block, level)], data.degree, rows[0])
            block += 1 << level
            if block == end and end * size < stop:
                factor_rows(data, general, end * size, stop, ragged, rows)
                merge(into, ragged, data.degree, rows[0])
        ssr[span] = into[d, d]


@kernel()
def splice(
    tree: Floats, first: Ints, stop: Ints, heads: Floats, tails: Floats, degree: int, row: Floats
) -> None:
    """Merge into each of ``heads`` the blocks of ``tree`` from ``first`` to ``stop``, and then its tail.

    ``heads`` and ``tails`` (spans, p + 1, p) are the factors of the ragged ends. ``row`` (p,) is scratch.
    """
    for span in range(len(heads)):
        block = first[span]
        while block < stop[span]:
            level = 0  # of the widest node that starts at this block and fits
            while block & (1 << level) == 0 and block + (2 << level) <= stop[span]:
                level += 1
            merge(heads[span], tree[_node(block, level)], degree, row)
            block += 1 << level
        merge(heads[span], tails[span], degree, row)


@kernel()
def accumulate(parts: Floats, backwards: bool, total: Floats, degree: int, ssr: Floats, row: Floats) -> None:
    """Merge ``parts`` (m, p + 1, p) into ``total`` one at a time, noting in ``ssr`` (m,) the SSR after each.

    ``row`` (p,) is scratch.
    """
    d = total.shape[1] - 1
    for i in range(len(parts)):
        part = len(parts) - 1 - i if backwards else i
        merge(total, parts[part], degree, row)
        ssr[part] = total[d, d]


@kernel()
def accumulate_runs(
    parts: Floats, bounds: Ints, backwards: bool, total: Floats, degree: int, ssr: Floats, row: Floats
) -> None:
    """Do `accumulate` afresh for the run of ``parts`` between each two ``bounds``. ``total`` is scratch."""
    for run in range(len(bounds) - 1):
        for i in range(total.shape[0]):
            for j in range(total.shape[1]):
                total[i, j] = 0.0
        start = bounds[run]
        stop = bounds[run + 1]
        accumulate(parts[start:stop], backwards, total, degree, ssr[start:stop], row)
