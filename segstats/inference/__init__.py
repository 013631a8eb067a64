"""From arrays and breaks to coefficients, covariances, intervals, tests and the choice of k."""
