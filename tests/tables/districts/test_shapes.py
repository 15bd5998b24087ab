"""Boundaries give the same places in every format and coordinate system."""

import zipfile

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr

import geoscan

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TABLE = pd.DataFrame({"code": [2], "cases": [7]})


def layer(*shapes, crs=4326, **columns):
    codes = [f"0{at + 1}" for at in range(len(shapes))]
    return geopandas.GeoDataFrame({"code": codes, **columns}, geometry=list(shapes), crs=crs)


def area(shape):
    fine = shapely.segmentize(shape, 0.01)
    return abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(fine)[0]) / 1e6


@pytest.fixture
def districts():
    boxes = shapely.box(8, 50, 8.2, 50.2), shapely.box(8.2, 50, 8.3, 50.2)
    return layer(*boxes, name=["Süd", "Ost"], people=[10, 30])


@pytest.mark.parametrize(
    ("form", "crs"),
    [
        ("frame", 3857),
        ("a.geojson", 4326),
        ("a.geojson", 25832),
        ("a.gpkg", 4807),
        ("a.shp", 31467),
        ("a.zip", 4258),
    ],
)
def test_formats_and_systems(form, crs, districts, tmp_path):
    geo = districts.to_crs(crs)
    if form != "frame":
        geo.to_file(tmp_path / form.replace("zip", "shp"))
        geo = tmp_path / form
    if form == "a.zip":
        parts = list(tmp_path.iterdir())
        with zipfile.ZipFile(geo, "w") as archive:
            for part in parts:
                archive.write(part, f"folder/{part.name}")
    cases = geoscan.places(TABLE, geo=geo, population="people")
    assert cases.to_series().to_dict() == {"01": 0, "02": 7}
    assert cases["name"].values.tolist() == ["Süd", "Ost"]
    np.testing.assert_allclose([cases["lat"], cases["lon"]], [[50.1] * 2, [8.1, 8.25]], atol=1e-3)
    np.testing.assert_allclose(cases["area_km2"], districts.geometry.map(area), rtol=1e-5)
    boundaries = shapely.from_wkt(cases["boundary"].values)
    assert (shapely.hausdorff_distance(boundaries, districts.geometry.values) < 1e-6).all()


def test_the_array_survives_netcdf(districts, tmp_path):
    cases = geoscan.places(TABLE, geo=districts, population="people")
    cases.to_netcdf(tmp_path / "a.nc")
    xr.testing.assert_identical(xr.load_dataarray(tmp_path / "a.nc"), cases)


def test_a_layer_may_hold_the_counts_and_points_have_no_boundary(districts):
    points = districts.set_geometry(shapely.points([8, 9], [50, 51])).assign(cases=[1, 2])
    cases = geoscan.places(points.to_crs(3857), "code")
    assert (cases.values.tolist(), "boundary" in cases.coords) == ([1, 2], False)
    np.testing.assert_allclose(cases["lat"], [50, 51])
    assert geoscan.places(points).values.tolist() == [1, 2]


def test_parts_are_joined_and_broken_rings_repaired():
    bow = shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])
    geo = layer(bow, shapely.box(3, 0, 4, 1), shapely.box(4, 0, 5, 1), None)
    cases = geoscan.places(TABLE, geo=geo.assign(code=["01", "02", "02", "03"]))
    assert cases["place"].values.tolist() == ["01", "02"]
    whole = [area(shapely.box(0, 0, 2, 2)) / 2, area(shapely.box(3, 0, 5, 1))]
    np.testing.assert_allclose(cases["area_km2"], whole, rtol=1e-3)


@pytest.mark.parametrize("form", ["split", "run on", "projected"])
def test_a_place_across_the_dateline(form):
    whole = shapely.box(179, -17, 182, -16)
    split = shapely.box(179, -17, 180, -16) | shapely.box(-180, -17, -178, -16)
    geo = layer(shapely.box(177, -18, 178, -17), split if form == "split" else whole)
    place = geoscan.places(TABLE, geo=geo.to_crs(3832) if form == "projected" else geo)[1]
    np.testing.assert_allclose([place["lon"], place["area_km2"]], [-179.5, area(whole)], rtol=1e-5)
    assert shapely.hausdorff_distance(shapely.from_wkt(place["boundary"].item()), split) < 1e-6


@pytest.mark.parametrize("name", ["a.shp", "a.geojson"])
def test_an_unknown_system_gives_a_plane_until_it_is_named(name, districts, tmp_path):
    districts.to_crs(25832).set_crs(4326, allow_override=True).to_file(tmp_path / name)
    (tmp_path / "a.prj").unlink(missing_ok=True)
    with pytest.warns(UserWarning, match="Name it with crs="):
        cases = geoscan.places(TABLE, geo=tmp_path / name)
    assert set(cases.coords) == {"place", "name", "y", "x"}
    cases = geoscan.places(TABLE, geo=tmp_path / name, crs="EPSG:25832")
    np.testing.assert_allclose(cases["lon"], [8.1, 8.25], atol=1e-3)


def test_layers_and_broken_files(districts, tmp_path):
    for name in "states", "districts":
        districts.to_file(tmp_path / "a.gpkg", layer=name)
    with pytest.raises(geoscan.InputError, match=r"several layers.*--layer"):
        geoscan.places(TABLE, geo=tmp_path / "a.gpkg")
    assert geoscan.places(TABLE, geo=tmp_path / "a.gpkg", layer="districts").sum() == 7
    for name in "b.geojson", "b.zip", "b.shp":
        (tmp_path / name).write_text('{"type": "Feat')
        with pytest.raises(geoscan.InputError, match="cannot be read as boundaries"):
            geoscan.places(TABLE, geo=tmp_path / name)
