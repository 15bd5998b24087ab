import numpy as np
import pytest
import scipy.stats

from geoscan.core.domain import Grid, Points
from geoscan.core.sites import Sites
from geoscan.models.endemic.variance import VarianceFunction, signed_root
from geoscan.scan.boxes.families import Side
from geoscan.scan.options import Options
from geoscan.scan.past.calibration import PastScores
from geoscan.scan.past.zones import BoxZones, CircleZones


def test_each_box_sums_the_cells_of_its_extent():
    values = np.random.default_rng(0).random((7, 9))
    sides = [Side(7, 2, 5), Side(9, 1, 9, periodic=True)]
    zones = BoxZones(Grid.plain((1, 7, 9)), sides, Options())
    assert not zones.whole
    for zone, total in enumerate(zones.sums(values.reshape(1, -1))[0, :-1]):
        (_, top, left), (_, bottom, right) = zones.footprint(0, 1, zones.members(zone)).box
        assert 2 <= bottom - top <= 5
        assert total == pytest.approx(np.tile(values, 2)[top:bottom, left:right].sum())


def test_each_circle_is_the_nearest_places_to_one_of_them_within_the_radius():
    points = np.random.default_rng(0).random((40, 2))
    grid = Points((1, 40), ("time", "place"), (False, False), sites=Sites(points, False))
    zones = CircleZones(grid, [Side(40, 1, 40)], Options(max_radius=0.4))
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    circles = {
        tuple(np.flatnonzero(row <= radius)) for row in distances for radius in row[row <= 0.4]
    }
    assert {tuple(zones.members(zone)) for zone in range(len(zones) - 1)} <= circles


def test_z_is_the_root_of_the_negative_binomial_deviance():
    counts = np.array([0.0, 3, 40])
    fitted, usual = (
        scipy.stats.nbinom.logpmf(counts, 5, 5 / (5 + mean)) for mean in (counts + 1e-12, 8)
    )
    z = signed_root(counts, np.full(3, 8.0), 1.0, 0.2)
    assert z == pytest.approx(np.sign(counts - 8) * np.sqrt(2 * (fitted - usual)))


def test_both_terms_of_the_variance_are_learnt():
    rng, means = np.random.default_rng(0), np.geomspace(1, 200, 400)[None]
    variance = VarianceFunction(1, np.array([400]), half_life=100)
    for _ in range(200):
        counts = 3 * rng.poisson(means / 3 * rng.gamma(10, 0.1, means.shape))
        variance.learn(counts, means, np.zeros(400), 1.0)
    assert (variance.dispersion.item(), variance.overdispersion.item()) == pytest.approx(
        (3, 0.1), rel=0.15
    )


@pytest.mark.parametrize("alpha", [0.2, 0.01, 1e-5])
def test_the_threshold_is_the_score_with_that_p_value(alpha):
    past = PastScores(1000, zones=100, penalty=1.4)
    for score in np.random.default_rng(0).standard_normal((500, 10)).max(axis=1):
        past.add(score, 5.0, alerted=False)
    curve = past.curve(5.0)
    assert curve.p_value(curve.threshold(alpha)) == pytest.approx(alpha)
    assert curve.threshold(0.01) == pytest.approx(scipy.stats.norm.ppf(0.99**0.1), abs=0.25)
