"""A record without a case has no clusters, and is no error."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import geoscan
from geoscan.cli import main
from geoscan.models import MODELS

GEO = pd.DataFrame({"code": list("ABCD"), "lat": [50, 50.6, 51.2, 51.8], "lon": [9, 9.6] * 2})
COUNTS = [name for name, kind in MODELS.items() if kind.counts and name != "binomial"]
BASELINES = [
    {},
    {"population": "people"},
    {"population": "people", "covariates": "age"},
    {"expected": "none"},
    {"controls": "people"},
    {"trials": "people"},
    {"trials": "none"},
]


def zeros(weeks):
    days = pd.date_range("2022-01-03", periods=weeks, freq="7D")
    table = GEO.merge(pd.DataFrame({"day": days}), "cross").merge(
        pd.Series([1, 2], name="age"), "cross"
    )
    return table.assign(cases=0, none=0, people=1000 * table.age)


def check_empty(found):
    assert found.sizes["block"] == 0
    assert "warnings" not in found.attrs
    assert found.blockscan.summary().startswith("Found no significant")


@pytest.mark.parametrize("read", [geoscan.places, geoscan.grid])
@pytest.mark.parametrize("time", [None, "day"])
@pytest.mark.parametrize("baseline", BASELINES, ids=str)
def test_with_any_baseline(read, time, baseline):
    cases = read(zeros(6 if time else 1), time=time, count="cases", **baseline)
    models = ["auto"]
    if "expected" in cases.coords:
        models += [geoscan.Poisson(population="expected"), geoscan.Poisson(expected="expected")]
    models += [geoscan.Binomial(**{n: n}) for n in baseline.keys() & {"controls", "trials"}]
    for model in models:
        check_empty(cases.blockscan.identify(model, n_sim=19, direction="both"))


@pytest.mark.parametrize("model", COUNTS)
@pytest.mark.parametrize("population", [None, "people"])
@pytest.mark.parametrize("prospective", [False, True])
def test_under_every_model(model, population, prospective):
    cases = geoscan.places(zeros(120), "code", "day", population=population)
    if MODELS[model].learns:
        check_empty(cases.blockscan.identify(model, prospective=True))
    else:
        check_empty(cases.blockscan.identify(model, n_sim=19, prospective=prospective))


@pytest.mark.parametrize("kind", [geoscan.Poisson, geoscan.Permutation])
def test_with_a_dispersion_to_estimate(kind):
    cases = geoscan.places(zeros(20), "code", "day", population="people")
    check_empty(cases.blockscan.identify(kind(dispersion="estimate"), n_sim=19))


def test_cases_after_a_record_of_none_are_expected_by_population():
    earlier = geoscan.places(zeros(6), "code", "day", population="people")
    table = zeros(7).tail(1).assign(cases=9).drop(columns="people")
    later = geoscan.places(table, "code", "day", like=earlier)
    found = later.blockscan.identify(n_sim=19, shape="circle")
    np.testing.assert_allclose(
        found[["observed", "expected"]].isel(block=0).to_dataarray(), [9, 9 / 4]
    )


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    GEO.assign(people=1000).to_csv("geo.csv", index=False)
    zeros(6)[["code", "day", "cases"]].to_csv("zeros.csv", index=False)
    Path("empty.csv").write_text("code,day,cases\n")
    return lambda line: CliRunner().invoke(main, line, catch_exceptions=False)


@pytest.mark.parametrize("flags", ["", "--time day --freq W --start 2022-01-03 --end 2022-02-13"])
@pytest.mark.parametrize("people", ["", "--population people"])
def test_a_batch_marks_the_file_ok(run, flags, people):
    flags += f" --place code --geo geo.csv {people} --n-sim 19"
    assert run(f"batch zeros.csv empty.csv {flags} --out all").exit_code == 0
    files = pd.read_csv("all/files.csv")
    assert files[["status", "n_blocks"]].to_numpy().tolist() == [["ok", 0]] * 2
    for name in ("zeros", "empty"):
        done = run(f"scan {name}.csv {flags} --out a.places.csv --out a.geojson --report a.html")
        assert done.exit_code == 0, done.stderr


def test_a_monitor_alerts_on_the_first_cases(run):
    line = "monitor zeros.csv --place code --time day --geo geo.csv --population people"
    line += " --state state --window 3 --recurrence 19 --n-sim 99"
    assert "0 alerts" in run(line).stdout
    with Path("zeros.csv").open("a") as file:
        file.write("A,2022-02-14,9\n")
    assert "1 alert" in run(line).stdout
