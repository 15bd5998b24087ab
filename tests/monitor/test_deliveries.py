"""No delivery loses data. All cases are simulated."""

import contextlib
import itertools
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geoscan
from geoscan.errors import DeliveryWarning
from geoscan.monitor.state import State

pytestmark = pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning")

TOWNS = pd.DataFrame({"code": list("abcdef"), "lat": 50 + np.arange(6) ** 1.2 / 10, "lon": 9.0})
DAYS = pd.date_range("2024-01-01", periods=20)
BY_TOWN = {"place": "code", "time": "day", "freq": "D", "geo": TOWNS}
BY_ADDRESS = {"time": "day", "freq": "D"}
#: Each kind of table: its keywords, the mean count, and what becomes of the counts.
KINDS = {
    "zeros": (BY_TOWN, 2, lambda rows: rows),
    "no zeros": (BY_TOWN, 0.7, lambda rows: rows[rows.cases > 0]),
    "large": (BY_TOWN, 40, lambda rows: rows),
    "list": (BY_TOWN, 1, lambda rows: listed(rows)),
    "addresses": (BY_ADDRESS, 0.5, lambda rows: scattered(listed(rows))),
    "grid": (BY_ADDRESS | {"cell": 0.1}, 0.5, lambda rows: scattered(listed(rows))),
}


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()


def counts(mean, seed=0):
    index = pd.MultiIndex.from_product([DAYS, TOWNS.code], names=["day", "code"])
    return index.to_frame(index=False).assign(cases=np.random.default_rng(seed).poisson(mean, 120))


def listed(rows):
    return rows.loc[rows.index.repeat(rows.cases), ["day", "code"]].reset_index(drop=True)


def scattered(rows):
    lat = rows.code.map(TOWNS.set_index("code").lat)
    return rows.assign(lat=lat + np.arange(len(rows)) / 1e4, lon=9.05)


def table(kind, seed=0):
    options, mean, form = KINDS[kind]
    return options, form(counts(mean, seed))


def collector(options, **more):
    """A monitor that never scans."""
    return geoscan.Monitor("state", table=options, start="2100-01-01", **more)


def held():
    (path,) = Path("state").glob("*.nc")
    return xr.load_dataset(path).cases


def assert_holds(rows, options):
    read = geoscan.grid if "cell" in options else geoscan.places
    wanted = read(rows, **options).reset_coords(drop=True)
    assert dict(held().sizes) == dict(wanted.sizes)
    xr.testing.assert_equal(held().reindex_like(wanted), wanted.astype(float))


def deliver(monitor, rows, name="cases.csv"):
    rows.to_csv(f"in/{name}", index=False)
    return monitor.poll("in", settle=0)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_any_order_and_split_gives_the_same_counts(kind, seed):
    (options, rows), rng = table(kind, seed), np.random.default_rng(seed)
    cut = rng.integers(1, 20, 2)
    parts = [
        rows.day.gt(DAYS[cut[0]]) + 2 * rows.code.isin(rng.choice(TOWNS.code, 3)),  # blocks
        rng.integers(0, 4, 120)[rows.day.dt.day * 6 - 6 + rows.code.map("abcdef".index)],  # cells
        rows.day.gt(DAYS[cut[0]]).astype(int) + rows.day.gt(DAYS[cut[1]]) + rows.day.eq(DAYS[-1]),
    ][seed]
    for part in rng.permutation(np.unique(parts)):
        collector(options).update(rows[parts == part])
    assert_holds(rows, options)


@pytest.mark.filterwarnings("ignore::geoscan.errors.DeliveryWarning")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["zeros", "large", "list"])
def test_where_deliveries_overlap_the_latest_wins(kind, seed):
    (options, mean, form), rng = KINDS[kind], np.random.default_rng(seed)
    truth = counts(mean)
    collector(options).update(form(truth))
    for turn in range(4):
        first, last = np.sort(rng.choice(DAYS, 2))
        block = truth.day.between(first, last) & truth.code.isin(rng.choice(TOWNS.code, 4))
        truth.loc[block, "cases"] = counts(mean, 9 * seed + turn).cases[block] + (kind == "list")
        collector(options).update(form(truth[block]))
    assert_holds(form(truth), options)


@pytest.mark.parametrize("kind", ["list", "addresses"])
def test_added_cases_may_be_split_anywhere_and_a_repeat_counts_once(kind):
    options, rows = table(kind)
    parts = np.random.default_rng(0).integers(0, 3, len(rows))
    for part in (0, 1, 2, 1):
        collector(options, deliveries="add").update(rows[parts == part])
    assert_holds(rows, options)


