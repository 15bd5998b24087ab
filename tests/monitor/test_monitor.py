import contextlib
import json
import os
import shutil
import sqlite3
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import geoscan
from geoscan.api.request import Request
from geoscan.cli import main
from geoscan.io import handles
from geoscan.io.folders import claimed
from geoscan.monitor import monitor as monitoring
from geoscan.monitor import state

pytestmark = pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning")

MODEL = geoscan.Poisson(expected="usual")
SAMPLE = Path(__file__).parents[1] / "data" / "monitor_format_1"


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()


@pytest.fixture
def days():
    """Ten days at their expected count, but for an outbreak from day 5 and another from day 7."""
    cases = np.full((10, 6, 6), 4)
    cases[5:, :2, :2] = cases[7:, 4:, 3:] = 16
    return xr.Dataset(
        {"cases": (("time", "y", "x"), cases), "usual": (("y", "x"), np.full((6, 6), 4.0))},
        {"time": pd.date_range("2024-01-01", periods=10), "y": range(6), "x": range(6)},
    )


def watcher(folder="state", **options):
    usual = {"window": 4, "warm_up": 2, "recurrence": 20, "n_sim": 39}
    return geoscan.Monitor(folder, "cases", MODEL, **usual | options)


def deliver(days, *steps):
    for step in steps:
        days.isel(time=[step]).to_netcdf(f"in/{step}.nc")


def logged(folder="state"):
    return [json.loads(line) for line in Path(folder, "alerts.jsonl").read_text().splitlines()]


def test_alerts_are_prospective_scans_and_outbreaks_keep_their_ids(days):
    alerts = watcher().update(days)
    assert alerts == logged()
    story = {(1, "2024-01-06", "new"), (2, "2024-01-08", "new")}
    story |= {(1, f"2024-01-{day:02}", "continuing") for day in (7, 8, 9, 10)}
    story |= {(2, f"2024-01-{day:02}", "continuing") for day in (9, 10)}
    assert {(a["outbreak"], a["time"], a["status"]) for a in alerts} == story
    last = days.isel(time=slice(6, 10)).blockscan.identify(
        "cases", MODEL, prospective=True, n_sim=39
    )
    for name in ("z", "recurrence_interval", "x_start"):
        assert [alert[name] for alert in alerts[-2:]] == last[name].values.tolist()


def test_a_later_outbreak_in_the_same_place_is_new(days):
    days["cases"][:] = 4
    days["cases"][[2, 9], :2, :2] = 30
    assert [a["outbreak"] for a in watcher().update(days) if a["status"] == "new"] == [1, 2]


def test_how_steps_are_delivered_changes_nothing(days):
    expected = watcher("whole").update(days)
    for step in range(10):
        watcher("single").update(days.isel(time=step))
    for stop in (3, 8, 10):
        days.isel(time=slice(stop)).to_netcdf("in/growing.nc")
        watcher().poll("in", settle=0)
    assert logged("single") == logged() == expected


@pytest.mark.parametrize("watched", ["in", "in/days.zarr"])
def test_a_zarr_store_is_read_as_it_grows(days, watched):
    pytest.importorskip("zarr")
    monitor = watcher()
    days.isel(time=slice(6)).to_zarr("in/days.zarr", consolidated=False)
    monitor.poll(watched, settle=0)
    days[["cases"]].isel(time=slice(6, 10)).to_zarr(
        "in/days.zarr", append_dim="time", consolidated=False
    )
    assert (monitor.poll(watched, settle=3600), len(monitor.waiting)) == ([], 1)
    monitor.poll(watched, settle=0)
    assert logged() == watcher("whole").update(days)


def test_an_update_reads_and_keeps_no_history(days, monkeypatch):
    deliver(days, *range(9))
    watcher().poll("in", settle=0)
    read, read_part = [], monitoring.read_part
    monkeypatch.setattr(monitoring, "read_part", lambda p, *a: read.append(p) or read_part(p, *a))
    deliver(days, 9)
    assert len(watcher().poll("in", settle=0)) == 2
    assert watcher().poll("in", settle=0) == []
    assert read == [Path("in/9.nc")]
    (window,) = Path("state").glob("*.nc")
    assert xr.load_dataset(window).sizes["time"] == 4


def test_a_half_written_file_waits(days):
    monitor = watcher()
    monitor.update(days.isel(time=slice(5)))
    deliver(days, 5)
    whole = Path("in/5.nc").read_bytes()
    Path("in/5.nc").write_bytes(whole[:-100])
    assert monitor.poll("in", settle=0) == []
    assert list(monitor.waiting) == [Path("in/5.nc")]
    Path("in/5.nc").write_bytes(whole)
    deliver(days, 6)
    os.utime("in/6.nc", (0, 0))
    assert monitor.poll("in", settle=3600) == []
    assert len(monitor.waiting) == 2
    assert [a["time"] for a in monitor.poll("in", settle=0)] == ["2024-01-06", "2024-01-07"]


def test_late_and_revised_steps_count_from_the_next_scan(days):
    monitor = watcher()
    deliver(days, 1, 2, 3, 4, 5, 7)
    before = monitor.poll("in", settle=0)
    days["cases"][7, 0, 0] += 5
    deliver(days, 0, 6, 7)
    assert monitor.poll("in", settle=0) == []
    assert sorted(note.split()[0] for note in monitor.notes) == ["Ignored", "Took", "Took"]
    deliver(days, 8)
    after = monitor.poll("in", settle=0)
    assert (after[0]["outbreak"], after[0]["observed"]) == (1, 4 * 4 * 16 + 5)
    assert logged() == before + after


