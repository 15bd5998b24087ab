"""Running totals and negative corrections."""

import numpy as np
import pandas as pd
import pytest

import geoscan

from registers import by_place, draw, flat, on_grid, rows, said

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def read(counts, reader=geoscan.places, **options):
    """Read a list of counts by day for each place, from shuffled rows."""
    wide = pd.DataFrame(counts, index=np.arange(len(counts)) + 41.2)
    wide.columns = pd.date_range("2021-03-01", periods=wide.shape[1], name="day")
    table = wide.rename_axis("lat").melt(ignore_index=False).assign(lon=10)
    table = table.sample(frac=1, random_state=0)
    cases = reader(table, time="day", count="value", **options)
    return cases.sortby("lat")


@pytest.mark.parametrize(
    ("totals", "new"),
    [
        ([100, 103, 103, 110], [3, 0, 7]),
        ([100, 105, 108, 104, 106], [4, 0, 0, 2]),
        ([100, 105, 0, 107], [5, 0, 2]),
        ([100, 1050, 106, 107], [6, 0, 1]),
        ([100, 90, 95, 102], [0, 0, 2]),
        ([100, None, 107, 108], [0, 7, 1]),
    ],
)
@pytest.mark.parametrize("reader", [geoscan.grid, geoscan.places])
def test_totals_become_new_cases(totals, new, reader):
    cases = read([totals, range(len(totals))], reader, cumulative=True)
    assert cases.fillna(0).values.reshape(len(new), -1)[:, 0].tolist() == new
    assert str(cases["time"].values[0])[:10] == "2021-03-02"
    assert "their 100 cases are not counted" in cases.attrs["warnings"]
    assert ("1 negative correction" in cases.attrs["warnings"]) == any(pd.Series(totals).diff() < 0)


def test_corrections_keep_every_total():
    counts = np.random.default_rng(0).poisson(4, (30, 40)) - 2
    counts[:, 0] = 50
    cases = read(counts)
    assert cases.min() == 0
    assert cases.sum("time").values.tolist() == counts.sum(1).tolist()
    totals = np.pad(counts, [(0, 0), (1, 0)]).cumsum(1)
    assert read(totals, cumulative=True).values.tolist() == cases.values.tolist()


def test_a_correction_with_nothing_to_correct_is_reported():
    cases = read([[1, -3, 0]])
    assert (cases.sum(), "2 had nothing to be taken from" in cases.attrs["warnings"]) == (0, True)


def test_corrections_do_not_stop_the_run():
    assert read([[200, -99, 0, -1]]).values.ravel().tolist() == [100, 0, 0, 0]
    assert read([[5], [-1]]).values.tolist() == [[5, 0]]


def test_totals_that_are_not_declared_are_named():
    counts = np.random.default_rng(1).poisson(2, (5, 12))
    assert "--cumulative" in read(counts.cumsum(1)).attrs["warnings"]
    assert "warnings" not in read(counts).attrs


def test_a_backlog_is_named():
    cases = read([[None, None, 500, 503], [0, 1, 2, 3]], cumulative=True)
    assert "1 place begin late" in cases.attrs["warnings"]


@pytest.mark.parametrize(
    ("counts", "options", "message"),
    [
        ([[5, -999, 3]], {}, "-999 at row"),
        ([[5], [-1]], {"reader": geoscan.grid}, "cannot be negative"),
        ([[-0.5, 1.5, -2.5]], {}, "--value"),
        ([[5], [7]], {"cumulative": True}, "two dates"),
    ],
)
def test_refusals(counts, options, message):
    with pytest.raises(geoscan.InputError, match=message):
        read(counts, **options)


@pytest.mark.parametrize("reader", [by_place, on_grid])
@pytest.mark.parametrize(
    ("mean", "starts"), [(0.5, [13]), (0.5, [25]), (10, [13]), (10, [2, 15]), (500, [2, 15, 25])]
)
def test_totals_that_restart_are_counted_on(starts, mean, reader):
    new = draw(mean)
    totals = np.concatenate([part.cumsum(0) for part in np.split(new, starts)])
    cases = reader(rows(totals), cumulative=True)
    assert flat(cases).tolist() == new[1:].tolist()
    assert "restart" in said(cases)
    assert "--cumulative" in said(reader(rows(totals))) or len(starts) > 1


def test_one_place_restarts_and_a_correction_of_all_is_no_restart():
    new = draw(10)
    totals = new.cumsum(0)
    totals[12:, 3] -= totals[11, 3]
    assert flat(by_place(rows(totals), cumulative=True)).tolist() == new[1:].tolist()
    totals = new.cumsum(0)
    totals[20:] -= totals[19] // 3
    cases = by_place(rows(totals), cumulative=True)
    assert (cases.sum(), "restart" in said(cases)) == ((totals[-1] - totals[0]).sum(), False)


def test_a_total_of_tests_that_lags_a_day():
    days = pd.date_range("2024-03-03", periods=15)
    tests = np.arange(15)[:, None] * [50, 50] + 900
    tests[3, 0] = tests[2, 0]
    table = rows(np.arange(15)[:, None] * [3, 3], days, tests=tests.ravel())
    options = {"trials": "tests", "cumulative": True, "geo": None}
    weekly = by_place(table, freq="W", **options)
    assert ((weekly == 21).all(), (weekly["trials"] == 350).all()) == (True, True)
    assert np.argwhere(by_place(table, **options).isnull().values).tolist() == [[2, 0], [3, 0]]
