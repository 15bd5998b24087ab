"""What every model is."""

from __future__ import annotations

import abc
from dataclasses import dataclass
from typing import ClassVar

from geoscan.fields.context import Context
from geoscan.fields.field import Field
from geoscan.fields.source import Grid, Source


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
