"""Counts that vary more than Poisson counts."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geoscan.fields.context import Suspect
from geoscan.fields.sample import Sample
from geoscan.fields.source import Floats
from geoscan.noise.checks import scatter
from geoscan.noise.counts import Law, PoissonLaw

#: Overdispersed counts score higher than Gaussian noise, so a plain signal must score this much.
PLAIN_SIGNAL = 6.0


@dataclass(frozen=True)
class NegativeBinomialLaw(Law):
    """A variance of ``dispersion`` times the mean; ``error`` is the standard error of its log."""

    dispersion: float
    error: float = 0.0

    def for_batch(self, rng: np.random.Generator) -> Law:
        """Draw a dispersion that the estimate allows. At 1 the counts are Poisson."""
        dispersion = self.dispersion * math.exp(self.error * (rng.standard_normal() + self.error))
        if dispersion <= 1 + 1e-6:
            return PoissonLaw(self.rate)
        return NegativeBinomialLaw(self.rate, dispersion)

    @property
    def _size(self) -> float:
        return self.rate / (self.dispersion - 1)

    def recursion(self) -> tuple[float, float, float]:
        """See ``Law.recursion``."""
        contagion = 1 - 1 / self.dispersion
        return self._size * math.log(self.dispersion), self._size * contagion, contagion

    def sample(self, rng: np.random.Generator, mass: Floats) -> Floats:
        """See ``Law.sample``."""
        return rng.negative_binomial(self._size * mass, 1 / self.dispersion).astype(float)

    def share(self, rng: np.random.Generator, cases: Floats, mass: float, rest: float) -> Floats:
        """See ``Law.share``."""
        chance = rng.beta(self._size * mass, self._size * rest, len(cases))
        return rng.binomial(cases.astype(np.int64), chance).astype(float)


def estimate_dispersion(sample: Sample) -> tuple[float, float]:
    """The ratio of variance to mean, 1 at least, and the standard error of its log."""
    dispersion, _ = plain = _moments(sample, ())
    statistic = dataclasses.replace(sample.field.statistic, scale=math.sqrt(dispersion))
    field = dataclasses.replace(sample.field, statistic=statistic)
    if dispersion == 1:
        return plain
    # A lone extreme cell is just what overdispersion makes.
    signals = [
        suspect
        for suspect in sample.suspects(field)
        if suspect.score > PLAIN_SIGNAL and np.diff(suspect.box, axis=0).max() > 1
    ]
    return _moments(sample, signals)


def _moments(sample: Sample, boxes: Sequence[Suspect]) -> tuple[float, float]:
    variance, _, surplus = scatter(sample, boxes)
    weight = 1 / (variance + 2)
    if not (total := float((weight * variance).sum())):
        return 1.0, 0.0
    extra = float((weight * surplus).sum()) / total
    error = math.sqrt(np.square(weight * (surplus - extra * variance)).sum()) / total
    dispersion = 1 + max(extra, 0)
    return dispersion, error / dispersion
