"""Rows that are missing, backlogs and rows for longer periods leave counts unknown."""

import numpy as np
import pandas as pd
import pytest

import geoscan

from registers import CODES, TOWNS, WEEKS, by_place, draw, flat, on_grid, rows, said, stacked

READERS = pytest.mark.parametrize("read", [by_place, on_grid])


def without(counts, *holes):
    counts = counts.astype(float)
    for hole in holes:
        counts[hole] = np.nan
    return counts


@pytest.mark.parametrize(("mean", "read"), [(1, on_grid), (7, by_place), (30, by_place)])
@pytest.mark.parametrize(
    ("hole", "words"),
    [
        (np.s_[15:, 4], "stops after 2023-01-09"),
        (np.s_[:9, 4], "starts on 2022-12-05"),
        (np.s_[9:14, 4], "lacks 5 steps"),
        (np.s_[9], "no rows for 1 step"),
    ],
)
def test_a_missing_row_is_unknown(hole, words, mean, read):
    counts = without(draw(mean), hole)
    cases = read(rows(counts).dropna())
    np.testing.assert_array_equal(flat(cases), counts)
    assert words in said(cases)


def test_a_place_whose_code_changes_is_named_and_expects_nothing_more():
    table = rows(draw(20))
    table.loc[(table["kreis"] == "K05") & (table["datum"] >= WEEKS[13]), "kreis"] = "K99"
    cases = by_place(table, population="einwohner")
    assert "'K05' stops" in said(cases)
    assert "'K99'" in said(cases)
    np.testing.assert_allclose(cases["expected"].where(cases.notnull()).sum(), cases.sum())


@pytest.mark.parametrize("mean", [1, 30])
def test_a_place_without_any_row_is_unknown(mean):
    cases = by_place(rows(draw(mean)).query("kreis != 'K07'"))
    assert cases.isnull().all("time").values.tolist() == [code == "K07" for code in CODES]
    assert "'K07'" in said(cases)


@READERS
@pytest.mark.parametrize("mean", [0.2, 2, 4, np.geomspace(0.1, 40, 24)])
def test_a_table_without_zeros_has_them_where_it_has_no_row(mean, read):
    cases = read(rows(counts := draw(mean)).query("wert > 0"))
    assert (flat(cases).tolist(), said(cases)) == (counts.tolist(), "")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_counts_with_gaps_are_scanned_and_monitored_without_a_population(tmp_path):
    counts = without(draw(6), np.s_[20:, 4])
    counts[-1, 17] += 40
    table = rows(counts).dropna()
    blocks = by_place(table).blockscan.identify(n_sim=99, threads=1)
    assert (blocks.attrs["model"], blocks["places"].values[0]) == ("negative_binomial", '["K18"]')
    options = {"place": "kreis", "time": "datum", "count": "wert", "geo": TOWNS}
    monitor = geoscan.Monitor(tmp_path / "state", table=options, window=4, n_sim=99, recurrence=99)
    monitor.update(table[table["datum"] < WEEKS[18]])
    assert monitor.update(table)[-1]["time"] == str(WEEKS[-1].date())


def test_a_missing_stratum_is_a_blank():
    table = stacked("sex", {"m": draw(2), "f": draw(2, 1)}).drop(index=30)
    cases = by_place(table, population="einwohner")
    assert np.flatnonzero(cases.isnull()).tolist() == [30]
    assert "have fewer" in said(cases)


def test_a_week_of_blanks_has_rows():
    cases = by_place(rows(without(draw(9), 8)))
    assert cases[8].isnull().all()
    assert "no rows" not in said(cases)


@pytest.mark.parametrize("form", ["zeros", "totals", "no rows", "blanks"])
@pytest.mark.parametrize(("pause", "read"), [(np.s_[8:14], on_grid), (np.s_[20:25], by_place)])
def test_a_backlog_and_its_pause_are_unknown(pause, form, read):
    counts = draw(12).astype(float)
    right = without(counts, (np.s_[pause.start : pause.stop + 1], np.s_[:3]))
    counts[pause.stop, :3] += counts[pause, :3].sum(0)
    counts[pause, :3] = np.nan if form in ("no rows", "blanks") else 0
    table = rows(counts.cumsum(0) if form == "totals" else counts)
    cases = read(table.dropna() if form == "no rows" else table, cumulative=form == "totals")
    np.testing.assert_array_equal(flat(cases), right[form == "totals" :])
    assert "backlog" in said(cases)


def test_an_outbreak_after_a_quiet_spell_is_no_backlog():
    counts = draw(np.r_[[0.1] * 12, [15] * 12])
    counts[20, 0], counts[[5, 20], 1], counts[20:24, 2] = 60, 40, [90, 40, 20, 9]
    counts[20, 15] = 200
    cases = by_place(rows(counts))
    assert (flat(cases).tolist(), said(cases)) == (counts.tolist(), "")


def test_places_that_report_once_a_week_are_read_by_week():
    days = pd.date_range("2024-01-01", periods=28)
    counts = np.random.default_rng(0).poisson(6, (4, 7, len(CODES)))
    weekly = counts.sum(1)
    counts[:, :, :2], counts[:, -1, :2] = 0, weekly[:, :2]
    table = rows(counts.reshape(28, -1), days)
    assert by_place(table).isnull().all("time").values.tolist() == [True] * 2 + [False] * 22
    cases = by_place(table, freq="W")
    assert (flat(cases).tolist(), said(cases)) == (weekly.tolist(), "")


def months(mean):
    starts = pd.date_range("2020-01-01", periods=36, freq="MS")
    counts = np.random.default_rng(0).poisson(mean, (36, len(CODES)))
    table = rows(counts, starts).assign(bis=lambda t: t["datum"] + pd.offsets.MonthEnd())
    coarse = table["kreis"].isin(CODES[:2]) & (table["datum"].dt.year == 2021)
    sums = {"datum": "min", "bis": "max", "wert": "sum"}
    return counts, table, coarse, table[coarse].groupby([*TOWNS][:3], as_index=False).agg(sums)


@READERS
@pytest.mark.parametrize(
    ("mean", "time", "both"), [(1, "datum", 1), (1, "bis", 1), (20, "datum", 0), (20, "bis", 0)]
)
def test_a_year_in_one_row_is_not_one_month(mean, time, both, read):
    counts, table, coarse, years = months(mean)
    table = pd.concat([table[~coarse], years])
    table = table if both else table[[*[*TOWNS][:3], time, "wert"]]
    right = without(counts, np.s_[12:24, :2])
    np.testing.assert_array_equal(flat(read(table, time=time, freq="M")), right)
    cases = read(table, time=time, freq="Y")
    assert (flat(cases).tolist(), said(cases)) == (counts.reshape(3, 12, -1).sum(1).tolist(), "")


@pytest.mark.parametrize("freq", ["M", "Y"])
def test_a_year_beside_its_months_is_their_total(freq):
    counts, table, _, years = months(5)
    cases = by_place(pd.concat([table, years]), freq=freq)
    assert (cases.sum(), "add up shorter periods" in said(cases)) == (counts.sum(), True)
