"""A CSV file gives the same grid however it was saved, or a message that names the way out."""

import datetime as dt

import pandas as pd
import pytest
import xarray as xr

import geoscan

ROWS = [
    ("2021-03-01", "Forlì", 44.222, 12.041, 2),
    ("2021-03-02", "Latina", 41.467, 12.904, 1250),
    ("2021-03-15", "Évora", 38.571, -7.909, 3),
    ("2021-04-07", "Cefalù", 38.039, 14.023, 1),
]
HEADER = "date,town,lat,lon,cases"


def text(dates="%Y-%m-%d", rows=ROWS):
    lines = [
        ",".join(map(str, (f"{dt.date.fromisoformat(day):{dates}}", *rest))) for day, *rest in rows
    ]
    return "\n".join([HEADER, *lines, ""])


CLEAN = text()
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "cases.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        cases = geoscan.grid(path, **{"time": "date", "count": "cases", **options})
        return cases.assign_attrs(account="")  # which names the columns as they are spelt

    return read


@pytest.fixture(scope="module")
def clean():
    table = pd.DataFrame(ROWS, columns=HEADER.split(",")).astype({"date": "M8[s]"})
    cases = geoscan.grid(table, time="date", count="cases")
    assert cases.sel(time="2021-03-02", lat=41.25, lon=12.75) == 1250
    assert cases.sum() == 1256
    return cases.assign_attrs(account="")


