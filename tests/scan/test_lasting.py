"""A lasting change since a reference, and a bias against a given mean. All data is simulated."""

import numpy as np
import pytest
import xarray as xr
from scipy import signal

import geoscan
from geoscan.models.gaussian.lasting import _rotated

from rates import assert_rate

pytestmark = pytest.mark.filterwarnings(
    "error::geoscan.AssumptionWarning", "ignore:Steps outside the reference"
)

QUICK = {"n_sim": 39, "threads": 1, "cache": False}
FIRST_HALF = ("2001", "2008")


def record(seed=0, steps=192, rows=6, columns=8):
    """Noise that is more autocorrelated to the east."""
    white = np.random.default_rng(seed).standard_normal((columns, steps + 40, rows))
    rhos = np.linspace(0.1, 0.8, columns)
    series = [
        signal.lfilter([(1 - r * r) ** 0.5], [1, -r], x, 0)
        for r, x in zip(rhos, white, strict=True)
    ]
    time = xr.date_range("2001", periods=steps, freq="MS")
    return xr.DataArray(np.stack(series, -1)[40:], {"time": time}, ("time", "y", "x"))


def similarity(array, blocks, box, number=0):
    found, true = array.blockscan.mask(blocks.isel(block=[number])).values, np.zeros(array.shape)
    true[box] = 1
    return (found * true).sum() / np.sqrt(found.sum() * true.sum())


@pytest.mark.parametrize(
    ("steps", "reference", "sign"),
    [(np.s_[96:], FIRST_HALF, 1), (np.s_[140:], FIRST_HALF, -1), (np.s_[:80], ("2009", None), -1)],
)
def test_a_change_from_the_reference_is_one_block(steps, reference, sign):
    heat, box = record(), (steps, *np.s_[1:5, 2:6])
    heat[box] += 2 * sign
    scores = heat.blockscan.anomalies(reference=reference)
    blocks = scores.blockscan.identify(direction="high" if sign > 0 else "low", **QUICK)
    assert similarity(scores, blocks, box) > 0.9
    assert blocks.mean_anomaly[0] == pytest.approx(2 * sign, abs=0.3)
    assert scores.blockscan.uncertainty(blocks)["reach"].values[box].all()


def test_it_is_found_in_new_data_by_a_stored_climatology_and_by_the_models_reference():
    heat = record()
    heat[96:, 1:5, 2:6] += 2
    scores = heat[96:].blockscan.anomalies(climatology=heat[:96].blockscan.climatology())
    assert similarity(scores, scores.blockscan.identify(**QUICK), np.s_[:, 1:5, 2:6]) > 0.9
    blocks = heat.blockscan.identify(geoscan.Gaussian(reference=FIRST_HALF), **QUICK)
    assert similarity(heat, blocks, np.s_[96:, 1:5, 2:6]) > 0.9


@pytest.mark.parametrize("penalty", ["auto", "balanced"])
def test_a_bias_is_found_and_so_is_an_event_within_it(penalty):
    bias = record()
    bias[:, 1:5, 2:6] += 1.5
    bias[60:62, :3, :4] += 7
    bias[::7, 2, 3] = bias[:, 0, 7] = np.nan
    model = geoscan.Gaussian(mean=0, correlation="local")
    blocks = bias.blockscan.identify(model, penalty=penalty, **QUICK)
    for box in (np.s_[:, 1:5, 2:6], np.s_[60:62, :3, :4]):
        assert max(similarity(bias, blocks, box, k) for k in blocks.block.values) > 0.8
    brief = bias.blockscan.identify(model, max_size={"time": 12}, top=3, **QUICK)
    assert (brief.time_stop_index - brief.time_start_index <= 12).all()


def test_the_real_warming_of_the_united_states_is_found(real_data):
    heat = xr.load_dataset(real_data / "fields" / "us_climate.nc")["tas"][:, ::2, ::2]
    scores = heat.blockscan.anomalies(reference=("1901", "1960"))
    blocks = scores.blockscan.identify(max_blocks=2, **QUICK)
    lasting = blocks.where(blocks.time_end == heat.time[-1], drop=True)
    assert 1975 <= lasting.time_start.dt.year[0] <= 2005


def test_a_change_in_the_bins_of_the_robust_model():
    heat = record(rows=9, columns=9)
    heat[96:, 3:6, :6] += 2
    scores = heat.blockscan.anomalies(reference=FIRST_HALF)
    found = scores.blockscan.mask(scores.blockscan.identify("robust", **QUICK))
    np.testing.assert_array_equal(found[-1], (heat - record(rows=9, columns=9))[-1] > 1)
    assert not found[:90].any()


def test_cells_of_nearly_one_shape_keep_their_common_noise():
    shapes = np.array([[1, 1], [0.5, 0.5], [1e-3, -1e-3]])
    one, other = _rotated(np.array([[1.0, 1], [-2, -2], [3, 3]]), shapes).T
    np.testing.assert_allclose(one, other, atol=0.01)


def test_a_change_at_stations():
    heat = record(rows=1, columns=20).isel(y=0).rename(x="station")
    lat, lon = np.random.default_rng(1).uniform(50, 52, (2, 20))
    order = np.argsort(np.hypot(lat - 51, lon - 51))
    heat = heat.assign_coords(lat=("station", lat[order]), lon=("station", lon[order]))
    heat[96:, :5] += 2
    scores = heat.blockscan.anomalies(reference=FIRST_HALF)
    assert similarity(scores, scores.blockscan.identify(**QUICK), np.s_[96:, :5]) > 0.85


@pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning")
def test_the_level_holds_after_a_reference():
    runs, alarms = 90, 0
    for run in range(runs):
        scores = record(run, 48, 1, 4).blockscan.anomalies(None, reference=("2001", "2003"))
        options = QUICK | {"n_sim": 7, "alpha": 0.25, "max_blocks": 1, "seed": run}
        alarms += scores.blockscan.identify(**options).sizes["block"]
    assert_rate(alarms, runs, 0.25)
