"""The user's function from a group to results, in a form that can be pickled for a worker."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from types import CodeType, FunctionType
from typing import Any

import pandas as pd

from segstats.models.model import Model
from segstats.models.results import Results


class FitFunction:
    """Calls the user's function, and checks what it returns.

    A function that is pickled by value takes along only the globals that its code names. A formula names more
    of them in its text, so those are pickled too.
    """

    def __init__(self, function: Callable[[pd.DataFrame], object]) -> None:
        self._function = function

    def __call__(self, group: pd.DataFrame) -> Results:
        results = self._function(group)
        if not isinstance(results, Results):
            advice = " End it with .fit()." if isinstance(results, Model) else ""
            raise TypeError(f"fit must return segstats results, not {type(results).__name__}.{advice}")
        return results

    def __reduce__(self) -> tuple[object, ...]:
        formula_globals = list(_formula_globals(self._function, set()))
        return _unpickle, (self._function, formula_globals)


def _unpickle(
    function: Callable[..., object], extras: list[tuple[FunctionType, dict[str, Any]]]
) -> FitFunction:
    """Give each function back the globals that its formulas name."""
    for owner, names in extras:
        for name, value in names.items():
            owner.__globals__.setdefault(name, value)
    return FitFunction(function)


def _formula_globals(function: object, seen: set[int]) -> Iterator[tuple[FunctionType, dict[str, Any]]]:
    """Yield the function, and those of its own script that it calls, with the globals in their formulas."""
    given: list[object] = []
    while isinstance(function, partial):
        given = [*given, *function.args, *function.keywords.values()]
        function = function.func
    if not isinstance(function, FunctionType) or id(function) in seen or not _is_pickled_by_value(function):
        return
    seen.add(id(function))
    scope = function.__globals__
    values = [*given, *_constants(function.__code__, scope), *(function.__defaults__ or ())]
    values += [cell.cell_contents for cell in function.__closure__ or ()]
    formulas = [value for value in values if isinstance(value, str) and re.search("[~(]", value)]
    words = set(re.findall(r"(?<![\w.])\w+", " ".join(formulas)))
    yield function, {name: scope[name] for name in words & scope.keys()}
    for value in values:
        yield from _formula_globals(value, seen)


def _is_pickled_by_value(function: FunctionType) -> bool:
    """Say whether this is a script's function, a lambda or a closure, which a worker cannot import."""
    return function.__module__ in ("__main__", None) or "<" in function.__qualname__


def _constants(code: CodeType, scope: dict[str, Any]) -> Iterator[object]:
    """Yield the literals and the globals that the code uses."""
    yield from (scope[name] for name in code.co_names if name in scope)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _constants(constant, scope)
        else:
            yield constant
