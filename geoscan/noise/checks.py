"""What every kind of noise is. Its tests are made on a sample with the blocks levelled."""

from __future__ import annotations

import abc
import dataclasses
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from geoscan.fields.context import Suspect
from geoscan.fields.field import Field, Finding, Null
from geoscan.fields.sample import Sample
from geoscan.fields.source import Floats, Grid

#: Each test's level. A scan makes at most six, so clean data fails one in under 3% of scans.
LEVEL = 0.004
FEWEST_CELLS = 20
#: More lone extreme cells than this are heavy tails rather than blocks.
MOST_SPIKES = 5

PROBLEMS = {
    "correlation": "Neighbouring cells are correlated",
    "tails": "The noise is skewed or has heavier tails than a Gaussian",
    "level": "The usual level differs from cell to cell",
    "spread": "The spread differs between cells or between steps",
    "sigma": "The data is more spread out than sigma says",
    "season": "The data has a seasonal cycle",
    "dispersion": "The data varies more than the model allows",
}

#: Yields each test's name and p-value, with these boxes levelled.
Tests = Callable[[Sequence[Suspect]], Iterator[tuple[str, float]]]


@dataclass(frozen=True)
class Noise(Null):
    """A kind of noise. Its class methods estimate it, ``draw`` draws it and ``check`` tests it."""

    @abc.abstractmethod
    def tests(self, sample: Sample, wanted: Container[str]) -> Tests:
        """The tests of what this noise assumes. Those not ``wanted`` may be left out."""

    def check(
        self,
        field: Field,
        sample: Sample,
        remedies: Mapping[str, str],
        boxes: Sequence[Suspect] = (),
    ) -> Field:
        """Give the field this noise, and the findings of the tests that have a remedy.

        Blocks are sought only if a test fails with them left in.
        """
        results: dict[str, float] = {}
        tests = self.tests(sample, remedies)

        def run(boxes: Iterable[Suspect]) -> Iterator[tuple[str, float]]:
            return ((name, p) for name, p in tests(list(_few_spikes(boxes))) if name in remedies)

        for name, p in run(boxes) if sample.field.mass.n_valid >= FEWEST_CELLS else ():
            if p < LEVEL and not boxes:
                results = dict(run(sample.suspects()))
                break
            results[name] = p
        findings = (
            Finding(
                name,
                p,
                f"{PROBLEMS[name]}, so p-values may be too small. {remedies[name]}" * (p < LEVEL),
            )
            for name, p in results.items()
        )
        return dataclasses.replace(field, null=self, findings=tuple(findings))


def _few_spikes(suspects: Iterable[Suspect]) -> Iterator[Suspect]:
    spikes = 0
    for suspect in suspects:
        spikes += bool(np.diff(suspect.box, axis=0).max() == 1)
        if spikes > MOST_SPIKES:
            return
        yield suspect


def any_of(*p_values: float) -> float:
    """The p-value of the least of several."""
    return min(1.0, len(p_values) * min(p_values))


def pattern_tests(deviations: Floats, grid: Grid, places: float) -> dict[str, float]:
    """Whether power along time peaks at frequency 0 or at one cycle a year."""
    steps = len(deviations)
    if not grid.has_time or steps < 8:
        return {}
    series = deviations.reshape(steps, -1)
    power = np.square(np.abs(np.fft.rfft(series, axis=0))).sum(axis=1)
    results = {}
    if series.shape[1] > 1 and power[1] > 0:
        # Twice the next frequency's power is more than persistent noise puts at 0.
        results["level"] = float(scipy.special.fdtrc(places, 2 * places, power[0] / power[1] / 2))
    years = steps / grid.steps_per_year if grid.steps_per_year else 0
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
