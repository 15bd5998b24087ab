"""Null draws of counts, with a known rate or given their total."""

from __future__ import annotations

import abc
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from geoscan import kernels
from geoscan.fields.field import Null, Singles, lane_bits, lane_buffer
from geoscan.fields.source import Floats
from geoscan.kernels.spec import LANES

#: Inversion takes a step for each count; above this mean NumPy's samplers are faster.
LARGEST_INVERTED_MEAN = 100.0


@dataclass(frozen=True)
class Law(abc.ABC):
    """The count of a cell whose mean is ``rate`` times its mass."""

    rate: float

    @abc.abstractmethod
    def recursion(self) -> tuple[float, float, float]:
        """Decay, growth and contagion, as ``kernels.noise.fill_counts`` takes them."""

    @abc.abstractmethod
    def sample(self, rng: np.random.Generator, mass: Floats) -> Floats:
        """Draw a count for each mass."""

    @abc.abstractmethod
    def share(self, rng: np.random.Generator, cases: Floats, mass: float, rest: float) -> Floats:
        """Draw how many of the cases fall in ``mass`` rather than in ``rest``."""

    def for_batch(self, rng: np.random.Generator) -> Law:
        """The law of one batch, which may differ from this one by the error of an estimate."""
        return self


@dataclass(frozen=True)
class PoissonLaw(Law):
    """Poisson counts."""

    def recursion(self) -> tuple[float, float, float]:
        """See ``Law.recursion``."""
        return self.rate, self.rate, 0.0

    def sample(self, rng: np.random.Generator, mass: Floats) -> Floats:
        """See ``Law.sample``."""
        return rng.poisson(self.rate * mass).astype(float)

    def share(self, rng: np.random.Generator, cases: Floats, mass: float, rest: float) -> Floats:
        """See ``Law.share``."""
        return rng.binomial(cases.astype(np.int64), mass / (mass + rest)).astype(float)


@dataclass(frozen=True)
class CountNull(Null):
    """Independent counts, held to their total where the statistic is conditional.

    With a ``sign`` of -1 the law counts the cells' failures.
    """

    law: Law
    sign: float = 1.0

    def draw(self, rng: np.random.Generator) -> Iterator[tuple[Singles, Floats]]:
        """See ``Null.draw``."""
        law = self.law.for_batch(rng)
        bits = lane_bits(rng)
        decay, growth, contagion = law.recursion()
        heaviest = LARGEST_INVERTED_MEAN / law.rate if law.rate else math.inf
        rest = self.mass.total
        cases = np.full(LANES, float(round(law.rate * rest)))
        counts, values = np.empty((0, LANES)), lane_buffer(0)
        for piece in self.mass.pieces():
            mass = piece.ravel()
            if len(counts) != len(mass):
                counts, values = np.empty((len(mass), LANES)), lane_buffer(len(mass))
            kernels.noise.fill_counts(bits, counts, mass, decay, growth, contagion, heaviest)
            if mass.max() > heaviest:
                heavy = mass > heaviest
                counts[heavy] = law.sample(rng, np.repeat(mass[heavy, None], LANES, axis=1))
            if self.statistic.conditional and growth and (here := float(mass.sum())):
                rest -= here
                share = law.share(rng, cases, here, rest) if rest else cases
                cases = cases - share
                change = share - kernels.noise.lane_totals(counts)
                uniform = rng.random(int(np.abs(change).sum()))
                kernels.noise.settle(counts, mass, contagion / growth, change, uniform)
            kernels.noise.centre(counts, mass, law.rate, self.sign, values)
            yield values, mass
