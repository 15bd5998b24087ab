"""What the engine lends a model while it is fitted."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

from geoscan.core.boxes import cells_of
from geoscan.core.field import Field
from geoscan.core.source import Grid, Source
from geoscan.kernels.spec import Ints

#: A scalar, an array, a DataArray or a variable's name. The engine sees a scalar or a ``Source``.
PerCell: TypeAlias = Any


@dataclass(frozen=True, eq=False)
class Suspect:
    """A box (2, axes) that may be a signal, with its uncalibrated score.

    On places the box spans the last axis, and ``members`` are the positions along it that count.
    """

    box: Ints
    score: float
    members: tuple[int, ...] | None = None

    @property
    def key(self) -> tuple[bytes, tuple[int, ...] | None]:
        """Equal for suspects of the same cells."""
        return self.box.tobytes(), self.members

    @property
    def lone(self) -> bool:
        """Whether it is a single cell."""
        sides = (self.box[1] - self.box[0]).tolist()
        return max(sides if self.members is None else [*sides[:-1], len(self.members)]) == 1

    def cells(self, shape: tuple[int, ...]) -> Iterator[tuple[Any, ...]]:
        """Index its cells in an array, piece by piece."""
        for piece in cells_of(self.box, shape):
            yield piece if self.members is None else (*piece[:-1], list(self.members))


@dataclass(frozen=True)
class Context:
    """What a model may know and use while it is fitted."""

    grid: Grid
    #: ``explore(field, grid, least)`` yields, best first and in either direction, the best block
    #: of a field and any others that score above ``least``.
    explore: Callable[[Field, Grid, float], Iterator[Suspect]]
    in_memory: bool = True

    def hold(self, source: Source) -> Source:
        """Keep a source in memory, if the data is."""
        return source.loaded() if self.in_memory else source

    def per_cell(self, value: PerCell) -> Source:
        """A model's argument as a source of the data's shape."""
        return Source.of(value, self.grid.shape)
