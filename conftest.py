"""The two tiers of tests, for the docstrings and notebooks as well as ``tests/``."""

import os
import shutil

import pytest

# The tests run in a process for each core, so more threads for linear algebra would only compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

BROWSERS = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
BROWSER = next(filter(None, map(shutil.which, BROWSERS)), None)
NO_BROWSER = (
    "The tests marked 'browser' need Chromium or Chrome. Install one (apt install chromium), or set CHROMIUM "
    "to its path."
)


def leaves_out_browser(config):
    """With no browser those tests are deselected, unless they are asked for by name: then they fail."""
    return BROWSER is None and "browser" not in config.option.markexpr


@pytest.fixture(scope="session")
def chromium():
    if BROWSER is None:
        pytest.fail(NO_BROWSER, pytrace=False)
    return BROWSER


def pytest_terminal_summary(terminalreporter, config):
    if leaves_out_browser(config):
        terminalreporter.write_line(f"NOT RUN: {NO_BROWSER}", yellow=True, bold=True)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    if leaves_out_browser(config):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("browser")])
        items[:] = [item for item in items if not item.get_closest_marker("browser")]
    for item in items:
        is_slow = item.path.suffix == ".ipynb" or item.get_closest_marker("slow")
        item.add_marker(pytest.mark.slow if is_slow else pytest.mark.quick)
