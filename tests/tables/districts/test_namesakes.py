"""Places that share a name stay apart, and only the places of the study are kept."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import geoscan

from registers import CODES, TOWNS, by_place, draw, flat, rows, said

COUNTS = draw(9)
STATES = np.repeat(["Norte", "Centro", "Sur"], 8)
NAMES = np.array(
    ["San José", *(f"Villa {letter}" for letter in "ABCDEFGHIJKLMNOPQRSTUV"), "San José"]
)
NUMBERS = np.tile(np.arange(1, 9), 3)


def districts(names):
    shapes = shapely.box(TOWNS["lon"], TOWNS["lat"], TOWNS["lon"] + 0.5, TOWNS["lat"] + 0.5)
    columns = {"gid": CODES, "adm1": STATES, "adm2": names, "gente": np.arange(24) + 900}
    return gpd.GeoDataFrame(columns, geometry=list(shapes), crs=4326)


def table(names):
    return rows(COUNTS).assign(kreis=np.tile(names, 26), provincia=np.tile(STATES, 26))


@pytest.mark.parametrize("names", [NAMES, NUMBERS])
def test_the_state_keeps_namesakes_apart(names):
    cases = by_place(table(names), geo=districts(names), geo_id="adm2", population="gente")
    assert (flat(cases).tolist(), said(cases)) == (COUNTS.tolist(), "")
    assert cases["place"].values[[0, -1]].tolist() == [f"{names[0]} (Norte)", f"{names[-1]} (Sur)"]
    assert cases["population"].values.tolist() == list(range(900, 924))


def test_namesakes_by_their_own_positions_and_in_a_wide_table():
    assert flat(by_place(table(NAMES), geo=None)).tolist() == COUNTS.tolist()
    wide = pd.DataFrame(COUNTS.T, columns=[f"2024-W{n:02}" for n in range(1, 27)])
    wide = wide.assign(kreis=NAMES, provincia=STATES)
    cases = by_place(wide, geo=districts(NAMES), time=None, count=None)
    assert flat(cases).tolist() == COUNTS.tolist()


def test_namesakes_that_the_table_does_not_tell_apart_are_refused():
    with pytest.raises(geoscan.InputError, match=r"'San José'.*'adm1'"):
        by_place(table(NAMES).drop(columns="provincia"), geo=districts(NAMES))


def test_a_namesake_that_the_map_lacks_is_named():
    assert "'Norte', 'Sur'" in said(by_place(table(NAMES), geo=districts(NAMES)[:-1]))


def test_districts_are_still_joined_into_their_states():
    cases = by_place(table(NAMES), place="provincia", geo=districts(NAMES))
    assert cases.values.tolist() == COUNTS.reshape(26, 3, 8).sum(2).tolist()
    assert not said(cases)


@pytest.mark.parametrize("place", ["id", None])
def test_the_homes_of_cases_outside_the_period_are_no_places(place):
    homes = pd.DataFrame({"id": list("abcdef"), "lat": np.arange(6) + 40.0, "lon": 7})
    homes["datum"] = ["2020-01-05", None, "2024-01-01", "2024-01-02", "2024-01-04", "2025-01-01"]
    cases = by_place(homes, place=place, geo=None, count=None, start="2024-01-01", end="2024-01-04")
    assert cases["lat"].values.tolist() == [42, 43, 44]
    assert (cases.attrs["rows_read"], cases.attrs["rows_left_out"]) == (6, 3)
