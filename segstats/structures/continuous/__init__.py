"""Continuous piecewise-linear (joinpoint) regression, with or without constraints.

A *knot* is where two lines meet, and a *gap* is the interval between two neighbouring values of the axis.

* The model: `constraints`, `feasible`, `spline` (least squares at given knots) and `fit`.
* One knot at a time: `scan` (its best place in each gap) and `profile` (for confidence intervals).
* Local search: `structure`, which calls `free_search` or `constrained_search`.
* Global search: `proved`, by the branch and bound in `enumeration`.
* Generalised linear models: `deviance_search`.
"""
