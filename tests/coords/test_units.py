import pytest

from geoscan.coords.values.units import is_physical


@pytest.mark.parametrize("units", ["Pa", "K", "degC", "mm/day", "kg m-2 s-1", "m3 s-1", "%"])
def test_measurements(units):
    assert is_physical(units)


@pytest.mark.parametrize(
    "units", ["1", "", "count", "cases", "deaths", "days", "km-2", "cases/km2", "men", "k", None]
)
def test_what_may_be_counts(units):
    assert not is_physical(units)


@pytest.mark.parametrize(("units", "model"), [("Pa", "gaussian"), ("cases", "permutation")])
def test_auto_reads_the_units_of_whole_numbers(outbreak, units, model):
    blocks = outbreak.cases.assign_attrs(units=units).blockscan.identify(n_sim=0, top=1)
    assert blocks.attrs["model"] == model
