import doctest
import re
import subprocess
import sys
from pathlib import Path

import pytest

import geoscan
import geoscan.api


def python(code):
    done = subprocess.run(
        [sys.executable, "-W", "error", "-c", code], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "imports",
    [
        "import geoscan, xarray",
        "import xarray, geoscan",
        "import geoscan.labels.layout, xarray",
        "import geoscan, importlib.util; importlib.util.find_spec('xarray'); import xarray",
    ],
)
def test_accessors_are_registered_in_any_import_order(imports):
    out = python(
        f"{imports}\n"
        "print(type(xarray.DataArray([1]).blockscan).__name__)\n"
        "print(type(xarray.Dataset().blockscan).__name__)\n"
        "import sys\n"
        "print(any('geoscan.' in type(x).__module__ for x in [*sys.meta_path, xarray.__loader__]))"
    )
    assert out.split() == ["DataArrayAccessor", "DatasetAccessor", "False"]


@pytest.mark.parametrize("command", [[], ["scan"], ["demo"]])
def test_help_has_an_example_and_imports_nothing_heavy(command):
    out = python(
        "import sys\nfrom geoscan.cli import main\n"
        f"main({[*command, '--help']}, standalone_mode=False)\n"
        "print({'xarray', 'matplotlib'} & set(sys.modules))"
    )
    assert "Example:" in out
    assert out.splitlines()[-1] == "set()"


def test_every_public_name_loads():
    assert all(getattr(geoscan, name) is not None for name in geoscan.__all__)
    assert not hasattr(geoscan, "identfy")


def test_docstring_example():
    outcome = doctest.testmod(geoscan.api)
    assert outcome.attempted > 0
    assert outcome.failed == 0


def test_readme_example(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    exec(re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1], {})
    assert "Block 0: time 20 to 25, y 4 to 8, x 10 to 14" in capsys.readouterr().out
