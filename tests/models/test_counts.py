"""The models of epidemiology, through the engine."""

import numpy as np
import pytest

from geoscan import Binomial, Gamma, InputError, Permutation, Poisson

from cases import scan


def llr(cases, model, **options):
    return scan(cases, model, top=1, n_sim=0, search="exhaustive", **options).blocks[0].z ** 2 / 2


def test_satscans_poisson_ratio_for_new_mexico():
    expected = np.array([176.22, 1175 - 176.22])
    # SaTScan prints the expected count to 0.005, which moves the ratio by up to 0.002.
    assert llr([236, 939], Poisson(population=expected)) == pytest.approx(10.980, abs=0.0025)


def test_satscans_permutation_ratio_for_new_york_city():
    # The margins 13 and 10 give SaTScan's expected count, 13 * 10 / 194 = 0.670103.
    assert llr([[4, 9], [6, 175]], Permutation()) == pytest.approx(3.845418, abs=1e-6)


def test_satscans_bernoulli_ratio_for_humberside():
    assert llr([4, 58], Binomial(np.array([4, 199]))) == pytest.approx(4.836516, abs=1e-6)
    assert llr([4, 58], Binomial(controls=np.array([0, 141]))) == pytest.approx(4.836516, abs=1e-6)


def test_the_exponential_ratio():
    values = np.ones(10)
    values[3:5] = 20
    assert llr(values, Gamma(mean=1.0)) == pytest.approx(2 * (19 - np.log(20)))
    assert llr(values, Gamma()) == pytest.approx(10 * np.log(4.8) - 2 * np.log(20))


@pytest.mark.parametrize("model", [Permutation(), Binomial(1000), Poisson(dispersion=2)])
def test_observed_and_expected(model):
    cases = np.random.default_rng(0).poisson(5, (10, 8, 8))
    cases[4:6, 2:4, 2:5] += 40
    block = scan(cases, model, n_sim=99).blocks[0]
    expected = 12 * cases.mean()
    if model.name == "permutation":
        expected = cases[4:6].sum() * cases[:, 2:4, 2:5].sum() / cases.sum()
    assert (block.footprint.start, block.footprint.stop, block.significant) == (
        (4, 2, 2),
        (6, 4, 5),
        True,
    )
    assert (block.observed, block.expected) == pytest.approx((cases[4:6, 2:4, 2:5].sum(), expected))


@pytest.mark.parametrize(
    ("cases", "model"),
    [
        (np.eye(2), Permutation()),
        (np.outer([1, 5, 2, 7], [0, 1, 0]), Permutation()),
        (np.zeros((4, 3)), Permutation()),
        (np.ones(9), Binomial(1)),
        (np.eye(1, 9)[0], Binomial(1)),
    ],
)
def test_p_is_one_when_every_replicate_ties(cases, model):
    assert scan(cases, model, direction="both").global_p_value == 1


def test_dispersion_is_estimated_without_the_block():
    rng = np.random.default_rng(1)
    cases = rng.negative_binomial(2, 1 / 3, (20, 20, 20))
    cases[3:8, 3:8, 3:8] += 40
    outcome = scan(cases, Poisson(dispersion="estimate"), n_sim=99)
    # Three standard errors: a variance from 8,000 cells of kurtosis 6.1.
    assert outcome.details["dispersion"] == pytest.approx(3, rel=3 * np.sqrt(5.1 / 8000))
    assert outcome.blocks[0].footprint.start == (3, 3, 3)


def test_strata_absorb_a_weekly_habit():
    weekend = np.arange(28) % 7 > 4
    mean = np.full((28, 6), 20.0)
    mean[weekend, 2] = 100
    cases = np.random.default_rng(2).poisson(mean)
    assert scan(cases, Permutation()).global_p_value == 0.001
    assert scan(cases, Permutation(weekend)).global_p_value > 0.001


def test_auto_chooses_by_the_values_and_the_axes():
    counts = np.random.default_rng(3).poisson(2, (6, 7))
    chosen = [
        scan(values, "auto", has_time=time, n_sim=19).model
        for values, time in [
            (counts, True),
            (counts, False),
            (counts[:, :1], True),
            (counts - 1, True),
            (counts / 2, True),
        ]
    ]
    assert chosen == ["permutation", "poisson", "poisson", "gaussian", "gaussian"]


def test_permutation_leaves_out_whole_places_and_steps():
    cases = np.random.default_rng(4).poisson(3.0, (8, 6)) * 1.0
    cases[2], cases[:, 4] = np.nan, np.nan
    zeros = np.nan_to_num(cases)
    assert scan(cases, Permutation(), top=2).blocks == scan(zeros, Permutation(), top=2).blocks


@pytest.mark.parametrize(
    ("cases", "build", "message"),
    [
        ([3, 1], lambda: Binomial(2), "more cases than trials"),
        ([1, 1], lambda: Binomial(2.5), "fractional number of trials"),
        ([1, 1], Binomial, "either trials"),
        ([1, -1], Gamma, "negative value"),
        ([0, 0], Gamma, "averages 0"),
        ([1, 1], lambda: Gamma(0), "positive number"),
        ([1, 2], Permutation, "several time steps and several places"),
        ([[1, 2], [0.5, 1]], Permutation, "fractional count"),
        ([[1, 2], [np.nan, 1]], Permutation, "whole places or whole steps"),
        ([[1, 2], [3, 1]], lambda: Permutation([0, 1, 2]), "each of the 2 time steps"),
        ([1, 1], lambda: Poisson(dispersion=0.5), "1 or more"),
        ([1, 1], lambda: Poisson(dispersion="estimated"), "must be 'estimate'"),
    ],
)
def test_refusals(cases, build, message):
    with pytest.raises(InputError, match=message):
        scan(cases, build())
