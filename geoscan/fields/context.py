"""What the engine lends a model while it is fitted."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from geoscan.fields.field import Field
from geoscan.fields.source import Grid, Source
from geoscan.kernels.spec import Ints

#: A scalar, an array, a DataArray or a variable's name. The engine sees a scalar or a ``Source``.
PerCell: TypeAlias = Any


class Suspect(NamedTuple):
    """A box (2, axes) that may be a signal, with its uncalibrated score."""

    box: Ints
    score: float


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
