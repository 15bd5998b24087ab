"""A model fitted to data: all that the search and the calibration need."""

from __future__ import annotations

import abc
import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from geoscan import kernels
from geoscan.core.baseline import Baseline
from geoscan.core.diagnostic import Diagnostic
from geoscan.core.footprint import Footprint
from geoscan.core.mass import Mass, measure, never_empty
from geoscan.core.source import Floats, Source, derive
from geoscan.kernels.spec import LANES, Ints, Rule, Statistic

Singles = NDArray[np.float32]

#: An allowance for the buffers that a model's draws hold at once, in planes of lanes. It serves to
#: refuse a scan that would not fit, so it errs high.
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


def _unit_factors(widths: Ints) -> Floats:
    return np.ones(len(widths))


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """Data set against a baseline. ``values`` are what is summed, and are 0 where the mass is."""

    values: Source
    mass: Mass
    statistic: Statistic
    baseline: Baseline
    #: In the data's units.
    observed: Source
    #: Where each cell stands for a bin of the data: its valid cells, and what they should sum to.
    bins: tuple[Source, Source] | None = None

    @classmethod
    def of(cls, data: Source, baseline: Baseline, statistic: Statistic) -> Evidence:
        """Weigh data as the model that fitted this baseline to it did."""
        raw = derive(lambda x, w: np.where(np.isnan(x + w), 0.0, w), data, baseline.weight)
        mass = measure(never_empty(raw, data))
        values = derive(_weighed, data, baseline.origin, baseline.slope, mass.source)
        return cls(values=values, mass=mass, statistic=statistic, baseline=baseline, observed=data)

    def expected(self, rate: float) -> Source:
        """What ``observed`` should be at this rate."""
        return self.baseline.expected(rate) if self.bins is None else self.bins[1]

    def total(self, footprint: Footprint, source: Source) -> Floats:
        """Sum a source over a footprint's valid cells, step by step."""
        return footprint.course(source, self.mass.source if self.mass.cell is None else None)


def _weighed(data: Floats, origin: Floats, slope: Floats, mass: Floats) -> Floats:
    return np.where(mass > 0, (data - origin) * (mass / np.where(mass > 0, slope, 1)), 0.0)


@dataclass(frozen=True, kw_only=True)
class Field(Evidence):
    """Evidence with the noise that it is judged by.

    ``factors`` gives, for widths (shapes, axes), what multiplies a box's sum.
    """

    null: Null
    factors: Callable[[Ints], Floats] = _unit_factors
    details: dict[str, str | float | int] = dataclasses.field(default_factory=dict)
    diagnostics: tuple[Diagnostic, ...] = ()

    @property
    def failed(self) -> dict[str, Diagnostic]:
        """The diagnostics that the data failed, by name."""
        return {each.name: each for each in self.diagnostics if each.failed}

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
