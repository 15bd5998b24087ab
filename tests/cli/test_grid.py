from pathlib import Path

import pytest
import xarray as xr
from click.testing import CliRunner

from geoscan.cli import main


def run(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


@pytest.fixture(autouse=True)
def _files(outbreak, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outbreak.to_dataframe().to_csv("in.csv")


GRID = "grid in.csv --y y --x x --time time --count cases"


def test_writes_a_file_that_scan_takes(outbreak):
    assert run(f"{GRID} --cell 1 --freq W-SAT --population pop --out a.nc").exit_code == 0
    written = xr.load_dataset("a.nc")
    assert (written["time"].values == outbreak["time"].values).all()
    assert (written["cases"].values == outbreak["cases"].values).all()
    assert (written["population"].values == outbreak["pop"].values).all()
    assert run("scan a.nc --var cases --population population --n-sim 99 --out b.nc").exit_code == 0
    block = xr.load_dataset("b.nc").isel(block=0)
    assert [int(block[f"{dim}_start_index"]) for dim in ("time", "y", "x")] == [5, 1, 3]


def test_like_shares_a_file_s_grid_and_prints_what_is_left_out():
    run(f"{GRID} --cell 2 --freq M --out a.nc")
    Path("in.csv").write_text("time,y,x,cases\n2021-04-02,1,1,2\n2021-04-02,1,99,5\n")
    done = run(f"{GRID} --like a.nc --out b.nc")
    assert "Counted 2 cases in a grid of 2 time by 5 y by 6 x" in done.stdout
    assert "1 row outside the grid (cases: 5), at line 3 of in.csv" in done.stderr
    assert xr.load_dataset("b.nc").coords.equals(xr.load_dataset("a.nc").coords)
    before = Path("a.nc").read_bytes()
    assert "will not be overwritten" in run(f"{GRID} --like a.nc --out a.nc").stderr
    assert Path("a.nc").read_bytes() == before


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("grid in.csv --out a.nc", "--y and --x"),
        ("grid none.csv --out a.nc", "none.csv cannot be read"),
        ("grid in.cas --out a.nc", "--geo"),
        (f"{GRID} --out in.csv", "with .nc"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(line, message):
    done = run(line)
    assert done.exit_code == 2
    assert message in done.stderr
    assert [path.name for path in Path().iterdir()] == ["in.csv"]
