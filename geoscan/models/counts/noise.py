"""Independent counts, with a known rate or given their total."""

from __future__ import annotations

import math
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from geoscan import kernels
from geoscan.core.cluster import Cluster
from geoscan.core.field import Singles, lane_bits, lane_buffer
from geoscan.core.source import Floats
from geoscan.kernels.spec import LANES, Kind
from geoscan.models.counts.distributions import CountDistribution
from geoscan.models.diagnostics import Noise, Tests, any_of, neighbour_p, pattern_tests, upper_tail
from geoscan.models.sample import Sample

#: Less surplus variance, and less correlation between neighbours, hardly move the false alarm rate.
HARMLESS_SURPLUS = 0.03
HARMLESS_CORRELATION = 0.005
#: Inversion takes a step for each count; above this mean NumPy's samplers are faster.
LARGEST_INVERTED_MEAN = 100.0


@dataclass(frozen=True)
class CountNoise(Noise):
    """Independent counts, held to their total where the statistic is conditional.

    With a ``sign`` of -1 the distribution counts the cells' failures.
    """

    distribution: CountDistribution
    sign: float = 1.0
    #: Whether each step is held to its own total too.
    each_step: bool = False

    def tests(self, sample: Sample, wanted: Container[str]) -> Tests:
        """See ``Noise.tests``."""
        return count_tests(sample, getattr(self.distribution, "dispersion", 1.0))

    def draw(self, rng: np.random.Generator) -> Iterator[tuple[Singles, Floats]]:
        """See ``Null.draw``."""
        distribution = self.distribution.for_batch(rng)
        bits = lane_bits(rng)
        decay, growth, contagion = distribution.recursion()
        heaviest = LARGEST_INVERTED_MEAN / distribution.rate if distribution.rate else math.inf
        rest = self.mass.total
        cases = np.full(LANES, float(round(distribution.rate * rest)))
        counts, values = np.empty((0, LANES)), lane_buffer(0)
        for piece in self.mass.pieces():
            mass = piece.ravel()
            if len(counts) != len(mass):
                counts, values = np.empty((len(mass), LANES)), lane_buffer(len(mass))
            kernels.noise.fill_counts(bits, counts, mass, decay, growth, contagion, heaviest)
            if mass.max() > heaviest:
                heavy = mass > heaviest
                lanes = np.repeat(mass[heavy, None], LANES, axis=1)
                counts[heavy] = distribution.sample(rng, lanes)
            size = len(mass) // len(piece) if self.each_step else len(mass)
            for at in range(0, len(mass) if self.statistic.conditional and growth else 0, size):
                own, drawn = mass[at : at + size], counts[at : at + size]
                if not (here := float(own.sum())):
                    continue
                if self.each_step:
                    share = np.full(LANES, np.floor(distribution.rate * here + rng.random()))
                else:
                    rest -= here
                    share = distribution.share(rng, cases, here, rest) if rest else cases
                    cases = cases - share
                change = share - kernels.noise.lane_totals(drawn)
                uniform = rng.random(int(np.abs(change).sum()))
                kernels.noise.settle(drawn, own, contagion / growth, change, uniform)
            kernels.noise.centre(counts, mass, distribution.rate, self.sign, values)
            yield values, mass


def count_tests(sample: Sample, dispersion: float = 1.0, margins: bool = False) -> Tests:
    """Tests of independent Poisson, binomial or gamma cells."""

    def tests(boxes: Sequence[Cluster]) -> Iterator[tuple[str, float]]:
        variance, excess, surplus = cell_variances(sample, boxes, margins)
        if not variance.any():
            return
        weight, allowed = 1 / (variance + 2), dispersion * (1 + HARMLESS_SURPLUS)
        beyond = surplus - (allowed - 1) * variance
        p_values = [_surplus_p(weight, beyond, variance * dispersion)]
        if dispersion > 1:  # one ratio may fit most cells, and be too small for the largest
            p_values.append(_surplus_p(np.sqrt(weight), beyond, variance * dispersion))
        deviations = excess * np.sqrt(weight)
        energy = np.square(deviations).sum(axis=0)
        places = max(energy.sum() ** 2 / max(np.square(energy).sum(), 1e-300), 1.0)
        yield "dispersion", any_of(*p_values)
        yield "correlation", neighbour_p(deviations, sample.domain, HARMLESS_CORRELATION)
        yield from pattern_tests(deviations, sample.domain, places).items()
        if sample.domain.has_time and variance[0].size > 1 and not margins:
            yield "time_trend", _trend_p(sample, boxes)

    return tests


def _trend_p(sample: Sample, boxes: Sequence[Cluster]) -> float:
    """The score test of a slope in the steps' totals, widened as far as they vary about it.

    A shared trend makes wide or lasting clusters, and levelling those would hide it. The places
    of the first that lasts are left out instead: the rest of the map shows whether it is shared.
    """
    steps, half = len(sample.mass), sample.mass[0].size / 2
    local = [each for each in boxes if math.prod(map(len, each.footprint.cells[1:])) <= half]
    lasting = [each for each in local if 4 * len(each.footprint.cells[0]) > steps]
    variances, excesses, _ = cell_variances(sample, [each for each in local if each not in lasting])
    others = ~sample.labels(lasting[:1]).any(axis=0)
    variance, excess = ((each * others).reshape(steps, -1).sum(1) for each in (variances, excesses))
    excess -= variance * excess.sum() / max(variance.sum(), 1e-300)
    time = np.flatnonzero(variance > 0)
    if len(time) < 4:
        return 1.0
    excess, variance = excess[time], variance[time]
    centred = time - np.average(time, weights=variance)
    square = (centred @ excess) ** 2 / (centred**2 @ variance)
    dispersion = ((excess**2 / variance).sum() - square) / (len(time) - 2)
    return 2 * upper_tail(math.sqrt(square / max(dispersion, 1)))


def _surplus_p(weight: Floats, surplus: Floats, variance: Floats) -> float:
    terms = weight * surplus
    # Sparse counts make the sum skewed, which the observed variance of its terms allows for.
    variance_of_sum = max(2 * np.square(weight * variance).sum(), np.square(terms).sum())
    return upper_tail(terms.sum() / math.sqrt(variance_of_sum))


def cell_variances(
    sample: Sample, boxes: Sequence[Cluster], margins: bool = False
) -> tuple[Floats, Floats, Floats]:
    """Each cell's variance, its excess, and an unbiased estimate of its surplus variance."""
    expected = sample.expected(boxes, margins)
    rate = np.divide(expected, sample.mass, out=np.zeros(expected.shape), where=expected > 0)
    excess = sample.values - expected
    kind = sample.field.statistic.kind
    if kind == Kind.GAMMA:
        excess = np.divide(excess, rate, out=np.zeros(rate.shape), where=rate > 0)
        return sample.mass, excess, np.square(excess) - sample.mass
    chance = rate if kind == Kind.BINOMIAL else 0.0
    variance = expected * (1 - chance)
    return variance, excess, excess * (excess - (1 - 2 * chance)) - variance
