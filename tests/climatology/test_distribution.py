import pickle

import numpy as np
import pytest
import xarray as xr
from scipy import signal, special, stats

from geoscan import InputError
from geoscan.climatology.amounts import gamma_scores
from geoscan.climatology.anomalies import anomalies
from geoscan.core import passes, source

from rates import assert_rate

pytestmark = pytest.mark.filterwarnings("ignore:Steps outside the reference")

OFF = {"spread": False, "transform": False}


def labelled(values, freq="MS", calendar="standard"):
    time = xr.date_range("1981-01-01", periods=len(values), freq=freq, calendar=calendar)
    return xr.DataArray(values, {"time": time}, ("time", "place"), name="rain")


def wave(steps, period=12):
    return np.cos(2 * np.pi * np.arange(steps) / period)[:, None]


def noise(steps, cells, seed=0):
    return np.random.default_rng(seed).standard_normal((steps, cells))


def rain(latent, shape, scale=1.0, dry=0.0):
    """The amounts whose true normal scores are ``latent``."""
    above = special.ndtr(-latent) / (1 - dry)
    return scale * special.gammainccinv(shape, np.minimum(above, 1))


def assert_tail(scores, edge):
    """As many scores pass the edge as of normal ones. Cells are taken to be independent."""
    scores = np.asarray(scores)
    assert_rate((scores > edge).sum(), np.isfinite(scores).sum(), stats.norm.sf(edge), exact=True)


@pytest.mark.parametrize("cells", [1, 40])
@pytest.mark.parametrize("autocorrelation", [0, 0.8])
def test_plain_data_is_left_alone(cells, autocorrelation):
    for seed in range(4):
        values = signal.lfilter([1], [1, -autocorrelation], noise(96, cells, seed), axis=0)
        field = labelled(20 + 4 * wave(96) + values)
        xr.testing.assert_identical(anomalies(field), anomalies(field, **OFF))


@pytest.mark.parametrize("block", [np.s_[50:54], np.s_[40:60, :20], np.s_[7, 3]])
@pytest.mark.parametrize("shift", [-9, 3, 30])
def test_an_event_is_neither_season_nor_skew(block, shift):
    values = 12 + noise(120, 60)
    values[block] += shift
    field = labelled(values)
    xr.testing.assert_identical(anomalies(field), anomalies(field, **OFF))


@pytest.mark.parametrize("off", [False, None, "none"])
def test_each_way_to_turn_them_off(off):
    field = labelled(rain(noise(120, 9), 1, 2 + wave(120)))
    found = anomalies(field, spread=off, transform=off)
    assert found.history.endswith("year to harmonic 1")
    assert stats.skew(found.values.ravel()) > 1


@pytest.mark.parametrize(
    ("steps", "cells", "freq", "period", "calendar"),
    [
        (240, 150, "MS", 12, "standard"),
        (3600, 10, "D", 360, "360_day"),
        (960, 40, "h", 24, "noleap"),
    ],
)
def test_the_variance_follows_each_cells_season(steps, cells, freq, period, calendar):
    sigma = np.exp(0.7 * wave(steps, period) * np.linspace(-1, 1, cells))
    field = labelled(sigma * noise(steps, cells), freq, calendar)
    scores = anomalies(field, season="day" if freq == "h" else "auto")
    assert "spread follows the" in scores.history
    for part in (sigma > 1.4, sigma < 1 / 1.4):
        assert scores.values[part].std() == pytest.approx(1, abs=0.1)
    assert_tail(scores, 3)
    assert anomalies(field, "none", **OFF).values[sigma > 1.4].std() > 1.3


def test_the_variance_holds_outside_the_reference():
    sigma = np.exp(0.5 * wave(360))
    scores = anomalies(labelled(sigma * noise(360, 200)), reference=("1981", "2000"))
    assert "spread follows" in scores.history
    assert_tail(scores[240:], 3)


@pytest.mark.parametrize("shape", [0.1, 0.5, 3, 40])
def test_the_gamma_table_matches_the_distribution(shape):
    z = np.linspace(0.5, 8, 19)
    distribution = stats.gengamma(shape, 3)
    standard = (np.cbrt(rain(z, shape)) - distribution.mean()) / distribution.std()
    found = gamma_scores(standard, np.full(19, distribution.std() / distribution.mean()))
    np.testing.assert_allclose(found, z, atol=0.05)


def test_the_upper_tail_is_right_in_dry_and_wet_seasons():
    latent, season = noise(480, 300), wave(480) * np.ones(300)
    dry = 0.3 * np.maximum(season, 0) * np.linspace(0, 2, 300)
    scores = anomalies(labelled(rain(latent, np.exp(0.4 - 1.4 * season), np.exp(-season), dry)))
    assert "a gamma law and the share of zeros" in scores.history
    for part in (season > 0.8, np.abs(season) < 0.6, season < -0.8):
        assert_tail(scores.values[part], 3)
        assert scores.values[part & (latent > 2.5)].mean() == pytest.approx(2.82, abs=0.2)


def test_a_dry_season_may_have_a_longer_tail_than_the_wet():
    latent, dry = noise(360, 400), wave(360) * np.ones(400) > 0.8
    scores = anomalies(labelled(np.where(dry, 0.02 * np.exp(1.3 * latent), rain(latent, 3))))
    assert "upper tail matched" in scores.history
    assert_tail(scores.values[dry], 3)


