"""A stretch of a record in memory, time last, and its phase-randomised surrogates."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import scipy

from geoscan import kernels
from geoscan.core.field import Singles, lane_buffer
from geoscan.core.mass import PIECE_CELLS
from geoscan.core.source import Floats, Source, spans
from geoscan.kernels.spec import LANES
from geoscan.models.gaussian.censoring import Censoring

#: A record is cut where a stretch would pass 300 MB, or so many cells in one row of the map, which
#: sets the size of each thread's tables.
MOST_CELLS, MOST_ROW_CELLS = 1 << 25, 1 << 17
#: However large the map, a stretch keeps enough steps to judge a block of 16 by the rest.
SHORTEST_CUT = 128
#: A block lasts at most one part in this many of its stretch, or it would set its own variance.
PARTS = 8
#: The normal deviates at which quantiles are given.
KNOTS = np.linspace(-2.5, 2.5, 21)
#: Bytes a cell that a stretch takes: 4 for its score, 1 for its gap and 4 for its transform.
STRETCH_BYTES = 9


def stretches(shape: tuple[int, ...], longest: int = 1) -> list[tuple[int, int]]:
    """Cut the steps, by the shape alone, so that any block lies whole in some stretch.

    ``longest`` is a duration that must be allowed for.
    """
    steps, sides = shape[0], [n for n in shape[1:] if n > 1]
    most = min(MOST_CELLS // math.prod(sides), MOST_ROW_CELLS // math.prod(sides[1:]))
    most = max(most, SHORTEST_CUT, PARTS * longest)
    if steps <= most:
        return [(0, steps)]
    count = math.ceil((PARTS * steps / most - 1) / (PARTS - 1))
    least = max(math.ceil(PARTS * (steps + count) / (count * (PARTS - 1) + 1)), PARTS * longest)
    length = min(scipy.fft.next_fast_len(least, real=True), steps)
    starts = np.linspace(0, steps - length, count).round().astype(int).tolist()
    return [(start, start + length) for start in starts]


def latent(values: Floats | Singles, quantiles: Floats) -> Floats:
    """The normal deviates that have these values as quantiles; for a tie, the middle of those."""
    far = 1e3
    knots = np.concatenate([[KNOTS[0] - far], KNOTS, [KNOTS[-1] + far]])
    slopes = np.diff(quantiles)[[0, -1]] / (KNOTS[1] - KNOTS[0])
    points = np.concatenate(
        [quantiles[:1] - far * slopes[0], quantiles, quantiles[-1:] + far * slopes[1]]
    )
    points, which = np.unique(points, return_inverse=True)
    weights = np.exp(-np.square(knots.clip(-30, 30)) / 2)
    return np.interp(
        values, points, np.bincount(which, weights * knots) / np.bincount(which, weights)
    )


class Stretch:
    """Steps ``start:stop`` of scores, NaN at gaps, whose cells count by ``weight``.

    Arrays are (cells, steps). ``patchy`` says that some cell has both values and gaps. The
    replicates are given the scores' ``quantiles`` or their ``censoring``, if there are either.
    """

    def __init__(
        self,
        scores: Source,
        weight: Floats,
        quantiles: Floats,
        start: int,
        stop: int,
        censoring: Censoring | None = None,
    ) -> None:
        self.start, self.stop, self.plane = start, stop, scores.shape[1:]
        self._weight, self._law, self._censoring = weight.reshape(-1, 1), quantiles, censoring
        self.scores = np.empty((len(self._weight), stop - start), dtype=np.float32)
        for first, last in spans((stop - start, *self.plane)):
            slab = scores.read(start + first, start + last)
            self.scores[:, first:last] = slab.reshape(last - first, -1).T
        gaps = np.isnan(self.scores)
        self._filled = ~np.asarray(gaps.all(axis=1))
        self._gaps = gaps if gaps[self._filled].any() else ~self._filled[:, None]
        self.patchy = self._gaps.shape[1] > 1
        self.scores[gaps] = 0
        # A length with a large prime factor is padded, if a few zeros make its transform quick.
        quick = scipy.fft.next_fast_len(stop - start)
        self._circle = quick if quick <= 1.02 * (stop - start) else stop - start

    def mass(self, cells: slice | np.ndarray = slice(None)) -> Floats:
        """The weights of some cells, 0 at gaps: (cells, steps) if ``patchy``, or (cells, 1)."""
        return np.where(self._gaps[cells], 0.0, self._weight[cells])

    def pieces(self, row: int, values: int = PIECE_CELLS) -> Iterator[slice]:
        """Cut the cells into runs of whole rows of this many, with about so many values."""
        size = row * max(1, values // (row * self.scores.shape[1]))
        return (slice(at, at + size) for at in range(0, len(self.scores), size))

    def waves(self) -> np.ndarray:
        """The Fourier coefficients that ``replicates`` takes, (cells, frequencies)."""
        waves = np.empty((len(self.scores), self._circle // 2 + 1), dtype=np.complex64)
        for first, last in spans(self.scores.shape):
            series = self.scores[first:last]
            if len(self._law):
                series = np.where(self._gaps[first:last], 0, latent(series, self._law))
                series -= series.mean(axis=1, keepdims=True)
            # Turning the phases spreads a cell over its gaps, and bounds cut unit variance.
            if len(self._law) or self.patchy or self._censoring:
                series = series / np.sqrt(np.square(series).mean(axis=1, keepdims=True) + 1e-30)
            waves[first:last] = scipy.fft.rfft(series, self._circle)
        return waves

    def replicates(
        self, waves: np.ndarray, rng: np.random.Generator, row: int
    ) -> Iterator[tuple[Singles, Floats]]:
        """Yield 16 replicates, weighted, (cells, steps, 16), and their mass, in ``pieces``.

        One random phase a frequency, common to all cells, keeps every spectrum and cross-spectrum.
        The values may be overwritten once the next piece is asked for.
        """
        steps, quantiles = self.scores.shape[1], self._law.astype(np.float32)
        turns = rng.random((waves.shape[1], LANES))
        real = [0, -1] if self._circle % 2 == 0 else [0]
        turns[real] = np.floor(2 * turns[real]) / 2
        phases = np.exp(2j * np.pi * turns).astype(np.complex64)
        buffer = lane_buffer(0)
        for cells in self.pieces(row):
            mass, filled = self.mass(cells), self._filled[cells]
            if len(buffer) < len(mass) * steps:
                buffer = lane_buffer(len(mass) * steps, zeroed=False)
            out = buffer[: len(mass) * steps].reshape(len(mass), steps, LANES)
            out[~filled] = 0
            rows, chunk = np.flatnonzero(filled), max(1, PIECE_CELLS // steps)
            for at in range(0, len(rows), chunk):
                some = rows[at : at + chunk]
                turned = waves[cells.start + some, :, None] * phases
                series = scipy.fft.irfft(turned, self._circle, axis=1, overwrite_x=True)
                if self._censoring:
                    self._censoring.apply(series[:, :steps], cells.start + some)
                kernels.local.spread_out(series, some, mass, quantiles, KNOTS[-1], out)
            yield out, mass
