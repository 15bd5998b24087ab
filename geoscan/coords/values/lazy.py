"""A variable whose cells are worked out only when they are read."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike, NDArray
from xarray.core import indexing

#: A slice or an array of positions for each dim, each acting on its own axis.
Key = tuple[slice | NDArray[np.intp], ...]
#: Reads cells. It is sent to workers, so it must pickle: a ``partial``, and never a closure.
Reader = Callable[[Key], NDArray[Any]]
Cellwise = Callable[[NDArray[Any]], NDArray[Any]]
#: The size of each of the three parts by which a large variable is judged: a megabyte of float64
#: is read at once, and still shows a code that one cell in 10,000 holds.
SAMPLE_CELLS = 1 << 17
#: The key in an encoding which says that zeros were taken for gaps.
MASKED_ZERO = "masked_zero"


@dataclass(frozen=True, eq=False)
class _LazyArray(xr.backends.BackendArray):
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Reader

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.OUTER, self._outer
        )

    def _outer(self, key: tuple[Any, ...]) -> NDArray[Any]:
        single = tuple(i for i, k in enumerate(key) if isinstance(k, int | np.integer))
        kept = tuple(np.array([k]) if i in single else k for i, k in enumerate(key))
        return np.asarray(self.read(kept), dtype=self.dtype).squeeze(single)


def lazy_variable(sizes: Mapping[Any, int], dtype: DTypeLike, read: Reader) -> xr.Variable:
    """Return a variable that calls ``read`` for the cells asked of it, and keeps none."""
    cells = _LazyArray(tuple(sizes.values()), np.dtype(dtype), read)
    return xr.Variable(tuple(sizes), indexing.LazilyIndexedArray(cells))


def mapped(variable: xr.Variable, function: Cellwise, dtype: DTypeLike) -> xr.Variable:
    """Return a variable whose cells pass through ``function`` as they are read."""
    if variable.chunks is not None:
        return xr.Variable(variable.dims, variable.data.map_blocks(function, dtype=dtype))
    return lazy_variable(variable.sizes, dtype, partial(_read_mapped, variable, function))


def _read_mapped(variable: xr.Variable, function: Cellwise, key: Key) -> NDArray[Any]:
    return function(variable[key].values)


def described_like(
    variable: xr.Variable, like: xr.Variable, also: Collection[str] = ()
) -> xr.Variable:
    """Give a variable the metadata of another, less what describes how that one was stored."""
    kept = ("coordinates", "grid_mapping", MASKED_ZERO, *also)
    variable.attrs = dict(like.attrs)
    variable.encoding = {key: value for key, value in like.encoding.items() if key in kept}
    return variable


def is_unread(variable: xr.Variable) -> bool:
    """Whether a variable's values are still in its file, where nothing can have changed them."""
    return variable.chunks is None and not variable._in_memory


def sample(variable: xr.Variable) -> NDArray[Any]:
    """Return a variable's finite values, or for a large one those that tell most about it.

    These are its first, middle and last part, and if it is in memory each step's extremes.
    """
    if variable.size <= 3 * SAMPLE_CELLS:
        parts = [variable[...].values]  # a view, so that the variable itself caches nothing
    else:
        parts = [_part(variable, share).values for share in (0, 0.5, 1)]
        if variable._in_memory:
            across = tuple(range(1, variable.ndim)) or None
            parts += [each.reduce(variable.values, axis=across) for each in (np.fmin, np.fmax)]
    values = np.concatenate([np.ravel(part) for part in parts])
    return np.asarray(values[np.isfinite(values)])


def _part(variable: xr.Variable, share: float) -> xr.Variable:
    """Cut leading dims, which files store slowest, until about SAMPLE_CELLS are left."""
    for dim, size in dict(variable.sizes).items():
        kept = min(size, max(1, SAMPLE_CELLS * size // variable.size))
        start = round(share * (size - kept))
        variable = variable.isel({dim: slice(start, start + kept)})
    return variable
