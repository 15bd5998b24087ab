"""Families of candidate boxes.

A family is an array (shapes, axes, 4). Along each axis a shape has a width and ``count``
positions: multiples of ``stride``, the final one replaced by ``last``.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from geoscan.kernels.spec import Ints

WIDTH, STRIDE, COUNT, LAST = range(4)

#: Widths per doubling, by the number of axes longer than one cell; 1 for more axes.
FINENESS = {0: 1, 1: 4, 2: 4, 3: 2, 4: 2}


@dataclass(frozen=True)
class Side:
    """One axis and the widths allowed on it. On an ``anchored`` axis, boxes touch the far end."""

    length: int
    least: int
    most: int
    periodic: bool = False
    anchored: bool = False
    #: Whether the axis is time, so that the other axes are the map.
    timed: bool = False
    #: Whether the last cell is so short a bin that a box which holds it needs one cell more.
    short_end: bool = False

    def least_to(self, stop: Any) -> Any:
        """The least width of a box that stops here."""
        return self.least + (self.short_end & (stop == self.length))

    def allows(self, start: Any, stop: Any) -> Any:
        """Whether boxes with these edges keep to the widths, and to the axis unless it wraps."""
        inside = self.periodic | ((start >= 0) & (stop <= self.length))
        return inside & (self.least_to(stop) <= stop - start) & (stop - start <= self.most)

    def run(self, width: int, stride: int, reach_edge: bool) -> tuple[int, int, int, int]:
        """Place a width at a stride."""
        room = self.length - width - (width < self.least_to(self.length))
        if self.anchored or room == 0:
            return width, 1, 1, room
        if self.periodic:
            room = self.length - 1
        elif reach_edge:
            return width, stride, -(-room // stride) + 1, room
        return width, stride, room // stride + 1, room // stride * stride


def n_boxes(family: Ints) -> int:
    """Count the boxes."""
    return int(np.prod(family[:, :, COUNT], axis=1).sum())


def multiscale(axes: tuple[Side, ...], per_doubling: int | None = None) -> Ints:
    """A few widths per doubling, each at a stride of the step between widths, up to every edge."""
    fineness = per_doubling or FINENESS.get(sum(axis.length > 1 for axis in axes), 1)

    def step(width: int) -> int:
        return max(1, (1 << (width - 1).bit_length()) // (2 * fineness))

    def runs(axis: Side) -> list[tuple[int, int, int, int]]:
        widths, width = {axis.least, axis.most}, 1
        while width < axis.most:
            if width > axis.least:
                widths.add(width)
            width += step(width + 1)
        return [axis.run(width, step(width), True) for width in sorted(widths)]

    return _product([runs(axis) for axis in axes])


def exhaustive(axes: tuple[Side, ...]) -> Ints:
    """Every box."""
    return _product(
        [[axis.run(width, 1, True) for width in range(axis.least, axis.most + 1)] for axis in axes]
    )


def paper(axes: tuple[Side, ...], c: float | None = None, zeta: float | None = None) -> Ints:
    """Kou's approximation sets; the 2-D set extends to more axes. Length-1 axes do not count."""
    long = [k for k, axis in enumerate(axes) if axis.length > 1]
    lengths = [axes[k].length for k in long]
    if not long:
        return exhaustive(axes)
    cells = math.prod(lengths)
    levels = math.floor(math.log2(cells * len(long) / math.log(cells)))
    c = (6.0 if len(long) == 1 else 1.0) if c is None else c
    sets = _intervals if len(long) == 1 else _rectangles
    shapes = [[(width, 1) for width in widths] for widths in _small(lengths, cells >> levels)]
    for level in range(1, levels + 1):
        shapes += sets(lengths, level, c * level ** (0.5 if zeta is None else zeta))
    family = []
    for shape in shapes:
        placed = dict(zip(long, shape, strict=True))
        sides = [(axis, *placed.get(k, (1, 1))) for k, axis in enumerate(axes)]
        if all(axis.least <= width <= axis.most for axis, width, _ in sides):
            family.append([axis.run(width, stride, False) for axis, width, stride in sides])
    return np.unique(np.array(family, dtype=np.int64).reshape(-1, len(axes), 4), axis=0)


def _intervals(lengths: list[int], level: int, fineness: float) -> Iterator[list[tuple[int, int]]]:
    scale = lengths[0] / 2**level
    stride = math.ceil(scale / fineness)
    for steps in range(math.floor(scale / stride) + 1, math.floor(2 * scale / stride) + 1):
        yield [(steps * stride, stride)]


def _rectangles(lengths: list[int], level: int, fineness: float) -> Iterator[list[tuple[int, int]]]:
    most = [max(1, math.floor(fineness))] * (len(lengths) - 1) + [max(1, math.floor(2 * fineness))]
    # Each way to share the level's halvings among the axes; shares with equal strides are one.
    grids = {
        tuple(
            math.ceil(n / 2 ** (stop - start) / fineness)
            for n, (start, stop) in zip(lengths, itertools.pairwise((0, *cuts, level)), strict=True)
        )
        for cuts in itertools.combinations_with_replacement(range(level + 1), len(lengths) - 1)
    }
    for strides in grids:
        sides = [
            [(steps * stride, stride) for steps in range(1, min(limit, n // stride) + 1)]
            for n, stride, limit in zip(lengths, strides, most, strict=True)
        ]
        yield from map(list, itertools.product(*sides))


def _small(lengths: list[int], volume: int) -> Iterator[tuple[int, ...]]:
    if not lengths:
        yield ()
        return
    for width in range(1, min(lengths[0], volume) + 1):
        for rest in _small(lengths[1:], volume // width):
            yield (width, *rest)


def _product(runs: list[list[tuple[int, int, int, int]]]) -> Ints:
    picks = np.indices([len(each) for each in runs]).reshape(len(runs), -1)
    columns = [np.array(each, dtype=np.int64)[pick] for each, pick in zip(runs, picks, strict=True)]
    return np.stack(columns, axis=1)
