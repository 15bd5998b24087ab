"""Whole scans of places: known answers, levels, limits and what runs them."""

import _thread
import threading

import cloudpickle
import numpy as np
import pandas as pd
import pytest

import geoscan
from geoscan import Binomial, Gamma, Gaussian, InputError, Permutation, Poisson
from geoscan.scan.windows import chains

from cases import scan_places
from rates import assert_rate

POINTS = np.random.default_rng(0).random((40, 2))
PEOPLE = np.random.default_rng(1).integers(50, 2000, 40).astype(float)
BY_PEOPLE = Poisson(population=PEOPLE)


def nearest(place, count):
    return np.sort(np.argsort(np.linalg.norm(POINTS - POINTS[place], axis=1))[:count])


def test_circles_give_satscans_clusters_and_likelihood_ratios(real_data):
    how = {"shape": "circle", "top": 1, "n_sim": 0}
    table = pd.read_csv(real_data / "nm_brain_cancer/county_year.csv")
    cases, expected, lat, lon = (
        table.pivot(index="year", columns="county", values=name).to_numpy()
        for name in ("cases", "expected", "lat", "lon")
    )
    (cancer,) = scan_places(
        cases, Poisson(population=expected), np.c_[lat[0], lon[0]], True, **how
    ).blocks
    assert (cancer.footprint.start[0], cancer.footprint.stop[0], len(cancer.footprint.members)) == (
        12,
        17,
        9,
    )
    cases, controls, points = (
        np.loadtxt(real_data / f"humberside/NHumberside.{end}") for end in ("cas", "ctl", "geo")
    )
    (people,) = scan_places(
        cases[:, 1], Binomial(controls=controls[:, 1]), points[:, :0:-1], **how
    ).blocks
    points = pd.read_csv(real_data / "nyc_fever/NYCfever.geo", sep="\t", header=None, index_col=0)
    cases = pd.read_csv(real_data / "nyc_fever/cases.csv").pivot_table(
        "cases", "date", "zip", "sum"
    )
    how |= {"prospective": True, "max_size": (7, 999), "max_radius": 3}
    cases = cases.reindex(columns=points.index).fillna(0)
    (fever,) = scan_places(cases, Permutation(), points, True, **how).blocks
    assert [block.observed for block in (cancer, people, fever)] == [236, 4, 4]
    ratios = [block.z**2 / 2 for block in (cancer, people, fever)]
    assert ratios == pytest.approx([10.980001, 4.836516, 3.845418], abs=1e-6)


def test_an_ellipse_does_not_join_binghamton_to_cortland():
    tracts = pd.read_csv(f"{geoscan.__path__[0]}/data/tracts.csv")
    model = Poisson(population=tracts.POP8.to_numpy())
    blocks = scan_places(tracts.TRACTCAS, model, tracts[["Y", "X"]], top=2, n_sim=0).blocks
    cities = {"Binghamton city", "Cortland city"}
    found = [set(tracts.AREANAME[list(block.footprint.members)]) & cities for block in blocks]
    assert found == [{"Binghamton city"}, {"Cortland city"}]


def test_a_valley_is_found_whole_by_default_and_not_by_circles():
    points = np.indices((15, 15)).reshape(2, -1).T
    valley = (points[:, 0] == 7) & (abs(points[:, 1] - 7) <= 3)
    found = [
        scan_places(np.where(valley, 40, 10), Poisson(), points, shape=shape, top=1, n_sim=0)
        for shape in ("auto", "circle")
    ]
    assert found[0].blocks[0].footprint.members == tuple(np.flatnonzero(valley))
    assert found[1].blocks[0].z < found[0].blocks[0].z


def test_blocks_of_either_sign_have_their_own_places_and_steps():
    risk = np.full((40, 40), 0.05)
    planted = [(1, 8, nearest(0, 5), 2), (34, 39, nearest(0, 5), 2), (9, 22, nearest(2, 6), 0.4)]
    for start, stop, places, times in planted:
        risk[start:stop, places] *= times
    values = np.random.default_rng(2).poisson(risk * PEOPLE)
    outcome = scan_places(values, BY_PEOPLE, POINTS, direction="both", n_sim=19)
    found = {
        (block.footprint.start[0], block.footprint.stop[0], block.footprint.members)
        for block in outcome.blocks[:3]
    }
    assert found == {(start, stop, tuple(places)) for start, stop, places, _ in planted}
    assert not outcome.warnings
    block = outcome.blocks[0]
    inside = values[
        block.footprint.start[0] : block.footprint.stop[0], block.footprint.members
    ].sum()
    assert (block.observed, block.outside[0]) == (inside, values.sum() - inside)


