"""Partial structural change: some coefficients break, and the shared terms do not."""
