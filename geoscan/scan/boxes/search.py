"""The search for several boxes, each refined and trimmed."""

from __future__ import annotations

import math

import numpy as np

from geoscan import kernels
from geoscan.core.boxes import profile
from geoscan.core.cluster import Cluster
from geoscan.core.field import Field
from geoscan.core.footprint import Footprint
from geoscan.core.source import Source
from geoscan.kernels.spec import Ints, Rule
from geoscan.scan.boxes.candidates import Candidates
from geoscan.scan.boxes.ranking import Head, rank
from geoscan.scan.boxes.refinement import IntervalRefiner
from geoscan.scan.options import Options
from geoscan.scan.search import Search


class BoxSearch(Search[Ints]):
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
        super().__init__(options, wanted)
        self._field, self._candidates = field, candidates
        self._first = rule
        self._refined_from = math.inf if options.search != "multiscale" else 4 if rough else 1
        self._taken = np.empty((0, 2, len(candidates.axes)), dtype=np.int64)
        self._judge_by(rule)

    def _judge_by(self, rule: Rule) -> None:
        field, self._rule = self._field, rule
        sums = field.values, field.mass.source, field.factors
        self._refiner = IntervalRefiner(*sums, rule, self._candidates.axes)
        self._head: Head | None = None
        self._at = 0

    def best(self, floor: float) -> tuple[float, Ints] | None:
        """See ``Search.best``. The data is read again only once the ranking has run out."""
        head, options = self._head, self.options
        if head is None or (self._at == len(head.scores) and head.more and head.scores[-1] > floor):
            self._at = 0
            self._head = head = rank(
                self._field,
                self._candidates,
                self._rule,
                options,
                excluded=self._taken,
                wanted=math.inf if options.max_blocks == 1 else self.wanted,
                least=max(8, 512 * (options.top - len(self._taken) - 1)),
            )
        at = self._at
        return (head.scores[at], head.boxes[at]) if at < len(head.scores) else None

    def refine(self, lead: Ints, search_score: float) -> Cluster:
        """See ``Search.refine``."""
        refiner, box = self._refiner, self._refiner.trim(lead)
        if (box[1] - box[0]).max() >= self._refined_from:
            box = refiner.refine(box, self._taken, 0)
        footprint = Footprint.of(refiner.shape, box)
        return Cluster(footprint, *refiner.evaluate(box), search_score, self._rule.statistic.rate)

    def take(self, cluster: Cluster) -> None:
        """See ``Search.take``."""
        assert self._head is not None
        self._taken = np.concatenate([self._taken, cluster.footprint.box[None]])
        lengths = np.array(self._refiner.shape, dtype=np.int64)
        self._at = kernels.boxes.first_clear(self._head.boxes, self._at, self._taken, lengths)

    def rebase(self) -> bool:
        """See ``Search.rebase``."""
        if self._first.statistic.conditional:
            sums = map(self._in_taken, (self._field.values, self._field.mass.source))
            self._judge_by(self._first.without(*sums))
        return self._first.statistic.conditional

    def _in_taken(self, source: Source) -> float:
        return sum(float(profile(source, box, 0).sum()) for box in self._taken)
