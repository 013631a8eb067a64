"""The two tiers of tests, for the docstrings and notebooks as well as ``tests/``."""

import os

import pytest

# The tests run in a process for each core, so more threads for linear algebra would only compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        is_slow = item.path.suffix == ".ipynb" or item.get_closest_marker("slow")
        item.add_marker(pytest.mark.slow if is_slow else pytest.mark.quick)
