import pickle
import warnings

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from geoscan import AssumptionWarning, InputError
from geoscan.climatology.anomalies import anomalies
from geoscan.coords.earth.bounds import with_cell_metadata
from geoscan.coords.values.lazy import lazy_variable
from geoscan.core import source

from rates import assert_rate

pytestmark = pytest.mark.filterwarnings("ignore:Steps outside the reference")


def simulated(steps=60, freq="MS", period=12.0, calendar="standard", plane=(4, 5)):
    """A field with each cell's own level, variance and cycle, and the noise in it."""
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((steps, *plane))
    angle = 2 * np.pi * np.arange(steps)[:, None, None] / period + rng.uniform(0, 7, plane)
    values = rng.normal(0, 9, plane) + 20 * np.cos(angle) + rng.uniform(0.5, 2, plane) * noise
    time = xr.date_range("2001-01-01", periods=steps, freq=freq, calendar=calendar)
    return xr.DataArray(values, {"time": time}, ("time", "y", "x"), name="heat"), noise


def likeness(scores, noise):
    return np.corrcoef(scores.values.ravel(), noise.ravel())[0, 1]


@pytest.mark.parametrize(
    ("steps", "freq", "period", "calendar"),
    [
        (120, "MS", 12, "standard"),
        (120, "ME", 12, "noleap"),
        (156, "7D", 365.2425 / 7, "standard"),
        (52, "7D", 365.2425 / 7, "standard"),
        (1080, "D", 360, "360_day"),
        (1098, "D", 366, "all_leap"),
        (1096, "D", 365.25, "julian"),
        (70, "D", 7, "standard"),
        (240, "h", 24, "standard"),
    ],
)
def test_the_noise_is_recovered_under_any_cycle(steps, freq, period, calendar):
    field, noise = simulated(steps, freq, period, calendar)
    # Three coefficients and a variance, with room for one needless harmonic.
    assert likeness(anomalies(field), noise) ** 2 > 1 - 7 / steps
    assert likeness(anomalies(field, season=None), noise) < 0.3


def test_a_period_in_steps_counts_missing_steps():
    field, noise = simulated(200, period=9.5)
    kept = np.delete(np.arange(200), [3, 50, 51, 52])
    field = field.assign_coords(time=np.arange(200) * 5)[kept]
    assert likeness(anomalies(field, season=9.5), noise[kept]) ** 2 > 1 - 7 / 196


def test_summers_alone_have_a_season():
    field, noise = simulated(360)
    summer = field.time.dt.month.isin([6, 7, 8]).values
    assert likeness(anomalies(field[summer]), noise[summer]) ** 2 > 1 - 7 / 90


def test_order_of_steps_and_dims_changes_nothing():
    field, _ = simulated()
    shuffle = np.random.default_rng(1).permutation(60)
    options = {"trend": True, "reference": ("2001", "2004")}
    expected = anomalies(field, **options)[shuffle].transpose("y", "time", "x")
    found = anomalies(field[shuffle].transpose("y", "time", "x"), **options)
    xr.testing.assert_identical(found, expected)


def test_dates_may_be_an_auxiliary_coordinate():
    field, _ = simulated()
    moved = field.rename(time="time_counter").assign_coords(
        time_counter=np.zeros(60), time_centered=("time_counter", field.time.values)
    )
    np.testing.assert_array_equal(anomalies(moved), anomalies(field))


def test_a_month_stamped_with_its_end_counts_in_its_own_reference():
    field, _ = simulated(61)
    starts, ends = field.time.values[:-1], field.time.values[1:]
    stamped = field[:-1].assign_coords(time=("time", ends, {"bounds": "edges"})).to_dataset()
    stamped["edges"] = ("time", "side"), np.column_stack([starts, ends])
    found = anomalies(with_cell_metadata(stamped["heat"], stamped), reference=("2001", "2004"))
    np.testing.assert_array_equal(found, anomalies(field[:-1], reference=("2001", "2004")))


