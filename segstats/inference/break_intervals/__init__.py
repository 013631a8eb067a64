"""Confidence intervals for the breaks."""
