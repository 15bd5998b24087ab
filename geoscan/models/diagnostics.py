"""What every kind of noise is. Its tests are made on a sample with the blocks levelled."""

from __future__ import annotations

import abc
import dataclasses
import math
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

from geoscan.core.cluster import Cluster
from geoscan.core.diagnostic import Diagnostic
from geoscan.core.domain import Domain
from geoscan.core.field import Field, Null
from geoscan.core.source import Floats, Mask
from geoscan.models.sample import Sample

#: Each test's level. A scan makes at most six, so clean data fails one in under 3% of scans.
LEVEL = 0.004
#: Fewer values are not tested: the tests' p-values are approximations for large samples.
FEWEST_CELLS = 20
#: The slowest waves, against which a trend is judged. More would steady the estimate of the noise,
#: but with waves ever less like a trend.
SLOW_WAVES = 24
#: More lone extreme cells than a few are heavy tails rather than blocks, and must not be levelled.
MOST_SPIKES = 5

#: Yields each test's name and p-value, with these boxes levelled.
Tests = Callable[[Sequence[Cluster]], Iterator[tuple[str, float]]]


@dataclass(frozen=True)
class Noise(Null):
    """A kind of noise. Its class methods estimate it, ``draw`` draws it and ``check`` tests it."""

    #: Whether a failed test is made again with strong blocks levelled.
    sets_blocks_aside: ClassVar[bool] = True

    @abc.abstractmethod
    def tests(self, sample: Sample, wanted: Container[str]) -> Tests:
        """The tests of what this noise assumes. Those not ``wanted`` may be left out."""

    def check(
        self,
        field: Field,
        sample: Sample,
        remedies: Mapping[str, str],
        boxes: Sequence[Cluster] = (),
    ) -> Field:
        """Give the field this noise, and the results of the tests that have a remedy.

        Blocks are sought only if a test fails with them left in.
        """
        results: dict[str, float] = {}
        tests = self.tests(sample, remedies)

        def run(boxes: Iterable[Cluster]) -> Iterator[tuple[str, float]]:
            return ((name, p) for name, p in tests(list(_few_spikes(boxes))) if name in remedies)

        for name, p in run(boxes) if sample.field.mass.n_valid >= FEWEST_CELLS else ():
            if p < LEVEL and not boxes and self.sets_blocks_aside:
                judged = dataclasses.replace(sample.field, factors=field.factors)
                results = dict(run(sample.suspects(judged)))
                break
            results[name] = float(p)
        found = (
            Diagnostic(name, p, bool(p < LEVEL), remedies[name]) for name, p in results.items()
        )
        return dataclasses.replace(field, null=self, diagnostics=tuple(found))


def _few_spikes(suspects: Iterable[Cluster]) -> Iterator[Cluster]:
    spikes = 0
    for suspect in suspects:
        spikes += suspect.footprint.size == 1
        if spikes > MOST_SPIKES:
            return
        yield suspect


def any_of(*p_values: float) -> float:
    """The p-value of the least of several."""
    return min(1.0, len(p_values) * min(p_values))


def upper_tail(z: float) -> float:
    """The chance that a standard Gaussian value exceeds ``z``."""
    return math.erfc(z / math.sqrt(2)) / 2


def neighbour_p(deviations: Floats, domain: Domain, harmless: float = 0.0) -> float:
    """The chance that neighbours agree this well, if their correlation is at most ``harmless``."""
    scores = [0.0]
    for one, other in domain.neighbours(deviations):
        products = one * other
        if (error := math.sqrt(np.square(products).sum())) > 0:
            scores.append(products.sum() / error - harmless * math.sqrt(products.size))
    return min(1.0, upper_tail(max(scores)) * max(len(scores) - 1, 2))


