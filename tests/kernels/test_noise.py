"""The generators against their definitions and their laws."""

import numpy as np
import pytest
from scipy import stats

from geoscan import kernels
from geoscan.kernels.spec import LANES

BUILDS = [kernels.load("noise", width) for width in kernels.available_widths()]
SEED = np.random.default_rng(0).integers(1, 1 << 32, (4, LANES), dtype=np.uint32)
noise = kernels.noise


def xoshiro128pp(state, n):
    def rotl(x, k):
        return (x << k | x >> 32 - k) % 2**32

    a, b, c, d = state
    for _ in range(n):
        yield (rotl((a + d) % 2**32, 7) + a) % 2**32
        a, b, c, d = a ^ d ^ b, b ^ c ^ a, (c ^ a ^ b << 9) % 2**32, rotl(d ^ b, 11)


def normals(build, n, bits=None):
    out = np.empty(n, dtype=np.float32)
    build.fill_normal(bits or build.Bits(SEED), out)
    return out


@pytest.mark.parametrize("build", BUILDS)
def test_each_lane_is_xoshiro128pp(build):
    words = build.Bits(SEED).words(50)
    for lane in range(LANES):
        assert words[:, lane].tolist() == list(xoshiro128pp(SEED[:, lane].tolist(), 50))


def test_all_widths_draw_the_same_bits():
    for build in BUILDS[1:]:
        np.testing.assert_array_equal(normals(build, 5008), normals(BUILDS[0], 5008))


@pytest.mark.parametrize("build", BUILDS)
def test_box_muller_is_exact_out_to_seven_sigma(build):
    rng = np.random.default_rng(1)
    first = (2 ** rng.uniform(-1, 31.9, 100_000)).astype(np.uint32)
    second = rng.integers(0, 1 << 32, len(first), dtype=np.uint32)
    radius = np.sqrt(-2 * np.log((first * 256.0 + (second & 255) + 0.5) / 2**40))
    angle = (((second >> 10) + 0.5) / 2**22 - 0.5) * np.pi / 2
    angle = np.where(second & 256, np.pi / 2 - angle, angle) + np.pi * (second >> 9 & 1)
    drawn = build.normal_from_words(first, second)
    assert drawn.max() > 7
    np.testing.assert_allclose(drawn, radius * [np.cos(angle), np.sin(angle)], atol=2e-6)


def test_normal_law_from_the_centre_to_the_tails():
    edges = np.array([-np.inf, *np.arange(-4.5, 4.6, 0.25), np.inf])
    bits = noise.Bits(SEED)
    counts = sum(np.histogram(normals(noise, 1 << 20, bits), edges)[0] for _ in range(16))
    assert stats.chisquare(counts, np.diff(stats.norm.cdf(edges)) * counts.sum()).pvalue > 1e-3


def test_normals_are_uncorrelated_at_every_lag():
    values = normals(noise, 1 << 20).astype(float)
    for series in (values, values**2 - 1):
        lags = np.fft.irfft(np.abs(np.fft.rfft(series)) ** 2)
        assert np.abs(lags[1:4096] / lags[0]).max() * 1024 < stats.norm.isf(1e-3 / 8192)


@pytest.mark.parametrize(
    ("law", "terms"),
    [
        (stats.poisson(0.05), (0.05, 0.05, 0.0)),
        (stats.poisson(40), (40.0, 40.0, 0.0)),
        (stats.binom(7, 0.3), (-7 * np.log(0.7), 3.0, -3 / 7)),
        (stats.nbinom(1.5, 1 / 3), (1.5 * np.log(3), 1.0, 2 / 3)),
    ],
)
@pytest.mark.parametrize("build", BUILDS)
def test_counts_invert_their_law(build, law, terms):
    counts = np.empty((1024, LANES))
    build.fill_counts(build.Bits(SEED), counts, np.ones(1024), *terms, 1.0)
    uniform = (build.Bits(SEED).words(1024) + 0.5) / 2**32
    np.testing.assert_array_equal(counts, law.ppf(uniform))


def test_correlate_runs_its_recursion():
    rng = np.random.default_rng(2)
    values = rng.standard_normal((11, 6, 2 * LANES)).astype(np.float32)
    gain, weight = rng.random(6, dtype=np.float32), rng.random((6, 2), dtype=np.float32)
    earlier = rng.integers(0, 6, (6, 2))
    expected = values.astype(float)
    for i in range(6):
        expected[:, i] = gain[i] * expected[:, i] + weight[i] @ expected[:, earlier[i]]
    noise.correlate(values, gain, earlier, weight)
    np.testing.assert_allclose(values, expected, atol=1e-5)
