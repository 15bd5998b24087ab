import json
from pathlib import Path

import iris_sample_data
import numpy as np
import pytest
import shapely
import xarray as xr

from geoscan import InputError
from geoscan.core import source
from geoscan.io.netcdf import open_netcdf
from geoscan.io.results import write_result

pytestmark = pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning")


def shapes(blocks, path):
    blocks.blockscan.to_geojson(path)
    features = json.loads(path.read_text(), parse_constant=pytest.fail)["features"]
    found = [shapely.geometry.shape(feature["geometry"]) for feature in features]
    for shape in found:
        assert shape.is_valid
        assert shapely.box(-180, -90, 180, 90).covers(shape)
        assert not shape.area or all(part.exterior.is_ccw for part in shapely.get_parts(shape))
    return found, [feature["properties"] for feature in features]


def globe(columns, lon=range(0, 360, 10)):
    coords = {"lat": np.arange(85.0, -90, -10), "lon": np.array(lon, dtype=float)}
    field = xr.DataArray(np.zeros((18, len(lon))), coords, name="heat")
    field[2:4, columns] = 9
    return field


@pytest.mark.parametrize(
    ("columns", "spans"),
    [
        ([35, 0, 1], [(-15, 15)]),
        ([17, 18, 19], [(-180, -165), (165, 180)]),
        (list(range(36)), [(-180, 180)]),
    ],
)
def test_geojson_is_split_at_the_antimeridian_only(white, tmp_path, columns, spans):
    blocks = globe(columns).blockscan.identify(white, n_sim=0, top=1)
    (shape,), (properties,) = shapes(blocks, tmp_path / "b.geojson")
    parts = sorted(part.bounds for part in shapely.get_parts(shape))
    assert parts == [(west, 50, east, 70) for west, east in spans]
    assert (properties["p_value"], properties["significant"]) == (None, False)
    assert properties["n_cells"] == 2 * len(columns)


def test_geojson_of_a_station_a_transect_and_nothing(planted_field, white, tmp_path):
    path = tmp_path / "b.geojson"
    for at, kind in ({"lat": 3, "lon": 7}, "Point"), ({"lat": 3}, "LineString"):
        blocks = planted_field.isel(at).blockscan.identify(white, n_sim=0, top=1)
        (shape,), (properties,) = shapes(blocks, path)
        assert (shape.geom_type, properties["time_start"]) == (kind, "2021-03-05")
    assert shapes(blocks.isel(block=[]), path) == ([], [])


@pytest.mark.parametrize("columns", [slice(20, 160), slice(150, 215), slice(70, 110), slice(None)])
def test_blocks_on_a_tripolar_fold_are_valid_and_hold_their_cells(white, tmp_path, columns):
    with open_netcdf(min(Path(iris_sample_data.path, "NEMO").iterdir())) as file:
        ocean = file.isel(y=slice(-48, None)).load()
    ocean["tos"].values[...] = 0
    ocean["tos"].values[0, 8:, columns] = 9
    blocks = ocean.blockscan.identify("tos", white, n_sim=0, top=1, max_blocks=1)
    (shape,), _ = shapes(blocks, tmp_path / "b.geojson")
    cells = ocean.tos.blockscan.select(blocks)[0]
    outside = ~shapely.intersects_xy(shape, cells.nav_lon.values, cells.nav_lat.values)
    assert (outside.size > 0, int(outside.sum())) == (True, 0)


def test_the_label_grid_is_written_in_slabs_and_matches_the_mask(white, tmp_path, monkeypatch):
    field = globe([35, 36, 0, 1], lon=range(0, 361, 10))
    field[10:13, 5:9] = 4
    blocks = field.blockscan.identify(white, n_sim=0, top=2)
    monkeypatch.setattr(source, "SLAB_CELLS", 120)
    write_result(blocks, tmp_path / "b.labels.nc", field)
    stored = xr.load_dataset(tmp_path / "b.labels.nc")["block"]
    xr.testing.assert_identical(stored, field.blockscan.labels(blocks))
    np.testing.assert_array_equal(stored, np.select([field == 9, field == 4], [0, 1], -1))
    np.testing.assert_array_equal(stored >= 0, field.blockscan.mask(blocks))


def test_the_label_grid_keeps_its_map_and_spares_its_input(white, tmp_path):
    from geoscan.coords.earth.bounds import with_cell_metadata

    name, path = "air_pressure_at_sea_level", tmp_path / "b.labels.nc"
    with open_netcdf(Path(iris_sample_data.path, "rotated_pole.nc")) as file:
        array = with_cell_metadata(file[name], file).load()
    blocks = array.blockscan.identify(white, n_sim=0, top=1)
    write_result(blocks, path, array)
    with xr.open_dataset(path) as stored:
        mapping = stored[stored["block"].attrs["grid_mapping"]]
        assert mapping.attrs["grid_mapping_name"] == "rotated_latitude_longitude"
        with pytest.raises(InputError, match="is an input"):
            write_result(blocks, path, stored["block"])
