import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr
from click.testing import CliRunner

from geoscan.cli import main
from geoscan.cli.demo import _districts
from geoscan.result.regions import members

ROOT = Path(__file__).parents[2]


def test_the_grid_comes_first_and_the_files_are_the_districts(tmp_path):
    run = CliRunner().invoke(main, ["demo", "--out", str(tmp_path / "b.nc")])
    assert run.exit_code == 0
    assert run.stdout.index("Simulated") < run.stdout.index("Binghamton")
    assert "Waller" in run.stdout
    assert "varies more" in run.stderr
    assert len(members(xr.load_dataset(tmp_path / "b.nc"))) == 1


@pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning")
@pytest.mark.parametrize("seed", range(3))
def test_what_is_said_of_the_districts_holds_for_other_seeds(seed):
    _, blocks, moral = _districts(seed)
    (first,) = members(blocks)
    assert "36007000100" in first  # the centre of Binghamton
    assert blocks.p_value[0] < 0.01
    assert any(f"about {p}, which is borderline" in moral for p in (0.04, 0.05, 0.06))


def test_the_grid_demo_finds_the_heatwave_that_it_planted(tmp_path):
    run = CliRunner().invoke(main, ["demo", "grid", "--out", str(tmp_path / "b.nc")])
    assert "Simulated" in run.stdout
    assert "Warning" not in run.stderr
    found = xr.load_dataset(tmp_path / "b.nc").squeeze("block")
    assert found.significant
    assert str(found.time_start.values)[:10] == "2018-07-16"
    edges = ("lat_start", "lat_end", "lon_start", "lon_end")
    assert [float(found[edge]) for edge in edges] == [45.5, 49.5, 0.5, 7.5]


def test_the_bundled_grid_is_what_its_script_makes(tmp_path):
    script, tracts = ROOT / "scripts/make_demo_data.py", ROOT / "geoscan/data/tracts.csv"
    subprocess.run([sys.executable, script, tracts, tmp_path / "ny.nc"], check=True)
    xr.testing.assert_identical(
        xr.load_dataset(tmp_path / "ny.nc"), xr.load_dataset(tracts.with_name("ny_leukaemia.nc"))
    )
