"""A field of places as the window kernels read it: running sums through time at each spot."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from geoscan.core.source import Floats, Source
from geoscan.kernels.spec import Ints
from geoscan.scan.boxes import families
from geoscan.scan.boxes.families import Side
from geoscan.scan.windows.chains import Atlas

#: Durations tried per doubling, unless all are. Refinement finds the ends in between.
FINENESS = 2


@dataclass(frozen=True, eq=False)
class Periods:
    """The intervals of time, (n, 2), counted from step ``first``. A map alone has one step."""

    side: Side
    first: int
    runs: Ints
    intervals: Ints

    @classmethod
    def of(cls, side: Side, exhaustive: bool) -> Periods:
        """Every interval within the limits, or a few durations per doubling."""
        runs = cls.runs_of(side, exhaustive)
        intervals = np.concatenate(
            [
                np.append(np.arange(count - 1) * stride, last)[:, None] + [0, width]
                for width, stride, count, last in runs.tolist()
            ]
        )
        first = int(intervals.min())
        return cls(side, first, runs, intervals - first)

    @staticmethod
    def runs_of(side: Side, exhaustive: bool) -> Ints:
        """The width, stride, count and last start of each duration."""
        family = (
            families.exhaustive((side,)) if exhaustive else families.multiscale((side,), FINENESS)
        )
        return np.ascontiguousarray(family[:, 0])

    @property
    def n_edges(self) -> int:
        """The rows of a table."""
        return self.side.length - self.first + 1

    def widths(self, ndim: int) -> Ints:
        """Each interval as the widths of a box one place wide, in a field of this many axes."""
        widths = np.ones((len(self.intervals), ndim), dtype=np.int64)
        widths[:, : ndim - 1] = np.diff(self.intervals)
        return widths


def running_sums(source: Source, atlas: Atlas, periods: Periods) -> Floats:
    """(edges, spots + 1), with zeros in the first row and the last column."""
    table = np.zeros((periods.n_edges, atlas.n_spots + 1))
    if len(source.shape) == 1:
        table[1, :-1] = np.bincount(atlas.spot_of, source.read(0, source.size))
        return table
    for row in range(1, len(table), 64):
        start = periods.first + row - 1
        for at, values in enumerate(source.read(start, min(start + 64, source.shape[0])), row):
            table[at, :-1] = table[at - 1, :-1] + np.bincount(atlas.spot_of, values)
    return table
