"""ERA5's expver, in each form that it has been delivered in."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import geoscan
from geoscan.cli import main
from geoscan.coords.values.versions import one_version

pytestmark = pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning")

OPTIONS = {"n_sim": 0, "top": 1, "max_blocks": 1, "threads": 1}


def split(field, labels=(1, 5)):
    """The final steps end within the block, and the preliminary ones overlap them and differ."""
    final = field.where(field.time < field.time[6])
    early = (field + 99 * final.notnull()).where(field.time >= field.time[4])
    return xr.concat([final, early], pd.Index(labels, name="expver")).transpose("time", ...)


def along_time(field, labels):
    return field.assign_coords(expver=("time", np.array(labels, object)))


FORMS = {
    "dim": lambda f: [split(f)],
    "dim of text, reversed": lambda f: [split(f, ["0001", "0005"]).isel(expver=[1, 0])],
    "dim without labels": lambda f: [split(f).drop_vars("expver")],
    "dim in the last file": lambda f: [f[:3], split(f)[3:]],
    "dims of one": lambda f: [f[:6].expand_dims(expver=[1]), f[6:].expand_dims(expver=[5])],
    "scalars": lambda f: [f[:6].assign_coords(expver="0001"), f[6:].assign_coords(expver="0005")],
    "scalar, then along time": lambda f: [
        f[:5].assign_coords(expver="0001"),
        along_time(f[5:], ["0001"] + ["0005"] * 6),
    ],
    "a variable": lambda f: [f.to_dataset().assign(expver=("time", [1] * 6 + [5] * 6))],
    "superseded steps": lambda f: [
        along_time(split(f).sel(expver=5, drop=True)[4:], ["0005"] * 8),
        f[:6],
    ],
    "suffixes": lambda f: [split(f, ["heat_0001", "heat_0005"]).to_dataset("expver").drop_attrs()],
}


@pytest.mark.parametrize("form", FORMS)
def test_files_are_one_record(planted_field, white, tmp_path, form):
    field = planted_field.drop_attrs()
    for number, part in enumerate(FORMS[form](field)):
        part.to_netcdf(tmp_path / f"{number}.nc")
    blocks = geoscan.scan_files(tmp_path / "*.nc", None, white, **OPTIONS)
    xr.testing.assert_equal(blocks, field.blockscan.identify(white, **OPTIONS))


def test_an_array_in_python(planted_field, white):
    raw = split(planted_field)
    blocks = geoscan.identify(raw, white, **OPTIONS)
    xr.testing.assert_equal(blocks, planted_field.blockscan.identify(white, **OPTIONS))
    xr.testing.assert_equal(raw.blockscan.select(blocks), planted_field.blockscan.select(blocks))
    xr.testing.assert_equal(raw.blockscan.anomalies(), planted_field.blockscan.anomalies())


def test_a_packed_dim_on_the_command_line(planted_field, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    packed = {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -32767}
    split(planted_field).to_netcdf("in.nc", encoding={"heat": packed})
    flags = "--mean 0 --sigma 1 --correlation none --n-sim 19"
    for line, table in (
        (f"scan in.nc {flags} --out a.csv --out a.labels.nc", "a.csv"),
        (f"batch in.nc {flags} --out out", "out/blocks.csv"),
    ):
        assert CliRunner().invoke(main, line, catch_exceptions=False).exit_code == 0
        assert pd.read_csv(table).n_cells.tolist() == [60]


def test_experiments_and_members_stay_apart(quiet_field):
    runs = split(quiet_field, ["hz1a", "hz1b"])
    assert one_version(runs) is runs
    members = xr.Dataset({f"heat_000{k}": quiet_field for k in range(1, 6)})
    assert one_version(members) is members
