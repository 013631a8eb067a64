"""Changepoint searches: from a cost to the positions of the breaks, with NumPy and numba alone."""
