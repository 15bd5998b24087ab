"""``where`` keeps rows, and ``by`` makes dims whose indices are scanned one by one."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import geoscan
from geoscan.cli import main

from registers import CODES, TOWNS, WEEKS, by_place, draw, flat, on_grid, rows, said, stacked

READERS = pytest.mark.parametrize("read", [by_place, on_grid])
LAYERS = {"grippe": draw(9), "masern": draw(1, 1), "rota, akut": draw(4, 2)}
LAYERS["masern"][-3:, 7] += 15
TABLE = stacked("krankheit", LAYERS)


@READERS
def test_each_index_is_what_where_gives(read):
    options = {"census": TOWNS, "population": "einwohner"}
    cases = read(TABLE.sample(frac=1, random_state=0), by="krankheit", **options)
    assert cases.dims[:2] == ("time", "krankheit")
    assert ("krankheit" in cases["population"].dims, said(cases)) == (False, "")
    for name, counts in LAYERS.items():
        alone = read(TABLE, where={"Krankheit": name.upper()}, **options)
        assert flat(alone).tolist() == counts.tolist()
        xr.testing.assert_allclose(cases.sel(krankheit=name, drop=True), alone)


@pytest.mark.parametrize(("time", "read"), [("datum", on_grid), (None, by_place)])
def test_each_index_is_its_own_scan_also_from_a_file(time, read, tmp_path):
    cases = read(TABLE, time=time, by="krankheit", census=TOWNS, population="einwohner")
    cases.to_netcdf(tmp_path / "a.nc")
    stored = xr.load_dataarray(tmp_path / "a.nc")
    model = geoscan.Poisson(population="expected")
    blocks = stored.blockscan.identify(model, n_sim=99, alpha=0.01, threads=1)
    assert (blocks.attrs["n_scans"], blocks["krankheit_start"].values.tolist()) == (3, ["masern"])
    assert blocks.attrs["account"] == cases.attrs["account"]


def test_two_columns_a_list_and_a_group_without_rows():
    table = TABLE.loc[TABLE.index.repeat(TABLE["wert"])].drop(columns="wert")
    table["alter"] = np.random.default_rng(0).choice(["5-9", "10-14", None], len(table))
    table = table.query("not (alter == '5-9' and krankheit == 'masern')")
    cases = by_place(table, count=None, freq="W", by=["krankheit", "alter"])
    assert cases["alter"].values.tolist() == ["5-9", "10-14"]
    right = pd.crosstab(table["krankheit"], table["alter"])[["5-9", "10-14"]]
    assert cases.sum(["time", "place"]).values.tolist() == right.to_numpy().tolist()
    assert "without a known alter" in said(cases)


def test_running_totals_and_later_tables_keep_their_groups():
    totals = stacked("krankheit", {name: counts.cumsum(0) for name, counts in LAYERS.items()})
    cases = by_place(TABLE, by="krankheit", population="einwohner")
    assert by_place(totals, by="krankheit", cumulative=True).variable.equals(cases.variable[1:])
    week = TABLE[(TABLE["datum"] == WEEKS[-1]) & (TABLE["krankheit"] != "grippe")]
    later = by_place(week, by="krankheit", like=cases[:-1])
    assert later[:, 1:].variable.equals(cases.variable[-1:, 1:])
    xr.testing.assert_allclose(later["expected"].variable, cases["expected"].variable[-1:])


def test_places_that_are_not_selected_are_not_in_the_study():
    table = rows(draw(2)).assign(land=lambda t: np.where(t["lat"] < 51, "Süd", "Nord"))
    for where in ({"land": "Süd"}, {"kreis": CODES[:12]}):
        cases = by_place(table, where=where, population="einwohner")
        assert (cases["place"].values.tolist(), said(cases)) == (CODES[:12], "")


def test_wide_tables_are_selected_too():
    wide = TABLE.pivot(index=["krankheit", "datum"], columns="kreis", values="wert").reset_index()
    cases = by_place(wide, place=None, count=None, by="krankheit")
    assert cases.equals(by_place(TABLE, by="krankheit"))
    cases = by_place(wide, place=None, count=None, where={"krankheit": ["masern", "grippe"]})
    assert flat(cases).tolist() == (LAYERS["masern"] + LAYERS["grippe"]).tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": {"krankheit": "gripe"}}, "no value 'gripe'. It has 'grippe'"),
        ({"where": {"disease": "grippe"}}, "'disease'"),
        ({"where": "krankheit == 'grippe'"}, "where is a str"),
        ({"where": {"krankheit": []}}, "No row"),
        ({"by": "disease"}, "'disease'"),
        ({"by": "lat"}, "cannot become a dim"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(geoscan.InputError, match=message):
        by_place(TABLE, **options)


def test_flags_job_files_and_the_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.assign(**{"<b>": 1.5}).to_csv("t.csv", index=False)
    flags = ["--place", "kreis", "--time", "datum", "--count", "wert", "--by", "krankheit"]
    flags += ["--where", "krankheit=masern,grippe", "--where", "krankheit=rota, akut"]
    done = CliRunner().invoke(main, ["places", "t.csv", *flags[:-2], "--out", "t.nc"])
    assert (
        f"Left out 624 rows not selected by 'krankheit' ({LAYERS['rota, akut'].sum():,}"
        in done.stdout
    )
    assert xr.load_dataarray("t.nc")["krankheit"].values.tolist() == ["grippe", "masern"]
    done = CliRunner().invoke(
        main, ["scan", "t.csv", *flags, "--n-sim", "19", "--report", "r.html"]
    )
    assert "Read 1,872 rows" in done.stderr
    page = Path("r.html").read_text()
    assert ("Read 1,872 rows" in page, "&lt;b&gt;" in page) == (True, True)
    Path("job.toml").write_text(
        'files = "t.csv"\nout = "o"\nplace = "kreis"\ntime = "datum"\ncount = "wert"\nn_sim = 19\n'
        'by = ["krankheit"]\nwhere = { krankheit = ["masern", "rota, akut"] }\n'
    )
    assert CliRunner().invoke(main, ["batch", "--job", "job.toml"]).exit_code == 0
    assert set(pd.read_csv("o/blocks.csv")["krankheit_start"]) == {"masern"}


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_real_tables_by_disease_and_by_age(real_data):
    folder = real_data / "respinow"
    table = pd.concat(
        pd.read_csv(folder / f"latest_data-{name}.csv").assign(disease=name)
        for name in ("influenza", "pneumococcal", "rsv")
    )
    options = {"geo": folder / "regions.csv", "census": folder / "population.csv"}
    cases = geoscan.places(table, time="date", count="value", by="disease", **options)
    states = table[table["location"] != "DE"].groupby("disease")["value"].sum()
    assert cases.sum(["time", "place"]).to_series().to_dict() == states.to_dict()
    assert states["influenza"] == 2_501_472
    assert cases.sel(disease="rsv", place="DE-BY", time=slice(None, "2022-12")).isnull().all()

    folder = real_data / "noro_berlin"
    options = {"geo": folder / "districts.geojson", "census": folder / "population.csv"}
    cases = geoscan.places(folder / "cases.csv", time="week", by="agegroup", **options)
    for name, found in (("cases", cases.sum("time")), ("population", cases["population"])):
        right = pd.read_csv(folder / f"{name}.csv").groupby("agegroup")[name].sum()
        assert found.sum("place").to_series().to_dict() == right.to_dict()
