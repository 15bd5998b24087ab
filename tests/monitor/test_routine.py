"""The weekly routine: tables in, and the backtest's alerts out. All counts are simulated."""

import contextlib
import itertools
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
from geoscan.monitor.state import State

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
    assert float(kept().cases.sum()) == 9000


DAILY = {"place": "code", "time": "day", "freq": "W", "geo": TOWNS}


def days(first, stop):
    """Each town has 1 case among 3 others, and a temperature of 10, on each day."""
    dates = WEEKS[0] + pd.to_timedelta(range(first, stop), "D")
    index = pd.MultiIndex.from_product([dates, TOWNS.code], names=["day", "code"])
    return index.to_frame(index=False).assign(n=1, other=3, degrees=10.0)


def kept():
    (path,) = Path("state").glob("*.nc")
    return xr.load_dataset(path)


@pytest.mark.parametrize("ends", [(14, 28, 42), (10, 12, 13, 42), (37, 39, 40, 42), (3, 17, 42)])
@pytest.mark.parametrize("model", ["endemic", "permutation"])
def test_tables_that_are_read_again_count_once(ends, model):
    Path("in").mkdir()
    paths = [Path(f"in/{stop:02}.csv") for stop in ends]
    for path, first, stop in zip(paths, (0, *ends), ends, strict=False):
        days(first, stop).to_csv(path, index=False)
    monitor = geoscan.Monitor("state", model=model, table={**DAILY, "count": "n"})
    for age, again in enumerate([paths, paths, paths[1:], *([path] for path in paths)], 1):
        for path in again:
            os.utime(path, (age, age))
        monitor.poll("in")
        np.testing.assert_array_equal(kept().cases, np.full((6, 6), 7))


@pytest.mark.parametrize("model", ["endemic", "permutation"])
@pytest.mark.parametrize("commits", [1, 2])
def test_tables_count_once_after_a_stop_at_a_commit(model, commits, monkeypatch):
    def poll():
        options = {} if model == "endemic" else {"warm_up": 2, "recurrence": 20, "n_sim": 19}
        table = {**DAILY, "count": "n"}
        geoscan.Monitor("state", model=model, table=table, **options).poll("in", settle=0)

    def commit_and_stop(*arguments, commit=State.commit, calls=[]):  # noqa: B006
        commit(*arguments)
        calls.append(True)
        if len(calls) == commits:
            raise KeyboardInterrupt

    Path("in").mkdir()
    days(0, 16).to_csv("in/16.csv", index=False)
    poll()
    for first, stop in itertools.pairwise((16, 18, 23, 31, 33, 42)):
        days(first, stop).to_csv(f"in/{stop}.csv", index=False)
    with monkeypatch.context() as patch, contextlib.suppress(KeyboardInterrupt):
        patch.setattr(State, "commit", commit_and_stop)
        poll()
    poll()
    np.testing.assert_array_equal(kept().cases, np.full((6, 6), 7))


@pytest.mark.parametrize("amount", ["controls", "trials", "expected"])
def test_the_other_amounts_of_a_table_are_amended_with_its_cases(amount):
    monitor = geoscan.Monitor("state", table={**DAILY, "count": "n", amount: "other"})
    monitor.update(days(0, 16))
    monitor.update(days(16, 21))
    monitor.update(days(14, 21).query("code == '00'").assign(other=2))
    np.testing.assert_array_equal(kept().cases, np.full((3, 6), 7))
    np.testing.assert_array_equal(kept()[amount], [[21] * 6, [21] * 6, [14] + [21] * 5])


def test_numbered_steps_are_corrected_as_dated_ones_are():
    rows = days(0, 4).assign(day=lambda rows: rows.day.dt.day)
    table = {**DAILY, "freq": None, "count": "n", "date_format": "generic"}
    monitor = geoscan.Monitor("state", table=table)
    for delivery in (rows[:12], rows[12:], rows[-1:].assign(n=0)):
        monitor.update(delivery)
    np.testing.assert_array_equal(kept().cases.values.ravel(), [1] * 23 + [0])


def test_a_mean_is_that_of_the_latest_row_of_each_day():
    monitor = geoscan.Monitor("state", table={**DAILY, "value": "degrees"})
    monitor.update(days(0, 16))
    monitor.update(days(16, 21).assign(degrees=3.0))
    np.testing.assert_array_equal(kept().degrees[2], [5] * 6)
    monitor.update(days(20, 21).assign(degrees=17.0))
    np.testing.assert_array_equal(kept().degrees, [[10] * 6, [10] * 6, [7] * 6])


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
    told = f"Elm and Fir (2 places); time 2022-02-14 to 2022-02-20: {observed} observed against"
    assert told in corrected.stdout


def test_an_expected_count_may_grow_with_the_record():
    usual = xr.DataArray(np.arange(10.0, 20), {"time": WEEKS[:10]})
    cases = usual.expand_dims(x=4, axis=1).rename("cases").copy()
    cases[9, 2] = 60
    for stop in (9, 10):
        model = geoscan.Poisson(expected=usual[:stop])
        monitor = geoscan.Monitor("state", model=model, window=4, recurrence=20, n_sim=39)
        alerts = monitor.update(cases[:stop])
    assert [(alert["observed"], alert["expected"]) for alert in alerts] == [(60, 19)]
