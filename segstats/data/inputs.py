"""The types that the user may pass as data, before they are checked."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from statsmodels.genmod.families import Family


class Frame(Protocol):
    """A table of polars, pyarrow or xarray."""

    def __getitem__(self, name: Any, /) -> Any: ...

    def to_pandas(self) -> Any: ...


class Collection(Protocol):
    """A lazy array or series, such as Dask's."""

    def compute(self) -> Any: ...


Column: TypeAlias = ArrayLike | pd.Series | pd.Index
Matrix: TypeAlias = Column | pd.DataFrame | Frame
Table: TypeAlias = pd.DataFrame | Frame | Mapping[str, Column]
FamilyOption: TypeAlias = "str | Family"
