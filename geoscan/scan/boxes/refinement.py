"""Moving the edges of a found box to where they fit best."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from geoscan import kernels
from geoscan.core.boxes import meets, profile
from geoscan.core.source import Floats, Source
from geoscan.kernels.spec import Ints, Rule
from geoscan.scan.boxes.families import Side
from geoscan.scan.refinement import LEAST_REACH, Move, Refiner

#: Two edges that may move this far or less are searched together, at a cost of its square. Others
#: are moved one after the other.
JOINT_REACH = 24


class IntervalRefiner(Refiner):
    """Takes the best interval along each axis in turn, the others held.

    ``factors`` gives, for widths (shapes, axes), what multiplies a box's sum.
    """

    def __init__(
        self,
        values: Source,
        mass: Source,
        factors: Callable[[Ints], Floats],
        rule: Rule,
        sides: tuple[Side, ...],
        rounds: int | None = None,
    ) -> None:
        super().__init__(sides, rounds)
        self._values, self._mass, self._factors, self._rule = values, mass, factors, rule
        self._scorer = kernels.boxes.Scorer(rule)
        #: A single round has no second chance to move the other edge.
        self._joint_reach = math.inf if rounds == 1 else JOINT_REACH

    def evaluate(self, box: Ints) -> tuple[float, float]:
        """See ``Refiner.evaluate``."""
        return self._scorer.evaluate(
            float(profile(self._values, box, 0).sum()),
            float(self.masses(box, 0).sum()),
            float(self._factors(box[1:] - box[:1])[0]),
        )

    def masses(self, box: Ints, k: int) -> Floats:
        """See ``Refiner.masses``."""
        if self._rule.cell_mass is None:
            return profile(self._mass, box, k)
        widths = (box[1] - box[0]).tolist()
        return np.full(widths[k], self._rule.cell_mass * (math.prod(widths) // widths[k]))

    def stages(self, seed: Ints, taken: Ints, sign: float) -> Iterable[Sequence[Move]]:
        """See ``Refiner.stages``. Given a sign of 0, the seed shows its own."""
        z, score = self.evaluate(seed)
        sign = sign or math.copysign(1, z)

        def move(k: int, box: Ints) -> Ints:
            nonlocal score
            # A taken box that meets this one on all the other axes is in its way on this axis.
            meeting = meets(taken, box, self.shape)
            in_line = taken[meeting.sum(axis=1) - meeting[:, k] == len(self.sides) - 1]
            best, start, stop = self._best_interval(box, seed, in_line, k, sign)
            if best > score + 1e-9 * max(1, abs(score)):
                score, box = best, box.copy()
                box[:, k] = start, stop
            return box

        return [[functools.partial(move, k) for k in range(len(self.sides))]]

    def _best_interval(
        self, box: Ints, seed: Ints, in_line: Ints, k: int, sign: float
    ) -> tuple[float, int, int]:
        axis = self.sides[k]
        start, stop = box[:, k].tolist()
        if axis.length == 1:
            return -math.inf, start, stop
        reach = max(stop - start, LEAST_REACH)
        before, after = self._room(box, in_line[:, :, k], k)
        first, last = start - min(reach, before), stop + min(reach, after)
        window = box.copy()
        window[:, k] = first, last
        sums, masses = np.zeros((2, last - first + 1))
        profile(self._values, window, k).cumsum(out=sums[1:])
        self.masses(window, k).cumsum(out=masses[1:])
        allowed = np.arange(axis.least, min(axis.most, last - first) + 1)
        widths = np.empty((len(allowed), len(self.sides)), dtype=np.int64)
        widths[:], widths[:, k] = box[1] - box[0], allowed
        factors = np.zeros(len(sums))
        factors[allowed] = self._factors(widths)
        starts = range(min(int(seed[1, k]), stop) - first)
        stops = range(max(int(seed[0, k]), start) + 1 - first, len(sums))
        if axis.anchored:
            stops = stops[-1:]
        scorer = self._scorer
        if k and self._rule.max_share < 1:
            heaviest = min(self._rule.max_mass, self._widest(box))
            scorer = kernels.boxes.Scorer(dataclasses.replace(self._rule, max_mass=heaviest))
        if reach > self._joint_reach:
            held = range(stop - first, stop - first + 1)
            moved = scorer.best_interval(sums, masses, factors, starts, held, sign)[1]
            starts = range(moved, moved + 1)
        best, start, stop = scorer.best_interval(sums, masses, factors, starts, stops, sign)
        window[:, k] = first + start, first + stop
        if stop - start < axis.least_to(first + stop) or (
            self._rule.max_share < 1 and masses[stop] - masses[start] > self._widest(window)
        ):
            best = -math.inf
        return best, first + start, first + stop

    def _widest(self, box: Ints) -> float:
        """The most mass that a box may hold at these steps."""
        whole = box.copy()
        whole[0, 1:], whole[1, 1:] = 0, self.shape[1:]
        return self._rule.max_share * float(self.masses(whole, 0).sum())

    def _room(self, box: Ints, ahead: Ints, k: int) -> tuple[int, int]:
        """The free cells before and after the box along an axis, given the intervals in its way."""
        axis = self.sides[k]
        start, stop = box[:, k].tolist()
        before, after = start, axis.length - stop
        if axis.periodic:
            before = after = axis.length - (stop - start)
        if not len(ahead):
            return before, after
        return (
            int(((start - ahead[:, 1]) % axis.length).min(initial=before)),
            int(((ahead[:, 0] - stop) % axis.length).min(initial=after)),
        )
