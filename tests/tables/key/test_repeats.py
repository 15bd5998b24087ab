"""Copies, versions and other measures are not added up, and the rows of a list of cases are."""

import itertools

import numpy as np
import pandas as pd
import pytest

import geoscan

from registers import CODES, TOWNS, WEEKS, by_place, draw, flat, on_grid, rows, said, stacked

READERS = pytest.mark.parametrize("read", [by_place, on_grid])
COUNTS = draw(12)
TABLE = rows(COUNTS)
RNG = np.random.default_rng(1)


def thinned(counts, shares):
    """Return what is known of some counts after each delay."""
    arrivals = np.random.default_rng(2).multinomial(counts, np.diff([0, *shares]))
    return np.moveaxis(arrivals.cumsum(-1), -1, 0)


def triangle(versions, column="stand"):
    return pd.concat(
        rows(counts).assign(**{column: lambda t, k=k: t["datum"] + pd.Timedelta(weeks=k)})
        for k, counts in enumerate(versions)
    )


VERSIONS = thinned(COUNTS, [0.3, 0.7, 0.95, 1])
REPEATED = {
    "one row": pd.concat([TABLE, TABLE[40:41]]),
    "one week": pd.concat([TABLE, TABLE[-24:]]),
    "one district": pd.concat([TABLE, TABLE.query("kreis == 'K03'")]),
    "everything, three times": pd.concat([TABLE] * 3),
    "numbered rows": pd.concat([TABLE, TABLE[-99:]], ignore_index=True).reset_index(),
    "with strata": pd.concat(
        [t := stacked("sex", {"m": VERSIONS[0], "f": COUNTS - VERSIONS[0]}), t[:48]]
    ),
    "two exports, the later revised": pd.concat(
        [rows(np.r_[COUNTS[:19], VERSIONS[1, 19:20]]), TABLE[15 * 24 :]]
    ),
    "report dates": triangle(VERSIONS),
    "report dates as text": triangle(VERSIONS).assign(
        stand=lambda t: t["stand"].dt.strftime("%d.%m.%Y")
    ),
    "revised downwards": triangle([COUNTS + draw(1, 3), COUNTS]),
    "numbered versions": stacked("fassung", dict(enumerate(VERSIONS, 1))),
    "snapshots": pd.concat(
        rows(counts[:n], stand=WEEKS[n - 1])
        for counts, n in zip(VERSIONS[1:], (20, 23, 26), strict=True)
    ),
}


@pytest.mark.parametrize(("name", "read"), [*zip(REPEATED, itertools.cycle([by_place, on_grid]))])
def test_each_count_stands_once(name, read):
    cases = read(REPEATED[name])
    assert flat(cases).tolist() == COUNTS.tolist()
    assert "repeated later" in said(cases) or "earlier versions" in said(cases)


@READERS
def test_reports_of_new_cases_are_added(read):
    cases = read(triangle(np.diff(VERSIONS, axis=0, prepend=0)))
    assert (flat(cases).tolist(), said(cases)) == (COUNTS.tolist(), "")


def test_a_stray_second_row_is_named():
    cases = by_place(pd.concat([TABLE, TABLE[5:6].assign(wert=99)]))
    assert "Added 1 row to another of the same place and date" in said(cases)


TESTS = draw(150, 4)
FOUND = RNG.binomial(TESTS, 0.1)


@READERS
@pytest.mark.parametrize(
    "layers",
    [
        {"positivos": FOUND, "pruebas": TESTS, "porcentaje": (100 * FOUND / TESTS).round(1)},
        {"Fälle": COUNTS, "Inzidenz": COUNTS / 0.37},
        {"Fälle": COUNTS, "je 100.000": (COUNTS * np.linspace(1, 4, 24)).round()},
        {"provisoire": VERSIONS[1], "définitif": COUNTS},
    ],
)
def test_what_is_not_settled_is_refused_and_where_settles_it(layers, read):
    table, (first, counts) = stacked("art", layers), next(iter(layers.items()))
    with pytest.raises(geoscan.InputError, match=rf"'art'.*'{first}'.*where=.*by='art'"):
        read(table)
    cases = read(table, where={"art": first})
    assert (flat(cases).tolist(), said(cases)) == (counts.tolist(), "")


@pytest.mark.parametrize("other", [TESTS, COUNTS.cumsum(0) + 30, np.full(COUNTS.shape, 40_000)])
def test_a_value_that_towers_over_the_rest_is_named(other):
    table = stacked("art", {"neu": COUNTS, "anderes": other})
    assert "'art'" in said(by_place(table))
    assert not said(by_place(table, where={"art": ["neu", "anderes"]}))


def test_a_large_stratum_of_cases_is_added_in_silence():
    assert not said(by_place(stacked("alter", {"0-4": COUNTS, "5-99": TESTS})))
    table = stacked("alter", {"Kind": COUNTS, "Erwachsen": TESTS}).rename(columns={"wert": "cases"})
    assert not said(by_place(table, count=None))


def line_list(size):
    rng = np.random.default_rng(size)
    table = TOWNS.iloc[rng.integers(0, len(CODES), size), :3]
    table = table.assign(datum=rng.choice(WEEKS, size), sex=rng.choice(["m", "f"], size))
    table["gemeldet"] = table["datum"] + pd.to_timedelta(rng.choice([7, 7, 7, 14, 28], size), "D")
    return table.assign(alter=rng.integers(0, 90, size), eins=1, wert=rng.geometric(0.9, size))


@pytest.mark.parametrize(("size", "read"), [(40, by_place), (400, on_grid), (4000, by_place)])
def test_a_list_of_cases_is_added_up_in_silence(size, read):
    table = line_list(size)
    for some in (table, table.drop(columns=["alter", "sex", "gemeldet"])):
        for count in (None, "eins", "wert"):
            cases = read(some, count=count, freq="W", start=WEEKS[0], end="2023-04-02")
            assert (cases.sum(), said(cases)) == (table[count or "eins"].sum(), "")


@READERS
@pytest.mark.parametrize(
    "table",
    [
        TABLE,
        rows(draw(0.5)).query("wert > 0"),
        stacked("sex", {"m": COUNTS, "f": draw(9, 1)}),
        stacked("sex", {1: COUNTS, 2: draw(9, 1)}),
    ],
)
def test_a_table_of_counts_is_not_taken_for_a_list(table, read):
    with pytest.raises(geoscan.InputError, match="count='wert'"):
        read(table, count=None)