def test_a_file_of_added_cases_may_grow():
    options, rows = table("list")
    monitor = collector(options, deliveries="add")
    for part in (rows[:50], rows[50:70], rows[50:]):
        deliver(monitor, part)
    assert_holds(rows, options)


def test_a_late_case_that_lowers_a_count_is_told_and_can_be_added_instead():
    rows = listed(counts(5))
    history, monitor = rows[rows.day < DAYS[-1]], collector(BY_TOWN)
    new = pd.concat([rows[rows.day == DAYS[-1]], history[-1:]])
    before = len(history[(history.day == DAYS[-2]) & (history.code == "f")])
    monitor.update(history)
    with pytest.warns(DeliveryWarning, match="deliveries='add'"):
        monitor.update(new)
    assert monitor.notes[-1] == (
        f"Added {len(new) - 1} cases in 1 new step; revised 1 count (0 more and {before - 1} fewer "
        "cases), at time=2024-01-19, place=f."
    )
    collector(BY_TOWN, deliveries="add").update(new)
    assert_holds(pd.concat([history, new]), BY_TOWN)


def changed(rows, at, **values):
    rows = rows.copy()
    rows.loc[rows.index[at], list(values)] = list(values.values())
    return rows


MISTAKES = {
    "past": lambda rows: changed(rows, -1, day=pd.Timestamp("2023-01-20")),
    "future": lambda rows: changed(rows, -1, day=pd.Timestamp("2025-01-20")),
    "soon": lambda rows: changed(rows, -1, day=pd.Timestamp("2024-01-22")),
    "inside": lambda rows: changed(rows, -1, day=DAYS[2]).drop_duplicates(
        ["day", "code"] if "cases" in rows else None, keep="last", ignore_index=True
    ),
    "address": lambda rows: changed(rows, -1, lat=55.5),
}


@pytest.mark.filterwarnings("ignore::geoscan.errors.DeliveryWarning")
@pytest.mark.parametrize(
    ("kind", "mistake", "whole"),
    [
        *itertools.product(["zeros", "list"], ["past", "future", "soon", "inside"], [True, False]),
        *itertools.product(["addresses", "grid"], ["inside", "address"], [True, False]),
    ],
)
def test_a_corrected_table_undoes_a_mistake(kind, mistake, whole):
    options, rows = table(kind)
    monitor, late = collector(options), rows[rows.day >= DAYS[-3]]
    monitor.update(rows[rows.day < DAYS[-3]])
    monitor.update(MISTAKES[mistake](late))
    monitor.update(rows if whole else late)
    assert_holds(rows, options)


@pytest.mark.filterwarnings("ignore::geoscan.errors.DeliveryWarning")
@pytest.mark.parametrize("apart", [True, False])
def test_a_whole_table_withdraws_any_number_of_false_cases(apart):
    rows = listed(counts(0.7))
    rows = rows[(rows.day != DAYS[9]) | (rows.code != "c")]
    false = pd.DataFrame({"day": DAYS[9], "code": ["c"] * (30 if apart else 300)})
    for part in (rows, false, rows) if apart else (pd.concat([rows, false]), rows):
        collector(BY_TOWN).update(part)
    assert_holds(rows, BY_TOWN)


def small(kind, seed=0):
    """Three towns on four days."""
    options, mean, form = KINDS[kind]
    rows = counts(max(mean, 2), seed)
    return options | {"geo": TOWNS[:3]}, form(rows[(rows.day < DAYS[4]) & (rows.code < "d")])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["zeros", "large"])
def test_revised_counts_leave_those_between_them(kind, seed):
    (options, rows), rng = small(kind, seed), np.random.default_rng(seed)
    rows.loc[0, "cases"] *= kind == "large"
    collector(options).update(rows)
    for share in (0.9, 0.6):
        some = rng.random(len(rows)) < share
        rows.loc[some & (rows.cases > 0), "cases"] += 3
        collector(options).update(rows[some])
        assert_holds(rows, options)


@pytest.mark.filterwarnings("ignore::geoscan.errors.DeliveryWarning")
@pytest.mark.parametrize("kind", ["zeros", "no zeros", "list"])
@pytest.mark.parametrize("day", ["2025-01-04", "2024-02-14", "2024-01-01"])
def test_a_short_record_outlives_a_mistyped_date(kind, day):
    options, rows = small(kind)
    monitor, late = collector(options), rows[rows.day == DAYS[3]]
    monitor.update(rows[rows.day < DAYS[3]])
    monitor.update(changed(late, -1, day=pd.Timestamp(day)))
    assert held().time[-1].dt.year == 2024
    monitor.update(late)
    assert_holds(rows, options)


