"""Correlated noise: box variances, draws and estimates against full covariance matrices."""

import functools

import numpy as np
import pytest

from geoscan import Gaussian, InputError
from geoscan.core import mass
from geoscan.core.source import Source
from geoscan.kernels.spec import Kind, Statistic
from geoscan.models import sample
from geoscan.models.gaussian import shared as correlated_null
from geoscan.models.gaussian.covariance.components import (
    CONSTANT,
    INDEPENDENT,
    Component,
    Covariance,
    correlations,
)
from geoscan.models.gaussian.covariance.fit import Estimate
from geoscan.models.gaussian.covariance.recursion import recursion
from geoscan.models.gaussian.covariance.spectrum import Spectrum, band_of
from geoscan.models.gaussian.shared import SharedNoise as CorrelatedNull

import oracle
from cases import context, scan
from rates import assert_rate


def matrix(kernel, n, periodic=False):
    return correlations(kernel, n, periodic)[np.abs(np.subtract.outer(range(n), range(n)))]


def full_matrix(covariance):
    sides = covariance.shape, covariance.periodic
    return sum(
        each.variance * functools.reduce(np.kron, map(matrix, each.kernels, *sides))
        for each in covariance.components
    )


def draw(rng, covariance):
    total = 0
    for each in covariance.components:
        field = rng.standard_normal(covariance.shape)
        for axis, (kernel, n) in enumerate(zip(each.kernels, covariance.shape, strict=True)):
            values, vectors = np.linalg.eigh(matrix(kernel, n))
            field = np.moveaxis(
                np.tensordot(vectors * np.sqrt(values.clip(0)), field, (1, axis)), 0, axis
            )
        total = total + np.sqrt(each.variance) * field
    return total


def noise(shape, *components):
    parts = tuple(Component(variance, tuple(kernels)) for variance, *kernels in components)
    return Covariance(parts, shape, (False,) * len(shape))


MIXED = Covariance(
    (
        Component(0.2, (INDEPENDENT,) * 3),
        Component(0.5, ((0.8, 1.5), (-0.4, 1.0), (0.7, 1.9))),
        Component(0.3, ((0.6, 1.0), CONSTANT, CONSTANT)),
    ),
    (30, 3, 6),
    (False, False, True),
)
WIDTHS = np.array([[1, 1, 1], [4, 2, 3], [13, 1, 5], [30, 3, 2], [9, 3, 6]])
MASKS = np.array([oracle.mask_of(MIXED.shape, (0, 0, 4), widths).ravel() for widths in WIDTHS])


def test_box_variances_are_those_of_the_full_matrix():
    exact = np.diag(MASKS @ full_matrix(MIXED) @ MASKS.T)
    np.testing.assert_allclose(MIXED.inflation(WIDTHS) * WIDTHS.prod(axis=1), exact)