def test_the_command_reports_a_foreign_file_and_goes_on(days):
    deliver(days, *range(6))
    days.isel(time=[6], x=slice(3)).to_netcdf("in/other.nc")
    line = "monitor in --state state --expected usual --window 4 --settle 0 --alerts log.jsonl"
    run = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert run.exit_code == 2
    assert "Rejected in/other.nc" in run.stderr
    assert "2024-01-06: outbreak 1 (new)" in run.stdout
    assert json.loads(Path("log.jsonl").read_text())["recurrence_interval"] >= 100


def test_follow_takes_each_file_as_it_comes(days, monkeypatch):
    coming = [6, 5]

    def pause(seconds):
        if not coming:
            raise KeyboardInterrupt
        deliver(days, coming.pop())

    monkeypatch.setattr(sys.modules["geoscan.cli.monitor"], "sleep", pause)
    line = "monitor in --state state --expected usual --warm-up 0 --settle 0 --follow"
    run = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert [alert["status"] for alert in logged()] == ["new", "continuing"], run.output


@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_an_append_cut_short_is_completed_once(days, monkeypatch, share):
    def die(log, lines, offset):
        log.write_bytes(lines[: int(share * len(lines))])
        raise KeyboardInterrupt

    days = days.isel(time=slice(3, 7))
    with monkeypatch.context() as patch:
        patch.setattr(state, "_append_once", die)
        with pytest.raises(KeyboardInterrupt):
            watcher().update(days)
    watcher().update(days)
    assert logged() == watcher("unbroken").update(days)


def test_bad_values_stop_the_monitor_until_they_are_corrected(days):
    watcher().update(days.isel(time=slice(5)))
    with pytest.raises(geoscan.InputError, match="stopped at time=2024-01-06"):
        watcher().update(days.isel(time=[5]).assign(cases=lambda d: -d.cases))
    assert len(watcher().update(days.isel(time=[5]))) == 1


def test_a_bad_file_is_not_kept_so_removing_it_is_enough(days):
    for step in (0, 4):  # in the warm-up, and as a revision
        days.isel(time=[step]).assign(cases=lambda d: -d.cases).to_netcdf("in/bad.nc")
        with pytest.raises(geoscan.InputError, match="negative count"):
            watcher().poll("in", settle=0)
        Path("in/bad.nc").unlink()
        deliver(days, *(range(5) if not step else [5]))
        alerts = watcher().poll("in", settle=0)
    assert [alert["time"] for alert in alerts] == ["2024-01-06"]


def test_a_mistyped_year_is_forgotten_once_its_file_is_removed(days):
    watcher().update(days.isel(time=slice(4)))
    days.isel(time=[4]).assign_coords(time=pd.to_datetime(["2025-01-05"])).to_netcdf("in/typo.nc")
    monitor = watcher()
    monitor.poll("in", settle=0)
    deliver(days, 4)
    monitor.poll("in", settle=0)
    assert "correct or remove the file" in monitor.notes[0]
    Path("in/typo.nc").unlink()
    deliver(days, 5)
    assert [alert["time"] for alert in monitor.poll("in", settle=0)] == ["2024-01-06"]


def test_no_watched_file_is_open_during_a_scan(days, monkeypatch):
    deliver(days, *range(4))
    held, scan = [], Request.scan
    monkeypatch.setattr(Request, "scan", lambda *a: held.append(len(handles._open)) or scan(*a))
    watcher().poll("in", settle=0)
    assert held == [0, 0]


def test_a_spell_without_cases_does_not_stop_it(days):
    cases = days.cases.where(days.time.dt.day > 5, 0).where(days.time.dt.day != 8)
    monitor = geoscan.Monitor("state", window=4, recurrence=20, n_sim=19)
    monitor.update(cases)
    assert (monitor.steps, monitor.scans) == (10, 5)


def test_a_state_serves_one_monitor(days):
    watcher().update(days.isel(time=slice(3)))
    with claimed(Path("state"), "monitor"), pytest.raises(geoscan.InputError, match="Another"):
        watcher().update(days)
    with pytest.raises(geoscan.InputError, match="runs with window=4"):
        watcher(window=5).update(days)
    assert watcher(threads=1).update(days) == watcher("alone").update(days)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": 0.01}, "Set recurrence"),
        ({"recurrence": 365}, "at least 364"),
        ({"recurrence": 1}, "above 1"),
        ({"window": 0}, "whole number of steps"),
        ({"alerts": "in/0.nc"}, "JSON Lines"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(geoscan.InputError, match=message):
        watcher(**options)


def test_format_1_is_continued_and_a_later_one_refused():
    shutil.copytree(SAMPLE, "state")
    monitor = geoscan.Monitor("state", "cases", geoscan.Poisson(expected=2), window=3)
    cases = xr.DataArray(np.where(np.arange(8) == 3, 20, 2), {"x": range(8)}, name="cases")
    (alert,) = monitor.update(cases.assign_coords(time=np.datetime64("2024-01-05", "ns")))
    assert (alert["outbreak"], alert["status"], alert["observed"]) == (1, "continuing", 60)
    assert [each["format_version"] for each in logged()] == [1, 1, 1]
    with contextlib.closing(sqlite3.connect("state/state.db")) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(geoscan.InputError, match="Upgrade geoscan"):
        monitor.poll("in")
