"""One field gives the same blocks in every valid encoding, from a file or opened."""

import functools

import netCDF4
import numpy as np
import pyproj
import pytest
import xarray as xr

import geoscan

DIMS = ("time", "y", "x")
UTM = pyproj.CRS(32618)
Y, X = 4.5e6 + 2000 * np.arange(7.0), 6e5 + 2000 * np.arange(8.0)
SAME = ["n_cells", "observed", "z", "duration", "lat_centre", "lon_centre"]


@functools.cache
def field():
    """Halves of kelvins, which every packing below holds exactly, with gaps and a block."""
    rng = np.random.default_rng(0)
    values = 280 + np.round(4 * rng.standard_normal((6, 7, 8))) / 2
    values[2:4, 2:5, 3:6] += 10
    values[:, :2, :2] = values[3, 3, 4] = np.nan
    return values


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def stored_values(rng):
    """Return the field as stored, and the attributes that say how."""
    kind, scale, offset = pick(
        rng, ("f4", 1, 0), ("f8", 1, 0), ("i2", 0.5, 0), ("i4", -0.25, 400), ("u1", 0.5, 210)
    )
    attrs = {} if scale == 1 else {"scale_factor": scale, "add_offset": float(offset)}
    code = 254 if kind == "u1" else pick(rng, -9999, 32000)
    marker = pick(rng, "_FillValue", "missing_value", "nodata", "flag_values", "range", "default")
    if marker == "default" and kind != "u1":
        code = netCDF4.default_fillvals[kind]
    elif marker in ("range", "default"):
        attrs["valid_range"] = np.array(
            [0, 250 if kind == "u1" else 1000], kind.replace("u1", "i2")
        )
    values = np.nan_to_num((field() - offset) / scale, nan=code).astype(kind)
    if kind == "u1" and pick(rng, True, False):
        values = values.view("i1")
        attrs |= {} if "valid_range" in attrs else {"_Unsigned": "true"}
    if marker not in ("range", "default"):
        own = values[0, 0, 0]
        attrs[marker] = own if marker == "_FillValue" else pick(rng, own, float(code), str(code))
    return values, attrs


def stored_time(rng):
    days = np.arange(6.0)
    counts, units = pick(
        rng,
        (days, "days since 2001-03-01"),
        (np.float32(24 * days + 24), "hr since 2001-2-28 6:00 +6"),
        (days / 7, "weeks after 2001-03-01T00:00:00Z"),
        (20010301 + days, "day as %Y%m%d.%f"),
    )
    calendar = pick(rng, "standard", "proleptic_gregorian", "noleap", "julian", "utc", "tai")
    return counts, {"units": units, "calendar": calendar}


def stored_place(rng, group):
    """Return the variables that place the field, by path, and the attributes that name them."""
    form = pick(rng, "wkt", "parameters", "extended", "mesh")
    home = pick(rng, "", "/nav") if group else ""
    prefix = pick(rng, "/nav/", "../nav/") if home else ""
    if form == "mesh":
        lon, lat = pyproj.Proj(UTM)(*np.meshgrid(X, Y), inverse=True)
        return {
            f"{home}/a": (DIMS[1:], lat, {"units": "degrees_north"}),
            f"{home}/b": (DIMS[1:], lon, {"standard_name": "longitude"}),
        }, {"coordinates": f"{prefix}a {prefix}b"}
    units, metres = pick(rng, ("m", 1), ("kilometres", 1000), ("ft", 0.3048))
    mapping = {"crs_wkt": UTM.to_wkt()}
    if form != "wkt":
        mapping = {
            "grid_mapping_name": "transverse_mercator",
            pick(rng, "longitude_of_central_meridian", "longitude_of_projection_origin"): -75.0,
            "scale_factor_at_central_meridian": 0.9996,
            "false_easting": 5e5 / metres,
        }
    variables = {
        "/y": (("y",), Y / metres, {"units": units}),
        "/x": (("x",), X / metres, {"units": units}),
        f"{home}/crs": ((), np.int32(0), mapping),
        "/wgs": ((), np.int32(0), {"grid_mapping_name": "latitude_longitude"}),
    }
    named = f"wgs: lat lon {prefix}crs: x y" if form == "extended" else f"{prefix}crs"
    return variables, {"grid_mapping": named}


def save(path, rng, group):
    values, attrs = stored_values(rng)
    variables, naming = stored_place(rng, group)
    units, mean = pick(rng, ("K", 280), ("degC", 6.85), ("degree_Fahrenheit", 44.33))
    variables |= {
        "/time": (("time",), *stored_time(rng)),
        "/usual": (("y", "x"), np.full((7, 8), float(mean)), {"units": units}),
        f"{group}/v": (DIMS, values, attrs | naming | {"units": "K"}),
    }
    with netCDF4.Dataset(path, "w") as file:
        for dim, size in zip(DIMS, values.shape, strict=True):
            file.createDimension(dim, size)
        for name, (dims, cells, own) in variables.items():
            fill = own.pop("_FillValue", None)
            variable = file.createVariable(name, cells.dtype, dims, fill_value=fill)
            variable.set_auto_maskandscale(False)
            variable[...] = cells
            variable.setncatts(own)


@functools.cache
def expected():
    coords = {"time": xr.date_range("2001-03-01", periods=6), "y": Y, "x": X}
    data = xr.DataArray(field(), coords, DIMS, attrs={"crs": "EPSG:32618"})
    model = geoscan.Gaussian(280, 2, correlation="none")
    return data.blockscan.identify(model, n_sim=0, top=1)


@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
@pytest.mark.parametrize("seed", range(16))
def test_blocks_do_not_depend_on_the_encoding(tmp_path, seed):
    rng, path = np.random.default_rng(seed), tmp_path / "v.nc"
    group = pick(rng, "", "", "/science")
    save(path, rng, group)
    model, options = geoscan.Gaussian("usual", 2, correlation="none"), {"n_sim": 0, "top": 1}
    results = [geoscan.scan_files(path, "v", model, **options)]
    if not group:
        opened = xr.load_dataset(path, decode_times=False, mask_and_scale=pick(rng, True, False))
        results.append(opened.blockscan.identify("v", model, **options))
    assert expected().n_cells == 17
    for blocks in results:
        xr.testing.assert_allclose(blocks[SAME], expected()[SAME], rtol=1e-6)
        assert "2001-03-03 to 2001-03-04" in blocks.blockscan.summary()
        assert blocks.attrs.get("warnings") == expected().attrs.get("warnings")
