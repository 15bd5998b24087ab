"""``--on-alert`` and ``--report``, through the command. All data is simulated."""

import html
import json
import re
import shlex
import shutil
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import geoscan
from geoscan.cli import main
from geoscan.monitor import outbox, outlets
from geoscan.monitor.state import State
from geoscan.viz import status, watched
from geoscan.viz.page import Picture
from geoscan.viz.shading import shading_of

from browser import open_tab

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

DAYS = pd.date_range("2024-01-01", periods=12)
WATCH = "monitor in --state state --expected 4 --window 6 --warm-up 1 --settle 0 --threads 1"
WATCH += " --recurrence 20 --n-sim 39"
#: Takes alerts until it has as many as its argument says.
TAKER = """\
import pathlib, sys
got = pathlib.Path("got.jsonl")
got.touch()
if len(got.read_text().splitlines()) >= int(sys.argv[1]):
    sys.exit(3)
got.write_text(got.read_text() + sys.stdin.read())
"""
PAGE = ("--report", "page.html")


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    Path("take it.py").write_text(TAKER)


@pytest.fixture
def clock(monkeypatch):
    """Sets the time to noon of a day of the record."""

    class Clock:
        day = 4

        def time(self):
            return DAYS[0].timestamp() + (self.day + 0.5) * 86_400

    monkeypatch.setattr(outlets, "time", found := Clock())
    return found


@pytest.fixture
def undrawn(monkeypatch):
    monkeypatch.setattr(status, "picture", lambda draw, words, size=None: Picture("", words))


def deliver(*steps, change=lambda data: data):
    """Counts as expected, but for an outbreak from 5 to 7 January."""
    counts = np.full((12, 4, 4), 4.0)
    counts[4:7, :2, :2] = 20
    coords = {"time": DAYS, "lat": 50.0 + np.arange(4), "lon": 8.0 + np.arange(4)}
    data = change(xr.DataArray(counts, coords, name="cases"))
    for step in steps:
        data.isel(time=[step]).to_netcdf(f"in/{step:02}.nc")


def run(*more):
    return CliRunner().invoke(main, [*WATCH.split(), *more], catch_exceptions=False)


def program(*words):
    return "--on-alert", shlex.join([sys.executable, "-S", *words])


def taker(most=99):
    return program("take it.py", str(most))


def lines(path):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


def page():
    body = Path("page.html").read_text(encoding="utf-8").partition("<h1>")[2]
    text = " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())
    assert not re.search(r"--[a-z]|\w=|geoscan\.", text)
    return text


def test_a_failed_delivery_waits_in_order_through_a_run_without_the_flag():
    deliver(*range(6))
    failed = run(*taker(1))
    assert failed.exit_code == 1
    assert "1 alert not delivered, from 2024-01-06 on" in failed.stderr
    assert "ended with status 3" in failed.stderr
    deliver(6)
    bare = run()
    assert (bare.exit_code, "2 alerts not delivered" in bare.stderr) == (1, True)
    assert [run(*taker()).exit_code for _ in range(2)] == [0, 0]
    assert lines("got.jsonl") == lines("state/alerts.jsonl")
    assert len(lines("got.jsonl")) == 3


def test_alerts_are_delivered_though_the_run_fails_after_them(undrawn):
    deliver(*range(5))
    deliver(5, change=lambda data: -data)
    assert run(*taker(), *PAGE).exit_code == 2
    assert [alert["time"] for alert in lines("got.jsonl")] == ["2024-01-05"]
    assert page().startswith("1 open outbreak, and the monitor of cases has stopped")
    assert "stopped at time 2024-01-06" in page()


@pytest.mark.skipif(sys.platform == "win32", reason="needs sh")
def test_a_program_that_hangs_is_stopped_with_its_children(monkeypatch):
    monkeypatch.setattr(outbox, "PATIENCE", 0.2)
    deliver(*range(5))
    hung = run("--on-alert", "sh -c '(sleep 0.5; touch late) & wait'")
    assert (hung.exit_code, "stopped after 0.2 seconds" in hung.stderr) == (1, True)
    time.sleep(0.6)
    assert not Path("late").exists()
    assert run(*taker()).exit_code == 0
    assert len(lines("got.jsonl")) == 1


def test_a_delivery_that_is_cut_off_is_made_again(monkeypatch):
    deliver(*range(5))
    save = State.save

    def die(state):
        if Path("got.jsonl").exists():
            raise KeyboardInterrupt
        save(state)

    with monkeypatch.context() as patch:
        patch.setattr(State, "save", die)
        assert run(*taker()).exit_code == 1
    assert run(*taker()).exit_code == 0
    assert lines("got.jsonl") == 2 * lines("state/alerts.jsonl")


def test_a_missing_program_is_reported_before_any_alert_and_delivery_can_be_ended():
    deliver(*range(3))
    missing = run("--on-alert", "./absent")
    assert (missing.exit_code, "./absent was not found" in missing.stderr) == (1, True)
    deliver(3, 4)
    assert [run().exit_code, run("--on-alert", "none").exit_code, run().exit_code] == [1, 0, 0]


