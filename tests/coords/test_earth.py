"""Grid mappings and coordinates in the forms that files have, against PROJ's own strings."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

from geoscan import InputError
from geoscan.coords.earth.bounds import with_cell_metadata
from geoscan.coords.earth.crs import projection_of
from geoscan.coords.earth.georeference import geometry_of
from geoscan.coords.layout import Layout
from geoscan.coords.values.arrays import as_labelled

SHORT = {
    "lat": "latitude_of_projection_origin",
    "lon": "longitude_of_projection_origin",
    "meridian": "longitude_of_central_meridian",
    "vertical": "straight_vertical_longitude_from_pole",
    "parallel": "standard_parallel",
    "k": "scale_factor_at_projection_origin",
    "height": "perspective_point_height",
}
STEPS = np.array([-1.0, 0, 1])
SATELLITE = 35_786_023.0


def cf(name, **parameters):
    return {"grid_mapping_name": name} | {SHORT.get(k, k): v for k, v in parameters.items()}


UTM = cf("transverse_mercator", meridian=-75, k=0.9996, false_easting=500_000)
POLE = cf("rotated_latitude_longitude", grid_north_pole_latitude=40, grid_north_pole_longitude=-170)


def mapped(attrs, y=2e5, x=3e5, units="m", step=10):
    coords = {
        dim: (dim, at + step * STEPS, {"units": units} if units else {})
        for dim, at in (("y", y), ("x", x))
    }
    return xr.DataArray(np.zeros((3, 3)), coords, ("y", "x")).assign_coords(crs=((), 0, attrs))


def centre(data):
    data = as_labelled(data)
    found = geometry_of(data, Layout.of(data)).footprint(np.array([1]), np.array([1]))
    return found.lat_centre, found.lon_centre


def place(crs, y=2e5, x=3e5):
    lon, lat = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(x, y)
    return pytest.approx((lat, lon), abs=2e-5)


@pytest.mark.parametrize(
    ("attrs", "proj"),
    [
        (
            cf("albers_conical_equal_area", parallel=40, lat=30, meridian=-96),
            "aea +lat_1=40 +lat_2=40 +lat_0=30 +lon_0=-96",
        ),
        (cf("azimuthal_equidistant", lat=50, meridian=9), "aeqd +lat_0=50 +lon_0=9"),
        (cf("lambert_azimuthal_equal_area", lat="52", lon="10"), "laea +lat_0=52 +lon_0=10"),
        (
            cf("lambert_conformal_conic", parallel=np.float32([25]), lat=40, meridian=265),
            "lcc +lat_1=25 +lat_0=40 +lon_0=-95",
        ),
        (
            cf("lambert_conformal_conic", parallel="60 30", lat=40, lon=9, earth_radius=6371.229),
            "lcc +lat_1=60 +lat_2=30 +lat_0=40 +lon_0=9 +R=6371229",
        ),
        (cf("lambert_cylindrical_equal_area", parallel=30, lon=9), "cea +lat_ts=30 +lon_0=9"),
        (cf("mercator", parallel=20, k=1, meridian=110), "merc +lat_ts=20 +lon_0=110"),
        (cf("Mercator", k=0.9, lon=9, semi_major_axis=6.37e6), "merc +k=0.9 +lon_0=9 +R=6370000"),
        (
            cf("oblique_mercator", azimuth_of_central_line=50, rectified_grid_angle=30)
            | cf("oblique_mercator", lat=47, lon=7, k=1),
            "omerc +alpha=50 +gamma=30 +lat_0=47 +lonc=7",
        ),
        (cf("orthographic", lat=-20, lon=130), "ortho +lat_0=-20 +lon_0=130"),
        (
            cf("polar_stereographic", lat=90, lon=-45, parallel=70),
            "stere +lat_0=90 +lat_ts=70 +lon_0=-45",
        ),
        (
            cf("polar_stereographic", lat=-90, vertical=100, parallel=71),
            "stere +lat_0=-90 +lat_ts=-71 +lon_0=100",
        ),
        (cf("polar_stereographic", lat=90, lon=10, k=0.93), "stere +lat_0=90 +k=0.93 +lon_0=10"),
        (
            cf("sinusoidal", meridian=20, semi_major_axis=6371007, inverse_flattening=0),
            "sinu +lon_0=20 +R=6371007",
        ),
        (cf("stereographic", lat=52, lon=5, k=0.99), "stere +lat_0=52 +lon_0=5 +k=0.99"),
        (cf("transverse_mercator", lat=49, lon=-2, k=0.99), "tmerc +lat_0=49 +lon_0=-2 +k=0.99"),
        (
            cf("transverse_mercator", meridian=3, longitude_of_prime_meridian=-17.5),
            "tmerc +lon_0=-14.5",
        ),
        (
            cf("transverse_mercator", meridian=9, reference_ellipsoid_name="Bessel 1841")
            | {"towgs84": [598.1, 73.7, 418.2, 0.2, 0.04, -2.4]},
            "tmerc +lon_0=9 +ellps=bessel +towgs84=598.1,73.7,418.2,0.2,0.04,-2.4,0",
        ),
        (
            cf("vertical_perspective", lat=10, lon=20, height=3e6, false_easting=1e5),
            "nsper +lat_0=10 +lon_0=20 +h=3e6 +x_0=1e5",
        ),
        (
            cf("geostationary", lon=-75, height=SATELLITE, fixed_angle_axis="Y"),
            f"geos +lon_0=-75 +h={SATELLITE} +sweep=x",
        ),
        ({"epsg_code": "EPSG:32618"}, "utm +zone=18"),
        ({"grid_mapping_name": "utm", "EPSG": 32618}, "utm +zone=18"),
        ({"proj4": "+proj=robin +lon_0=9"}, "robin +lon_0=9"),
    ],
)
def test_every_mapping_puts_a_cell_where_proj_does(attrs, proj):
    figure = "" if "+R=" in proj or "+ellps" in proj else " +ellps=WGS84"
    assert centre(mapped(attrs)) == place(f"+proj={proj}{figure}")


@pytest.mark.parametrize(
    ("units", "metres"),
    [("km", 1e3), ("KM", 1e3), ("ft", 0.3048), ("US survey foot", 1200 / 3937), ("100 km", 1e5)],
)
def test_coordinates_and_false_origins_in_any_length(units, metres):
    own = {"y": 2e5 / metres, "x": 3e5 / metres, "units": units, "step": 10 / metres}
    data = mapped(UTM | {"false_easting": 5e5 / metres}, **own)
    assert centre(data) == place(32618)
    assert centre(mapped(pyproj.CRS(2263).to_cf(), **own)) == place(2263, 656166.667, 984250)
    assert projection_of(data).from_earth(*centre(data)) == pytest.approx((own["y"], own["x"]))


@pytest.mark.parametrize(
    ("units", "radians"), [("rad", 1), ("", 1), ("microradian", 1e-6), ("degrees", np.pi / 180)]
)
def test_scanning_angles(units, radians):
    attrs = cf("geostationary", lon=140, height=SATELLITE, sweep_angle_axis="y")
    data = mapped(attrs, 0.05 / radians, 0.02 / radians, units, 1e-6 / radians)
    crs = f"+proj=geos +lon_0=140 +h={SATELLITE} +ellps=WGS84"
    assert centre(data) == place(crs, 0.05 * SATELLITE, 0.02 * SATELLITE)


@pytest.mark.parametrize("code", [4326, 4277, 4805])
@pytest.mark.parametrize("names", [{}, {"y": "lat", "x": "lon"}])
def test_latitudes_and_longitudes_on_other_datums_are_reported_in_wgs84(code, names):
    y, x = (47.0, 32.0) if code == 4805 else (52.0, -1.0)
    data = mapped(pyproj.CRS(code).to_cf(), y, x, "", 0.01).rename(names)
    assert centre(data) == place(code, y, x)


def test_a_raster_in_grads():
    data = mapped(pyproj.CRS(4807).to_cf(), 52, 1, "", 0.01)
    assert centre(data) == place(4807, 52, 1)
    with pytest.raises(InputError, match="counts in grads"):
        centre(data.rename(y="lat", x="lon"))


def test_a_prime_meridian_moves_longitudes_of_any_shape():
    data = mapped(cf("latitude_longitude", longitude_of_prime_meridian=2.5), 45, 1, "", 0.01)
    lat, lon = (part.variable for part in xr.broadcast(data.y, data.x))
    for each in (data, data.drop_vars(["y", "x"]).assign_coords(lat=lat, lon=lon)):
        assert centre(each) == pytest.approx((45, 3.5), abs=1e-5)


def test_projection_coordinates_settle_which_meridian_is_meant():
    data = mapped(UTM | {"longitude_of_prime_meridian": 6})
    own = mesh(1.8 + STEPS / 1e4, -76.8 + STEPS / 1e4)
    assert centre(data.assign_coords(own.coords)) == place(32619)


def test_a_global_raster_wraps():
    coords = {"y": [10.0, 0], "x": np.arange(0.0, 360, 30)}
    data = xr.DataArray(np.zeros((2, 12)), coords, attrs={"crs": "+init=epsg:4326"})
    assert Layout.of(data).x.periodic


@pytest.mark.parametrize(
    "named", ["crs", "crs: x y", "wgs: lat lon crs: x y", "crs : y x wgs : lat lon", "crs:x y"]
)
def test_the_mapping_is_the_one_tied_to_the_coordinates(named):
    data = mapped(UTM).assign_coords(wgs=((), 0, cf("latitude_longitude")))
    assert centre(data.assign_attrs(grid_mapping=named)) == place(32618)


def test_projection_coordinates_under_other_names():
    data = mapped(UTM)
    roles = {axis: {"standard_name": f"projection_{axis}_coordinate"} for axis in "yx"}
    beside = {
        f"{a}grid": (dim, data[a].values, roles[a]) for a, dim in zip("yx", "ba", strict=True)
    }
    auxiliary = data.drop_vars(["y", "x"]).rename(y="b", x="a").assign_coords(beside)
    yc, xc = (part.variable for part in xr.broadcast(data.y, data.x))
    skewed = data.drop_vars(["y", "x"]).assign_coords(yc=yc, xc=xc)
    misnamed = mapped(UTM, units="").rename(y="lat", x="lon")
    unlinked = data.to_dataset(name="v").reset_coords("crs")
    packed = data.assign_coords(x=("x", [-1, 0, 1], {"scale_factor": 10.0, "add_offset": 3e5}))
    for each in (auxiliary, skewed, misnamed, packed, with_cell_metadata(unlinked.v, unlinked)):
        assert centre(each) == place(32618)


def test_a_rotated_pole_is_applied_to_rotated_coordinates_alone():
    data = mapped(POLE, 0, 0, "degrees", 0.01).rename(y="lat", x="lon")
    assert centre(data) == pytest.approx((50, 10))
    data.lat.attrs["standard_name"], data.lon.attrs["standard_name"] = "latitude", "longitude"
    assert centre(data) == pytest.approx((0, 0), abs=1e-9)


def wrf(drift=0.0):
    lon, lat = np.meshgrid(10 + STEPS, 40 + STEPS)
    dims = ("Time", "south_north", "west_east")
    moving = drift * np.arange(4)[:, None, None]
    times = pd.date_range("2021-01-01", periods=4, freq="6h").strftime("%Y-%m-%d_%H:%M:%S")
    variables = {"XLAT": lat + moving, "XLONG": lon + moving, "T2": np.zeros((4, 3, 3))}
    dataset = xr.Dataset({name: (dims, values) for name, values in variables.items()})
    dataset["Times"] = "Time", np.array(times, dtype="S19")
    return with_cell_metadata(dataset.T2, dataset)


def test_wrf_has_a_place_and_dates():
    assert centre(wrf()) == pytest.approx((40, 10), abs=0.01)
    assert Layout.of(wrf()).time.labels[-1] == np.datetime64("2021-01-01T18")


def mesh(lat, lon, lat_attrs=None, lon_attrs=None):
    lon, lat = np.meshgrid(lon, lat)
    coords = {"lat": (("y", "x"), lat, lat_attrs), "lon": (("y", "x"), lon, lon_attrs)}
    return xr.DataArray(np.zeros(lat.shape), coords, ("y", "x"))


def test_radians_and_degrees_west():
    lat, lon = np.radians(40 + STEPS / 100), 75 + STEPS / 100
    data = mesh(lat, lon, {"units": "radian"}, {"units": "degrees_west"})
    assert centre(data) == pytest.approx((40, -75), abs=1e-5)
    assert data.lat.attrs == {"units": "radian"}


@pytest.mark.parametrize("blank", [0, -1, -99, 1e20])
def test_cells_without_a_position_do_not_stretch_a_block(blank):
    data = mesh(np.arange(40.0, 48), np.arange(10.0, 18))
    data.lat.values[:2, :2] = data.lon.values[:2, :2] = blank
    found = geometry_of(data, Layout.of(data)).footprint(np.arange(8), np.arange(8))
    assert (found.lat_south, found.lon_west) == pytest.approx((39.5, 9.5), abs=0.05)


def test_gathered_points_get_their_latitude_and_longitude():
    points = ("point", [1, 5], {"compress": "lat lon"})
    dataset = xr.Dataset(
        {"v": ("point", [0, 0])}, {"point": points, "lat": [7, 8], "lon": [1, 2, 3]}
    )
    found = with_cell_metadata(dataset.v, dataset)
    assert (found.lat.values.tolist(), found.lon.values.tolist()) == ([7, 8], [2, 3])


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (mapped(cf("transverse_mercator", k=1)), "lacks longitude_of_projection_origin"),
        (mapped(cf("lambert_conformal_conic", parallel=[30, 60], meridian=9)), "lacks latitude"),
        (mapped(cf("oblique_mercator", azimuth_of_central_line=90, lat=47, lon=7)), "are turned"),
        (mapped(cf("geostationary", lon=0, height=SATELLITE)), "lacks fixed_angle_axis"),
        (mapped(cf("orthographic", lat=0, lon=0), x=9e6), "No cell lies on the Earth"),
        (mapped(pyproj.CRS(32618).to_cf() | {SHORT["meridian"]: 15}), "WKT text says otherwise"),
        (mapped({"crs_wkt": 'LOCAL_CS["site",UNIT["metre",1]]'}), "no known relation"),
        (mapped(UTM, units="pixels"), "needs a length"),
        (mapped(POLE, units="km"), "needs an angle"),
        (mapped(cf("latitude_longitude"), units=""), "No cell lies on the Earth"),
        (mapped(UTM).assign_coords(y=[0, 1, 2], x=[0, 1, 2]), "have no coordinates"),
        (mapped(UTM).drop_vars("crs").assign_attrs(grid_mapping="crs"), "does not carry"),
        (mapped({}).rename(y="rlat", x="rlon"), "no grid mapping gives the pole"),
        (mapped({}, units="").rename(y="lat", x="lon"), "no latitude in degrees"),
        (mapped({}, 0.5, 0.5, "radians", 0.1).rename(y="lat", x="lon"), "is in radians"),
        (wrf(drift=0.5), "changes from step to step"),
    ],
)
def test_a_place_that_cannot_be_known_is_explained(data, reason):
    with pytest.raises(InputError, match=reason):
        centre(data)
