"""The caller's variables, functions and modules that a formula uses, and which of them can be stored."""

import importlib
import pickle
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import Self

import numpy as np
import pandas as pd

from segstats.arrays import Floats
from segstats.data.formula.values import from_caller


class ScopeWithTransformState(dict[str, object]):
    """The caller's names, with a preset transform state for some of the factors.

    A stateful transform such as ``center`` normally takes its state from the rows of the fit. Where only a
    sample of them is in memory, ``transform_state`` maps the factor's code to a few values that have the
    mean and variance, or the range, of all the rows.
    """

    def __init__(self, names: Mapping[str, object], transform_state: dict[str, Floats]) -> None:
        super().__init__(names)
        self.transform_state = transform_state


@dataclass(frozen=True)
class Scope:
    """The caller's names that one formula uses.

    A name that is listed but not available is an error, so that it never falls back to one of patsy's.
    """

    values: dict[str, object]
    modules: dict[str, str]  # the module that each name stands for
    functions: list[str]
    available: dict[str, object]  # the functions and modules themselves
    is_loaded: bool = False  # from a file, which must not decide what is imported
    transform_state: dict[str, Floats] = field(default_factory=dict)  # see `ScopeWithTransformState`

    @classmethod
    def capture(cls, names: Collection[str], scope: Mapping[str, object], index: pd.Index) -> Self:
        """Keep these of the caller's names, except those that a formula has anyway."""
        from patsy import builtins

        builtin = {"np": np} | {name: getattr(builtins, name) for name in builtins.__all__}
        values = {}
        modules = {}
        functions = []
        available: dict[str, object] = {}
        for name in names:
            if name not in scope or (name in builtin and scope[name] is builtin[name]):
                continue
            value = scope[name]
            if isinstance(value, ModuleType):
                modules[name] = value.__name__
                available[name] = value
            elif callable(value):
                functions.append(name)
                available[name] = value
            else:
                values[name] = from_caller(value, name, index)
        transform_state = scope.transform_state if isinstance(scope, ScopeWithTransformState) else {}
        return cls(values, modules, functions, available, transform_state=transform_state)

    def picklable(self) -> Self:
        """Leave out what pickle cannot hold, and remember its name."""
        values = {n: v for n, v in self.values.items() if _pickles(v)}
        functions = [*self.functions, *(n for n in self.values if n not in values)]
        modules = self.modules | {
            n: v.__name__ for n, v in self.available.items() if isinstance(v, ModuleType)
        }
        available = {n: v for n, v in self.available.items() if _pickles(v)}
        lacks_module = any(n not in self.available and not _is_numpy(m) for n, m in self.modules.items())
        return replace(
            self,
            values=values,
            modules=modules,
            functions=functions,
            available=available,
            is_loaded=self.is_loaded and lacks_module,
        )

    def resolve(self, names: Collection[str], shown: str) -> dict[str, object]:
        """Return the functions and modules among ``names``."""
        found = {n: v for n, v in self.available.items() if n in names}
        for name, module in self.modules.items():
            if name in names and name not in found and (_is_numpy(module) or not self.is_loaded):
                found[name] = importlib.import_module(module)
        lost = [name for name in [*self.functions, *self.modules] if name in names and name not in found]
        if lost:
            given = ", ".join(f"{name!r}: {name}" for name in lost)
            way_out = f"segstats.load(path, namespace={{{given}}})"
            if not self.is_loaded:
                way_out += " after results.save(path). A pickle keeps only a module's top-level functions"
            raise ValueError(
                f"{shown} needs {' and '.join(lost)}, which could not be stored with it. Use {way_out}."
            )
        return found


def _is_numpy(module: str) -> bool:
    return module.partition(".")[0] == "numpy"


def _pickles(value: object) -> bool:
    try:
        pickle.dumps(value, protocol=5, buffer_callback=lambda _: None)  # which copies no array
    except (pickle.PicklingError, TypeError, AttributeError, ValueError):
        return False
    return True
