"""A record's readings as outcomes: one for each step, or one for the whole record."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from geoscan.core.source import Grid, Source
from geoscan.errors import InputError
from geoscan.models import Model
from geoscan.models.endemic import Endemic
from geoscan.models.pace import Pace
from geoscan.scan.boxes.families import Side
from geoscan.scan.options import Options
from geoscan.scan.outcome import Block, Outcome
from geoscan.scan.past.threshold import ANCHOR
from geoscan.scan.past.watch import Find, Reading, Watch
from geoscan.scan.past.zones import Zones, zones_of

EXTRAS = ("tail_p_value", "recurrence_interval")


class HistoryError(InputError):
    """The record is too short to learn from."""


def scan_past(
    data: Source, model: Model, grid: Grid, axes: Sequence[Side], options: Options
) -> Outcome:
    """Judge each step against those before it. A prospective outcome holds them all."""
    model, pace = cast(Endemic, model), Pace(grid.steps_per_year)
    if options.search != "multiscale" or options.penalty not in ("auto", "kou"):
        raise InputError("Endemic has one search and one penalty. Drop search and penalty.")
    if options.shape == "ellipse":
        raise InputError("Endemic seeks circles, and then fits their edges. Drop shape.")
    record = model.steps(data, grid)
    zones = zones_of(grid, axes[1:], options)
    # Over the whole record, alpha is shared among the steps.
    looks = 1 if options.prospective else max(1, grid.shape[0] - pace.history)
    alpha = -math.expm1(math.log1p(-options.alpha) / looks)
    watch = Watch(zones, pace, axes[0], options, alpha, model.relative)
    readings = []
    for step, (counts, exposure) in enumerate(record):
        if reading := watch.take(counts, exposure):
            readings.append(reading)
        options.report("learning", step + 1, grid.shape[0])
    if not readings:
        raise HistoryError(
            f"Endemic needs {pace.history} steps of history before the first that it judges, and "
            f"the record has {watch.seen} with data. Add {max(pace.history + 1 - watch.seen, 1)} "
            "or more, or use Permutation() (--model permutation) until there are enough."
        )
    judge = _Judge(zones, options, looks, alpha, pace)
    if not options.prospective:
        return judge.whole(readings)
    steps = {r.step: judge.outcome(r, [(find, r) for find in r.finds]) for r in readings}
    blank = dataclasses.replace(
        steps[readings[-1].step],
        blocks=[],
        global_p_value=math.nan,
        best_score=math.nan,
        warnings=("The last step has no data, so nothing was tested.",),
    )
    return dataclasses.replace(steps.get(grid.shape[0] - 1, blank), steps=steps)


@dataclasses.dataclass(frozen=True)
class _Judge:
    """``alpha`` is the level of each of the ``looks``, which together have the level asked for."""

    zones: Zones
    options: Options
    looks: int
    alpha: float
    pace: Pace

    def whole(self, readings: Sequence[Reading]) -> Outcome:
        """The outbreaks of the record, each as one block however many steps it alerted in."""
        found = [(find, reading) for reading in readings for find in reading.finds]
        found.sort(key=lambda pair: (pair[1].curve.p_value(pair[0].search_score), -abs(pair[0].z)))
        alerts = [find for find, r in found if find.search_score > r.curve.threshold(ANCHOR)]
        taken: list[tuple[Find, Reading]] = []

        def clear(find: Find) -> bool:
            return not any(_shared(find, other, 0) for other, _ in taken)

        for find, reading in found:
            if clear(find):
                taken.append((_lengthened(find, alerts, self._longest, clear), reading))
        return self.outcome(min(readings, key=lambda r: r.curve.p_value(r.score)), taken)

    @property
    def _longest(self) -> float:
        return self.options.max_size[0] if self.options.max_size else math.inf

    def outcome(self, best: Reading, found: Sequence[tuple[Find, Reading]]) -> Outcome:
        """The finds that are significant or asked for, beside the curve of the best step."""
        blocks = [self._block(*pair) for pair in found]
        blocks = [b for rank, b in enumerate(blocks) if b.significant or rank < self.options.top]
        seasons = "yes" if self.pace.per_year and best.step >= self.pace.per_year else "no"
        return Outcome(
            blocks=blocks[: self.options.max_blocks],
            model=Endemic.name,
            effect="relative_risk",
            critical_value=best.curve.threshold(self.alpha),
            global_p_value=self._p_value(best, best.score),
            n_candidates=len(self.zones) * len(self.pace.durations) * self.looks,
            null=best.curve.scores,
            extra_names=EXTRAS[: 1 + self.options.prospective],
            details={"calibration": "past scores", "season_learnt": seasons, "checks": "{}"},
            best_score=best.score,
        )

    def _p_value(self, reading: Reading, score: float) -> float:
        chance = reading.curve.p_value(score)
        return -math.expm1(self.looks * math.log1p(-chance)) if chance < 1 else 1.0

    def _block(self, find: Find, reading: Reading) -> Block:
        starts, stops, members = self.zones.extent(find.members)
        p_value = self._p_value(reading, find.search_score)
        observed, expected = find.sums.tolist()
        share = len(find.members) / self.zones.places
        cases, due = find.cells.sum(axis=(1, 2)).tolist()
        return Block(
            start=(find.start, *starts),
            stop=(find.stop, *stops),
            z=find.z,
            score=abs(find.z) - math.sqrt(2 * math.log(math.e / share)),
            search_score=find.search_score,
            p_value=p_value,
            significant=find.search_score > reading.curve.threshold(self.alpha),
            n_cells=int(np.count_nonzero(find.cells[1][:, find.members])),
            observed=observed,
            expected=expected,
            extra=dict(
                zip(EXTRAS[: 1 + self.options.prospective], (p_value, 1 / p_value), strict=False)
            ),
            members=members,
            outside=(cases - observed, due - expected) if share < 1 else Block.outside,
        )


def _shared(one: Find, other: Find, slack: int) -> int:
    """How many places two finds share, if their steps overlap once one is longer by ``slack``."""
    if one.start >= other.stop + slack or other.start >= one.stop + slack:
        return 0
    return len(np.intersect1d(one.members, other.members, assume_unique=True))


def _lengthened(
    find: Find, alerts: Sequence[Find], longest: float, clear: Callable[[Find], bool]
) -> Find:
    """Add the steps of the alerts that touch a find, in its direction and most of its places."""
    for other in alerts:
        beyond = other.start < find.start or other.stop > find.stop
        if beyond and 2 * _shared(find, other, 1) > len(find.members) and other.z * find.z > 0:
            before = other.cells[:, : max(0, find.start - other.start)]
            cells = np.concatenate(
                [before, find.cells, other.cells[:, find.stop - other.start :]], 1
            )
            longer = dataclasses.replace(find, start=min(find.start, other.start), cells=cells)
            observed, expected = longer.sums - find.sums
            strong = abs(observed - expected) / expected >= abs(np.divide(*find.sums) - 1) / 4
            if strong and cells.shape[1] <= longest and clear(longer):
                return _lengthened(longer, alerts, longest, clear)
    return find
