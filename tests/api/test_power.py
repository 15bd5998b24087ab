import math

import numpy as np
import pytest

import geoscan
from geoscan import InputError

SHAPE, SIDES, RUNS, TARGET = (12, 10), (3, 4), 80, 0.6
SIZE = {"dim_0": SIDES[0], "dim_1": SIDES[1]}
PEOPLE = np.random.default_rng(0).integers(100, 900, SHAPE)

pytestmark = pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning")


def autoregressive(rng):
    lags = np.abs(np.subtract.outer(*[np.arange(SHAPE[0])] * 2))
    return np.linalg.cholesky(0.6**lags) @ rng.standard_normal(SHAPE)


#: Each model, with data drawn here by other means for a field of shifts or of relative risks.
WORLDS = {
    "white": (
        geoscan.Gaussian(sigma=2, correlation="none"),
        lambda rng, shift: rng.normal(5 + shift, 2),
    ),
    "correlated": (
        geoscan.Gaussian(0, 1, correlation={"dim_0": 0.6}),
        lambda rng, shift: shift + autoregressive(rng),
    ),
    "population": (
        geoscan.Poisson(population=PEOPLE),
        lambda rng, risk: rng.poisson(PEOPLE * risk / 100),
    ),
    "dispersed": (
        geoscan.Poisson(expected=5, dispersion=3),
        lambda rng, risk: rng.negative_binomial(5 * risk / 2, 1 / 3),
    ),
    "binomial": (geoscan.Binomial(trials=30), lambda rng, risk: rng.binomial(30, 0.3 * risk)),
    "gamma": (geoscan.Gamma(shape=2), lambda rng, risk: rng.gamma(2, risk)),
    "permutation": (geoscan.Permutation(), lambda rng, risk: rng.poisson(6 * risk)),
}


@pytest.mark.parametrize("name", WORLDS)
def test_blocks_of_the_needed_strength_are_found_as_often_as_promised(name):
    (model, draw), rng = WORLDS[name], np.random.default_rng(1)
    usual = np.full(SHAPE, 0.0 if model.name == "gaussian" else 1.0)
    typical = np.mean([draw(rng, usual) for _ in range(200)], axis=0).round()
    scan = {"n_sim": 199, "threads": 1}
    plan = geoscan.power(typical, model, size=SIZE, target=TARGET, runs=RUNS, **scan)
    assert plan.power.min() < TARGET <= plan.power.max()
    found = 0
    for _ in range(RUNS):
        effect, (i, j) = usual.copy(), rng.integers(np.subtract(SHAPE, SIDES) + 1)
        planted = np.s_[i : i + SIDES[0], j : j + SIDES[1]]
        effect[planted] = float(plan.needed)
        blocks = geoscan.identify(draw(rng, effect), model, max_blocks=1, **scan)
        found += any(
            all(
                blocks[f"dim_{k}_start_index"].values[row] < side.stop
                and blocks[f"dim_{k}_stop_index"].values[row] > side.start
                for k, side in enumerate(planted)
            )
            for row in range(blocks.sizes["block"])
        )
    # Three standard errors of a difference between two shares, each of RUNS.
    assert abs(found / RUNS - TARGET) < 3 * math.sqrt(2 * TARGET * (1 - TARGET) / RUNS)


def test_a_deficit_at_the_present_in_the_units_of_the_data(quiet_field, white):
    size = {"time": "3D", "lat": 2}
    options = {"direction": "low", "prospective": True, "runs": 20, "n_sim": 19}
    plan = geoscan.power(quiet_field[:, :, :3], white, size=size, **options)
    assert plan.needed < 0
    assert plan.needed.units == "K"
    assert plan.attrs["size"] == "time=3, lat=2, lon=3"


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("robust", {}, "is constant"),
        ("gaussian", {}, "is constant"),
        (geoscan.Gaussian(correlation="none"), {}, "is constant"),
        ("poisson", {"target": 1}, "between alpha and 1"),
        ("poisson", {"n_sim": 0}, "Raise n_sim"),
        (geoscan.Poisson(expected=0.01), {"direction": "low"}, "No strength gives"),
    ],
)
def test_what_cannot_be_answered_is_refused(model, options, message):
    with pytest.raises(InputError, match=message):
        geoscan.power(np.ones(SHAPE), model, size=SIZE, **{"runs": 20, "n_sim": 19} | options)


@pytest.mark.parametrize("model", [geoscan.Gaussian(), geoscan.Gaussian(correlation="local")])
def test_estimated_noise_needs_more_where_the_data_is_autocorrelated(model):
    white = np.random.default_rng(2).standard_normal((40, 3, 3))
    slow = sum(np.roll(white, lag, axis=0) for lag in range(3)) / math.sqrt(3)
    options = {"size": {"dim_0": 3}, "runs": 20, "n_sim": 19, "threads": 1}
    easy, hard = (float(geoscan.power(data, model, **options).needed) for data in (white, slow))
    assert 1.15 < hard / easy < 3  # the block's standard deviation is 1.45 times as large


def test_robust_needs_a_shift_of_the_size_of_the_noise_whatever_its_tails():
    wild = np.random.default_rng(3).standard_cauchy((24, 24))
    options = {"size": {"dim_0": 9, "dim_1": 9}, "runs": 20, "n_sim": 19, "threads": 1}
    # A median of 81 Cauchy values has a standard deviation of 0.17, and a block needs z near 5.
    assert 0.6 < geoscan.power(wild, "robust", **options).needed < 2
