import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from click.testing import CliRunner

import geoscan
from geoscan.cli import main
from geoscan.result.regions import members

TESTS = Path(__file__).parents[1]
OUTBREAK = ["013", "014", "015"]


def scan(array, model="auto", **options):
    return array.blockscan.identify(model, **{"n_sim": 19, "threads": 1, "max_blocks": 1} | options)


@pytest.fixture(scope="module")
def cases():
    return runpy.run_path(TESTS.parent / "scripts/make_sample_result.py")["simulated_districts"]()


@pytest.fixture(scope="module")
def blocks(cases):
    return scan(cases)


def test_a_block_has_its_members_people_and_risks(cases, blocks):
    (row,) = blocks.to_dataframe().itertuples()
    assert (json.loads(row.places), row.n_places) == (OUTBREAK, 3)
    assert json.loads(row.names) == ["Gebiet Ä13", "Gebiet Ä14", "Gebiet Ä15"]
    inside = cases[3:6].sel(place=OUTBREAK)
    observed, people = int(inside.sum()), float(inside.population.sum())
    total, everyone = int(cases.sum()), 8 * float(cases.population.sum())
    assert (row.observed, row.population) == (observed, people)
    assert row.rate == pytest.approx(1e5 * observed / people)
    assert row.relative_risk == pytest.approx(observed / (3 * people) / (total / everyone))
    outside = (total - observed) / (everyone - 3 * people)
    assert row.risk_ratio == pytest.approx(observed / (3 * people) / outside)


def test_a_block_ends_on_the_last_day_of_its_last_step(cases, blocks):
    days = [str(blocks[name].values[0])[:10] for name in ("first_day", "time_end", "last_day")]
    assert days == ["2024-01-22", "2024-02-05", "2024-02-11"]
    assert "last_day" not in scan(cases.assign_coords(time=cases.time.values))


def test_area_and_outline_come_from_the_boundaries(cases, blocks):
    assert shapely.from_wkt(blocks.outline.item()).equals(shapely.box(8.1, 50.2, 8.4, 50.3))
    # At 50.25 N a degree of the WGS 84 ellipsoid is 111.234 km by 71.323 km.
    assert blocks.area_km2.item() == pytest.approx(0.03 * 111.234 * 71.323, rel=1e-4)
    bounds = [blocks[name].item() for name in ("lon_west", "lat_south", "lon_east", "lat_north")]
    assert bounds == pytest.approx([8.1, 50.2, 8.4, 50.3])
    assert scan(cases.assign_coords(area_km2=cases.lat * 0 + 5)).area_km2.item() == 15


def test_without_boundaries_no_area_is_made_up_even_across_the_antimeridian(cases):
    blocks = scan(cases.drop_vars("boundary").assign_coords(lon=cases.lon.variable + 171.75))
    assert np.isnan(blocks.area_km2.item())
    assert "Areas are not known" in blocks.blockscan.summary()
    assert len(shapely.from_wkt(blocks.outline.item()).geoms) == 3
    assert [blocks.lon_west.item(), blocks.lon_east.item()] == pytest.approx([179.9, -179.9])
    assert abs(blocks.lon_centre.item()) == pytest.approx(180)


def test_the_answer_does_not_depend_on_how_the_places_are_stored(cases, blocks):
    shuffled = cases.isel(place=np.random.default_rng(1).permutation(36)).T
    again = scan(shuffled, cache=False)
    xr.testing.assert_equal(again, blocks)
    assert np.array_equal(again.attrs["null_maxima"], blocks.attrs["null_maxima"])
    for array in cases, shuffled:
        cut = array.blockscan.select(blocks, 0).sortby("place").transpose("time", "place")
        xr.testing.assert_identical(cut, cases[3:6].sel(place=OUTBREAK))
        mask = array.blockscan.mask(blocks)
        assert (mask.sum(), array.where(mask).sum()) == (9, cut.sum())
        assert ((array.blockscan.labels(blocks) == 0) == mask).all()
    with pytest.raises(geoscan.InputError, match="place=013, which this array lacks"):
        cases.assign_coords(place=[f"x{at}" for at in range(36)]).blockscan.mask(blocks)


