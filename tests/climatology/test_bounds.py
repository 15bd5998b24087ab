"""Values that rest on a floor or a ceiling. All data here is simulated."""

import numpy as np
import pytest
import xarray as xr
from scipy import special

import geoscan  # noqa: F401
from geoscan.climatology.inverse import in_units

from rates import assert_rate

STEPS, CELLS = 240, 160
SEASON = np.cos(np.arange(STEPS) * np.pi / 6)[:, None]
PLACE = np.linspace(-1, 1, CELLS)
#: By what the history says of each.
KINDS = {
    "a floor of -1.8": lambda z: np.maximum(4 + 6 * PLACE + 4 * SEASON + 0.6 * z, -1.8),
    "a ceiling of 100": lambda z: np.minimum(82 + 10 * PLACE + 12 * SEASON + 5 * z, 100),
    "zeros and the share on a ceiling of 1": lambda z: np.clip(0.5 + 0.7 * SEASON + z / 5, 0, 1),
    "each cell's floor": lambda z: np.maximum(np.exp(0.6 * z + SEASON), 0.8 + 0.4 * PLACE),
}


def noise(seed=0):
    return np.random.default_rng(seed).standard_normal((STEPS, CELLS))


def labelled(values):
    time = xr.date_range("1981", periods=STEPS, freq="MS")
    return xr.DataArray(values, {"time": time}, ("time", "x"))


@pytest.mark.parametrize("kind", KINDS)
def test_both_tails_are_normal_and_scores_lead_back_to_the_values(kind, tmp_path):
    field = labelled(KINDS[kind](noise()))
    scores = field.blockscan.anomalies()
    assert kind in scores.history
    for sign in (1, -1):
        assert_rate(int((sign * scores > 3).sum()), scores.size, special.ndtr(-3))
    field.blockscan.climatology().to_netcdf(tmp_path / "fit.nc")
    np.testing.assert_array_equal(
        field.blockscan.anomalies(climatology=tmp_path / "fit.nc"), scores
    )
    # Values less their anomalies are the mean, which is the same every year. A month with too few
    # values off the bound to give them a size has no one to return.
    means = (field - in_units(scores)).values.reshape(-1, 12, CELLS)
    assert (np.ptp(means, axis=0) < 1e-6).mean() > 0.95


def test_an_extreme_far_from_the_floor_keeps_its_score():
    latent = noise()
    latent[100, -40:] = 7
    field = labelled(KINDS["a floor of -1.8"](latent))
    plain = field.blockscan.anomalies(transform=False)
    assert field.blockscan.anomalies()[100, -40:].mean() > 0.95 * plain[100, -40:].mean() > 5


@pytest.mark.parametrize("step", [0.1, 1, 2])
def test_rounding_and_one_saturated_event_make_no_bound(step):
    values = np.round(noise() / step) * step
    values[50:56, :60] = 9
    assert "transformed" not in labelled(values).blockscan.anomalies().history


def test_traces_in_a_dry_season_make_no_specks():
    shape = np.exp(-1.5 + 2.5 * SEASON + PLACE)
    scores = labelled(special.gammainccinv(shape, special.ndtr(-noise()))).blockscan.anomalies()
    assert scores.max() < -special.ndtri(1e-3 / scores.size)
    assert_rate(int((scores > 3).sum()), scores.size, special.ndtr(-3))
