"""Every script in examples/ runs in an empty folder."""

import runpy
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
ARGUMENTS = {"paper_figures": ["--runs", "8", "--n-sim", "199"]}
PRINTS = {
    "ny_leukaemia": "Block 0: Binghamton city",
    "simulated_heatwave": "Block 0: time 2018-07-16 to 2018-08-12",
    "weekly_outbreak": "lat 42.25 to 42.75, lon 12.25 to 13.25",
    "sea_temperature": "Block 0: time 2007-",
}


@pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning")
@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_example(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script), *ARGUMENTS.get(script.stem, [])])
    status = 0
    try:
        runpy.run_path(str(script), run_name="__main__")
    except SystemExit as stop:
        status = stop.code
    assert not status
    printed = capsys.readouterr().out
    assert printed or any(tmp_path.iterdir())
    assert PRINTS.get(script.stem, "") in printed
