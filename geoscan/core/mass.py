"""The weight of each cell: its precision, expected count or trials, and 0 at a gap."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geoscan.core import passes
from geoscan.core.source import Floats, Source, derive, spans
from geoscan.errors import InputError

#: Null draws are made this many cells at a time, to stay in the processor's cache.
PIECE_CELLS = 4096
#: The mass of a cell that has no case and expects none. So little cannot show a deficit.
NEXT_TO_NONE = 2.0**-40


@dataclass(frozen=True)
class Mass:
    """Masses rounded so that every sum of them is exact: an empty box has a mass of exactly 0.

    ``least`` and ``most`` are the extreme valid cells; ``cell`` is set if all cells are equal.
    """

    source: Source
    total: float
    least: float
    most: float
    n_valid: int
    cell: float | None
    digest: str

    def pieces(self) -> Iterator[Floats]:
        """Contiguous spans of the leading axis, cut by the shape alone."""
        shape = self.source.shape
        if self.source.static:
            first = np.ascontiguousarray(self.source.read(*next(spans(shape, PIECE_CELLS))))
            for start, stop in spans(shape, PIECE_CELLS):
                yield first[: stop - start]
            return
        for _, slab in self.source.slabs():
            for start, stop in spans(slab.shape, PIECE_CELLS):
                yield np.ascontiguousarray(slab[start:stop])


class _Survey(NamedTuple):
    whole: bool
    total: float
    least: float
    most: float
    n_valid: int


def _survey(mass: Floats) -> _Survey:
    filled = mass[mass > 0]
    return _Survey(
        bool((filled == np.rint(filled)).all()),
        float(filled.sum()),
        float(filled.min(initial=math.inf)),
        float(filled.max(initial=0)),
        filled.size,
    )


def never_empty(raw: Source, data: Source) -> Source:
    """Give zeros a mass to be searched on if nothing has any, as with a rate fitted to no cases."""
    if any(slab.any() for _, slab in raw.slabs()):
        return raw
    return derive(lambda values: np.where(values == 0, NEXT_TO_NONE, 0.0), data)


def measure(raw: Source, hold: Callable[[Source], Source] = lambda source: source) -> Mass:
    """Survey finite, non-negative masses. ``hold`` may keep a source in memory."""
    first = raw.read(0, 1).copy()
    digest = hashlib.sha256(repr(raw.shape).encode() + first.tobytes())
    plane = _survey(first)

    def survey(start: int, stop: int) -> tuple[_Survey, int, bytes]:
        """Return the survey of a slab, how often that counts, and a digest if it has one."""
        slab = raw.read(start, stop)
        if raw.static or (slab == first).all():
            return plane, stop - start, b""
        return _survey(slab), 1, hashlib.sha256(str(start).encode() + slab.tobytes()).digest()

    static, whole, total, least, most, n_valid = True, True, 0.0, math.inf, 0.0, 0
    for part, repeats, own in passes.each_span(raw.shape, survey, "Finding the gaps"):
        static = static and not own
        digest.update(own)
        whole = whole and part.whole
        total += part.total * repeats
        least, most = min(least, part.least), max(most, part.most)
        n_valid += part.n_valid * repeats
    if n_valid == 0:
        raise InputError(
            "There is no cell to scan: every value is missing or has no population. "
            "Check the variable, its fill value and the selection."
        )
    if not 1e-100 < total < 1e100:
        raise InputError(f"The baseline sums to {total:.3g}, which is out of range. Rescale it.")
    source = Source.of(first, raw.shape) if static else hold(raw)
    quantum = 2.0 ** (math.frexp(total)[1] - 50)
    if not whole or quantum > 1:
        source = hold(derive(lambda mass: np.ceil(mass / quantum) * quantum, source))
        if static:
            total = float(source.read(0, 1).sum()) * raw.shape[0]
        else:
            total = passes.total(source, "Weighing the cells")
        least, most = (math.ceil(mass / quantum) * quantum for mass in (least, most))
    cell = least if least == most and n_valid == raw.size else None
    return Mass(source, total, least, most, n_valid, cell, digest.hexdigest())
