"""A seed gives the answer that it gave in each release. All data here is simulated.

``python tests/release/test_answers.py``, run against a released copy, prints that release's record.
A scan that a release could not run is not in its record.
"""

import itertools
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.ndimage
import xarray as xr

import geoscan

DATA = Path(__file__).parents[1] / "data"
ATTRIBUTES = ("model", "noise", "critical_value", "global_p_value", "n_candidates", "n_sim")
#: Replicates are summed in float32, and libraries differ in the last bits of their functions.
RELATIVE = 1e-5
RAIN_KEYS = (
    "z", "score", "search_score", "p_value", "observed", "expected", "mean_shift", "tail_p_value",
    "return_period", "@critical_value",
)  # fmt: skip
#: What a release got wrong, and how.
CORRECTED = {
    ("stations, local", "edges core"): "0.2 took every cluster of places to be about an ellipse",
    ("stations, local", "edges reach"): "the same",
    ("places, dispersed", "rows expected"): "0.2 fitted the model again, without the population",
    **dict.fromkeys(
        [("robust", "return_period"), ("places, dispersed", "return_period")],
        "0.2 gave a block that every replicate beat a period that n_sim alone set",
    ),
    **dict.fromkeys(
        itertools.product(
            ["rain"],
            RAIN_KEYS,
        ),
        "0.2 smoothed the share of zeros across seasons, and its replicates guessed that share",
    ),
}


def on_grid(values, freq="MS", **attrs):
    steps, rows, columns = values.shape
    coords = {
        "time": pd.date_range("2001-01-01", periods=steps, freq=freq),
        "lat": np.linspace(70, 10, rows),
        "lon": np.arange(columns) * 360 / columns,
    }
    return xr.DataArray(values, coords, tuple(coords), "x", attrs)


def on_places(values, freq="7D", **along):
    steps, places = values.shape
    lat, lon = np.random.default_rng(places).uniform(50, 52, (2, places))
    order = np.argsort(np.hypot(lat - 51, lon - 51))
    coords = {
        "time": pd.date_range("2015-01-05", periods=steps, freq=freq),
        "place": [f"p{k:02}" for k in range(places)],
        **{
            name: ("place", each)
            for name, each in {"lat": lat[order], "lon": lon[order], **along}.items()
        },
    }
    return xr.DataArray(values, coords, ("time", "place"), "x")


def field(steps=24, smooth=0.0, gaps=False, heavy=False):
    rng = np.random.default_rng(1)
    shape = (steps, 9, 12)
    values = rng.standard_t(4, shape) if heavy else rng.standard_normal(shape)
    values = scipy.ndimage.gaussian_filter(values, smooth, mode="wrap")
    values /= values.std()
    values[5:9, 2:6, [-2, -1, 0, 1]] += 3.5
    values[15:18, 5:8, 4:8] -= 3.5
    values[-3:, 0:2, 5:8] += 2.5
    if gaps:
        values[:, 3, 0] = values[6, 2:4] = np.nan
    return on_grid(values, units="K")


def stations(steps=96):
    rng = np.random.default_rng(2)
    values = scipy.ndimage.gaussian_filter(rng.standard_normal((steps, 25)), (0.8, 1.0))
    values /= values.std()
    values[40:45, :6] += 5
    values[70:73, 15:17] -= 5
    return on_places(values, "D")


PEOPLE = np.random.default_rng(3).integers(200, 3000, (7, 8)).astype(float)


def counts(steps=16, spread=0.0):
    rng = np.random.default_rng(4)
    risk = np.full((steps, 7, 8), 0.004)
    risk *= rng.lognormal(0, spread, risk.shape)
    risk[-10:-7, 1:4, 3:7] *= 3.5
    risk[-2:, 4:, :3] *= 3
    risk[2:6, 5:, 5:] *= 0.1
    return on_grid(rng.poisson(risk * PEOPLE), "7D")