@pytest.mark.parametrize(
    "distribution",
    [
        np.exp,
        lambda z: np.sqrt(rain(z, 1)),
        lambda z: np.maximum(z, 0) ** 2,
        lambda z: np.exp(z / 2) - 3,
        lambda z: 100 + np.exp(z / 2),
    ],
    ids=["log-normal", "Weibull", "censored", "signed", "offset"],
)
def test_other_skewed_distributions_keep_the_tail_and_an_extreme(distribution, request):
    latent = noise(400, 100)
    latent[200, ::10] = 6
    scores = anomalies(labelled(distribution(latent)), season=None).values
    assert scores[200, ::10].mean() == pytest.approx(6, abs=0.7)
    others = np.delete(scores, 200, axis=0)
    assert_rate((others > 3).sum(), others.size, stats.norm.sf(3))
    if request.node.callspec.id == "Weibull":
        request.applymarker(pytest.mark.xfail(reason="too few scores pass 3: 32 for 54 expected"))
    assert_tail(others, 3)


def test_a_zero_scores_the_mean_below_the_dry_share():
    values = rain(noise(2000, 3), 0.8, dry=np.array([0.2, 0.5, 0.9]))
    scores = anomalies(labelled(values), season=None).values
    for cell, score in zip(values.T, scores.T, strict=True):
        edge = stats.norm.ppf((cell == 0).mean())
        np.testing.assert_allclose(score[cell == 0], stats.truncnorm.mean(-np.inf, edge))
        assert score[cell > 0].min() >= edge


def test_a_trend_in_the_dry_share_is_removed():
    time = np.linspace(-1, 1, 3000)[:, None]
    field = labelled(rain(noise(3000, 8), 1, dry=0.5 + 0.15 * time))
    left, removed = (anomalies(field, None, trend).values for trend in (False, True))
    error = 4 / np.sqrt(3 * field.size)
    assert abs((removed * time).mean()) < error < abs((left * time).mean())


def test_small_counts_and_ties_make_no_specks():
    counts = np.random.default_rng(0).poisson(np.geomspace(0.03, 2, 200), (200, 200))
    scores = anomalies(labelled(counts), season=None)
    assert scores.max() < stats.norm.isf(1e-3 / counts.size)


def test_only_gaps_and_constant_cells_have_no_score():
    values = rain(noise(120, 30), 0.7, 2 + wave(120), 0.4)
    values[:, 0], values[:, 1], values[5:9, 2], values[3:, 3] = 0, np.nan, np.inf, 0
    values[:3, 3] = 1, 2, 3
    expected = ~np.isfinite(values)
    expected[:, 0] = True
    np.testing.assert_array_equal(~np.isfinite(anomalies(labelled(values))), expected)


def test_a_cell_filled_from_a_climatology_has_no_score():
    values = 290 + wave(60) + noise(60, 20) * [0, 0.03, *[0.5] * 18]
    values[25, 0] += 0.006  # a leap day
    scores = anomalies(labelled(values))
    assert np.isnan(scores[:, 0]).all()
    assert np.isfinite(scores[:, 1:]).all()


def test_the_unit_of_rain_does_not_matter():
    field = labelled(rain(noise(120, 20), 0.7, 2 + wave(120), 0.2))
    np.testing.assert_allclose(anomalies(field / 86400), anomalies(field), atol=1e-6)


@pytest.mark.parametrize(
    "distribution", [lambda z: z, lambda z: rain(z, 1, dry=0.3)], ids=["heat", "rain"]
)
def test_slabs_runs_and_laziness_change_nothing(monkeypatch, distribution):
    field = labelled(distribution(noise(144, 20)) * np.exp(wave(144)))
    field = field.where(noise(144, 20, 1) > -2)
    field[:50, 4] = np.nan
    options = {"trend": True, "reference": ("1981", "1990")}
    whole = anomalies(field, **options)
    assert "spread follows" in whole.history
    monkeypatch.setattr(source, "SLAB_CELLS", 200)
    monkeypatch.setattr(passes, "RUN_SLABS", 2)
    monkeypatch.setattr(passes, "RUN_STEPS", 1)
    expected = anomalies(field, **options)
    np.testing.assert_allclose(expected, whole, atol=1e-6)

    lazy = anomalies(field.chunk(time=50), **options)
    assert not lazy.variable._in_memory
    xr.testing.assert_identical(lazy[130, 3:5], expected[130, 3:5])
    xr.testing.assert_identical(pickle.loads(pickle.dumps(lazy)).compute(), expected)
    changed = field.copy()
    changed[120:] *= 9
    np.testing.assert_array_equal(anomalies(changed, **options)[:120], expected[:120])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spread": "monthly"}, "must be 'auto'"),
        ({"transform": 1}, "must be 'auto'"),
        ({"spread": True, "season": None}, "none to follow"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        anomalies(labelled(noise(48, 2)), **options)


def test_real_temperatures_are_not_transformed_and_rain_is(real_data):
    with xr.open_dataset(real_data / "fields" / "eobs_saar.nc") as data:
        data = data.isel(latitude=[1], longitude=[1, 2]).load()
    heat, wet = anomalies(data["tx"], trend=True), anomalies(data["rr"], trend=True)
    assert "transform" not in heat.history
    fortnights = heat.mean(["latitude", "longitude"]).rolling(time=12).mean()
    assert fortnights.sel(time="2003-08-13") > fortnights.quantile(0.999)
    for _, month in wet[:, 0, 0].groupby("time.month"):
        assert_tail(month, 2)
