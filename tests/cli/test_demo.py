import subprocess
import sys
from pathlib import Path

import xarray as xr
from click.testing import CliRunner

from geoscan.cli import main
from geoscan.io.sample import load_ny_leukaemia

ROOT = Path(__file__).parents[2]


def test_binghamton_is_first_and_significant(tmp_path):
    run = CliRunner().invoke(main, ["demo", "--out", str(tmp_path / "b.nc")])
    assert run.exit_code == 0
    assert "Block 0: Binghamton" in run.stdout
    assert "Waller" in run.stdout
    first = xr.load_dataset(tmp_path / "b.nc").isel(block=0)
    assert first.significant
    # The first tract of Binghamton city is at X 4.07, Y -67.35.
    assert first.x_start <= 5 <= first.x_end
    assert first.y_start <= -67 <= first.y_end


def test_the_bundled_grid_is_what_its_script_makes(tmp_path):
    script, tracts = ROOT / "scripts/make_demo_data.py", ROOT / "geoscan/data/tracts.csv"
    subprocess.run([sys.executable, script, tracts, tmp_path / "ny.nc"], check=True)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "ny.nc"), load_ny_leukaemia())
