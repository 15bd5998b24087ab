"""A record's steps as they were reported: what came in at each, and how much usually has."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from geoscan.core.source import Floats, Source, derive
from geoscan.models.nowcast import added_up, known_at, pooled, usually_known

#: After a step with this many reports, one with none at all is no chance: reporting has paused, as
#: over a holiday. It holds up the steps of which less than MOSTLY_KNOWN has come.
BEFORE_A_PAUSE, MOSTLY_KNOWN = 20, 0.8
#: The share of a step that ends during a pause. At 0 it would be a gap, and take no late reports.
NONE_KNOWN = 1e-6


class Late(NamedTuple):
    """What a step's reports add to the steps just before it, oldest first."""

    #: Over (steps, places).
    counts: Floats
    #: The factor by which the share of each that is usually known has grown.
    gain: Floats


class Reports:
    """Counts and people, with the increments of the counts at each delay if those are known.

    A step has the share of its people that is usually known of its cases. A ``prospective`` record
    shows each step only what had come by its end; any other, all that has come since.
    """

    def __init__(
        self, data: Source, people: Source, delays: Sequence[Source], prospective: bool
    ) -> None:
        self._data, self.people, self._triangle = data, people, None
        if not delays:
            return
        triangle = np.stack([each.read(0, data.shape[0]) for each in delays], axis=-1)
        if prospective:
            self._triangle = triangle
            triangle = known_at(triangle, len(triangle) - 1)
        total = pooled(triangle)
        ages = (np.isfinite(total) * np.arange(len(delays))).max(axis=1)
        known = usually_known(total)[ages].reshape(-1, *[1] * (len(data.shape) - 1))
        #: The people of each step, as far as its cases are known at the record's end.
        self.people = derive(np.multiply, people, Source.of(known, data.shape))
        self._everyone = people

    def __iter__(self) -> Iterator[tuple[Floats, Floats, Late | None]]:
        """Yield each step's counts and people, and the late reports that came with it."""
        if (triangle := self._triangle) is None:
            for start, slab in self._data.slabs():
                people = self.people.read(start, start + len(slab))
                yield from zip(slab, people, [None] * len(slab), strict=True)
            return
        places = self._data.size // len(triangle)
        for step, (known, gain) in enumerate(_shares_by_step(pooled(triangle))):
            ages = np.arange(len(gain), 0, -1)
            counts = np.nan_to_num(triangle[step - ages, ..., ages]).reshape(len(ages), places)
            people = known * self._everyone.read(step, step + 1)[0]
            late = Late(counts, gain) if ages.size else None
            yield np.maximum(triangle[step, ..., 0], 0), people, late

    def counts(self, start: int, stop: int) -> Floats:
        """The counts of some steps, as they were known when the last of them was judged."""
        if self._triangle is None:
            return self._data.read(start, stop)
        return np.maximum(added_up(known_at(self._triangle[start:], stop - 1 - start)), 0)


def _shares_by_step(triangle: Floats) -> Iterator[tuple[float, Floats]]:
    """Yield the share that is usually known of each step at its end, and the gain of earlier ones.

    While reporting pauses, nothing more is known. The steps held up are no guide to delays.
    """
    typical, held, before = triangle.copy(), np.full(len(triangle), NONE_KNOWN), 0.0
    for step in range(len(triangle)):
        rows = np.arange(max(step + 1 - triangle.shape[1], 0), step + 1)
        reports, earlier = np.nan_to_num(triangle[rows, step - rows]), held[rows[:-1]]
        # The longest delay often stands for all later ones, so its reports may be of any date.
        came = np.abs(reports[1:]).sum()
        if came or before < BEFORE_A_PAUSE:
            held[rows], before = usually_known(known_at(typical, step))[step - rows], came
        else:
            typical[rows[held[rows] < MOSTLY_KNOWN]] = np.nan
            held[rows[0]] = 1 if reports[0] else held[rows[0]]
        yield float(held[step]), held[rows[:-1]] / earlier
