"""Local noise on the normal scores of rain, whose zeros differ by place and season."""

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage, special, stats

from geoscan.core.domain import Grid
from geoscan.core.source import Source
from geoscan.models.gaussian.surrogates import Stretch
from geoscan.models.gaussian.zeros import Zeros

from rates import assert_rate

YEARS = 200
GRID = Grid((12 * YEARS, 4), ("time", "x"), (False, False), True, 12.0)
#: By month and cell. The first cell is never dry.
EDGES = np.cos(np.arange(12) * np.pi / 6)[:, None] + [-9, 0, 0.4, 0.9]


def scores_of(deviates):
    edges = np.tile(EDGES, (YEARS, 1))
    return np.where(deviates > edges, deviates, -stats.norm.pdf(edges) / special.ndtr(edges))


def test_replicates_are_dry_where_and_when_the_record_is():
    rng = np.random.default_rng(0)
    scores = scores_of(rng.standard_normal(GRID.shape))
    scores[:24, 3] = np.nan
    zeros = Zeros.find(Source.of(scores), GRID, "")
    assert np.isneginf(zeros.edge[0]).mean() > 0.8

    held = Stretch(Source.of(scores), np.ones(4), np.empty(0), 12, len(scores), zeros)
    ((drawn, _),) = held.replicates(held.waves(), rng, 4)
    by_month = drawn[1:, 12:].reshape(3, -1, 12, 16)
    dry = (by_month == by_month.min(axis=(1, 3), keepdims=True)).mean(axis=(1, 3))
    expected = special.ndtr(EDGES[:, 1:].T)
    assert (np.abs(dry - expected) <= 4 * np.sqrt(expected * (1 - expected) / (YEARS - 2))).all()
    assert not drawn[3, :12].any()


@pytest.mark.parametrize("kind", ["normal", "skewed", "rain itself", "rescaled"])
def test_other_values_have_no_zeros(kind):
    rng = np.random.default_rng(1)
    normal = rng.standard_normal(GRID.shape)
    values = {
        "normal": normal,
        "skewed": rng.exponential(size=GRID.shape) - 1,
        "rain itself": np.maximum(normal, 0),
        "rescaled": 3 * scores_of(normal),
    }[kind]
    assert Zeros.find(Source.of(values), GRID, "") is None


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
