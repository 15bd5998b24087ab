"""From scores to a list of events, and how often chance gives their like."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from geoscan.core.field import Singles
from geoscan.core.footprint import Footprint
from geoscan.core.passes import report
from geoscan.core.plane import Plane
from geoscan.core.runs import Runs
from geoscan.core.source import Floats, spans
from geoscan.events.boxes import best_box
from geoscan.events.durations import durations_of, standard_deviations, task_spans
from geoscan.events.footprints import footprint_of
from geoscan.events.record import Crew, Scores, Store, Streamed
from geoscan.events.search import SHARP_SHARE, Spell, SpellSearch, is_repeat, sharpest
from geoscan.events.surrogates import Surrogates

#: Regions kept of each duration for each event wanted, as repeats and limits on size drop some.
SPARE, SPARE_WITH_LIMITS = 4, 40
#: A task on a cluster reads the whole record, which costs more than a surrogate. So surrogates
#: share tasks, but only once there are this many tasks to keep workers busy.
FEWEST_TASKS = 12
#: An event is part of a longer one whose box holds this share of its own.
HELD_SHARE = 0.5
#: Boxes as alike as this would read as one event told twice, whatever regions gave them.
SAME_BOX = 0.5


@dataclass(frozen=True)
class Listing:
    """What is to be listed. Sizes are the sides of a box in cells; on stations, their number."""

    signs: Singles
    threshold: float
    top: int
    min_size: tuple[int, ...] | None
    max_size: tuple[int, ...] | None
    n_sim: int
    seed: int

    @property
    def limited(self) -> bool:
        """Whether boxes of some sizes are left out."""
        return bool(self.min_size or self.max_size)

    def admits(self, box: Footprint) -> bool:
        """Whether a box keeps to the limits."""
        sides = np.array([len(cells) for cells in box.cells])
        return bool(((sides >= (self.min_size or 0)) & (sides <= (self.max_size or sides))).all())


@dataclass(frozen=True)
class Event:
    """One entry of a catalogue."""

    footprint: Footprint
    outline: Runs
    severity: float
    #: The steps of the running mean in which it is most severe.
    window: int
    #: Its number among the request's directions.
    direction: int
    #: Of the first variable in the box: its valid cells, and their mean score.
    n_cells: int
    mean_score: float
    #: How many events at least as severe a record holds, on average over it and its surrogates.
    rate: float = math.nan


def list_events(source: Streamed, plane: Plane, request: Listing, crew: Crew) -> list[Event]:
    """Return the most severe events of a record, in order."""
    record: Scores = source
    steps, share = source.shape[0], crew.memory // 2
    if crew.threads and (request.n_sim or 4 * math.prod(source.shape) <= share):
        # Each thread holds a surrogate beside the record.
        share //= 1 + crew.threads if request.n_sim else 1
        record = Store.of(source, share, lambda done: report("Reading", done, steps))
    durations = durations_of(plane.domain, request.max_size[0] if request.max_size else None)
    thresholds = request.threshold * standard_deviations(record, durations, crew)
    keep = request.top * (SPARE_WITH_LIMITS if request.limited else SPARE)
    search = SpellSearch(plane, durations, request.signs, thresholds.astype(np.float32), keep)
    tasks = task_spans(record, durations)
    sweeps = crew.reading(functools.partial(search.sweep, record), tasks, "Finding events")
    listing = _listed(search, request, record, search.spells(record, sweeps), crew.memory // 4)
    found = []
    for spell, seen, box in itertools.islice(listing, request.top):
        outline, scores = footprint_of(search, record, seen, box), _box_scores(record, box)
        window = spell.duration.steps
        found.append(Event(box, outline, spell.severity, window, spell.direction, *scores))
        report("Outlining events", len(found), request.top)

    if not found or not request.n_sim:
        return found
    null = dataclasses.replace(search, floor=found[-1].severity * SHARP_SHARE**request.limited)
    work = functools.partial(
        _chance, null, request, Surrogates.of(record, request.seed), record, share
    )
    size = 1 if crew.threads else max(request.n_sim // FEWEST_TASKS, 1)
    batches = [range(request.n_sim)[at : at + size] for at in range(0, request.n_sim, size)]
    own = [event.severity for event in found]
    chance = np.sort(np.concatenate([own, *crew.simulating(work, batches, "Simulating")]))
    rates = (len(chance) - np.searchsorted(chance, own)) / (1 + request.n_sim)
    return [dataclasses.replace(e, rate=rate) for e, rate in zip(found, rates, strict=True)]


def parents(events: Sequence[Event], scans: Sequence[object]) -> list[int]:
    """Return for each event the shortest of the longer ones of its scan that hold it, or -1."""
    boxes = [event.footprint for event in events]
    lengths = [box.stop[0] - box.start[0] for box in boxes]

    def holds(k: int, other: int) -> bool:
        return (
            lengths[k] > lengths[other]
            and (scans[k], events[k].direction) == (scans[other], events[other].direction)
            and boxes[k].shared(boxes[other]) >= HELD_SHARE * boxes[other].size
        )

    steps = np.array([(box.start[0], box.stop[0]) for box in boxes]).reshape(-1, 2)
    during = (np.flatnonzero((steps[:, 0] < b) & (steps[:, 1] > a)).tolist() for a, b in steps)
    return [
        min((k for k in others if holds(k, at)), key=lengths.__getitem__, default=-1)
        for at, others in enumerate(during)
    ]


def _listed(
    search: SpellSearch, request: Listing, record: Scores, spells: list[Spell], memory: int
) -> Iterator[tuple[Spell, Spell, Footprint]]:
    """Yield each event once, with its sharpest view and its box, if that keeps to the limits."""
    listed: list[Spell] = []
    boxes: list[tuple[Footprint, int]] = []
    for spell in spells:
        if is_repeat(spell, listed):
            continue
        seen = sharpest(spell, spells)
        box = best_box(search, record, seen, memory)
        others = (other for other, direction in boxes if direction == spell.direction)
        if request.admits(box) and all(_similarity(box, other) < SAME_BOX for other in others):
            listed.append(spell)
            boxes.append((box, spell.direction))
            yield spell, seen, box


def _box_scores(record: Scores, box: Footprint) -> tuple[int, float]:
    cells = np.ravel_multi_index(np.ix_(*box.cells[1:]), box.shape[1:]) if box.shape[1:] else 0
    count, total = 0, 0.0
    for start, stop in spans((box.stop[0] - box.start[0], *record.shape[1:])):
        scores = record.read(box.start[0] + start, box.start[0] + stop)[:, 0, np.ravel(cells)]
        scores = scores[np.isfinite(scores)]
        count, total = count + scores.size, total + float(scores.sum(dtype=np.float64))
    return count, total / max(count, 1)


def _similarity(one: Footprint, other: Footprint) -> float:
    if one.start[0] >= other.stop[0] or other.start[0] >= one.stop[0]:
        return 0.0
    return one.shared(other) / math.sqrt(one.size * other.size)


def _chance(
    search: SpellSearch,
    request: Listing,
    surrogates: Surrogates,
    record: Scores,
    memory: int,
    batch: range,
) -> Floats:
    """Return the severities of the events of some surrogates. Only limits need their boxes."""
    scores = record if isinstance(record, Store) else Store.of(record, memory)
    surrogate, severities = Store(record.shape, memory), []
    for number in batch:
        surrogates.draw(scores, surrogate, number)
        spells, listed = search.spells(surrogate), list[Spell]()
        if request.limited:
            listed = [each[0] for each in _listed(search, request, surrogate, spells, memory // 2)]
        else:
            listed.extend(spell for spell in spells if not is_repeat(spell, listed))
        severities += [spell.severity for spell in listed]
    return np.array(severities)
