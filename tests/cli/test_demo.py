import subprocess
import sys
from pathlib import Path

import xarray as xr
from click.testing import CliRunner

from geoscan.cli import main
from geoscan.result.regions import members

ROOT = Path(__file__).parents[2]


def test_binghamton_is_first_and_cortland_second(tmp_path):
    run = CliRunner().invoke(main, ["demo", "--out", str(tmp_path / "b.nc")])
    assert run.exit_code == 0
    assert "Block 0: Binghamton" in run.stdout
    assert "Waller" in run.stdout
    assert "Warning" not in run.stderr
    first, second = members(xr.load_dataset(tmp_path / "b.nc"))
    assert {id_[:5] for id_ in first} == {"36007"}  # Broome County, which holds Binghamton
    assert {id_[:5] for id_ in second} == {"36023"}  # Cortland County


def test_the_grid_demo_finds_the_heatwave_that_it_planted(tmp_path):
    run = CliRunner().invoke(main, ["demo", "grid", "--out", str(tmp_path / "b.nc")])
    assert "Simulated" in run.stdout
    assert "Warning" not in run.stderr
    assert "time 2018-07-16 to 2018-08-12, lat 45.5 to 49.5, lon 0.5 to 7.5" in run.stdout
    assert xr.load_dataset(tmp_path / "b.nc").significant.values.tolist() == [True]


def test_the_bundled_grid_is_what_its_script_makes(tmp_path):
    script, tracts = ROOT / "scripts/make_demo_data.py", ROOT / "geoscan/data/tracts.csv"
    subprocess.run([sys.executable, script, tracts, tmp_path / "ny.nc"], check=True)
    xr.testing.assert_identical(
        xr.load_dataset(tmp_path / "ny.nc"), xr.load_dataset(tracts.with_name("ny_leukaemia.nc"))
    )
