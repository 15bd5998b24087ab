"""Public counts by district, from their files to their known answers in two calls."""

import pytest

from geoscan import places
from geoscan.result.regions import members

pytestmark = pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning")

CIRCLES = [
    (
        "neast_breast_cancer",
        "counties.csv",
        {"place": "county", "count": "cases", "population": "population", "y": "y", "x": "x"},
        (["PADelaware", "PAPhiladelphia"], 2724, 2266.8, 45.13),
    ),
    (
        "penn_lung_cancer",
        "cases_by_stratum.csv",
        {"place": "county", "count": "cases", "population": "population", "geo": "counties.csv"}
        | {"covariates": ["race", "gender", "age"]},
        (["delaware", "philadelphia"], 1900, 1673.6, 17.66),
    ),
]


def ranked(cases, model="auto", top=1, **options):
    return cases.blockscan.identify(model, n_sim=0, top=top, threads=1, **options)


@pytest.mark.parametrize(("folder", "table", "columns", "known"), CIRCLES)
def test_the_best_circle(real_data, monkeypatch, folder, table, columns, known):
    monkeypatch.chdir(real_data / folder)
    blocks = ranked(places(table, **columns), shape="circle")
    ids, observed, expected, likelihood_ratio = known
    assert (members(blocks), blocks.observed.item()) == ([ids], observed)
    assert blocks.expected.item() == pytest.approx(expected, abs=0.05)
    assert blocks.z.item() ** 2 / 2 == pytest.approx(likelihood_ratio, abs=0.005)


def test_brain_cancer_in_new_mexico_is_told_in_whole_years(real_data, monkeypatch):
    monkeypatch.chdir(real_data / "nm_brain_cancer")
    blocks = ranked(places("nm.cas", geo="nm.geo", population="nm.pop", freq="Y"), shape="circle")
    assert blocks.z.item() ** 2 / 2 == pytest.approx(10.980, abs=5e-4)
    assert blocks.risk_ratio.item() == pytest.approx(236 / 176.22 / (939 / 998.78), abs=1e-3)
    assert "1985-01-01 to 1989-12-31" in blocks.blockscan.summary()


def test_measles_by_name_and_area(real_data, monkeypatch):
    monkeypatch.chdir(real_data / "measles_weser_ems")
    cases = places("cases_wide.xlsx", geo="districts.geojson", population="population")
    blocks = ranked(cases, top=2)
    assert members(blocks, "names") == [["LK Leer", "SK Emden"], ["LK Emsland"]]
    # The file's boundaries are generalised, so its area is near the official one, not equal.
    assert blocks.area_km2[1] == pytest.approx(2877, rel=0.01)
