"""Footprints that are given, on simulated maps: what a result makes of them and gives back."""

import json

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr

import geoscan
from geoscan.api.footprints import Overlays, with_footprints
from geoscan.core import source
from geoscan.core.runs import Runs
from geoscan.result.regions import layout_of

pytestmark = pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning")

RADIUS = 6371.0088
DAYS = pd.date_range("2021-03-01", periods=10)
WHITE = geoscan.Gaussian(0, 1, correlation="none")


def on(coords, dims):
    shape = [xr.Dataset(coords=coords).sizes[dim] for dim in dims]
    data = xr.DataArray(np.zeros((len(DAYS), *shape)), coords, ("time", *dims), "heat")
    return data.assign_coords(time=DAYS).assign_attrs(units="K")


def globe():
    return on({"lat": np.arange(-87.5, 90, 5), "lon": np.arange(0.0, 360, 5)}, ("lat", "lon"))


def polar(projected):
    side = np.arange(-1950e3, 2e6, 100e3)
    crs = pyproj.CRS("+proj=laea +lat_0=90 +R=6371008.8")
    lon, lat = pyproj.Proj(crs)(*np.meshgrid(side, side), inverse=True)
    data = on({"lat": (("y", "x"), lat), "lon": (("y", "x"), lon)}, ("y", "x"))
    if not projected:
        return data
    along = {
        dim: (dim, side, {"standard_name": f"projection_{dim}_coordinate", "units": "m"})
        for dim in "yx"
    }
    return data.assign_coords(along | {"crs": ((), 0, crs.to_cf())})


def stations():
    lat, lon = (
        each.ravel() for each in np.meshgrid(np.arange(-20.0, 21, 2), np.arange(-20.0, 21, 2))
    )
    order = np.random.default_rng(0).permutation(len(lat))
    coords = {"lat": ("station", lat[order]), "lon": ("station", lon[order]), "station": order}
    return on(coords, ("station",))


def km_from(data, lat, lon):
    a, b = np.radians(data.lat), np.radians(lat)
    cosine = np.sin(a) * np.sin(b) + np.cos(a) * np.cos(b) * np.cos(np.radians(data.lon - lon))
    return RADIUS * np.arccos(cosine.clip(-1, 1))


def disc(data, path, km):
    """A mask that follows a path of (lat, lon) from the third step on."""
    inside = xr.zeros_like(data, bool)
    for step, centre in enumerate(path, 2):
        inside[{"time": step}] = km_from(data, *centre) < km
    return inside


def outlined(data, *masks, catalogue=False, **overlays):
    """Return the data with signals, and a result whose blocks have these footprints."""
    data = data.copy(data=(data + 4 * masks[0]).values)
    found = data.blockscan.identify(WHITE, n_sim=0, top=len(masks), max_blocks=len(masks))
    if catalogue:  # whose data counts as scores
        found.attrs["catalogue"], data.attrs["anomalies"] = 1, "given"
    layout = layout_of(data, found)
    cells = (layout.source(each.variable, {}).read(0, layout.shape[0]) == 1 for each in masks)
    runs = [Runs.of_mask(each, 0, layout.shape) for each in cells]
    return data, with_footprints(found, data, layout, runs, Overlays.of(data, layout, **overlays))


SEAM, POLE = [(0, -10), (2.5, 0), (5, 10)], [(84, 20), (90, 0), (84, -160)]
MAPS = {
    "seam": (globe, SEAM, 2000),
    "antimeridian": (globe, [(-30, 170), (-30, 180), (-30, -170)], 2000),
    "pole": (globe, POLE, 2200),
    "curvilinear": (lambda: polar(False), POLE, 900),
    "projected": (lambda: polar(True), POLE, 900),
    "stations": (stations, SEAM, 900),
}


