"""The periodogram of a field with gaps, averaged in bands that widen with frequency."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from geoscan.core.source import Floats, Mask


@functools.lru_cache(maxsize=32)
def band_of(n: int) -> NDArray[np.intp]:
    """The band of each Fourier frequency of an axis; bands begin at 0, 1, 2, 3, 5, 8, ..."""
    edges = [0, 1, 2]
    while edges[-1] <= n // 2:
        edges.append(edges[-1] + edges[-2])
    frequency = np.minimum(np.arange(n), n - np.arange(n))
    return np.searchsorted(edges, frequency, side="right") - 1


def outer(vectors: Sequence[Floats]) -> Floats:
    """The outer product, with an axis for each vector."""
    return functools.reduce(np.multiply.outer, vectors)


@dataclass(frozen=True)
class Spectrum:
    """``power`` is 1 in each band for white noise of unit variance; ``freedom`` is its d.f.

    The band of the overall mean has no degrees of freedom.
    """

    power: Floats
    freedom: Floats

    @classmethod
    def of(cls, deviations: Floats, valid: Mask) -> Spectrum:
        """Measure deviations that are 0 at gaps."""
        space = tuple(range(1, deviations.ndim))
        n_valid = np.count_nonzero(valid)
        step_sums = deviations.sum(space, keepdims=True)
        step_cells = valid.sum(space, keepdims=True)
        # Each step's mean goes straight to its own bands, or the gaps would smear it over all.
        local = deviations - valid * (step_sums / np.maximum(step_cells, 1))
        field_wide: tuple[slice | int, ...] = (slice(None),) + (0,) * len(space)
        waves = np.fft.rfftn(local) if space else np.empty(local.shape, dtype=complex)
        waves[field_wide] = np.fft.fft(step_sums.ravel())
        power = np.square(waves.real) + np.square(waves.imag)
        # The last axis's negative frequencies are the mirror image of those it has.
        power[..., 1 : (valid.shape[-1] + 1) // 2] *= 2 if space else 1
        sizes = []
        for axis, n in enumerate(valid.shape):
            sizes.append(np.bincount(band_of(n)).astype(float))
            bands = band_of(n)[: power.shape[axis]]
            order = np.argsort(bands, kind="stable")
            starts = np.searchsorted(bands[order], np.arange(len(sizes[-1])))
            power = np.add.reduceat(power.take(order, axis), starts, axis)
        counts = outer(sizes)
        freedom = counts * (n_valid / valid.size)
        freedom[field_wide] = sizes[0] * np.count_nonzero(step_cells) / len(valid)
        freedom.flat[0] = 0
        return cls(power / counts / n_valid, freedom)

    def low_frequency_p(self) -> float:
        """The chance that white noise puts this much power below some corner frequency."""
        energy, freedom = self.power * self.freedom, self.freedom
        for axis in range(energy.ndim):
            energy, freedom = energy.cumsum(axis), freedom.cumsum(axis)
        total, all_freedom = energy.flat[-1], freedom.flat[-1]
        tested = (freedom >= 1) & (freedom <= all_freedom / 2)
        if total <= 0 or not tested.any():
            return 1.0
        inside = freedom[tested]
        share = np.minimum(energy[tested] / total, 1)
        least = scipy.special.betainc((all_freedom - inside) / 2, inside / 2, 1 - share).min()
        return min(1.0, float(least) * len(inside))


def neighbours(values: Floats, axis: int) -> Floats:
    """The product of each cell and the next along an axis."""
    moved = np.moveaxis(values, axis, 0)
    return np.asarray(moved[1:] * moved[:-1])


def pervasive(deviations: Floats, valid: Mask) -> bool:
    """Whether neighbours agree in nearly every part of the field, which no few blocks explain."""
    centred = (deviations - np.median(deviations[valid])) * valid
    long = [axis for axis, n in enumerate(valid.shape) if n > 1]
    cuts = math.ceil(48 ** (1 / len(long)))
    for axis in long:
        tiles = neighbours(centred, axis)
        for k, n in enumerate(tiles.shape):
            tiles = np.add.reduceat(tiles, np.arange(0, n, -(-n // cuts)), k)
        if np.count_nonzero(tiles > 0) > 0.9 * np.count_nonzero(tiles):
            return True
    return False
