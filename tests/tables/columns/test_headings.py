"""Every column of counts in a wide table is read, or else named."""

import io

import numpy as np
import pandas as pd
import pytest

import geoscan

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

COUNTS = np.array([[11, 25, 3], [14, 22, 5], [12, 29, 4], [17, 21, 8]])


def by_step(headings, **others):
    table = pd.DataFrame(COUNTS.T, columns=headings.split("|")).assign(**others)
    return table.set_axis(pd.Index(["A1", "B2", "C3"], name="code")).reset_index()


def starts(cases):
    assert cases.values.tolist() == COUNTS.tolist()
    return [str(label)[:10] for label in cases["time"].values[:2]]


YEARS, MONTHS = ["2021-01-01", "2022-01-01"], ["2024-03-01", "2024-04-01"]


@pytest.mark.parametrize(
    ("headings", "first"),
    [
        *(
            (f"2021|2022|2023{mark}|2024{mark}", YEARS)
            for mark in (
                "*",
                " **",
                "\u2020",
                "\u00b9",
                " (provisional)",
                "\n(p)",
                "p",
                " 1)",
                " [a]",
            )
        ),
        ("2021 (final)|2022 (revised)|2023|2024 provisional", YEARS),
        ("2021 [YR2021]|2022 [YR2022]|2023 [YR2023]|2024 [YR2024]", YEARS),
        ("X2021|X2022|X2023|X2024.", YEARS),
        ("|".join(f"Deaths under 5 {year}" for year in range(2021, 2025)), YEARS),
        ("|".join(f"COVID-19 cases ({year})" for year in range(2021, 2025)), YEARS),
        (
            "|".join(f"Malaria (confirmed) {m} 2024" for m in ("March", "April", "May", "June")),
            MONTHS,
        ),
        ("Mar-24|Apr-24|May-24|Jun-24", MONTHS),
        ("marzo de 2024|abr. 2024|Mai 2024|giugno 2024", MONTHS),
        ("2024-W01|2024-W02*|2024-W03 (p)|2024-W04", ["2024-01-01", "2024-01-08"]),
        ("|".join(f"SE {week}/2026" for week in range(1, 5)), ["2026-01-04", "2026-01-11"]),
        (
            "|".join(f"Week ending {d} Jan 2024" for d in (5, 12, 19, 26)),
            ["2023-12-30", "2024-01-06"],
        ),
    ],
)
def test_headings_of_steps(headings, first, geo):
    assert starts(geoscan.places(by_step(headings), geo=geo)) == first


@pytest.mark.parametrize(
    "months",
    ["Mrz|Apr|Mai|Jun", "M\u00e4rz|April|Mai*|Juni", "mars|avr.|mai|juin", "mar|apr|mag|giu"],
)
def test_months_beside_a_year(months, geo):
    assert starts(geoscan.places(by_step(months, year=2024), geo=geo)) == MONTHS


def test_bare_numbers_of_weeks_beside_a_year(geo):
    counts = [week % 5 for week in range(52)]
    table = pd.DataFrame([counts], columns=range(1, 53)).assign(code="A1", year=2024)
    assert geoscan.places(table, place="code", geo=geo[:1]).values.ravel().tolist() == counts


def test_subtotals_and_other_series_are_no_steps(geo):
    table = by_step("Mar|Apr|May|Jun", year=2024, Total=COUNTS.sum(0), population=900, rate=0.5)
    table = table.assign(Mean=COUNTS.mean(0).round(), Rank=[2, 1, 3])
    table.insert(5, "Q2", COUNTS[1:].sum(0))
    cases = geoscan.places(table, geo=geo)
    assert starts(cases) == MONTHS
    assert "columns 'Q2', 'Total', 'rate' and 2 more" in cases.attrs["account"]
    table = by_step("2021|2022|2023|2024")
    for year in range(2024, 2020, -1):
        table.insert(year - 2019, f"{year} (tests)", [70, 80, 90])
    assert starts(geoscan.places(table, geo=geo)) == YEARS
    assert geoscan.places(table, count="tests", geo=geo).sum() == 4 * 240


@pytest.mark.parametrize(
    ("headings", "others", "odd"),
    [
        ("2021|2022|2023|2024 to date", {}, "2024 to date"),
        ("Up to 2021|2022|2023|2024", {}, "Up to 2021"),
        ("2021|2022|2023|Unknown", {}, "Unknown"),
        ("Lut|Mar|Apr|May", {"year": 2024}, "Lut"),
    ],
)
def test_a_column_of_counts_beside_the_steps_is_named(headings, others, odd, geo):
    with pytest.warns(UserWarning, match=f"numbers under '{odd}'"):
        assert geoscan.places(by_step(headings, **others), geo=geo).sizes["time"] == 3