def pattern_tests(deviations: Floats, domain: Domain, places: float) -> dict[str, float]:
    """Whether power along time peaks at frequency 0 or at one cycle a year."""
    steps = len(deviations)
    if not domain.has_time or steps < 8:
        return {}
    series = deviations.reshape(steps, -1)
    power = np.square(np.abs(np.fft.rfft(series, axis=0))).sum(axis=1)
    results = {}
    if series.shape[1] > 1 and power[1] > 0:
        # Twice the next frequency's power is more than autocorrelated noise puts at 0.
        results["level"] = float(scipy.special.fdtrc(places, 2 * places, power[0] / power[1] / 2))
    years = steps / domain.steps_per_year if domain.steps_per_year else 0
    if 1.9 <= years <= steps / 3:
        angles = 2 * np.pi * years / steps * np.arange(steps)
        peak = sum(np.square(wave @ series).sum() for wave in (np.cos(angles), np.sin(angles)))
        away = np.abs(np.arange(len(power)) - years)
        away[0] = np.inf
        beside = np.flatnonzero((away >= 0.9) & (away <= max(3, years / 4)))
        if (usual := power[beside].mean()) > 0:
            freedom = 2 * places
            results["season"] = float(
                scipy.special.fdtrc(freedom, freedom * len(beside), peak / usual / 1.5)
            )
    return results


def _slow_waves(steps: int) -> Floats:
    """Orthonormal rows: a straight line and then ever faster cosines, all without a level."""
    middles = (np.arange(steps) + 0.5) / steps
    waves = np.cos(np.pi * np.arange(min(SLOW_WAVES, steps // 2) + 1)[:, None] * middles)
    waves[1] = middles
    return np.asarray(np.linalg.qr(waves.T)[0].T[1:])


def independent_places(deviations: Floats) -> float:
    """How many independent places would give maps as unlike as those of the slow waves are."""
    maps = _slow_waves(len(deviations))[1:] @ deviations.reshape(len(deviations), -1)
    maps /= np.maximum(np.linalg.norm(maps, axis=1, keepdims=True), 1e-150)
    likeness = np.square(maps @ maps.T)[np.triu_indices(len(maps), 1)].mean()
    return float(np.clip(1 / max(likeness, 1e-300), 1, maps.shape[1]))


def trend_p(deviations: Floats, places: float) -> float:
    """Whether a straight line takes more than slow noise would give it."""
    series = deviations.reshape(len(deviations), -1)
    energy = np.square(_slow_waves(len(series)) @ series).sum(axis=1)
    if not energy[1:].sum() > 0:
        return 1.0
    rho = np.clip(np.vdot(series[1:], series[:-1]) / np.vdot(series, series), 0, 0.999)
    red = 1 / (1 + rho**2 - 2 * rho * np.cos(np.pi * np.arange(1, len(energy) + 1) / len(series)))
    # Noise with a longer memory than AR(1) shows it in the next few waves.
    usual = max((energy / red)[1:].mean(), (energy / red)[1:5].mean()) * red[0]
    return float(scipy.special.fdtrc(places, places * (len(energy) - 1), energy[0] / usual / 1.5))


def seasonal_variance_p(scores: Floats, valid: Mask, domain: Domain) -> float:
    """Whether the variance of scores swings with the season, by over a third of itself."""
    sizes = np.where(valid, np.minimum(np.square(scores), 9), 0).reshape(len(scores), -1)
    present = valid.reshape(sizes.shape)
    usual = sizes.sum(axis=0) / np.maximum(present.sum(axis=0), 1)
    swings = np.where(present, sizes / np.maximum(usual, 1e-300) - 1, 0)
    p_value = pattern_tests(swings, domain, independent_places(swings)).get("season", 1.0)
    if p_value < LEVEL and domain.steps_per_year:
        wave = np.exp(2j * np.pi * np.arange(len(swings)) / domain.steps_per_year)
        count = np.maximum(present.sum(axis=0), 1)
        # Each cell's squared amplitude, less what chance gives it.
        squares = 4 * (np.abs(wave @ swings) ** 2 - np.square(swings).sum(axis=0)) / count**2
        return p_value if np.average(squares, weights=count) > 1 / 9 else 1.0
    return p_value
