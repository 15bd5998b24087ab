"""Moving a box's edges under local noise, with its window's variance taken from the other steps.

Boxes here are (2, axes) with time last, in the steps of one stretch.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from geoscan import kernels
from geoscan.core.boxes import meets
from geoscan.core.source import Floats
from geoscan.errors import InputError
from geoscan.kernels.spec import Ints, Rule
from geoscan.models.gaussian.surrogates import PARTS, Stretch
from geoscan.scan.boxes.families import Side
from geoscan.scan.refinement import LEAST_REACH, MOST_ROUNDS, Move, Refiner

#: An edge moves at most this far in one go, since each position costs a whole series.
LONGEST_MOVE = 64
#: The z from which cells beside a block are a part of it: more than noise gives in so few tries.
PLAIN = 4.0


def allowed_in(time: Side, steps: int) -> Side:
    """The time axis of a stretch of so many steps, on which a cluster is too brief to hide."""
    if 2 * time.least > time.length:
        raise InputError(
            "Under local noise a block is judged by the rest of the record, so min_size may be "
            "half of it at most. Lower it, or state the correlation."
        )
    longest = min(time.most, max(steps // PARTS, time.least))
    return dataclasses.replace(time, length=steps, most=longest)


class LocalRefiner(Refiner):
    """Refines and levels the boxes of one stretch."""

    def __init__(
        self, stretch: Stretch, rule: Rule, sides: tuple[Side, ...], centred: bool
    ) -> None:
        super().__init__(sides, MOST_ROUNDS)
        self._stretch, self._rule, self._centred = stretch, rule, centred
        self._cells = np.arange(len(stretch.scores)).reshape(stretch.plane)
        self._scorer = kernels.boxes.Scorer(rule)

    def evaluate(self, box: Ints) -> tuple[float, float]:
        """See ``Refiner.evaluate``."""
        z, scores = self._judge(box[None], *self._series(box), box)
        return float(z[0]), float(scores[0])

    def masses(self, box: Ints, k: int) -> Floats:
        """See ``Refiner.masses``."""
        cells = self._window(box)
        mass = self._spread(self._stretch.mass(cells.ravel()))[:, slice(*box[:, -1])]
        mass = mass.reshape(*cells.shape, -1)
        return np.asarray(np.moveaxis(mass, k, -1).sum(tuple(range(cells.ndim))))

    def stages(self, seed: Ints, taken: Ints, sign: float) -> Iterable[Sequence[Move]]:
        """Move one edge at a time to where the box scores most, and then let it grow.

        Where noise is smooth, a part of a block scores as much as the whole. So the box then takes
        in what fits its shift by least squares, if that is plainly unusual by itself.
        """
        for growing in (False, True):
            edges = itertools.product(reversed(range(len(self.sides) - growing)), (0, 1))
            yield [functools.partial(self._move, *e, seed, taken, sign, growing) for e in edges]

    def level(self, box: Ints) -> None:
        """Take a block's shift out of the stretch, so that it swells no window's variance."""
        cells = self._window(box).ravel()
        scores, present = self._stretch.scores[cells], self._stretch.mass(cells) > 0
        inside = np.zeros(self.shape[-1], dtype=bool)
        inside[slice(*box[:, -1])] = True
        for part in (present & inside, present & ~inside)[: 1 + self._centred]:
            count = np.maximum(part.sum(axis=1, keepdims=True), 1)
            scores -= part * (scores.sum(axis=1, keepdims=True, where=part) / count)
        self._stretch.scores[cells] = scores

    def _window(self, box: Ints) -> Ints:
        runs = (np.arange(*box[:, k]) % n for k, n in enumerate(self._stretch.plane))
        return np.asarray(self._cells[np.ix_(*runs)])

    def _spread(self, masses: Floats) -> Floats:
        return np.broadcast_to(masses, (len(masses), self.shape[-1]))

    def _series(self, box: Ints) -> tuple[Floats, Floats]:
        """The window's sums and masses at each step, in one row."""
        sums, masses = self._running(self._window(box).reshape(1, -1))
        return sums[1:], self._spread(masses[1:])

    def _running(self, rows: Ints) -> tuple[Floats, Floats]:
        """The sums and masses at each step of the first 0, 1, 2... of some rows of cells."""
        rows = np.ascontiguousarray(rows.reshape(len(rows), -1))
        mass = self._stretch.mass(rows.ravel()).reshape(*rows.shape, -1)
        masses = np.insert(mass.sum(axis=1).cumsum(axis=0), 0, 0, axis=0)
        return kernels.local.running_series(self._stretch.scores, rows, mass), masses

    def _move(
        self, k: int, edge: int, seed: Ints, taken: Ints, sign: float, growing: bool, box: Ints
    ) -> Ints:
        side = self.sides[k]
        if side.least == side.most or (side.anchored and edge):
            return box
        reach = min(max(int(box[1, k] - box[0, k]), LEAST_REACH), LONGEST_MOVE)
        moves = np.arange(-reach, reach + 1)
        boxes = np.repeat(box[None], len(moves), axis=0)
        boxes[:, edge, k] += moves[np.argsort(abs(moves), kind="stable")]  # a tie keeps the edge
        start, stop = boxes[:, :, k].T
        fits = side.allows(start, stop) & (start < seed[1, k]) & (stop > seed[0, k])
        fits &= (stop - start >= box[1, k] - box[0, k]) | (not growing)
        for other in taken:
            fits &= ~meets(boxes, other, self.shape).all(axis=1)
        boxes = boxes[fits]
        if k == len(self.sides) - 1:
            sums, masses = self._series(box)
        else:
            hull = box.copy()
            hull[:, k] = boxes[:, 0, k].min(), boxes[:, 1, k].max()
            start, stop = (boxes[:, :, k] - hull[0, k]).T
            running = self._running(np.moveaxis(self._window(hull), k, 0))
            sums, masses = (self._spread(each[stop] - each[start]) for each in running)
        z, scores = self._judge(boxes, sums, masses, box)
        allowed = (z * sign > 0) & (masses.mean(axis=1) <= self._rule.max_step_mass)
        if growing:
            added, _ = self._judge(boxes, sums - sums[0], masses - masses[0], box)
            allowed[1:] &= (added * sign > PLAIN)[1:] & np.isfinite(scores[1:])
            total, mass = (each[:, slice(*box[:, -1])].sum(axis=1) for each in (sums, masses))
            scores = np.square(total) / np.maximum(mass, 1e-300)
        return np.asarray(boxes[np.argmax(np.where(allowed, scores, -np.inf))])

    def _judge(
        self, boxes: Ints, sums: Floats, masses: Floats, held: Ints
    ) -> tuple[Floats, Floats]:
        """Return z and the score of boxes, against the noise outside the steps of ``held``."""
        outside = np.ones(self.shape[-1], dtype=bool)
        first, last = held[:, -1].tolist()
        # While its edges move, the block may reach further than the box does.
        margin = min(max(last - first, 4), len(outside) // 8) * (len(boxes) > 1)
        outside[max(first - margin, 0) : last + margin] = False
        fullest = np.maximum(masses.max(axis=1), 1e-300)
        steps = np.maximum((masses * outside).sum(axis=1) / fullest, 1)
        if self._centred:
            sums = sums - masses * ((sums * outside).sum(axis=1) / steps / fullest)[:, None]
        start, stop = boxes[:, :, -1].T
        widths, rows = stop - start, np.arange(len(boxes)) % len(sums)
        running, noise = (
            np.pad(a.cumsum(axis=1), ((0, 0), (1, 0))) for a in (sums, sums * outside)
        )
        totals = running[rows, stop] - running[rows, start]
        variances, freedom = kernels.local.variances(noise, steps, widths)
        variances = np.maximum(variances, 1e-24 * fullest**2) * (1 + self._centred * widths / steps)
        squares = np.square(totals) / variances
        # A lone box gets the z of a likelihood ratio, which allows for the error of the variance.
        # That would bias edges toward short boxes, whose variance is better known.
        if len(boxes) == 1:
            squares = freedom * np.log1p(squares / freedom)
        z = np.sign(totals) * np.sqrt(squares)
        penalties = [self._penalty(mass) for mass in (widths * fullest).tolist()]
        return z, np.abs(z) - penalties

    def _penalty(self, mass: float) -> float:
        """That of any box of this mass; infinite if it is empty or too heavy."""
        if mass < 1e-200:
            return np.inf
        z, score = self._scorer.evaluate(
            mass**0.5 * (1 - 2 * (self._rule.direction == "low")), mass
        )
        return abs(z) - score
