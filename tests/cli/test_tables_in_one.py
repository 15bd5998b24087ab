"""From a table to its results in one command: scan, batch and report."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from click.testing import CliRunner

from geoscan.cli import main

pyogrio = pytest.importorskip("pyogrio")
pytestmark = pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning")

IDS = [f"{k:03}" for k in range(20)]
SQUARES = [shapely.box(k % 5, 50 + k // 5, k % 5 + 1, 51 + k // 5) for k in range(20)]
READ = "--place code --count cases --geo areas.shp --census census.csv --population pop"
QUICK = "--n-sim 19 --threads 1"


def write_areas(names):
    columns = [np.array(IDS, object), np.array(names, object)]
    options = {"geometry_type": "Polygon", "crs": "EPSG:4326"}
    pyogrio.raw.write("areas.shp", shapely.to_wkb(SQUARES), columns, ["id", "name"], **options)


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    """Twenty squares, of which the neighbours 006 and 007 have four times the risk."""
    monkeypatch.chdir(tmp_path)
    write_areas([f"@Town {k}" for k in range(20)])
    cases = np.where(np.isin(range(20), (6, 7)), 80, 20)
    pd.DataFrame({"code": IDS, "cases": cases}).to_csv("cases.csv", index=False)
    pd.DataFrame({"code": IDS, "pop": 1000}).to_csv("census.csv", index=False)


def run(line, code=0):
    done = CliRunner().invoke(main, line, catch_exceptions=False)
    assert done.exit_code == code, done.output
    return done.output


def test_one_command_writes_blocks_and_places():
    maps = [
        f"b{kind}.{end}" for kind in ("", ".places") for end in ("geojson", "gpkg", "shp", "kml")
    ]
    run(
        f"scan cases.csv {READ} {QUICK} --out b.csv --out b.places.csv --out {' --out '.join(maps)}"
    )
    (block,) = pd.read_csv("b.csv").to_dict("records")
    assert (json.loads(block["places"]), "outline" in block) == (["006", "007"], False)
    assert (block["population"], block["risk_ratio"]) == pytest.approx((2000, 4))
    table = pd.read_csv("b.places.csv", dtype={"place": str}).set_index("place")
    assert list(table.index[table.block == 0]) == ["006", "007"]
    assert table.loc["006", ["name", "observed", "expected"]].tolist() == ["'@Town 6", 80, 26]
    for name in maps:
        shapes = shapely.from_wkb(pyogrio.raw.read(name)[2])
        wanted = SQUARES if ".places" in name else [SQUARES[6] | SQUARES[7]]
        assert shapely.equals(shapes, wanted).all(), name


def test_report_exports_again_from_a_table_or_its_netcdf():
    run(f"scan cases.csv {READ} {QUICK} --out b.nc --out first.places.csv")
    run(f"report b.nc cases.csv {READ} --out second.places.csv --out b.html")
    assert "@Town 6" in Path("b.html").read_text(encoding="utf-8")
    run(f"places cases.csv {READ} --out cases.nc")
    run(f"scan cases.nc {QUICK} --out c.nc")
    run("report c.nc cases.nc --out third.places.csv")
    first, *others = (Path(f"{n}.places.csv").read_text() for n in ("first", "second", "third"))
    assert others == [first, first]
    assert "needs the data" in run("report b.nc --out b.places.kml --out b.kml", 2)
    assert Path("b.kml").exists()


def test_a_table_on_a_grid_and_its_notes():
    rows = {"lat": [50.5] * 5 + [51.5, None], "lon": [1.5] * 5 + [2.5, None]}
    pd.DataFrame(rows).to_csv("rows.csv", index=False, na_rep="NA")
    said = run("scan rows.csv --cell 1 --n-sim 0 --top 1 --out b.nc")
    blocks = xr.load_dataset("b.nc")
    assert (float(blocks.observed[0]), float(blocks.lat_start[0])) == (5, 50.5)
    assert blocks.attrs["warnings"].splitlines()[0] in said
    assert "the data is a grid" in run("scan rows.csv --cell 1 --out b.places.csv", 2)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"scan cases.csv {READ} --out areas.shp", "is an input"),
        (f"scan cases.csv {READ} --out census.csv", "is an input"),
        (f"scan cases.csv census.csv {READ}", "reads one table"),
        ("scan cases.csv other.nc", "files of one kind"),
        ("scan other.nc --place code", "is for tables"),
    ],
)
def test_refusals(line, message):
    assert message in run(line, 2)


def test_a_batch_notices_new_boundaries_and_a_new_census():
    Path("job.toml").write_text(
        'files = ["*.csv"]\nout = "out"\nplace = "code"\ncount = "cases"\ngeo = "areas.shp"\n'
        'census = "census.csv"\npopulation = "pop"\nn_sim = 19\n'
    )
    Path("elsewhere").mkdir()
    os.chdir("elsewhere")
    assert "1 scanned, 0 up to date, 0 failed. 1 block" in run("batch --job ../job.toml")
    os.chdir("..")
    line = f"batch cases.csv {READ} {QUICK} --out out"
    assert "0 scanned" in run(line)
    write_areas([f"City {k}" for k in range(20)])  # which changes the .dbf alone
    assert "1 scanned" in run(line)
    assert json.loads(pd.read_csv("out/blocks.csv").names[0]) == ["City 6", "City 7"]
    pd.read_csv("cases.csv", dtype=str).rename(columns={"cases": "pop"}).to_csv("census.csv")
    assert "1 scanned, 0 up to date, 0 failed. 0 blocks" in run(line)


def test_a_scan_of_a_table_imports_nothing_heavy_that_it_has_no_use_for():
    pd.read_csv("cases.csv").assign(lat=range(20), lon=1, pop=9).to_csv("points.csv")
    line = f"scan points.csv --place code --count cases --population pop {QUICK} --out b.csv"
    command = [sys.executable, "-X", "importtime", "-m", "geoscan", *line.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {row.rpartition("|")[2].strip() for row in done.stderr.splitlines()}
    assert "xarray" in imported
    assert not imported & {"dask.base", "pint.util", "matplotlib", "pyogrio", "zarr", "scipy.stats"}