def districts(steps=16, spread=0.0, season=0.0):
    rng = np.random.default_rng(5)
    people = rng.integers(1000, 9000, 40).astype(float)
    risk = 0.002 * rng.lognormal(0, spread, (steps, 40))
    risk *= np.exp(season * np.cos(2 * np.pi * np.arange(steps) / 52.18))[:, None]
    risk[-12:-6, :7] *= 3.5
    risk[-2:, 30:33] *= 5
    risk[1:5, 10:22] *= 0.3
    return on_places(rng.poisson(risk * people), population=people)


def seasonal(rain=False):
    rng = np.random.default_rng(6)
    cycle = np.cos(np.arange(120) * np.pi / 6)[:, None, None]
    if rain:
        values = rng.gamma(2, 1.5 + cycle, (120, 6, 8)) * (rng.random((120, 6, 8)) < 0.7)
        values[50:54, 1:5, 2:6] += 14
    else:
        values = 8 * cycle + (1.5 + 0.6 * cycle) * rng.standard_normal((120, 6, 8))
        values[50:54, 1:5, 2:6] += 6
    return on_grid(values, units="mm" if rain else "K")


def scan(array, model="auto", **options):
    """The result of a scan, with the edges of its best block and its table where it has them."""
    simulates = getattr(model, "name", model) != "endemic"
    blocks = array.blockscan.identify(
        model, threads=1, **{"n_sim": 99} if simulates else {}, **options
    )
    found = {str(name): plain(each.values) for name, each in blocks.data_vars.items()}
    found |= {f"@{key}": plain(blocks.attrs[key]) for key in ATTRIBUTES if key in blocks.attrs}
    found["@n_warnings"] = len(blocks.attrs.get("warnings", "").splitlines())
    if hasattr(array.blockscan, "uncertainty") and simulates:
        edges = array.blockscan.uncertainty(blocks, model=model)
        found |= {f"edges {name}": int(edges[name].sum()) for name in ("core", "reach")}
        if "places" in blocks:
            table = array.blockscan.table(blocks, model=model)
            found |= {f"rows {name}": plain(table[name].values) for name in ("block", "expected")}
    return found


def replay(array, model, **options):
    past = geoscan.backtest(array, model, threads=1, **options)
    return {str(name): plain(each.values) for name, each in past.data_vars.items()}


def plain(values):
    values = np.asarray(values)
    if values.dtype.kind == "f":
        return [float(f"{each:.9g}") for each in values.ravel()]
    values = values.astype("M8[s]") if values.dtype.kind == "M" else values
    return (values if values.dtype.kind in "biu" else values.astype(str)).ravel().tolist()


def gaussian(*args, correlation="none"):
    return geoscan.Gaussian(*args, correlation=correlation)


def poisson(**settings):
    return geoscan.Poisson(population=PEOPLE, **settings)


