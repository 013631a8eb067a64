"""Summaries, plots and HTML pages. They label and lay out what `inference` computes."""
