"""The distributions that the count of one cell may follow."""

from __future__ import annotations

import abc
import math
from dataclasses import dataclass

import numpy as np

from geoscan.core.source import Floats

#: NumPy's hypergeometric sampler stops here.
LARGEST_URN = 10**9


@dataclass(frozen=True)
class CountDistribution(abc.ABC):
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

    def for_batch(self, rng: np.random.Generator) -> CountDistribution:
        """The distribution of one batch, which may differ by the error of an estimate."""
        return self


@dataclass(frozen=True)
class PoissonCounts(CountDistribution):
    """Poisson counts."""

    def recursion(self) -> tuple[float, float, float]:
        """See ``CountDistribution.recursion``."""
        return self.rate, self.rate, 0.0

    def sample(self, rng: np.random.Generator, mass: Floats) -> Floats:
        """See ``CountDistribution.sample``."""
        return rng.poisson(self.rate * mass).astype(float)

    def share(self, rng: np.random.Generator, cases: Floats, mass: float, rest: float) -> Floats:
        """See ``CountDistribution.share``."""
        return rng.binomial(cases.astype(np.int64), mass / (mass + rest)).astype(float)


@dataclass(frozen=True)
class BinomialCounts(CountDistribution):
    """Successes among as many trials as the mass."""

    def recursion(self) -> tuple[float, float, float]:
        """See ``CountDistribution.recursion``."""
        odds = self.rate / (1 - self.rate)
        return -math.log1p(-self.rate), odds, -odds

    def sample(self, rng: np.random.Generator, mass: Floats) -> Floats:
        """See ``CountDistribution.sample``."""
        return rng.binomial(mass.astype(np.int64), self.rate).astype(float)

    def share(self, rng: np.random.Generator, cases: Floats, mass: float, rest: float) -> Floats:
        """See ``CountDistribution.share``."""
        if max(mass, rest) < LARGEST_URN:
            return rng.hypergeometric(int(mass), int(rest), cases.astype(np.int64)).astype(float)
        # The binomial distribution with the hypergeometric's mean and variance.
        chance, drawn = mass / (mass + rest), cases / (mass + rest)
        either = chance + drawn - chance * drawn
        share = rng.binomial(np.rint(cases * chance / either).astype(np.int64), either)
        return np.asarray(np.clip(share, cases - rest, np.minimum(cases, mass)))


@dataclass(frozen=True)
class NegativeBinomialCounts(CountDistribution):
    """A variance of ``dispersion`` times the mean; ``error`` is the standard error of its log."""

    dispersion: float
    error: float = 0.0

    def for_batch(self, rng: np.random.Generator) -> CountDistribution:
        """Draw a dispersion that the estimate allows. At 1 the counts are Poisson."""
        dispersion = self.dispersion * math.exp(self.error * (rng.standard_normal() + self.error))
        if dispersion <= 1 + 1e-6:
            return PoissonCounts(self.rate)
        return NegativeBinomialCounts(self.rate, dispersion)

    @property
    def _size(self) -> float:
        return self.rate / (self.dispersion - 1)

    def recursion(self) -> tuple[float, float, float]:
        """See ``CountDistribution.recursion``."""
        contagion = 1 - 1 / self.dispersion
        return self._size * math.log(self.dispersion), self._size * contagion, contagion

    def sample(self, rng: np.random.Generator, mass: Floats) -> Floats:
        """See ``CountDistribution.sample``."""
        return rng.negative_binomial(self._size * mass, 1 / self.dispersion).astype(float)

    def share(self, rng: np.random.Generator, cases: Floats, mass: float, rest: float) -> Floats:
        """See ``CountDistribution.share``."""
        chance = rng.beta(self._size * mass, self._size * rest, len(cases))
        return rng.binomial(cases.astype(np.int64), chance).astype(float)
