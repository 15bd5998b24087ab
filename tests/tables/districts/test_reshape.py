"""One set of counts gives one array, however its table is laid out and stored."""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geoscan

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

COUNTS = np.array([[0, 1, 2], [3, 0, 5], [6, 7, 0], [1, 0, 4], [2, 2, 9]])
WEEKS = pd.date_range("2020-12-14", periods=5, freq="7D")
CODES = ["2020-KW51", "2020-KW52", "2020-KW53", "2021-KW01", "2021-KW02"]


@pytest.fixture
def by_place(towns):
    return pd.DataFrame(COUNTS, WEEKS.rename("date"), towns["code"].tolist())


def long(by_place):
    table = by_place.reset_index().melt("date", var_name="district", value_name="cases")
    return table[table["cases"] > 0]


def by_step(by_place, headings):
    return by_place.set_axis(headings).T.rename_axis(index="district", columns=None).reset_index()


def in_two_columns(table):
    weeks = table["date"].dt.isocalendar()
    return table.drop(columns="date").assign(Jahr=weeks["year"], Woche=weeks["week"])


LAYOUTS = {
    "long": (long, {"time": "date"}),
    "a row a case": (
        lambda t: long(t).loc[lambda r: r.index.repeat(r["cases"])].drop(columns="cases"),
        {"time": "date", "freq": "W"},
    ),
    "year and week": (lambda t: in_two_columns(long(t)), {"time": ["Woche", "Jahr"]}),
    "a column a place": (lambda t: t.reset_index(), {}),
    "a column a place, by year and week": (lambda t: in_two_columns(t.reset_index()), {}),
    "a column a place, from R": (lambda t: t.add_prefix("X").reset_index(), {"time": "date"}),
    "a column a week": (lambda t: by_step(t, CODES).assign(total=9), {"place": "district"}),
    "a column a date": (lambda t: by_step(t, WEEKS), {}),
    "a column an American date": (lambda t: by_step(t, WEEKS.strftime("%m/%d/%y")), {}),
    "a column a code": (lambda t: by_step(t, [202051, 202052, 202053, 202101, 202102]), {}),
    "several series": (
        lambda t: by_step(t, [f"cases_{c}" for c in CODES]).join(
            by_step(t * 2, [f"tests_{c}" for c in CODES]).iloc[:, 1:]
        ),
        {"count": "cases"},
    ),
    "a pivot without zeros": (lambda t: by_step(t.where(t > 0), CODES), {}),
}


def assert_right(cases):
    assert cases.dims == ("time", "place")
    assert cases.values.tolist() == COUNTS.tolist()
    assert cases.indexes["time"].equals(WEEKS)


@pytest.mark.parametrize(
    ("layout", "suffix"),
    [
        *itertools.product(LAYOUTS, [".csv"]),
        *zip(LAYOUTS, itertools.cycle([".xlsx", "", ".parquet", ".xlsx"])),
    ],
)
def test_layouts_and_formats(layout, suffix, by_place, towns, tmp_path):
    make, options = LAYOUTS[layout]
    table, path = make(by_place), tmp_path / f"cases{suffix}"
    if suffix == ".csv":
        path.write_text("Cases, by district\n\n" + table.to_csv(index=False, sep=";"))
    elif suffix == ".xlsx":
        table.to_excel(path, index=False, startrow=2, startcol=1)
    elif suffix:
        table.rename(columns=str).to_parquet(path)
    assert_right(geoscan.places(path if suffix else table, geo=towns, **options))


def test_a_row_for_each_year_and_a_column_for_each_month(towns):
    months = pd.date_range("2020-01", periods=12, freq="MS").strftime("%b")
    table = pd.DataFrame(np.arange(24).reshape(2, 12) % 7, columns=months)
    cases = geoscan.places(table.assign(code=8111, Year=[2020, 2021]), geo=towns[:1])
    assert cases.values.ravel().tolist() == [month % 7 for month in range(24)]
    weeks = pd.DataFrame({"code": 8111, "year": [2021, 2022], "W1": [0, 4], "W52": 3, "W53": None})
    cases = geoscan.places(weeks, geo=towns[:1])
    assert cases.sel(time=["2021-12-27", "2022-01-03"]).values.tolist() == [[3], [4]]


