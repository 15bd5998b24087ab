"""Moving the edges of a found box to where they fit best."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from geoscan import kernels
from geoscan.core.boxes import meets, profile
from geoscan.core.field import Field
from geoscan.core.source import Floats
from geoscan.kernels.spec import Ints, Rule
from geoscan.scan.boxes.families import Side

#: Edges that may move this far or less are searched together, the others one after the other.
JOINT_REACH = 24


class Refiner:
    """Refines and trims boxes of one field."""

    def __init__(self, field: Field, rule: Rule, axes: tuple[Side, ...]) -> None:
        self._field = field
        self._axes = axes
        self._rule = rule
        self._scorer = kernels.boxes.Scorer(rule)

    def evaluate(self, box: Ints) -> tuple[float, float]:
        """Return z and the score."""
        return self._scorer.evaluate(
            float(profile(self._field.values, box, 0).sum()),
            float(self._masses(box, 0).sum()),
            float(self._field.factors(box[1:] - box[:1])[0]),
        )

    def refine(self, seed: Ints, taken: Ints) -> Ints:
        """Take the best interval along each axis in turn, the others held, until none moves.

        The box keeps its sign and the size limits, meets the seed and avoids the taken boxes.
        """
        box = seed.copy()
        z, score = self.evaluate(box)
        meeting = meets(taken, box, self._field.values.shape)
        settled = k = 0
        while settled < len(self._axes):
            # A taken box that meets this one on all the other axes is in its way on this axis.
            in_line = taken[meeting.sum(axis=1) - meeting[:, k] == len(self._axes) - 1]
            best, start, stop = self._best_interval(box, seed, in_line, k, math.copysign(1, z))
            if best > score + 1e-9 * max(1, abs(score)) and (start, stop) != tuple(box[:, k]):
                score, settled = best, 0
                box[:, k] = start, stop
                meeting = meets(taken, box, self._field.values.shape)
            else:
                settled += 1
            k = (k + 1) % len(self._axes)
        return self._first_lap(box)

    def trim(self, box: Ints) -> Ints:
        """Drop outer slices that have no mass, as far as the size limits and the present allow."""
        if self._field.mass.cell is not None:
            return box
        box = box.copy()
        for k, axis in enumerate(self._axes):
            filled = box[0, k] + np.flatnonzero(profile(self._field.mass.source, box, k))
            stop = box[1, k] if axis.anchored else max(filled[-1] + 1, box[0, k] + axis.least)
            box[:, k] = min(filled[0], stop - axis.least_to(stop)), stop
        return self._first_lap(box)

    def _masses(self, box: Ints, k: int) -> Floats:
        mass = self._field.mass
        if mass.cell is None:
            return profile(mass.source, box, k)
        widths = (box[1] - box[0]).tolist()
        return np.full(widths[k], mass.cell * (math.prod(widths) // widths[k]))

    def _best_interval(
        self, box: Ints, seed: Ints, in_line: Ints, k: int, sign: float
    ) -> tuple[float, int, int]:
        axis = self._axes[k]
        start, stop = box[:, k].tolist()
        if axis.length == 1:
            return -math.inf, start, stop
        reach = max(stop - start, 4)
        before, after = self._room(box, in_line[:, :, k], k)
        first, last = start - min(reach, before), stop + min(reach, after)
        window = box.copy()
        window[:, k] = first, last
        sums, masses = np.zeros((2, last - first + 1))
        profile(self._field.values, window, k).cumsum(out=sums[1:])
        self._masses(window, k).cumsum(out=masses[1:])
        allowed = np.arange(axis.least, min(axis.most, last - first) + 1)
        widths = np.empty((len(allowed), len(self._axes)), dtype=np.int64)
        widths[:], widths[:, k] = box[1] - box[0], allowed
        factors = np.zeros(len(sums))
        factors[allowed] = self._field.factors(widths)
        starts = range(min(int(seed[1, k]), stop) - first)
        stops = range(max(int(seed[0, k]), start) + 1 - first, len(sums))
        if axis.anchored:
            stops = stops[-1:]
        scorer = self._scorer
        if k and self._rule.max_share < 1:
            heaviest = min(self._rule.max_mass, self._widest(box))
            scorer = kernels.boxes.Scorer(dataclasses.replace(self._rule, max_mass=heaviest))
        if reach > JOINT_REACH:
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
        whole[0, 1:], whole[1, 1:] = 0, self._field.values.shape[1:]
        return self._rule.max_share * float(self._masses(whole, 0).sum())

    def _room(self, box: Ints, ahead: Ints, k: int) -> tuple[int, int]:
        """The free cells before and after the box along an axis, given the intervals in its way."""
        axis = self._axes[k]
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

    def _first_lap(self, box: Ints) -> Ints:
        lengths = np.array(self._field.values.shape)
        widths = box[1] - box[0]
        starts = np.where(widths == lengths, 0, box[0] % lengths)
        return np.stack([starts, starts + widths])
