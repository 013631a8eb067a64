"""From sorted arrays to break indices, with NumPy and numba alone."""
