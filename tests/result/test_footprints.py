"""Footprints and probabilities of simulated clusters on a board of square districts."""

import json

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import geoscan
from geoscan.result.footprints import touching
from geoscan.result.regions import layout_of

from rates import assert_rate

pytestmark = pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning")

SIDE = 9
ROW, COLUMN = np.divmod(np.arange(SIDE**2), SIDE)
#: No ellipse fits a hook.
HOOK = ((ROW == 2) | (COLUMN == 2)) & (np.minimum(ROW, COLUMN) > 1) & (np.maximum(ROW, COLUMN) < 6)


def board(values, boundaries=True):
    lat, lon = ROW / 10, COLUMN / 10
    along = {"place": [f"r{r}c{c}" for r, c in zip(ROW, COLUMN, strict=True)]}
    along |= {"lat": lat, "lon": lon}
    if boundaries:
        along["boundary"] = shapely.to_wkt(
            shapely.box(lon - 0.05, lat - 0.05, lon + 0.05, lat + 0.05)
        )
    coords = {name: ("place", each) for name, each in along.items()}
    if values.ndim == 2:
        coords["time"] = pd.date_range("2024-01-01", periods=len(values), freq="7D")
    return xr.DataArray(values, coords, ("time", "place")[-values.ndim :], "cases")


def cases(means, seed=0, **keywords):
    return board(np.random.default_rng(seed).poisson(means), **keywords)


def best(data, model="poisson", **options):
    options = {"n_sim": 0, "top": 1, "max_blocks": 1, "threads": 1} | options
    return data.blockscan.identify(model, **options)


def footprint(data, blocks):
    return data.blockscan.mask(blocks, footprint=True)


DRAWS = {
    "poisson": lambda rng, up: (rng.poisson(200 * 2**up), "poisson"),
    "binomial": lambda rng, up: (rng.binomial(400, 0.5 + 0.4 * up), geoscan.Binomial(trials=400)),
    "gamma": lambda rng, up: (rng.gamma(200, 2**up), geoscan.Gamma(shape=200)),
    "gaussian": lambda rng, up: (rng.normal(up, 0.1), geoscan.Gaussian(0, 0.1, correlation="none")),
}


@pytest.mark.parametrize("sign", [1.0, -1.0])
@pytest.mark.parametrize("draw", DRAWS.values(), ids=DRAWS)
def test_a_plain_hook_is_outlined_from_a_saved_result(draw, sign, tmp_path):
    values, model = draw(np.random.default_rng(0), sign * HOOK)
    data = board(values, boundaries=sign > 0)
    best(data, model, direction="both").blockscan.to_file(tmp_path / "blocks.nc")
    blocks = xr.load_dataset(tmp_path / "blocks.nc")
    assert (data.blockscan.mask(blocks) != HOOK).any()
    np.testing.assert_array_equal(footprint(data, blocks), HOOK)
    np.testing.assert_allclose(data.blockscan.uncertainty(blocks).probability, HOOK, atol=0.05)


@pytest.mark.parametrize(
    "model", ["poisson", "negative_binomial", "permutation", "endemic", "robust"]
)
def test_it_spans_the_steps_of_its_block_in_any_order_of_places(model):
    truth = np.outer(np.isin(np.arange(120), [112, 113, 114]), HOOK)
    data = cases(40 + 80 * truth)
    blocks = data.blockscan.identify(model, max_blocks=1, n_sim=0, top=1, threads=1)
    steps = data.blockscan.mask(blocks).any("place").values
    turned = data.isel(place=np.random.default_rng(0).permutation(SIDE**2)).T
    labels = turned.blockscan.labels(blocks, footprint=True).sel(place=data.place).T
    np.testing.assert_array_equal(labels, np.where(np.outer(steps, HOOK), 0, -1))


def test_the_reach_holds_a_ragged_cluster():
    runs, misses = 90, 0
    for seed in range(runs):
        data = cases(10 + 12 * HOOK, seed, boundaries=False)
        edges = data.blockscan.uncertainty(best(data), level=0.75)
        misses += not ((edges.core <= HOOK).all() and (edges.reach >= HOOK).all())
        assert edges.reach.sum() < HOOK.size
    assert_rate(misses, runs, 0.25)


