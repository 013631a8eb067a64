"""Outlier detection for robust fits.

A robust fit sets some rows aside and fits the rest by least squares, so it is a skipped estimator.
`detection` decides which rows. It compares each with its local level (`levels`) on a robust scale (`scales`),
after the regressors' effect is taken out (`regression`), and spares those that are part of a pattern
(`patterns`).

Everything here takes rows that are sorted by the axis.
"""
