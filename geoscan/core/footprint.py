"""The cells of a cluster: a box, or some places over an interval."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from geoscan.core.boxes import cells_of, profile
from geoscan.core.source import Floats, Mask, Positions, Source, derive
from geoscan.kernels.spec import Ints


@dataclass(frozen=True)
class Footprint:
    """A half-open box in a domain of this shape. Where it wraps, its stop passes the length."""

    shape: tuple[int, ...]
    start: tuple[int, ...]
    stop: tuple[int, ...]

    @classmethod
    def of(cls, shape: tuple[int, ...], box: Ints, **more: Any) -> Self:
        """Take the starts and stops from the two rows of an array."""
        start, stop = box.tolist()
        return cls(shape, tuple(start), tuple(stop), **more)

    @property
    def box(self) -> Ints:
        """The starts and the stops, (2, axes)."""
        return np.array([self.start, self.stop], dtype=np.int64)

    @property
    def cells(self) -> list[Positions]:
        """Its cells along each axis, from its start on."""
        return [np.arange(a, b) % n for a, b, n in zip(*self.box, self.shape, strict=True)]

    @property
    def masks(self) -> list[Mask]:
        """Which cells of each axis it holds."""
        return [np.isin(np.arange(n), run) for n, run in zip(self.shape, self.cells, strict=True)]

    @property
    def size(self) -> int:
        """The number of its cells, valid or not."""
        return math.prod(map(len, self.cells))

    def pieces(self) -> Iterator[tuple[Any, ...]]:
        """Index its cells in an array of the domain, piece by piece."""
        return cells_of(self.box, self.shape)

    def shared(self, other: Footprint, first_axis: int = 0) -> int:
        """Count the cells that lie in both; from axis 1 on, those of the map."""
        pairs = list(zip(self.cells, other.cells, strict=True))[first_axis:]
        return math.prod(np.intersect1d(*pair).size for pair in pairs)

    def overlaps(self, other: Footprint, first_axis: int = 0) -> bool:
        """Whether the two share a cell; from axis 1 on, whether they share one of the map."""
        return self.shared(other, first_axis) > 0

    def course(self, source: Source, where: Source | None) -> Floats:
        """Sum it at each of its steps, over the cells at which ``where`` is positive."""
        return profile(source, self.box, 0, where)

    def binned(self, sides: tuple[int, ...]) -> Self:
        """The bins that it spans."""
        shape = tuple(-(-n // side) for n, side in zip(self.shape, sides, strict=True))
        laps, cells = np.divmod(self.box - [[0], [1]], self.shape)
        return self._moved(shape, laps * shape + cells // sides + [[0], [1]])

    def unbinned(self, sides: tuple[int, ...], shape: tuple[int, ...]) -> Self:
        """The cells of its bins, in a domain of that shape."""
        laps, bins = np.divmod(self.box, self.shape)
        return self._moved(shape, laps * shape + bins * sides)

    def _moved(self, shape: tuple[int, ...], box: ArrayLike) -> Self:
        start, stop = map(tuple, np.asarray(box).tolist())
        return dataclasses.replace(self, shape=shape, start=start, stop=stop)


@dataclass(frozen=True)
class Window(Footprint):
    """The box spans the last axis, and ``members`` are the places along it that count."""

    members: tuple[int, ...]

    @property
    def cells(self) -> list[Positions]:
        """See ``Footprint.cells``."""
        return [*super().cells[:-1], np.array(self.members, dtype=np.intp)]

    def pieces(self) -> Iterator[tuple[Any, ...]]:
        """See ``Footprint.pieces``."""
        return ((*piece[:-1], list(self.members)) for piece in super().pieces())

    def course(self, source: Source, where: Source | None) -> Floats:
        """See ``Footprint.course``."""
        inside = Source.of(self.masks[-1], self.shape)
        return super().course(source, derive(np.multiply, where, inside) if where else inside)
