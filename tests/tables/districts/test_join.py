"""Ids find their places however they are written, and the rest are accounted for."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geoscan
from geoscan.tables.districts.join import NO_MATCH, SEVERAL, match_ids

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def rows(ids, **columns):
    return pd.DataFrame({"id": ids, "cases": np.arange(len(ids)) + 1, **columns})


@pytest.mark.parametrize(
    "ids",
    [
        ["09162", "08115"],
        [9162, 8115],
        [9162.0, 8115.0],
        [' ="09162"', "'08115"],
        ["MÜNCHEN", "boeblingen"],
        ["Munchen", "Böb-lingen"],
    ],
)
def test_spellings_of_ids(ids, towns):
    cases = geoscan.places(rows(ids), "id", geo=towns, geo_id="code", population="people")
    assert cases.to_series().to_dict() == {"08111": 0, "08115": 2, "09162": 1}
    assert cases["name"].values.tolist() == towns["name"].tolist()
    np.testing.assert_allclose(cases["expected"], [0.9, 0.6, 1.5])


def test_a_loose_match_must_be_the_only_one():
    known = ["011", "0011", "1-12", "Bach", "Bäch", "NA"]
    found = match_ids(["011", "11", "11-2", "bach", "BACH.", "Bàch", "NA", ""], known)
    assert found.tolist() == [0, SEVERAL, NO_MATCH, 3, 3, SEVERAL, 5, NO_MATCH]


def test_strangers_are_listed_with_their_nearest_and_their_cases(towns):
    with pytest.warns(UserWarning, match="id|Left out"):
        cases = geoscan.places(rows(["08111", "08115", "09163", "unknown"]), geo=towns)
    listed, left_out = cases.attrs["warnings"].splitlines()
    assert "'09163' (nearest: '09162'); 'unknown'" in listed
    assert left_out == "Left out 2 rows without a place (cases: 7), first at row 2."
    assert (cases.sum(), cases.attrs["cases_left_out"]) == (3, 7)


@pytest.mark.parametrize(
    ("ids", "options", "message"),
    [
        (["Stuttgart", "Münchn"], {}, r"'Münchn' \(nearest: 'München'\)"),
        ([8111, 8115], {"count": "n"}, "Unknown column 'n'"),
        (["a", "b"], {}, "No column .* holds ids such as 'a'"),
        (["a", "b"], {"geo_id": "code"}, "--geo-id"),
        ([8111], {"population": "pop"}, "no column 'pop'"),
        ([8111], {"name": "title"}, "Unknown column 'title'"),
        ([8111], {"population": "people", "covariates": "age"}, "no column 'age'"),
        ([8111], {"value": "cases", "population": "people"}, "is for counts"),
    ],
)
def test_refusals(ids, options, message, towns):
    with pytest.raises(geoscan.InputError, match=message):
        geoscan.places(rows(ids), "id", geo=towns, **options)


def test_two_columns_that_match_in_different_ways_need_naming(towns):
    towns = towns.assign(a=[1, 2, 3], b=[3, 2, 1])
    with pytest.raises(geoscan.InputError, match="'a' and 'b'"):
        geoscan.places(rows([1, 2]), "id", geo=towns)
    assert geoscan.places(rows([1, 2]), "id", geo=towns, geo_id="b").values.tolist() == [0, 2, 1]


def test_a_table_is_its_own_geography():
    table = rows(["NA", "RM", "NA", "XX"], lat=[40.8, 41.9, None, None], lon=[14.2, 12.5, 1, 1])
    with pytest.warns(UserWarning, match=r"1 row without a place \(cases: 4\)"):
        cases = geoscan.places(table, "id")
    assert cases.to_series().to_dict() == {"NA": 4, "RM": 2}
    table = rows(["Orange", "Orange", "Kent"], lat=[33.7, 28.5, 39.1], lon=[-117.8, -81.3, -75.6])
    with pytest.raises(geoscan.InputError, match="'Orange' has a second position"):
        geoscan.places(table, "id")
    assert geoscan.places(table).values.tolist() == [1, 2, 3]


def test_named_plane_coordinates_are_kept_with_their_place_on_the_earth():
    table = rows(["a", "b"], north=[0.0, 110_530], east=500_000)
    cases = geoscan.places(table, "id", y="north", x="east", crs="EPSG:32632")
    assert (cases["y"].values.tolist(), cases["y"].attrs["units"]) == ([0, 110_530], "metre")
    np.testing.assert_allclose([cases["lat"], cases["lon"]], [[0, 1], [9, 9]], atol=1e-4)


def test_a_population_in_every_row_counts_once_and_strata_add_up(towns):
    repeated = rows([8111, 8111, 8115, 9162], people=[50, 50, 70, 80])
    cases = geoscan.places(repeated, geo=towns, population="people")
    assert cases["population"].values.tolist() == [50, 70, 80]
    cases = geoscan.places(repeated.assign(people=[50, 5, 70, 80]), geo=towns, population="people")
    assert cases["population"].values.tolist() == [55, 70, 80]


def test_places_without_rows_keep_their_population(towns):
    cases = geoscan.places(rows([8111], people=600), geo=towns, population="people")
    assert cases["population"].values.tolist() == [600, 400, 1000]
    with pytest.warns(UserWarning, match="no population for 2 places, first '08115'"):
        geoscan.places(rows([8111], n=600), geo=towns, population="n")


def test_what_would_pass_for_counts_of_one_or_zero_is_named(towns):
    with pytest.raises(geoscan.InputError, match="each would have one case"):
        geoscan.places(pd.DataFrame({"id": [8111, 8115], "deaths": [4, 9]}), "id", geo=towns)
    with pytest.warns(UserWarning, match="no rows for 1 place, first '09162'"):
        geoscan.places(rows([8111, 8115], cases=[0, 4]), geo=towns, population="people")


def test_a_population_that_is_not_by_stratum_is_named(towns):
    table = rows([8111, 8111], age=["old", "young"], people=600)
    with pytest.warns(UserWarning, match="covariates adjust nothing"):
        geoscan.places(table, geo=towns[:1], population="people", covariates="age")


def test_a_census_with_coordinates_gives_the_places(towns):
    for table, place in (rows([8115], code=8115), "code"), (towns[1:2][["lat", "lon"]], None):
        cases = geoscan.places(table, place, census=towns, population="people")
        assert (cases.values.tolist(), cases["population"].sum()) == ([0, 1, 0], 2000)
        assert geoscan.places(table, place, like=cases).values.tolist() == [0, 1, 0]


def test_later_tables_may_spell_the_places_as_geo_does(towns):
    options = {"geo": towns.rename(columns={"name": "town"}), "geo_id": "code"}
    first = geoscan.places(rows(["München"]), **options)
    assert geoscan.places(rows(["Stuttgart"]), like=first, **options).values.tolist() == [1, 0, 0]


def test_a_list_of_cases_is_standardised_by_a_census(towns):
    table = pd.DataFrame({"code": [8111, 8111, 8115, 9162], "age": ["Old", "old", "young", "old"]})
    census = pd.DataFrame(
        {
            "district": np.repeat(towns["name"], 2),
            "age": ["old", "young"] * 3,
            "n": [100, 500, 100, 300, 400, 200],
        }
    )
    cases = geoscan.places(table, geo=towns, census=census, population="n", covariates="age")
    np.testing.assert_allclose(cases["expected"], [0.5 + 0.5, 0.5 + 0.3, 2 + 0.2])
    assert cases["population"].values.tolist() == [600, 400, 600]


def test_a_census_may_have_a_column_for_each_year(towns):
    wide = pd.DataFrame({"code": towns["code"], "pop_2020": 100, "pop_2022": [300, 100, 100]})
    long = wide.rename(columns=lambda name: name[-4:]).melt("code", None, "year", "pop")
    table = rows([8111] * 3, year=[2020, 2021, 2022])
    one, other = (
        geoscan.places(table, time="year", geo=towns, census=census, population="pop")
        for census in (wide, long)
    )
    xr.testing.assert_identical(one, other)
    assert one["population"].sel(place="08111").values.tolist() == [100, 200, 300]


def test_other_amounts_come_from_the_table_that_has_them(towns):
    cases = geoscan.places(rows([8115], e=0.5), geo=towns, expected="e", trials="people")
    assert cases["expected"].values.tolist() == [0, 0.5, 0]
    assert cases["trials"].values.tolist() == [600, 400, 1000]


def test_measurements_are_averaged_and_may_be_negative_or_absent(towns):
    table = rows([8111, 8111, 8115], day=["2021-01-01", "2021-01-01", "2021-01-02"], t=[-1, -4, 2])
    heat = geoscan.places(table, time="day", value="t", geo=towns)
    np.testing.assert_array_equal(heat, [[-2.5, np.nan, np.nan], [np.nan, 2, np.nan]])
    assert heat.name == "t"
