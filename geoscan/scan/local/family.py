"""Boxes under local noise, as a family of the engine. Within it, time is the last axis."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from geoscan import kernels
from geoscan.core.boxes import meets
from geoscan.core.cluster import Cluster
from geoscan.core.footprint import Footprint
from geoscan.core.source import Floats
from geoscan.kernels.spec import LANES, Ints, Rule
from geoscan.models.gaussian.local import LocalNoise
from geoscan.models.gaussian.surrogates import STRETCH_BYTES, Stretch, stretches
from geoscan.scan import limits
from geoscan.scan.boxes.candidates import Candidates, candidates
from geoscan.scan.boxes.families import n_boxes
from geoscan.scan.boxes.family import Boxes
from geoscan.scan.boxes.ranking import HEAD, threads_for
from geoscan.scan.family import Family
from geoscan.scan.local.refinement import LocalRefiner, allowed_in
from geoscan.scan.options import Options
from geoscan.scan.search import Search
from geoscan.scan.simulation import Batches, Replicates, Simulation, one_by_one
from geoscan.scan.workers import Cancel, Workers

#: So many are sent at once: with 15 batches or more each, they keep hundreds of workers busy.
REMOTE_STRETCHES = 32

#: The boxes that a pass ranks for each further block that is asked for. On the daily globe of
#: benchmarks/speed.py, that many outlast the blocks that touch them.
BOXES_A_BLOCK = 512


class _Head(NamedTuple):
    """A stretch's best boxes, in order. ``more`` says that others may follow."""

    scores: Floats
    z: Floats
    boxes: Ints
    more: bool


class LocalBoxes(Family):
    """The same boxes in each stretch of the record."""

    check = staticmethod(Boxes.check)

    def __post_init__(self) -> None:
        assert isinstance(self.field.null, LocalNoise)
        self.noise, (time, *space), options = self.field.null, self.axes, self.options
        self.spans = stretches(self.field.values.shape, time.least)[-1 if time.anchored else 0 :]
        self.sides = (*space, allowed_in(time, self.spans[0][1] - self.spans[0][0]))
        self.boxes = candidates(self.sides, options.search, options.c, options.zeta, math.inf)
        self.details = {"longest_block": self.sides[-1].most, "n_stretches": len(self.spans)}

    @property
    def n_candidates(self) -> int:
        """See ``Family.n_candidates``."""
        return n_boxes(self.boxes.family) * len(self.spans)

    def replicates(self, rule: Rule, part: int) -> Replicates:
        """See ``Family.replicates``."""
        return _Replicates(self.boxes, rule, self.noise, self.spans[part])

    def simulate(self, rule: Rule, draws: range, stream: int) -> Floats:
        """See ``Family.simulate``. Each stretch turns its phases independently of the others."""
        options, count = self.options, len(self.spans)

        def one(number: int) -> Floats:
            simulation = Simulation(
                self.replicates(rule, number), options.seed, stream + 2 * number
            )
            return simulation.maxima(draws, self._within(number))

        if options.mapper is None or count == 1:
            return np.asarray(np.max([one(number) for number in range(count)], axis=0))
        # Remote workers have room for the batches of many stretches at once.
        pool, found = ThreadPoolExecutor(REMOTE_STRETCHES), []
        try:
            for maxima in pool.map(one, range(count)):
                found.append(maxima)
                options.report("Calibrating", len(found), count)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
        return np.asarray(np.max(found, axis=0))

    def search(self, rule: Rule, wanted: float, rough: bool = False) -> Search[Any]:
        """See ``Family.search``."""
        return _LocalSearch(self, rule, wanted)

    def _within(self, number: int) -> Options:
        """The options of one stretch: its share of the progress, and the memory that it leaves."""
        options, count = self.options, len(self.spans)
        edges = 4 * len(self.noise.edges) * int(self.noise.censored.sum())
        held = (STRETCH_BYTES * self.noise.censored.size + edges) * self.sides[-1].length

        def report(stage: str, done: int, total: int) -> None:
            if options.mapper is None or count == 1:
                options.report(stage, number * total + done, count * total)

        memory = options.memory and max(options.memory - held, 1)
        return dataclasses.replace(options, memory=memory, progress=report)


