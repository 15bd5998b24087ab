"""The paper's procedure for several blocks: take the best box, drop all that touch it, repeat."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from geoscan import kernels
from geoscan.fields.boxes import profile
from geoscan.fields.field import Field
from geoscan.kernels.spec import Ints, Rule
from geoscan.scan.boxes.candidates import Candidates
from geoscan.scan.boxes.ranking import rank
from geoscan.scan.boxes.refinement import Refiner
from geoscan.scan.options import Options


@dataclass(frozen=True)
class Find:
    """A box (2, axes) after refinement, with the rate that it was judged against."""

    box: Ints
    z: float
    score: float
    search_score: float
    rate: float


class Search:
    """Yields the disjoint blocks that score above ``wanted``, or ``options.top`` if those are more.

    ``best_score`` is the largest score of any candidate, once iteration has begun.
    A ``rough`` search does not refine boxes so small that their neighbours are candidates too.
    """

    def __init__(
        self,
        field: Field,
        candidates: Candidates,
        rule: Rule,
        options: Options,
        wanted: float,
        rough: bool = False,
    ) -> None:
        self.best_score = -math.inf
        self._field = field
        self._candidates = candidates
        self._rule = rule
        self._options = options
        self._wanted = wanted
        self._refined_from = 4 if rough else 1
        self._taken = np.empty((0, 2, len(candidates.axes)), dtype=np.int64)
        self._signs: set[bool] = set()

    def __iter__(self) -> Iterator[Find]:
        lengths = np.array(self._field.values.shape, dtype=np.int64)
        while True:
            single = self._options.max_blocks == 1
            head = rank(
                self._field,
                self._candidates,
                self._rule,
                self._options,
                excluded=self._taken,
                wanted=math.inf if single else self._wanted,
                least=max(8, 512 * (self._options.top - len(self._taken) - 1)),
            )
            if not len(head.scores):
                return
            if not len(self._taken):
                self.best_score = float(head.scores[0])
            refiner = Refiner(self._field, self._rule, self._candidates.axes)
            boxes, best = np.ascontiguousarray(head.boxes), 0
            while best < len(boxes):
                if self._enough(head.scores[best]):
                    return
                find = self._settle(refiner, boxes[best], float(head.scores[best]))
                if self._rule.statistic.conditional and (find.z < 0) in self._signs:
                    self._rebase()
                    break
                yield find
                self._signs.add(find.z > 0)
                self._taken = np.concatenate([self._taken, find.box[None]])
                best = kernels.boxes.first_clear(boxes, best + 1, self._taken, lengths)
            else:
                if not head.more or self._enough(head.scores[-1]):
                    return

    def _enough(self, next_score: float) -> bool:
        found = len(self._taken)
        return found == self._options.max_blocks or (
            found >= self._options.top and not next_score > self._wanted
        )

    def _settle(self, refiner: Refiner, box: Ints, search_score: float) -> Find:
        box = refiner.trim(box)
        if self._options.search == "multiscale" and (box[1] - box[0]).max() >= self._refined_from:
            box = refiner.trim(refiner.refine(box, self._taken))
        return Find(box, *refiner.evaluate(box), search_score, self._rule.statistic.rate)

    def _rebase(self) -> None:
        """Estimate the baseline again without the blocks found.

        A strong high block lifts an estimated baseline, and the rest would come back as low.
        """
        statistic = self._field.statistic
        total, mass = (
            sum(float(profile(source, box, 0).sum()) for box in self._taken)
            for source in (self._field.values, self._field.mass.source)
        )
        self._signs.clear()
        if mass < statistic.total_mass:
            rate = (statistic.rate * statistic.total_mass - total) / (statistic.total_mass - mass)
            statistic = dataclasses.replace(statistic, rate=rate)
            self._rule = dataclasses.replace(self._rule, statistic=statistic)
