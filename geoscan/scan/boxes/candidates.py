"""A family laid out for the kernels."""

from __future__ import annotations

import functools
import hashlib
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoscan.core.source import Floats
from geoscan.errors import InputError
from geoscan.kernels.spec import Ints, Plan
from geoscan.scan.boxes import families
from geoscan.scan.boxes.families import COUNT, LAST, STRIDE, WIDTH, Side


@dataclass(frozen=True, eq=False)
class Candidates:
    """The boxes of one search.

    The plan drops length-1 axes, and puts one in front where the data's first axis cannot be
    streamed. ``kept`` lists the data's axes that remain: they are the plan's last.
    """

    axes: tuple[Side, ...]
    family: Ints
    plan: Plan
    kept: tuple[int, ...]
    digest: str

    @property
    def widths(self) -> Ints:
        """(shapes, axes), in the order of the plan's runs."""
        return self.family[:, :, WIDTH]

    def to_plan(self, boxes: Ints) -> Ints:
        """Boxes (n, 2, axes of the data) in the plan's axes."""
        out = _unit_boxes(len(boxes), len(self.plan.lengths))
        out[:, :, out.shape[2] - len(self.kept) :] = boxes[:, :, list(self.kept)]
        return out

    def from_plan(self, boxes: Ints) -> Ints:
        """The inverse of ``to_plan``."""
        out = _unit_boxes(len(boxes), len(self.axes))
        out[:, :, list(self.kept)] = boxes[:, :, boxes.shape[2] - len(self.kept) :]
        return out

    def planes(
        self, pieces: Iterable[tuple[NDArray[Any], Floats | None]]
    ) -> Iterator[tuple[NDArray[Any], Floats | None]]:
        """Flatten pieces of (values, mass), joining them where the plan has a single plane."""
        if self.plan.lengths[0] > 1:
            for values, mass in pieces:
                yield values.ravel(), None if mass is None else mass.ravel()
            return
        cells, done = self.plan.plane_cells, 0
        for values, mass in pieces:
            count = values.size if mass is None else mass.size
            if not done:
                joined = np.empty((cells, values.size // count), dtype=values.dtype)
                masses = None if mass is None else np.empty(cells)
            joined[done : done + count] = values.reshape(count, -1)
            if masses is not None and mass is not None:
                masses[done : done + count] = mass.ravel()
            done += count
            if done == cells:
                yield joined.ravel(), masses


@functools.lru_cache(maxsize=8)
def candidates(
    axes: tuple[Side, ...], search: str, c: float | None, zeta: float | None, max_volume: float
) -> Candidates:
    """Build the family of a search, without shapes above ``max_volume`` cells."""
    if search == "paper":
        family = families.paper(axes, c, zeta)
    else:
        family = families.exhaustive(axes) if search == "exhaustive" else families.multiscale(axes)
    family = family[np.prod(family[:, :, WIDTH], axis=1) <= max_volume]
    if not len(family):
        raise InputError(
            "No box is left to search: a block must fit the size limits and, where the baseline "
            "is estimated, hold at most half of the data. Loosen min_size or max_size, give more "
            "data or give the baseline."
        )
    kept = tuple(k for k, axis in enumerate(axes) if axis.length > 1)
    padding = max(2 - len(kept), int(bool(kept) and axes[kept[0]].periodic))
    lengths = (1,) * padding + tuple(axes[k].length for k in kept)
    front = np.broadcast_to(np.array([1, 1, 1, 0]), (len(family), padding, 4))
    shapes = np.concatenate([front, family[:, list(kept)]], axis=1)
    plan = _plan(lengths, shapes, bool(kept) and axes[kept[-1]].periodic)
    digest = hashlib.sha256(repr(axes).encode() + family.tobytes()).hexdigest()
    return Candidates(axes, family, plan, kept, digest)


def _plan(lengths: tuple[int, ...], shapes: Ints, wraps: bool) -> Plan:
    """Fold sorted shapes into a tree, from the last axis outward."""
    tables: list[Ints] = []
    # For each shape, the span of rows that its ancestor on the axis in hand points to.
    children = np.zeros((len(shapes), 2), dtype=np.int64)
    for axis in range(len(lengths) - 1, 0, -1):
        parent = np.cumsum(_changes(shapes[:, :axis])) - 1
        if axis == len(lengths) - 1:
            owners = parent
        else:
            nodes = np.flatnonzero(_changes(shapes[:, : axis + 1]))
            table, owners = _intervals(shapes[nodes, axis], children[nodes], parent[nodes])
            tables.insert(0, table)
        children = np.searchsorted(owners, np.stack([parent, parent + 1], axis=1))
    nodes = np.flatnonzero(_changes(shapes[:, :1]))
    leading = np.column_stack([shapes[nodes, 0], children[nodes]])
    offset = 0
    for table in tables[:-1]:
        offset += len(table)
        table[:, 2:] += offset
    padded = np.arange(math.prod(n + 1 for n in lengths[1:-1])) * (lengths[-1] + 1) + 1
    rows = padded.reshape([n + 1 for n in lengths[1:-1]])[(slice(1, None),) * (len(lengths) - 2)]
    return Plan(
        lengths=lengths,
        wraps=wraps,
        leading=leading,
        intervals=np.concatenate([np.empty((0, 4), dtype=np.int64), *tables]),
        runs=np.ascontiguousarray(shapes[:, -1]),
        node_of=np.cumsum(_changes(shapes[:, :-1])) - 1,
        volumes=np.prod(shapes[:, :, WIDTH], axis=1),
        slot_of=_slots(lengths[0], shapes[nodes, 0]),
        rows=np.ravel(rows),
    )


def _changes(prefixes: Ints) -> NDArray[np.bool_]:
    """Which rows differ from the one before."""
    return np.concatenate([[True], (prefixes[1:] != prefixes[:-1]).any(axis=(1, 2))])


def _intervals(runs: Ints, children: Ints, parent: Ints) -> tuple[Ints, Ints]:
    """Spell runs out as rows of ``Plan.intervals``; also return the parent of each row."""
    counts = runs[:, COUNT]
    ends = np.cumsum(counts)
    run = np.repeat(np.arange(len(runs)), counts)
    starts = (np.arange(ends[-1]) - (ends - counts)[run]) * runs[run, STRIDE]
    starts[ends - 1] = runs[:, LAST]
    stops = starts + runs[run, WIDTH]
    order = np.lexsort((stops, parent[run]))
    return np.column_stack([starts, stops, children[run]])[order], parent[run][order]


def _slots(steps: int, runs: Ints) -> Ints:
    """Give each running sum a slot, reused once the last interval that needs it has ended."""
    needed_until = np.arange(1, steps + 2)
    for width, stride, count, last in runs.tolist():
        starts = np.append(np.arange(count - 1) * stride, last)
        needed_until[starts] = np.maximum(needed_until[starts], starts + width)
    slot_of = np.empty(steps + 1, dtype=np.int64)
    released: dict[int, list[int]] = {}
    free: list[int] = []
    used = 0
    for step, until in enumerate(map(int, needed_until)):
        if not free:
            free.append(used)
            used += 1
        slot_of[step] = slot = free.pop()
        released.setdefault(until, []).append(slot)
        free += released.pop(step, [])
    return slot_of


def _unit_boxes(n: int, ndim: int) -> Ints:
    boxes = np.zeros((n, 2, ndim), dtype=np.int64)
    boxes[:, 1] = 1
    return boxes
