"""A model fitted to data: all that the search and the calibration need."""

from __future__ import annotations

import abc
import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from geoscan import kernels
from geoscan.core.mass import Mass
from geoscan.core.source import Floats, Source
from geoscan.kernels.spec import LANES, Ints, Rule, Statistic

Singles = NDArray[np.float32]

#: The planes of lanes that the draws of any model may hold at once.
WORKING_PLANES = 5


@dataclass(frozen=True)
class Null(abc.ABC):
    """Draws data as the model would make it, 16 replicates at a time."""

    mass: Mass
    statistic: Statistic

    @abc.abstractmethod
    def draw(self, rng: np.random.Generator) -> Iterator[tuple[Singles, Floats]]:
        """Yield, span by span, values less their expectation, (cells, 16), and the cells' mass.

        The values may be overwritten once the next span is asked for.
        """

    def factors(self, widths: Ints) -> Callable[[np.random.Generator], Singles] | None:
        """Draw what multiplies the sum of each shape in each lane, if anything does."""
        return None

    def working_planes(self) -> int:
        """How many planes of lanes the draws hold at once."""
        return WORKING_PLANES

    def key(self) -> tuple[object, ...]:
        """Everything that shapes the draws."""
        parts = (getattr(self, field.name) for field in dataclasses.fields(self))
        return type(self).__name__, *(getattr(part, "digest", part) for part in parts)


def lane_bits(rng: np.random.Generator) -> kernels.noise.Bits:
    """Seed the kernels' generator."""
    return kernels.noise.Bits(rng.integers(1, 1 << 32, (4, LANES), dtype=np.uint32))


def lane_buffer(cells: int, zeroed: bool = True) -> Singles:
    """An array (cells, 16), aligned for the kernels."""
    return kernels.boxes.aligned_array(cells * LANES, np.float32, zeroed).reshape(cells, LANES)


@dataclass(frozen=True)
class Finding:
    """A test of one assumption. ``warning`` is empty if the data passed it."""

    name: str
    p_value: float
    warning: str


def _unit_factors(widths: Ints) -> Floats:
    return np.ones(len(widths))


@dataclass(frozen=True)
class Field:
    """``values`` are summed over boxes, and are 0 where the mass is.

    ``observed`` and ``expected(rate)`` are in the data's units, for the result. ``factors`` gives,
    for widths (shapes, axes), what multiplies a box's sum.
    """

    values: Source
    mass: Mass
    statistic: Statistic
    null: Null
    effect: str
    observed: Source
    expected: Callable[[float], Source]
    factors: Callable[[Ints], Floats] = _unit_factors
    details: dict[str, str | float | int] = dataclasses.field(default_factory=dict)
    findings: tuple[Finding, ...] = ()
    #: Where each cell stands for a bin of the data: the valid cells of each bin.
    cells: Source | None = None

    @property
    def max_mass(self) -> float:
        """Against an estimated baseline, a box over half the mass mirrors its complement."""
        return self.mass.total / 2 if self.statistic.conditional else self.mass.total

    def means(self) -> Floats:
        """What the model expects of every cell, NaN at gaps."""
        whole = 0, self.values.shape[0]
        expected = self.expected(self.statistic.rate).read(*whole)
        return np.where(self.mass.source.read(*whole) > 0, expected, np.nan)

    def rule(self, direction: str, kou: bool = True) -> Rule:
        """How the kernels are to score this field."""
        mass = self.mass
        return Rule(self.statistic, direction, mass.least, self.max_mass, mass.most, mass.cell, kou)