def test_an_undeclared_code_is_named_before_it_is_scaled_away():
    field, _ = simulated()
    field[::7, 0] = -9999
    with pytest.warns(AssumptionWarning, match="9,?999"):
        anomalies(field)


def test_a_large_offset_costs_only_its_rounding():
    field, _ = simulated()
    np.testing.assert_allclose(anomalies(field + 1e9), anomalies(field), atol=1e-5)


def test_cells_without_a_variance_are_gaps():
    field, _ = simulated()
    field[:, 0, 0], field[:, 0, 1], field[3:, 0, 2] = 0.1, np.nan, np.nan
    field[:, 0, 3] = 5 + np.cos(np.arange(60) * np.pi / 6)
    field[7, 1, 1] = np.inf
    field[:, 2, 2] = np.arange(60) == 9
    expected = np.zeros(field.shape, dtype=bool)
    expected[:, 0, :4] = expected[7, 1, 1] = True
    scores = anomalies(field).values
    np.testing.assert_array_equal(np.isnan(scores), expected)
    assert not np.isinf(scores).any()


@pytest.mark.parametrize("reference", [None, ("2001", "2003")])
def test_scores_are_normal_in_the_tails(reference):
    field, _ = simulated(52, plane=(60, 60))
    scores = anomalies(field, trend=True, reference=reference).values
    for step in (0, 20, 51):  # cells are independent, steps are not
        assert stats.kstest(scores[step].ravel(), "norm").pvalue > 1e-3
    rare = (np.abs(scores) > 3).any(axis=0).sum()
    assert_rate(rare, 3600, 52 * 2 * stats.norm.sf(3))


def test_the_reference_is_inclusive_and_alone_decides_the_fit():
    field, _ = simulated(72)
    changed = field.copy()
    changed[60:] += 50
    before = anomalies(field, reference=("2001-01", "2005-12"))
    after = anomalies(changed, reference=slice(None, np.datetime64("2005-12-01")))
    np.testing.assert_array_equal(after[:60], before[:60])
    np.testing.assert_array_equal(after[:60], anomalies(field[:60]))
    assert after[60:].min() > 5


@pytest.mark.parametrize("reference", [None, ("2001", "2004")])
def test_lazy_input_gives_the_same_bits_slab_by_slab(tmp_path, monkeypatch, reference):
    monkeypatch.setattr(source, "SLAB_CELLS", 140)
    monkeypatch.setattr("geoscan.coords.values.lazy.SAMPLE_CELLS", 140)
    field, _ = simulated()
    field = field.where(np.random.default_rng(2).random(field.shape) > 0.02)
    field = field.transpose("y", "time", "x")
    options = {"trend": True, "reference": reference}
    expected = anomalies(field, **options)
    assert isinstance(expected.variable._data, np.ndarray)

    reads = []

    def read(key):
        part = field.variable[key].values
        reads.append(part.size)
        return part

    watched = xr.DataArray(lazy_variable(dict(field.sizes), float, read), field.coords, name="heat")
    field.to_netcdf(tmp_path / "heat.nc")
    with xr.open_dataarray(tmp_path / "heat.nc") as opened:
        for lazy in (watched, opened, field.chunk(time=11, x=2)):
            found = anomalies(lazy, **options)
            assert not found.variable._in_memory
            for key in ({"time": 5, "y": 1, "x": 2}, {"time": [50, 3], "x": slice(None, None, -2)}):
                xr.testing.assert_identical(found[key], expected[key])
            xr.testing.assert_identical(found.compute(), expected)
        copy = pickle.loads(pickle.dumps(anomalies(opened, **options)))
        np.testing.assert_array_equal(copy, expected)
        assert not opened.variable._in_memory
    assert max(reads) <= 140


