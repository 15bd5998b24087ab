"""What a fitted model expects of each cell, in a form that a result can keep."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from geoscan.core.source import Floats, Positions, Source, derive

#: The sources of a baseline, which are also its keys in a stored result.
TERMS = ("origin", "slope", "weight", "people")


@dataclass(frozen=True, eq=False)
class Scaled:
    """Reads steps that are each a multiple of one of a few maps, and so take little room."""

    maps: Floats
    map_of: Positions
    factors: Floats

    def __call__(self, start: int, stop: int) -> Floats:
        """See ``Source.reader``."""
        factors = self.factors[start:stop].reshape(-1, *[1] * (self.maps.ndim - 1))
        return self.maps[self.map_of[start:stop]] * factors


def by_step(source: Source, factors: Floats) -> Source:
    """Multiply each step of a source by its factor."""
    maps = source.read(0, 1) if source.static else np.ones([1] * len(source.shape))
    scaled = Source(source.shape, Scaled(maps, np.zeros(len(factors), np.intp), factors))
    return scaled if source.static else derive(np.multiply, scaled, source)


@dataclass(frozen=True)
class Baseline:
    """A cell is expected to hold ``origin + rate * slope``, and has mass ``weight`` if valid.

    None of the three knows the data's gaps, so most are the same at every step.
    """

    origin: Source
    slope: Source
    weight: Source
    #: What else its model needs to turn the data into a field: numbers, lists and arrays.
    notes: dict[str, Any] = field(default_factory=dict)
    #: The population that the model was given, if any.
    people: Source | None = None

    @classmethod
    def proportional(cls, exposure: Source, people: Source | None = None) -> Baseline:
        """That of counts."""
        return cls(Source.of(0.0, exposure.shape), exposure, exposure, people=people)

    @property
    def sides(self) -> tuple[int, ...]:
        """How many cells of the data, along each axis, make one of its own."""
        return tuple(self.notes.get("bins", [1] * len(self.slope.shape)))

    def expected(self, rate: float) -> Source:
        """What every cell should hold at this rate."""
        return derive(lambda origin, slope: origin + rate * slope, self.origin, self.slope)

    def during(self, first: int, forecast: Floats) -> Baseline:
        """The same for counts, with a forecast in its place at some steps from ``first``."""
        read = functools.partial(_replaced, self.slope, first, forecast)
        return self.proportional(Source(self.slope.shape, read))

    @property
    def stored_size(self) -> int:
        """How many numbers ``stored`` would hold."""
        return sum(map(_stored_size, {id(each): each for each in self._terms.values()}.values()))

    def stored(self) -> dict[str, Any]:
        """Return it as nested arrays."""
        return {name: _stored(term) for name, term in self._terms.items()} | {"notes": self.notes}

    @classmethod
    def restored(cls, stored: dict[str, Any], shape: tuple[int, ...]) -> Baseline:
        """The inverse of ``stored``, for data of this shape."""
        shape = tuple((-(-np.array(shape) // stored["notes"].get("bins", 1))).tolist())
        terms = {
            name: Source(shape, Scaled(**term))
            if isinstance(term, dict)
            else Source.of(term, shape)
            for name in TERMS
            if (term := stored.get(name)) is not None
        }
        return cls(**terms, notes=stored["notes"])

    @property
    def _terms(self) -> dict[str, Source]:
        return {name: term for name in TERMS if (term := getattr(self, name))}


def _replaced(source: Source, first: int, values: Floats, start: int, stop: int) -> Floats:
    slab, rows = source.read(start, stop).copy(), np.arange(start, stop) - first
    within = (rows >= 0) & (rows < len(values))
    slab[within] = values[rows[within]]
    return slab


def _stored(source: Source) -> Any:
    if isinstance(source.reader, Scaled):
        return vars(source.reader)
    return source.compact(0, 1 if source.static else source.shape[0])


def _stored_size(source: Source) -> int:
    if isinstance(source.reader, Scaled):
        return sum(each.size for each in vars(source.reader).values())
    return source.compact(0, 1).size * (1 if source.static else source.shape[0])
