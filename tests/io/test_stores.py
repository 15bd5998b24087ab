"""Zarr stores, groups, and chunks that span many steps."""

import collections
import shutil
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import geoscan
from geoscan.cli import main
from geoscan.core import source
from geoscan.io import scratch
from geoscan.io.archive import open_archive
from geoscan.io.handles import Stored

zarr = pytest.importorskip("zarr")
pytestmark = pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning", "ignore:Consolidated")

OPTIONS = {"n_sim": 0, "top": 1, "max_blocks": 1, "threads": 1}


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("version", [2, 3])
def test_stores_join_files_and_give_the_same_blocks(planted_field, white, version):
    data = planted_field.round(2).to_dataset()
    data["heat"][5, 3, 7] = np.nan
    packed = {"heat": {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -999}}
    data.to_netcdf("whole.nc", encoding=packed)
    data.isel(time=slice(3)).to_netcdf("a.nc", encoding=packed)
    data.isel(time=slice(3, 6)).to_zarr("b.zarr", group="g", encoding=packed, zarr_format=version)
    data.isel(time=slice(6, None)).to_zarr("c", encoding=packed, zarr_format=version)
    shutil.make_archive("c.zarr", "zip", "c")
    blocks = geoscan.scan_files(["c.zarr.zip", "*.zarr", "a.nc"], None, white, memory=1, **OPTIONS)
    xr.testing.assert_identical(blocks, geoscan.scan_files("whole.nc", None, white, **OPTIONS))
    assert int(blocks.n_cells[0]) == 4 * 3 * 5 - 1


SHORTS = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 280.0, "_FillValue": -32768}
#: A value for one cell, the attributes and the encoding.
PACKINGS = [
    (400, {"valid_range": np.int16([-900, 900])}, SHORTS),
    (400, {"valid_max": 300.0}, SHORTS),
    (np.nan, {}, SHORTS | {"scale_factor": np.float32(0.01), "add_offset": np.float32(280)}),
    (np.nan, {}, {"dtype": "u2", "scale_factor": 0.02, "_FillValue": 0}),
    (np.nan, {}, {"dtype": "i2", "scale_factor": 0.005, "_FillValue": -1, "_Unsigned": "true"}),
    (np.nan, {}, {"dtype": "f4", "_FillValue": -999.9}),
    (1e20, {"missing_value": 1e20}, {"dtype": "f4"}),
    (-8, {"missing_value": [-9, -8]}, {"dtype": "i4"}),
]


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(("odd", "attrs", "encoding"), PACKINGS)
def test_a_store_gives_what_netcdf_gives(quiet_field, version, odd, attrs, encoding):
    heat = (280 + quiet_field).round(0 if encoding["dtype"] == "i4" else 2).assign_attrs(attrs)
    heat[2, 3, 4] = odd
    data = heat.to_dataset().assign_coords(label=("lat", [f"é{k}" for k in range(10)]), level=2)
    data["heat"].encoding = encoding
    data.to_netcdf("a.nc", group="g/h")
    data.to_zarr("a.zarr", group="g/h", zarr_format=version)
    shutil.make_archive("whole.zarr", "zip", ".", "a.zarr")
    with geoscan.open_files("a.nc") as wanted:
        assert np.argwhere(wanted.isnull().values).tolist() == [[2, 3, 4]]
        for name in "a.zarr", "whole.zarr.zip":
            xr.testing.assert_identical(found := geoscan.open_files(name), wanted)
            assert found.dtype == wanted.dtype


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    ("options", "attrs", "unwritten"),
    [({}, {}, 0), ({"fill_value": -999}, {}, np.nan), ({}, {"_FillValue": 7.0}, 0)],
)
def test_zeros_are_data_in_a_store_that_zarr_wrote(version, options, attrs, unwritten):
    group = zarr.open_group("a.zarr", mode="w", zarr_format=version)
    for name, dims, shape in ("time", ["time"], (3,)), ("cases", ["time", "x"], (3, 2)):
        named = {"dimension_names": dims} if version == 3 else {}
        own = {"attributes": {"_ARRAY_DIMENSIONS": dims} if version == 2 else {}} | named
        group.create_array(name, shape=shape, dtype="f4", chunks=(1, *shape[1:]), **own | options)
    group["time"][:], group["cases"][:2] = [0, 1, 2], [[0, 1], [2, 7]]
    group["cases"].attrs.update(attrs)
    wanted = [[0, 1], [2, np.nan if attrs else 7], [unwritten] * 2]
    assert geoscan.open_files("a.zarr")["time"].values.tolist() == [0, 1, 2]
    for path in "a.zarr", "a.zarr/cases":
        np.testing.assert_array_equal(geoscan.open_files(path, "cases"), wanted)


