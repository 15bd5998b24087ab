"""Every script in examples/ runs in an empty folder."""

import runpy
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
ARGUMENTS = {"paper_figures": ["--runs", "8", "--n-sim", "199"]}
PRINTS = {"el_nino": "2015"}


@pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning")
@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_example(script, tmp_path, monkeypatch, capsys, request):
    arguments = ARGUMENTS.get(script.stem, [])
    if script.stem == "el_nino":
        arguments = [str(request.getfixturevalue("real_data") / "fields/ersst.nc")]
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script), *arguments])
    status = 0
    try:
        runpy.run_path(str(script), run_name="__main__")
    except SystemExit as stop:
        status = stop.code
    assert not status
    printed = capsys.readouterr().out
    assert printed or any(tmp_path.iterdir())
    assert PRINTS.get(script.stem, "") in printed
