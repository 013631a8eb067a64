"""Faster compiling and calling, through members of numba that are not documented.

They are used only on the versions of numba in `TESTED`, since a private member may keep its name and change
its meaning. On any other version the kernels compile in the plain way, and give the same answers more slowly.
To admit a version, add it there and run the tests.

* The options ``_nrt`` and ``no_cfunc_wrapper`` drop reference counting and a wrapper that nothing calls.
* numba optimises every function and makes machine code of it, and then does both again inside each caller.
  Doing so once, for the outermost kernel, saves about a third of the first run.
* Some of numba's passes look for closures and array expressions, which no kernel has, and are left out.
* numba compares its compiler's options field by field at every call that it types. Here that is one step.
"""

from functools import cache
from typing import Any, ClassVar

import numba

TESTED = ("0.68",)  # major and minor versions
UNUSED_PASSES = ("inline_closure_likes", "nopython_rewrites", "with_lifting", "inline_inlinables")


def is_tested() -> bool:
    """Say whether the private members were tested on this version of numba."""
    return ".".join(numba.__version__.split(".")[:2]) in TESTED


def outer_options() -> dict[str, object]:
    """Return the private options of numba's ``jit`` for a kernel that Python calls."""
    if not is_tested():
        return {}
    return {"no_cfunc_wrapper": True, "_nrt": False}


def inner_options() -> dict[str, object]:
    """Return the same for a kernel that another calls, which is compiled only as far as linking needs."""
    if not is_tested():
        return {}
    return outer_options() | {"pipeline_class": _linking_pipeline()}


def compiler() -> type:
    """Return the compiler for a kernel that Python calls."""
    from numba.core.compiler import Compiler

    return _lean_compiler() if is_tested() else Compiler


@cache
def _lean_compiler() -> type:
    from numba.core.compiler import Compiler, Flags

    class QuickFlags(Flags):
        def given(self) -> dict[str, object]:
            return dict(self._values)

        def __hash__(self) -> int:
            return len(self._values)

        def __eq__(self, other: object) -> bool:
            return isinstance(other, QuickFlags) and self.given() == other.given()

    class Lean(Compiler):
        def define_pipelines(self) -> Any:
            pipelines = super().define_pipelines()
            for each in pipelines:
                each.passes = [entry for entry in each.passes if entry[0].name() not in UNUSED_PASSES]
            return pipelines

        def compile_extra(self, function: Any) -> Any:
            self.state.flags = QuickFlags(self.state.flags)
            return super().compile_extra(function)

    return Lean


@cache
def _linking_pipeline() -> type:
    """Return the compiler that stops there. Its base classes are looked up only on a tested version."""
    from numba.core.codegen import JITCodeLibrary

    class Unfinished(JITCodeLibrary):
        """A code library that keeps its LLVM module for the callers, and neither optimises nor emits it."""

        _for_linking: Any = None  # an LLVM module

        def _optimize_functions(self, module: Any) -> None:
            module.data_layout = self._final_module.data_layout

        def _optimize_final_module(self) -> None:
            self._for_linking = self._final_module.clone()
            # LLVM may drop the first kind of definition once it is inlined, and emits no code for the second.
            for module, linkage in (
                (self._for_linking, "linkonce_odr"),
                (self._final_module, "available_externally"),
            ):
                for function in module.functions:
                    if not function.is_declaration:
                        function.linkage = linkage

        def _get_module_for_linking(self) -> object:
            return self._for_linking or super()._get_module_for_linking()

    class Pipeline(_lean_compiler()):  # type: ignore[misc]
        """numba asks again for each kind of caller, but a kernel's own options settle what it becomes."""

        _done: ClassVar[dict[object, Any]] = {}

        def compile_extra(self, function: Any) -> Any:
            key = (function, tuple(self.state.args))
            if key not in self._done:
                self.state.library = Unfinished(self.state.targetctx.codegen(), function.__qualname__)
                self._done[key] = super().compile_extra(function)
            return self._done[key]._replace(metadata={})

    return Pipeline
