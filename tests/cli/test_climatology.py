import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

from geoscan.cli import main


@pytest.fixture
def heat(tmp_path, monkeypatch):
    """Ten simulated years, in two files."""
    monkeypatch.chdir(tmp_path)
    values = np.random.default_rng(0).normal(280, 1, (120, 3, 4))
    values += 9 * np.cos(np.arange(120) * np.pi / 6)[:, None, None]
    coords = {"time": xr.date_range("2001", periods=120, freq="MS", calendar="noleap")}
    coords |= {"lat": [1.0, 2, 3], "lon": [5.0, 6, 7, 8]}
    field = xr.DataArray(values, coords, name="heat", attrs={"units": "K"})
    field[:60].to_netcdf("part1.nc")
    field[60:].to_netcdf("part2.nc")
    return field


def run(line):
    return CliRunner().invoke(main, ["climatology", *line.split()])


def test_files_give_the_climatology_of_the_array(heat):
    result = run("part*.nc --trend --reference 2002/2010 --spread none --out normal.nc")
    assert result.exit_code == 0, result.output
    assert "fitted on 2002-01-01 to 2010-12-01" in result.stdout
    expected = heat.blockscan.climatology(trend=True, reference=("2002", "2010"), spread="none")
    xr.testing.assert_identical(xr.load_dataset("normal.nc"), expected)


def test_warnings_are_shown_and_stored(heat):
    heat[:8].to_netcdf("short.nc")
    assert "too little to fit a yearly" in run("short.nc --out normal.nc").stderr
    assert "too little to fit a yearly" in xr.load_dataset("normal.nc").attrs["warnings"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("part1.nc --out normal.csv", "End the name"),
        ("part1.nc --out part1.nc", "will not be overwritten"),
        ("part1.nc --var rain --out normal.nc", "Unknown variable"),
        ("part1.nc --season day --out normal.nc", "too long to show the day"),
    ],
)
def test_a_refusal_leaves_the_files_as_they_were(heat, tmp_path, line, message):
    (tmp_path / "normal.nc").write_text("earlier")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    result = run(line)
    assert result.exit_code == 2
    assert message in result.stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_help_has_an_example_and_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "geoscan", "climatology", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "Example:" in done.stdout
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"xarray", "pandas", "scipy", "netCDF4"}
