"""Independent Gaussian noise."""

from __future__ import annotations

import copy
import dataclasses
import functools
import math
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from geoscan import kernels
from geoscan.core.cluster import Cluster
from geoscan.core.domain import Domain
from geoscan.core.field import Field, Singles, lane_bits, lane_buffer
from geoscan.core.source import Floats, Mask
from geoscan.kernels.spec import LANES, Ints
from geoscan.models.diagnostics import (
    FEWEST_CELLS,
    Noise,
    Tests,
    any_of,
    neighbour_p,
    pattern_tests,
    trend_p,
)
from geoscan.models.gaussian.covariance.spectrum import Spectrum, pervasive
from geoscan.models.gaussian.evenness import misfit, patch_p, surroundings_p
from geoscan.models.sample import STRONG, Sample

#: Up to 16 MB of a batch's noise is kept between its two passes. More is drawn again.
KEPT_CELLS = 1 << 18
#: The simpler noise, white or alike across the map, is kept unless it is rejected at this level. It
#: is laxer than a diagnostic's: a needless rejection costs power, and a missed one false alarms.
CHOICE_LEVEL = 0.02
#: Signals have spoilt an estimated mean once they move it by more standard errors than chance can.
LIFT = 4.0
#: A skewness, an excess kurtosis, a variance and a coefficient of variation of sigma up to these
#: move the false alarm rate too little to warn of.
SKEW, KURTOSIS, VARIANCE, UNEVEN_SIGMA = 0.1, 0.2, 1.02, 0.04


