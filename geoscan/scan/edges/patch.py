"""The surroundings of a block, summed into bins, and simulated data like them."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from geoscan.core.field import Evidence
from geoscan.core.source import Floats, Mask, Positions, Source, spans
from geoscan.kernels.spec import Kind

#: An edge is sought this many of the block's own lengths away, and at least so many cells. Further
#: out, a box would be mostly noise and could not fit nearly as well.
LENGTHS, FEWEST_CELLS = 2, 8
#: Correlated noise is learnt from this many cells along one axis, or twice the patch's: enough for
#: its slow waves, without reading a long record whole.
NOISE_CELLS = 1024
#: Replicates are made 8 MB at a time, which spreads the cost of NumPy's calls in little memory.
BATCH_VALUES = 1 << 20

#: A block's cells along each axis of the field.
Cells = Sequence[Positions]


class Strip(NamedTuple):
    """Some cells of one axis, cut into bins. The block lies from cut ``start`` to cut ``stop``."""

    cells: Positions
    cuts: Positions
    start: int
    stop: int
    periodic: bool = False

    @classmethod
    def around(cls, run: Positions, length: int, periodic: bool, most_cuts: int) -> Strip:
        """Surround a run of cells, with bins that widen away from its two edges."""
        width = len(run)
        margin = max(LENGTHS * width, FEWEST_CELLS)
        room = ((length - width) // 2, (length - width + 1) // 2)
        before, after = np.minimum(room if periodic else (run[0], length - 1 - run[-1]), margin)
        size, edges = before + width + after, np.array([before, before + width])
        cuts = np.arange(size + 1)
        if size > most_cuts:
            # Even at first, and then in proportion to the distance.
            steps = np.arange(most_cuts // 4 + 1)
            away = np.maximum(steps, np.rint(np.geomspace(0.5, margin, len(steps))).astype(np.intp))
            inward = away[2 * away <= width]
            near = [edges[0] - away, edges[0] + inward, edges[1] - inward, edges[1] + away]
            cuts = np.unique(np.clip(np.concatenate(near), 0, size))
        cells = (run[0] - before + np.arange(size)) % length
        start, stop = np.searchsorted(cuts, edges).tolist()
        return cls(cells, cuts, start, stop, periodic)

    @classmethod
    def listing(cls, cells: Positions) -> Strip:
        """Give each cell a bin of its own."""
        return cls(cells, np.arange(len(cells) + 1), 0, 0)

    @classmethod
    def whole(cls, cells: Positions) -> Strip:
        """Put a block's cells in one bin."""
        return cls(cells, np.array([0, len(cells)]), 0, 1)