BOTH = {"direction": "both", "top": 4}
SCANS = {
    "white": lambda: scan(field(), gaussian(0, 1), **BOTH),
    "paper": lambda: scan(field().isel(time=6), gaussian(0, 1), search="paper", top=2),
    "exhaustive": lambda: scan(field(10), gaussian(0, 1), search="exhaustive", penalty="none"),
    "balanced": lambda: scan(field(), gaussian(0, 1), penalty="balanced", max_blocks=2),
    "prospective": lambda: scan(field(), gaussian(0, 1), prospective=True, top=2),
    "looped": lambda: scan(field()[:, 2:4], gaussian(0, 1), dims=["time", "lon"]),
    "stated correlation": lambda: scan(field(), gaussian(0, 1, correlation={"time": 0.2})),
    "robust": lambda: scan(field(heavy=True), geoscan.Robust(correlation="none"), top=2),
    "gamma": lambda: scan(counts() / PEOPLE + 0.001, geoscan.Gamma(shape=3), top=2),
    "poisson": lambda: scan(counts(), poisson(), **BOTH),
    "poisson, known": lambda: scan(counts(), geoscan.Poisson(expected=0.004 * PEOPLE), **BOTH),
    "poisson, dispersed": lambda: scan(counts(spread=0.3), poisson(dispersion=2.0)),
    "binomial": lambda: scan(counts(), geoscan.Binomial(trials=PEOPLE), **BOTH),
    "permutation": lambda: scan(counts(), top=3),
    "strata": lambda: scan(counts(), geoscan.Permutation(strata=np.arange(16) % 2), top=2),
}
#: New in 0.2, or corrected there: 0.1 let strong blocks inflate an estimated sigma.
SINCE_0_2 = {
    "white, estimated": lambda: scan(field(gaps=True), gaussian(), **BOTH),
    "limited": lambda: scan(field(gaps=True), gaussian(), min_size={"time": 5}, max_size="900D"),
    "default": lambda: scan(field(40), **BOTH),
    "shared": lambda: scan(field(40, 0.7), gaussian(correlation="shared"), **BOTH),
    "local": lambda: scan(field(96, 0.7, gaps=True), gaussian(correlation="local"), **BOTH),
    "local, heavy": lambda: scan(field(96, heavy=True), gaussian(correlation="local"), top=2),
    "anomalies": lambda: scan(seasonal().blockscan.anomalies(trend=True), top=2),
    "rain": lambda: scan(
        seasonal(rain=True).blockscan.anomalies(), gaussian(correlation="local"), top=2
    ),
    "estimated dispersion": lambda: scan(counts(spread=0.5), poisson(dispersion="estimate"), top=2),
    "shares": lambda: scan(counts(), poisson(), max_share=0.15, min_cases=40, top=3),
    "places": lambda: scan(districts(), **BOTH),
    "places, circles": lambda: scan(districts(), shape="circle", max_radius="40km", top=3),
    "places, no time": lambda: scan(districts()[4:10].sum("time"), top=3),
    "places, limited": lambda: scan(districts(), min_size={"time": 4, "place": 3}, top=3),
    "places, permutation": lambda: scan(districts(), "permutation", prospective=True, top=2),
    "places, binomial": lambda: scan(districts(), geoscan.Binomial(trials="population"), top=2),
    "places, dispersed": lambda: scan(
        districts(spread=0.4), geoscan.Poisson(dispersion="estimate"), top=2
    ),
    "stations": lambda: scan(stations(24) + 4 * (stations()[30:54].values > 3), gaussian(), top=2),
    "stations, local": lambda: scan(stations(), gaussian(correlation="local"), **BOTH),
    "endemic": lambda: scan(counts(110, 0.2), "endemic", top=3),
    "endemic, places": lambda: scan(districts(120, 0.2, 1), "endemic", **BOTH),
    "endemic, relative": lambda: scan(
        districts(120, 0.2, 1), geoscan.Endemic(relative=True), prospective=True, top=2
    ),
    "endemic, series": lambda: scan(districts(120, 0.2, 1)[:, :7].sum("place"), "endemic", top=2),
    "backtest": lambda: replay(districts(), "poisson", window=6, recurrence=20, n_sim=39),
    "backtest, endemic": lambda: replay(districts(120, 0.2, 1), "endemic"),
}


def answer(name):
    with warnings.catch_warnings(action="ignore", category=geoscan.AssumptionWarning):
        return (SCANS | SINCE_0_2)[name]()


@pytest.fixture(scope="module")
def records():
    releases = ("0.1.0", "0.2.0")
    return {each: json.loads((DATA / f"answers_{each}.json").read_text()) for each in releases}


@pytest.mark.parametrize("name", SCANS | SINCE_0_2)
def test_a_seed_gives_the_released_answer(name, records):
    today = answer(name)
    assert name in records["0.2.0"]
    for release, record in records.items():
        for key, released in record.get(name, {}).items():
            if np.asarray(released).dtype.kind == "f":
                released = pytest.approx(released, rel=RELATIVE, abs=1e-9, nan_ok=True)
            assert (today[key] == released) != ((name, key) in CORRECTED), (release, key)


if __name__ == "__main__":
    names = SCANS if geoscan.__version__.startswith("0.1") else SCANS | SINCE_0_2
    print("{", ",\n".join(f'"{name}": {json.dumps(answer(name))}' for name in names), "}", sep="\n")
