"""Joint scans of several streams. The data is simulated, unless it is called real."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from scipy.special import xlogy

import geoscan
from geoscan.cli import main
from geoscan.scan.streams.pools import searched_sets

from rates import assert_rate

pytestmark = pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning")

QUICK = {"joint": "disease", "n_sim": 19, "threads": 1, "cache": False}
POINTS = 0.1 * np.argwhere(np.ones((4, 5))) + np.random.default_rng(0).normal(0, 0.005, (20, 2))
#: A square of four neighbours, and one at the far corner.
HERE, THERE = [0, 1, 5, 6], [13, 14, 18, 19]
#: Each disease has a map of its own, so that one baseline for all would show clusters.
PEOPLE = np.random.default_rng(1).uniform(500, 3000, (9, 20)).round()


def on_places(counts):
    """Label counts (disease, place) or (disease, time, place)."""
    coords = {
        "disease": list("abcdefghi")[: len(counts)],
        "place": [f"{k:02}" for k in range(20)],
        "lat": ("place", POINTS[:, 0]),
        "lon": ("place", POINTS[:, 1]),
        "population": (("disease", "place"), PEOPLE[: len(counts)]),
    }
    if counts.ndim == 2:
        return xr.DataArray(counts, coords, ("disease", "place"), "cases")
    coords["time"] = pd.date_range("2024-01-01", periods=counts.shape[1], freq="7D")
    return xr.DataArray(counts, coords, ("disease", "time", "place"), "cases")


def weekly(*raised, streams=4, steps=8):
    """Counts with some (streams, places, risk) raised in the last two weeks."""
    mean = np.repeat(PEOPLE[:streams, None] / 200, steps, axis=1)
    for which, places, risk in raised:
        mean[np.ix_(which, [-2, -1], places)] *= risk
    return on_places(np.random.default_rng(2).poisson(mean))


def on_grid(data):
    def folded(array):
        return (*array.dims[:-1], "y", "x"), array.values.reshape(*array.shape[:-1], 4, 5)

    dims, values = folded(data)
    coords = {"disease": data.disease, "time": data.time, "population": folded(data.population)}
    return xr.DataArray(values, coords, dims, "cases")


def listed(blocks, name="streams"):
    return [json.loads(text) for text in blocks[name].values]


@pytest.fixture(scope="module")
def found():
    data = weekly(([0, 2], HERE, 3), ([3], THERE, 4))
    return data, geoscan.identify(data, **QUICK | {"max_blocks": 2})


@pytest.mark.parametrize("seed", range(4))
def test_the_best_block_is_the_best_of_all_circles_and_sets(seed):
    counts = np.random.default_rng(seed).poisson(PEOPLE[:3] * [[0.002], [0.01], [0.005]])
    expected = PEOPLE[:3] * (counts.sum(axis=1) / PEOPLE[:3].sum(axis=1))[:, None]
    data = on_places(counts).rename(lat="y", lon="x")
    order, best = np.linalg.norm(POINTS - POINTS[:, None], axis=2).argsort(axis=1)[:, :5], 0
    for members in (s for n in (1, 2, 3) for s in itertools.combinations(range(3), n)):
        seen, due = (each[list(members)].sum(axis=0) for each in (counts, expected))
        c, e, total = seen[order].cumsum(axis=1), due[order].cumsum(axis=1), seen.sum()
        ratios = xlogy(c, c / e) + xlogy(total - c, (total - c) / (total - e))
        best = max(best, ratios[c > e].max())
    options = {"shape": "circle", "penalty": "none", "max_size": {"place": 5}, "top": 1}
    blocks = geoscan.identify(data, **QUICK | options)
    np.testing.assert_allclose([blocks.search_score[0], blocks.z[0]], np.sqrt(2 * best))


@pytest.mark.parametrize("model", ["poisson", "permutation", geoscan.Binomial("population")])
def test_the_level_holds(model):
    rng, alarms = np.random.default_rng(3), 0
    options = QUICK | {"alpha": 0.25, "n_sim": 15, "shape": "circle", "max_blocks": 1}
    for seed in range(90):
        data = on_places(rng.poisson(PEOPLE[:2, None] / 500 * np.ones((2, 1))))
        alarms += geoscan.identify(data, model, **options | {"seed": seed}).sizes["block"]
    assert_rate(alarms, 90, 0.25, exact=True)


def test_streams_that_vary_together_raise_no_more_alarms():
    rng, alarms = np.random.default_rng(4), 0
    options = QUICK | {"alpha": 0.25, "n_sim": 15, "max_blocks": 1, "max_size": {"place": 1}}
    for seed in range(90):
        shared = rng.gamma(2, 1 / 2, (16, 20))
        data = on_places(rng.poisson(PEOPLE[:2, None] / 100 * shared))
        blocks = geoscan.identify(data, "negative_binomial", **options | {"seed": seed})
        alarms += blocks.sizes["block"]
    assert_rate(alarms, 90, 0.25)


def test_overdispersion_that_only_the_sum_shows_is_noticed():
    rng = np.random.default_rng(5)
    data = on_places(rng.poisson(PEOPLE[:, None] / 4000 * rng.gamma(9, 1 / 9, (40, 20))))
    apart = geoscan.identify(data, "poisson", n_sim=19, threads=1)
    assert "varies more" not in apart.attrs.get("warnings", "")
    assert "varies more" in geoscan.identify(data, "poisson", **QUICK).attrs["warnings"]
    assert geoscan.identify(data, **QUICK).attrs["model"] == "negative_binomial"


def test_each_block_lists_its_streams_with_their_cases(found):
    data, blocks = found
    assert sorted(zip(listed(blocks), listed(blocks, "places"), strict=True)) == [
        (["a", "c"], [f"{k:02}" for k in HERE]),
        (["d"], [f"{k:02}" for k in THERE]),
    ]
    usual = data.population * data.sum(["time", "place"]) / data.population.sum("place") / 8
    for block, names in enumerate(listed(blocks)):
        cells = data.blockscan.select(blocks, block)
        assert cells.disease.values.tolist() == names
        expected = (usual + 0 * cells).sum(["time", "place"])
        assert (
            listed(blocks, "stream_observed")[block] == cells.sum(["time", "place"]).values.tolist()
        )
        np.testing.assert_allclose(listed(blocks, "stream_expected")[block], expected)
        np.testing.assert_allclose(blocks.expected[block], expected.sum())
        assert blocks.observed[block] == cells.sum()
        assert blocks.population[block] == cells.population.sum()


def test_masks_tables_and_edges_keep_to_the_streams(found):
    data, blocks = found
    block = listed(blocks).index(["a", "c"])
    for inside in (
        data.blockscan.labels(blocks) == block,
        data.blockscan.labels(blocks, footprint=True) == block,
        data.blockscan.uncertainty(blocks, block)["reach"],
    ):
        assert inside.any(["time", "place"]).values.tolist() == [True, False, True, False]
    rows = data.blockscan.table(blocks).query("block == @block").groupby("disease")
    for name in ("observed", "expected"):
        np.testing.assert_allclose(rows[name].sum(), listed(blocks, f"stream_{name}")[block])
    track = data.blockscan.track(blocks, block)
    excess = (blocks.observed - blocks.expected)[block]
    np.testing.assert_allclose((track.mean_anomaly * track.n_cells).sum(), excess)


def test_the_summary_the_files_and_the_report_name_the_streams(found, tmp_path):
    data, blocks = found
    cases = listed(blocks, "stream_observed")[listed(blocks).index(["a", "c"])]
    data.to_netcdf(tmp_path / "in.nc")
    words = ["scan", tmp_path / "in.nc", "--joint", "disease", "--n-sim", 19, "--threads", 1]
    words += ["--out", tmp_path / "out.csv", "--report", tmp_path / "out.html"]
    done = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    for text in (blocks.blockscan.summary(), done.output, (tmp_path / "out.html").read_text()):
        assert "streams a and c" in " ".join(text.split())
        assert f"c, {cases[1]:.0f} against" in " ".join(text.split())
    assert '["a", "c"]' in pd.read_csv(tmp_path / "out.csv")["streams"].tolist()


@pytest.mark.parametrize("shaped", [lambda data: data, on_grid], ids=["places", "grid"])
def test_a_strong_stream_hides_no_other_and_makes_no_deficit(shaped):
    data = shaped(weekly(([0], HERE, 30), ([1], HERE, 3)))
    options = QUICK | {"direction": "both", "n_sim": 99, "alpha": 0.01}
    blocks = geoscan.identify(data, geoscan.Poisson(population="population"), **options)
    assert listed(blocks) == [["a"], ["b"]]
    assert blocks.n_cells.values.tolist() == [8, 8]


def test_of_many_streams_those_in_excess_are_named_though_not_neighbours():
    data = weekly(([0, 3, 7], HERE, 4), streams=9, steps=3)
    assert listed(geoscan.identify(data, **QUICK | {"max_blocks": 1})) == [["a", "d", "h"]]


@pytest.mark.parametrize("count", [1, 6, 7, 8, 15, 40])
def test_each_stream_and_all_are_searched_once(count):
    sets = searched_sets(tuple(range(count)))
    assert len(set(sets)) == len(sets) <= max(63, 3 * count)
    assert {*((k,) for k in range(count)), tuple(range(count))} <= set(sets)


def test_streams_without_cases_or_data_are_left_out():
    data = weekly(([2], HERE, 4)).astype(float)
    data[0], data[1], data[3, :, 0] = np.nan, 0, np.nan
    blocks = geoscan.identify(data, **QUICK | {"max_blocks": 1})
    assert listed(blocks) == [["c"]]
    assert set(data.blockscan.table(blocks).query("block == 0")["disease"]) == {"c"}
    assert geoscan.identify(0 * data, **QUICK).sizes["block"] == 0


def test_other_dims_are_still_scanned_apart():
    both = xr.concat([weekly(), weekly(([1], HERE, 4))], pd.Index(["f", "m"], name="sex"))
    blocks = geoscan.identify(both, **QUICK | {"n_sim": 99, "alpha": 0.01})
    assert (blocks.attrs["n_scans"], blocks.sex.item(), listed(blocks)) == (2, "m", [["b"]])
    rows = both.blockscan.table(blocks).query("block == 0")
    np.testing.assert_allclose(rows["expected"].sum(), blocks.expected)


def test_a_monitor_alerts_with_the_streams(tmp_path):
    data, options = weekly(([0, 2], HERE, 4)), {"recurrence": 50, "n_sim": 49, "max_blocks": 1}
    start = {"start": data.time.values[-2]}
    alerts = geoscan.Monitor(tmp_path, warm_up=5, **QUICK | options | start).update(data)
    assert [(each["streams"], each["outbreak"]) for each in alerts] == [(["a", "c"], 1)] * 2


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda data: data, {"joint": "diseases"}, "Did you mean 'disease'"),
        (lambda data: data, {"joint": "time"}, "must name a dim of streams"),
        (lambda data: data, {"joint": "place"}, "must name a dim of streams"),
        (lambda data: data.assign_coords(disease=list("abca")), {}, "share a label"),
        (lambda data: data - 20.5, {}, "joint pools counts"),
        (lambda data: data.where(data.disease != "c", -1), {"model": "poisson"}, "disease=c: "),
    ],
)
def test_what_cannot_be_pooled_is_refused(change, options, message):
    with pytest.raises(geoscan.InputError, match=message):
        geoscan.identify(change(weekly()), **QUICK | options)


def test_real_age_groups_give_no_flood_of_clusters(real_data):
    folder = real_data / "noro_berlin"
    options = {"geo": folder / "districts.geojson", "census": folder / "population.csv"}
    with pytest.warns(UserWarning, match="no rows"):
        cases = geoscan.places(folder / "cases.csv", time="week", by="agegroup", **options)
    blocks = geoscan.identify(cases.sel(time="2015"), **QUICK | {"joint": "agegroup"})
    assert blocks.attrs["model"] == "negative_binomial"
    assert blocks.sizes["block"] <= 3
