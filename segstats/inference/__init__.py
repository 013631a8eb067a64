"""Inference from a fit: covariances, break tests, break intervals, effects, diagnostics and OPT_k."""
