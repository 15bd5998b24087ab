"""Counts by district, from their files to their known answers."""

from pathlib import Path

import pytest
import xarray as xr
from click.testing import CliRunner

import geoscan
from geoscan.cli import main
from geoscan.result.regions import members

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CIRCLE = {"shape": "circle", "penalty": "none"}


def test_the_command_writes_what_scan_takes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("towns.csv").write_text("code,lat,lon,people\n01,50,8,100\n02,50,9,100\n03,51,8,200\n")
    Path("in.csv").write_text("year,week,code,n\n2024,1,1,30\n2024,2,3,2\n2024,2,9,5\n")
    lines = [
        "places in.csv --time year,week --count n --geo towns.csv --population people --out a.nc",
        "scan a.nc --var cases --population expected --n-sim 19 --threads 1 --out b.nc",
    ]
    made, scanned = (CliRunner().invoke(main, line.split()) for line in lines)
    assert "Counted 32 cases in an array of 2 time by 3 place" in made.stdout
    assert "'9'" in made.stderr
    assert scanned.exit_code == 0, scanned.output
    assert members(xr.load_dataset("b.nc"))[0] == ["01"]


@pytest.fixture
def read(real_data, monkeypatch):
    def read(path, **options):
        monkeypatch.chdir(real_data / Path(path).parent)
        return geoscan.places(Path(path).name, **options)

    return read


def best(cases, model="auto", **options):
    blocks = cases.blockscan.identify(model, n_sim=19, top=1, max_blocks=1, threads=1, **options)
    return members(blocks)[0], blocks.isel(block=0)


@pytest.mark.parametrize(
    ("path", "options", "scan", "answer"),
    [
        (
            "nm_brain_cancer/nm.cas",
            {"geo": "nm.geo", "population": "nm.pop", "freq": "Y"},
            {},
            (236, 176.22, 10.980),
        ),
        (
            "nyc_fever/NYCfever.cas",
            {"geo": "NYCfever.geo", "freq": "D"},
            {
                "model": "permutation",
                "prospective": True,
                "max_radius": "3km",
                "max_size": {"time": 7},
            },
            (4, 0.67, 3.845),
        ),
        (
            "humberside/NHumberside.cas",
            {"geo": "NHumberside.geo", "controls": "NHumberside.ctl"},
            {},
            (4, 1.22, 4.837),
        ),
        (
            "neast_breast_cancer/counties.csv",
            {"geo": "counties.geojson", "population": "population", "y": "y", "x": "x"},
            {},
            (2724, 2266.8, 45.13),
        ),
        (
            "penn_lung_cancer/cases_by_stratum.csv",
            {
                "geo": "counties.csv",
                "population": "population",
                "covariates": ["race", "gender", "age"],
            },
            {},
            (1900, 1673.6, 17.66),
        ),
    ],
)
def test_the_best_circle(path, options, scan, answer, read):
    _, block = best(read(path, **options), **CIRCLE, **scan)
    found = float(block["observed"]), float(block["expected"]), float(block["z"]) ** 2 / 2
    for ours, theirs in zip(found, answer, strict=True):
        assert round(ours, len(str(float(theirs)).partition(".")[2])) == theirs


def test_leukaemia_in_binghamton(read):
    cases = read(
        "ny_leukaemia/tracts.csv", count="TRACTCAS", geo="tracts.geojson", population="POP8"
    )
    assert "Binghamton city" in cases["name"].sel(place=best(cases)[0])


def test_measles_in_emden_and_leer(read):
    cases = read(
        "measles_weser_ems/cases_wide.xlsx", geo="districts.geojson", population="population"
    )
    assert cases.shape == (104, 17)
    assert cases["area_km2"].sel(place="LK Emsland") == pytest.approx(2877, rel=0.01)
    assert "SK Emden" in best(cases.sel(time=slice("2001-01", "2001-09")))[0]
    assert "LK Leer" in best(cases.sel(time=slice("2001-10", None)))[0]


def test_salmonella_from_sprouts(read):
    cases = read("salm_newport/cases_wide.csv", geo="states.geojson", population="population")
    _, block = best(cases, max_size={"time": 8})
    assert "2011-10" <= str(block["time_start"].values) <= str(block["time_end"].values) < "2011-12"


def test_influenza_by_year_and_week(read):
    cases = read("flu_bybw/cases.csv", time=["year", "week"], geo="districts.geojson")
    assert (cases.shape, cases.sum()) == ((415, 140), 21_921)
    assert cases.sel(time="2001-01-15", place="09162") == 4


def test_chickenpox_with_the_day_first(read):
    cases = read("chickenpox_hungary/cases_wide.csv", geo="counties.csv")
    assert (cases.shape, cases.sel(time="2005-01-10", place="BUDAPEST")) == ((522, 20), 157)


def test_running_totals_of_covid(read):
    options = {"place": "province_code", "time": "date", "count": "total_cases"}
    totals = read("covid_italy/provinces_daily.csv", **options)
    cases = read("covid_italy/provinces_daily.csv", **options, cumulative=True)
    assert "--cumulative" in totals.attrs["warnings"]
    assert "165 negative corrections" in cases.attrs["warnings"]
    assert (cases.shape, cases.min()) == ((119, 107), 0)
    assert (cases.sum("time") == totals[-1] - totals[0]).all()