def test_every_block_keeps_to_the_limits():
    values = np.random.default_rng(3).poisson(PEOPLE / 300 * (1 + 2 * (POINTS[:, 0] < 0.4)))
    limits = {"max_share": 0.2, "max_radius": 0.25, "min_cases": 12, "min_size": (2,)}
    blocks = scan_places(values, BY_PEOPLE, POINTS, top=3, n_sim=0, **limits).blocks
    assert len(blocks) == 3
    for members in (list(block.footprint.members) for block in blocks):
        assert PEOPLE[members].sum() <= 0.2 * PEOPLE.sum()
        assert np.linalg.norm(POINTS[members] - POINTS[:, None], axis=2).max(axis=1).min() <= 0.25
        assert values[members].sum() >= 12
        assert len(members) >= 2


def test_a_share_above_half_is_honoured():
    values = np.where(np.isin(np.arange(40), nearest(0, 30)), 90, 10)
    (block,) = scan_places(values, Poisson(), POINTS, max_share=0.8, top=1, n_sim=0).blocks
    assert block.footprint.members == tuple(nearest(0, 30))


DRAWS = {
    "poisson": (BY_PEOPLE, lambda rng: rng.multinomial(150, PEOPLE / PEOPLE.sum())),
    "binomial": (
        Binomial(trials=PEOPLE),
        lambda rng: rng.multivariate_hypergeometric(PEOPLE.astype(int), 9000),
    ),
    "gaussian": (Gaussian(0, 1, correlation="none"), lambda rng: rng.standard_normal((3, 40))),
    "gamma": (Gamma(2.0, mean=2.0), lambda rng: rng.gamma(2, size=40)),
}


@pytest.mark.parametrize(("model", "draw"), DRAWS.values(), ids=DRAWS)
def test_null_data_scores_as_the_replicates_do(model, draw):
    runs, rng = 180, np.random.default_rng(4)
    how = {"direction": "both", "max_blocks": 1, "n_sim": 399}
    p = [scan_places(draw(rng), model, POINTS, **how).global_p_value for _ in range(runs)]
    assert np.mean(p) == pytest.approx(0.5, abs=3 * (1 / runs / 12 + 1 / 399 / 12) ** 0.5)
    assert_rate(np.less_equal(p, 0.2).sum(), runs, 0.2, shared=399)


def test_a_seed_gives_one_answer_whatever_runs_it(monkeypatch):
    values = np.random.default_rng(5).poisson(2, (3, 40))
    how = {"n_sim": 79, "top": 2, "cache": False, "penalty": "balanced", "shape": "circle"}
    first = scan_places(values, Permutation(), POINTS, **how)

    def elsewhere(work, shares):
        return map(cloudpickle.loads(cloudpickle.dumps(work)), shares)

    # Chains that are made in parts and never kept, as those of a very large map are.
    monkeypatch.setattr(chains, "PART_SPOTS", 1)
    monkeypatch.setattr(chains, "KEPT_SPOTS", 0)
    monkeypatch.setattr(chains, "_recent", [])
    for more in ({"threads": 3}, {"mapper": elsewhere}):
        other = scan_places(values, Permutation(), POINTS, **how, **more)
        np.testing.assert_array_equal(other.calibration.maxima, first.calibration.maxima)
        assert other.blocks == first.blocks


def test_ctrl_c_stops_the_kernels(interruptible):
    def progress(stage, done, total):
        if stage == "Calibrating":
            _thread.interrupt_main()

    values, threads = np.random.default_rng(6).poisson(2, (30, 40)), threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        scan_places(values, Poisson(), POINTS, n_sim=10**6, shortcut=False, progress=progress)
    assert threading.active_count() == threads


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((100_001,), {}, "the limit is 100,000"),
        ((3000, 3), {"shape": "circle"}, "intervals of time"),
        ((500, 4000), {"shape": "circle"}, "windows; the limit"),
        ((5,), {"max_share": 0.1}, "Raise max_share"),
        ((5,), {"search": "paper"}, "choose a shape"),
        ((5,), {"prospective": True}, "only time"),
    ],
)
def test_refusals(shape, options, message):
    points = np.random.default_rng(0).random((shape[-1], 2))
    with pytest.raises(InputError, match=message):
        scan_places(np.ones(shape), Poisson(), points, **options)


@pytest.mark.parametrize("places", [1, 2])
def test_the_smallest_maps(places):
    values = np.ones((6, places))
    values[2:4, 0] = 30
    (block,) = scan_places(values, Poisson(), POINTS[:places], n_sim=19, max_blocks=1).blocks
    assert (block.footprint.start[0], block.footprint.stop[0], block.footprint.members) == (
        2,
        4,
        (0,),
    )
