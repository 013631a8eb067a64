"""Lower bounds for the branch and bound, beyond the plain bound by cells."""
