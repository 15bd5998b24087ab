"""The part of a field on which noise is estimated and assumptions are checked."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoscan.core.cluster import Cluster
from geoscan.core.domain import Domain
from geoscan.core.field import Field
from geoscan.core.mass import measure
from geoscan.core.source import Floats, Positions, Source, spans
from geoscan.models.context import Context

#: A million values give a variance to 0.14% if independent, and bound the time that a fit takes.
SAMPLE_CELLS = 1 << 20
#: A larger field is cropped in space before it is cut below this many steps, five years of weeks,
#: since the tests of season and trend need the length.
SAMPLE_STEPS = 256

#: A box that scores this much is a signal, whatever the calibration: it is not noise to be fitted.
STRONG = 3.5
#: Each costs a refinement, so the list is cut off where signals are too many to be exceptions.
MOST_SUSPECTS = 128


@dataclass(frozen=True)
class Sample:
    """A window of a field, in memory: all of it, unless it is very large."""

    field: Field
    context: Context
    values: Floats
    mass: Floats
    _deviations: dict[object, Floats] = dataclasses.field(default_factory=dict, init=False)

    @classmethod
    def of(cls, field: Field, context: Context, steps: tuple[int, int] | None = None) -> Sample:
        """Take the latest and best covered window within ``steps``."""
        domain = context.domain
        window = window_of(field.mass.source, steps)
        values, mass = (cut(source, window) for source in (field.values, field.mass.source))
        if values.shape == domain.shape:
            return cls(field, context, values, mass)
        context = dataclasses.replace(context, domain=domain.part(window), in_memory=True)
        measured = measure(Source.of(mass), context.hold)
        statistic = dataclasses.replace(field.statistic, total_mass=measured.total)
        if statistic.conditional:
            statistic = dataclasses.replace(statistic, rate=float(values.sum()) / measured.total)
        field = dataclasses.replace(
            field, values=Source.of(values), mass=measured, statistic=statistic
        )
        return cls(field, context, values, mass)

    @property
    def domain(self) -> Domain:
        """The axes of the window."""
        return self.context.domain

    def suspects(self, field: Field | None = None, limit: int = MOST_SUSPECTS) -> Iterator[Cluster]:
        """The best box, and any others that are strong, in this field or a variant of it.

        Together they hold at most a quarter of the mass, unless the first alone holds more.
        Signals that fill the field cannot be told from correlated noise.
        """
        covered = 0.0
        explored = self.context.explore(field or self.field, self.domain, STRONG)
        for number, suspect in enumerate(itertools.islice(explored, limit)):
            covered += sum(self.mass[c].sum() for c in suspect.footprint.pieces())
            if number and covered > self.field.mass.total / 4:
                break
            yield suspect

    def labels(self, boxes: Sequence[Cluster]) -> Positions:
        """The number of each cell's box, from 1; 0 outside them."""
        groups = np.zeros(self.mass.shape, dtype=np.intp)
        for number, suspect in enumerate(boxes, 1):
            for cells in suspect.footprint.pieces():
                groups[cells] = number
        return groups

    def expected(self, boxes: Sequence[Cluster] = (), margins: bool = False) -> Floats:
        """Each cell's expectation, where every box, and the rest, has a rate of its own.

        With ``margins``, so has every step and every place.
        """
        if not boxes and not margins:
            return self.mass * (float(self.values.sum()) / self.field.mass.total)
        groups = self.labels(boxes)
        observed = np.bincount(groups.ravel(), self.values.ravel())
        expected = self.mass
        for _ in range(10 if margins and boxes else 1):
            rates = _ratio(observed, np.bincount(groups.ravel(), expected.ravel()))
            expected = expected * rates[groups]
            for axes in (0, tuple(range(1, expected.ndim))) if margins else ():
                expected *= _ratio(*(a.sum(axes, keepdims=True) for a in (self.values, expected)))
        return expected

    def deviations(self, boxes: Sequence[Cluster] = ()) -> Floats:
        """Gaussian values less their expectation, in sigmas; 0 at gaps. Read-only."""
        key = tuple(suspect.footprint for suspect in boxes)
        if key not in self._deviations:
            # Only the plain deviations and the latest levelled ones are asked for again.
            for old in self._deviations.keys() - {()}:
                del self._deviations[old]
            self._deviations[key] = _ratio(self.values - self.expected(boxes), np.sqrt(self.mass))
            self._deviations[key].flags.writeable = False
        return self._deviations[key]


def _ratio(above: NDArray[Any], below: NDArray[Any]) -> Floats:
    out = np.zeros(above.shape)
    np.divide(above, below, out=out, where=below > 0)
    return out


def even_stride(size: int, most: int) -> int:
    """A stride that takes at most so many values, and visits every place and season alike."""
    return next(n for n in itertools.count(size // most + 1) if math.gcd(n, size) == 1)


def window_of(mass: Source, steps: tuple[int, int] | None = None) -> tuple[slice, ...]:
    """Choose the latest and best covered cells within ``steps``, as many as a sample holds."""
    start, stop = steps or (0, mass.shape[0])
    # The window ends at the last step that has data.
    while stop - start > 1 and not (last := mass.read(stop - 1, stop)[0] > 0).any():
        stop -= 1
    last = mass.read(stop - 1, stop)[0] > 0
    count = min(stop - start, max(SAMPLE_STEPS, SAMPLE_CELLS // last.size))
    sides = list(last.shape)
    while count * math.prod(sides) > SAMPLE_CELLS:
        longest = int(np.argmax(sides))
        sides[longest] -= max(1, sides[longest] // 8)
    tiles = itertools.product(
        *(
            [slice(min(at, n - side), min(at, n - side) + side) for at in range(0, n, side)]
            for n, side in zip(last.shape, sides, strict=True)
        )
    )
    return slice(stop - count, stop), *max(tiles, key=lambda tile: int(last[tile].sum()))


def cut(source: Source, window: tuple[slice, ...]) -> Floats:
    """Load a window, slab by slab."""
    lead, *rest = window
    out = np.empty([cells.stop - cells.start for cells in window])
    for start, stop in spans((len(out), *source.shape[1:])):
        out[start:stop] = source.read(lead.start + start, lead.start + stop)[:, *rest]
    return out
