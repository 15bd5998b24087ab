import numpy as np
import pytest
import xarray as xr

import geoscan  # noqa: F401
from geoscan.climatology import inverse
from geoscan.climatology.inverse import in_units

pytestmark = pytest.mark.filterwarnings("ignore:Steps outside the reference")

KINDS = {
    "plain": lambda z, wave: 280 + z,
    "spread follows": lambda z, wave: z * np.exp(wave),
    "skew removed": lambda z, wave: np.exp(z / 2) - 3,
    "share of zeros": lambda z, wave: np.maximum(z + 0.4, 0) ** 2 * np.exp(wave),
    "the power": lambda z, wave: np.exp(z),
}


def simulated(kind="plain", steps=240, places=30):
    z = np.random.default_rng(0).standard_normal((steps, places))
    values = KINDS[kind](z, np.cos(np.arange(steps) * np.pi / 6)[:, None])
    coords = {"time": xr.date_range("1981", periods=steps, freq="MS")}
    coords["place"] = [f"site {k}" for k in range(places)]
    return xr.DataArray(values, coords, name="v", attrs={"units": "m"})


@pytest.mark.parametrize("reference", [None, ("1981", "1995")])
@pytest.mark.parametrize("kind", KINDS)
def test_scores_lead_back_to_the_values_less_their_mean(kind, reference):
    field = simulated(kind)
    field[5::31, 3] = field[:, 4] = field[:, 9] = np.nan
    field[100, 7] = field.max() + 5 * field.std()
    scores = field.blockscan.anomalies(reference=reference)
    assert kind == "plain" or kind in scores.anomalies
    mean = field.blockscan.climatology(reference=reference)["mean"]
    expected = field - (mean.sel(month=field.time.dt.month) if "month" in mean.dims else mean)
    rounding = np.finfo(np.float32).eps * float(abs(mean).max())  # the stored mean is float32
    np.testing.assert_allclose(in_units(scores), expected, atol=rounding)
    part = {"place": ["site 7", "site 4", "site 2"], "time": slice("1989", "1997")}
    np.testing.assert_allclose(in_units(scores.sel(part).T), expected.sel(part).T, atol=rounding)


def test_a_lone_spike_in_a_constant_cell_keeps_its_size():
    field = simulated(steps=60)
    field[:, 2] = 7.0 * (np.arange(60) == 31)
    scores = field.blockscan.anomalies(season=None).astype("float32")
    assert in_units(scores)[31, 2].values == pytest.approx(7 * 59 / 60)


def test_too_few_positive_values_come_back_as_their_mean():
    field = simulated("share of zeros")
    field[:, 0] = 0
    field[[10, 50], 0] = 8
    found = in_units(field.blockscan.anomalies(season=None))
    np.testing.assert_allclose(found[:, 0], field[:, 0] - field[:, 0].mean())


def test_a_selection_without_any_of_the_sample_is_trusted_unless_resampled(monkeypatch):
    monkeypatch.setattr(inverse, "SAMPLED", 1)
    field = simulated()
    scores, expected = field.blockscan.anomalies(season=None), field - field.mean("time")
    np.testing.assert_allclose(in_units(scores[12:]), expected[12:], atol=1e-8)
    assert in_units(scores[12:].resample(time="YS").mean()) is None


def test_the_attributes_grow_with_the_map_and_not_with_the_record():
    def size(steps, places):
        return simulated("plain", steps, places).blockscan.anomalies().anomalies_inverse_values.size

    assert size(2048, 100) == size(256, 100)
    assert size(256, 1100) - size(256, 100) == 2 * 1000  # a variance and a label each


def test_scores_of_two_fits_combine_and_print():
    field = simulated()
    one, two = field.blockscan.anomalies(), field.blockscan.anomalies(trend=True)
    both = xr.Dataset({"one": one, "two": two})
    np.testing.assert_array_equal(in_units(both["two"]), in_units(two))
    joined = xr.concat([one, two], "fit")
    assert in_units(joined[0]) is not None
    assert in_units(joined[1]) is None
    assert in_units(one - two) is None
    assert len(one._repr_html_()) < len(field._repr_html_()) + 10_000
