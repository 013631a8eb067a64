"""Compiling before a fit needs it: in a second process, and by ``segstats --compile``."""

import contextlib
import gc
import io
import re
import sys
from pathlib import Path

import numpy as np
import pytest

import segstats
from segstats.cli import main
from segstats.kernels import ahead, runtime
from segstats.kernels.signatures import signatures


def test_the_second_process_compiles_what_auto_fit_calls():
    segstats.auto_fit(np.cumsum(np.random.default_rng(0).normal(size=60))).summary()
    segstats.JoinpointRegression(np.arange(30.0) ** 2).fit(4)
    expected = signatures()
    assert tuple(expected) == ahead.AHEAD
    for name, signature in expected.items():
        assert signature in runtime.DISPATCHERS[name].signatures, name


@pytest.mark.slow
def test_the_second_process_fills_the_cache_that_it_is_given(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    second = ahead.SecondProcess()
    second.start(["write_residuals"])
    second.wait_for("write_residuals")
    second.stop()
    (folder,) = tmp_path.iterdir()
    assert runtime.caching.has_kernel(folder, "write_residuals")
    assert not runtime.caching.has_kernel(folder, "sweep")


@pytest.mark.parametrize("fault", ["crash", "no interpreter"])
def test_a_second_process_that_fails_holds_nothing_up(fault, tmp_path, monkeypatch):
    if fault == "crash":
        monkeypatch.setattr(ahead, "PROGRAM", "print('noise'); raise SystemExit(1)")
    else:
        monkeypatch.setattr(sys, "executable", str(tmp_path / "python"))
    with ahead.compiling_ahead():
        ahead.CURRENT.get().start(["sweep"])
        results = segstats.SegmentedRegression.from_trend([1, 1, 5, 5, 2, 2], degree=0).fit(3)
    assert results.break_indices.tolist() == [2, 4]
    assert ahead.CURRENT.get() is None


@pytest.mark.parametrize("was_enabled", [True, False])
def test_the_garbage_collector_is_left_as_it_was(was_enabled):
    (gc.enable if was_enabled else gc.disable)()
    try:
        with runtime.without_collecting():
            assert not gc.isenabled()
        assert gc.isenabled() == was_enabled
    finally:
        gc.enable()


@pytest.mark.parametrize("module", ["ipykernel.iostream", "io"])
def test_only_in_jupyter_is_the_notice_ordinary_output(module, monkeypatch, capsys):
    runtime._announce.cache_clear()
    stream = type("Stream", (io.StringIO,), {"__module__": module})()
    monkeypatch.setitem(sys.modules, "ipykernel", object())  # a script may import it too
    with contextlib.redirect_stdout(stream):
        runtime._announce()
    assert stream.getvalue() == ("" if module == "io" else runtime.COMPILING + "\n")
    assert capsys.readouterr().err == ""


@pytest.mark.slow
def test_compile_reaches_every_kernel(capsys):
    called = set()

    def note(frame, event, _):
        if event == "call" and frame.f_code.co_name == "entry":
            called.add(frame.f_locals["name"])

    sys.setprofile(note)
    try:
        assert main(["--compile"]) == 0
    finally:
        sys.setprofile(None)
    assert runtime.cache_folder() in capsys.readouterr().out
    assert called == kernels_called_from_python()


def kernels_called_from_python():
    """Return the names of the kernels that a module outside their folder imports, or reaches by attribute."""

    package = Path(segstats.__file__).parent
    outside = [path.read_text("utf-8") for path in package.rglob("*.py") if path.parent.name != "kernels"]
    names = set()
    for path in (package / "kernels").glob("*.py"):
        users = [
            text for text in outside if re.search(rf"segstats\.kernels(\.| import .*){path.stem}\b", text)
        ]
        for name in re.findall(r"@kernel\(.*\)\ndef (\w+)", path.read_text("utf-8")):
            use = (
                rf"({path.stem}|envelope|kernels|compiled)\.{name}\(|kernels\.{path.stem} import .*\b{name}\b"
            )
            if any(re.search(use, text) for text in users):
                names.add(name)
    return names


def test_compile_takes_no_other_flag(capsys):
    assert main(["--compile", "--auto"]) == 2
    assert "Give it alone" in capsys.readouterr().err