@pytest.mark.parametrize("name", MAPS)
def test_a_drifting_disc_is_followed_and_measured(name):
    make, path, km = MAPS[name]
    inside = disc(make(), path, km)
    data, found = outlined(make(), inside, catalogue=True)
    np.testing.assert_array_equal(data.blockscan.mask(found, footprint=True), inside)
    part = data.blockscan.select(found, 0, footprint=True)
    assert part.count() == inside.sum()
    assert part.sizes["time"] == 3
    assert (part.fillna(4) == 4).all()

    track = data.blockscan.track(found, 0)
    np.testing.assert_array_equal(track.time, DAYS[2:5])
    centres = xr.Dataset({"lat": track.lat_centre, "lon": track.lon_centre})
    lat, lon = np.radians(data.lat), np.radians(data.lon)
    weights = inside[2:5] * (np.cos(lat) if "lat" in data.dims else 1)
    x, y, z = (
        (weights * each).sum(data.dims[1:])
        for each in (np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat))
    )
    true = np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))
    assert (km_from(centres, *true) < 1).all()
    np.testing.assert_allclose([track.mean_anomaly, track.peak_anomaly], 4)
    assert track.mean_anomaly.units == "K"
    outline = shapely.from_wkt(found.outline.item())
    if name == "stations":
        assert shapely.get_num_geometries(outline) == inside.any("time").sum()
        return
    cap = 2 * np.pi * RADIUS**2 * (1 - np.cos(km / RADIUS))
    np.testing.assert_allclose(track.area_km2, cap, rtol=0.15)  # as near as such cells draw a cap
    assert outline.is_valid
    assert np.abs(outline.bounds).max() <= 180
    flat = shapely.transform(
        outline.segmentize(0.5),
        lambda x, y: (np.radians(x), np.sin(np.radians(y))),
        interleaved=False,
    )
    assert found.footprint_area_km2.item() == pytest.approx(flat.area * RADIUS**2, rel=0.01)


STORED = {
    "transposed": lambda a: a.transpose("lon", "time", "lat"),
    "descending": lambda a: a.isel(lat=slice(None, None, -1), time=slice(None, None, -1)),
    "shuffled": lambda a: a.isel(time=[3, 9, 0, 2, 7, 4, 1, 8, 6, 5]),
    "a step missing": lambda a: a.drop_isel(time=3),
    "360 repeated": lambda a: xr.concat([a, a.isel(lon=[0]).assign_coords(lon=[360.0])], "lon"),
}


@pytest.mark.parametrize("change", STORED.values(), ids=STORED)
def test_footprints_survive_files_and_any_order_of_storage(change, tmp_path, monkeypatch):
    monkeypatch.setattr(source, "SLAB_CELLS", 6000)
    inside = change(disc(globe(), SEAM, 2000))
    data, found = outlined(change(globe()), inside)
    for name in ("r.nc", "r.labels.nc", "r.csv", "r.geojson"):
        found.blockscan.to_file(tmp_path / name, data)
    again = xr.load_dataset(tmp_path / "r.nc")
    xr.testing.assert_identical(again, found)
    blank = xr.full_like(data, np.nan)
    np.testing.assert_array_equal(blank.blockscan.mask(again.isel(block=0), footprint=True), inside)
    grid = xr.load_dataset(tmp_path / "r.labels.nc")
    np.testing.assert_array_equal(grid.footprint, np.where(inside, 0, -1))
    np.testing.assert_array_equal(grid.block, data.blockscan.labels(found))
    for name in ("r.csv", "r.geojson"):
        assert found.footprint.item() not in (tmp_path / name).read_text()
    counts = inside.sel(lon=slice(359)).sum(["lat", "lon"]).sortby("time")
    np.testing.assert_array_equal(data.blockscan.track(found).n_cells, counts[counts > 0])


def test_the_smaller_event_keeps_the_cells_that_it_shares_but_the_better_block_does():
    year, wave = disc(globe(), SEAM, 3000), disc(globe(), SEAM[:1], 1000)
    for catalogue, owner in ((True, 1), (False, 0)):
        data, found = outlined(globe(), year, wave, catalogue=catalogue)
        labels = data.blockscan.labels(found, footprint=True)
        np.testing.assert_array_equal(labels, np.where(wave, owner, np.where(year, 0, -1)))


def test_areas_count_valid_cells_only():
    data = on({"lat": np.arange(-4.5, 5), "lon": np.arange(12.0)}, ("lat", "lon"))
    box = xr.zeros_like(data, bool)
    box[2:5, 2:8, 2:8] = True
    data[:, 3:7, 3:7] = np.nan
    data, found = outlined(data, box)
    cell = np.radians(RADIUS) ** 2
    assert found.area_km2.item() == pytest.approx(36 * cell, rel=0.002)
    for name in ("valid_area_km2", "footprint_area_km2"):
        assert found[name].item() == pytest.approx(20 * cell, rel=0.002)
    np.testing.assert_allclose(data.blockscan.track(found).area_km2, found.valid_area_km2.item())
    assert "247,1" in found.blockscan.summary()


@pytest.mark.parametrize("dims", [("time", "lat", "lon"), ("lat", "lon")])
def test_a_box_counts_the_cells_that_are_ever_valid(dims, white, monkeypatch):
    monkeypatch.setattr(source, "SLAB_CELLS", 24)
    data = on({"lat": np.arange(-4.5, 5) / 10, "lon": np.arange(12.0) / 10}, ("lat", "lon"))
    data[2:5, 2:8, 2:8] = 4
    data[:, 4, 4] = data[2:4, 5, 5] = data[4, 6, 6] = np.nan
    found = (data if "time" in dims else data[2]).blockscan.identify(white, n_sim=0, top=1)
    share = (found.valid_area_km2 / found.area_km2).item()
    assert 36 * share == pytest.approx(35 if "time" in dims else 34, abs=0.01)


