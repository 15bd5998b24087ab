"""Heavy tails under local noise: no silent false alarm, and no block lost."""

import numpy as np
import pytest
from scipy import ndimage, stats

import geoscan
from geoscan.models.gaussian.tails import FAR, Normaliser, far_for_their_cell

from cases import scan
from rates import assert_rate

pytestmark = pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning")

SHAPE = (48, 16, 16)
LOCAL = geoscan.Gaussian(correlation="local")
QUICK = {"n_sim": 19, "threads": 1, "cache": False, "max_blocks": 1}
KINDS = {
    "t": lambda rng: rng.standard_t(3, SHAPE),
    "smooth t": lambda rng: ndimage.gaussian_filter(rng.standard_t(3, SHAPE), (0, 0.7, 0.7)),
    "Cauchy": lambda rng: rng.standard_cauchy(SHAPE),
    "log-normal": lambda rng: rng.lognormal(size=SHAPE),
}


def warned(outcome):
    return bool(outcome.warnings)


def test_far_values_are_those_of_students_t_against_the_other_steps():
    values = np.random.default_rng(0).standard_t(2, (20, 50))
    valid = np.ones(values.shape, dtype=bool)
    valid[:5, ::2] = False
    plain = np.zeros_like(valid)
    for step, cell in zip(*np.nonzero(valid), strict=True):
        others = values[valid[:, cell] & (np.arange(20) != step), cell]
        plain[step, cell] = stats.ttest_ind(values[step, [cell]], others)[1] < 2 * stats.norm.sf(
            FAR
        )
    assert plain.any()
    np.testing.assert_array_equal(far_for_their_cell(values, valid), plain)


def test_normal_scores_and_a_few_spikes_are_left_alone():
    values = np.random.default_rng(1).standard_normal(SHAPE)
    values[[3, 20, 41], [1, 5, 9], 4] = 50
    assert Normaliser.of(values, centred=True) is None


@pytest.mark.parametrize("kind", ["t", "smooth t", "log-normal"])
def test_heavy_tails_raise_no_silent_false_alarms(kind):
    rng, runs = np.random.default_rng(2), 90
    outcomes = [scan(KINDS[kind](rng), LOCAL, alpha=0.25, seed=run, **QUICK) for run in range(runs)]
    silent = sum(bool(outcome.blocks) and not warned(outcome) for outcome in outcomes)
    assert_rate(silent, runs, 0.25)


def test_cauchy_noise_is_always_warned_of():
    rng = np.random.default_rng(2)
    assert all(warned(scan(KINDS["Cauchy"](rng), LOCAL, seed=run, **QUICK)) for run in range(20))


def test_a_block_is_found_among_spikes():
    values = KINDS["t"](np.random.default_rng(3))
    values[10:14, 3:9, 5:11] += 2
    (block,) = scan(values, LOCAL, **QUICK).blocks
    box = np.transpose([block.footprint.start, block.footprint.stop])
    assert geoscan.similarity(box, [(10, 14), (3, 9), (5, 11)]) > 0.7