@pytest.mark.filterwarnings("ignore:.*valid range")
def test_only_what_still_holds_is_kept():
    field, _ = simulated()
    field = field.assign_coords(depth=3.0)
    field.attrs = {"units": "K", "valid_range": [-99, 99], "standard_name": "air_temperature"}
    field.attrs |= {"history": "made", "grid_mapping": "crs"}
    field.encoding = {"dtype": "int16", "scale_factor": 0.1}
    scores = anomalies(field)
    assert scores.name == "heat"
    assert scores.coords.identical(field.coords)
    assert set(scores.attrs) == {
        "units",
        "history",
        "grid_mapping",
        "long_name",
        "typical_departure",
        "anomalies",
        "anomalies_inverse",
        "anomalies_inverse_values",
    }
    assert scores.attrs["units"] == "1"
    assert scores.attrs["history"].startswith("made\ngeoscan")
    assert scores.encoding == {}
    assert scores.variable._in_memory
    assert field.attrs["units"] == "K"


def test_reaching_far_beyond_the_reference_warns_with_a_cap():
    field, _ = simulated(30)
    # Sums of w steps about a mean of 12 have (12 + w) / 13 times the variance of white noise.
    with pytest.warns(AssumptionWarning, match=r"2\.3 times.*max_size={'time': 2}"):
        anomalies(field, season=None, reference=(None, "2001-12"))


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_a_reference_that_the_data_mostly_lacks_is_named(calendar):
    time = xr.date_range("1991", periods=360, freq="MS", calendar=calendar)
    field = xr.DataArray(np.random.default_rng(0).normal(size=360), {"time": time})
    reference, years = ("1991", "2020"), field.time.dt.year
    for part in (field[-72:], field.where(years > 2014), field[abs(years - 2005.5) > 12]):
        with pytest.warns(AssumptionWarning, match=r"covers only 2\d% of the reference") as caught:
            part.blockscan.anomalies(reference=reference)
        assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        anomalies(field[36:], reference=reference)
        anomalies(field[field.time.dt.season == "JJA"], reference=reference)


def test_part_of_a_year_keeps_its_season_and_says_so():
    field, _ = simulated(30, "7D", 52.18)
    with pytest.warns(AssumptionWarning, match="0.57 of a year"):
        scores = anomalies(field)
    np.testing.assert_array_equal(scores, anomalies(field, season="none"))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda a: a[:9], {"season": "year"}, "0.75 of a year"),
        (lambda a: a, {"reference": ("2001-01", "2001-09")}, "0.75 of a year"),
        (lambda a: a, {"season": "day"}, "too long to show the day"),
        (lambda a: a, {"season": "yearly"}, "Did you mean 'year'"),
        (lambda a: a, {"season": 1}, "no period"),
        (lambda a: a, {"trend": 2}, "True or False"),
        (lambda a: a, {"reference": "2001"}, "must be .start, end."),
        (lambda a: a, {"reference": ("1980", "1990")}, "holds no step"),
        (lambda a: a, {"reference": (0, 30)}, "cannot be read"),
        (lambda a: a[:4], {}, "need 5 steps"),
        (lambda a: a[[0, 1, 1, 2, 3, 4]], {}, "repeats the label 2001-02-01"),
        (lambda a: a.drop_vars("time"), {"season": "year"}, "needs dates"),
        (lambda a: a.isel(time=0, drop=True), {}, "need a time dim"),
        (lambda a: a * 0, {}, "No cell has a variance"),
        (lambda a: a * np.nan, {}, "No cell has a variance"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(InputError, match=message):
        anomalies(change(simulated()[0]), **options)


def test_the_western_australian_heatwave_stands_out(real_data):
    with xr.open_dataset(real_data / "oisst_wa" / "oisst_short.nc") as data:
        mean = anomalies(data["oisst_short"]).mean(["latitude", "longitude"])
    assert abs(mean.idxmax().values - np.datetime64("2011-02-28")) <= np.timedelta64(1, "D")
