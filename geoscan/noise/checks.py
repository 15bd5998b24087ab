"""Cheap tests of what a model assumes, made on a sample with its blocks levelled."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np
from scipy import special

from geoscan.fields.context import Suspect
from geoscan.fields.field import Finding
from geoscan.fields.sample import Sample
from geoscan.fields.source import Floats, Grid, Mask
from geoscan.kernels.spec import Kind
from geoscan.noise.covariance.components import Covariance
from geoscan.noise.covariance.spectrum import neighbour_p, whiteness_p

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


def findings(
    sample: Sample, tests: Tests, remedies: Mapping[str, str], boxes: Sequence[Suspect] = ()
) -> tuple[Finding, ...]:
    """Run tests that give p-values. Blocks are sought only if a test fails with them left in."""
    if sample.field.mass.n_valid < FEWEST_CELLS:
        return ()

    def run(boxes: Iterable[Suspect]) -> Iterator[tuple[str, float]]:
        return ((name, p) for name, p in tests(list(_few_spikes(boxes))) if name in remedies)

    results = {}
    for name, p in run(boxes):
        if p < LEVEL and not boxes:
            results = dict(run(sample.suspects()))
            break
        results[name] = p
    return tuple(
        Finding(
            name,
            p,
            f"{PROBLEMS[name]}, so p-values may be too small. {remedies[name]}" * (p < LEVEL),
        )
        for name, p in results.items()
    )


def _few_spikes(suspects: Iterable[Suspect]) -> Iterator[Suspect]:
    spikes = 0
    for suspect in suspects:
        spikes += bool(np.diff(suspect.box, axis=0).max() == 1)
        if spikes > MOST_SPIKES:
            return
        yield suspect


def gaussian_tests(sample: Sample, noise: Covariance | None, independent: bool) -> Tests:
    """Tests of Gaussian noise; with ``independent``, also of that."""
    valid, shape = sample.mass > 0, sample.mass.shape
    n = sample.field.mass.n_valid

    def effective(count: float, power: int, window: tuple[int, ...]) -> float:
        return max(count / (noise.redundancy(power, window) if noise else 1), 2.0)

    places = effective(int(valid.any(axis=0).sum()), 2, (1, *shape[1:]))
    steps = effective(len(valid), 2, (len(valid), *[1] * (valid.ndim - 1)))

    def tests(boxes: Sequence[Suspect]) -> Iterator[tuple[str, float]]:
        deviations = sample.deviations(boxes)
        squares = np.square(deviations)
        variance = float(squares.sum()) / n
        if variance < 1e-18:
            return
        skew = float((squares * deviations).sum()) / n / variance**1.5
        kurtosis = float((squares * squares).sum()) / n / variance**2 - 3
        skew_p = 2 * _excess_p(abs(skew), 6, effective(n, 3, shape))
        yield "tails", _any(skew_p, _excess_p(kurtosis, 24, effective(n, 4, shape)))
        freedom = effective(n, 2, shape)
        yield "sigma", float(special.chdtrc(freedom, variance * freedom))
        yield from _pattern_tests(deviations, sample.grid, places).items()
        if independent:
            yield "correlation", whiteness_p(deviations, valid)
        if valid.ndim > 1:
            yield "spread", _spread_p(deviations, valid, places, steps)

    return tests


def count_tests(sample: Sample, dispersion: float = 1.0, margins: bool = False) -> Tests:
    """Tests of independent Poisson, binomial or gamma cells."""

    def tests(boxes: Sequence[Suspect]) -> Iterator[tuple[str, float]]:
        variance, excess, surplus = scatter(sample, boxes, margins)
        if not variance.any():
            return
        weight = 1 / (variance + 2)
        terms = weight * (surplus - (dispersion - 1) * variance)
        # Sparse counts make the sum skewed, which the observed spread of its terms allows for.
        spread = max(2 * np.square(weight * variance * dispersion).sum(), np.square(terms).sum())
        deviations = excess * np.sqrt(weight)
        energy = np.square(deviations).sum(axis=0)
        places = max(energy.sum() ** 2 / max(np.square(energy).sum(), 1e-300), 1.0)
        yield "dispersion", float(special.ndtr(-terms.sum() / math.sqrt(spread)))
        yield "correlation", neighbour_p(deviations)
        yield from _pattern_tests(deviations, sample.grid, places).items()

    return tests


def scatter(
    sample: Sample, boxes: Sequence[Suspect], margins: bool = False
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


def _any(*p_values: float) -> float:
    return min(1.0, len(p_values) * min(p_values))


def _excess_p(moment: float, variance: float, n: float) -> float:
    """The upper tail of a sample skewness or kurtosis, widened for small samples."""
    return float(
        special.ndtr(-moment / math.sqrt(variance / n) / (1 + variance / 4 / math.sqrt(n)))
    )


def _pattern_tests(deviations: Floats, grid: Grid, places: float) -> dict[str, float]:
    """Whether power along time peaks at frequency 0 or at one cycle a year."""
    steps = len(deviations)
    if not grid.has_time or steps < 8:
        return {}
    series = deviations.reshape(steps, -1)
    power = np.square(np.abs(np.fft.rfft(series, axis=0))).sum(axis=1)
    results = {}
    if series.shape[1] > 1 and power[1] > 0:
        # Twice the next frequency's power is more than persistent noise puts at 0.
        results["level"] = float(special.fdtrc(places, 2 * places, power[0] / power[1] / 2))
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
                special.fdtrc(freedom, freedom * len(beside), peak / usual / 1.5)
            )
    return results


def _spread_p(deviations: Floats, valid: Mask, places: float, steps: float) -> float:
    """Whether a place's, or a step's, spread in one half of the data predicts that in the other."""
    present = valid.reshape(len(valid), -1)
    series = deviations.reshape(present.shape)
    step_means = series.sum(axis=1, keepdims=True) / np.maximum(present.sum(axis=1), 1)[:, None]
    sizes = np.abs(series - step_means * (present.shape[1] >= FEWEST_CELLS)) * present
    return _any(_halves_p(sizes, present, places), _halves_p(sizes.T, present.T, steps))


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
    r = min(float(np.corrcoef(first, second)[0, 1]), 1 - 1e-12)
    return float(special.ndtr(-math.atanh(max(r, 0)) * math.sqrt(min(count, both.sum()) - 3)))
