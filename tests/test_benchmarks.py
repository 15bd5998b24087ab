"""The studies run to their end. Runs this short say nothing of their targets."""

import runpy
import sys
from pathlib import Path

import pytest

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"
RUNS = [
    ("recovery", ["--runs", "4", "--only", "block"], 2),
    ("power", ["--runs", "2", "--only", "kou, 3 x"], 1),
    ("counts", ["--runs", "1"], 12),
    ("checks", ["--runs", "1", "--only", "Gamma"], 1),
    ("noise", ["--runs", "1", "--only", "an"], 4),
    ("edges", ["--runs", "1", "--only", "grid, white"], 2),
    ("edges", ["--runs", "1", "--only", "ragged"], 2),
    ("periods", ["--runs", "2", "--only", "white"], 1),
    ("tails", ["--runs", "2000"], 2),
]


@pytest.mark.parametrize(("name", "arguments", "rows"), RUNS, ids=[run[0] for run in RUNS])
def test_study_prints_its_table(name, arguments, rows, monkeypatch, capsys):
    monkeypatch.syspath_prepend(BENCHMARKS)
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    with pytest.raises(SystemExit) as stop:
        runpy.run_path(str(BENCHMARKS / f"{name}.py"), run_name="__main__")
    verdicts = [line.split("|")[-2].strip() for line in capsys.readouterr().out.splitlines()[2:]]
    assert len(verdicts) == rows
    assert stop.value.code == ("NO" in verdicts)
