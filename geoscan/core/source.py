"""Arrays as the engine reads them: in slabs along the leading axis."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Positions = NDArray[np.intp]
Mask = NDArray[np.bool_]

#: 4 MB of float64: enough to repay the cost of a read, and little for each thread to hold. Sums
#: round slab by slab, so another size changes the last digits of results.
SLAB_CELLS = 1 << 19


def spans(shape: tuple[int, ...], cells: int | None = None) -> Iterator[tuple[int, int]]:
    """Cut the leading axis into half-open spans of about ``cells`` cells, by default a slab.

    The cuts depend on the shape alone. Sums taken span by span therefore round the same way
    whether the data lies in memory or in any number of files.
    """
    steps = max(1, (cells or SLAB_CELLS) // max(1, math.prod(shape[1:])))
    for start in range(0, shape[0], steps):
        yield start, min(start + steps, shape[0])


@dataclass(frozen=True)
class Source:
    """An array that need not fit in memory.

    ``reader(start, stop)`` returns those steps of the leading axis, NaN at gaps, as anything
    that broadcasts to them. It may be called from several threads, and for any span.
    ``static`` promises that all steps are equal.
    """

    shape: tuple[int, ...]
    reader: Callable[[int, int], ArrayLike]
    static: bool = False

    @classmethod
    def of(cls, values: ArrayLike | Source, shape: tuple[int, ...] | None = None) -> Source:
        """Wrap an array or a scalar, broadcast to ``shape`` without a copy."""
        if isinstance(values, Source):
            return values
        array = np.asarray(values)
        shape = array.shape if shape is None else shape
        if array.ndim < len(shape) or array.shape[0] == 1:
            return cls(shape, lambda start, stop: array, static=True)
        return cls(shape, lambda start, stop: array[start:stop])

    @property
    def size(self) -> int:
        """The number of cells."""
        return math.prod(self.shape)

    def compact(self, start: int, stop: int) -> Floats:
        """Return steps ``start:stop`` as float64, not yet broadcast. Do not write to them."""
        return np.asarray(self.reader(start, stop), dtype=np.float64)

    def read(self, start: int, stop: int) -> Floats:
        """Return steps ``start:stop`` in their full shape."""
        values, shape = self.compact(start, stop), (stop - start, *self.shape[1:])
        return values if values.shape == shape else np.broadcast_to(values, shape)

    def slabs(self) -> Iterator[tuple[int, Floats]]:
        """Yield each slab with the step it starts at."""
        for start, stop in spans(self.shape):
            yield start, self.read(start, stop)

    def loaded(self) -> Source:
        """Read everything once and serve it from memory."""
        if self.static:
            return Source.of(self.read(0, 1), self.shape)
        values = np.empty(self.shape)
        for start, slab in self.slabs():
            values[start : start + len(slab)] = slab
        return Source.of(values)


def derive(function: Callable[..., ArrayLike], *sources: Source) -> Source:
    """Apply a function that broadcasts to sources of one shape, as they are read."""
    shape = sources[0].shape
    if all(source.static for source in sources):
        return Source.of(function(*(source.compact(0, 1) for source in sources)), shape)
    return Source(
        shape, lambda start, stop: function(*(source.compact(start, stop) for source in sources))
    )