@dataclass(frozen=True)
class Background:
    """A field less the rate outside a block, and with some other blocks levelled."""

    field: Evidence
    rate: float
    levelled: Sequence[tuple[Cells, float]] = ()

    @classmethod
    def outside(cls, field: Evidence, block: Cells) -> Background:
        """Estimate the rate without the block, if the model estimates it at all."""
        statistic, whole = field.statistic, cls(field, field.statistic.rate)
        excess, mass = whole.totals(block)
        if not statistic.conditional or mass >= statistic.total_mass:
            return whole
        return cls(field, statistic.rate - excess / (statistic.total_mass - mass))

    def without(self, blocks: Sequence[Cells]) -> Background:
        """Take each of some more blocks' mean shift out of it."""
        shifts = [(block, np.divide(*self.totals(block))) for block in blocks]
        return Background(self.field, self.rate, [*self.levelled, *shifts])

    def totals(self, block: Cells) -> tuple[float, float]:
        """Return a block's excess and its mass."""
        excess, mass = self.binned([Strip.whole(each) for each in block])
        return excess.item(), mass.item()

    def binned(self, strips: Sequence[Strip]) -> Floats:
        """Return the excess and the mass in each bin, reading slab by slab."""
        lead, *rest = strips
        sums = np.zeros((2, *(len(strip.cuts) - 1 for strip in strips)))
        bins = np.searchsorted(lead.cuts, np.arange(len(lead.cells)), side="right") - 1
        for rows in _runs(lead.cells, self.field.values.shape):
            cells = [lead.cells[rows], *(strip.cells for strip in rest)]
            mass = _read(self.field.mass.source, cells)
            shift = np.full(mass.shape, self.rate)
            for block, more in self._levelled_among(cells):
                shift[np.ix_(*map(np.isin, cells, block))] += more
            part = np.stack([_read(self.field.values, cells) - shift * mass, mass])
            for axis, strip in enumerate(rest, 2):
                part = np.add.reduceat(part, strip.cuts[:-1], axis)
            present, firsts = np.unique(bins[rows], return_index=True)
            sums[:, present] += np.add.reduceat(part, firsts, 1)
        return sums

    @functools.cached_property
    def _extents(self) -> Positions:
        """The least and the greatest cell of each levelled block, (blocks, axes, 2)."""
        ends = [[(each.min(), each.max()) for each in block] for block, _ in self.levelled]
        return np.array(ends, dtype=np.intp).reshape(-1, len(self.field.values.shape), 2)

    def _levelled_among(self, cells: Cells) -> list[tuple[Cells, float]]:
        """Those that may hold some of these cells. A result can have hundreds that do not."""
        least, most = np.transpose([(each.min(), each.max()) for each in cells])
        near = ((self._extents[..., 0] <= most) & (self._extents[..., 1] >= least)).all(axis=1)
        return [self.levelled[k] for k in np.flatnonzero(near).tolist()]

    def likelihood(self, excess: Floats, mass: Floats) -> Floats:
        """Return the log likelihood ratio of sums, with their sign."""
        kind, divergence = self.field.statistic.kind, scipy.special.kl_div
        mass = np.maximum(mass, 1e-9 * self.field.mass.least)
        if kind == Kind.GAUSSIAN:
            return np.asarray(excess * np.abs(excess) / (2 * mass))
        usual = max(self.rate, 1e-9 * self.field.statistic.rate) * mass
        if kind == Kind.GAMMA:
            ratio = mass * divergence(1, np.maximum(1 + excess / usual, 1e-3))
        else:
            ratio = divergence(np.maximum(usual + excess, 0), usual)
        if kind == Kind.BINOMIAL:
            spare = np.maximum(mass - usual, 1e-9 * mass)
            ratio += divergence(np.maximum(spare - excess, 0), spare)
        return np.asarray(np.copysign(ratio, excess))

    def dispersion(self, likelihood: float, z: float) -> float:
        """Return the variance, over the plain model's, that gives a block's likelihood its z."""
        least = 1e-12 if self.field.statistic.kind == Kind.GAUSSIAN else 1
        return max(2 * abs(likelihood) / max(z * z, 1e-6), least)


def _runs(cells: Positions, shape: tuple[int, ...]) -> Iterator[slice]:
    """Cut a list of steps wherever it passes from one slab to another."""
    slabs = cells // next(spans(shape))[1]
    ends = [0, *(np.flatnonzero(np.diff(slabs)) + 1), len(cells)]
    return itertools.starmap(slice, itertools.pairwise(ends))


def _read(source: Source, cells: Cells) -> Floats:
    first = int(cells[0].min())
    return source.read(first, int(cells[0].max()) + 1)[np.ix_(cells[0] - first, *cells[1:])]


