"""Null draws of Gaussian noise."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from geoscan import kernels
from geoscan.kernels.spec import LANES
from geoscan.models.field import Null, Singles, lane_bits, lane_buffer
from geoscan.models.source import Floats


@dataclass(frozen=True)
class WhiteNull(Null):
    """Independent cells. Each replicate is centred and scaled by its own estimates, as data is."""

    studentised: bool = False

    def draw(self, rng: np.random.Generator) -> Iterator[tuple[Singles, Floats]]:
        """See ``Null.draw``."""
        centred = self.statistic.conditional
        level = factor = None
        if centred or self.studentised:
            # Drawing the same noise twice is cheaper than keeping it.
            pieces = self._noise(copy.deepcopy(rng))
            total, squares = sum(
                (kernels.noise.weigh(noise, mass) for noise, mass in pieces), np.zeros((2, LANES))
            )
            mean = total / self.mass.total * centred
            variance = (squares - mean * total) / max(self.mass.n_valid - centred, 1)
            level = mean.astype(np.float32)
            factor = np.ones(LANES, dtype=np.float32)
            if self.studentised:
                factor[:] = np.maximum(variance, 1e-12) ** -0.5
        for noise, mass in self._noise(rng):
            if self.mass.cell != 1:
                kernels.noise.weigh(noise, mass)
            if level is not None and factor is not None:
                kernels.noise.standardise(noise, mass, level, factor)
            yield noise, mass

    def _noise(self, rng: np.random.Generator) -> Iterator[tuple[Singles, Floats]]:
        """Noise of unit variance, with the flat masses of its cells."""
        bits = lane_bits(rng)
        buffer = lane_buffer(0)
        for mass in self.mass.pieces():
            if len(buffer) < mass.size:
                buffer = lane_buffer(mass.size)
            noise = buffer[: mass.size]
            kernels.noise.fill_normal(bits, noise.ravel())
            yield noise, mass.ravel()
