"""Local noise on scores that rest on a floor or a ceiling, by place and season."""

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage, special

import geoscan  # noqa: F401
from geoscan.core.source import Source
from geoscan.models.gaussian.censoring import Censoring, censored_cells
from geoscan.models.gaussian.surrogates import Stretch

from rates import assert_rate


def test_replicates_rest_on_their_bounds_where_and_when_the_record_does():
    rng, years = np.random.default_rng(0), 200
    season = np.cos(np.arange(12 * years) * np.pi / 6)[:, None]
    edges = {1: np.add([-np.inf, -1, -0.5], season), -1: np.add([-np.inf, -np.inf, -1], -season)}
    sources = {sign: Source.of(edge) for sign, edge in edges.items()}
    censored = censored_cells(sources, (len(season), 3))
    assert censored.tolist() == [False, True, True]

    span, scores = (3, len(season) - 9), Source.of(rng.standard_normal((len(season), 3)))
    held = Stretch(scores, np.ones(3), np.empty(0), *span, Censoring(sources, censored, *span))
    ((drawn, _),) = held.replicates(held.waves(), rng, 3)
    for sign, edge in edges.items():
        by_month = sign * drawn.reshape(3, -1, 12, 16)
        resting = (by_month == by_month.min(axis=(1, 3), keepdims=True)).mean(axis=(1, 3))
        expected = special.ndtr(edge[3:15].T)
        error = np.sqrt(expected * (1 - expected) / years)
        assert (np.abs(resting - expected) <= 4 * error + 1 / years).all()


@pytest.mark.filterwarnings("error::geoscan.AssumptionWarning")
def test_the_level_holds_on_monsoon_rain():
    """One distribution for the whole field gave a false alarm in a third of such records."""
    rng, runs, alarms = np.random.default_rng(2), 90, 0
    time = xr.date_range("1990", periods=365 * 4, freq="D")
    edge = np.cos(2 * np.pi * np.arange(len(time)) / 365.25)[:, None] + np.linspace(-0.5, 1.1, 8)
    for run in range(runs):
        deviates = ndimage.gaussian_filter1d(rng.standard_normal(edge.shape), 1, mode="wrap")
        rarity = np.minimum(special.ndtr(-deviates / deviates.std()) / special.ndtr(-edge), 1)
        rain = xr.DataArray(-np.log(rarity), {"time": time}, ("time", "x"))
        scores = rain.blockscan.anomalies()
        blocks = scores.blockscan.identify(n_sim=7, alpha=0.25, max_blocks=1, seed=run, threads=1)
        alarms += blocks.sizes["block"]
    assert_rate(alarms, runs, 0.25)
