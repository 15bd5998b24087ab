"""Local noise: its replicates, its choice, its level, and its remedies on real records."""

import json

import numpy as np
import pytest
import xarray as xr
from scipy import signal, stats

import geoscan
from geoscan import Gaussian, InputError
from geoscan.core.source import Source
from geoscan.models.gaussian import surrogates as stretch
from geoscan.models.gaussian.surrogates import PARTS, Stretch, stretches

from cases import context, scan
from rates import assert_rate

pytestmark = pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning")

LOCAL = Gaussian(correlation="local")
QUICK = {"n_sim": 19, "threads": 1, "cache": False}


def uneven(rng, steps=64):
    """Rough, short-lived noise, but for a corner that moves slowly as one."""
    values = rng.standard_normal((steps, 6, 8))
    slow = signal.lfilter([0.6], [1, -0.8], rng.standard_normal(steps + 30))[30:]
    values[:, :3, :4] = slow[:, None, None] + 0.2 * values[:, :3, :4]
    return values


def labelled(values, **coords):
    time = xr.date_range("1990-01-01", periods=len(values), freq="MS")
    return xr.DataArray(values, {"time": time, **coords}, ("time", *(coords or ("y", "x"))))


def edges(outcome):
    return [(block.footprint.start, block.footprint.stop) for block in outcome.blocks]


def failed(blocks):
    return {name for name, check in json.loads(blocks.checks).items() if not check["passed"]}


@pytest.mark.parametrize("steps", [48, 45])
def test_replicates_keep_every_circular_covariance(steps):
    scores = uneven(np.random.default_rng(0), steps)
    scores[:, 5, 7] = np.nan
    held = Stretch(Source.of(scores), np.ones((6, 8)), np.empty(0), 0, steps)
    pieces = held.replicates(held.waves(), np.random.default_rng(1), 8)
    drawn = np.concatenate([values.copy() for values, _ in pieces])
    assert np.abs(drawn[..., 0] - held.scores).max() > 1
    for lag in (0, 1, 7):
        own = held.scores @ np.roll(held.scores, lag, axis=1).T
        for one in np.moveaxis(drawn, -1, 0):
            np.testing.assert_allclose(one @ np.roll(one, lag, axis=1).T, own, atol=1e-3)


def test_replicates_have_the_gaps_and_the_dry_share_of_the_record():
    rng = np.random.default_rng(1)
    values = np.maximum(rng.standard_normal((400, 3, 4)), 0)
    values[:100, 0] = np.nan
    noise = LOCAL.fit(Source.of(values), context(values.shape)).null
    ((drawn, mass),) = noise.draw(rng)
    assert not drawn[np.isnan(values).ravel()].any()
    assert stats.skew(drawn[mass > 0], axis=None) == pytest.approx(1.64, abs=0.2)


