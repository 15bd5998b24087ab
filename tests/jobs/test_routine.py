"""The weekly routine: tables in, and the backtest's alerts out. All counts are simulated."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import geoscan
from geoscan.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

WEEKS = pd.date_range("2021-01-04", periods=62, freq="7D")
TOWNS = pd.DataFrame(
    {
        "code": [f"0{k}" for k in range(6)],
        "name": ["Ash", "Birch", "Cedar", "Damson", "Elm", "Fir"],
        "lat": [50.0, 50.1, 50.5, 50.7, 51.2, 51.3],
        "lon": 9.0,
        "people": [9000, 7000, 8000, 6000, 9000, 5000],
    }
)
READ = {"place": "code", "time": "week", "count": "cases", "geo": TOWNS, "population": "people"}


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def rows():
    """No rows for zeros, none at all in week 56, and an outbreak in Elm and Fir in 58 and 59."""
    counts = np.random.default_rng(0).poisson(1.5, (62, 6))
    counts[55:] = [1, 2, 1, 2, 1, 2]
    counts[56] = 0
    counts[58:60, 4:] += 15
    wide = pd.DataFrame(counts, WEEKS.rename("week"), pd.Index(TOWNS.code))
    return wide.stack().rename("cases").reset_index().query("cases > 0")


def watcher(model="endemic", **options):
    return geoscan.Monitor("state", model=model, table=READ, **options)


def replayed(rows, model="endemic", **options):
    past = geoscan.backtest(geoscan.places(rows, **READ), model, **options)
    return json.loads(past.attrs["alerts"])


def weeks(rows, first, last):
    return rows[rows.week.between(WEEKS[first], WEEKS[last])]


def story(alerts):
    return [(a["time"], a["outbreak"], a["names"], a["observed"]) for a in alerts]


def test_new_rows_alone_give_the_backtests_alerts(rows):
    monitor = watcher()
    assert monitor.update(weeks(rows, 0, 39)) == []
    assert "needs 52 steps" in monitor.notes[0]
    spans = [(40, 55), (56, 56), (57, 57), (58, 58), (59, 61)]
    alerts = [alert for span in spans for alert in watcher().update(weeks(rows, *span))]
    assert alerts == replayed(rows)
    assert [(a["time"], a["status"], a["names"]) for a in alerts] == [
        ("2022-02-14", "new", ["Elm", "Fir"]),
        ("2022-02-21", "continuing", ["Elm", "Fir"]),
    ]


def test_a_simulated_null_takes_tables_too(rows):
    options = {"window": 6, "start": WEEKS[57], "recurrence": 20, "n_sim": 39, "threads": 1}
    alerts = [
        alert
        for span in ((0, 57), (58, 58), (0, 61))
        for alert in watcher("poisson", **options).update(weeks(rows, *span))
    ]
    assert story(alerts) == story(replayed(rows, "poisson", **options))
    assert [alert["time"] for alert in alerts] == ["2022-02-14", "2022-02-21"]


def test_late_rows_correct_only_their_own_cells_and_are_judged(rows):
    known = weeks(rows, 0, 58)
    late = (known.week == WEEKS[58]) & (known.code >= "04")
    assert story(watcher().update(known[~late])) == []
    assert story(watcher().update(known[late])) == story(replayed(known))
    assert watcher().update(known) == []


def test_a_table_that_writes_its_zeros_may_skip_a_week(rows):
    full = rows.pivot_table("cases", "week", "code").fillna(0).stack().rename("cases").reset_index()
    full.loc[full.week == WEEKS[57], "cases"] *= [0, 1, 1, 1, 1, 1]
    for span in ((0, 55), (57, 57), (58, 58)):
        alerts = watcher().update(weeks(full, *span))
    (kept,) = Path("state").glob("*.nc")
    assert WEEKS[56] not in xr.load_dataset(kept).indexes["time"]
    assert [alert["names"] for alert in alerts] == [["Elm", "Fir"]]


def test_a_week_is_judged_once_its_days_have_all_come():
    rng = np.random.default_rng(0)
    days = WEEKS[0] + pd.to_timedelta(np.sort(rng.integers(0, 58 * 7, 9000)), "D")
    cases = pd.DataFrame({"day": days, "code": rng.choice(TOWNS.code, 9000)})
    table = {"place": "code", "time": "day", "freq": "W", "geo": TOWNS}
    monitor = geoscan.Monitor(
        "state", None, "endemic", table=table, direction="both", start=WEEKS[57]
    )
    early = cases.day < WEEKS[57] + pd.Timedelta(days=2)
    assert (monitor.update(cases[early]), monitor.scans) == ([], 0)
    assert (monitor.update(cases[~early]), monitor.scans) == ([], 1)
    (kept,) = Path("state").glob("*.nc")
    assert float(xr.load_dataset(kept).cases.sum()) == 9000


def test_the_command_recovers_from_a_mistyped_year_in_a_table(rows):
    TOWNS.to_csv("towns.csv", index=False)

    def run(table, age):
        table.to_csv("cases.csv", index=False)
        os.utime("cases.csv", (age, age))
        line = "monitor cases.csv --geo towns.csv --time week --model endemic --state state"
        return CliRunner().invoke(main, line.split(), catch_exceptions=False)

    typo = pd.DataFrame({"week": [WEEKS[57] + pd.Timedelta(weeks=52)], "code": "01", "cases": 1})
    run(pd.concat([weeks(rows, 0, 57), typo]), 1)
    corrected = run(weeks(rows, 0, 58), 2)
    assert "as a mistyped date" in corrected.stderr
    observed = weeks(rows, 58, 58).query("code >= '04'").cases.sum()
    assert f"time 2022-02-14 to 2022-02-14, in Elm, Fir: {observed} against" in corrected.stdout


def test_an_expected_count_may_grow_with_the_record():
    usual = xr.DataArray(np.arange(10.0, 20), {"time": WEEKS[:10]})
    cases = usual.expand_dims(x=4, axis=1).rename("cases").copy()
    cases[9, 2] = 60
    for stop in (9, 10):
        model = geoscan.Poisson(expected=usual[:stop])
        monitor = geoscan.Monitor("state", model=model, window=4, recurrence=20, n_sim=39)
        alerts = monitor.update(cases[:stop])
    assert [(alert["observed"], alert["expected"]) for alert in alerts] == [(60, 19)]
