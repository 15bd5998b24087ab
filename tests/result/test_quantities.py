import pickle

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import geoscan
from geoscan.coords.values.lazy import lazy_variable
from geoscan.core import source
from geoscan.result import quantities

from rates import assert_rate

pytestmark = pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning")

WHITE = geoscan.Gaussian(0, 1, correlation="none")
PLAIN = {"mean_anomaly", "peak_anomaly", "peak_time"}


def scan(array, model=WHITE, **options):
    return geoscan.identify(array, model, **{"n_sim": 0, "top": 1, "threads": 1} | options)


@pytest.fixture(scope="module")
def heat():
    """Simulated months with a level in each cell, and a warm spell that peaks in July 2005."""
    rng = np.random.default_rng(0)
    values = rng.uniform(5, 25, (6, 8)) + 0.5 * rng.standard_normal((120, 6, 8))
    values[52:57, 1:4, 2:6] += 4
    values[54, 2, 3] += 3
    time = xr.date_range("2001-01-01", periods=120, freq="MS")
    coords = {"time": time, "lat": np.arange(75.0, 15, -10), "lon": np.arange(8.0)}
    return xr.DataArray(values, coords, tuple(coords), name="heat", attrs={"units": "K"})


def assert_true_to(blocks, heat):
    anomalies = heat - heat.mean("time")
    edges = {d: slice(blocks[f"{d}_start"][0], blocks[f"{d}_end"][0]) for d in heat.dims}
    inside = anomalies.sel(edges)
    mean = inside.weighted(np.cos(np.radians(inside.lat))).mean()
    assert blocks.mean_anomaly.item() == pytest.approx(mean.item())
    peak = abs(inside).argmax(...)
    assert blocks.peak_anomaly.item() == pytest.approx(inside[peak].item())
    assert blocks.peak_time.values[0] == inside.time[peak["time"]] == np.datetime64("2005-07-01")
    assert blocks.mean_anomaly.units == blocks.peak_anomaly.units == "K"


@pytest.mark.parametrize(
    "change",
    [
        lambda a: a,
        lambda a: a.sel(time=slice("2003", "2008"), lon=slice(1, 6)),
        lambda a: a.transpose("lon", "time", "lat").copy(deep=True),
        lambda a: a.astype("float32").where(a.lon < 7),
        lambda a: a.to_dataset()["heat"],
        lambda a: pickle.loads(pickle.dumps(a)),
    ],
)
def test_blocks_of_anomalies_have_the_datas_own_units(heat, change, monkeypatch):
    monkeypatch.setattr(source, "SLAB_CELLS", 30)
    scores = heat.blockscan.anomalies(season=None)
    assert_true_to(scan(change(scores)), heat)


def test_a_cold_block_peaks_downward(heat):
    cold = (-heat).assign_attrs(units="K")
    assert_true_to(scan(cold.blockscan.anomalies(season=None), direction="low"), cold)


def test_one_map_one_member_and_new_labels(heat):
    runs = xr.concat([heat, 2 * heat], "member").assign_coords(member=["a", "b"])
    scores = runs.blockscan.anomalies(season=None)
    single = scan(scores.sel(member="a")).peak_anomaly.item()
    assert scan(scores.sel(member="b", time="2005-07-01")).peak_anomaly == pytest.approx(2 * single)
    each = scan(scores.assign_coords(lon=scores.lon + 100), dims=heat.dims).sortby("member")
    np.testing.assert_allclose(each.peak_anomaly, [single, 2 * single])


@pytest.mark.parametrize(
    "change",
    [
        lambda a: 2 * a,
        lambda a: a.shift(time=1),
        lambda a: a.coarsen(lon=2).mean(),
        lambda a: a.mean("lat", keep_attrs=True),
        lambda a: a.rename(lon="x"),
        lambda a: a.drop_attrs(),
        lambda a: a.rolling(time=3, center=True).mean().sel(time=slice("2005", "2005")),
        lambda a: a.resample(time="YS").mean(),
        lambda a: a + 0.01,
        lambda a: a.assign_attrs(anomalies_inverse_values=a.anomalies_inverse_values[:9]),
    ],
)
def test_altered_scores_have_no_anomalies_rather_than_wrong_ones(heat, change):
    assert not PLAIN & set(scan(change(heat.blockscan.anomalies(season=None))))


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_64BIT", "float32", "zarr"])
def test_saved_scores_need_no_record(heat, tmp_path, form):
    scores, path = heat.blockscan.anomalies(season=None), tmp_path / "scores"
    if form == "zarr":
        pytest.importorskip("zarr")
        scores.to_zarr(path)
    elif form == "float32":
        scores.to_netcdf(path, encoding={"heat": {"dtype": form}})
    else:
        scores.to_netcdf(path, format=form)
    with xr.open_dataarray(path, engine="zarr" if form == "zarr" else "netcdf4") as stored:
        blocks = scan(stored)
    assert_true_to(blocks, heat)
    if form != "float32":
        xr.testing.assert_identical(blocks, scan(scores))


