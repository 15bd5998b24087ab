"""Every model's null draws against the distribution that they should have."""

import numpy as np
import pytest
from scipy import stats

from geoscan import Binomial, Gamma, Gaussian, Permutation, Poisson
from geoscan.core import mass
from geoscan.core.source import Source
from geoscan.models import permutation
from geoscan.models.gaussian import white as gaussian_null

from cases import context

SHAPE = (6, 5)
WEIGHTS = np.random.default_rng(0).integers(0, 5, SHAPE) ** 2 * 1.0
CASES = np.floor(WEIGHTS * np.random.default_rng(1).random(SHAPE) / 1.5)
TOTAL, MASS = int(CASES.sum()), int(WEIGHTS.sum())
CELLS = [tuple(cell) for cell in np.argwhere(WEIGHTS > 0)[[0, 9, -1]]]


@pytest.fixture(autouse=True)
def several_pieces(monkeypatch):
    monkeypatch.setattr(mass, "PIECE_CELLS", 10)


def replicates(values, model, batches=250):
    """(replicates, *shape), with the expectation added back."""
    null = model.fit(Source.of(values), context(values.shape)).null
    rng = np.random.default_rng(2)
    drawn = [
        np.concatenate([v + null.statistic.rate * m[:, None] for v, m in null.draw(rng)])
        for _ in range(batches)
    ]
    return np.concatenate(drawn, axis=1).T.reshape(-1, *values.shape)


def assert_follows(counts, distribution):
    """The randomised probability transform of right counts is uniform."""
    np.testing.assert_allclose(counts, np.rint(counts), atol=1e-2)
    counts = np.rint(counts)
    jitter = np.random.default_rng(3).random(len(counts))
    assert (
        stats.kstest(distribution.cdf(counts) - jitter * distribution.pmf(counts), "uniform").pvalue
        > 1e-4
    )


@pytest.mark.parametrize("scale", [1, 40])
@pytest.mark.parametrize(
    ("build", "distribution"),
    [
        (lambda w: Poisson(expected=w), lambda w, c, m: stats.poisson(w)),
        (lambda w: Poisson(population=w), lambda w, c, m: stats.binom(c, w / m)),
        (lambda w: Poisson(expected=w, dispersion=3), lambda w, c, m: stats.nbinom(w / 2, 1 / 3)),
        (
            lambda w: Poisson(population=w, dispersion=3),
            lambda w, c, m: stats.betabinom(c, c * w / m / 2, c * (1 - w / m) / 2),
        ),
        (Binomial, lambda w, c, m: stats.hypergeom(m, c, int(w))),
    ],
)
def test_counts(build, distribution, scale):
    model = build(WEIGHTS * scale)
    drawn = replicates(CASES * scale, model)
    for cell in CELLS:
        assert_follows(
            drawn[:, *cell], distribution(WEIGHTS[cell] * scale, TOTAL * scale, MASS * scale)
        )
    assert not drawn[:, WEIGHTS == 0].any()
    if getattr(model, "expected", None) is None:
        assert (np.rint(drawn).sum(axis=(1, 2)) == TOTAL * scale).all()


def test_binomial_with_more_cases_than_controls():
    drawn = replicates(WEIGHTS - CASES, Binomial(controls=CASES))
    for cell in CELLS:
        assert_follows(drawn[:, *cell], stats.hypergeom(MASS, MASS - TOTAL, int(WEIGHTS[cell])))


def test_binomial_past_a_billion_trials():
    trials = np.full(SHAPE, 2e8)
    drawn = replicates(np.full(SHAPE, 6e7), Binomial(trials), batches=20)[:, :2].sum(axis=(1, 2))
    z = (drawn - 6e8) / np.sqrt(2e9 * 0.3 * 0.7 * 2 / 3)
    assert stats.kstest(z, "norm").pvalue > 1e-4


@pytest.mark.parametrize("most_listed", [0, 10_000])
@pytest.mark.parametrize("strata", [np.zeros(6), np.arange(6) % 2])
def test_permutation_holds_both_margins(monkeypatch, most_listed, strata):
    monkeypatch.setattr(permutation, "MOST_LISTED", most_listed)
    drawn = replicates(CASES, Permutation(strata), batches=100)
    steps = strata == strata[-1]
    assert (np.rint(drawn).sum(axis=2) == CASES.sum(axis=1)).all()
    assert (np.rint(drawn)[:, steps].sum(axis=1) == CASES[steps].sum(axis=0)).all()
    for step in np.flatnonzero(steps):
        sizes = CASES[steps].sum(), CASES[steps, 0].sum(), CASES[step].sum()
        assert_follows(drawn[:, step, 0], stats.hypergeom(*map(int, sizes)))


@pytest.mark.parametrize(
    ("mean", "distribution"), [(1.0, stats.gamma(2.5)), (None, stats.beta(2.5, 72.5, scale=75))]
)
def test_gamma(mean, distribution):
    drawn = replicates(CASES + 1, Gamma(2.5, mean))
    for cell in CELLS:
        assert stats.kstest(drawn[:, *cell], distribution.cdf).pvalue > 1e-4


def test_gaussian_noise_is_the_same_kept_or_drawn_again(monkeypatch):
    values = np.where(WEIGHTS > 0, CASES + 0.5, np.nan)
    kept = replicates(values, Gaussian(correlation="none"), batches=2)
    monkeypatch.setattr(gaussian_null, "KEPT_CELLS", 0)
    np.testing.assert_array_equal(replicates(values, Gaussian(correlation="none"), batches=2), kept)
    np.testing.assert_allclose(kept[:, WEIGHTS > 0].mean(axis=1), 0, atol=1e-6)
    np.testing.assert_allclose(kept[:, WEIGHTS > 0].std(axis=1, ddof=1), 1, atol=1e-6)
