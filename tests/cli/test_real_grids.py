"""Real files scan from the command line, and a block planted in each comes back."""

import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import shapely
import xarray as xr
from click.testing import CliRunner

from geoscan.cli import main

FLORENCE = "florence_rain/test_stageiv_xyt.nc"
RAIN = "Total_precipitation_surface_1_Hour_Accumulation"
#: File, variable, the block's half-open positions, and the coordinate of its dates.
SHARED = [
    (FLORENCE, RAIN, [(3, 6), (10, 16), (20, 25)], "time"),
    ("packed/oisst_reduced.nc", "anom", [(0, 1), (0, 1), (20, 24), (177, 183)], "time"),
    ("oisst_wa/oisst_short.nc", "oisst_short", [(9000, 9040), (1, 2), (0, 2)], "time"),
    (
        "hadgem_360day/tas_Amon_HadGEM2-ES_rcp85_r1i1p1_227412-229911.nc",
        "tas",
        [(100, 106), (1, 2), (1, 2)],
        "time",
    ),
]
IRIS = [
    ("ostia_monthly.nc", "surface_temperature", [(10, 14), (2, 7), (428, 436)], "time"),
    ("A1B_north_america.nc", "air_temperature", [(200, 210), (5, 9), (30, 36)], "time"),
    ("rotated_pole.nc", "air_pressure_at_sea_level", [(9, 12), (20, 24)], "time"),
    (
        "NEMO/nemo_1m_20150101-20150201_grid-T.nc",
        "tos",
        [(0, 1), (150, 156), (355, 364)],
        "time_centered",
    ),
]


def scan(path, tmp_path, *flags):
    out = tmp_path / "blocks.nc"
    line = ["scan", str(path), "--correlation", "none", "--n-sim", "0", "--top", "1", *flags]
    line += ["--max-blocks", "1"]
    run = CliRunner().invoke(main, [*line, "--out", str(out)], catch_exceptions=False)
    assert run.exit_code == 0, run.stderr
    return xr.load_dataset(out).isel(block=0)


def holds(block, lat, lon):
    east = (lon - block.lon_west) % 360 <= (block.lon_east - block.lon_west) % 360
    return bool(block.lat_south <= lat <= block.lat_north and east)


def check_planted(source, name, box, dated, tmp_path):
    path = shutil.copyfile(source, tmp_path / "planted.nc")
    with netCDF4.Dataset(path, "a") as file:
        values, dims = file[name][:], file[name].dimensions
        cells = [np.arange(*span) % size for span, size in zip(box, values.shape, strict=True)]
        values[np.ix_(*cells)] = values.mean() + 200 * values.std()
        file[name][:] = values
    block = scan(path, tmp_path, "--var", name)
    assert [(block[f"{d}_start_index"], block[f"{d}_stop_index"]) for d in dims] == box
    planted = xr.load_dataset(path)[name].isel(dict(zip(dims, cells, strict=True)))
    times = planted[dated].values.ravel()
    assert (block[f"{dated}_start"].values, block[f"{dated}_end"].values) == (times[0], times[-1])
    if "grid_latitude" in dims:
        lat, lon = unrotated(*xr.broadcast(planted.grid_latitude, planted.grid_longitude))
    else:
        lat, lon = xr.broadcast(
            *(next(c for k, c in planted.coords.items() if part in k) for part in ("lat", "lon"))
        )
    for y, x in zip(np.ravel(lat), np.ravel(lon), strict=True):
        assert holds(block, y, x)
    assert block.lat_north - block.lat_south <= 2 * np.ptp(np.ravel(lat)) + 2
    assert not holds(block, float(block.lat_centre), float(block.lon_centre) + 30)
    assert block.area_km2 > 0


def unrotated(lat, lon, pole_lat=37.5, pole_lon=177.5):
    phi, lam, pole = np.radians(lat.values), np.radians(lon.values), np.radians(pole_lat)
    x, y, z = np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)
    x, z = x * np.sin(pole) - z * np.cos(pole), x * np.cos(pole) + z * np.sin(pole)
    return np.degrees(np.arcsin(z)), np.degrees(np.arctan2(y, x)) + pole_lon - 180


@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
@pytest.mark.parametrize(("file", "name", "box", "dated"), SHARED)
def test_planted_block_in_shared_data(real_data, tmp_path, file, name, box, dated):
    check_planted(real_data / file, name, box, dated, tmp_path)


@pytest.mark.parametrize(("file", "name", "box", "dated"), IRIS)
def test_planted_block_in_iris_sample_data(tmp_path, file, name, box, dated):
    folder = Path(pytest.importorskip("iris_sample_data").path)
    check_planted(folder / file, name, box, dated, tmp_path)


def test_florence_holds_its_wettest_place(real_data, tmp_path):
    block = scan(real_data / FLORENCE, tmp_path)
    assert holds(block, 34.71, -76.71)
    assert shapely.from_wkt(block.outline.item()).contains(shapely.Point(-76.71, 34.71))
