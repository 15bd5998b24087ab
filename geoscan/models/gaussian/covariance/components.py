"""Correlated noise as a sum of components, each a product of one kernel per axis."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy

from geoscan.core.domain import Domain
from geoscan.core.source import Floats
from geoscan.kernels.spec import Ints

#: A kernel is (r, shape): the correlation at lag h is r ** (h ** shape).
#: Shape 1 is AR(1), and shape 2 is noise smoothed by a bell curve.
Kernel = tuple[float, float]
INDEPENDENT: Kernel = (0.0, 1.0)
CONSTANT: Kernel = (1.0, 1.0)


@dataclass(frozen=True)
class Component:
    """Noise of this variance, with a kernel for each axis."""

    variance: float
    kernels: tuple[Kernel, ...]


def distances(n: int, periodic: bool) -> Floats:
    """The distance at each lag. Round a circle it is the chord, which keeps any kernel valid."""
    lags = np.arange(n, dtype=float)
    return n / np.pi * np.sin(np.pi * lags / n) if periodic else lags


@functools.lru_cache(maxsize=64)
def correlations(kernel: Kernel, n: int, periodic: bool) -> Floats:
    """The correlation at lags 0 to n - 1."""
    r, shape = kernel
    sign = (-1.0) ** np.arange(n) if r < 0 else 1.0
    return np.asarray(sign * abs(r) ** (distances(n, periodic) ** shape))


@functools.lru_cache(maxsize=64)
def _gains(kernel: Kernel, n: int, periodic: bool) -> Floats:
    """The variance of a sum of w neighbours over w, for w from 1 to n."""
    sums = 2 * np.cumsum(correlations(kernel, n, periodic)) - 1
    return np.asarray(np.cumsum(sums) / np.arange(1, n + 1))


@dataclass(frozen=True)
class Covariance:
    """The noise of a grid. ``presence`` is the share of cells that scattered gaps leave."""

    components: tuple[Component, ...]
    shape: tuple[int, ...]
    periodic: tuple[bool, ...]
    presence: float = 1.0

    def inflation(self, widths: Ints) -> Floats:
        """The variance of boxes' sums over that of as many independent cells of unit variance.

        It is exact without gaps, and too large for a box that a mask cuts into. It ignores that
        an estimated mean cancels field-wide noise in boxes that span all steps: crediting them
        with that would stretch every strong block over the whole record.
        """
        total = np.zeros(len(widths))
        for component in self.components:
            gain = np.ones(len(widths))
            for k, kernel in enumerate(component.kernels):
                gain *= _gains(kernel, self.shape[k], self.periodic[k])[widths[:, k] - 1]
            total += component.variance * (1 + self.presence * (gain - 1))
        return total

    def factors(self, widths: Ints) -> Floats:
        """What turns the z of independent cells into the true z, for each box shape."""
        return np.asarray(self.inflation(widths) ** -0.5)

    @property
    def variance(self) -> float:
        """The variance of one cell."""
        return sum(component.variance for component in self.components)

    def redundancy(self, power: int, shape: tuple[int, ...]) -> float:
        """At most how many cells of a window carry one cell's worth of news about a moment."""
        norm = 0.0
        for component in self.components:
            sums = []
            for kernel, n in zip(component.kernels, shape, strict=True):
                terms = np.abs(correlations(kernel, n, False)) ** power * (1 - np.arange(n) / n)
                sums.append(2 * terms.sum() - 1)
            norm += component.variance / self.variance * math.prod(sums) ** (1 / power)
        return float(norm**power)

    def describe(self, dims: tuple[str, ...]) -> str:
        """Each component's share of the variance and its lag-1 correlations."""
        parts = []
        for component in self.components:
            lags = zip(dims, component.kernels, strict=True)
            listed = ", ".join(f"{dim} {r:.2f}" for dim, (r, _) in lags if abs(r) >= 0.005)
            share = component.variance / self.variance
            if share >= 0.0005:
                parts.append(f"{share:.1%} {f'with lag-1 {listed}' if listed else 'independent'}")
        return "; ".join(parts)


def autoregressive(
    rng: np.random.Generator, domain: Domain, lag_one: Mapping[str, float]
) -> Floats:
    """Draw a field of unit variance that is AR(1) along the named dims."""
    noise = rng.standard_normal(domain.shape)
    for dim, rho in lag_one.items():
        axis = domain.dims.index(dim)
        lines, n = np.moveaxis(noise, axis, -1), domain.shape[axis]
        if axis and domain.periodic[axis] and rho >= 0:  # where the model's noise wraps
            gains = np.sqrt(np.fft.rfft(correlations((rho, 1.0), n, True)).real.clip(0))
            lines[...] = np.fft.irfft(np.fft.rfft(lines) * gains, n)
        else:
            lines[..., 1:] *= math.sqrt(1 - rho**2)
            lines[...] = scipy.signal.lfilter([1], [1, -rho], lines)
    return noise
