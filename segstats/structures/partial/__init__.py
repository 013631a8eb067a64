"""Partial structural change (Bai and Perron 1998): some coefficients break, and the shared ones do not."""
