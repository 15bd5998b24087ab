"""The windows that are listed, against plain geometry."""

import itertools
import math

import numpy as np
import pytest

from geoscan.core import neighbours
from geoscan.core.sites import EARTH_RADIUS_KM, Sites
from geoscan.scan.windows import chains
from geoscan.scan.windows.chains import Atlas, Limits, Shape

import oracle

FREE = Limits(1.0, math.inf, 1, 10**6)


def random_limits(rng, radius):
    pick = rng.random(3) < 0.5
    least = int(rng.integers(1, 4)) if pick[1] else 1
    return Limits(rng.uniform(0.2, 1), radius if pick[0] else math.inf, least, 6 if pick[2] else 99)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("aspect", "angles"), [(1, 1), (2, 3), (4, 4)])
def test_windows_on_a_lattice_with_ties_and_shared_positions(seed, aspect, angles):
    rng = np.random.default_rng(seed)
    points = rng.integers(0, 5, (18, 2)).astype(float)
    masses, limits = rng.integers(0, 9, 18).astype(float), random_limits(rng, 2.0)
    atlas = Atlas(Sites(points, False), masses, (Shape(aspect, angles, 99),), limits)
    wanted = oracle.windows(points, masses, limits, aspect, angles)
    assert oracle.listed(atlas).keys() == wanted


@pytest.mark.parametrize("seed", range(4))
def test_circles_cross_the_pole_and_the_seam(seed):
    rng = np.random.default_rng(seed)
    points = np.column_stack([rng.uniform(60, 90, 20), rng.uniform(-180, 360, 20)])
    masses, limits = rng.random(20), random_limits(rng, 2000.0)
    atlas = Atlas(Sites(points, True), masses, (Shape(1, 1, 99),), limits)
    wanted = oracle.windows(points, masses, limits, on_sphere=True)
    assert oracle.listed(atlas).keys() == wanted


def test_small_ellipses_on_the_sphere_are_those_of_the_local_plane():
    km = np.random.default_rng(0).uniform(-0.01, 0.01, (15, 2))
    degrees = np.degrees(km / EARTH_RADIUS_KM / [1, 0.5]) + np.array([60, 180])
    atlas = Atlas(Sites(degrees, True), np.ones(15), (Shape(4, 5, 99),), FREE)
    assert oracle.listed(atlas).keys() == oracle.windows(km, np.ones(15), FREE, 4, 5)


def test_thinned_windows_come_close_to_every_circle():
    points = np.random.default_rng(0).random((70, 2))
    full, thin = (
        oracle.listed(Atlas(Sites(points, False), np.ones(70), (Shape(1, 1, reach),), FREE))
        for reach in (70, 16)
    )
    assert thin.keys() < full.keys()
    assert {window for window in full if len(window) <= 16} < thin.keys()
    for window in list(full)[::150]:
        assert max(len(window & other) / len(window | other) for other in thin) > 0.6


def test_a_tree_and_many_parts_give_the_same_windows(monkeypatch):
    points = np.random.default_rng(0).random((200, 2))
    limits = FREE._replace(most=5, radius=0.07)
    given = Sites(points, False), np.ones(200), (Shape(1, 1, 4), Shape(2, 2, 2, 0.1)), limits
    plain = oracle.listed(Atlas(*given))
    monkeypatch.setattr(neighbours, "FEW_POINTS", 0)
    monkeypatch.setattr(chains, "PART_SPOTS", 1)
    assert Atlas(*given).n_parts > 1
    assert oracle.listed(Atlas(*given)) == plain


def test_near_pairs_are_each_place_with_its_nearest():
    points = np.random.default_rng(0).random((30, 2))
    nearest = np.argsort(np.linalg.norm(points - points[:, None], axis=2))[:, 1:5]
    wanted = {
        tuple(sorted((i, int(nearest[i, k])))) for i, k in itertools.product(range(30), range(4))
    }
    assert Sites(points, False).near_pairs.tolist() == sorted(map(list, wanted))
    assert Sites(points[:1], False).near_pairs.shape == (0, 2)