def test_the_way_back_stays_with_the_scores(heat):
    scores = heat.blockscan.anomalies(season=None)
    blocks = scan(scores)
    for made in (blocks, scores.blockscan.mask(blocks), scores.blockscan.labels(blocks)):
        holders = [made, *getattr(made, "data_vars", {}).values()]
        assert not [key for each in holders for key in each.attrs if "inverse" in key]


def test_files_are_not_loaded_for_it(heat, tmp_path, monkeypatch):
    heat.to_netcdf(tmp_path / "heat.nc")
    options = {"anomalies": {"season": None}, "n_sim": 0, "top": 1}
    assert_true_to(geoscan.scan_files(tmp_path / "heat.nc", "heat", WHITE, **options), heat)

    monkeypatch.setattr(source, "SLAB_CELLS", 480)
    monkeypatch.setattr("geoscan.coords.values.lazy.SAMPLE_CELLS", 480)
    reads = []

    def read(key):
        reads.append(heat.variable[key].size)
        return heat.variable[key].values

    lazy = heat.copy(data=lazy_variable(dict(heat.sizes), float, read)._data)
    scores = lazy.blockscan.anomalies(season=None)
    assert_true_to(scan(scores), heat)
    assert not scores.variable._in_memory
    assert max(reads) < heat.size / 4


def test_chance_blocks_come_once_in_their_return_period():
    time = xr.date_range("1901-01-01", periods=240, freq="MS")
    noise = np.random.default_rng(1).standard_normal((120, 240))
    series = xr.DataArray(noise, {"time": time}, ("run", "time"))
    blocks = scan(series, dims="time", n_sim=1999, top=4, max_size={"time": 6})
    for years in (20, 50):
        count = int((blocks.return_period >= years).sum())
        assert_rate(count, noise.size, 1 / (12 * years), exact=True)


def test_a_block_that_every_replicate_beats_has_no_return_period():
    time = xr.date_range("1901-01-01", periods=480, freq="MS")
    series = xr.DataArray(np.random.default_rng(1).standard_normal(480), {"time": time})
    blocks = scan(series, n_sim=99, top=30)
    assert blocks.p_value[0] < blocks.p_value[-1] == 1
    np.testing.assert_array_equal(blocks.return_period.isnull(), blocks.p_value == 1)


def test_return_periods_mark_extrapolation_and_need_dates(planted_field):
    blocks = scan(planted_field, n_sim=99, top=2)
    assert blocks.return_period_extrapolated.values.tolist() == [True, False]
    assert blocks.return_period[0] > 100 * 12 / 365.25 > blocks.return_period[1]
    assert "return_period" not in scan(planted_field.drop_vars("time"), n_sim=99)
    assert "return_period" not in scan(planted_field)
    latest = scan(planted_field, n_sim=99, prospective=True)
    assert latest.return_period * 365.2425 == pytest.approx(latest.recurrence_interval.item())


@pytest.mark.parametrize("chance", [0.025, 0.975])
@pytest.mark.parametrize("least", [0.3, quantities.SERIES_FROM])
def test_gamma_quantiles_are_scipys(least, chance):
    shapes = np.geomspace(least, 1e9, 40)
    found = quantities._gamma_quantile(shapes, chance)
    assert found == pytest.approx(stats.gamma.ppf(chance, shapes), rel=1e-5)


def test_the_risk_has_an_exact_interval_that_dispersion_widens(outbreak):
    expected = outbreak["pop"] * 0.004
    plain = scan(outbreak.cases, geoscan.Poisson(expected=expected, dispersion=1))
    ends = [plain[f"relative_risk_{end}"].item() * plain.expected.item() for end in ("low", "high")]
    assert stats.poisson.sf(plain.observed - 1, ends[0]) == pytest.approx(0.025)
    assert stats.poisson.cdf(plain.observed, ends[1]) == pytest.approx(0.025)
    wide = scan(outbreak.cases, geoscan.Poisson(expected=expected, dispersion=4))
    widths = [(b.relative_risk_high - b.relative_risk_low).item() for b in (plain, wide)]
    assert 1.5 < widths[1] / widths[0] < 2.5


def test_august_2003(real_data):
    with xr.open_dataset(real_data / "fields" / "eobs_saar.nc") as data:
        scores = data["tx"][:, :2, :2].blockscan.anomalies(trend=True)
        blocks = scan(scores.sel(time=slice("2003-07-20", "2003-08-31")), max_size={"time": 12})
    assert blocks.mean_anomaly.item() == pytest.approx(12, abs=1)
    assert abs(blocks.peak_time.values[0] - np.datetime64("2003-08-08")) <= np.timedelta64(1, "D")
