"""Small runs of the studies in benchmarks/."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import geoscan

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"


def study(name, line):
    path = [str(Path(geoscan.__file__).parents[1]), *sys.path]
    done = subprocess.run(
        [sys.executable, BENCHMARKS / name, *line.split()],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL and resource limits")
def test_kills_and_full_disks_change_nothing():
    table = study("failures.py", "--kills 1 --writes 1 --disks 1 --files 4 --only batch monitor")
    assert table.count("| 1 | 1 |") == 6


def test_the_study_of_a_monitor_prints_its_table():
    """So few steps say nothing of the rate."""
    table = study("monitor.py", "--steps 10 --window 2 --side 3 --recurrence 5 --per-update 6")
    assert table.count("| yes |") == 2
