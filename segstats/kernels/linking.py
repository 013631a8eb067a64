"""Compile a kernel that only other kernels call no further than is needed to link it into them.

numba optimises every function and makes machine code of it, and then does both again inside each caller.
Doing so once, for the outermost kernel, saves about a third of the first run. It leans on members of numba
that are not documented, so without them the kernels compile in the usual way.
"""

from typing import Any, ClassVar

from numba.core import codegen, compiler

Library: Any = getattr(codegen, "JITCodeLibrary", object)
OVERRIDDEN = "_optimize_final_module", "_get_module_for_linking"


class _Unfinished(Library):
    """A code library that keeps its LLVM module for the callers, and neither optimises nor emits it."""

    _for_linking: Any = None  # an LLVM module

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


class _Pipeline(compiler.Compiler):
    """numba asks again for each kind of caller, but a kernel's own options settle what it becomes."""

    _done: ClassVar[dict[object, Any]] = {}

    def compile_extra(self, function: Any) -> Any:
        key = (function, tuple(self.state.args))
        if key not in self._done:
            self.state.library = _Unfinished(self.state.targetctx.codegen(), function.__qualname__)
            self._done[key] = super().compile_extra(function)
        return self._done[key]._replace(metadata={})


def options() -> dict[str, type]:
    """Return the options for numba's ``jit`` that stop it there."""
    if all(hasattr(Library, name) for name in OVERRIDDEN):
        return {"pipeline_class": _Pipeline}
    return {}
