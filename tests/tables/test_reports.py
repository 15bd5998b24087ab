"""Report dates and triangles become increments along ``delay``."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import geoscan
from geoscan.cli import main
from geoscan.errors import InputError

from registers import CODES, WEEKS, by_place, on_grid, rows, said

COLUMNS = {f"d{delay}": delay for delay in range(4)}


def triangle(seed=0):
    """Return increments over (week, district, delay), as known in the last week."""
    full = np.random.default_rng(seed).poisson([2, 3, 1, 0.5], (len(WEEKS), len(CODES), 4))
    future = np.add.outer(np.arange(len(WEEKS)), np.arange(4)) >= len(WEEKS)
    return np.where(future[:, None], np.nan, full)


def wide(values):
    cells = dict(zip(COLUMNS, values.reshape(-1, 4).T, strict=True))
    return rows(values[..., 0]).drop(columns="wert").assign(**cells)


def long(values):
    parts = [rows(values[..., d]).assign(late=pd.Timedelta(weeks=d)) for d in range(4)]
    table = pd.concat(parts, ignore_index=True).dropna()
    return table.assign(meldung=table["datum"] + table.pop("late"))


def listed(values, seed=0):
    """Return a row for each case, on any days of its weeks."""
    table = long(values)
    table = table.loc[table.index.repeat(table["wert"])].drop(columns="wert")
    days = np.sort(np.random.default_rng(seed).integers(7, size=(2, len(table))), axis=0)
    table[["datum", "meldung"]] += days.T.astype("m8[D]")
    return table.sample(frac=1, random_state=seed).reset_index(drop=True)


def assert_holds(cases, values):
    assert cases.dims[-1] == "delay"
    np.testing.assert_array_equal(cases.values.reshape(values.shape), values)
    assert cases.attrs["cases_read"] - cases.attrs["cases_left_out"] == np.nansum(values)


@pytest.mark.parametrize("read", [by_place, on_grid])
@pytest.mark.parametrize("seed", range(3))
def test_every_form_gives_the_triangle(read, seed):
    values = triangle(seed)
    assert_holds(read(listed(values, seed), count=None, freq="W", reported="meldung"), values)
    values[3 + seed, 5, 1:3] = 3, -2
    assert_holds(read(long(values), reported="meldung"), values)
    for table in (wide(values), wide(values).fillna(0)):
        assert_holds(cases := read(table, count=None, reported=COLUMNS), values)
        assert not said(cases)


@pytest.mark.filterwarnings("ignore:Reports are still incomplete")
def test_scans_add_the_delays_up():
    values = triangle()
    values[10:13, :2] *= 4
    with_delays = by_place(wide(values), count=None, reported=COLUMNS)
    found, plain = (
        cases.blockscan.identify(model="permutation", n_sim=19)
        for cases in (with_delays, by_place(rows(np.nansum(values, axis=-1))))
    )
    assert found.sizes["block"] > 0
    xr.testing.assert_equal(found["score"], plain["score"])


def test_groups_keep_their_own_delays():
    one, other = triangle(1), triangle(2)
    table = pd.concat([wide(one).assign(art="a"), wide(other).assign(art="b")])
    cases = by_place(table, count=None, reported=COLUMNS, by="art")
    assert_holds(cases, np.stack([one, other], axis=1))


def test_a_table_without_places_is_one_series():
    values = triangle()[:, :1]
    table = wide(values)[["datum", *COLUMNS]]
    assert_holds(cases := geoscan.places(table, time="datum", reported=COLUMNS), values)
    assert_holds(geoscan.places(table, time="datum", reported=COLUMNS, like=cases), values)
    plain = geoscan.places(table[["datum", "d0"]], time="datum", count="d0")
    np.testing.assert_array_equal(plain, values[..., 0])
    with pytest.raises(InputError, match="table of counts"):
        geoscan.places(table[["datum", "d0"]], time="datum")


@pytest.mark.parametrize(
    ("date", "words"),
    [
        (None, "without a report date"),
        ("2020-01-06", "before its own"),
        ("2032-01-05", "after all"),
    ],
)
def test_a_case_with_an_odd_report_date_is_kept_and_named(date, words):
    values = triangle()
    table = listed(values)
    table.loc[7, "meldung"] = pd.Timestamp(date)
    cases = by_place(table, count=None, freq="W", reported="meldung")
    np.testing.assert_array_equal(cases.sum("delay"), np.nansum(values, axis=-1))
    assert words in said(cases)


@pytest.mark.parametrize("first", [-1, 0])
def test_a_step_with_only_its_early_reports_is_incomplete(first):
    delays = {"d0": first, "d1": 0, "d2": 1, "d3": 2}
    assert by_place(wide(triangle()), count=None, reported=delays).attrs["last_step_incomplete"]


def test_more_withdrawn_than_reported_is_named():
    values = triangle()
    values[4, 2, 3] = -99
    assert "place=K03" in said(by_place(wide(values), count=None, reported=COLUMNS))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"reported": {"d0": 0.5}}, "whole steps"),
        ({"reported": ["d0", "d1"]}, "whole steps"),
        ({"reported": {"d9": 0}}, "d9"),
        ({"count": "d0"}, "columns are its counts"),
        ({"cumulative": True}, "increments"),
        ({"time": None}, "--time"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(InputError, match=words):
        by_place(wide(triangle()), **{"count": None, "reported": COLUMNS} | options)


def test_the_flag(tmp_path):
    values = triangle()
    wide(values).to_csv(table := tmp_path / "triangle.csv", index=False)
    flags = ["--place", "kreis", "--time", "datum", "--reported", "d0=0,d1=1,d2=2,d3=3"]
    run = CliRunner().invoke(main, ["places", str(table), *flags, "--out", str(tmp_path / "a.nc")])
    assert run.exit_code == 0, run.output
    assert_holds(xr.load_dataset(tmp_path / "a.nc")["cases"], values)