@pytest.mark.parametrize("command", ["", "cat >> file", "cat 'open"])
def test_a_command_that_would_not_do_what_it_says_is_refused(command):
    refused = run("--on-alert", command)
    assert (refused.exit_code, "--on-alert" in refused.stderr) == (2, True)


def test_the_page_follows_an_outbreak_and_then_the_silence(clock, undrawn):
    run(*PAGE)
    assert "needs attention No data has been received." in page()
    deliver(0)
    run(*PAGE)
    assert "needs attention No step has been judged yet." in page()
    deliver(1, 2, 3, 4)
    run(*PAGE)
    assert page().startswith("1 open outbreak in cases, as of 2024-01-05")
    assert "5 January 2024: 80 cases against 16 expected" in page()
    clock.day = 9
    deliver(*range(5, 10))
    run(*PAGE)
    assert page().startswith("No open outbreak in cases, as of 2024-01-10")
    assert "Outbreak 1 last alerted at 2024-01-07" in page()
    clock.day = 20
    assert run(*PAGE).exit_code == 0
    assert "needs attention New data is overdue" in page()


def test_a_disease_so_rare_that_any_case_alerts_is_judged(clock, undrawn):
    for steps, title in (((0, 1, 2, 3), "No"), ((4,), "1")):
        deliver(*steps, change=lambda data: 1.0 * (data > 4))
        run(*PAGE, "--expected=0.00001")
        assert page().startswith(f"{title} open outbreak in cases")


def test_the_page_tells_all_that_is_amiss(clock, undrawn):
    clock.day = 40
    deliver(0, 1, 2, 4)
    deliver(5, change=lambda data: data.where(data.lat < 53))
    deliver(6, change=lambda data: data.isel(lon=slice(3)))
    Path("in/07.nc").write_bytes(Path("in/00.nc").read_bytes()[:500])
    run(*taker(0), *PAGE)
    for told in (
        "2 alerts not delivered",
        "The data is old: it ends at 2024-01-06.",
        "no data for 1 of the last 6 steps, the first after 2024-01-03.",
        "The last step has no data for 4 cells.",
        "06.nc was rejected.",
        "07.nc is waiting",
    ):
        assert told in page()
    run(*PAGE)
    assert "2 alerts not delivered" in page()


@pytest.mark.parametrize("fault", ["flag", "settings", "folder", "state"])
def test_a_run_that_fails_leaves_no_page_that_looks_clear(clock, undrawn, fault):
    deliver(0, 1, 2)
    run(*PAGE)
    assert page().startswith("No open outbreak")
    if fault == "folder":
        shutil.rmtree("in")
    if fault == "state":
        Path("state/state.db").write_bytes(bytes(range(256)) * 8)
    more = {"flag": ["--trend"], "settings": ["--window", "5"]}.get(fault, [])
    assert run(*PAGE, *more).exit_code == 2
    assert re.match("The monitor (of cases )?has stopped The last run failed", page())


def diseases(name):
    """Write a table whose last disease has an outbreak, and return the flags that read it."""
    index = pd.MultiIndex.from_product([DAYS[:5], ["flu", "mumps", name], range(4)])
    rows = index.to_frame(name=["day", "disease", "code"]).assign(cases=4, lon=9.0)
    rows["lat"] = 50 + rows.code**1.5
    rows.loc[(DAYS[4], name, 0), "cases"] = 30
    rows.loc[(DAYS[4], "mumps", 0), "cases"] = 7
    rows.to_csv("in/cases.csv", index=False)
    return "--place=code", "--time=day", "--count=cases", "--by=disease"


def test_a_joint_scan_is_one_stream(clock):
    assert run(*PAGE, *diseases("measles"), "--joint=disease").exit_code == 0
    assert re.search(r"Outbreak 1 \(new\): [^:]*stream measles", page())
    assert "where 5 in 100 should alert by chance" in page()
    assert "not judged" not in page()
    assert Path("page.html").read_text(encoding="utf-8").count("<img") == 3


def test_streams_are_ranked_under_the_rate_of_the_whole_run(clock):
    name = "<b>$(touch x)</b>"
    done = run(*PAGE, *taker(), *diseases(name))
    rate = "about 14 in 100 should alert by chance (5 in 100 in each of 3 streams)"
    assert rate in done.stdout
    assert rate in page()
    assert re.search(f"{re.escape(name)} 1 open outbreak .* mumps no alert .* flu no", page())
    assert Path("page.html").read_text(encoding="utf-8").count("<img") == 7
    assert [alert["disease"] for alert in lines("got.jsonl")] == [name]
    assert not Path("x").exists()


@pytest.mark.parametrize(
    ("change", "figures"),
    [
        (lambda data: data, 3),
        (lambda data: data.drop_vars(["lat", "lon"]).rename(lat="y", lon="x"), 3),
        (lambda data: data.isel(lat=0, lon=0, drop=True).convert_calendar("noleap"), 2),
        (lambda data: data.isel(lat=0, drop=True).assign_coords(time=np.arange(12)), 2),
    ],
)
def test_any_kind_of_record_is_drawn(change, figures):
    deliver(*range(6), change=change)
    assert run(*PAGE).exit_code == 0
    assert "Outbreak 1 (continuing" in page()
    assert Path("page.html").read_text(encoding="utf-8").count("<img") == figures


