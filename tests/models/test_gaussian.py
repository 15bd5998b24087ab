import numpy as np
import pytest
from scipy import stats

from geoscan import Gaussian, InputError

from cases import scan

VALUES = np.random.default_rng(0).normal(10, 2, (20, 20))
VALUES[4:8, 5:11] += 8
INSIDE = np.zeros((20, 20), dtype=bool)
INSIDE[4:8, 5:11] = True


def test_z_with_everything_known():
    block = scan(VALUES, Gaussian(10, 2, "none")).blocks[0]
    assert block.z == pytest.approx((VALUES[INSIDE] - 10).sum() / 2 / np.sqrt(24))
    assert block.score == pytest.approx(block.z - np.sqrt(2 * np.log(np.e * 400 / 24)))
    assert (block.n_cells, block.expected) == (24, 240)


def test_z_with_an_estimated_mean_compares_inside_with_outside():
    block = scan(VALUES, Gaussian(None, 2, "none")).blocks[0]
    gap = VALUES[INSIDE].mean() - VALUES[~INSIDE].mean()
    assert block.z == pytest.approx(gap / 2 / np.sqrt(1 / 24 + 1 / 376))


def test_cells_are_weighed_by_their_precision():
    sigma = np.linspace(2, 3, 400).reshape(20, 20)
    block = scan(VALUES, Gaussian(10, sigma, "none")).blocks[0]
    weights = sigma[INSIDE] ** -2
    assert block.z == pytest.approx((VALUES[INSIDE] - 10) @ weights / np.sqrt(weights.sum()))


@pytest.mark.parametrize("mean", [0.0, None])
@pytest.mark.parametrize("uneven", [False, True])
def test_the_null_is_the_distribution_of_the_datas_best_score(mean, uneven):
    rng = np.random.default_rng(1)
    sigma = rng.uniform(0.3, 3, (4, 6)) if uneven else None
    model = Gaussian(mean, sigma, "none")
    gaps = np.where(rng.random((4, 6)) < 0.2, np.nan, 0)
    fields = rng.normal(0, sigma if uneven else 5, (300, 4, 6)) + gaps
    scores = [
        scan(f, model, direction="both", n_sim=0, top=1).blocks[0].search_score for f in fields
    ]
    null = scan(fields[0], model, direction="both", n_sim=4999).calibration.maxima
    assert stats.ks_2samp(scores, null).pvalue > 1e-3


@pytest.mark.parametrize("value", [0.0, 0.1, -1e9])
def test_constant_data_has_no_block(value):
    outcome = scan(np.full((7, 9), value), Gaussian(), direction="both", top=1)
    assert (outcome.blocks, outcome.global_p_value) == ([], 1)


@pytest.mark.parametrize(
    ("values", "model", "message"),
    [
        (np.full(9, np.nan), Gaussian(), "every value is missing"),
        ([0.5, np.inf, 1, -np.inf], Gaussian(), "2 cells have an infinite value, first at dim_0=1"),
        ([0.5, 2], Gaussian(0, 0), "no positive, finite sigma"),
        ([0.5, 2], Gaussian(np.array([0, np.nan])), "1 cell has a value but no finite mean"),
        ([0.5, 9.97e36], Gaussian(0, 1), "sigmas from the mean"),
        ([0.5, 1e300], Gaussian(), "too large to square"),
        ([0.5], Gaussian(), "No box is left"),
    ],
)
def test_refusals(values, model, message):
    with pytest.raises(InputError, match=message):
        scan(values, model)
