"""Periods as health systems write them."""

import epiweeks
import numpy as np
import pandas as pd
import pytest

import geoscan
from geoscan.tables.columns.calendar import period_start

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def starts(columns, **options):
    """Return the steps that hold a case."""
    table = pd.DataFrame({**columns, "lat": 41.2, "lon": 10.2})
    cases = geoscan.grid(table, **{"time": list(columns)} | options).sum(["lat", "lon"])
    return [str(label)[:10] for label in cases["time"][cases > 0].values]


@pytest.mark.parametrize(("system", "first"), [("iso", 0), ("cdc", 6)])
def test_weeks_agree_with_epiweeks(system, first):
    for year in range(1995, 2035):
        weeks = list(epiweeks.Year(year, system).iterweeks())
        ours = [period_start(year, "W", week.week, first).date() for week in weeks]
        assert ours == [week.startdate() for week in weeks]
        with pytest.raises(ValueError, match=str(len(weeks) + 1)):
            period_start(year, "W", len(weeks) + 1, first)


@pytest.mark.parametrize(
    ("columns", "options", "first"),
    [
        *(
            ({"t": [code]}, {}, "2024-03-04")
            for code in ("2024-KW10", "2024W10", "2024 week 10", "KW 10/2024", "2024-W10-1")
        ),
        ({"t": [pd.Period("2024-03-05", "W")]}, {}, "2024-03-04"),
        ({"epiweek": [202410]}, {}, "2024-03-03"),
        ({"year_week": ["2024-10"]}, {}, "2024-03-04"),
        ({"t": [202410]}, {"freq": "W"}, "2024-03-04"),
        ({"t": [202410, 202420, 202430]}, {}, "2024-03-04"),
        ({"t": [202410]}, {"date_format": "%G%V"}, "2024-03-04"),
        ({"t": [202410]}, {"date_format": "%Y%W"}, "2024-03-04"),
        ({"t": [202410]}, {"date_format": "%Y%U"}, "2024-03-10"),
        ({"t": ["2024-W10"]}, {"freq": "7D"}, "2024-03-04"),
        ({"t": ["2026-W09"]}, {"freq": "W-SAT"}, "2026-03-01"),
        ({"MMWR Year": [2026], "MMWR Week": [9]}, {}, "2026-03-01"),
        ({"t": ["2025-W53"]}, {}, "2025-12-28"),
        *(
            ({name: [code]}, {}, "2026-03-01")
            for name, code in [
                *(
                    ("t", code)
                    for code in ("SE 09/2026", "2026-EW09", "Epi week 9, 2026", "2026SunW9")
                ),
                *((name, 202609) for name in ("SE", "SEM_PRI", "Semana Epidemiológica", "epi_wk")),
            ]
        ),
        ({"SE": ["09/2026"]}, {}, "2026-03-01"),
        ({"t": ["epiweek 202609"]}, {}, "2026-03-01"),
        ({"MMWR Year": [2026], "MMWR Week": [9]}, {"time": "MMWR Week"}, "2026-03-01"),
        ({"t": ["2023", "2024 (provisional)"]}, {}, "2023-01-01"),
        ({"ano": [2026], "SE": [9]}, {}, "2026-03-01"),
        ({"ISO epiweek": [202609]}, {}, "2026-02-23"),
        ({"epiweek": [202609]}, {"freq": "W"}, "2026-02-23"),
        ({"epiweek": [202653]}, {}, "2026-12-28"),
        ({"t": ["Week 53 2025"]}, {}, "2025-12-28"),
        ({"t": ["2024WedW1"]}, {}, "2024-01-03"),
        ({"t": ["2024ThuW1"]}, {}, "2024-01-04"),
        ({"t": ["2024SatW1"]}, {}, "2023-12-30"),
        ({"t": ["Week 10 - 2024-03-03 - 2024-03-09"]}, {}, "2024-03-03"),
        ({"t": ["W10 2024-03-04 - 2024-03-10"]}, {}, "2024-03-04"),
        ({"t": ["July - September 2024"]}, {}, "2024-07-01"),
        ({"t": ["15 de enero de 2024", "1 févr. 2024"]}, {}, "2024-01-15"),
        ({"t": ["2020-W53"]}, {}, "2020-12-28"),
        ({"t": ["2020-W01"]}, {"freq": "Y"}, "2020-01-01"),
        ({"year": [2024.0], "week": [10]}, {"time": "week"}, "2024-03-04"),
        ({"year": [2024], "kw": ["KW10"]}, {}, "2024-03-04"),
        (
            {"week ending": pd.date_range("2024-03-09", periods=4, freq="7D"), "n": 1},
            {"time": "week ending", "count": "n"},
            "2024-03-03",
        ),
        ({"t": [202410]}, {"freq": "M"}, "2024-10-01"),
        ({"t": [202312, 202401]}, {}, "2023-12-01"),
        ({"t": ["2024M10"]}, {}, "2024-10-01"),
        ({"year": [2024], "month": ["Oct"]}, {}, "2024-10-01"),
        ({"day": [2], "month": [10], "year": [2024]}, {}, "2024-10-02"),
        ({"t": ["02OCT2024"]}, {}, "2024-10-02"),
        *(({"t": [code]}, {}, "2024-07-01") for code in ("2024-Q3", "Q3 2024", "2024q3")),
        ({"year": [2024], "quarter": [3]}, {}, "2024-07-01"),
    ],
)
def test_codes(columns, options, first):
    assert starts(columns, **options)[0] == first


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"t": [202409, 202410]}, {}, "a week, a month or a day"),
        ({"t": [200130, 200131, 200201]}, {"freq": "W"}, "a week, a month or a day"),
        ({"t": ["2024-11", "2024-12", "2024-13"]}, {}, "'2024-13' at row 2"),
        ({"t": ["2025-W53"]}, {"freq": "W"}, "week 53.*W-SAT"),
        ({"t": ["2021-W53"]}, {}, "week 53"),
        ({"t": ["2024-W10"]}, {"freq": "W-WED"}, "start on another day"),
        ({"t": ["2024-Q3"]}, {"freq": "M"}, "only the quarter"),
        ({"t": ["2024S1"]}, {}, "half a year"),
        ({"t": ["2023April", "2024April"]}, {}, "financial year"),
        ({"t": ["2019/20", "2020/21"]}, {}, "season"),
        ({"t": ["Jan-24", "Jan-25", "Feb-01"]}, {}, "--date-format"),
        ({"t": ["2024-01-31 10:15", "2024-01-31 25:15"]}, {}, "25:15' at row 1"),
        ({"t": ["2024-W10 10:15"]}, {}, "a time but no day"),
        ({"a": [24], "b": [10]}, {}, "four-digit year"),
    ],
)
def test_what_could_be_misread_is_refused(columns, options, message):
    with pytest.raises(geoscan.InputError, match=message):
        starts(columns, **options)