def test_lazy_scores_whose_first_dim_is_not_time_have_a_track(tmp_path):
    values = np.random.default_rng(0).normal(280, 1, (6, 60, 7))
    values[1:4, 20:24, 2:6] += 9
    coords = {"lat": np.arange(6.0), "time": np.arange(1950, 2010), "lon": np.arange(7.0)}
    xr.DataArray(values, coords, name="tas", attrs={"units": "K"}).to_netcdf(tmp_path / "t.nc")
    with xr.open_dataarray(tmp_path / "t.nc") as lazy:
        scores = lazy.blockscan.anomalies()
        track = scores.blockscan.track(scores.blockscan.identify(WHITE, n_sim=0, top=1))
    np.testing.assert_allclose(track.mean_anomaly.sel(time=slice(1970, 1973)), 8.4, atol=1.5)


def test_other_places_and_damaged_text_are_refused():
    data, found = outlined(stations(), disc(stations(), SEAM, 900), catalogue=True)
    mask = data.blockscan.mask(found, footprint=True)
    backwards = data.isel(station=slice(None, None, -1))
    xr.testing.assert_equal(backwards.blockscan.mask(found, footprint=True)[:, ::-1], mask)
    with pytest.raises(geoscan.InputError, match="other cells or places"):
        data.assign_coords(lat=-data.lat).blockscan.mask(found, footprint=True)
    found["footprint"].values[0] = found.footprint.item()[:-9]
    with pytest.raises(geoscan.InputError, match="damaged"):
        data.blockscan.mask(found, footprint=True)


def test_a_track_is_in_the_units_behind_the_scores_and_follows_one_scan_of_several():
    months = pd.date_range("1990", periods=240, freq="MS")
    coords = {"time": months, "member": ["a", "b"], "y": np.arange(8) * 10, "x": np.arange(9) * 10}
    values = 280 + 3 * np.random.default_rng(0).standard_normal((240, 2, 8, 9))
    values[100:104, 1, 2:5, 4:8] -= 20
    raw = xr.DataArray(values, coords, tuple(coords), "tas", {"units": "K"})
    options = {"dims": ["time", "y", "x"], "direction": "low", "n_sim": 0, "top": 1}
    scores = raw.blockscan.anomalies()
    for data, model in ((scores, WHITE), (raw, geoscan.Gaussian(280, 3, correlation="none"))):
        found = data.blockscan.identify(model, **options)
        track = data.blockscan.track(found, 0)
        assert data.blockscan.mask(found.isel(block=0), footprint=True).sel(member="a").sum() == 0
        track = track.sel(time=months[100:104])
        np.testing.assert_allclose(track.mean_anomaly, -20, atol=4)
        np.testing.assert_allclose([track.y_centre - 30, track.x_centre - 55], 0, atol=3)
        assert (track.peak_anomaly < track.mean_anomaly).all()
    with pytest.raises(geoscan.InputError, match="along time"):
        (one := raw[100, 1]).blockscan.track(one.blockscan.identify(WHITE, n_sim=0, top=1))


def world(step, density=False):
    """Ten people on each km2."""
    lat, lon = np.arange(90 - step / 2, -90, -step), np.arange(step / 2 - 180, 180, step)
    heights = np.sin(np.radians(lat + step / 2)) - np.sin(np.radians(lat - step / 2))
    people = 10 * np.outer(heights, np.full(len(lon), np.radians(step))) * RADIUS**2
    people = xr.DataArray(people, {"lat": lat, "lon": lon})
    return xr.full_like(people, 10).assign_attrs(units="km-2") if density else people


@pytest.mark.parametrize("name", ["seam", "curvilinear", "projected"])
@pytest.mark.parametrize(("step", "density"), [(1, False), (10, False), (10, True)])
def test_people_come_from_a_finer_or_a_coarser_raster(name, step, density, monkeypatch):
    monkeypatch.setattr("geoscan.coords.exposure.MOST_CELLS", 100_000)
    make, path, km = MAPS[name]
    _, found = outlined(make(), disc(make(), path, km), exposure=world(step, density))
    assert found.exposure.item() == pytest.approx(10 * found.footprint_area_km2.item(), rel=0.005)


