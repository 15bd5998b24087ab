import subprocess
import sys

import pytest

import geoscan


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
        "import geoscan.coords.layout, xarray",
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


def test_help_imports_nothing_heavy():
    out = python(
        "import sys\nfrom geoscan.cli import main\n"
        "for command in [], *([name] for name in main.commands):\n"
        "    main([*command, '--help'], standalone_mode=False)\n"
        "print({'xarray', 'matplotlib'} & set(sys.modules))"
    )
    assert out.splitlines()[-1] == "set()"


def test_every_public_name_loads():
    assert all(getattr(geoscan, name) is not None for name in geoscan.__all__)
    assert not hasattr(geoscan, "identfy")


def test_the_demo_runs_without_the_plot_extra_and_a_report_says_what_to_install(tmp_path):
    out = python(
        "import sys\nsys.modules.update(matplotlib=None, jinja2=None)\n"
        "from click.testing import CliRunner\nfrom geoscan.cli import main\n"
        f"for flags in [], ['--report', {str(tmp_path / 'r.html')!r}]:\n"
        "    run = CliRunner().invoke(main, ['demo', *flags])\n"
        "    print('exit', run.exit_code, run.output)"
    )
    assert "exit 0 Simulated" in out
    assert "exit 2 Error: Plots and reports need" in out
    assert "pip install matplotlib jinja2" in out