@pytest.mark.parametrize("steps", [129, 200, 241, 1000, 1777])
def test_every_block_lies_whole_in_some_stretch(monkeypatch, steps):
    monkeypatch.setattr(stretch, "MOST_CELLS", 1)
    starts, stops = np.transpose(stretches((steps, 9, 9)))
    assert (starts[0], stops[-1], np.ptp(stops - starts)) == (0, steps, 0)
    assert (stops[:-1] - starts[1:] >= (stops[0] // PARTS) - 1).all()


@pytest.mark.parametrize("trouble", ["none", "gaps"])
def test_the_level_holds_where_one_correlation_fails(trouble):
    rng, runs, alarms = np.random.default_rng(2), 120, 0
    for run in range(runs):
        values = uneven(rng)
        if trouble == "gaps":
            values[:30, :2] = values[rng.random(values.shape) < 0.1] = np.nan
        outcome = scan(values, LOCAL, alpha=0.2, max_blocks=1, seed=run, **QUICK)
        alarms += len(outcome.blocks)
    assert_rate(alarms, runs, 0.2)


def test_auto_takes_the_simplest_noise_and_says_why():
    rng = np.random.default_rng(3)
    white = rng.standard_normal((64, 6, 8))
    fields = {"white": white, "shared": signal.lfilter([1], [1, -0.6], white, axis=0)}
    for noise, values in (fields | {"local": uneven(rng)}).items():
        blocks = labelled(values).blockscan.identify(n_sim=0, top=1)
        assert (blocks.noise, failed(blocks)) == (noise, set())
        assert blocks.noise_reason.endswith(".")


def test_blocks_across_the_seam_in_both_directions_and_at_one_place():
    values = uneven(np.random.default_rng(4), 160)
    values[20:24, 4:, [7, 0]] += 40
    values[90:94, 4:, [7, 0]] -= 3
    outcome = scan(values, LOCAL, (False, False, True), direction="both", n_sim=99)
    assert edges(outcome) == [((20, 4, 7), (24, 6, 9)), ((90, 4, 7), (94, 6, 9))]
    assert [block.z > 0 for block in outcome.blocks] == [True, False]


def test_a_prospective_block_reaches_the_present():
    values = uneven(np.random.default_rng(5), 96)
    values[10:14, 4:, 5:] += 4
    values[93:, 4:, :3] += 4
    assert edges(scan(values, LOCAL, prospective=True, n_sim=99)) == [((93, 4, 0), (96, 6, 3))]


def test_stretches_find_a_block_at_a_cut_whatever_the_threads_and_memory(monkeypatch):
    monkeypatch.setattr(stretch, "MOST_CELLS", 1)
    values = uneven(np.random.default_rng(6), 300)
    (_, cut), *_ = stretches(values.shape)
    values[cut - 3 : cut + 3, 3:, 4:7] += 3
    one, two = (
        scan(values, LOCAL, n_sim=39, cache=False, **resources)
        for resources in ({"threads": 1}, {"threads": 2, "memory": 1})
    )
    assert one.details["n_stretches"] == 3
    assert edges(one) == [((cut - 3, 3, 4), (cut + 3, 6, 7))]
    assert one.blocks == two.blocks
    np.testing.assert_array_equal(one.calibration.maxima, two.calibration.maxima)


@pytest.mark.parametrize("n_sim", [0, 19])
def test_a_ranking_lists_the_blocks_of_one_pass_for_each(monkeypatch, n_sim):
    monkeypatch.setattr(stretch, "MOST_CELLS", 1)
    values = uneven(np.random.default_rng(n_sim), 300)
    values[100:108, 3:, 4:7] += 3
    values[:, 0, :2] = np.nan
    lists = []
    for boxes in (0, 2, 512):  # a pass for each block, a ranking that runs out, and the default
        monkeypatch.setattr("geoscan.scan.local.family.BOXES_A_BLOCK", boxes)
        blocks = scan(values, LOCAL, top=10, n_sim=n_sim).blocks
        lists.append([(block.footprint, block.search_score, block.z) for block in blocks])
    assert len(lists[0]) == 10
    assert lists[0] == lists[1] == lists[2]


def test_a_block_is_measured_from_its_cells_own_levels():
    rng = np.random.default_rng(7)
    values = uneven(rng, 200) + rng.normal(20, 5, (6, 8))
    values[50:55, 3:, 4:] += 4
    block = labelled(values).blockscan.identify(LOCAL, max_blocks=1, **QUICK).isel(block=0)
    assert block.expected == pytest.approx(5 * values[:, 3:, 4:].mean(axis=0).sum())


@pytest.mark.parametrize("correlation", ["auto", "local"])
def test_a_polar_cap_does_not_win_by_its_many_cells(correlation):
    values = np.random.default_rng(8).standard_normal((64, 18, 12))
    values[10:14, -2:] += 1.5  # 24 cells, and 3% of the globe
    values[40:44, 7:11, :4] += 1.5  # 16 cells, and 11%
    field = labelled(values, lat=np.arange(-85, 90, 10), lon=np.arange(0, 360, 30))
    blocks = field.blockscan.identify(Gaussian(correlation=correlation), top=1, n_sim=0)
    assert blocks.time_start_index.values.tolist() == [40]


@pytest.mark.parametrize("correlation", ["auto", "none", "shared", "local"])
@pytest.mark.parametrize("trouble", ["low outlier", "high outlier", "strong block"])
def test_nothing_strong_hides_a_block(correlation, trouble):
    values = np.random.default_rng(9).standard_normal((64, 10, 10))
    values[5:10, 2:7, 2:7] += 1.2
    if trouble == "strong block":
        values[40:46, 1:8, 1:8] += 30
    else:
        values[50, 4, 4] = -999 if trouble == "low outlier" else 9999
    found = edges(scan(values, Gaussian(correlation=correlation), **QUICK))
    assert len(found) == 1 + (trouble != "low outlier")
    planted = [(5, 10), (2, 7), (2, 7)]
    assert max(geoscan.similarity(np.transpose(box), planted) for box in found) > 0.7


@pytest.mark.parametrize("shape", [(30, 30), (20, 12, 12)])
def test_uneven_noise_that_cannot_be_local_is_warned_of(shape):
    values = np.random.default_rng(10).standard_normal(shape)
    values[..., :5, :5] *= 3
    blocks = geoscan.identify(values, Gaussian(), **QUICK)
    assert "evenness" in failed(blocks)
    assert "each region by itself" in blocks.warnings


@pytest.mark.parametrize("correlation", ["shared", "local"])
def test_a_trend_is_named_and_its_remedy_clears_it(correlation):
    rng = np.random.default_rng(11)
    values = signal.lfilter([1], [1, -0.4], rng.standard_normal((120, 6, 8)), axis=0)
    field = labelled(values + np.linspace(0, 2, 120)[:, None, None])
    left, removed = (
        field.blockscan.anomalies(trend=trend).blockscan.identify(
            Gaussian(correlation=correlation), n_sim=0, top=1
        )
        for trend in (False, True)
    )
    assert "trend" in failed(left)
    assert "anomalies(trend=True)" in left.warnings
    assert failed(removed) == set()


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (np.sin(np.arange(80.0)).reshape(20, 4), {}, "20 steps, not the 32"),
        (np.ones((40, 4)), {}, "No cell varies"),
        (np.sin(np.arange(80.0)).reshape(40, 2), {"min_size": (21, 1)}, "half of it at most"),
    ],
)
def test_refusals(values, options, message):
    with pytest.raises(InputError, match=message):
        scan(values, LOCAL, **options)


