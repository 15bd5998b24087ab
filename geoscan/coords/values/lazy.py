"""A variable whose cells are worked out only when they are read."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike, NDArray
from xarray.core import indexing

#: A slice or an array of positions for each dim, each acting on its own axis.
Key = tuple[slice | NDArray[np.intp], ...]


@dataclass(frozen=True, eq=False)
class _Cells(xr.backends.BackendArray):
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[Key], NDArray[Any]]

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.OUTER, self._outer
        )

    def _outer(self, key: tuple[Any, ...]) -> NDArray[Any]:
        single = tuple(i for i, k in enumerate(key) if isinstance(k, int | np.integer))
        kept = tuple(np.array([k]) if i in single else k for i, k in enumerate(key))
        return np.asarray(self.read(kept), dtype=self.dtype).squeeze(single)


def lazy_variable(
    sizes: dict[str, int], dtype: DTypeLike, read: Callable[[Key], NDArray[Any]]
) -> xr.Variable:
    """Return a variable that calls ``read`` for the cells asked of it, and keeps none."""
    cells = _Cells(tuple(sizes.values()), np.dtype(dtype), read)
    return xr.Variable(tuple(sizes), indexing.LazilyIndexedArray(cells))
