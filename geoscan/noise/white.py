"""Null draws of Gaussian noise."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from geoscan import kernels
from geoscan.fields.field import Null, Singles, lane_bits, lane_buffer
from geoscan.fields.source import Floats
from geoscan.kernels.spec import LANES

KEPT_CELLS = 1 << 18


@dataclass(frozen=True)
class WhiteNull(Null):
    """Independent cells. Each replicate is centred and scaled by its own estimates, as data is."""

    studentised: bool = False

    def draw(self, rng: np.random.Generator) -> Iterator[tuple[Singles, Floats]]:
        """See ``Null.draw``."""
        centred = self.statistic.conditional
        if not centred and not self.studentised:
            for noise, mass in self._noise(rng):
                if self.mass.cell != 1:
                    kernels.noise.weigh(noise, mass)
                yield noise, mass
            return
        # The estimates need a first pass. Its noise is kept if small, and drawn again if not.
        cells = self.mass.source.size
        kept = lane_buffer(cells, zeroed=False) if cells <= KEPT_CELLS else None
        sums = np.zeros((2, LANES))
        pieces, again = [], copy.deepcopy(rng)
        for noise, mass in self._noise(rng, kept):
            sums += kernels.noise.weigh(noise, mass)
            if kept is not None:
                pieces.append((noise, mass))
        mean = sums[0] / self.mass.total * centred
        variance = (sums[1] - mean * sums[0]) / max(self.mass.n_valid - centred, 1)
        level = mean.astype(np.float32)
        factor = (np.maximum(variance, 1e-12) ** (-0.5 * self.studentised)).astype(np.float32)
        for noise, mass in pieces or self._noise(again):
            if not pieces and self.mass.cell != 1:
                kernels.noise.weigh(noise, mass)
            kernels.noise.standardise(noise, mass, level, factor)
            yield noise, mass

    def _noise(
        self, rng: np.random.Generator, kept: Singles | None = None
    ) -> Iterator[tuple[Singles, Floats]]:
        """Noise before weighing, with its cells' flat masses; in ``kept``, or in one buffer."""
        fill = self._filler(lane_bits(rng))
        buffer, at = kept, 0
        for mass in self.mass.pieces():
            if buffer is None:
                buffer = lane_buffer(mass.size)
            noise = buffer[at : at + mass.size]
            fill(noise.reshape(*mass.shape, LANES))
            yield noise, mass.ravel()
            at += 0 if kept is None else mass.size

    def _filler(self, bits: kernels.noise.Bits) -> Callable[[Singles], None]:
        """What writes the next steps of one batch into an array (steps, *plane, 16)."""
        return lambda noise: kernels.noise.fill_normal(bits, noise.ravel())