@dataclass(frozen=True)
class Patch:
    """The bins round a block. ``sign`` is 1 for an excess and -1 for a deficit."""

    background: Background
    strips: Sequence[Strip]
    excess: Floats
    mass: Floats
    sign: float

    @property
    def inside(self) -> Mask:
        """Which bins the block holds."""
        inside = np.zeros(self.mass.shape, dtype=np.bool_)
        inside[tuple(slice(strip.start, strip.stop) for strip in self.strips)] = True
        return inside

    def fit(self, excess: Floats, mass: Floats) -> Floats:
        """Return how well candidates with these sums explain the data as a block of this sign."""
        return self.sign * self.background.likelihood(excess, mass)

    def shift(self, share: float) -> Floats:
        """Return what a block with this share of the one seen adds to the rate of each bin."""
        inside = self.inside
        return np.asarray(inside * share * self.excess[inside].sum() / self.mass[inside].sum())

    def dispersion(self, z: float) -> float:
        """See ``Background.dispersion``."""
        sums = self.excess[self.inside].sum(), self.mass[self.inside].sum()
        return self.background.dispersion(float(self.fit(*sums)), z)

    def independent(self, rng: np.random.Generator, share: float, z: float) -> Iterator[Floats]:
        """Draw batches of the excess, as dispersed as the block's own ``z`` implies."""
        mass, kind, dispersion = self.mass, self.background.field.statistic.kind, self.dispersion(z)
        shift, size = self.shift(share), (_batch(mass.size), *mass.shape)
        rate = np.maximum(self.background.rate + shift, 0)
        trials = np.ceil(mass / dispersion).astype(np.int64) if kind == Kind.BINOMIAL else 0
        while True:
            if kind == Kind.GAUSSIAN:
                yield shift * mass + np.sqrt(dispersion * mass) * rng.standard_normal(size)
                continue
            if kind == Kind.POISSON:
                sums = dispersion * rng.poisson(rate * mass / dispersion, size)
            elif kind == Kind.BINOMIAL:
                sums = (
                    mass * rng.binomial(trials, np.minimum(rate, 1), size) / np.maximum(trials, 1)
                )
            else:
                sums = dispersion * rate * rng.standard_gamma(mass / dispersion, size)
            yield sums - self.background.rate * mass

    def correlated(
        self, rng: np.random.Generator, share: float, quiet: Background, axis: int
    ) -> Iterator[Floats]:
        """Draw batches of the excess, with the noise that the patch shows all along one axis.

        Each frequency along it gets a random phase, common to all the bins across it, which keeps
        their spectra and cross-spectra.
        """
        strip = self.strips[axis]
        excess, mass = along(quiet, self.strips, axis)
        present = mass > 0
        scores = np.divide(excess, np.sqrt(mass), out=np.zeros(mass.shape), where=present)
        scores /= np.sqrt(np.maximum(present.mean(axis=0), 1e-9))
        waves, width = scipy.fft.rfft(scores, axis=0), len(strip.cells)
        widths = np.diff(strip.cuts).reshape(-1, *[1] * (mass.ndim - 1))
        scale = np.sqrt(np.moveaxis(self.mass, axis, 0) / widths)
        signal, pieces = self.shift(share) * self.mass, []
        while True:
            turns = np.exp(2j * np.pi * rng.random(len(waves))).reshape(-1, *widths.shape[1:])
            noise = scipy.fft.irfft(waves * turns, len(scores), axis=0)
            for start in range(0, len(noise) - width + 1, width):
                sums = np.add.reduceat(noise[start : start + width], strip.cuts[:-1])
                pieces.append(signal + np.moveaxis(scale * sums, 0, axis))
            if len(pieces) >= _batch(self.mass.size):
                yield np.array(pieces)
                pieces = []


def along(background: Background, strips: Sequence[Strip], axis: int) -> Floats:
    """Return the excess and the mass of the bins across an axis, for many cells along it, first."""
    length, cells = background.field.values.shape[axis], strips[axis].cells
    count = min(max(NOISE_CELLS, 2 * len(cells)), length)
    first = int(np.clip(cells[len(cells) // 2] - count // 2, 0, length - count))
    longer = [*strips[:axis], Strip.listing(first + np.arange(count)), *strips[axis + 1 :]]
    return np.moveaxis(background.binned(longer), axis + 1, 1)


def _batch(bins: int) -> int:
    return int(np.clip(math.ceil(BATCH_VALUES / bins), 1, 32))
