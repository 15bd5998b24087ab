"""Turning white noise into correlated noise, one span of the leading axis at a time."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from geoscan import kernels
from geoscan.core.field import Singles, lane_buffer
from geoscan.kernels.spec import LANES, Ints
from geoscan.models.gaussian.covariance.components import (
    CONSTANT,
    Component,
    Covariance,
    Kernel,
    correlations,
)

#: The earlier cells from which a cell is predicted. Far ones add little, so there are two a
#: doubling.
LAGS = sorted({round(2 ** (k / 2)) for k in range(11)})


@dataclass(frozen=True)
class Recursion:
    """Turns white noise along an axis into noise with a kernel's correlation.

    Each cell is its regression on some earlier cells plus fresh noise (Vecchia's approximation,
    exact for AR(1)). Row i serves cell i; on an open axis the last row serves all later cells.
    """

    gain: Singles
    lags: Ints
    weight: Singles

    def rows(self, start: int, stop: int, at: int) -> tuple[Singles, Ints, Singles]:
        """The kernel's arguments for cells ``start:stop``, the first of which lies at ``at``."""
        rows = np.minimum(np.arange(start, stop), len(self.gain) - 1)
        earlier = np.arange(at, at + stop - start)[:, None] - self.lags[rows]
        return self.gain[rows], earlier, self.weight[rows]


@functools.lru_cache(maxsize=64)
def recursion(kernel: Kernel, n: int, periodic: bool) -> Recursion:
    """Build the recursion of one axis."""
    rho = correlations(kernel, n, periodic)
    reach = np.count_nonzero(np.abs(rho[: n // 2 + 1 if periodic else n]) > 1e-3)
    near = [1] if kernel[1] == 1 and not periodic else [lag for lag in LAGS if lag <= 1.5 * reach]
    length = n if periodic else min(n, near[-1] + 1)
    gain = np.ones(length)
    lags = np.zeros((length, len(near) * (1 + periodic)), dtype=np.int64)
    weight = np.zeros(lags.shape)
    for i in range(1, length):
        # Round a circle, the first cells are the neighbours of the last.
        across = [i + 1 - lag for lag in near] if periodic else []
        used = np.array(sorted({lag for lag in near + across if 0 < lag <= i}))
        among = rho[np.abs(used[:, None] - used)] + 1e-9 * np.eye(len(used))
        solved = np.linalg.solve(among, rho[used])
        lags[i, : len(used)], weight[i, : len(used)] = used, solved
        gain[i] = math.sqrt(max(1 - solved @ rho[used], 0))
    return Recursion(gain.astype(np.float32), lags, weight.astype(np.float32))


class Stream:
    """One component's noise, with the steps that later ones depend on."""

    def __init__(self, component: Component, covariance: Covariance, steps: int) -> None:
        sides = list(zip(component.kernels, covariance.shape, covariance.periodic, strict=True))
        self._plane = tuple(1 if kernel == CONSTANT else n for kernel, n, _ in sides[1:])
        self._in_plane = [
            (k, recursion(kernel, n, wraps).rows(0, n, 0))
            for k, (kernel, n, wraps) in enumerate(sides[1:])
            if self._plane[k] > 1 and abs(kernel[0]) > 1e-4
        ]
        self._leading = recursion(*sides[0])
        self._amplitude = np.float32(math.sqrt(component.variance))
        self._memory = int(self._leading.lags.max())
        rows = 2 * self._memory + steps
        self._buffer = lane_buffer(rows * math.prod(self._plane)).reshape(rows, -1)
        self._done = self._at = 0

    def next(self, bits: kernels.noise.Bits, steps: int) -> Singles:
        """The next steps, (steps, *plane, 16), with length 1 where the component is constant."""
        if self._at + steps > len(self._buffer):
            self._buffer[: self._memory] = self._buffer[self._at - self._memory : self._at]
            self._at = self._memory
        fresh = self._buffer[self._at : self._at + steps]
        kernels.noise.fill_normal(bits, fresh.ravel())
        for k, rows in self._in_plane:
            inner = math.prod(self._plane[k + 1 :]) * LANES
            kernels.noise.correlate(fresh.reshape(-1, self._plane[k], inner), *rows)
        gain, earlier, weight = self._leading.rows(self._done, self._done + steps, self._at)
        self._at += steps
        self._done += steps
        kernels.noise.correlate(
            self._buffer[None, : self._at], gain * self._amplitude, earlier, weight
        )
        return fresh.reshape(steps, *self._plane, LANES)
