"""The types that public signatures are written in."""

from collections.abc import Iterable
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike


class SparseMatrix(Protocol):
    """Any of SciPy's sparse arrays and matrices."""

    def tocsc(self) -> Any: ...


Matrix: TypeAlias = SparseMatrix | ArrayLike
Order: TypeAlias = int | np.integer[Any]
OrderList: TypeAlias = Iterable[Order]
SampleTime: TypeAlias = bool | float | None
