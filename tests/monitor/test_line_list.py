"""``--line-list``, on simulated cases at their own addresses."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from geoscan.cli import main

DAYS = pd.date_range("2024-03-01", periods=16)
FLAGS = "--time day --model permutation --n-sim 99 --threads 1 --max-size time=4"
MONITOR = f"monitor cases.csv --state state --start 2024-03-15 {FLAGS}"


@pytest.fixture
def rows(tmp_path, monkeypatch):
    """Four cases a day anywhere, and on each of the last two days ten in one street."""
    monkeypatch.chdir(tmp_path)
    day = np.r_[np.repeat(range(16), 4), np.repeat([14, 15], 10)]
    offsets = np.random.default_rng(0).uniform(-0.1, 0.1, (2, 84)) * np.repeat([1, 0.01], [64, 20])
    lat, lon = (offsets + np.array([[40.7], [-73.9]])).round(6)
    ids = [f"{k:04}" for k in range(84)]
    return pd.DataFrame({"id": ids, "day": DAYS[day], "lat": lat, "lon": lon, "new": "=Ann Onym"})


def run(line, rows=None):
    if rows is not None:
        rows.to_csv("cases.csv", index=False)
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


def listed():
    return pd.read_csv("list.csv", dtype={"id": str})


@pytest.mark.parametrize("deliveries", ["replace", "add"])
@pytest.mark.parametrize("more", ["", "--cell 0.04"], ids=["places", "grid"])
def test_a_cluster_keeps_its_id_and_its_new_cases_are_marked(rows, deliveries, more):
    line, today = f"{MONITOR} --line-list list.csv --deliveries {deliveries} {more}", rows.day.max()
    assert "outbreak 1 (new)" in run(line, rows[rows.day < today]).stdout
    assert listed().new_.all()
    said = run(line, rows[rows.day == today] if deliveries == "add" else rows).stdout
    assert "outbreak 1 (continuing)" in said
    cases = listed()
    assert f" {len(cases)} observed" in said
    assert {*cases.id} >= {*rows.id[64:]}
    assert cases.new_.tolist() == (cases.day == "2024-03-16").tolist()
    assert (set(cases.outbreak), set(cases.new), cases.lon.dtype) == ({1}, {"'=Ann Onym"}, float)


def test_columns_are_kept_only_once_a_list_is_asked_for(rows):
    run(MONITOR, rows)
    (stored,) = Path("state").glob("rows-*")
    with np.load(stored) as file:
        assert b"Onym" not in file["json"].tobytes()
    run(f"{MONITOR} --line-list list.csv")
    assert {*listed().id} >= {*rows.id[64:]}


def test_a_scan_marks_the_rows_that_its_last_list_lacked(rows):
    line = f"scan cases.csv --prospective --line-list list.csv --out blocks.csv {FLAGS}"
    run(line, rows[rows.day < DAYS[-1]])
    before = listed()
    run(line, rows)
    assert listed().groupby("block").size().tolist() == pd.read_csv("blocks.csv").observed.tolist()
    assert listed().new_.tolist() == (~listed().id.isin(before.id)).tolist()
    assert 10 <= listed().new_.sum() < len(listed())


@pytest.mark.parametrize("command", [MONITOR, f"scan cases.csv {FLAGS}"])
@pytest.mark.parametrize("path", ["cases.csv", "list.xlsx"])
def test_a_list_does_not_overwrite_its_table_or_pose_as_another_format(rows, command, path):
    assert run(f"{command} --line-list {path}", rows).exit_code == 2
    assert len(pd.read_csv("cases.csv")) == len(rows)