@pytest.mark.parametrize("kernel", [(0.8, 1), (0.9, 1.95), (0.999, 1.9), (0.7, 1.4), (0.97, 1.3)])
@pytest.mark.parametrize(("n", "periodic"), [(64, False), (64, True), (300, False)])
def test_the_recursion_gives_each_interval_its_variance(kernel, n, periodic):
    gain, earlier, weight = recursion(kernel, n, periodic).rows(0, n, 0)
    root = np.eye(n)
    for i in range(n):
        root[i] = gain[i] * root[i] + weight[i] @ root[earlier[i]]
    for width in (1, 4, 16, 64):
        inside = oracle.mask_of((n,), (n - width // (1 + periodic),), (width,))
        target = inside @ matrix(kernel, n, periodic) @ inside
        assert np.square(inside @ root).sum() == pytest.approx(target, rel=0.02)


def test_draws_have_the_covariance_across_pieces(monkeypatch):
    for module in (mass, correlated_null):
        monkeypatch.setattr(module, "PIECE_CELLS", 40)
    measured = mass.measure(Source.of(1.0, MIXED.shape))
    null = CorrelatedNull(measured, Statistic(Kind.GAUSSIAN, 540.0), estimate=Estimate(MIXED))
    rng = np.random.default_rng(0)
    batches = [np.concatenate([v.copy() for v, _ in null.draw(rng)]) for _ in range(200)]
    variances = np.square(MASKS @ np.concatenate(batches, axis=1)).mean(axis=1)
    exact = np.diag(MASKS @ full_matrix(MIXED) @ MASKS.T)
    np.testing.assert_allclose(variances, exact, rtol=3.5 * np.sqrt(2 / 3200))


SHAPE = (60, 20, 20)
KINDS = {
    "AR(1)": noise(SHAPE, (4.0, (0.7, 1.0), INDEPENDENT, INDEPENDENT)),
    "smooth": noise(SHAPE, (1.0, (0.4, 1.0), (0.8, 2.0), (0.8, 2.0))),
    "mode": noise(SHAPE, (0.3, INDEPENDENT, CONSTANT, CONSTANT), (0.7, *[INDEPENDENT] * 3)),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("trouble", ["none", "gaps", "block", "window"])
def test_the_estimate_is_within_its_own_error_of_the_truth(monkeypatch, kind, trouble):
    rng = np.random.default_rng(1)
    truth = KINDS[kind]
    values = 50 + draw(rng, truth)
    if trouble == "gaps":
        values[:, :7, :12] = np.nan
    elif trouble == "block":
        values[10:25, 3:12, 5:14] += 6
    elif trouble == "window":
        monkeypatch.setattr(sample, "SAMPLE_CELLS", 15_000)
    field = Gaussian().fit(Source.of(values), context(SHAPE))
    widths = np.array([[1, 1, 1], [5, 4, 4], [10, 10, 10]])
    drawn = np.log(np.hstack([field.null.factors(widths)(rng) for _ in range(20)]))
    true = np.log(field.details["estimated_sigma"] * truth.inflation(widths) ** -0.5)
    error = drawn.std(axis=1)
    assert (error < 0.25).all()
    assert (np.abs(np.log(field.factors(widths)) - true) < 3.5 * error).all()


def test_a_known_correlation_divides_by_the_true_standard_deviation():
    values = draw(np.random.default_rng(2), noise((200,), (1.0, (0.6, 1.0))))
    values[50:70] += 6
    block = scan(values, Gaussian(0, 1, {"dim_0": 0.6})).blocks[0]
    inside = values[block.footprint.start[0] : block.footprint.stop[0]]
    assert block.z == pytest.approx(inside.sum() / np.sqrt(matrix((0.6, 1), len(inside)).sum()))


def test_only_the_reference_period_shapes_the_correlation():
    rng = np.random.default_rng(3)
    values = draw(rng, KINDS["AR(1)"])
    changed = values.copy()
    changed[40:] = rng.standard_normal((20, 20, 20))
    model = Gaussian(correlation="shared", reference=(0, 40))
    a, b = (model.fit(Source.of(v), context(SHAPE)) for v in (values, changed))
    assert a.details["correlation"] == b.details["correlation"] != "none"


def test_blocks_in_white_noise_are_not_taken_for_correlation_or_variance():
    values = np.random.default_rng(4).standard_normal(2000)
    for start in range(100, 2000, 400):
        values[start : start + 30] += 2
    outcome = scan(values, Gaussian(), alpha=0.002)
    assert (len(outcome.blocks), outcome.details["correlation"]) == (5, "none")
    assert outcome.details["estimated_sigma"] == pytest.approx(1, abs=3 / np.sqrt(4000))


def test_a_block_without_noise():
    values = np.zeros((20, 20))
    values[3:8, 4:9] = 0.5
    assert [(b.footprint.start, b.footprint.stop) for b in scan(values, Gaussian()).blocks] == [
        ((3, 4), (8, 9))
    ]


def test_false_alarms_in_an_autocorrelated_series():
    rng = np.random.default_rng(5)
    root = np.linalg.cholesky(matrix((0.7, 1.0), 300))
    runs, options = 120, {"n_sim": 19, "alpha": 0.2, "max_blocks": 1, "cache": False}
    alarms = [
        scan(root @ rng.standard_normal(300), Gaussian(), seed=run, **options).blocks
        for run in range(runs)
    ]
    assert_rate(sum(map(bool, alarms)), runs, 0.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"correlation": "non"}, "Did you mean 'none'"),
        ({"correlation": 0.3}, "lag-1 correlation of each"),
        ({"correlation": {"dim_0": 1.0}}, "between -1 and 1"),
        ({"correlation": {"time": 0.5}}, "Unknown dim"),
        ({"correlation": "none", "reference": (0, 5)}, "drop the reference"),
        ({"reference": (0, 5)}, "too few"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        scan(np.sin(np.arange(50)), Gaussian(**options))


def test_a_block_under_a_field_wide_mode_keeps_its_duration():
    values = draw(np.random.default_rng(6), KINDS["mode"])
    values[10:25, 3:12, 5:14] += 6
    block = scan(values, Gaussian(), n_sim=19, max_blocks=1).blocks[0]
    assert (block.footprint.start, block.footprint.stop) == ((10, 3, 5), (25, 12, 14))


@pytest.mark.parametrize("shape", [(21,), (9, 12), (8, 5, 7), (6, 1)])
def test_the_spectrum_is_the_banded_periodogram(shape):
    values = np.random.default_rng(7).standard_normal(shape)
    power = np.abs(np.fft.fftn(values)) ** 2 / values.size
    spectrum = Spectrum.of(values, np.ones(shape, dtype=bool))
    for band in np.ndindex(spectrum.power.shape):
        members = np.ix_(*(band_of(n) == b for n, b in zip(shape, band, strict=True)))
        assert spectrum.power[band] == pytest.approx(power[members].mean())
