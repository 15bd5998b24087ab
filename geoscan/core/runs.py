"""A free-form set of cells, kept as runs so that it is small however large the record."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from geoscan.core.footprint import Footprint
from geoscan.core.source import Mask, spans
from geoscan.kernels.spec import Ints


@dataclass(frozen=True, eq=False)
class Runs:
    """Cells of a domain of this shape, in the engine's order.

    ``runs`` is (n, 2): sorted, disjoint, half-open ranges of flat indices in C order. None crosses
    from one step of axis 0 to the next.
    """

    shape: tuple[int, ...]
    runs: Ints

    @classmethod
    def of_mask(cls, mask: Mask, first_step: int, shape: tuple[int, ...]) -> Runs:
        """Take the cells from a mask of some steps, from ``first_step`` on."""
        cells = math.prod(shape[1:])
        rows = np.asarray(mask, dtype=np.bool_).reshape(len(mask), cells)
        steps, at = np.nonzero(np.diff(rows, axis=1, prepend=False, append=False))
        return cls(shape, ((first_step + steps) * cells + at).astype(np.int64).reshape(-1, 2))

    @classmethod
    def of_footprint(cls, footprint: Footprint) -> Runs:
        """Take the cells of a box, or of some places over an interval."""
        shape, plane = footprint.shape, np.zeros((1, *footprint.shape[1:]), dtype=np.bool_)
        plane[np.ix_(np.arange(1), *footprint.cells[1:])] = True
        offsets = np.sort(footprint.cells[0]).astype(np.int64) * plane.size
        return cls(
            shape, (cls.of_mask(plane, 0, shape).runs + offsets[:, None, None]).reshape(-1, 2)
        )

    @classmethod
    def joined(cls, parts: Iterable[Runs], shape: tuple[int, ...]) -> Runs:
        """Join parts that share no cell, such as those of several slabs."""
        runs = np.concatenate([np.empty((0, 2), np.int64), *(part.runs for part in parts)])
        return cls(shape, runs[np.argsort(runs[:, 0], kind="stable")])

    def __eq__(self, other: object) -> bool:
        """Whether the two are the same cells, however their runs are cut."""
        if not isinstance(other, Runs):
            return NotImplemented
        return self.shape == other.shape and self.size == other.size == self.shared(other)

    def __hash__(self) -> int:
        return hash((self.shape, self.size))

    @property
    def size(self) -> int:
        """The number of its cells."""
        return int(np.diff(self.runs).sum())

    @property
    def steps(self) -> range:
        """The steps of axis 0 from its first to its last."""
        if not len(self.runs):
            return range(0)
        return range(self.runs[0, 0] // self._cells, self.runs[-1, 0] // self._cells + 1)

    @property
    def _cells(self) -> int:
        return math.prod(self.shape[1:])

    def mask(self, start: int, stop: int) -> Mask:
        """Return which cells of steps ``start:stop`` it holds."""
        first, last = np.searchsorted(self.runs[:, 0], np.array([start, stop]) * self._cells)
        ends = self.runs[first:last].ravel() - start * self._cells
        lengths = np.diff(ends, prepend=0, append=(stop - start) * self._cells)
        inside = np.repeat(np.arange(len(lengths)) % 2 == 1, lengths)
        return inside.reshape(stop - start, *self.shape[1:])

    def slabs(self) -> Iterator[tuple[int, Mask]]:
        """Yield its mask a slab at a time, over its own steps, each with the step it starts at."""
        steps = self.steps
        for start, stop in spans((len(steps), *self.shape[1:])):
            yield steps[start], self.mask(steps[start], steps.start + stop)

    def visits(self) -> Ints:
        """Return for how many steps it holds each cell of the map."""
        starts = self.runs[:, 0] % self._cells
        stops = starts + np.diff(self.runs)[:, 0]
        rises, falls = (np.bincount(each, minlength=self._cells + 1) for each in (starts, stops))
        return np.cumsum(rises - falls, dtype=np.int64)[:-1].reshape(self.shape[1:])

    @property
    def masks(self) -> list[Mask]:
        """Which cells of each axis it reaches."""
        plane, axes = self.visits() > 0, range(len(self.shape) - 1)
        along = [np.asarray(plane.any(axis=tuple(j for j in axes if j != k))) for k in axes]
        return [np.isin(np.arange(self.shape[0]), self.runs[:, 0] // self._cells), *along]

    def shared(self, other: Runs) -> int:
        """Count the cells that lie in both."""
        if not len(self.runs):
            return 0
        ends = self.runs.ravel()
        before = np.concatenate(
            [[0], np.cumsum(np.diff(ends) * (1 - np.arange(len(ends) - 1) % 2))]
        )
        at = np.clip(other.runs, ends[0], ends[-1])
        last = np.searchsorted(ends, at, side="right") - 1
        return int(np.diff(before[last] + (at - ends[last]) * (1 - last % 2)).sum())

    def overlaps(self, other: Runs) -> bool:
        """Whether the two share a cell."""
        return self.shared(other) > 0
