import csv

import pytest
import xarray as xr

from geoscan import InputError
from geoscan.io.atomic import replacing
from geoscan.io.netcdf import open_netcdf
from geoscan.io.results import write_result


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path):
    path = tmp_path / "blocks.csv"
    path.write_text("old")

    def fail_halfway():
        with replacing(path) as partial:
            partial.write_text("ne")
            raise OSError("disk full")

    with pytest.raises(OSError, match="disk full"):
        fail_halfway()
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_csv_disarms_formulas_and_keeps_negative_numbers(tmp_path):
    labels = ["=1+1", " @x", "a\r=b", "Zürich"]
    table = xr.Dataset({"+name": ("block", labels), "z": ("block", [-1.5, 2, 3, 4])})
    write_result(table, tmp_path / "blocks.CSV")
    with (tmp_path / "blocks.CSV").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["'+name"] for row in rows] == ["'=1+1", "' @x", "a\r=b", "Zürich"]
    assert rows[0]["z"] == "-1.5"


def test_an_input_is_not_overwritten_through_a_link(tmp_path):
    source = tmp_path / "in.nc"
    source.write_text("data")
    (tmp_path / "link.nc").symlink_to(source)
    with pytest.raises(InputError, match="is an input"):
        write_result(xr.Dataset(), tmp_path / "link.nc", inputs=[source])
    assert source.read_text() == "data"


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_truncated_file_is_refused(quiet_field, tmp_path, kind):
    path = tmp_path / "cut.nc"
    quiet_field.to_netcdf(path, format=kind)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match=r"cut\.nc (is cut short|cannot be read)"):
        open_netcdf(path)


def test_undecodable_times_are_refused(tmp_path):
    xr.Dataset(coords={"time": ("time", [1], {"units": "days since then"})}).to_netcdf(
        tmp_path / "odd.nc"
    )
    with pytest.raises(InputError, match="days since then"):
        open_netcdf(tmp_path / "odd.nc")