@dataclass(frozen=True)
class WhiteNoise(Noise):
    """Independent cells. Each replicate is centred and scaled by its own estimates, as data is."""

    studentised: bool = False

    @staticmethod
    def signals(sample: Sample) -> list[Cluster]:
        """The signals, if the noise is white. Its sigma is then that of the steps between cells."""
        deviations, valid = sample.deviations(), sample.mass > 0
        if passes_as_white(sample, deviations):
            return []
        if pervasive(deviations, valid):
            return list(sample.suspects(limit=2))
        scale = float(np.sqrt(np.square(np.diff(deviations[valid])).mean() / 2))
        statistic = dataclasses.replace(sample.field.statistic, scale=scale)
        return list(sample.suspects(dataclasses.replace(sample.field, statistic=statistic)))

    def serve(self, field: Field, domain: Domain) -> Field:
        """Have the field's boxes judged by this noise, and record which it is."""
        field.details.update(correlation="none", noise="white")
        return field

    def without_signals(self, field: Field, sample: Sample, boxes: Sequence[Cluster]) -> Field:
        """Take out of an estimated sigma and mean what plain signals put into them."""
        if not boxes or boxes[0].search_score <= STRONG:
            return field
        statistic = dataclasses.replace(field.statistic, scale=self._scale(field, sample, boxes))
        if "estimated_sigma" in field.details:
            field.details["estimated_sigma"] = (
                float(field.details["estimated_sigma"]) * statistic.scale
            )
        inside = sample.labels(boxes) > 0
        rest = field.mass.total - float(sample.mass[inside].sum())
        rate = -float(sample.values[inside].sum()) / max(rest, field.mass.least)
        half = np.maximum(np.array([field.values.shape]) // 2, 1)
        lift = abs(rate) * math.sqrt(rest / self.inflation(half)[0]) / statistic.scale
        if not statistic.conditional or lift < LIFT:
            return dataclasses.replace(field, statistic=statistic)
        # So lifted, the mean would hide other blocks and make mirror images. The rest sets it.
        field.details["estimated_mean"] = float(field.expected(rate).read(0, 1).flat[0])
        known = dataclasses.replace(self.statistic, conditional=False)
        return dataclasses.replace(
            field,
            statistic=dataclasses.replace(statistic, rate=rate, conditional=False),
            null=dataclasses.replace(self, statistic=known),
        )

    def _scale(self, field: Field, sample: Sample, boxes: Sequence[Cluster]) -> float:
        explained = np.square(sample.deviations()).sum() - np.square(sample.deviations(boxes)).sum()
        return math.sqrt(max(1 - explained / field.mass.n_valid, 1e-12))

    def draw(self, rng: np.random.Generator) -> Iterator[tuple[Singles, Floats]]:
        """See ``Null.draw``."""
        centred = self.statistic.conditional
        if not centred and not self.studentised:
            for noise, mass in self._noise(rng):
                if self.mass.cell != 1:
                    kernels.noise.weigh(noise, mass)
                yield noise, mass
            return
        # The estimates need a first pass. Its noise is kept if small, and drawn again if not.
        cells = self.mass.source.size
        kept = lane_buffer(cells, zeroed=False) if cells <= KEPT_CELLS else None
        sums = np.zeros((2, LANES))
        pieces, again = [], copy.deepcopy(rng)
        for noise, mass in self._noise(rng, kept):
            sums += kernels.noise.weigh(noise, mass)
            if kept is not None:
                pieces.append((noise, mass))
        mean = sums[0] / self.mass.total * centred
        variance = (sums[1] - mean * sums[0]) / max(self.mass.n_valid - centred, 1)
        level = mean.astype(np.float32)
        factor = (np.maximum(variance, 1e-12) ** (-0.5 * self.studentised)).astype(np.float32)
        for noise, mass in pieces or self._noise(again):
            if not pieces and self.mass.cell != 1:
                kernels.noise.weigh(noise, mass)
            kernels.noise.standardise(noise, mass, level, factor)
            yield noise, mass

    def tests(self, sample: Sample, wanted: Container[str]) -> Tests:
        """See ``Noise.tests``."""
        valid, shape = sample.mass > 0, sample.mass.shape
        n = sample.field.mass.n_valid

        def effective(count: float, power: int, window: tuple[int, ...]) -> float:
            return max(count / self._redundancy(power, window), 2.0)

        places = effective(int(valid.any(axis=0).sum()), 2, (1, *shape[1:]))
        steps = effective(len(valid), 2, (len(valid), *[1] * (valid.ndim - 1)))

        def tests(boxes: Sequence[Cluster]) -> Iterator[tuple[str, float]]:
            deviations = sample.deviations(boxes)
            squares = np.square(deviations)
            variance = float(squares.sum()) / n
            if variance < 1e-18:
                return
            skew = float((squares * deviations).sum()) / n / variance**1.5
            kurtosis = float((squares * squares).sum()) / n / variance**2 - 3
            skew_p = 2 * _excess_p(abs(skew) - SKEW, 6, effective(n, 3, shape))
            yield (
                "tails",
                any_of(skew_p, _excess_p(kurtosis - KURTOSIS, 24, effective(n, 4, shape))),
            )
            freedom = effective(n, 2, shape)
            yield "sigma", float(scipy.special.chdtrc(freedom, variance / VARIANCE * freedom))
            yield from pattern_tests(deviations, sample.domain, places).items()
            if sample.domain.has_time and len(valid) >= 12:
                yield "trend", trend_p(_with_any_trend(sample, boxes), places)
            if "correlation" in wanted:
                yield "correlation", min(1.0, *independence_tests(sample, deviations))
            if valid.ndim > 1:
                yield "spread", _variance_p(deviations, valid, places, steps)
            if "evenness" in wanted:
                yield "evenness", self._evenness_p(sample, boxes)

        return tests

    def _evenness_p(self, sample: Sample, boxes: Sequence[Cluster]) -> float:
        valid = sample.mass > 0
        p_values = [misfit(None, sample, boxes, self.inflation)[0]]
        if sample.domain.regular:
            # The peaks of a noisy patch are small blocks, and levelling them would hide it.
            large = [each for each in boxes if each.footprint.size > 3]
            levelled, redundancy = sample.deviations(large), functools.partial(self._redundancy, 2)
            p_values.append(patch_p(levelled, valid, redundancy))
            if redundancy(valid.shape) == 1:
                p_values.append(surroundings_p(sample.deviations(), levelled, valid))
        return min(p_values)

    def inflation(self, widths: Ints) -> Floats:
        """The variance of boxes' sums over that of as many independent cells of unit variance."""
        return np.ones(len(widths))

    def _redundancy(self, power: int, window: tuple[int, ...]) -> float:
        return 1.0

    def _noise(
        self, rng: np.random.Generator, kept: Singles | None = None
    ) -> Iterator[tuple[Singles, Floats]]:
        """Noise before weighing, with its cells' flat masses; in ``kept``, or in one buffer."""
        fill = self._filler(lane_bits(rng))
        buffer, at = kept, 0
        for mass in self.mass.pieces():
            if buffer is None:
                buffer = lane_buffer(mass.size)
            noise = buffer[at : at + mass.size]
            fill(noise.reshape(*mass.shape, LANES))
            yield noise, mass.ravel()
            at += 0 if kept is None else mass.size

    def _filler(self, bits: kernels.noise.Bits) -> Callable[[Singles], None]:
        """What writes the next steps of one batch into an array (steps, *plane, 16)."""
        return lambda noise: kernels.noise.fill_normal(bits, noise.ravel())


def independence_tests(sample: Sample, deviations: Floats) -> Iterator[float]:
    """Yield p-values of independence against positive correlation, the quickest first."""
    regular = sample.domain.regular
    yield (1 + regular) * neighbour_p(deviations, sample.domain)
    if regular:
        yield 2 * Spectrum.of(deviations, sample.mass > 0).low_frequency_p()


def passes_as_white(sample: Sample, deviations: Floats) -> bool:
    """Whether no test rejects independence."""
    return all(p > CHOICE_LEVEL for p in independence_tests(sample, deviations))


def _with_any_trend(sample: Sample, boxes: Sequence[Cluster]) -> Floats:
    """The deviations, with the boxes left in if straight lines explain more than they do."""
    raw, levelled = sample.deviations(), sample.deviations(boxes)
    line = np.linspace(-1, 1, len(raw))
    lines = np.square(np.tensordot(line, raw, 1)).sum() / (line @ line) - raw[0].size
    return raw if lines > np.square(raw).sum() - np.square(levelled).sum() else levelled


def _excess_p(moment: float, variance: float, n: float) -> float:
    """The upper tail of a sample skewness or kurtosis, widened for small samples."""
    return float(
        scipy.special.ndtr(-moment / math.sqrt(variance / n) / (1 + variance / 4 / math.sqrt(n)))
    )


def _variance_p(deviations: Floats, valid: Mask, places: float, steps: float) -> float:
    """Whether a place's, or a step's, variance in one half of the data predicts the other's."""
    present = valid.reshape(len(valid), -1)
    series = deviations.reshape(present.shape)
    step_means = series.sum(axis=1, keepdims=True) / np.maximum(present.sum(axis=1), 1)[:, None]
    sizes = np.abs(series - step_means * (present.shape[1] >= FEWEST_CELLS)) * present
    apart = places >= 6  # or else the two halves of the map are one place
    return any_of(_halves_p(sizes, present, places), _halves_p(sizes.T, present.T, steps * apart))


def _halves_p(sizes: Floats, present: Mask, count: float) -> float:
    # The middle is left out, since correlated noise joins the halves there.
    part = 2 * len(sizes) // 5
    if part < 2 or count < 6:
        return 1.0
    counts = [present[:part].sum(axis=0), present[-part:].sum(axis=0)]
    both = (counts[0] > 0) & (counts[1] > 0)
    first, second = (
        half.sum(axis=0)[both] / n[both]
        for half, n in zip((sizes[:part], sizes[-part:]), counts, strict=True)
    )
    if both.sum() < 6 or first.std() == 0 or second.std() == 0:
        return 1.0
    if np.cov(first, second)[0, 1] < (UNEVEN_SIGMA * first.mean()) ** 2:
        return 1.0
    r = min(float(np.corrcoef(first, second)[0, 1]), 1 - 1e-12)
    return float(scipy.special.ndtr(-math.atanh(max(r, 0)) * math.sqrt(min(count, both.sum()) - 3)))
