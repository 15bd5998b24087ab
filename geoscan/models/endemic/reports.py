"""A record's steps as they were reported: what came in at each, and how much usually has."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from geoscan.core.source import Floats, Source, derive
from geoscan.models.nowcast import added_up, known_at, pooled, shares

#: A step of which nothing is usually known may still have a case, so it must expect some.
LEAST_KNOWN = 0.01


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
        known = _known(total)[ages].reshape(-1, *[1] * (len(data.shape) - 1))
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
        total, before, places = pooled(triangle), np.ones(0), self._data.size // len(triangle)
        for step in range(len(triangle)):
            known = _known(known_at(total, step))
            ages = np.arange(min(step, len(known) - 1), 0, -1)
            counts = np.nan_to_num(triangle[step - ages, ..., ages]).reshape(len(ages), places)
            late = Late(counts, known[ages] / before[ages - 1]) if ages.size else None
            first = np.maximum(triangle[step, ..., 0], 0)
            yield first, known[0] * self._everyone.read(step, step + 1)[0], late
            before = known

    def counts(self, start: int, stop: int) -> Floats:
        """The counts of some steps, as they were known when the last of them was judged."""
        if self._triangle is None:
            return self._data.read(start, stop)
        return np.maximum(added_up(known_at(self._triangle[start:], stop - 1 - start)), 0)


def _known(triangle: Floats) -> Floats:
    return np.maximum(shares(triangle).known, LEAST_KNOWN)
