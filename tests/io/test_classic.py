import runpy
from pathlib import Path

import numpy as np
import pytest

from geoscan import InputError
from geoscan.io.netcdf import open_netcdf
from geoscan.io.whole import load_netcdf

FUZZ = Path(__file__).parents[2] / "benchmarks" / "fuzz_classic.py"


def test_the_length_needed_is_the_librarys_and_damage_is_an_input_error(tmp_path):
    trial = runpy.run_path(str(FUZZ))["trial"]
    for seed in range(12):
        assert trial(np.random.default_rng(seed), tmp_path) == []


@pytest.mark.parametrize("opener", [open_netcdf, load_netcdf])
def test_a_file_cut_within_its_header_is_refused(quiet_field, tmp_path, opener):
    quiet_field.to_netcdf(path := tmp_path / "a.nc", format="NETCDF3_CLASSIC", engine="netcdf4")
    path.write_bytes(path.read_bytes()[:60])
    with pytest.raises(InputError, match=r"a\.nc is cut short or damaged"):
        opener(path)