def test_people_beyond_a_mesh_are_not_given_to_its_rim(monkeypatch):
    monkeypatch.setattr("geoscan.coords.exposure.MOST_CELLS", 100_000)
    rim = xr.ones_like(polar(False), bool)
    rim[:, 1:-1, 1:-1] = False
    _, found = outlined(polar(False), rim, exposure=world(10))
    assert found.exposure.item() == pytest.approx(10 * found.footprint_area_km2.item(), rel=0.02)


@pytest.mark.parametrize("name", ["seam", "curvilinear", "stations"])
def test_people_on_the_data_own_cells_are_counted_once(name):
    make, path, km = MAPS[name]
    inside = disc(make(), path, km)
    people = make().isel(time=0, drop=True).drop_attrs(deep=False)
    people[:] = np.random.default_rng(0).integers(1000, size=people.shape)
    _, found = outlined(make(), inside, exposure=people.T, catalogue=True)
    assert found.exposure.item() == pytest.approx(people.where(inside.any("time")).sum().item())


def test_people_go_to_the_nearest_station_or_to_their_district():
    inside = disc(stations(), SEAM, 900)
    area = (np.cos(np.radians(inside.lat)) * inside.any("time")).sum() * np.radians(2 * RADIUS) ** 2
    lat, lon = stations().lat.values, stations().lon.values
    squares = shapely.to_wkt(shapely.box(lon - 1, lat - 1, lon + 1, lat + 1))
    for data in (stations(), stations().assign_coords(boundary=("station", squares))):
        _, found = outlined(data, inside, exposure=world(1), catalogue=True)
        assert found.exposure.item() == pytest.approx(10 * area.item(), rel=0.02)


def test_the_nearest_census_counts_and_bad_rasters_are_named(planted_field, white):
    def scan(exposure):
        return planted_field.blockscan.identify(white, n_sim=0, top=1, exposure=exposure)

    people = world(1)
    years = people * xr.DataArray([1, 2, 3], {"year": [2000, 2020, 2040]})
    assert scan(years).exposure.item() == pytest.approx(2 * scan(people).exposure.item())
    assert "people in footprint" in scan(people).blockscan.summary()
    with pytest.warns(geoscan.AssumptionWarning, match="leaves out 50% of the map"):
        scan(people.sel(lon=slice(0, 16)).reindex(lon=np.arange(0.0, 17), fill_value=1))
    for bad, text in (
        (years.rename(year="age"), "dim 'age'"),
        (-people, "exposure has pixels of -"),
        (people.sel(lat=slice(0, -20)), "no value anywhere"),
        ("absent.nc", "absent.nc"),
    ):
        with pytest.raises(geoscan.InputError, match=text):
            scan(bad)


SHAPES = {
    "Far": shapely.box(100, 0, 120, 20),
    "East": shapely.box(12, -20, 40, 20),
    "Middle <b>": shapely.box(-12, -20, 12, 20),
}


@pytest.mark.parametrize("name", ["seam", "stations"])
def test_regions_are_named_with_the_most_affected_first(name, tmp_path):
    make, path, km = MAPS[name]
    columns = {"code": ["F1", "E2", "M3"], "continent": "One", "NAME_1": list(SHAPES)}
    frame = geopandas.GeoDataFrame(columns, geometry=list(SHAPES.values()), crs=4326)
    frame.to_crs(3857).to_file(tmp_path / "regions.gpkg")
    for regions in (SHAPES, frame, tmp_path / "regions.gpkg"):
        _, found = outlined(make(), disc(make(), path, km), regions=regions, catalogue=True)
        assert json.loads(found.regions.item()) == ["Middle <b>", "East"]


def test_regions_serve_identify_and_bad_ones_are_refused(planted_field, white):
    def scan(regions, data=planted_field):
        return data.blockscan.identify(white, n_sim=0, top=1, regions=regions)

    halves = {"West": shapely.box(0, 30, 17.5, 50), "East": shapely.box(17.5, 30, 40, 50)}
    assert "regions in footprint East and West" in scan(halves).blockscan.summary()
    assert scan({"North": shapely.box(-180, 0, 180, 90)}).regions.item() == '["North"]'
    assert scan({"Far": SHAPES["Far"]}).regions.item() == "[]"
    for bad, text in (
        ("absent.geojson", "not a file"),
        (["West"], "must be a GIS file"),
        ({"West": "box"}, "must be a GIS file"),
        ({"Dot": shapely.Point(1, 2)}, "no boundaries"),
    ):
        with pytest.raises(geoscan.InputError, match=text):
            scan(bad)
    with pytest.raises(geoscan.InputError, match="needs latitudes"):
        scan(halves, xr.DataArray(planted_field.values))
