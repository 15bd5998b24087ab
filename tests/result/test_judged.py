"""A result keeps what it was judged on. All data here is simulated."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geoscan
from geoscan.api.single import run_array
from geoscan.models import MODELS
from geoscan.result import baselines
from geoscan.result.judged import judged_scans

pytestmark = pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning")

RNG = np.random.default_rng(0)
STEPS, PLACES = 110, 14
PEOPLE = RNG.integers(500, 5000, PLACES).astype(float)
GROWING = PEOPLE * np.linspace(1, 1.3, STEPS)[:, None]
#: No array has a name, so none could be found again in the data.
OF_COUNTS = {
    "population": geoscan.Poisson(population=PEOPLE),
    "growing": geoscan.Poisson(population=GROWING),
    "known": geoscan.Poisson(expected=0.005 * GROWING),
    "overdispersed": geoscan.Poisson(population=PEOPLE, dispersion="estimate"),
    "trials": geoscan.Binomial(trials=PEOPLE),
    "controls": geoscan.Binomial(controls=PEOPLE),
    "permutation": geoscan.Permutation(),
    "strata": geoscan.Permutation(strata=np.arange(STEPS) % 3, dispersion=1.5),
    "negative binomial": geoscan.NegativeBinomial(GROWING),
    "beta-binomial": geoscan.Binomial(PEOPLE, dispersion="estimate", time_trend="loglinear"),
    "trend": geoscan.Poisson(population=PEOPLE, time_trend="each_step"),
    "endemic": geoscan.Endemic(),
    "relative": geoscan.Endemic(relative=True, population=GROWING),
}
OF_MEASUREMENTS = {
    "white": geoscan.Gaussian(correlation="none"),
    "given": geoscan.Gaussian(0.005 * GROWING, np.sqrt(0.01 * PEOPLE), correlation="none"),
    "local": geoscan.Gaussian(correlation="local"),
    "robust": geoscan.Robust(correlation="none"),
    "gamma": geoscan.Gamma(5, 0.005 * PEOPLE),
}
EVERY = OF_COUNTS | OF_MEASUREMENTS


def on_places(values, lat, lon):
    coords = {"time": pd.date_range("2015-01-05", periods=len(values), freq="7D")}
    coords |= {"place": [f"p{k}" for k in range(len(lat))]}
    coords |= {"lat": ("place", lat), "lon": ("place", lon)}
    return xr.DataArray(values, coords, ("time", "place"), "cases")


@pytest.fixture(scope="module")
def cases():
    """Two outbreaks that share places, a lull, a place with no data and a missing week."""
    rng = np.random.default_rng(1)
    mean = 0.005 * GROWING * rng.gamma(12, 1 / 12, GROWING.shape)
    mean[70:78, 2:6] *= 5
    mean[100:103, 4:8] *= 6
    mean[85:89, 9:13] *= 0.05
    values = rng.poisson(mean).astype(float)
    values[:, 3] = values[73] = np.nan
    return on_places(values, 50 + np.arange(PLACES) ** 1.1 / 10, np.full(PLACES, 9.0))


def scan(cases, model):
    replicates = {} if model.learns else {"n_sim": 19}
    return cases.blockscan.identify(model, direction="both", top=5, max_blocks=8, **replicates)


def assert_rows_add_up(cases, blocks):
    for number in blocks.block.values:
        block = blocks.sel(block=number)
        rows = cases.blockscan.table(block).query("block >= 0")
        assert len(rows) == block.n_places
        assert rows.observed.sum() == pytest.approx(float(block.observed), rel=1e-9)
        assert rows.expected.sum() == pytest.approx(float(block.expected), rel=1e-9)


def test_every_model_is_tried():
    assert {model.name for model in EVERY.values()} == set(MODELS)


@pytest.mark.parametrize("name", EVERY)
def test_rows_add_up_to_their_block_with_no_model_fitted_again(cases, name, tmp_path, monkeypatch):
    blocks = scan(cases, EVERY[name])
    blocks.blockscan.to_file(tmp_path / "blocks.nc")
    saved = xr.load_dataset(tmp_path / "blocks.nc")
    monkeypatch.setattr(type(EVERY[name]), "fit", pytest.fail)
    assert_rows_add_up(cases, blocks)
    assert_rows_add_up(cases[:, ::-1], saved)
    pd.testing.assert_frame_equal(cases.blockscan.table(saved), cases.blockscan.table(blocks))
    edges = [cases.blockscan.uncertainty(each) for each in (saved, blocks)]
    xr.testing.assert_identical(*edges)


@pytest.mark.parametrize("name", [name for name in EVERY if not EVERY[name].learns])
def test_the_kept_baseline_gives_the_values_that_were_summed(cases, name, monkeypatch):
    kind, fields = type(EVERY[name]), []
    fit = kind.fit
    monkeypatch.setattr(kind, "fit", lambda *args: fields.append(fit(*args)) or fields[-1])
    (judged,) = judged_scans(cases, scan(cases, EVERY[name]), None)
    (field,), kept = fields, judged.evidence
    assert kept.statistic == field.statistic
    for ours, theirs in (kept.values, field.values), (kept.mass.source, field.mass.source):
        whole = 0, theirs.shape[0]
        np.testing.assert_allclose(ours.read(*whole), theirs.read(*whole), rtol=1e-6, atol=1e-9)


def test_an_endemic_row_has_the_forecast_of_its_own_place(cases):
    blocks, run = run_array(cases, geoscan.Endemic(), {})
    forecast = run.scans[0].outcome.blocks[0].forecast.sum(axis=0)  # the places are in their order
    kept, scaled = (cases.blockscan.table(each) for each in (blocks, without(blocks)))
    inside = (kept.block == 0).to_numpy()
    np.testing.assert_allclose(kept.expected[inside].fillna(0), forecast[inside])
    assert not np.allclose(scaled.expected[inside].fillna(0), forecast[inside], rtol=0.01)


def without(blocks):
    """As a result of format 1 or 2 is."""
    kept = {key: value for key, value in blocks.attrs.items() if not key.startswith("baseline")}
    return blocks.drop_attrs(deep=False).assign_attrs(kept)


@pytest.mark.parametrize("name", ["permutation", "endemic"])
def test_rows_add_up_where_the_result_holds_no_baseline(cases, name, monkeypatch):
    assert_rows_add_up(cases, without(scan(cases, EVERY[name])))
    monkeypatch.setattr(baselines, "MOST_VALUES", 10)
    too_large = scan(cases, EVERY[name])
    assert "baseline_values" not in too_large.attrs
    assert_rows_add_up(cases, too_large)


def test_a_baseline_is_not_laid_on_other_places(cases):
    blocks = scan(cases, EVERY["population"]).isel(block=0)
    assert "p13" not in blocks.places.item()
    others = cases.assign_coords(place=[*cases.place.values[:-1], "elsewhere"])
    with pytest.raises(geoscan.InputError, match="model="):
        others.blockscan.table(blocks)


def test_each_of_several_scans_keeps_its_own(cases):
    both = xr.concat([cases, 2 * cases[:, ::-1].assign_coords(cases.coords)], "disease")
    blocks = both.blockscan.identify(geoscan.Permutation(), n_sim=19, max_blocks=1)
    rows = both.blockscan.table(blocks).query("block >= 0").groupby("block")
    np.testing.assert_allclose(rows.expected.sum(), blocks.expected)
    assert set(blocks.disease.values) == {0, 1}


def test_a_new_process_needs_only_the_two_files(cases, tmp_path):
    blocks = scan(cases, EVERY["relative"])
    blocks.to_netcdf(tmp_path / "blocks.nc")
    cases.to_netcdf(tmp_path / "cases.nc")
    script = (
        "import geoscan, xarray as xr\n"
        "cases, blocks = xr.load_dataarray('cases.nc'), xr.load_dataset('blocks.nc')\n"
        "blocks.blockscan.to_file('all.places.csv', cases)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    written, live = pd.read_csv(tmp_path / "all.places.csv"), cases.blockscan.table(blocks)
    for column in ("expected", "population", "rate"):
        np.testing.assert_allclose(written[column], live[column])


def test_a_baseline_that_does_not_change_takes_the_room_of_one_map(cases):
    assert scan(cases, EVERY["population"]).attrs["baseline_values"].size <= PLACES + 1
    assert scan(cases, EVERY["permutation"]).attrs["baseline_values"].size < 3 * (PLACES + STEPS)


def test_the_memory_of_edges_grows_no_faster_than_the_places():
    def peak(count):
        rng = np.random.default_rng(0)
        lat, lon = rng.uniform(48, 52, (2, count))
        mean = np.where(np.hypot(lat - 50, lon - 50) < 1, 24, 15)
        counts = on_places(rng.poisson(mean)[None], lat, lon)[0]
        blocks = counts.blockscan.identify("poisson", n_sim=19, max_blocks=1)
        assert blocks.n_places[0] > count / 10
        tracemalloc.start()
        try:
            counts.blockscan.uncertainty(blocks)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(1600) < 6 * peak(400)  # 4 if in proportion, and 16 if as the square
