"""A lasting change since a reference period, or a bias against a given mean, under local noise.

A window's own series cannot judge a shift that fills much of it. So the record is reduced to its
slowest cosine waves, each in its own standard deviation, and these are rotated until one holds all
of the shift. The others are then noise of the same variance and the same pattern on the map. As a
short record that ends with the shift, they are scanned and calibrated like any other.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from geoscan.core.domain import Domain
from geoscan.core.passes import Slabs, totals
from geoscan.core.source import Floats, Source
from geoscan.models.gaussian.surrogates import PARTS

#: More waves would steady the variance, but with waves ever less like a lasting shift. For the same
#: reason none has under ``SHORTEST_WAVE`` steps in half a cycle.
WAVES, SHORTEST_WAVE = 32, 2
#: Each duration tried is this share of the last, so that one holds over 3/4 of any shift's energy.
SHORTER = 0.6
#: Short of 1, at which autoregressive noise has no spectrum.
MOST_AUTOCORRELATION = 0.95
#: No wave shows how much a record's mean varies. It is taken as half the slowest wave, in noise
#: whose memory is longer by this margin. With none, twins of sea temperature gave 20% false alarms.
MEAN_AS_WAVE, MARGIN = 0.5, 0.2


@dataclass(frozen=True)
class Shift:
    """Steps that may have shifted, and the short record, NaN at empty cells, that judges them."""

    steps: range
    record: Floats


@dataclass(frozen=True)
class Anchor:
    """What a lasting shift is measured from: the mean of some steps, or else zero.

    ``error`` is the variance of that zero, over the variance of the record's own mean.
    """

    steps: range = range(0)
    error: float = 0.0

    @classmethod
    def of(cls, domain: Domain, given: bool, stated: tuple[int, int] | None) -> Anchor | None:
        """Return None if the mean is not ``given`` and no long period lies outside a reference."""
        length, origin = domain.shape[0], domain.standardisation
        if origin and origin.n_fitted and len(origin.fitted) < length:
            if 2 * len(origin.fitted) < origin.n_fitted:
                return cls(error=(length - len(origin.fitted)) / origin.n_fitted)
            anchor = cls(origin.fitted)
        elif given:
            return cls()
        elif stated:
            anchor = cls(range(*stated))
        else:
            return None
        longest = max(anchor.steps.start, length - anchor.steps.stop)
        return anchor if longest > length // PARTS else None

    def shifts(self, scores: Source, domain: Domain, durations: range) -> Iterator[Shift]:
        """Yield shifts that last until the record's end, or before a reference, from its start."""
        length, reference = scores.shape[0], self.steps
        sides = [(range(reference.start, length), length - reference.stop, True)]
        if reference:
            sides.append((range(reference.stop), reference.start, False))
        for steps, room, late in sides:
            room, widths = min(room, durations.stop - 1), []
            while room >= durations.start:
                widths.append(room)
                room = math.floor(room * SHORTER)
            spans = [range(length - w, length) if late else range(w) for w in widths]
            if spans:
                yield from self._shifts(scores, domain, steps, spans)

    def _shifts(
        self, scores: Source, domain: Domain, steps: range, spans: list[range]
    ) -> Iterator[Shift]:
        length, plane = len(steps), scores.shape[1:]
        part = Source((length, *plane), lambda a, b: scores.read(steps.start + a, steps.start + b))
        numbers = np.arange(min(WAVES, length // SHORTEST_WAVE) + 1)
        waves = np.cos(np.pi * numbers[:, None] * (np.arange(length) + 0.5) / length)
        waves /= np.linalg.norm(waves, axis=1, keepdims=True)
        inside = np.array([[step in span for step in steps] for span in spans], dtype=np.float64)
        sizes, rough, counts, count = _measured(part, waves, inside, centred=bool(self.steps))

        kept = slice(bool(self.steps), None)
        logs = np.log(np.maximum(numbers[kept, None], MEAN_AS_WAVE))
        slow, sizes = sizes[1:], sizes[kept]
        for span, member, within in zip(spans, inside, counts, strict=True):
            # The shift itself must not count as autocorrelation.
            step = waves[1:] @ member
            taken = np.square(step @ slow) / max(step @ step, 1e-9) / np.maximum(count, 1)
            std = _red(1 - rough / np.maximum(1 - taken, 1e-9), count, numbers / length)
            std[0] *= math.sqrt(1 + self.error)
            std = std[kept]
            # A change is seldom sudden. What a ramp would add to the step is no noise either.
            ramp = (member if span.stop == steps.stop else member[::-1]).cumsum()
            ramp = ramp if span.stop == steps.stop else ramp[::-1]
            shapes = (waves[kept] @ np.stack([member, ramp], axis=1)).T[..., None]
            memory = _memory(sizes / std, shapes / std, logs, domain) + MARGIN * (not self.steps)
            redder = std * np.exp(-memory * logs)
            redder *= np.sqrt(np.square(std / redder).mean(axis=0))
            step, rest = _orthonormal(shapes / redder)
            turned, rest = _rotated(sizes / redder, step), _rotated(rest, step)
            record = np.vstack([_rotated(turned[:-1], rest[:-1])[:-1], turned[-1:]])
            # A cell that has more of its values where the shift is measured is noisier there.
            outside, share = (count - within) / max(length - len(span), 1), len(span) / length
            density = within / len(span) * (1 - share) + outside * share
            record[-1] /= np.sqrt(np.maximum(density * length / np.maximum(count, 1), 1))
            record[:, (within == 0) | ((within == count) & bool(self.steps))] = np.nan
            if not np.isnan(record).all():
                yield Shift(span, record.reshape(-1, *plane))


def _red(rho: Floats, count: Floats, numbers: Floats) -> Floats:
    """The standard deviations of waves of so many half cycles a step, in AR(1) noise."""
    # Kendall's correction of the bias that a fitted mean leaves, once more for the shift.
    rho = np.clip(rho + 2 * (1 + 3 * rho) / np.maximum(count, 1), 0, MOST_AUTOCORRELATION)
    return np.asarray(
        np.sqrt((1 - rho**2) / (1 + rho**2 - 2 * rho * np.cos(np.pi * numbers[:, None])))
    )


def _measured(
    scores: Source, waves: Floats, inside: Floats, centred: bool
) -> tuple[Floats, Floats, Floats, Floats]:
    """Each cell's waves, 1 less its lag-1 correlation, and its count in each span and in all."""

    def summarise(slabs: Slabs) -> list[Floats]:
        cells, last = scores.size // scores.shape[0], None
        sizes, seen = np.zeros((2, len(waves), cells))
        counts, sums = np.zeros((len(inside), cells)), np.zeros((5, cells))
        for rows, slab in slabs:
            if last is None:
                last = scores.read(max(rows.start - 1, 0), max(rows.start, 1)).reshape(1, -1)
            changes, last = np.diff(slab, axis=0, prepend=last), slab[-1:]
            valid, slab = 1.0 * ~np.isnan(slab), np.nan_to_num(slab)
            sizes += waves[:, rows] @ slab
            seen += waves[:, rows] @ valid
            counts += inside[:, rows] @ valid
            terms = valid, slab, slab**2, np.nan_to_num(changes) ** 2, ~np.isnan(changes)
            sums += [each.sum(axis=0) for each in terms]
        return [sizes, seen, counts, sums]

    sizes, seen, counts, sums = totals(scores, summarise, "Fitting the noise")
    count, total, squares, changes, pairs = sums
    mean = total / np.maximum(count, 1)
    variance = np.maximum(squares / np.maximum(count, 1) - mean**2, 1e-12)
    rough = np.where(pairs > 1, changes / np.maximum(pairs, 1) / variance / 2, 1)
    # Gaps would spread a cell's mean over all the waves.
    sizes -= mean * seen
    sizes[0] += mean * seen[0] * (not centred)
    return sizes / np.sqrt(variance), rough, counts, count


def _memory(sizes: Floats, shapes: Floats, logs: Floats, domain: Domain) -> float:
    """The power of the frequency by which waves, less the shift's shapes, still fall off.

    Wide windows have a longer memory than their cells, so patches of every size are asked.
    """
    shapes = _orthonormal(shapes)
    rest = sizes - (shapes * (shapes * sizes).sum(axis=1, keepdims=True)).sum(axis=0)
    rest = rest.reshape(len(sizes), 1, *domain.shape[1:])
    room = np.maximum(1 - np.square(shapes).sum(axis=0).mean(axis=1), 0)
    plane = domain.part((slice(0, 1), *(slice(0, n) for n in domain.shape[1:])))
    powers = np.linspace(0, 1, 41)[:, None]
    spectra, found = np.exp(-2 * powers * logs.T), []
    for _, sums in plane.patches(rest):
        energy = np.square(sums).reshape(len(sums), -1)
        energy = energy[:, energy.any(axis=0)]
        # Whittle's likelihood, with a variance of its own for each patch.
        misfit = room.sum() * np.log((1 / spectra) @ energy).sum(axis=1)
        found.append(powers[(misfit + energy.shape[1] * np.log(spectra) @ room).argmin(), 0])
    return float(np.mean(found))


def _orthonormal(shapes: Floats) -> Floats:
    """Gram and Schmidt's for two shapes, (2, waves, cells), in each cell."""
    first = shapes[0] / np.linalg.norm(shapes[0], axis=0)
    second = shapes[1] - first * (first * shapes[1]).sum(axis=0)
    return np.stack([first, second / np.linalg.norm(second, axis=0)])


def _rotated(sizes: Floats, shape: Floats) -> Floats:
    """Reflect each column, as Householder does, so that its part along ``shape`` comes last."""
    axis = shape / np.linalg.norm(shape, axis=0)
    axis[-1] += 1  # of one sign in all cells, or their noise would cancel in a window
    axis /= np.linalg.norm(axis, axis=0)
    return np.asarray(2 * axis * (axis * sizes).sum(axis=0) - sizes)
