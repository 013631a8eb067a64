"""Continuous piecewise-linear (joinpoint) regression, with or without constraints."""
