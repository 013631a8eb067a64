"""How the segments' coefficients relate: pure change, partial change or continuous lines."""