REAL = {
    "sst_pacific/sst_anom_1970_2003.nc": lambda file: file.sst_anom[:, ::2, ::2],
    "fields/ersst.nc": lambda file: file.sst[:, ::3, ::3],
    "fields/ipsl_diff.nc": lambda file: file.dtas[:360],
    "fields/pcm_ensemble.nc": lambda file: file.tas[0],
    "fields/gpcp_australia.nc": lambda file: file.pr,
    "fields/hgt_djf.nc": lambda file: file.z[..., ::2, ::2],
    "fields/eobs_saar.nc": lambda file: file.rr[-3653:],
}


@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
@pytest.mark.parametrize("name", REAL)
def test_following_the_warnings_on_a_real_field_comes_to_an_end(real_data, name):
    field = data = REAL[name](xr.load_dataset(real_data / name))
    model, taken = Gaussian(), []
    while "warnings" in (blocks := data.blockscan.identify(model, n_sim=0, top=1)).attrs:
        (step,) = {line.partition("too small. ")[2] for line in blocks.warnings.splitlines()}
        assert step not in taken
        taken.append(step)
        if "Robust" in step:
            model = geoscan.Robust()
        else:
            assert "anomalies(" in step
            data = field.blockscan.anomalies(trend="trend=True" in step)
    assert len(taken) <= 2


def test_real_rain_is_led_by_the_floods_of_1993_and_1995(real_data):
    scores = xr.load_dataset(real_data / "fields/eobs_saar.nc").rr.blockscan.anomalies(trend=True)
    blocks = scores.blockscan.identify(top=3, n_sim=0)
    assert "warnings" not in blocks.attrs
    assert (blocks.area_km2 == blocks.area_km2.max()).all()
    assert {"1993-12", "1995-01"} <= set(blocks.peak_time.dt.strftime("%Y-%m").values)


def test_the_heatwave_of_2003_is_among_the_three_strongest(real_data):
    scores = xr.load_dataset(real_data / "fields/eobs_saar.nc").tx.blockscan.anomalies(trend=True)
    blocks = scores.blockscan.identify(top=3, n_sim=0)
    assert "warnings" not in blocks.attrs
    days = zip(
        *(blocks[end].values.astype("M8[D]") for end in ("time_start", "time_end")), strict=True
    )
    assert ("2003-08-02", "2003-08-13") in [(str(first), str(last)) for first, last in days]