@pytest.mark.parametrize("odd", ["2O23", "", "last year"])
def test_a_column_of_counts_between_steps_is_refused(odd, geo):
    with pytest.raises(geoscan.InputError, match=f"'{odd}' .* stands among dates"):
        geoscan.places(by_step(f"2021|2022|{odd}|2024"), geo=geo)


def test_months_that_cannot_be_dated_are_not_counted_as_cases(geo):
    with pytest.raises(geoscan.InputError, match="no stated year"):
        geoscan.places(by_step("Mar|Apr|May|Jun"), geo=geo)
    months = ["I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII"]
    table = pd.DataFrame(np.arange(24).reshape(2, 12), columns=months)
    with pytest.raises(geoscan.InputError, match="one row a year"):
        geoscan.places(table.assign(code="A1", year=[2023, 2024]), geo=geo)


def test_the_account_says_that_a_pivots_blanks_are_zeros(geo):
    cases = geoscan.places(by_step("2021|2022|2023|2024").replace(25, None), geo=geo)
    assert cases[0, 1] == 0
    assert "1 empty cell, taken for zero" in cases.attrs["account"]


def by_place(form, geo):
    periods = pd.date_range("2024-03", periods=4, freq="MS")
    table = pd.DataFrame(
        {"periodid": periods.strftime("%Y%m"), "periodname": periods.strftime("%B %Y")}
    )
    table = table.assign(periodcode=table["periodid"], perioddescription="")
    return table.join(pd.DataFrame(COUNTS, columns=[form.format(name) for name in geo["name"]]))


@pytest.mark.parametrize(
    "form", ["{}", "{}*", "Malaria <5 (confirmed) {}", "{} - cases", "n.{}", "Malaria {} <5y"]
)
def test_headings_of_places(form, geo):
    assert starts(geoscan.places(by_place(form, geo), geo=geo)) == MONTHS


def test_one_of_several_series_must_be_named(geo):
    table = by_place("Malaria cases {}", geo).join(
        2 * by_place("Malaria tests {}", geo).iloc[:, 4:]
    )
    with pytest.raises(geoscan.InputError, match="--count 'Malaria cases'"):
        geoscan.places(table, geo=geo)
    cases = geoscan.places(table, count="Malaria cases", geo=geo)
    assert starts(cases) == MONTHS
    assert "'Malaria tests Bo'" in cases.attrs["account"]


def test_an_unknown_place_is_not_taken_for_the_end_of_its_name(geo):
    table = by_place("Cases {}", geo).assign(**{"Cases East Bo": 2})
    with pytest.warns(UserWarning, match="'East Bo'|cases: 8"):
        assert starts(geoscan.places(table, geo=geo)) == MONTHS


@pytest.mark.parametrize(
    "header",
    [
        "code,2024,,,\n,Mar,Apr,May,Jun",
        "code,2024,2024,2024,2024\n,3,4,5,6",
        ",2024,2024,2024,2024\ncode,Mar,Apr,May,Jun",
        ",2024,,,\ncode,Mar,Apr,May,Jun",
        'code,2024-03,2024-04,2024-05,"2024-06\n(provisional)"',
        "code,2024-03,2024-04,2024-05,2024-06\n,(n),(n),(n),(n)",
    ],
)
@pytest.mark.parametrize("options", [{}, {"place": "code"}])
def test_headers_of_several_lines(header, options, geo, tmp_path):
    rows = by_step("a|b|c|d").to_csv(index=False, header=False)
    (tmp_path / "a.csv").write_text(f"{header}\n{rows}")
    assert starts(geoscan.places(tmp_path / "a.csv", geo=geo, **options)) == MONTHS


def test_a_last_column_without_a_heading(geo, tmp_path):
    (tmp_path / "a.csv").write_text("code,2021,,2022,\nA1,1,,2,p\nB2,3,e,0,\n")
    assert geoscan.places(tmp_path / "a.csv", geo=geo[:2]).values.tolist() == [[1, 3], [2, 0]]


def test_levels_of_a_frames_columns(geo):
    text = "code,2024,2024,2024,2024\n,Mar,Apr,May,Jun\n" + by_step("a|b|c|d").to_csv(
        index=False, header=False
    )
    table = pd.read_csv(io.StringIO(text), header=[0, 1], index_col=0)
    assert starts(geoscan.places(table, geo=geo)) == MONTHS