def test_the_table_has_a_row_for_each_place(cases, blocks):
    table = cases[:, ::-1].blockscan.table(blocks)
    assert table.index.tolist() == cases.place.values[::-1].tolist()
    inside = table[table.block == 0]
    assert (sorted(inside.index), set(inside.n_steps)) == (OUTBREAK, {3})
    for name in "observed", "expected", "population":
        assert inside[name].sum() == pytest.approx(blocks[name].item())
    other, share = table.loc["020"], cases.population[20].item() / cases.population.sum().item()
    assert (other.block, other.observed) == (-1, cases[:, 20].sum())
    assert other.expected == pytest.approx(share * cases.sum().item())
    assert other.rate == pytest.approx(1e5 * other.observed / other.population)


def test_uncounted_steps_do_not_dilute_the_rate(cases):
    gappy = cases.astype(float)
    gappy[4, 14] = np.nan
    blocks = scan(gappy)
    inside = gappy.blockscan.select(blocks, 0)
    counted = (inside.notnull() * inside.population).sum() / inside.sizes["time"]
    assert inside.isnull().any()
    assert blocks.rate.item() == pytest.approx(1e5 * float(inside.sum() / counted))


@pytest.mark.parametrize(
    ("coordinate", "model", "ran", "setting"),
    [
        ("population", geoscan.Poisson(), "poisson", "population"),
        ("expected", "auto", "poisson", "population"),
        ("expected", "poisson", "poisson", "population"),
        ("controls", "auto", "binomial", "controls"),
        ("trials", "binomial", "binomial", "trials"),
    ],
)
def test_the_places_own_baseline_is_used(cases, coordinate, model, ran, setting):
    blocks = scan(cases.rename(population=coordinate), model)
    assert (blocks.attrs["model"], members(blocks)) == (ran, [OUTBREAK])
    assert json.loads(blocks.attrs["model_options"])[setting] == coordinate


def test_anomalies_are_no_counts_though_the_places_have_a_population(cases):
    anomalies = cases.copy(data=np.random.default_rng(0).standard_normal(cases.shape))
    assert scan(anomalies).attrs["model"] == "gaussian"


def test_a_lone_place_keeps_its_baseline(cases):
    growing = cases[:, 20:21].assign_coords(expected=("time", np.arange(1.0, 9)))
    assert json.loads(scan(growing).attrs["model_options"])["population"] == "expected"


def test_districts_are_not_taken_as_equal_unasked(cases):
    bare = cases.drop_vars("population")
    assert scan(bare).attrs["model"] == "permutation"
    with pytest.raises(geoscan.InputError, match="no population"):
        scan(bare.sum("time"))


def test_limits_hold_in_the_users_units(cases):
    assert scan(cases, max_size="14D").duration.item() == 14
    assert scan(cases, max_size={"place": 2}).n_places.item() == 2
    assert scan(cases, max_radius="5000m").n_places.item() == 1
    assert json.loads(scan(cases, max_radius="10mi").attrs["options"])[
        "max_radius"
    ] == pytest.approx(16.09344)
    metres = {"y": cases.lat * 111e3, "x": (cases.lon * 71e3).assign_attrs(units="m")}
    near = scan(cases.assign_coords(metres), max_radius="8km", shape="circle", top=1)
    assert json.loads(near.attrs["options"])["max_radius"] == pytest.approx(8000)
    assert np.ptp(cases.blockscan.select(near).lat.values) == 0


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda a: a, {"max_size": "30km"}, "max_radius"),
        (lambda a: a, {"max_radius": "3 weeks"}, "distance above 0"),
        (lambda a: a, {"max_share": 50}, "at most 1"),
        (lambda a: a, {"periodic": "place"}, "cannot wrap"),
        (lambda a: a.assign_coords(y=a.lat, x=a.lon), {"max_radius": "5km"}, "no known units"),
        (lambda a: a.assign_coords(lat=a.lat.where(a.place != "004")), {}, "first place=004"),
        (lambda a: a.assign_coords(place=["a"] * 36), {}, "more than one place"),
        (lambda a: a.assign_coords(boundary=a["name"]), {}, "not WKT"),
        (lambda a: a.expand_dims(age=2), {"dims": ["age", "time", "place"]}, "one more dim"),
        (lambda a: a.drop_vars(["lat", "lon"]), {"shape": "circle"}, "needs places"),
        (lambda a: a.drop_vars(["lat", "lon"]), {"max_radius": 5}, "On a grid"),
    ],
)
def test_bad_input_is_named(cases, change, options, message):
    with pytest.raises(geoscan.InputError, match=message):
        scan(change(cases), **options)


