"""Boxes whose sides double, summed one axis at a time, so that a map of any size can be watched."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from geoscan.core.domain import Domain
from geoscan.core.source import Floats, Positions
from geoscan.scan.boxes.families import Side
from geoscan.scan.options import Options
from geoscan.scan.past.zones import BoxZones


class Ladder(BoxZones):
    """Each choice of one interval along each axis. They are about three for each of its cells."""

    def __init__(self, domain: Domain, sides: Sequence[Side], options: Options) -> None:
        self.domain, self._sides, self.places = domain, sides, math.prod(domain.shape[1:])
        self.whole, self._axes = True, [self._rungs(side) for side in sides]
        self._counts = [axis.shape[0] for axis in self._axes]

    def _rungs(self, side: Side) -> Any:
        widths = {min(side.least << k, side.most) for k in range(side.most.bit_length() + 1)}
        rungs = [self._intervals(side, width) for width in sorted(widths)]
        return scipy.sparse.vstack(rungs, format="csr", dtype=np.float32)

    def __len__(self) -> int:
        return math.prod(self._counts)

    def sums(self, values: Floats) -> Floats:
        """See ``Zones.sums``."""
        sums = values.T.reshape(*self.domain.shape[1:], len(values))
        for axis in reversed(self._axes):
            sums = np.moveaxis(sums, -2, 0)
            sums = (axis @ sums.reshape(len(sums), -1)).reshape(-1, *sums.shape[1:])
        return sums.reshape(-1, len(values)).T

    def members(self, zone: int) -> Positions:
        """See ``Zones.members``."""
        cells = np.zeros(1, dtype=np.intp)
        for axis, row in zip(self._axes, np.unravel_index(zone, self._counts or 1), strict=False):
            cells = np.add.outer(cells * axis.shape[1], axis[[row]].indices).ravel()
        return np.sort(cells)
