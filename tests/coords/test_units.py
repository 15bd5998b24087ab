import itertools
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import geoscan
from geoscan.coords.align import align
from geoscan.coords.values.arrays import as_labelled
from geoscan.coords.values.units import is_physical, km_per_unit, linear_map, same_units

MEASURES = "Pa;K;degC;deg C;C;mm/day;kg m-2 s-1;m s**-1;m3 s-1;%;kg kg-1;µg/m³;mb;psu;dBZ;ft;km2"
COUNTS = "1;;count;cases;deaths;days;km-2;cases/km2;men;k;N;1000;day-1;unknown;counts;cats;points"


def test_measurements_and_what_may_be_counts():
    assert [units for units in MEASURES.split(";") if not is_physical(units)] == []
    assert [units for units in [*COUNTS.split(";"), None] if is_physical(units)] == []


def test_spellings_and_lengths():
    assert same_units("kelvin", "K")
    assert same_units("degrees Celsius", "°C")
    assert not same_units("K", "degC")
    assert not same_units("mm", "Mm")
    assert [km_per_unit(units) for units in ("mi", "m-1", "s", "degrees", "")] == [
        pytest.approx(1.609344),
        *[None] * 4,
    ]


def test_conversions_are_those_of_udunits():
    udunits = pytest.importorskip("cf_units")
    spellings = (
        "K;degC;degF;Celsius;K/yr;degC/day;mm/day;mm month-1;m s**-1;meters per second;knots;"
        "kg m-2 s-1;kg/m2/s;g/(cm2 h);kg.m-2.s-1;W/m^2;J m-2 d-1;µg/m³;ug/m3;mg/L;1e-3 kg m-3;"
        "1;%;ppm;ppbv;g kg-1;hPa;dbar;inHg;km;10^3 m;ft;US_survey_foot;nmile;ha;km2;DU;mol m-2;"
        "ms;us;weeks"
    )
    for one, other in itertools.permutations(spellings.split(";"), 2):
        own, wanted = udunits.Unit(one), udunits.Unit(other)
        if (found := linear_map(one, other)) is None:
            assert not (own / wanted).is_dimensionless(), (one, other)
        else:
            assert 7 * found[0] + found[1] == pytest.approx(own.convert(7.0, wanted), rel=1e-6)


@pytest.mark.parametrize(
    "units", ["Ma", "dB", "kdegC", "10^999 s", "0 s", "9**9**9", "s)", "days since 2000-01-01"]
)
def test_what_is_no_plain_unit_converts_to_nothing(units):
    assert [linear_map(units, to) for to in ("s", "1", "K")] == [None] * 3


@pytest.mark.parametrize(("units", "model"), [("Pa", "gaussian"), ("cases", "permutation")])
def test_auto_reads_the_units_of_whole_numbers(outbreak, units, model):
    blocks = outbreak.cases.assign_attrs(units=units).blockscan.identify(n_sim=0, top=1)
    assert blocks.attrs["model"] == model


def test_the_command_reads_units_though_it_hides_pint_from_xarray(outbreak, tmp_path):
    outbreak.cases.assign_attrs(units="Pa").to_netcdf(tmp_path / "a.nc")
    command = [sys.executable, "-m", "geoscan", "scan", tmp_path / "a.nc", "--n-sim", "19"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Gaussian" in done.stdout


def measured(level, units):
    noise = np.random.default_rng(0).standard_normal(50)
    return xr.DataArray(level * (1 + noise / 100), dims="x", attrs={"units": units})


@pytest.mark.parametrize(
    ("name", "value", "units", "wanted", "expected"),
    [
        ("mean", 6.85, "degC", "K", 280),
        ("mean", 50, "degrees F", "Celsius", 10),
        ("sigma", 9, "degF", "K", 5),
        ("mean", 1013, "mb", "Pa", 101_300),
        ("mean", 24, "mm/day", "mm h-1", 1),
        ("mean", 0.3, "1", "%", 30),
        ("expected", 3, "deaths", "cases", 3),
        ("population", 3, "km2", "K", 3),
    ],
)
def test_a_baseline_is_converted_to_the_datas_units(name, value, units, wanted, expected):
    baseline = xr.DataArray(np.full(50, value), dims="x", attrs={"units": units})
    found = align(baseline, measured(expected, wanted), name)
    np.testing.assert_allclose(found.values, expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("units", "wanted", "message"),
    [
        ("mm/day", "kg m-2 s-1", "cannot be converted"),
        ("Grad", "K", "cannot be converted"),
        ("degC", "K", "agree without conversion"),
    ],
)
def test_units_that_cannot_be_right_are_refused(units, wanted, message):
    with pytest.raises(geoscan.InputError, match=message):
        align(measured(7, units), measured(7, wanted), "mean")


@pytest.mark.filterwarnings("error")
def test_pint_arrays_keep_their_units():
    pytest.importorskip("pint_xarray")
    data = measured(280, "K").assign_coords(x=("x", np.arange(50.0), {"units": "km"}))
    data[10:20] += 30
    quantified = data.pint.quantify()
    xr.testing.assert_identical(as_labelled(quantified), data)
    assert as_labelled(quantified.data).attrs == {"units": "K"}
    celsius = xr.full_like(data, 280).pint.quantify().pint.to("degC")
    for baseline in (celsius, celsius.data):
        np.testing.assert_allclose(align(baseline, data, "mean").values, 280)
    model = geoscan.Gaussian(celsius, 2.8, correlation="none")
    blocks = quantified.blockscan.identify(model, n_sim=0, top=1)
    assert quantified.blockscan.select(blocks, 0).size == 10
