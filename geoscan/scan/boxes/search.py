"""The search for several boxes, each refined and trimmed."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from geoscan import kernels
from geoscan.core.boxes import profile
from geoscan.core.field import Field
from geoscan.core.source import Source
from geoscan.kernels.spec import Ints, Rule
from geoscan.scan.boxes.candidates import Candidates
from geoscan.scan.boxes.ranking import rank
from geoscan.scan.boxes.refinement import Refiner
from geoscan.scan.family import Find, Search
from geoscan.scan.options import Options


class BoxSearch(Search):
    """A ``rough`` search leaves unrefined the boxes whose neighbours are candidates too."""

    def __init__(
        self,
        field: Field,
        candidates: Candidates,
        rule: Rule,
        options: Options,
        wanted: float,
        rough: bool = False,
    ) -> None:
        super().__init__(rule, options, wanted)
        self._field = field
        self._candidates = candidates
        self._refined_from = 4 if rough else 1
        self._taken = np.empty((0, 2, len(candidates.axes)), dtype=np.int64)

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
            refiner = Refiner(self._field, self._rule, self._candidates.axes)
            boxes, best = np.ascontiguousarray(head.boxes), 0
            while best < len(boxes):
                if self._enough(head.scores[best]):
                    return
                find = self._settle(refiner, boxes[best], self._capped(head.scores[best]))
                if self._mirrors(find):
                    self._rebase(
                        *map(self._in_taken, (self._field.values, self._field.mass.source))
                    )
                    break
                yield find
                self._keep(find)
                self._taken = np.concatenate([self._taken, find.box[None]])
                best = kernels.boxes.first_clear(boxes, best + 1, self._taken, lengths)
            else:
                if not head.more or self._enough(head.scores[-1]):
                    return

    def _settle(self, refiner: Refiner, box: Ints, search_score: float) -> Find:
        box = refiner.trim(box)
        if self._options.search == "multiscale" and (box[1] - box[0]).max() >= self._refined_from:
            box = refiner.trim(refiner.refine(box, self._taken))
        return Find(box, *refiner.evaluate(box), search_score, self._rule.statistic.rate)

    def _in_taken(self, source: Source) -> float:
        return sum(float(profile(source, box, 0).sum()) for box in self._taken)
