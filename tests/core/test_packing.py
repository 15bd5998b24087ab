import numpy as np
import pytest
import xarray as xr

from geoscan.core.packing import pack, unpack

ARRAYS = {
    "random": np.random.default_rng(0).normal(size=(30, 4)),
    "gaps": np.array([np.nan, np.inf, -np.inf, 1.0] * 9),
    "infinite": np.full(40, -np.inf),
    "mask": np.arange(100) < 37,
    "seconds": np.arange(500) * 86400.0 + 1e9,
    "tenths": np.arange(500) / 10,
    "positions": np.arange(60, dtype=np.int32).reshape(6, 10).T,
    "empty": np.zeros((0, 3)),
    "one": np.array([2.5]),
}


@pytest.mark.parametrize("names", [*([name] for name in ARRAYS), list(ARRAYS)])
def test_a_tree_comes_back_exactly_from_a_file(tmp_path, names):
    tree = {"arrays": [ARRAYS[name] for name in names], "text": "°C", "number": np.float64(0.1)}
    xr.Dataset(attrs=pack("tree", tree)).to_netcdf(tmp_path / "tree.nc")
    found = unpack("tree", xr.load_dataset(tmp_path / "tree.nc").attrs)
    assert (found["text"], found["number"]) == ("°C", 0.1)
    for name, array in zip(names, found["arrays"], strict=True):
        np.testing.assert_array_equal(array, ARRAYS[name], strict=True)


def test_repeats_and_even_steps_take_little_room():
    tree = [ARRAYS["random"], ARRAYS["random"].copy(), np.zeros(10_000), ARRAYS["seconds"]]
    assert pack("tree", tree)["tree_values"].size == ARRAYS["random"].size + 2 + 4


@pytest.mark.parametrize("name", ["random", "seconds"])
def test_nothing_is_none_and_missing_numbers_are_an_error(name):
    assert unpack("tree", {}) is None
    with pytest.raises(ValueError, match="reshape"):
        unpack("tree", {"tree": pack("tree", ARRAYS[name])["tree"]})