def test_a_corrected_region_gives_back_the_count_that_it_overwrote():
    rows, monitor = counts(40), collector(BY_TOWN)
    north = rows[rows.code < "d"]
    deliver(monitor, rows[rows.code >= "d"], "south.csv")
    for version in (changed(north, -1, code="e", cases=99), north):
        deliver(monitor, version, "north.csv")
    assert_holds(rows, BY_TOWN)


def test_an_outbreaks_early_first_case_is_no_mistake():
    rows = changed(listed(counts(1)), 0, day=DAYS[0] - pd.Timedelta(days=40))
    collector(BY_TOWN, window=60).update(rows)
    assert_holds(rows, BY_TOWN)


def test_weekly_totals_dated_by_their_first_day_are_whole():
    rows = counts(8).assign(day=lambda rows: DAYS[0] + 7 * (rows.day - DAYS[0]))
    monitor = collector(BY_TOWN | {"freq": "W"})
    monitor.update(rows[:-6])
    monitor.update(rows[-6:])
    assert monitor.notes == [f"Added {rows.cases[-6:].sum()} cases in 1 new step; revised none."]


def test_a_mistyped_year_does_not_stop_the_scans_meanwhile():
    options, rows = table("list")
    monitor = collector(options)
    monitor.update(MISTAKES["future"](rows))
    assert any(note.startswith("Not counted") for note in monitor.notes)
    assert_holds(rows[:-1], options)


def test_a_whole_file_of_the_wrong_year_is_set_aside_by_the_next():
    options, rows = table("zeros")
    monitor, day = collector(options), rows[rows.day == DAYS[-1]]
    for part in (rows[:-6], day.assign(day=pd.Timestamp("2025-01-20")), day):
        monitor.update(part)
    assert_holds(rows, options)


def test_a_rolling_export_keeps_the_days_that_it_has_passed():
    options, rows = table("addresses")
    monitor = collector(options)
    for first in range(0, 9, 2):
        deliver(monitor, rows[rows.day.between(DAYS[first], DAYS[first + 11])])
    assert_holds(rows, options)


def test_an_old_file_that_is_touched_does_not_undo_its_revision():
    options, rows = table("zeros")
    monitor, revised = collector(options), changed(rows, -1, cases=50)
    deliver(monitor, rows, "1.csv")
    deliver(monitor, revised[-1:], "2.csv")
    os.utime("in/1.csv")
    monitor.poll("in", settle=0)
    assert_holds(revised, options)


@pytest.mark.parametrize("kind", ["large", "list"])
def test_a_region_that_has_yet_to_report_is_unknown_not_zero(kind):
    rows, monitor = KINDS[kind][2](counts(8)), collector(BY_TOWN)
    north, last = rows.code < "d", rows.day == DAYS[-1]
    for part in (north & ~last, ~north & ~last, north & last):
        monitor.update(rows[part])
    assert held()[-1].isnull().values.tolist() == [False] * 3 + [True] * 3
    monitor.update(rows[~north & last])
    assert_holds(rows, BY_TOWN)


def test_a_second_region_brings_its_places_and_their_people():
    rows = counts(8).merge(TOWNS).assign(people=lambda rows: rows.code.map(ord) * 100)
    options = {"place": "code", "time": "day", "count": "cases", "population": "people"}
    for part in (rows.code < "d", rows.code >= "d"):
        collector(options).update(rows[part])
    assert_holds(rows, options)
    kept = xr.load_dataset(next(Path("state").glob("*.nc")))
    assert kept.population.values.tolist() == [ord(code) * 100 for code in "abcdef"]
    rates = (kept.expected / kept.population).values
    np.testing.assert_allclose(rates, rates.flat[0])


def diseases():
    rows = pd.concat([counts(4, k).assign(disease=name) for k, name in enumerate("xyw")])
    rows.loc[(rows.day >= DAYS[-2]) & (rows.code == "a"), "cases"] += 40
    return rows


def test_a_disease_may_come_later_or_be_misspelt():
    options, rows = BY_TOWN | {"by": "disease"}, listed(counts(1)).assign(disease="x")
    rows = changed(changed(rows, -1, disease="w"), -2, disease="w")
    for part in (rows[rows.day < DAYS[-1]], changed(rows, 3, disease="xx"), rows):
        collector(options).update(part)
    assert_holds(rows, options)


