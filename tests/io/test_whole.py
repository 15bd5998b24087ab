import subprocess
import sys

import numpy as np
import xarray as xr

from geoscan.io.netcdf import open_netcdf
from geoscan.io.whole import load_netcdf, save_netcdf

#: A failure ends the process, so this runs in its own.
PROGRAM = """
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
import numpy as np, xarray as xr
from geoscan.io.netcdf import open_netcdf
from geoscan.io.whole import load_netcdf, save_netcdf

data = xr.Dataset({"v": ("x", np.arange(9.0), {"units": "K"})}, {"member": np.array("r1", object)})

def round_trips(name):
    for _ in range(15):
        save_netcdf(data, Path(name))
        assert load_netcdf(Path(name)).identical(data)
        with open_netcdf(Path(name)) as lazy:
            assert lazy.equals(data)

with ThreadPoolExecutor(3) as pool:
    list(pool.map(round_trips, ["a.nc", "b.nc", "c.nc"]))

with xr.open_dataset("a.nc") as held:
    for _ in range(3):
        with open_netcdf(Path("a.nc")) as lazy:
            assert lazy.equals(data) and load_netcdf(Path("a.nc")).identical(data)
    assert held.identical(data)
"""


def test_neither_threads_nor_a_handle_of_xarrays_end_the_process(tmp_path):
    line = [sys.executable, "-c", PROGRAM]
    run = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert run.returncode == 0, run.stderr


def test_files_are_those_of_xarray(outbreak, tmp_path):
    save_netcdf(outbreak, tmp_path / "ours.nc")
    outbreak.to_netcdf(tmp_path / "theirs.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "ours.nc"), outbreak)
    xr.testing.assert_identical(load_netcdf(tmp_path / "theirs.nc"), outbreak)


def test_one_long_text_does_not_lengthen_the_others(tmp_path):
    texts = np.array(["x" * 20_000, *["y"] * 999], dtype=object)
    short = np.array(["y"] * 1000, dtype=object)
    save_netcdf(xr.Dataset({"long": ("n", texts), "short": ("n", short)}), tmp_path / "a.nc")
    for read in load_netcdf, open_netcdf:
        with read(tmp_path / "a.nc") as found:
            assert found["long"].values.tolist() == texts.tolist()
            assert found["long"].values.nbytes < 20_000
            assert found["short"].dtype == "U1"
