import runpy
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import geoscan
from geoscan.io.results import write_result

pytestmark = pytest.mark.filterwarnings(
    "ignore::xarray.SerializationWarning", "ignore:The ioos_sos checker"
)

TESTS = Path(__file__).parents[1]


def test_a_stored_result_of_format_1_opens_whole(tmp_path):
    blocks = xr.load_dataset(TESTS / "data" / "result_format_1.nc")
    assert blocks.attrs["format_version"] == 1
    assert "time 2300-03-01 to 2300-05-01, lat 40 to 30, lon 300 to 0 (wrapping)" in (
        blocks.blockscan.summary()
    )
    field = runpy.run_path(TESTS.parent / "scripts" / "make_sample_result.py")["simulated_field"]()
    assert float(field.blockscan.select(blocks, 0).sum()) == pytest.approx(
        float(blocks.observed[0])
    )
    assert field.blockscan.mask(blocks).sum() == blocks.n_cells.sum()
    today = field.blockscan.identify(geoscan.Gaussian(0, 1, correlation="none"), top=2, n_sim=99)
    assert {name: blocks[name].dtype for name in blocks}.items() <= (
        {name: today[name].dtype for name in today}.items()
    )
    write_result(blocks, tmp_path / "again.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "again.nc"), blocks)


def test_a_stored_result_of_format_3_needs_no_model():
    blocks = xr.load_dataset(TESTS / "data" / "result_format_3.nc")
    assert blocks.attrs["format_version"] == 3
    cases = runpy.run_path(TESTS.parent / "scripts" / "make_sample_result.py")[
        "simulated_districts"
    ]()
    rows = cases.drop_vars("population").blockscan.table(blocks)
    assert rows.population.tolist() == cases.population.values.tolist()
    assert rows.query("block == 0").expected.sum() == pytest.approx(float(blocks.expected[0]))


def curvilinear(field):
    lat, lon = (c.values for c in xr.broadcast(field.lat, field.lon))
    coords = {"lat": (("y", "x"), lat + lon / 9), "lon": (("y", "x"), lon)}
    coords["time"] = xr.date_range("2300", periods=12, calendar="360_day", use_cftime=True)
    return xr.DataArray(field.values, coords, ("time", "y", "x"))


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (
            lambda a: a.expand_dims(age=["old"]),
            {"dims": ["time", "lat", "lon"], "prospective": True, "top": 1},
        ),
        (curvilinear, {}),
        (lambda a: curvilinear(a * 0.01), {}),
        (lambda a: a[5].assign_coords(lat=a.lat.assign_attrs(units="degrees_north")), {}),
    ],
)
def test_a_result_file_reopens_identical_and_follows_cf(
    planted_field, white, tmp_path, change, options
):
    blocks = change(planted_field).blockscan.identify(white, n_sim=19, **options)
    path = tmp_path / "blocks.nc"
    write_result(blocks, path)
    xr.testing.assert_identical(xr.load_dataset(path), blocks)

    # The checker goes online only for a standard_name_vocabulary or taxon names; there are none.
    suite = pytest.importorskip("compliance_checker.suite").CheckSuite()
    suite.load_all_available_checkers()
    name = blocks.attrs["Conventions"].replace("CF-", "cf:")
    with suite.load_dataset(str(path)) as file:
        results, crashes = suite.run_all(file, [name])[name]
    assert not crashes
    errors = [r.msgs for r in results if r.weight == 3 and np.ptp(r.value)]
    assert len(results) > 10
    assert errors == []