@pytest.mark.parametrize(
    ("flags", "method"),
    [
        ("--reference 30Y --trend", "the climatology of the 30 years before, with a trend"),
        ("--reference 1991/2020", "the climatology of 1991 to 2020"),
        ("--climatology normal.nc", "a stored climatology"),
    ],
)
def test_a_heatwave_is_open_until_it_has_ended(flags, method, monkeypatch):
    months = pd.date_range("1991-01-01", "2021-06-01", freq="MS")
    season = 280 + 10 * np.cos(np.arange(len(months)) * np.pi / 6)
    values = season[:, None, None] + np.random.default_rng(0).standard_normal((len(months), 5, 5))
    values[360:] = season[360:, None, None]
    values[361:363, :2, :2] += np.array([6, 4])[:, None, None]
    coords = {"time": months, "lat": 50.0 + np.arange(5), "lon": 8.0 + np.arange(5)}
    heat = xr.DataArray(values, coords, name="heat", attrs={"units": "K"})
    heat[:360].blockscan.climatology().to_netcdf("normal.nc")
    maps = []
    monkeypatch.setattr(watched, "draw_map", lambda ax, panel, **_: maps.append(shading_of(panel)))

    def run_to(stop):
        heat[:stop].to_netcdf("in/heat.nc")
        line = f"monitor in --state state --settle 0 --start 2021 --threads 1 {flags}".split()
        return CliRunner().invoke(main, [*line, *PAGE, *taker()], catch_exceptions=False).stdout

    assert "event 1 (continuing since 2021-02-01)" in run_to(364)
    assert page().startswith("1 open event")
    assert f"2021-04-01, against {method} Steps" in page()
    assert "It has not alerted since 2021-03-01." in page()
    assert maps[0].label == "anomaly of heat (K)"
    truth = (values - season[:, None, None])[361:363].mean(axis=0)
    np.testing.assert_allclose(maps[0].values, truth, atol=1)
    ended = "has ended. It ran from 2021-02-01 to 2021-03-01. At its strongest, time 2021-02-01"
    assert f"2021-06-01: event 1 {ended}" in run_to(366)
    assert f"Event 1 {ended}" in page()
    assert "open event" not in page()
    assert [each["status"] for each in lines("got.jsonl")] == ["new", "continuing", "ended"]


def test_each_stream_and_its_alert_give_a_nowcast():
    """Half of a day's cases are reported a day late, and the last day has five times the usual."""
    counts = np.full((2, 12, 4, 2), 20.0)
    counts[1, -1, 0] *= 5
    counts[:, -1, :, 1] = np.nan
    coords = {"age": ["old", "young"], "time": DAYS, "x": np.arange(4), "delay": [0, 1]}
    xr.DataArray(counts, coords, name="cases").to_netcdf("in/cases.nc")
    done = run(*PAGE, "--expected=40", "--dims=time,x", "--start=2024-01-12")
    found = re.findall(
        r"nowcast of the step's total is (\d+) \(90% interval (\d+) to (\d+)", page()
    )
    (young, old), (alert,) = np.array(found, dtype=int), lines("state/alerts.jsonl")
    assert old[2] < young[1] < 320 < young[2]
    assert old[1] < 160 < old[2]
    assert (
        f"total is {alert['nowcast']:.0f} (90% interval {alert['nowcast_low']:.0f} to"
        in done.stdout
    )


def test_a_page_that_is_not_rewritten_says_so_in_the_browser(clock, undrawn, tmp_path):
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs Chromium")
    deliver(0, 1, 2)
    run(*PAGE)
    clock.day = (pd.Timestamp.now() - DAYS[0]).days
    today = pd.date_range(end=pd.Timestamp.now().normalize(), periods=3)
    deliver(0, 1, 2, change=lambda data: data[:3].assign_coords(time=today))
    run("--state", "fresh", "--report", "fresh.html")
    with open_tab(chromium, tmp_path / "profile") as tab:
        for name, hidden in (("page.html", False), ("fresh.html", True)):
            tab.load(tmp_path / name, 360)
            assert tab.value("document.getElementById('stale').hidden") is hidden
            assert tab.value("document.documentElement.scrollWidth") <= 360
            assert tab.requests() == [(tmp_path / name).as_uri()]


def test_a_backtest_tells_measurements_in_their_units_and_counts_events(white):
    values = np.zeros((9, 4, 4))
    values[-2:, :2, :2] = 6
    months = pd.date_range("2020-01-01", periods=9, freq="MS")
    coords = {"time": months, "lat": 50.0 + np.arange(4), "lon": 8.0 + np.arange(4)}
    heat = xr.DataArray(values, coords, attrs={"units": "K"})
    past = geoscan.backtest(heat, white, recurrence=20, n_sim=39, threads=1)
    assert "2 of 2 steps alerted, in 1 event: 100.0 steps in 100" in past.blockscan.summary()
    assert re.search(r"6 K above the expected value; over 31,\d+ km2", past.blockscan.summary())
