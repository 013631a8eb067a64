"""The public methods of results, a file for each topic.

Each is a plain function of the results. The class `Results` binds them by name, so its body is the index.
"""

from typing import Protocol

from segstats.models.labelled import LabelledFit
from segstats.models.likelihood import Vector


class HasFit(Protocol):
    """What these functions read of a results object."""

    use_t: bool

    @property
    def _fitted(self) -> LabelledFit: ...

    @property
    def fittedvalues(self) -> Vector: ...

    @property
    def resid(self) -> Vector: ...
