"""Where the values of a scan lie: in the cells of a grid, or at places."""

from __future__ import annotations

import abc
import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from geoscan.core.sites import Sites
from geoscan.core.source import Floats, Positions, Source

#: Patches of places are taken round this many centres, which is enough for a variance to 9%.
PATCH_CENTRES = 256


@dataclass(frozen=True)
class Standardisation:
    """What a scan must know of the climatology behind some scores."""

    #: The steps that it was fitted to, and how many there were, here or in another record.
    #: With a trend there are none, as it has no one level to measure a change from.
    fitted: range
    n_fitted: int
    #: The normal deviate of each value's chance to rest on its floor, at 1, or its ceiling, at -1.
    edges: dict[int, Source]

    def binned(self, side: int) -> Standardisation:
        """The same for bins of so many steps, whose scores rest on nothing."""
        fitted = range(self.fitted.start // side, -(-self.fitted.stop // side))
        return Standardisation(fitted, self.n_fitted // side, {})


@dataclass(frozen=True)
class Domain(abc.ABC):
    """All that models and searches know of the coordinates.

    ``has_time`` says that axis 0 is time. ``locate`` words a cell's index for an error message,
    such as ``time=2021-03-07, lat=41.5``. ``steps_per_year`` is known for dated time axes.
    """

    shape: tuple[int, ...]
    dims: tuple[str, ...]
    periodic: tuple[bool, ...]
    has_time: bool = False
    steps_per_year: float | None = None
    locate: Callable[[tuple[int, ...]], str] | None = None
    #: The relative areas of the cells, which broadcast to the shape; None if even or unknown.
    area: Floats | None = None
    #: Whether the values are standardised anomalies already, and by what, if that is known.
    of_anomalies: bool = False
    standardisation: Standardisation | None = None
    #: The increments of the counts at each reporting delay, if known. The data is their sum.
    delays: tuple[Source, ...] = ()

    @property
    @abc.abstractmethod
    def lattice(self) -> range:
        """The axes along which cells follow each other, so that lags, tiles and bins exist."""

    @property
    def regular(self) -> bool:
        """Whether all the axes are of the lattice, as a spectrum of the field needs."""
        return len(self.lattice) == len(self.shape)

    @property
    def starts_with_time(self) -> bool:
        """Whether axis 0 may be taken as time, as the first of an array without labels may."""
        return self.has_time or self.dims[0] == "dim_0"

    def place(self, index: tuple[int, ...]) -> str:
        """Word the place of one cell."""
        if self.locate is not None:
            return self.locate(index)
        return ", ".join(f"{dim}={i}" for dim, i in zip(self.dims, index, strict=True))

    def neighbours(self, values: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Yield, axis by axis, the values on either side of each border between two cells."""
        for axis in self.lattice:
            along = np.moveaxis(values, axis, 0)
            yield along[:-1], along[1:]

    def patches(self, values: Floats) -> Iterator[tuple[int, Floats]]:
        """Sum values, (rows, *shape), over patches of neighbours; yield each size with its sums."""
        for sides in itertools.product(*map(_patch_sides, self.shape)):
            sums = values
            for axis, side in enumerate(sides):
                sums = self._pooled(sums, axis, side)
            yield math.prod(sides), sums

    def _pooled(self, values: Floats, axis: int, side: int) -> Floats:
        return np.add.reduceat(values, np.arange(0, self.shape[axis], side), axis + 1)

    def part(self, window: tuple[slice, ...]) -> Self:
        """The domain of some of the cells, taken as of equal area."""
        shape = tuple(cells.stop - cells.start for cells in window)
        kept = zip(self.periodic, shape, self.shape, strict=True)
        periodic = tuple(wraps and n == whole for wraps, n, whole in kept)
        return dataclasses.replace(
            self, shape=shape, periodic=periodic, area=None, standardisation=None, delays=()
        )

    def binned(self, sides: tuple[int, ...]) -> Self:
        """The domain whose cells are bins of this one's."""
        area, per_year = self.area, self.steps_per_year
        for axis, side in enumerate(sides):
            if area is not None:
                area = np.add.reduceat(area, np.arange(0, area.shape[axis], side), axis)
        return dataclasses.replace(
            self,
            shape=tuple(-(-n // side) for n, side in zip(self.shape, sides, strict=True)),
            steps_per_year=per_year and per_year / sides[0],
            locate=None,
            area=area,
            standardisation=self.standardisation and self.standardisation.binned(sides[0]),
            delays=(),
        )


@dataclass(frozen=True)
class Grid(Domain):
    """Cells in rows along every axis."""

    @classmethod
    def plain(cls, shape: tuple[int, ...], periodic: tuple[bool, ...] | None = None) -> Grid:
        """Axes without labels."""
        dims = tuple(f"dim_{axis}" for axis in range(len(shape)))
        return cls(shape, dims, periodic or (False,) * len(shape))

    @property
    def lattice(self) -> range:
        """See ``Domain.lattice``."""
        return range(len(self.shape))


@dataclass(frozen=True, kw_only=True)
class Points(Domain):
    """The last axis lists places, whose neighbours are those nearest to them."""

    sites: Sites

    @property
    def lattice(self) -> range:
        """See ``Domain.lattice``."""
        return range(len(self.shape) - 1)

    def neighbours(self, values: Floats) -> Iterator[tuple[Floats, Floats]]:
        """See ``Domain.neighbours``."""
        yield from super().neighbours(values)
        one, other = self.sites.near_pairs.T
        yield values[..., one], values[..., other]

    def part(self, window: tuple[slice, ...]) -> Self:
        """See ``Domain.part``."""
        return dataclasses.replace(super().part(window), sites=self.sites.take(window[-1]))

    def _pooled(self, values: Floats, axis: int, side: int) -> Floats:
        if axis in self.lattice:
            return super()._pooled(values, axis, side)
        first, *others = self._nearest[:, :side].T
        return sum((values[..., each] for each in others), values[..., first])

    @functools.cached_property
    def _nearest(self) -> Positions:
        centres = np.unique(np.linspace(0, self.shape[-1] - 1, PATCH_CENTRES).astype(np.intp))
        return self.sites.neighbours.nearest(centres, _patch_sides(self.shape[-1])[-1])


def _patch_sides(length: int) -> list[int]:
    return [4**k for k in range(1 + int(math.log(max(length / 2, 1), 4)))]