SPELLINGS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "cp1252": CLEAN.encode("cp1252"),
    "shift-jis": CLEAN.replace("Latina", "表参道").encode("cp932", errors="replace"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1250", "1.250"),
    "thousands spaces": EUROPEAN.replace("1250", "1\u00a0250"),
    "thousands commas": CLEAN.replace("1250", '"1,250"'),
    "title": "Cases by lat and lon, 2021\n\n" + CLEAN,
    "separator line": "sep=;\n" + EUROPEAN,
    "blank rows": CLEAN.replace("\n", "\n\n  \n,,,,\n"),
    "capitals": CLEAN.replace(HEADER, "DATE ,Town, Latitude,LONGITUDE,Cases"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "spaces": CLEAN.replace(",", " , "),
    "two files joined": CLEAN.replace("2021-03-15", f"{HEADER}\n2021-03-15"),
    "quoted line break": CLEAN.replace("Latina", '"Latina,\nLazio"'),
    "notes at the foot": CLEAN
    + '\nSource: ISS, 2021\n* provisional,,,,\n"1. Towns are those of the first report."\n',
    "code fence": f"```csv\n{CLEAN}```\n",
    "units": CLEAN.replace(HEADER, f"{HEADER}\nUTC,,degrees_north,degrees_east,"),
    "tags": CLEAN.replace(HEADER, f"{HEADER}\n#date,#adm2+name,#geo+lat,#geo+lon,#affected"),
    "footnote marks": CLEAN.replace("1250", "1250\u00b2").replace(",3\n", ",3*\n"),
    "flags": CLEAN.replace("1250", "1250 p").replace(",3\n", ",3 [e]\n"),
    "accountants' minus": CLEAN.replace("-7.909", "(7.909)"),
    "padded text": CLEAN.replace("Latina", "Latina\0\0"),
    "minus sign": CLEAN.replace("-7.9", "\u22127.9"),
    **{
        form: text(form)
        for form in (
            *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%Y%m%d", "%d %b %Y", "%d-%b-%y"),
            *('"%A, %B %d, %Y"', "%Y-%m-%dT23:30:00-05:00", "%m/%d/%Y 12:10 AM"),
        )
    },
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings_give_the_same_grid(name, read, clean):
    xr.testing.assert_identical(read(SPELLINGS[name]), clean)


@pytest.mark.parametrize(
    ("name", "words"),
    [("notes at the foot", "3 lines of notes, from line 7"), ("tags", "1 line of subheadings")],
)
def test_the_account_names_lines_that_are_no_rows(name, words, tmp_path):
    (tmp_path / "a.csv").write_text(SPELLINGS[name], encoding="utf-8")
    assert words in geoscan.grid(tmp_path / "a.csv", time="date", count="cases").attrs["account"]


def test_dates_that_could_be_either_way_need_a_format(read):
    content = text("%d/%m/%Y", ROWS[:2])
    with pytest.raises(geoscan.InputError, match=r"line 2 .*01 March.*03 January.*--date-format"):
        read(content)
    assert read(content, date_format="%d/%m/%Y").sizes["time"] == 2
    assert read(content, date_format="%m/%d/%Y").sizes["time"] == 32


def test_spreadsheet_day_numbers_need_a_format(read, clean):
    content = CLEAN
    for (day, *_), serial in zip(ROWS, ["44256", "44257", "44270", "44293"], strict=True):
        content = content.replace(day, serial)
    with pytest.raises(geoscan.InputError, match="excel"):
        read(content)
    xr.testing.assert_identical(read(content, date_format="excel"), clean)


@pytest.mark.parametrize(
    ("written", "point", "comma"), [("1.250", 1.25, 1250), ("1,250", 1250, 1.25)]
)
def test_a_mark_that_could_be_either_needs_naming(read, written, point, comma):
    content = f"date;lat;lon;cases\n2021-03-01;44;12;{written}\n"
    with pytest.raises(geoscan.InputError, match=r"line 2 .*--decimal"):
        read(content)
    assert read(content, decimal=".").sum() == point
    assert read(content, decimal=",").sum() == comma


def test_counts_in_the_hundreds_show_that_a_mark_groups_thousands(read):
    rows = "date;lat;lon;cases\n2021-03-01;44;12;980\n2021-03-02;44;12;1.250\n"
    assert (
        read(rows).sum() == read(rows.replace(";", ",").replace("1.250", '"1,250"')).sum() == 2230
    )
    with pytest.raises(geoscan.InputError, match=r"line 3 .*--decimal"):
        read(rows.replace(";", ","))
    assert read(rows.replace(";", ",").replace("980", "2")).sum() == 3.25


def test_a_column_name_in_another_code_page_needs_the_encoding(read, clean):
    content = CLEAN.replace("cases", "случаи").encode("cp1251", errors="replace")
    with pytest.raises(geoscan.InputError, match="--encoding"):
        read(content, count="случаи")
    xr.testing.assert_identical(read(content, count="случаи", encoding="cp1251"), clean)


def test_a_stray_byte_does_not_garble_the_other_names(tmp_path):
    (tmp_path / "a.csv").write_bytes(CLEAN.encode().replace(b"Latina", b"Lat\xffina"))
    assert geoscan.places(tmp_path / "a.csv", "town")["place"].values[2] == "Évora"


def test_a_total_is_reported_and_not_counted(read, clean):
    with pytest.warns(UserWarning, match=r"1 row without a place \(cases: 1,256\), at line 6"):
        xr.testing.assert_equal(read(CLEAN + "Total,,,,1256\n"), clean)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("41.467", "41,467"), "Line 3 .* 6 fields"),
        (CLEAN.replace("Latina,", ""), "Line 3 .* 4 fields"),
        (CLEAN.replace("Latina", '"Latina'), "quote on line 3"),
        (CLEAN.replace("1250", "<5"), "'<5' at line 3"),
        (CLEAN.replace("1250", "-9"), "-9 at line 3"),
        (CLEAN.replace("41.467", "414.67"), "latitude 414.67 at line 3"),
        (CLEAN.replace("03-02", "02-30"), "'2021-02-30' at line 3"),
        (text("%d/%m/%Y").replace("07/04", "04/27"), "'04/27/2021' at line 5"),
        (text("%d/%m/%y"), "--date-format"),
        (CLEAN.replace("town", "cases"), "2 columns"),
        (CLEAN.replace("lat,", "north,"), "--lat"),
        (HEADER, "no rows"),
        ("", "empty"),
        ("<!DOCTYPE html>\n<p>Sign in", "web page"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_what_cannot_be_read_is_refused(read, content, message):
    with pytest.raises(geoscan.InputError, match=message):
        read(content)
