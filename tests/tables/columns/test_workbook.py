"""A workbook is read as the spreadsheet shows it."""

import datetime as dt
import zipfile

import numpy as np
import openpyxl
import pytest

import geoscan

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:The count of a place")

DAYS = [dt.date(2024, 3, day) for day in (11, 12, 13)]
COUNTS = [[5, 7], [6, 8], [4, 9]]
LONG = [["code", "date", "cases"]] + [
    [code, day, row[at]]
    for at, code in enumerate(["A1", "B2"])
    for day, row in zip(DAYS, COUNTS, strict=True)
]
WIDE = [["date", "A1", "B2"], *([day, *row] for day, row in zip(DAYS, COUNTS, strict=True))]


@pytest.fixture
def read(tmp_path, geo):
    def read(rows, cells=(), merged=(), change=None, **options):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for cell, value in dict(cells).items():
            book.active[cell] = value
        for span in merged:
            book.active.merge_cells(span)
        if change:
            change(book)
        book.save(tmp_path / "a.xlsx")
        time = {"time": "date"} if rows[0][:2] == ["code", "date"] else {}
        return geoscan.places(tmp_path / "a.xlsx", geo=geo[:2], **time | options)

    return read


@pytest.mark.parametrize("cell", ["#N/A", "#DIV/0!", "#REF!", "#VALUE!", "#NAME?", "=B2+1"])
def test_an_error_or_a_formula_without_a_result_is_unknown(cell, read):
    with pytest.warns(UserWarning, match="row 3 .*'A1'"):
        np.testing.assert_equal(read(WIDE, {"B3": cell}).values, [[5, 7], [np.nan, 8], [4, 9]])


def test_an_error_of_libreoffice_is_unknown(tmp_path, geo):
    def cell(text):
        error = ' office:string-value="" calcext:value-type="error"' * (text == "#NV")
        start = f'<table:table-cell office:value-type="string"{error}>'
        return f"{start}<text:p>{text}</text:p></table:table-cell>"

    rows = [["code", "2022", "2023"], ["A1", "3", "#NV"], ["B2", "4", "5"]]
    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        book.writestr("content.xml", f'<table:table table:name="a">{body}</table:table>')
    with pytest.warns(UserWarning, match="row 2 .*'2023'"):
        cases = geoscan.places(tmp_path / "a.ods", geo=geo[:2])
    np.testing.assert_equal(cases.values, [[3, 4], [np.nan, 5]])


def test_a_merged_cell_holds_for_its_rows(read):
    people = {"D1": "people", "D2": 900, "D5": 700}
    cases = read(LONG, people, ["A2:A4", "A5:A7", "D2:D4", "D5:D7"], population="people")
    assert cases.values.tolist() == COUNTS
    assert cases["population"].values.tolist() == [900, 700]


@pytest.mark.parametrize(("rows", "span"), [(LONG, "C2:C3"), (WIDE, "B2:B3")])
def test_a_merged_count_is_added_once(rows, span, read):
    with pytest.warns(UserWarning, match="row 3"):
        np.testing.assert_equal(read(rows, merged=[span]).values[:, 0], [5, np.nan, 4])


def test_years_merged_over_months_under_a_merged_title(read):
    rows = [
        ["Cases by district"],
        ["District", 2023, None, 2024, "Total"],
        [None, "Nov", "Dec", "Jan"],
        ["Bo", 5, 6, 4, 15],
        ["Port Loko", 7, 8, 9, 24],
        ["Source: the ministry"],
    ]
    cases = read(rows, merged=["A1:E1", "A2:A3", "B2:C2", "E2:E3", "A6:E6"])
    assert cases.values.tolist() == COUNTS
    assert str(cases["time"].values[0])[:7] == "2023-11"


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_read_only_by_name(state, read):
    def draft(book):
        sheet = book.create_sheet("draft", 0)
        for row in [WIDE[0], *([day, 1, 1] for day in DAYS)]:
            sheet.append(row)
        sheet.sheet_state, book.active = state, 1

    assert read(WIDE, change=draft).values.tolist() == COUNTS
    assert read(WIDE, change=draft, sheet="draft").sum() == 6


def test_hidden_rows_are_read_and_named(read):
    def hide(book):
        book.active.row_dimensions[3].hidden = True

    with pytest.warns(UserWarning, match="1 row that .* hides .* row 3"):
        assert read(LONG, change=hide).values.tolist() == COUNTS


def test_formats_are_for_text_alone(read):
    cells = {"B3": "12.03.2024", "C2": "5,0", "C3": 6.125}
    cases = read(LONG, cells, date_format="%d.%m.%Y", decimal=",")
    assert cases.values[:, 0].tolist() == [5, 6.125, 4]


def test_dates_that_a_spreadsheet_half_converted_are_refused(read):
    cells = {"B2": dt.date(2024, 11, 3), "B3": dt.date(2024, 12, 3), "B4": "13/03/2024"}
    with pytest.raises(geoscan.InputError, match=r"day and month swapped, from row 2"):
        read(LONG[:4], cells)


def test_a_typed_point_may_group_thousands(read):
    with pytest.raises(geoscan.InputError, match=r"'1\.206' at row 2 .*--decimal"):
        read(LONG, {"C2": "1.206"})
    assert read(LONG, {"C2": "1.206"}, decimal=",")[0, 0] == 1206
    assert read(LONG, {"C2": 1.206})[0, 0] == 1.206


@pytest.mark.parametrize("stray", [{"XFD1048576": " "}, {"XFD3": " ", "A900000": "checked"}])
def test_stray_cells_are_passed_over(stray, read):
    """Their rectangle would not fit in memory."""
    assert read([[], *LONG], stray, ["A3:A5"], time="date").values.tolist() == COUNTS
    with pytest.raises(geoscan.InputError, match="'many' at row 7000 "):
        read(LONG, stray | {"A7000": "A1", "B7000": DAYS[0], "C7000": "many"})
