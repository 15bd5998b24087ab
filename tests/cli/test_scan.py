import errno
import json
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import geoscan
from geoscan.cli import main
from geoscan.io import results


@pytest.fixture(autouse=True)
def _files(outbreak, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outbreak.to_netcdf("in.nc")
    Path("text.nc").write_text("not netCDF")


def scan(line):
    return CliRunner().invoke(main, ["scan", *line.split()], catch_exceptions=False)


def test_prints_and_writes_what_python_finds(outbreak):
    run = scan("in.nc --population pop --max-size time=4,x=6 --top 2 --out b.nc --out b.csv")
    expected = outbreak.blockscan.identify(
        "cases", geoscan.Poisson(population="pop"), max_size={"time": 4, "x": 6}, top=2
    )
    assert run.exit_code == 0
    assert "2021-04-11 to 2021-04-25" in run.stdout
    xr.testing.assert_identical(xr.load_dataset("b.nc"), expected)
    assert pd.read_csv("b.csv").z.tolist() == pytest.approx(expected.z.values)


def test_finding_nothing_is_a_success():
    run = scan("in.nc --var cases --expected 500 --n-sim 19 --out b.csv")
    assert run.exit_code == 0
    assert "Found no significant cluster" in run.stdout
    assert pd.read_csv("b.csv").empty


@pytest.mark.parametrize(("columns", "table"), [("60", False), ("140", True)])
def test_a_narrow_terminal_gets_sentences(monkeypatch, columns, table):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", columns)
    run = scan("in.nc --population pop --n-sim 19")
    assert "2021-04-11 to 2021-04-25" in run.stdout
    assert ("ratio" in run.stdout) == table
    assert ("Cluster 0:" in run.stdout) != table


def test_names_are_not_read_as_markup(outbreak):
    outbreak.rename(cases="a[bold]b", x="x[red]:smile:").to_netcdf("odd.nc")
    run = scan("odd.nc --population pop --n-sim 19")
    assert "a[bold]b" in run.stdout
    assert "x[red]:smile:" in run.stdout


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("missing.nc", "no file missing.nc"),
        ("text.nc", "cannot be read as netCDF"),
        (".", "is a folder"),
        ("in.nc", "cases, pop. Choose one with --var"),
        ("in.nc --var case", "Did you mean 'cases'"),
        ("in.nc --var cases --population popn", "Did you mean 'pop'"),
        ("in.nc --var cases --model poison", "Did you mean 'poisson'"),
        ("in.nc --model gaussian --population pop", "use --model poisson"),
        ("in.nc --population pop --sigma 1", "No model takes"),
        ("in.nc --var cases --direction up", "high, low, both"),
        ("in.nc --var cases --max-size 8", "DIM=SIZE"),
        ("in.nc --var cases --trend", "Add --anomalies"),
        ("in.nc --var cases --reference 2021", "START/END"),
        ("in.nc --var cases --correlation time=high", "DIM=NUMBER"),
        ("in.nc --var cases --alpha 5", "between 0 and 1"),
        ("in.nc --var cases --out in.nc", "is an input"),
        ("in.nc --var cases --out b.xlsx", ".nc or .csv"),
        ("in.nc --var cases --out nowhere/b.nc", "no folder"),
    ],
)
def test_bad_input_exits_2_with_a_plain_message(line, message):
    run = scan(line)
    assert run.exit_code == 2
    assert message in run.stderr
    assert run.stdout == ""


def test_a_full_disk_exits_1(monkeypatch):
    def full(blocks, path):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(results, "write_columns", full)
    run = scan("in.nc --population pop --n-sim 19 --out b.csv")
    assert run.exit_code == 1
    assert "No space left" in run.stderr


@pytest.mark.parametrize(
    ("flags", "model", "settings"),
    [
        ("--trials pop", "binomial", {"trials": "pop"}),
        ("--controls pop", "binomial", {"controls": "pop"}),
        ("--var pop --shape 2.5", "gamma", {"shape": 2.5}),
        ("--var cases --strata month", "permutation", {"strata": "month"}),
        ("--var cases --bins time=2,x=3", "robust", {"bins": {"time": 2, "x": 3}}),
        ("--population pop --dispersion estimate", "poisson", {"dispersion": "estimate"}),
        ("--var cases --correlation time=0.3", "gaussian", {"correlation": {"time": 0.3}}),
        ("--var cases --reference /2021-04-04", "gaussian", {"reference": [None, "2021-04-04"]}),
    ],
)
def test_model_flags_choose_and_set_the_model(flags, model, settings):
    run = scan(f"in.nc {flags} --n-sim 19 --max-blocks 1 --memory 64MB --no-shortcut --out b.nc")
    assert run.exit_code == 0, run.stderr
    attrs = xr.load_dataset("b.nc").attrs
    assert attrs["model"] == model
    assert json.loads(attrs["model_options"]).items() >= settings.items()


def test_anomalies_are_scanned_with_their_reference(planted_field):
    field = xr.concat(
        [planted_field * 0 + planted_field[:, ::-1].values % 1, planted_field], "time"
    )
    field = field.assign_coords(time=pd.date_range("2021-03-01", periods=24))
    field.to_netcdf("heat.nc")
    run = scan(
        "heat.nc --anomalies --season none --reference /2021-03-16 --n-sim 0 --top 1 --out b.nc"
    )
    assert run.exit_code == 0, run.stderr
    period = (None, "2021-03-16")
    expected = field.blockscan.anomalies(None, reference=period).blockscan.identify(
        geoscan.Gaussian(reference=period), n_sim=0, top=1
    )
    xr.testing.assert_allclose(xr.load_dataset("b.nc"), expected)


def test_other_dims_join_boxes_only_when_asked(planted_field):
    planted_field.expand_dims(level=[850, 500]).to_netcdf("levels.nc")
    line = "levels.nc --mean 0 --sigma 1 --correlation none --n-sim 0 --top 1 --out b.nc"
    scan(line)
    assert xr.load_dataset("b.nc").level.values.tolist() == [850, 500]
    scan(f"{line} --dims level,time,lat,lon")
    assert xr.load_dataset("b.nc").n_cells.values.tolist() == [120]
    xr.DataArray([[1.0, 2], [3, 4]], dims=("a", "b"), name="v").to_netcdf("plain.nc")
    assert "--dims a,b" in scan("plain.nc").stderr


def test_a_group_inherits_its_coordinates(outbreak):
    outbreak.drop_vars("cases").to_netcdf("tree.nc")
    bare = outbreak[["cases"]].drop_vars(["time", "y", "x"])
    bare.to_netcdf("tree.nc", group="flu/weekly", mode="a")
    assert "2021-04-11 to 2021-04-25" in scan("tree.nc --population pop --n-sim 19").stdout
    bare.to_netcdf("tree.nc", group="rsv", mode="a")
    assert "flu/weekly/cases, rsv/cases" in scan("tree.nc --var cases").stderr
    assert scan("tree.nc --var rsv/cases --population pop --n-sim 19").exit_code == 0
