import numpy as np
import pyproj
import pytest
import shapely
import xarray as xr

import geoscan
from geoscan.coords.earth.geometry import EARTH_RADIUS_KM
from geoscan.coords.earth.georeference import geometry_of
from geoscan.coords.layout import Layout


def top_block(dataset, rows, columns):
    dataset["v"][rows, columns] = 9
    white = geoscan.Gaussian(0, 1, correlation="none")
    return dataset.blockscan.identify("v", white, n_sim=0, top=1).isel(block=0)


def field(**coords):
    return xr.Dataset({"v": (tuple(coords), np.zeros([len(c) for c in coords.values()]))}, coords)


def projected(crs, y, x):
    data = field(y=y, x=x).assign(crs=((), 0, pyproj.CRS(crs).to_cf()))
    data.x.attrs["units"] = data.y.attrs["units"] = "km"
    data.v.attrs["grid_mapping"] = "crs"
    return data


def test_the_cells_of_a_global_grid_cover_the_sphere():
    block = top_block(
        field(lat=np.arange(-90, 91, 30), lon=np.arange(0, 360, 45)), ..., slice(None)
    )
    assert float(block.area_km2) == pytest.approx(4 * np.pi * EARTH_RADIUS_KM**2)
    assert (block.lon_west, block.lon_east, block.lat_south, block.lat_north) == (
        -180,
        180,
        -90,
        90,
    )


def test_bounds_set_the_edges():
    data = field(lat=[10, 0, -10], lon=[170, 180, -170])
    data["edges"] = (("lat", "two"), [[19, 2], [2, -2], [-2, -19]])
    data.lat.attrs["bounds"] = "edges"
    block = top_block(data, 0, slice(1, 3))
    assert (block.lat_south, block.lat_north, block.lon_west, block.lon_east) == (2, 19, 175, -165)
    assert block.lon_centre == -175


@pytest.mark.parametrize("auxiliary", [False, True])
def test_an_equal_area_grid_keeps_its_area(auxiliary):
    crs = f"+proj=laea +lat_0=50 +lon_0=179 +R={EARTH_RADIUS_KM * 1000}"
    data = projected(crs, np.arange(100.0, -101, -10), np.arange(-100.0, 101, 10))
    if auxiliary:
        lon, lat = pyproj.Proj(crs)(*np.meshgrid(data.x * 1000, data.y * 1000), inverse=True)
        data = data.drop_vars("crs").assign_coords(lat=(("y", "x"), lat), lon=(("y", "x"), lon))
    block = top_block(data, slice(8, 13), slice(1, 20))
    assert float(block.area_km2) == pytest.approx(50 * 190, rel=1e-4)
    assert (float(block.lat_centre), float(block.lon_centre)) == pytest.approx((50, 179), abs=1e-3)
    assert block.lon_west > 177 > -179 > block.lon_east
    outline = shapely.from_wkt(block.outline.item())
    assert outline.is_valid
    assert outline.exterior.is_ccw
    assert outline.contains(shapely.Point(180.2, 50))


@pytest.mark.parametrize("pole", [90, -90])
def test_a_block_over_a_pole(pole):
    km = np.arange(-500.0, 501, 100)
    block = top_block(projected(f"+proj=laea +lat_0={pole}", km, km), slice(3, 7), slice(2, 8))
    assert pole in (block.lat_north, block.lat_south)
    assert (block.lon_west, block.lon_east) == (-180, 180)
    assert shapely.from_wkt(block.outline.item()).is_valid


def test_the_origin_of_a_rotated_grid_is_opposite_its_pole():
    pole = {"grid_north_pole_latitude": 37.5, "grid_north_pole_longitude": 177.5}
    data = field(rlat=np.arange(-3.0, 4), rlon=np.arange(357.0, 364)).assign_coords(
        crs=((), 0, {"grid_mapping_name": "rotated_latitude_longitude", **pole})
    )
    block = top_block(data, slice(2, 5), slice(2, 5))
    assert (float(block.lat_centre), float(block.lon_centre)) == pytest.approx((52.5, -2.5))
    lat, _ = geometry_of(data.v, Layout.of(data.v)).corners()
    assert lat[2:5, 2:5].max() == pytest.approx(float(block.lat_north))


def test_an_unknown_projection_leaves_blocks_unlocated():
    data = field(y=[1, 2, 3], x=[1, 2, 3]).assign_coords(crs=((), 0, {"grid_mapping_name": "odd"}))
    with pytest.warns(geoscan.AssumptionWarning, match="no latitude, longitude or area"):
        assert "area_km2" not in top_block(data, 0, 0)