@dataclass(frozen=True)
class _Replicates(Replicates):
    """Its threads share one stretch, which a process loads for itself."""

    boxes: Candidates
    rule: Rule
    noise: LocalNoise
    span: tuple[int, int]
    _lock: Any = dataclasses.field(default_factory=threading.Lock, init=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.boxes, self.rule, self.noise, self.span)

    def key(self) -> tuple[object, ...]:
        return self.boxes.digest, self.rule, self.noise.key(), self.span

    def bytes_each(self) -> int:
        return limits.calibration_bytes(self.boxes.plan, weighted=True, working_planes=2)

    @functools.cached_property
    def _loaded(self) -> tuple[Stretch, np.ndarray]:
        stretch = self.noise.stretch(*self.span)
        return stretch, stretch.waves()

    def start(self, cancel: Cancel) -> Batches:
        with self._lock:
            stretch, waves = self._loaded
        scan = kernels.local.Maxima(self.boxes.plan, self.rule, cancel, stretch.patchy)

        def batch(rng: np.random.Generator) -> Floats:
            pieces = stretch.replicates(waves, rng, _row(self.boxes))
            for values, mass in itertools.takewhile(lambda _: not cancel[0], pieces):
                scan.feed(values.ravel(), mass.ravel())
            return scan.finish().T.reshape(LANES, -1)

        return one_by_one(batch)


class _LocalSearch(Search[int]):
    """A pass ranks a stretch's best boxes. A significant block is levelled, so another follows."""

    def __init__(self, family: LocalBoxes, rule: Rule, wanted: float) -> None:
        super().__init__(family.options, wanted)
        self._family, self._rule = family, rule
        #: The blocks found, in the steps of the whole record, and which of them are significant.
        self._taken = np.empty((0, 2, len(family.sides)), dtype=np.int64)
        self._levelled: list[Ints] = []
        self._held: tuple[int, Stretch, LocalRefiner] | None = None
        self._count = min(1 + BOXES_A_BLOCK * max(self.options.top - 1, 0), HEAD)
        self._heads = self._from_workers()

    def best(self, floor: float) -> tuple[float, int] | None:
        heads, numbers = self._heads, range(len(self._family.spans))
        for number in sorted(set(numbers) - heads.keys()):
            heads[number] = self._rank(number)
        scores = [heads[number].scores.max(initial=-np.inf) for number in numbers]
        return (float(max(scores)), int(np.argmax(scores))) if max(scores) > floor else None

    def refine(self, lead: int, search_score: float) -> Cluster:
        z, box, spans = self._heads[lead].z[0], self._heads[lead].boxes[0], self._family.spans
        placed = _moved(box, spans[lead][0])
        number = self._roomiest(*placed[:, -1].tolist())
        _, refiner = self._load(number)
        box = refiner.trim(_moved(placed, -spans[number][0]))
        if self.options.search == "multiscale":
            box = refiner.refine(box, self._near(number), math.copysign(1, z))
        placed = np.roll(_moved(box, spans[number][0]), 1, axis=1)
        footprint = Footprint.of(self._family.field.values.shape, placed)
        return Cluster(footprint, *refiner.evaluate(box), search_score, 0.0)

    def take(self, cluster: Cluster) -> None:
        assert self._held is not None
        placed, spans = np.roll(cluster.footprint.box, -1, axis=1), self._family.spans
        self._taken = np.concatenate([self._taken, placed[None]])
        if levelled := cluster.search_score > self.wanted:
            self._levelled.append(placed)
            self._held[2].level(_moved(placed, -spans[self._held[0]][0]))
        for number, (start, stop) in enumerate(spans):
            if start < placed[1, -1] and placed[0, -1] < stop:
                scores, z, boxes, more = self._heads.pop(number)
                shape = tuple(side.length for side in self._family.sides)
                clear = ~meets(boxes, self._near(number, placed[None])[0], shape).all(axis=1)
                if not levelled and (clear.any() or not more):
                    self._heads[number] = _Head(scores[clear], z[clear], boxes[clear], more)

    def _roomiest(self, start: int, stop: int) -> int:
        """The stretch that leaves most room round some steps, so that no cut splits a block."""
        first, last = np.transpose(self._family.spans)
        return int(np.minimum(start - first, last - stop).argmax())

    def _near(self, number: int, boxes: Ints | None = None) -> Ints:
        """The parts of some boxes, by default those taken, that lie in a stretch, in its steps."""
        start, stop = self._family.spans[number]
        boxes = _moved(self._taken if boxes is None else boxes, -start)
        boxes[..., -1] = boxes[..., -1].clip(0, stop - start)
        return np.asarray(boxes[boxes[:, 1, -1] > boxes[:, 0, -1]])

    def _load(self, number: int) -> tuple[Stretch, LocalRefiner]:
        if self._held is None or self._held[0] != number:
            family, self._held = self._family, None
            stretch = family.noise.stretch(*family.spans[number], drawn=False)
            refiner = LocalRefiner(stretch, self._rule, family.sides, family.noise.centred)
            for box in self._near(number, np.array(self._levelled)) if self._levelled else ():
                refiner.level(box)
            self._held = number, stretch, refiner
        return self._held[1:]

    def _rank(self, number: int) -> _Head:
        """A stretch's best boxes that touch no block."""
        boxes, options, (stretch, _) = self._family.boxes, self.options, self._load(number)
        size, count = len(stretch.scores), len(self._family.spans)

        def report(done: int) -> None:
            options.report("Scanning", number * size + done, count * size)

        return _head(boxes, self._rule, stretch, self._near(number), self._count, options, report)

    def _from_workers(self) -> dict[int, _Head]:
        """Each stretch's best boxes, if there are workers to share them among."""
        family, options, heads = self._family, self.options, dict[int, _Head]()
        if options.mapper is None or len(family.spans) == 1:
            return heads
        boxes, noise, rule = family.boxes, family.noise, self._rule
        nothing, count = self._taken, self._count

        def first(span: tuple[int, int]) -> _Head:
            stretch, alone = noise.stretch(*span, drawn=False), Options(threads=1)
            return _head(boxes, rule, stretch, nothing, count, alone, lambda done: None)

        for number, head in enumerate(options.mapper(first, family.spans)):
            heads[number] = head
            options.report("Scanning", number + 1, len(family.spans))
        return heads


