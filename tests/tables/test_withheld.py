import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from scipy import stats

import geoscan
from geoscan import InputError
from geoscan.cli import main

BY_AGE = {"place": "county", "count": "cases", "population": "people", "covariates": "age"}
CITIES = [18, 19, 26]


def counties(**levels):
    table = pd.MultiIndex.from_product([range(48), *levels.values()], names=["county", *levels])
    table = table.to_frame(index=False)
    return table.assign(lat=40 + table.county // 8 * 0.3, lon=-78 + table.county % 8 * 0.4)


def by_age(rng):
    table = counties(age=range(6))
    people = np.where(table.county.isin(CITIES), 90_000, rng.integers(1_000, 6_000, len(table)))
    return table.assign(people=people, cases=rng.poisson(people * 3e-4 * (1 + table.age)))


def by_week(rng):
    table = counties(day=pd.date_range("2024-01-01", periods=20, freq="7D"))
    people = np.where(table.county.isin(CITIES), 40, 0.3 + table.county % 8 / 2) * 1000
    season = 1 + 0.8 * np.sin(table.day.dt.day_of_year / 20)
    return table.assign(people=people, cases=rng.poisson(people / 1000 * season))


def by_week_and_age(rng):
    table = counties(day=pd.date_range("2024-01-01", periods=12, freq="7D"), age=range(3))
    people = np.where(table.county.isin(CITIES), 30, 0.5 + table.county % 8 / 3) * 1000
    rate = np.array([0.2, 1, 4])[table.age] * (1 + 0.8 * np.sin(table.day.dt.day_of_year / 12))
    return table.assign(people=people, cases=rng.poisson(people / 1000 * rate))


def withheld(table, mark=np.nan):
    return table.assign(cases=table.cases.astype(object).mask(table.cases.between(1, 4), mark))


def test_a_withheld_count_is_the_mean_of_its_truncated_distribution():
    table = pd.DataFrame({"lat": [1, 2, 3, 4], "lon": 5, "people": [1e9, 500, 3000, 9000]})
    table["cases"] = ["1000000", "*", "", "<10"]
    cases = geoscan.places(table, population="people", suppressed=(1, 4))
    wanted = [
        stats.poisson(mean).expect(lb=1, ub=most, conditional=True)
        for mean, most in ((0.5, 4), (3, 4), (9, 9))
    ]
    np.testing.assert_allclose(cases, [1e6, *wanted], rtol=1e-4)
    assert cases.attrs["counts_withheld"] == 3
    assert "warnings" not in cases.attrs


def test_withheld_positives_are_binomial_and_no_more_than_the_tests():
    table = pd.DataFrame({"lat": [1, 2, 3], "lon": 5, "tests": [1e6, 2, 5], "cases": [6e5, *"**"]})
    cases = geoscan.places(table, trials="tests", suppressed=(1, 4))
    wanted = [stats.binom(n, 0.6).expect(lb=1, ub=min(n, 4), conditional=True) for n in (2, 5)]
    np.testing.assert_allclose(cases[1:], wanted, rtol=1e-4)


@pytest.mark.parametrize("mark", ["<5", "< 5", "<=4", "\u22644", "1-4", "*", "Suppressed", "[c]"])
def test_every_mark_reads_as_a_blank_does(mark):
    table = by_age(np.random.default_rng(0))
    marked, blank = (
        geoscan.places(withheld(table, each), **BY_AGE, suppressed=(1, 4)) for each in (mark, None)
    )
    xr.testing.assert_equal(marked, blank)


@pytest.mark.parametrize(
    ("make", "keywords"),
    [
        (by_age, BY_AGE),
        (by_age, BY_AGE | {"covariates": None}),
        (by_week, {"place": "county", "time": "day"}),
        (by_week, {"place": "county", "time": "day", "population": "people"}),
        (by_week_and_age, {"place": "county", "time": "day"}),
        (by_week_and_age, {"place": "county", "time": "day", "population": "people"}),
    ],
)
def test_small_places_are_neither_low_nor_high(make, keywords):
    rng, errors = np.random.default_rng(1), []
    for _ in range(12):
        table = make(rng).assign(lat=lambda rows: rows.lat + rng.uniform(0, 1))
        filled = geoscan.places(withheld(table), **keywords, suppressed=(1, 4))
        error = filled - geoscan.places(table, **keywords)
        errors.append([float(error.sum()), float(error.where(error.lon < -77).sum())])
    assert (np.abs(np.mean(errors, axis=0)) < stats.t.isf(1e-4, 11) * stats.sem(errors)).all()


@pytest.mark.parametrize(
    ("make", "keywords", "model"),
    [(by_age, BY_AGE, "poisson"), (by_week, {"place": "county", "time": "day"}, "permutation")],
)
def test_the_level_holds(make, keywords, model):
    rng, runs, alarms = np.random.default_rng(2), 40, 0
    for _ in range(runs):
        cases = geoscan.places(withheld(make(rng)), **keywords, suppressed=(1, 4))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", geoscan.AssumptionWarning)
            found = cases.blockscan.identify(model, shape="circle", n_sim=19, threads=1)
        alarms += bool(found["significant"].any())
    assert alarms <= stats.binom.isf(0.001, runs, 0.05)


def test_draws_are_whole_in_range_and_the_same_in_any_order_or_layout():
    table = by_week(np.random.default_rng(3))
    hidden, keywords = withheld(table), {"time": "day", "suppressed": (1, 4)}
    geo = table[["county", "lat", "lon"]].drop_duplicates()
    true = geoscan.places(table, "county", "day", geo=geo)
    cases = geoscan.places(hidden, "county", geo=geo, **keywords)
    small = (true >= 1) & (true <= 4)
    assert cases.dtype.kind == "i"
    assert cases.where(~small).equals(true.where(~small))
    assert set(cases.values[small]) == {1, 2, 3, 4}
    assert cases.equals(geoscan.places(hidden[::-1], "county", geo=geo, **keywords))
    wide = hidden.pivot(index="day", columns="county", values="cases").reset_index()
    assert cases.equals(geoscan.places(wide, geo=geo, geo_id="county", **keywords))


def test_next_weeks_rows_leave_nearly_all_earlier_draws_alone():
    table = withheld(by_week(np.random.default_rng(3)))
    before, after = (
        geoscan.places(rows, "county", "day", suppressed=(1, 4))
        for rows in (table[table.day < table.day.max()], table)
    )
    # Fresh draws would change more than half of those withheld, which are half of all.
    assert (before != after[:-1]).mean() < 0.05


def test_without_a_range_a_blank_stratum_leaves_its_place_unknown():
    table = by_age(np.random.default_rng(0))
    with pytest.warns(UserWarning, match=r"Left out|unknown.*suppressed=\(1, 4\)\.$") as caught:
        cases = geoscan.places(withheld(table), **BY_AGE)
    assert len(caught) == 2
    lacking = table.cases.between(1, 4).groupby(table.county).any()
    assert cases.isnull().values.tolist() == lacking[cases.place.astype(int).values].tolist()
    assert cases["expected"].where(cases.notnull()).sum() == pytest.approx(float(cases.sum()))


def test_the_advice_on_the_command_line_ends_the_refusal(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    withheld(by_week(np.random.default_rng(0)), "<5").to_csv("in.csv")
    line = "grid in.csv --time day --count cases --cell 0.1 --out a.nc"
    assert "--suppressed 1,4" in CliRunner().invoke(main, line).stderr
    done = CliRunner().invoke(main, f"{line} --suppressed 1,4")
    assert "filled in" in done.stdout
    assert "Warning" not in done.stderr


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"suppressed": 5}, "least and the most"),
        ({"suppressed": (4, 1)}, "least and the most"),
        ({"suppressed": (1, np.inf)}, "least and the most"),
        ({"suppressed": (1, 4), "cumulative": True}, "--cumulative cannot"),
        ({"suppressed": (1, 4), "value": "cases"}, "--suppressed is for counts"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(InputError, match=message):
        geoscan.places(by_week(np.random.default_rng(0)), "county", "day", **keywords)
