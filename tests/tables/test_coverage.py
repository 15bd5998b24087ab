"""Steps that the rows fill unevenly are named, and the remedy ends the warning."""

import numpy as np
import pandas as pd
import pytest

import geoscan

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def read(dates, **options):
    table = pd.DataFrame({"t": dates, "lat": 41.2, "lon": 10.2, "n": 30, "people": 100})
    cases = geoscan.grid(table, time="t", count="n", population="people", **options).squeeze()
    return cases, cases.attrs.get("warnings", "")


@pytest.mark.parametrize(
    ("dates", "freq", "remedy"),
    [
        (pd.date_range("2024-01-01", "2024-04-08"), "M", {"end": "2024-04-08"}),
        (pd.date_range("2024-01-03", "2024-01-28"), "W", {"start": "2024-01-03"}),
        (pd.date_range("2023-12-25", periods=11, freq="7D"), "4W", {"end": "2024-03-10"}),
        (pd.period_range("2022-01", "2024-02", freq="M"), "Y", {"end": "2024-02-29"}),
    ],
)
def test_a_step_cut_short(dates, freq, remedy):
    ((option, day),) = remedy.items()
    assert f"Give {option}='{day}'" in read(dates, freq=freq)[1]
    cases, said = read(dates, freq=freq, **remedy)
    assert not said
    assert ("last_step_incomplete" in cases.attrs) == (option == "end")
    np.testing.assert_allclose(cases["expected"], cases, rtol=0.02)  # months differ in length


@pytest.mark.parametrize(
    ("dates", "freq"),
    [
        (pd.bdate_range("2024-01-01", "2024-02-02"), "W"),
        (["2024-01-20", "2024-02-11", "2024-02-13", "2024-03-05"], "M"),
        (pd.date_range("2023-01-31", periods=12, freq="ME"), "Q"),
        (pd.date_range("2024-01-06", periods=12, freq="7D"), "W"),
    ],
)
def test_whole_steps_draw_no_warning(dates, freq):
    assert not read(dates, freq=freq)[1]


@pytest.mark.parametrize(
    "weeks",
    [[f"2024-W{n:02}" for n in range(1, 53)], pd.date_range("2024-01-04", periods=52, freq="7D")],
)
def test_weekly_totals_by_month_expect_the_weeks_that_each_holds(weeks):
    cases, said = read(weeks, freq="M")
    assert "totals of weeks" in said
    assert cases.values[:3].tolist() == [120, 150, 120]
    np.testing.assert_allclose(cases["expected"], cases)
    assert not read(weeks, freq="W")[1]


@pytest.mark.parametrize(("spacing", "step"), [("7D", "7D"), ("ME", "1M"), ("QS", "3M")])
def test_evenly_spaced_totals_set_the_step_and_do_not_fit_days(spacing, step):
    dates = pd.date_range("2024-01-01", periods=6, freq=spacing)
    cases, said = read(dates)
    assert (cases["time"].attrs["step"], cases.size, said) == (step, 6, "")
    assert "unequal numbers" in read(dates, freq="D")[1]


def test_a_year_of_52_weeks_that_should_have_53():
    weeks = ["2004-W51", "2004-W52", "2005-W01"]
    assert "week 53 of 2004" in read(weeks)[1]
    assert not read([*weeks, "2004-W53"])[1]
