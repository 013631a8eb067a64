"""Which path the arguments of ``fit`` take: with groups or without, and robustly or not."""

from typing import Any, TypeVar, cast

from segstats.data.options import flag
from segstats.models.common.fitting import fit_stack
from segstats.models.common.robust import fit_common_robustly
from segstats.models.common.stack import Stack
from segstats.models.model import Model
from segstats.models.results import Results
from segstats.models.robust import fit_robustly

R = TypeVar("R", bound=Results)


def fit_as_asked(model: Model[R], arguments: dict[str, Any]) -> R:
    """Do the work of ``fit``, given its arguments by name."""
    is_robust = flag(arguments["robust"], "robust")
    if model._data.groups is None:
        return fit_robustly(model, arguments) if is_robust else model._fit(arguments)
    if is_robust:
        return cast(R, fit_common_robustly(model, arguments))
    return cast(R, fit_stack(Stack(model), arguments))
