import numpy as np
import pyproj
import pytest
import shapely
import xarray as xr
from matplotlib import dates, pyplot

import geoscan
from geoscan.core.sites import EARTH_RADIUS_KM
from geoscan.viz.outlines import outlines_within
from geoscan.viz.sheet import Sheet

RANKED = {"n_sim": 0, "top": 1}

pytestmark = pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning")


def drawn(ax, gid):
    (found,) = (each for each in ax.get_children() if each.get_gid() == gid)
    return found


def box(ax, gid):
    points = drawn(ax, gid).get_paths()[0].vertices
    return (*points.min(axis=0), *points.max(axis=0))


def spike(lat, lon, rows, columns):
    field = xr.DataArray(np.zeros((len(lat), len(lon))), {"lat": lat, "lon": lon})
    field[rows, columns] = 9
    return field


def test_districts_are_coloured_outlined_and_named(districts):
    blocks = districts.blockscan.identify(n_sim=19, max_blocks=1)
    ax = districts.blockscan.plot(blocks).axes[0]
    assert ax.get_title("left") == "Cluster 0, 12 February to 3 March 2024"
    for gid in ("block-0", "core-0", "reach-0"):
        assert box(ax, gid) == pytest.approx((7.6, 50.4, 8.2, 50.6), abs=1e-3)
    places = drawn(ax, "places")
    hottest = places.get_paths()[places.get_array().argmax()]
    k = int(districts[6:9].sum("time").argmax("place"))
    assert hottest.contains_point((districts.lon[k], districts.lat[k]))
    assert {"Town 14", "Town 15"} <= {text.get_text() for text in ax.texts}


@pytest.mark.parametrize("frame", ["earth", "seam", "plane"])
def test_the_line_round_points_holds_the_members_alone(districts, frame):
    cases = districts.drop_vars("boundary").sum("time")
    x, y = cases.lon.values, cases.lat.values
    if frame == "seam":
        cases["lon"] = (cases.lon + 172.1 + 180) % 360 - 180
        x = x + 172.1
    if frame == "plane":
        cases = cases.rename(lat="y", lon="x")
    ax = cases.blockscan.plot(cases.blockscan.identify(**RANKED)).axes[0]
    (path,) = drawn(ax, "block-0").get_paths()
    inside = [path.contains_points(np.c_[x + lap, y]) for lap in (0, -360)]
    assert np.flatnonzero(np.any(inside, axis=0)).tolist() == [14, 15]
    assert np.ptp(ax.get_xlim()) < 5


@pytest.mark.parametrize("lap", [0, 360])
def test_the_outlines_know_where_countries_are(lap):
    lands, _, names, _ = outlines_within((lap - 10, 35, lap + 20, 60))
    for lon, lat, expected in ((2.35, 48.86, ["France"]), (-3.7, 40.4, ["Spain"]), (3, 56, [])):
        assert names[shapely.contains_xy(lands, lon + lap, lat)].tolist() == expected


@pytest.mark.parametrize(
    ("corners", "kind"),
    [
        ((6, 49, 7, 50), "degrees"),
        ((-10, 35, 30, 70), "azimuthal"),
        ((0, 60, 360, 90), "azimuthal"),
        ((0, -90, 360, 90), "world"),
    ],
)
def test_the_projection_keeps_areas(corners, kind):
    region = shapely.segmentize(shapely.box(*corners), 0.5)
    sheet = Sheet.fitting(shapely.get_coordinates(region))
    assert sheet.kind == kind
    west, south, east, north = np.radians(corners)
    true = EARTH_RADIUS_KM**2 * (east - west) * (np.sin(north) - np.sin(south))
    scale = (sheet.width_km / sheet.size[0]) ** 2 * sheet.aspect if kind == "degrees" else 1
    assert shapely.Polygon(sheet.path(region).vertices).area * scale == pytest.approx(true, 1e-3)


def test_a_small_block_gets_a_close_up_an_inset_and_a_true_scale(white):
    field = spike(np.arange(-59.5, 60), np.arange(0.5, 360), slice(105, 108), slice(5, 9))
    ax = field.blockscan.plot(field.blockscan.identify(white, **RANKED)).axes[0]
    (west, east), (south, north) = ax.get_xlim(), ax.get_ylim()
    assert west < 5 < 9 < east < west + 30
    assert drawn(ax, "inset").collections
    assert len(drawn(ax, "borders").get_paths()[0].vertices) > 100
    bar, lat = drawn(ax, "scale"), (south + north) / 2
    degrees = 2 * (bar.xy[0] - 0.04) * (east - west)
    metres = pyproj.Geod(ellps="WGS84").inv(0, lat, degrees, lat)[2]
    assert metres / 1000 == pytest.approx(float(bar.get_text().removesuffix(" km")), rel=0.01)


def test_a_polar_cap_is_drawn_round_the_pole(white):
    field = spike(np.arange(61.0, 90, 2), np.arange(5.0, 360, 10), slice(10, 15), slice(None))
    ax = field.blockscan.plot(field.blockscan.identify(white, **RANKED)).axes[0]
    radii = np.hypot(*drawn(ax, "block-0").get_paths()[0].vertices.T)
    assert radii.max() == pytest.approx(2 * EARTH_RADIUS_KM * np.sin(np.radians(5)))


def test_sparse_counts_are_smoothed_so_that_the_cluster_shows():
    risk = np.full((40, 40), 0.1)
    risk[10:22, 20:32] = 0.6
    cases = xr.DataArray(np.random.default_rng(1).poisson(risk), dims=("y", "x"))
    ax = cases.blockscan.plot(cases.blockscan.identify("poisson", **RANKED)).axes[0]
    red = ax.collections[0].get_array() > 2
    raw = cases.values > 2 * cases.values.mean()
    assert (red != (risk > 0.1)).sum() < (raw != (risk > 0.1)).sum() / 2


def test_anomalies_are_drawn_in_their_own_units_and_close_up(white):
    time = xr.date_range("2001-01-01", periods=2000)
    heat = xr.DataArray(np.random.default_rng(0).normal(15, 3, 2000), {"time": time})
    heat[900:912] += 12
    scores = heat.assign_attrs(units="degC").blockscan.anomalies(season=None)
    blocks = scores.blockscan.identify(white, **RANKED)
    ax = scores.blockscan.plot(blocks, ax=pyplot.figure().add_subplot()).axes[0]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), heat - heat.mean(), atol=1e-4)
    assert "°C" in ax.get_ylabel()
    first, last = ax.get_xlim()
    assert first < dates.date2num(time[900]) < last < first + 100
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert np.ptp(band) == pytest.approx(2 * 1.96 * 3, rel=0.1)


def test_a_scan_against_the_past_is_drawn_with_its_usual_level():
    time = xr.date_range("2020-01-06", periods=110, freq="7D")
    cases = xr.DataArray(np.random.default_rng(0).poisson(20, 110), {"time": time})
    cases[-1] += 60
    blocks = cases.blockscan.identify(model := geoscan.Endemic(), prospective=True)
    _, expected = cases.blockscan.plot(blocks, model=model).axes[0].lines
    assert expected.get_ydata().mean() == pytest.approx(20, abs=4 * np.sqrt(20 / 110))