def _head(
    boxes: Candidates,
    rule: Rule,
    stretch: Stretch,
    taken: Ints,
    count: int,
    options: Options,
    report: Callable[[int], None],
) -> _Head:
    """So many best boxes that touch none of those taken. ``report`` is told the cells done."""
    plan, excluded = boxes.plan, boxes.to_plan(taken)
    threads = threads_for(boxes, True, options)
    parts = max(threads, 1)
    with Workers(threads) as workers:
        given = plan, rule, workers.cancel, stretch.patchy, excluded, count
        scans = [kernels.local.Leaders(*given, part, parts) for part in range(parts)]
        for cells in stretch.pieces(_row(boxes), 1 << 18):
            mass = stretch.mass(cells)
            values = (stretch.scores[cells] * mass).ravel()
            workers.run(
                [functools.partial(scan.feed, values, mass.ravel()) for scan in scans],
                functools.partial(report, cells.start),
            )
    scores, z, found = map(np.concatenate, zip(*(scan.finish() for scan in scans), strict=True))
    # Boxes that differ only in empty cells tie, and trimming makes them one.
    order = np.argsort(-scores, kind="stable")[:count]
    return _Head(scores[order], z[order], boxes.from_plan(found[order]), len(order) == count)


def _row(boxes: Candidates) -> int:
    """The cells of the map in one plane of the plan."""
    return boxes.plan.plane_cells // boxes.plan.lengths[-1]


def _moved(boxes: Ints, steps: int) -> Ints:
    moved = boxes.copy()
    moved[..., -1] += steps
    return moved