def test_each_diseases_file_is_judged_and_its_outbreak_keeps_its_id():
    rows, options = diseases(), {"window": 8, "recurrence": 50, "n_sim": 49, "threads": 1}
    monitor = geoscan.Monitor(
        "state", None, "permutation", table=BY_TOWN | {"by": "disease"}, start=DAYS[-2], **options
    )
    alerts = []
    for last, names in ((DAYS[-2], "yx"), (DAYS[-1], "wxy")):
        for name in names:
            alerts += monitor.update(rows[(rows.day <= last) & (rows.disease == name)])
    story = [(a["time"][-2:], a["disease"], a["outbreak"]) for a in alerts]
    assert sorted(story) == [
        ("19", "w", 3), ("19", "x", 2), ("19", "y", 1),
        ("20", "w", 3), ("20", "x", 2), ("20", "y", 1),
    ]  # fmt: skip


@pytest.mark.parametrize("deliveries", ["replace", "add"])
def test_the_reports_of_each_day_make_the_triangle(deliveries):
    rows, options = listed(counts(3)), BY_TOWN | {"reported": "told"}
    rows["told"] = rows.day + pd.to_timedelta(np.random.default_rng(0).poisson(1, len(rows)), "D")
    rows = rows[rows.told <= DAYS[-1]]
    for _, part in rows.groupby(rows.told.clip(lower=DAYS[-4])):
        collector(options, deliveries=deliveries).update(part)
    assert_holds(rows, options)


def test_arrays_and_tables_may_alternate():
    options, rows = table("no zeros")
    array = geoscan.places(rows, **options)
    for part in (array[:8], rows[rows.day.between(*DAYS[[8, 11]])], array[10:16]):
        collector(options).update(part)
    collector(options).update(rows[rows.day >= DAYS[15]])
    assert_holds(rows, options)


@pytest.mark.parametrize("commits", [1, 3])
def test_added_cases_count_once_after_a_stop(commits, monkeypatch):
    def commit_and_stop(*arguments, commit=State.commit, calls=[]):  # noqa: B006
        commit(*arguments)
        calls.append(True)
        if len(calls) == commits:
            raise KeyboardInterrupt

    options, rows = table("list")
    scans = {"start": DAYS[-3], "recurrence": 20, "n_sim": 19, "threads": 1}
    monitor = geoscan.Monitor("state", table=options, deliveries="add", **scans)
    late = (rows.day >= DAYS[-3]) | (rows.index % 9 == 0)
    deliver(monitor, rows[~late], "1.csv")
    with monkeypatch.context() as patch, contextlib.suppress(KeyboardInterrupt):
        patch.setattr(State, "commit", commit_and_stop)
        deliver(monitor, rows[late], "2.csv")
    monitor.poll("in", settle=0)
    assert_holds(rows, options)


@pytest.mark.parametrize("form", ["table", "array"])
def test_a_monitor_with_a_reference_takes_steps_before_its_window(form):
    options, rows = BY_TOWN | {"value": "cases"}, counts(8)
    monitor = collector(options, window=3, anomalies={"reference": "30Y"})
    for part in (rows[6:], rows[:6]):
        monitor.update(part if form == "table" else geoscan.places(part, **options))
    told = {"table": "Added 6 values in 1 new step", "array": "Took late"}[form]
    assert any(note.startswith(told) for note in monitor.notes)
    assert not any(note.startswith("Ignored") for note in monitor.notes)


def test_rows_of_format_1_are_continued():
    """The sample has the first 60 rows, which end within a day."""
    options, rows = table("list")
    shutil.copytree(Path(__file__).parents[1] / "data" / "monitor_rows_1", "state")
    collector(options, deliveries="add").update(rows[60:])
    assert_holds(rows, options)
    next(Path("state").glob("rows-*")).write_bytes(b"PK")
    with pytest.raises(geoscan.InputError, match="Restore its folder"):
        collector(options).update(rows)


def test_the_state_forgets_addresses_that_have_left_the_window():
    options, rows = table("addresses")
    for first, last in ((0, 16), (17, 18), (19, 19)):
        collector(options, window=3).update(rows[rows.day.between(DAYS[first], DAYS[last])])
    assert held().sum() == (rows.day >= DAYS[-3]).sum()
    assert held().sizes["place"] == (rows.day >= DAYS[-4]).sum()


@pytest.mark.parametrize("slip", [1, 31])
def test_a_weekly_total_dated_on_another_weekday_is_corrected(slip):
    options = BY_TOWN | {"freq": "W"}
    rows = counts(2).assign(day=lambda rows: DAYS[0] + 7 * (rows.day - DAYS[0]))
    rows = changed(rows, 30, cases=5)
    for part in (changed(rows, 30, day=rows.day[30] + pd.Timedelta(days=slip)), rows):
        collector(options).update(part)
    assert_holds(rows, options)
