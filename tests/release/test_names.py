"""What was released stays: each name, argument, flag, variable and attribute. More may come.

``python tests/release/test_names.py``, run against a released copy, prints that release's record.
"""

import inspect
import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import geoscan
import geoscan.errors
import geoscan.models
from geoscan.cli import main

DATA = Path(__file__).parents[1] / "data"
#: Defaults that have a new spelling, which means the same on all that the release could scan.
RESPELLED = {("identify", "penalty"): "'auto'"}


def public(holder):
    return [name for name in getattr(holder, "__all__", dir(holder)) if name[0] != "_"]


def signatures():
    found = {name: getattr(geoscan, name) for name in public(geoscan)}
    found |= {f"Monitor.{name}": getattr(geoscan.Monitor, name) for name in public(geoscan.Monitor)}
    for holder in (xr.DataArray(), xr.Dataset()):
        for name in public(holder.blockscan):
            found[f"{type(holder).__name__}.{name}"] = getattr(holder.blockscan, name)
    return {
        name: [
            f"{p.name} {p.kind.name} {'required' if p.default is p.empty else repr(p.default)}"
            for p in inspect.signature(thing).parameters.values()
        ]
        for name, thing in found.items()
        if not (inspect.isclass(thing) and issubclass(thing, Exception))
    }


def results():
    counts = np.random.default_rng(0).poisson(5, (12, 6, 6))
    counts[9:, :2, :2] += 20
    time = pd.date_range("2024-01-01", periods=12)
    cases = xr.DataArray(counts, {"time": time, "lat": range(6), "lon": range(6)}, name="cases")
    lat, lon = (each.values + 0.0 for each in xr.broadcast(cases.lat, cases.lon))
    mesh = {"time": time, "lat": (("y", "x"), lat + lon / 9), "lon": (("y", "x"), lon)}
    scans = {
        "gaussian": (cases + 0.5, "gaussian", {}),
        "poisson": (cases, "poisson", {"prospective": True}),
        "binomial": (cases, geoscan.Binomial(trials=100), {}),
        "gamma": (cases + 0.5, "gamma", {}),
        "permutation": (cases.drop_isel(time=3), "permutation", {}),
        "robust": (cases + 0.5, "robust", {}),
        "looped": (cases.isel(lat=[0, 1]), "poisson", {"dims": ["time", "lon"]}),
        "curvilinear": (xr.DataArray(counts, mesh, ("time", "y", "x")), "poisson", {}),
    }
    if hasattr(geoscan, "places"):
        along = {"lat": lat, "lon": lon, "population": 100 + lat}
        along = {name: ("place", each.ravel()) for name, each in along.items()}
        places = xr.DataArray(counts.reshape(12, 36), {"time": time, **along}, ("time", "place"))
        years = places[np.arange(72) % 9].assign_coords(time=pd.date_range("2024", periods=72))
        scans["places"] = places, "auto", {}
        scans["endemic"] = years, "endemic", {}
        scans["anomalies"] = (years + 0.5).blockscan.anomalies(season="none"), "gaussian", {}
    found = {}
    if hasattr(geoscan, "places"):
        past = geoscan.backtest(years, "endemic")
        found["backtest"] = [*past.variables, *past.attrs]
        found["table"] = places.blockscan.table(places.blockscan.identify(n_sim=19)).columns
    for name, (array, model, options) in scans.items():
        blocks = array.blockscan.identify(model, n_sim=19, top=1, threads=1, **options)
        found[f"{name} variables"] = [f"{k} {v.dtype.kind}" for k, v in blocks.variables.items()]
        found[f"{name} attributes"] = set(blocks.attrs) - {"warnings"}
    for key in ("options", "grid_axes"):
        found[key] = json.loads(blocks.attrs[key])
    with tempfile.TemporaryDirectory() as state:
        monitor = geoscan.Monitor(state, "cases", geoscan.Poisson(expected=5), window=3, threads=1)
        found["alert"] = monitor.update(cases[8:11])[-1]
        found["monitor"] = public(monitor)
    return found


def names():
    found = {"geoscan": geoscan.__all__, "geoscan.models": public(geoscan.models)}
    found["geoscan.errors"] = {"AssumptionWarning", "InputError"} & set(dir(geoscan.errors))
    for name, command in main.commands.items():
        found[f"geoscan {name}"] = [
            f"{flag}{' (switch)' * getattr(p, 'is_flag', False)}"
            for p in command.params
            for flag in (*p.opts, *p.secondary_opts)
        ]
    refusal = CliRunner().invoke(main, ["batch", "--job", str(DATA / "unknown_key.toml")]).stderr
    found["job file"] = refusal.rpartition("Choose from: ")[2].strip(".\n").split(", ")
    with warnings.catch_warnings(action="ignore", category=geoscan.AssumptionWarning):
        return {key: sorted(each) for key, each in (found | results()).items()}


@pytest.fixture(scope="module", params=["0.1.0", "0.2.0", "0.3.0"])
def released(request):
    return json.loads((DATA / f"release_{request.param}.json").read_text())


def test_no_released_name_has_gone(released):
    today = names()
    gone = {key: set(each) - set(today.get(key, ())) for key, each in released["names"].items()}
    assert {key: each for key, each in gone.items() if each} == {}


def test_released_calls_mean_what_they_did(released):
    today = signatures()
    for name, before in released["signatures"].items():
        old, new = ([tuple(p.split(" ", 2)) for p in each] for each in (before, today[name]))
        by_position = [p[0] for p in old if p[1].startswith("POSITIONAL")]
        assert [p[0] for p in new if p[1].startswith("POSITIONAL")][: len(by_position)] == (
            by_position
        ), name
        defaults = {p[0]: p[2] for p in new if not p[1].startswith("VAR")}
        for key, kind, default in old:
            if kind.startswith("VAR"):
                assert kind in [p[1] for p in new], name
            elif (now := defaults.pop(key)) != default and default != "required":
                assert now == RESPELLED.get((name, key)), (name, key)
        assert "required" not in defaults.values(), name


if __name__ == "__main__":
    print(json.dumps({"names": names(), "signatures": signatures()}, indent=1))
