"""Independent gamma values."""

from __future__ import annotations

from collections.abc import Container, Iterator
from dataclasses import dataclass

import numpy as np

from geoscan.fields.field import Singles
from geoscan.fields.sample import Sample
from geoscan.fields.source import Floats
from geoscan.kernels.spec import LANES
from geoscan.noise.checks import Noise, Tests
from geoscan.noise.counts import count_tests


@dataclass(frozen=True)
class GammaNoise(Noise):
    """Gamma cells whose shape is their mass, scaled to their total where that is estimated."""

    def tests(self, sample: Sample, wanted: Container[str]) -> Tests:
        """See ``Noise.tests``."""
        return count_tests(sample)

    def draw(self, rng: np.random.Generator) -> Iterator[tuple[Singles, Floats]]:
        """See ``Null.draw``."""
        rest = self.mass.total
        left = np.full(LANES, rest)
        for piece in self.mass.pieces():
            mass = piece.reshape(-1, 1)
            values = rng.standard_gamma(self.mass.cell or mass, (len(mass), LANES))
            if self.statistic.conditional and (here := float(mass.sum())):
                rest -= here
                share = left * rng.beta(here, rest, LANES) if rest else left
                left = left - share
                values *= share / np.maximum(values.sum(axis=0), 1e-290)
            yield (values - mass).astype(np.float32), piece.ravel()
