"""The parts of the benchmark against other packages."""
