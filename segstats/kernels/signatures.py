"""The types of the arguments with which the package calls the kernels that are compiled `ahead`.

A type that is out of date wastes the second process's work, and can do no other harm. A test compares them.
"""

import numba
import numpy as np

from segstats.kernels import columns, dynamic_programming, knot_descent
from segstats.kernels.runtime import DISPATCHERS, frozen, without_collecting


def signatures() -> dict[str, tuple[object, ...]]:
    """Return the signature of each kernel, from arguments of the right types."""
    vector = np.zeros(2)
    matrix = np.zeros((2, 2))
    stack = np.zeros((2, 2, 2))
    places = np.zeros(2, np.int64)
    table = np.zeros((2, 2), np.int64)
    cells = knot_descent.Cells(matrix, places, places, vector, 0.0, 0.0, matrix, table, *[matrix] * 3)
    fixed = frozen(vector)
    data = columns.Columns(fixed, fixed, 0, places, fixed, vector, 0)
    arguments = {
        dynamic_programming.sweep: (stack, 0, *[places] * 4, 0, 0, 0, stack, matrix, table, None, matrix),
        columns.write_residuals: (data, places, fixed, frozen(matrix), vector, matrix),
        knot_descent.improve: (cells, 0, 0, 0.0),
    }
    return {kernel.__name__: tuple(map(numba.typeof, values)) for kernel, values in arguments.items()}


def compile_each(names: list[str]) -> None:
    """Put these kernels in the disk cache, and print each one's name when it is there."""
    known = signatures()
    with without_collecting():
        for name in names:
            DISPATCHERS[name].compile(known[name])
            print(name, flush=True)