def test_stations_are_places_unless_boxes_are_asked_for(planted_field, white):
    stations = planted_field.stack(station=("lat", "lon")).reset_index("station")
    stations = stations.isel(station=np.random.default_rng(0).permutation(140))
    blocks = scan(stations, white)
    assert stations.blockscan.select(blocks).mean() > 4
    assert "mean_shift" in stations.blockscan.table(blocks)
    assert "station_start" in scan(stations, white, shape="box", top=1)
    track = planted_field[:, 3, 7].drop_vars(["lat", "lon"])
    track = track.assign_coords(lat=("time", range(12)), lon=("time", range(12)))
    assert "places" not in scan(track, white)


def test_each_index_of_a_further_dim_is_its_own_scan(cases):
    both = xr.concat([cases, cases * np.nan], pd.Index(["young", "old"], name="age"))
    with pytest.warns(geoscan.AssumptionWarning, match="age=old"):
        blocks = scan(both)
    assert (blocks.age.values.tolist(), members(blocks)) == (["young"], [OUTBREAK])
    table = both.blockscan.table(blocks)
    assert (len(table), set(table.age[table.block == 0])) == (72, {"young"})


@pytest.mark.parametrize("steps", [slice(3), slice(None)], ids=["no block", "a block"])
def test_members_survive_netcdf_and_csv(cases, tmp_path, steps):
    kept = scan(cases[steps])
    assert kept.sizes["block"] == (steps.stop is None)
    kept.blockscan.to_file(tmp_path / "blocks.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "blocks.nc"), kept)
    kept.blockscan.to_file(tmp_path / "blocks.csv")
    assert list(map(json.loads, pd.read_csv(tmp_path / "blocks.csv").places)) == members(kept)


def test_a_stored_result_of_format_2_opens_whole(cases):
    stored = xr.load_dataset(TESTS / "data" / "result_format_2.nc")
    assert stored.attrs["format_version"] == 2
    assert cases.blockscan.select(stored, 0).sum() == stored.observed[0]
    assert "Gebiet Ä13" in stored.blockscan.summary()


def test_the_shape_flag_serves_the_scan_and_the_gamma_model(cases, tmp_path):
    (cases + 0.5).to_netcdf(tmp_path / "in.nc")
    flags = f"--shape 8 --shape circle --max-radius 20km --n-sim 19 --out {tmp_path}/out.nc"
    run = CliRunner().invoke(main, ["scan", str(tmp_path / "in.nc"), *flags.split()])
    assert run.exit_code == 0, run.output
    attrs = xr.load_dataset(tmp_path / "out.nc").attrs
    assert json.loads(attrs["options"]).items() >= {"shape": "circle", "max_radius": 20}.items()
    assert (attrs["model"], json.loads(attrs["model_options"])["shape"]) == ("gamma", 8)


def test_risk_inside_over_outside_on_a_grid(outbreak):
    blocks = scan(outbreak.cases, geoscan.Poisson(population=outbreak["pop"]))
    inside = outbreak.cases.blockscan.mask(blocks)
    risks = [(outbreak.cases * m).sum() / (outbreak["pop"] * m).sum() for m in (inside, ~inside)]
    assert blocks.risk_ratio.item() == pytest.approx(float(risks[0] / risks[1]))


def test_a_dataset_lends_its_population_names_and_boundaries(cases, blocks):
    again = cases.reset_coords().blockscan.identify("simulated", n_sim=19, threads=1, max_blocks=1)
    xr.testing.assert_equal(again, blocks)


@pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning")
@pytest.mark.parametrize("direction", ["high", "both"])
@pytest.mark.parametrize("model", ["gaussian", "poisson"])
def test_a_table_adds_up_to_its_blocks_when_they_moved_the_baseline(model, direction):
    rng = np.random.default_rng(0)
    y, x = rng.uniform(0, 100, (2, 60))
    mean = np.full((20, 60), 100.0)
    mean[5:11, np.hypot(y - 70, x - 70) < 30] += 50
    mean[15:18, np.hypot(y - 10, x - 10) < 30] -= 30
    data = xr.DataArray(
        rng.poisson(mean), {"y": ("place", y), "x": ("place", x)}, ("time", "place")
    )
    blocks = data.blockscan.identify(model, direction=direction, n_sim=39)
    sums = data.blockscan.table(blocks).groupby("block")[["expected", "n_steps"]].sum()
    whole = [k for k in sums.index if k >= 0 and sums.n_steps[k] == blocks.n_cells[k]]
    assert len(whole) >= 1 + (direction == "both")
    assert sums.expected[whole].values == pytest.approx(blocks.expected[whole].values)
