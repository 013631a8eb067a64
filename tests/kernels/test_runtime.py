"""Compiled code in the places where users run it."""

import ast
import multiprocessing
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import pytest

import segstats
from segstats.kernels import linking, runtime

pytestmark = pytest.mark.slow

PACKAGE = Path(segstats.__file__).parent


def fit_large(seed=0):
    data = segstats.simulate.piecewise_linear(600_000, 4, 10, rng=seed)  # large enough to use threads
    return segstats.SegmentedRegression(data.y, data.X).fit(4).params.tobytes()


def test_the_answer_is_the_same_for_any_thread_count(monkeypatch):
    answers = set()
    for threads in (1, 2, 5):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        answers.add(fit_large())
    assert len(answers) == 1


def test_fits_run_side_by_side_in_threads():
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(fit_large, range(3))) == [fit_large(seed) for seed in range(3)]


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_fit_runs_in_a_forked_child():
    expected = fit_large()
    with multiprocessing.get_context("fork" if os.name == "posix" else "spawn").Pool(1) as pool:
        assert pool.apply_async(fit_large).get(timeout=300) == expected


def test_a_fit_runs_where_no_cache_folder_is_writable(tmp_path):
    # A file in the place of each folder blocks even a user whom permissions do not.
    copy = shutil.copytree(PACKAGE, tmp_path / "segstats", ignore=shutil.ignore_patterns("__pycache__"))
    for blocked in [
        *(folder.with_name("__pycache__") for folder in copy.rglob("__init__.py")),
        tmp_path / "home",
    ]:
        blocked.touch()
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "home" / "inside"))
    code = "import segstats as s; print(s, s.SegmentedRegression.from_trend([1, 1, 5, 5], degree=0).fit(2))"
    run = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=os.environ | homes, capture_output=True
    )
    assert str(copy) in run.stdout.decode(), run.stderr.decode()
    assert "breaks at row = 2" in run.stdout.decode()
    assert not list(tmp_path.rglob("*.nbi"))


def test_kernels_depend_on_nothing_outside_their_folder():
    """The cache notices only changes within the folder, and would run stale code after any other."""
    kernel_files = set()
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.FunctionDef):
                if any("kernel(" in ast.unparse(decorator) for decorator in node.decorator_list):
                    kernel_files.add(path)
            elif isinstance(node, ast.Import | ast.ImportFrom) and path.parent == PACKAGE / "kernels":
                module = getattr(node, "module", None) or node.names[0].name
                is_ours = module.startswith("segstats")
                assert not is_ours or module.startswith(("segstats.kernels", "segstats.arrays")), path.name
    assert len(kernel_files) > 5
    assert {path.parent for path in kernel_files} == {PACKAGE / "kernels"}


def test_other_peoples_numba_code_is_neither_heard_nor_harmed():
    code = """
import numba, segstats
from numba.core import event
from numba.experimental import jitclass

@jitclass([("value", numba.float64)])
class Box:
    def __init__(self, value):
        self.value = value

listeners = [each for kind in event._registered.values() for each in kind]
print(Box(2.0).value, any(type(each).__module__.startswith("segstats") for each in listeners))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout.split() == ["2.0", "False"], done.stderr


@pytest.mark.parametrize(
    ("version", "is_tested"), [("0.68.3", True), ("0.680.0", False), ("1.0.0rc1", False)]
)
def test_private_members_are_used_only_on_tested_versions(version, is_tested, monkeypatch):
    monkeypatch.setattr(numba, "__version__", version)
    assert bool(linking.outer_options()) == bool(linking.inner_options()) == is_tested


@pytest.mark.parametrize("is_plain", [False, True])
def test_kernels_link_with_or_without_numbas_private_members(is_plain, monkeypatch):
    if is_plain:
        monkeypatch.setattr(linking, "TESTED", ())

    @runtime.kernel()
    def square(x):
        return x * x

    @runtime.kernel()
    def fourth(x):
        return square(square(x))

    assert numba.njit(lambda x: fourth(x) + square(x))(3.0) == 90.0


def test_set_num_threads_is_honoured():
    code = (
        "import numba, threading; from segstats.kernels.runtime import run_all\n"
        "def on_main(): return all(run_all(lambda _: threading.get_ident() == main, range(4), True))\n"
        "main = threading.get_ident(); before = on_main(); numba.set_num_threads(1); print(before, on_main())"
    )
    env = os.environ | {"NUMBA_NUM_THREADS": "2"}
    done = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["False", "True"]


@pytest.mark.parametrize("is_terminal", [True, False])
def test_compiling_is_said_once_and_only_to_a_person(is_terminal, monkeypatch, capsys):
    runtime._announce.cache_clear()
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    for compiler, is_said in [
        (numba.njit, False),
        (runtime.kernel(), is_terminal),
        (runtime.kernel(), False),
    ]:
        scope = {"__name__": "anywhere"}
        exec("def double(x): return 2 * x", scope)
        assert compiler(scope["double"])(2) == 4
        assert capsys.readouterr().err.count("compiling") == is_said