def test_rows_of_subtotals_are_named(towns):
    table = pd.DataFrame({"code": [8111, 8115] * 2, "age": ["old"] * 2 + ["Total"] * 2, "cases": 3})
    with pytest.warns(UserWarning, match="'age' holds 'Total'.* row 2"):
        geoscan.places(table, geo=towns)


def test_the_index_of_a_pivot_table_counts(by_place, towns):
    assert_right(geoscan.places(by_place.rename_axis(None), geo=towns))
    assert_right(geoscan.places(long(by_place).pivot(index="district", columns="date"), geo=towns))


def test_totals_and_strangers_are_reported(by_place, towns):
    table = by_place.assign(Total=by_place.sum(axis=1)).set_axis(CODES).rename_axis("week")
    table.loc["Total"] = table.sum()
    with pytest.warns(UserWarning, match="'Total'|Left out"):
        cases = geoscan.places(table, geo=towns)
    assert_right(cases)
    assert cases.attrs["cases_left_out"] == 3 * COUNTS.sum()


def test_what_a_table_of_zeros_leaves_out_is_unknown(by_place, towns):
    table = by_place.drop(WEEKS[2]).astype(object)
    table.iloc[0, 1] = "NA"
    with pytest.warns(UserWarning, match="row 2020-12-14.*column '08115'|first 2020-12-28"):
        cases = geoscan.places(table, geo=towns)
    assert np.argwhere(cases.isnull().values).tolist() == [[0, 1], [2, 0], [2, 1], [2, 2]]


@pytest.mark.parametrize(
    ("headings", "message"),
    [
        ([*CODES[:4], "2021-KW54"], "'2021-KW54' .* stands among dates"),
        ([*CODES[:4], CODES[0]], "Two columns"),
        (["a_2020", "a_2021", "b_2020", "b_2021", "c"], "several series: a, b"),
    ],
)
def test_doubtful_headings_are_refused(headings, message, by_place, towns):
    with pytest.raises(geoscan.InputError, match=message):
        geoscan.places(by_step(by_place, headings), "district", geo=towns)


def test_a_second_sheet_is_not_passed_over_in_silence(by_place, towns, tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"About": ["counts"]}).to_excel(book, sheet_name="notes", index=False)
        (by_place * 2).to_excel(book, sheet_name="tests")
        by_place.to_excel(book, sheet_name="cases")
    with pytest.warns(UserWarning, match="sheet 'tests' .* not 'cases'"):
        geoscan.places(tmp_path / "a.xlsx", geo=towns)
    assert_right(geoscan.places(tmp_path / "a.xlsx", geo=towns, sheet="cases"))


@pytest.mark.parametrize("on_grid", [False, True])
def test_like_carries_an_array_on(on_grid, by_place, towns, tmp_path):
    table = long(by_place).merge(towns, left_on="district", right_on="code")
    old, new = table[table["date"] < WEEKS[4]], table[table["date"] == WEEKS[4]]
    read = geoscan.grid if on_grid else geoscan.places
    options = {"time": "date", "count": "cases"} | ({} if on_grid else {"place": "code"})
    history = read(old, census=towns, population="people", **options)
    history.reset_coords().to_netcdf(tmp_path / "history.nc")
    for like in history, history[-1:], tmp_path / "history.nc":
        week = read(new, like=like, **options)
        assert (week.indexes["time"].tolist(), week.sum()) == ([WEEKS[4]], 13)
        xr.testing.assert_allclose(week["expected"][0].variable, history["expected"][0].variable)
        assert week["population"].equals(history["population"])
    again = read(new[:1], like=history, population="people", **options)
    assert again["population"].equals(history["population"])
    quiet = read(new[:0], like=history, start="2021-01-11", end="2021-01-17", **options)
    xr.testing.assert_allclose(quiet, week * 0)
    with pytest.raises(geoscan.InputError, match="no rows"):
        read(new[:0], like=history, **options)
    assert read(table, like=history, extend=True, **options).indexes["time"].equals(WEEKS)