def test_overdispersion_counts_as_fewer_cases():
    data = cases(10 + 12 * HOOK)
    plain, scaled, overstated = (
        each.blockscan.uncertainty(best(each, geoscan.Poisson(dispersion=dispersion))).probability
        for each, dispersion in ((data, 1.0), (9 * data, 9.0), (9 * data, 1.0))
    )
    np.testing.assert_allclose(scaled, plain, atol=1e-3)
    assert abs(overstated - plain).max() > 0.2


def test_another_cluster_stays_apart_whether_or_not_it_is_listed():
    far = (ROW > 6) & (COLUMN > 6)
    data = cases(200 + 200 * HOOK + 900 * far)
    blocks = data.blockscan.identify("poisson", n_sim=19, threads=1)
    np.testing.assert_array_equal(
        data.blockscan.labels(blocks, footprint=True), np.select([far, HOOK], [0, 1], -1)
    )
    np.testing.assert_array_equal(footprint(data, blocks.isel(block=[1])), HOOK)


def test_a_cluster_that_holds_every_case():
    data = cases(50 * HOOK)
    np.testing.assert_array_equal(footprint(data, best(data)), HOOK)


def test_borders_say_who_touches_and_an_island_takes_its_nearest():
    data = cases(10 + 12 * HOOK)
    data["boundary"] = data.boundary.where(data.place != "r0c0", "")
    layout = layout_of(data, best(data))
    pairs = layout.scanned[-1].order[touching(layout)]
    ashore = pairs[(pairs > 0).all(axis=1)]
    apart = np.maximum(*(np.abs(np.subtract.outer(each, each)) for each in (ROW, COLUMN)))[1:, 1:]
    assert sorted(map(sorted, ashore.tolist())) == (1 + np.argwhere(np.triu(apart == 1))).tolist()
    assert {1, SIDE} < set(pairs[pairs[:, 0] == 0, 1])


def test_the_table_and_the_map_files_show_it(tmp_path):
    data = cases(200 + 200 * HOOK)
    blocks = best(data, n_sim=19)
    table = data.blockscan.table(blocks)
    np.testing.assert_array_equal(table.footprint, np.where(HOOK, 0, -1))
    np.testing.assert_allclose(table.probability, data.blockscan.uncertainty(blocks).probability)
    for suffix in ("geojson", "kml"):
        blocks.blockscan.to_file(tmp_path / f"a.places.{suffix}", data)
    rows = [
        f["properties"] for f in json.loads((tmp_path / "a.places.geojson").read_text())["features"]
    ]
    assert [row["probability"] > 0.5 for row in rows] == HOOK.tolist()
    added = (HOOK & (table.block < 0)).sum()
    assert (tmp_path / "a.places.kml").read_text().count("#footprint") == added > 0


def test_the_map_and_the_report_show_it(tmp_path):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    data = cases(200 + 200 * HOOK)
    blocks = best(data, n_sim=19)
    figure = data.blockscan.plot(blocks)
    (drawn,) = figure.findobj(lambda artist: artist.get_gid() == "footprint-0")
    pyplot.close(figure)
    (path,) = drawn.get_paths()
    np.testing.assert_array_equal(path.contains_points(np.c_[data.lon, data.lat]), HOOK)
    data.blockscan.report(blocks, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert all(f"{name} (" in page for name in data.place.values[HOOK])
    assert page.count("<img") == 3  # the risks, the probabilities and the null


def test_other_data_has_blocks_but_no_footprints():
    data, other = (cases(200 + 200 * HOOK, seed) for seed in range(2))
    blocks = best(data)
    xr.testing.assert_equal(other.blockscan.mask(blocks), data.blockscan.mask(blocks))
    with pytest.raises(geoscan.InputError, match="drawn from the data that was scanned"):
        footprint(other, blocks)
    assert other.blockscan.table(blocks).probability.isna().all()


def test_nothing_found_has_no_footprint():
    data = board(np.full(SIDE**2, 5))
    blocks = data.blockscan.identify("poisson", n_sim=19)
    assert not footprint(data, blocks).any()
    assert not data.blockscan.table(blocks).probability.any()


def test_a_box_is_its_own_footprint(planted_field):
    blocks = best(planted_field, geoscan.Gaussian(0, 1, correlation="none"))
    xr.testing.assert_equal(footprint(planted_field, blocks), planted_field.blockscan.mask(blocks))
