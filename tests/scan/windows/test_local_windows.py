"""Stations whose noise is correlated in time and space, and differs from place to place."""

import numpy as np
import pytest

from geoscan import Gaussian, kernels
from geoscan.core.sites import Sites
from geoscan.kernels.spec import LANES, Kind, Rule, Statistic
from geoscan.scan.boxes.families import Side
from geoscan.scan.windows.chains import Atlas, Limits, Shape
from geoscan.scan.windows.tables import Periods

import oracle
from cases import scan_places
from rates import assert_rate

POINTS = np.random.default_rng(0).random((12, 2))


def weather(rng, steps=96):
    """Autocorrelated in the north, and alike among neighbours."""
    mixing = np.exp(-np.square(POINTS - POINTS[:, None]).sum(axis=2) / 0.1)
    values = rng.standard_normal((steps, len(POINTS))) @ mixing
    for step in range(1, steps):
        values[step] += 0.7 * POINTS[:, 0] * values[step - 1]
    return values / values.std(axis=0) * (1 + 3 * POINTS[:, 1])


@pytest.mark.parametrize("seed", range(4))
def test_both_kernels_judge_each_window_by_its_own_series(seed):
    rng, steps = np.random.default_rng(seed), 40
    mass = (rng.random((12, steps)) > 0.2 * (seed % 2)) * 1.0
    values = rng.standard_normal((12, steps, LANES)) * mass[..., None]
    limits = Limits(0.5, np.inf, 1 + seed // 2, 12)
    atlas = Atlas(Sites(POINTS, False), mass.sum(axis=1), (Shape(2, 2, 12, 0.1),), limits)
    periods = Periods.of(Side(steps, 1, 5), exhaustive=False)
    rule = Rule(Statistic(Kind.GAUSSIAN, mass.sum()), "high", 1, mass.sum(), 1, None, kou=0)
    wanted = -np.inf
    for members in map(list, oracle.listed(atlas)):
        line, weights = (
            np.append(0, values[members, :, 0].sum(axis=0).cumsum()),
            mass[members].sum(0),
        )
        start, stop = periods.intervals.T
        filled = np.array([weights.sum() / weights.max()])
        variance, freedom = kernels.local.variances(line[None], filled, stop - start)
        z = ((line[stop] - line[start]) / np.sqrt(variance)).clip(0)
        wanted = max(wanted, (z / np.sqrt(np.maximum(1 - z * z / freedom / 2, 0.25))).max() - 0.1)
    masses, sums = np.zeros((13, steps)), np.zeros((13, steps + 1, LANES))
    masses[atlas.spot_of], sums[atlas.spot_of, 1:] = mass, values.cumsum(axis=1)
    kernel = kernels.windows_local.Series(rule, masses, periods.runs, np.zeros(1, dtype=np.uint8))
    (chains,) = atlas
    free = np.zeros((13, steps + 1), dtype=np.int32)
    assert kernel.best(chains, sums[..., 0].copy(), free)[0] == pytest.approx(wanted)
    assert kernel.maxima(chains, -sums.astype(np.float32))[0, 0] == pytest.approx(wanted, abs=1e-3)


def test_false_alarms_keep_their_level():
    runs, rng = 90, np.random.default_rng(1)
    options = {"n_sim": 15, "alpha": 0.25, "shape": "circle", "max_blocks": 1, "cache": False}
    alarms = [
        len(scan_places(weather(rng, 48), Gaussian(), POINTS, seed=run, **options).blocks)
        for run in range(runs)
    ]
    assert_rate(sum(alarms), runs, 0.25, exact=True)


def test_two_events_at_the_same_stations_are_both_found_despite_gaps():
    values = weather(np.random.default_rng(2), 400)
    near = np.sort(np.argsort(np.linalg.norm(POINTS - POINTS[2], axis=1))[:3])
    std = values.std(axis=0)[near]
    values[50:55, near] += 8 * std
    values[300:304, near] += 5 * std
    values[100:150, 0] = np.nan
    outcome = scan_places(values, Gaussian(), POINTS, n_sim=63, mapper=map)
    assert outcome.details["noise"] == "local"
    found = sorted(
        (block.footprint.start[0], block.footprint.stop[0], block.footprint.members)
        for block in outcome.blocks[:2]
    )
    assert found == [(50, 55, tuple(near)), (300, 304, tuple(near))]


def test_a_prospective_block_reaches_the_present():
    values = weather(np.random.default_rng(3), 200)
    values[-3:, 4] += 9 * values[:, 4].std()
    (block,) = scan_places(
        values, Gaussian(), POINTS, n_sim=63, prospective=True, max_blocks=1
    ).blocks
    assert (block.footprint.start[0], block.footprint.stop[0], block.footprint.members) == (
        197,
        200,
        (4,),
    )