def test_zeros_that_a_fill_value_hides_are_named(outbreak):
    data = (outbreak[["cases"]] // 5).assign_coords(x=outbreak.x * 0.5)
    data["cases"].encoding["_FillValue"] = 0
    data.isel(time=slice(4)).to_zarr("a.zarr", zarr_format=2)
    data.isel(time=slice(4, None)).to_netcdf("b.nc")
    for paths in "a.zarr", "b.nc", ["a.zarr", "b.nc"]:
        found = geoscan.scan_files(paths, model="poisson", **OPTIONS)
        assert "zeros were left out" in found.attrs["warnings"]
    mended = geoscan.open_files(paths).fillna(0).blockscan.identify(**OPTIONS)
    assert "zeros" not in mended.attrs.get("warnings", "")


def test_an_open_store_that_is_written_again_is_refused(quiet_field):
    quiet_field.to_zarr("a.zarr")
    heat = geoscan.open_files("a.zarr")
    quiet_field[:3].to_zarr("a.zarr", mode="w")
    with pytest.raises(geoscan.InputError, match="changed while it was read"):
        heat.load()


def test_a_batch_notices_a_changed_chunk(outbreak):
    outbreak.to_zarr("in.zarr")
    line = ["batch", "*.zarr", "--population", "pop", "--n-sim", "19", "--out", "out"]
    assert "1 scanned" in CliRunner().invoke(main, line).stdout
    shutil.copytree("in.zarr", "copy")
    shutil.rmtree("in.zarr")
    Path("copy").rename("in.zarr")
    assert "0 scanned, 1 up to date" in CliRunner().invoke(main, line).stdout
    zarr.open_array("in.zarr/cases")[0, 0, 0] += 1
    assert "1 scanned" in CliRunner().invoke(main, line).stdout


def test_bad_stores_are_named(quiet_field, monkeypatch):
    quiet_field.to_zarr("a.zarr")
    with (
        pytest.raises(geoscan.InputError, match="changed while it was read"),
        open_archive([Path("a.zarr")], None, set()),
    ):
        Path("a.zarr/heat/c/0/0/0").write_bytes(b"damaged")
    zarr.create_array("bare.zarr", shape=(3, 3), dtype="f4")
    for name, message in (
        ("a.zarr", "'heat' cannot be read from .*a.zarr"),
        ("bare.zarr", "cannot be read as Zarr"),
        (".", "no Zarr store"),
        ("scheme://bucket/a.zarr", "only local files"),
    ):
        with pytest.raises(geoscan.InputError, match=message):
            geoscan.scan_files(name, **OPTIONS)
    monkeypatch.setitem(sys.modules, "zarr", None)
    with pytest.raises(geoscan.InputError, match="pip install zarr"):
        geoscan.scan_files("a.zarr", **OPTIONS)


@pytest.mark.parametrize("nav", ["/nav/", "../nav/"])
def test_coordinates_in_another_group_come_with_their_bounds(white, nav):
    values = np.zeros((8, 8))
    values[2:5, 2:5] = 5
    with netCDF4.Dataset("a.nc", "w") as file:
        for dim, size in (("y", 8), ("x", 8), ("two", 2)):
            file.createDimension(dim, size)
        for name, dims, cells, attrs in (
            ("/nav/lat", ("y",), 40 + np.arange(8), {"units": "degrees_north", "bounds": "edges"}),
            ("/nav/edges", ("y", "two"), np.add.outer(40 + np.arange(8), [-0.25, 0.75]), {}),
            ("/nav/lon", ("x",), np.arange(8), {"units": "degrees_east"}),
            ("/science/v", ("y", "x"), values, {"coordinates": f"{nav}lat {nav}lon"}),
        ):
            file.createVariable(name, "f8", dims)[:] = cells
            file[name].setncatts(attrs)
    block = geoscan.scan_files("a.nc", "v", white, **OPTIONS).isel(block=0)
    assert (block.lat_south, block.lat_north, block.lon_west) == (41.75, 44.75, 1.5)


@pytest.mark.parametrize("dims", [("time", "lat", "lon"), ("lat", "lon", "time")])
def test_long_chunks_are_decompressed_once(planted_field, white, monkeypatch, dims):
    field, sides = planted_field.transpose(*dims), {"time": 7, "lat": 4, "lon": 5}
    chunks = [sides[dim] for dim in dims]
    field.to_netcdf("a.nc", encoding={"heat": {"zlib": True, "chunksizes": chunks}})
    monkeypatch.setattr(source, "SLAB_CELLS", 2 * 10 * 14)
    # The look for missing-value codes reads a sample of fixed size, which here is everything.
    monkeypatch.setattr("geoscan.api.single.value_warnings", lambda array: [])
    monkeypatch.setattr(scratch, "TILE_BYTES", 3000)
    reads, read = collections.Counter(), Stored.__call__

    def counted(stored, key):
        if stored.name.endswith("heat"):
            along = (set(np.arange(n)[k] // c) for n, k, c in zip(field.shape, key, chunks))  # noqa: B905
            reads.update(map(tuple, np.reshape(np.meshgrid(*map(list, along)), (3, -1)).T))
        return read(stored, key)

    monkeypatch.setattr(Stored, "__call__", counted)
    blocks = geoscan.scan_files("a.nc", "heat", white, memory=1, **OPTIONS)
    xr.testing.assert_identical(blocks, field.blockscan.identify(white, **OPTIONS))
    assert (len(reads), max(reads.values())) == (2 * 3 * 3, 1)
    assert not scratch._bands


@pytest.mark.parametrize("room", ["ample", "two bands", "none"])
def test_any_cells_come_through_scratch_as_they_are(monkeypatch, room):
    monkeypatch.setattr(source, "SLAB_CELLS", 1)
    monkeypatch.setattr(scratch, "TILE_BYTES", 200)
    monkeypatch.setattr(scratch, "KEPT_BYTES", 1 << 30 if room == "ample" else 0)
    monkeypatch.setattr(scratch, "_fits", lambda size: room != "none")
    rng = np.random.default_rng(0)
    for _ in range(25):
        sizes = dict(zip("abc", rng.integers(2, 12, 3).tolist(), strict=True))
        plain = xr.Variable(tuple(sizes), rng.random(tuple(sizes.values())))
        chunks, time = rng.integers(2, 8, 3).tolist(), str(rng.choice(list(sizes)))
        lazy = scratch.streamed(
            lambda key, v=plain: v[key].values, "v", sizes, plain.dtype, chunks, time
        )
        for _ in range(6):
            picks = [
                (rng.integers(n, size=2), slice(rng.integers(n), None, 2)) for n in plain.shape
            ]
            key = tuple(pair[rng.integers(2)] for pair in picks)
            np.testing.assert_array_equal(lazy[key], plain[key])
    kept = sum(band.file is not None for band in scratch._bands.values())
    scratch.drop_scratch()
    assert kept == {"ample": scratch.MAX_BANDS, "two bands": 2, "none": 0}[room]
