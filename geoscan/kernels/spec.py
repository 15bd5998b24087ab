"""What the box kernels are told: which boxes to visit and how to score them."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]

#: Replicates lie side by side, as many as the widest vector holds in float32.
LANES = 16


class Kind(enum.IntEnum):
    """The likelihood behind a statistic."""

    GAUSSIAN = 0
    POISSON = 1
    BINOMIAL = 2
    GAMMA = 3


@dataclass(frozen=True)
class Statistic:
    """z of a box from its sum and its mass; the sum is expected to be ``rate * mass``.

    A ``conditional`` statistic compares the box with the rest of ``total_mass``. z is divided by
    ``scale``.
    """

    kind: Kind
    total_mass: float
    rate: float = 0.0
    conditional: bool = False
    scale: float = 1.0
    #: Whether a sum of counts is a whole number of cases, and not weighted or transformed.
    whole: bool = True


@dataclass(frozen=True)
class Rule:
    """A statistic with its penalty and the boxes that qualify.

    The penalty is ``kou`` times Kou's, plus the offset of the box's group. Groups are factors of 8
    in mass from ``min_mass``, that of the lightest cell; the last group takes all the rest.
    ``cell_mass`` is None unless every cell has that mass.
    """

    statistic: Statistic
    direction: str
    min_mass: float
    max_mass: float
    heaviest_cell: float
    cell_mass: float | None
    kou: float = 1.0
    offsets: tuple[float, ...] = (0.0,)
    #: An excess needs this many cases.
    min_cases: float = 0.0
    #: A box holds at most this share of the whole map's mass at its own steps.
    max_share: float = 1.0
    #: The same as the mean mass of one step, for kernels that see one window at a time.
    max_step_mass: float = math.inf
    #: An excess needs this ratio of observed to expected, and a deficit its inverse.
    min_risk: float = 1.0

    def without(self, total: float, mass: float) -> Rule:
        """The same with its rate estimated again, less some cells with this sum and mass."""
        whole = self.statistic.total_mass
        if mass >= whole:
            return self
        rate = (self.statistic.rate * whole - total) / (whole - mass)
        return replace(self, statistic=replace(self.statistic, rate=rate))


@dataclass(frozen=True, eq=False)
class Plan:
    """A family of boxes as a tree with a level for each axis.

    A run is (width, stride, count, start of the last box). Axis 0 may be very long, so it is kept
    as runs: a row of ``leading`` is a run, its first child and its last. The inner axes are
    spelled out in ``intervals``, as (start, stop, first child, last child), with siblings sorted
    by stop. The children of the last but one axis are rows of ``runs``.
    Sibling runs are sorted by width and share a number in ``node_of``.
    ``slot_of[t]`` is where the sums over the first t planes are kept.
    """

    lengths: tuple[int, ...]
    wraps: bool
    leading: Ints
    intervals: Ints
    runs: Ints
    node_of: Ints
    volumes: Ints
    slot_of: Ints
    rows: Ints

    @property
    def plane_cells(self) -> int:
        """Cells in one step of axis 0."""
        return math.prod(self.lengths[1:])

    @property
    def n_leading(self) -> int:
        """Intervals of axis 0."""
        return int(self.leading[:, 2].sum())

    @property
    def n_slots(self) -> int:
        """Planes of sums held at once."""
        return int(self.slot_of.max()) + 1

    def shortened(self, length: int) -> Plan:
        """The layout of a table whose last axis has this length. Its runs no longer apply."""
        rows = self.rows // (self.lengths[-1] + 1) * (length + 1) + 1
        return replace(self, lengths=(*self.lengths[:-1], length), rows=rows)

    def table_bytes(self, bytes_per_cell: int) -> int:
        """The memory of one table."""
        return (self.n_slots + 2) * math.prod(n + 1 for n in self.lengths[1:]) * bytes_per_cell
