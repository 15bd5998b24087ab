"""The one refinement: trim a candidate, move its edges until they rest, and trim it again."""

from __future__ import annotations

import abc
import itertools
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from geoscan.core.source import Floats
from geoscan.kernels.spec import Ints
from geoscan.scan.boxes.families import Side

#: Takes a box (2, axes), and returns a better one or the same.
Move = Callable[[Ints], Ints]
#: An edge may move by the box's own width in one go, and by this many cells at least, so that a box
#: of one cell can grow past a weak neighbour.
LEAST_REACH = 4
#: Where a move changes how the next is scored, the edges may circle and never rest. This ends that.
MOST_ROUNDS = 8


def climb(box: Ints, moves: Sequence[Move], rounds: int | None = None) -> Ints:
    """Make the moves in turn until none changes the box, for so many rounds at most."""
    rested = 0
    for move in itertools.islice(itertools.cycle(moves), rounds and rounds * len(moves)):
        before, box = box, move(box)
        rested = rested + 1 if np.array_equal(box, before) else 0
        if rested == len(moves):
            break
    return box


class Refiner(abc.ABC):
    """Refines the boxes of some axes. A kind of noise says how a box is scored and may move."""

    def __init__(self, sides: tuple[Side, ...], rounds: int | None = None) -> None:
        self.sides, self._rounds = sides, rounds
        self.shape = tuple(side.length for side in sides)

    @abc.abstractmethod
    def evaluate(self, box: Ints) -> tuple[float, float]:
        """Return z and the score."""

    @abc.abstractmethod
    def masses(self, box: Ints, k: int) -> Floats:
        """The mass of each of a box's slices along an axis."""

    @abc.abstractmethod
    def stages(self, seed: Ints, taken: Ints, sign: float) -> Iterable[Sequence[Move]]:
        """The moves of each climb. They keep the sign and the limits, and avoid the taken boxes."""

    def refine(self, seed: Ints, taken: Ints, sign: float) -> Ints:
        """Return the best box that can be reached from a trimmed one, and that still meets it."""
        box = seed
        for moves in self.stages(seed, taken, sign):
            box = climb(box, moves, self._rounds)
        return self.trim(box)

    def trim(self, box: Ints) -> Ints:
        """Drop outer slices that have no mass, as far as the size limits and the present allow."""
        box = box.copy()
        for k, side in enumerate(self.sides):
            filled = box[0, k] + np.flatnonzero(self.masses(box, k))
            stop = box[1, k] if side.anchored else max(filled[-1] + 1, box[0, k] + side.least)
            start = min(filled[0], stop - side.least_to(stop))
            lap = start if stop - start == side.length else start - start % side.length
            box[:, k] = start - lap, stop - lap
        return box
