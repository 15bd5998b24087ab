"""What every model is."""

from __future__ import annotations

import abc
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeAlias

from geoscan.kernels.spec import Ints
from geoscan.models.source import Grid, Source

if TYPE_CHECKING:
    from geoscan.models.field import Field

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


@dataclass(frozen=True, eq=False)
class Model(abc.ABC):
    """A null hypothesis for the data, and the statistic that measures a box against it."""

    name: ClassVar[str]
    #: The fields that may hold a value for each cell.
    array_fields: ClassVar[tuple[str, ...]] = ()

    def bin_sides(self, grid: Grid) -> tuple[int, ...]:
        """How many cells of the data, along each axis, make one cell of the fitted field."""
        return (1,) * len(grid.shape)

    @abc.abstractmethod
    def fit(self, data: Source, context: Context) -> Field:
        """Check the data and estimate what the model leaves open."""
