"""Real data sets, from their files to a grid and on to a block."""

import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

from geoscan.cli import main


@pytest.fixture
def analyse(real_data, tmp_path, monkeypatch):
    def analyse(folder, grid, scan):
        monkeypatch.chdir(real_data / folder)
        cases, blocks = str(tmp_path / "cases.nc"), str(tmp_path / "blocks.nc")
        for command in (
            ["grid", *grid.split(), "--out", cases],
            ["scan", cases, *scan.split(), "--top", "1", "--max-blocks", "1", "--out", blocks],
        ):
            done = CliRunner().invoke(main, command, catch_exceptions=False)
            assert done.exit_code == 0, done.output
        return xr.load_dataset(cases), xr.load_dataset(blocks).isel(block=0)

    return analyse


def holds(grid, block, **point):
    return all(
        abs(value - (block[f"{dim}_start"] + block[f"{dim}_end"]) / 2)
        <= (block[f"{dim}_end"] - block[f"{dim}_start"] + grid[dim].attrs["cell_size"]) / 2
        for dim, value in point.items()
    )


def years(block):
    return int(block["time_start"].dt.year), int(block["time_end"].dt.year)


def test_west_nile_in_latina(analyse):
    grid, block = analyse(
        "wnv_italy",
        "cases.csv --time date --count cases --cell 0.5 --freq M",
        "--model permutation",
    )
    assert grid["cases"].sum() == 3116
    assert holds(grid, block, lat=41.47, lon=12.90)
    assert years(block) == (2025, 2025)
    assert block["significant"]


def test_cholera_round_the_broad_street_pump(analyse):
    grid, block = analyse(
        "snow_cholera",
        "deaths.csv --y northing --x easting --units m --count deaths --cell 20",
        "--model poisson",
    )
    pump = pd.read_csv("pumps.csv", index_col="name").loc["Broad St Pump"]
    assert holds(grid, block, y=pump["northing"], x=pump["easting"])
    assert block["significant"]


def test_brain_cancer_in_new_mexico(analyse):
    grid, block = analyse(
        "nm_brain_cancer",
        "nm.cas --geo nm.geo --population nm.pop --cell 0.5 --freq Y",
        "--var cases --population expected",
    )
    assert grid["cases"].sum() == 1175
    assert holds(grid, block, lat=35.08, lon=-106.65)  # Albuquerque
    assert holds(grid, block, lat=35.69, lon=-105.94)  # Santa Fe
    first, last = years(block)
    assert first <= 1989
    assert last >= 1985
    assert block["significant"]


def test_no_alarm_for_fever_in_new_york(analyse):
    grid, block = analyse(
        "nyc_fever",
        "NYCfever.cas --geo NYCfever.geo --cell 0.01 --freq D",
        "--model permutation --prospective --max-size time=7D,lat=6km,lon=6km",
    )
    assert grid["cases"].sum() == 194
    assert block["time_end"] == grid["time"][-1]
    assert block["time_stop_index"] - block["time_start_index"] <= 7
    assert 0.05 < block["p_value"] <= 1


def test_no_cluster_in_humberside(analyse):
    grid, block = analyse(
        "humberside",
        "NHumberside.cas --geo NHumberside.geo --controls NHumberside.ctl --cartesian --cell 10",
        "--var cases --controls controls",
    )
    assert (grid["cases"].sum(), grid["trials"].sum()) == (62, 203)
    assert 0.05 < block["p_value"] <= 1