@pytest.mark.parametrize(
    ("form", "stated"),
    [
        *(
            (form, False)
            for form in ("%Y-%m-%dT%H:%M:%S.%fZ", "%d%b%Y:%H:%M:%S", "%a %d %B %Y, %H:%M")
        ),
        *(("%m/%d/%Y %I:%M:%S %p", stated) for stated in (False, True)),
        ("%d.%m.%Y %H.%M", True),
    ],
)
def test_times_of_day_agree_with_pandas(form, stated):
    seconds = np.random.default_rng(0).integers(0, 5 * 86_400, 300)
    moments = pd.Timestamp("2024-01-29") + pd.to_timedelta(seconds, "s")
    table = pd.DataFrame({"t": moments.strftime(form), "lat": 41.2, "lon": 10.2})
    cases = geoscan.grid(table, time="t", freq="h", date_format=form if stated else None)
    assert cases.squeeze().to_series().equals(pd.Series(1, moments).resample("h").sum())


def test_steps_may_be_bare_numbers():
    table = pd.DataFrame({"t": [3, 5, 5], "lat": 41.2, "lon": 10.2})
    cases = geoscan.grid(table, time="t", date_format="generic", start=2)
    assert cases.squeeze().to_series().to_dict() == {2: 0, 3: 1, 4: 0, 5: 2}
    assert geoscan.grid(table[:1], time="t", date_format="generic", like=cases).shape == cases.shape
