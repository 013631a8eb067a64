"""The disk cache notices a change to any kernel, and does not grow without limit."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import segstats
from segstats.kernels import caching

PACKAGE = Path(segstats.__file__).parent
CALLEE = """
from segstats.kernels.runtime import kernel

@kernel()
def scaled(x):
    return {scale} * x
"""
CALLER = """
from segstats.kernels.callee import scaled
from segstats.kernels.runtime import kernel

@kernel()
def shifted(x):
    return scaled(x) + 1
"""


@pytest.fixture
def kernels(tmp_path):
    """The kernels folder of a small copy of the package, with one kernel that calls another."""
    folder = tmp_path / "segstats" / "kernels"
    folder.mkdir(parents=True)
    (folder.parent / "__init__.py").touch()
    shutil.copy(PACKAGE / "arrays.py", folder.parent)
    for name in ("__init__.py", "ahead.py", "caching.py", "linking.py", "runtime.py"):
        shutil.copy(PACKAGE / "kernels" / name, folder)
    (folder / "callee.py").write_text(CALLEE.format(scale=2))
    (folder / "caller.py").write_text(CALLER)
    return folder


def call_with_ten(kernels):
    """Return what the calling kernel gives in a new process, which caches beside the source."""
    code = "from segstats.kernels.caller import shifted; print(shifted(10))"
    env = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-B", "-c", code]
    done = subprocess.run(command, cwd=kernels.parents[1], env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return int(done.stdout)


def cached_files(kernels):
    return {path.name: path.stat().st_mtime_ns for path in (kernels / "__pycache__").iterdir()}


def test_editing_a_kernel_recompiles_its_caller_in_another_file(kernels):
    assert call_with_ten(kernels) == 21
    written = cached_files(kernels)
    assert len(written) == 2
    assert all(caching.CACHE_FILE.fullmatch(name) for name in written)

    assert call_with_ten(kernels) == 21
    assert cached_files(kernels) == written, "an unchanged kernel was compiled again"

    (kernels / "callee.py").write_text(CALLEE.format(scale=3))
    assert call_with_ten(kernels) == 31


def test_compiling_deletes_all_but_the_latest_old_versions(kernels):
    folder = kernels / "__pycache__"
    folder.mkdir()
    unrelated = {"caller.cpython-39.pyc", "other.function-4.py311.nbi"}
    for name in unrelated:
        (folder / name).touch()
    versions = []
    for age in range(5):
        names = {f"caller.shifted_{age:010x}-5.py311.{ending}" for ending in ("nbi", "1.nbc")}
        for name in names:
            (folder / name).touch()
            os.utime(folder / name, (1e9 - 60 * age, 1e9 - 60 * age))
        versions.append(names)
    planted = unrelated.union(*versions)

    call_with_ten(kernels)
    left = set(cached_files(kernels))
    assert left & planted == unrelated.union(*versions[: caching.OLD_VERSIONS_KEPT])
    assert len(left - planted) == 2


def test_a_cache_folder_that_cannot_be_read_stops_nothing(tmp_path):
    caching.remove_stale_files(tmp_path / "missing")
