"""Totals among a table's rows count once, whatever they are called, and true strata are added."""

import itertools

import numpy as np
import pandas as pd
import pytest

import geoscan

from registers import CODES, TOWNS, WEEKS, by_place, draw, flat, on_grid, rows, said, stacked

A, B, C, D = (draw(mean, seed) for seed, mean in enumerate([2, 5, 9, 4]))
ALL = A + B + C + D
MEN = np.random.default_rng(5).binomial(ALL, 0.5)
PARTS = {"niños": A, "jóvenes": B, "adultos": C, "mayores": D}
LARGE = [draw(9000, 1), draw(7000, 2)]
LARGE += [(sum(LARGE) * np.random.default_rng(0).uniform(1, 1.08, A.shape)).round()]
RARE = [draw(0.15, seed) for seed in range(3)]


def crossed():
    ages = {"a": (A, B), "b": (C, D), "T": (A + C, B + D)}
    return pd.concat(
        stacked("sexe", {"h": men, "f": women, "ensemble": men + women}).assign(age=age)
        for age, (men, women) in ages.items()
    )


TABLES = {
    "one total": (stacked("edad", PARTS | {"todas": ALL}), ALL),
    "coded": (stacked("sex", {0: A + B, 1: A, 2: B}), A + B),
    "coded last": (stacked("sex", {1: A, 2: C, 9: A + C}), A + C),
    "nested": (stacked("edad", PARTS | {"menores": A + B, "18+": C + D, "全体": ALL}), ALL),
    "only a subtotal": (stacked("edad", PARTS | {"menores": A + B}), ALL),
    "overlapping": (stacked("edad", PARTS | {"x": A + B, "y": B + C}), ALL),
    "split in two ways": (stacked("g", PARTS | {"m": MEN, "f": ALL - MEN, "T": ALL}), ALL),
    "with unknown ages": (stacked("edad", PARTS | {"T": ALL + draw(1.5, 9)}), ALL + draw(1.5, 9)),
    "two columns": (crossed(), ALL),
    "only the margins": (crossed().query("sexe == 'ensemble' or age == 'T'"), ALL),
    "without zeros": (
        stacked("g", dict(enumerate([*RARE, sum(RARE)]))).query("wert > 0"),
        sum(RARE),
    ),
    "blank parts": (
        stacked("edad", {"a": np.where(A < 3, np.nan, A), "b": B, "c": C, "T": A + B + C}),
        A + B + C,
    ),
    "beside a rate": (stacked("edad", PARTS | {"T": ALL}).eval("tasa = wert / 7"), ALL),
    "in some places": (stacked("edad", PARTS | {"T": ALL}).query("edad != 'T' or lat < 51"), ALL),
    "large, and a little more": (
        stacked("edad", {"a": LARGE[0], "b": LARGE[1], "T": LARGE[2]}),
        LARGE[2],
    ),
    "a second name": (stacked("quelle", {"labor": C, "amt": C}), C),
}


@pytest.mark.parametrize(("name", "read"), [*zip(TABLES, itertools.cycle([by_place, on_grid]))])
def test_each_case_counts_once(name, read):
    table, right = TABLES[name]
    cases = read(table.sample(frac=1, random_state=0))
    assert flat(cases).tolist() == right.tolist()
    assert "would count twice" in said(cases)


def test_the_remedy_ends_the_warning():
    table = TABLES["one total"][0]
    assert "where={'edad': 'todas'}" in said(by_place(table))
    cases = by_place(table, where={"edad": "todas"})
    assert (flat(cases).tolist(), said(cases)) == (ALL.tolist(), "")


@pytest.mark.parametrize("across", ["datum", "kreis"])
def test_wide_tables_have_totals_too(across):
    table = TABLES["nested"][0].astype({"datum": str})
    index = ["edad", "kreis" if across == "datum" else "datum"]
    wide = table.pivot(index=index, columns=across, values="wert").reset_index()
    cases = by_place(wide, place=None, time=None, count=None)
    assert flat(cases).tolist() == ALL.tolist()


def test_one_map_and_running_totals():
    table = TABLES["one total"][0]
    assert by_place(table[table["datum"] == WEEKS[0]], time=None).values.tolist() == ALL[0].tolist()
    totals = stacked("edad", {k: n.cumsum(0) for k, n in (PARTS | {"T": ALL}).items()})
    assert flat(by_place(totals, cumulative=True)).tolist() == ALL[1:].tolist()


def test_covariates_take_the_parts_and_a_census_has_totals_too():
    people = np.random.default_rng(0).integers(5_000, 9_000, (4, len(CODES)))
    census = pd.concat(
        TOWNS[["kreis"]].assign(edad=age, population=n)
        for age, n in zip([*PARTS, "todas"], [*people, people.sum(0)], strict=True)
    )
    for covariates in (None, "edad"):
        cases = by_place(TABLES["one total"][0], census=census, covariates=covariates)
        assert flat(cases).tolist() == ALL.tolist()
        assert cases["population"].values.tolist() == people.sum(0).tolist()


def national(counts, code="DE"):
    return pd.DataFrame({"kreis": code, "lat": 51.1, "lon": 9.6, "datum": WEEKS, "wert": counts})


@pytest.mark.parametrize("off", [0, 1])
def test_a_national_row_is_no_place(off):
    table = pd.concat([rows(C), national(C.sum(1) + off * draw(6, 5)[:, 0])])
    with_nation = pd.concat([TOWNS, national(0)[:1].assign(einwohner=960_000)])
    for cases in (
        on_grid(table),
        by_place(table),
        by_place(table, geo=None),
        by_place(table, geo=with_nation, population="einwohner"),
    ):
        assert flat(cases).tolist() == C.tolist()
        assert "that add up other places" in cases.attrs["account"]
        assert "matches" not in said(cases)
    assert cases["population"].sum() == 960_000


def test_regions_among_their_districts_on_one_map():
    counts = draw(300)[0].reshape(4, 6)
    codes = [f"X{region}{n}" for region in range(1, 5) for n in range(1, 7)]
    table = pd.DataFrame({"kreis": [*codes, "X1", "X2", "X3", "X4", "X"], "lon": 9.0})
    table["wert"] = [*counts.ravel(), *counts.sum(1), counts.sum()]
    cases = by_place(table.assign(lat=50 + table.index / 10), time=None, geo=None)
    assert cases.to_series().to_dict() == dict(zip(codes, counts.ravel(), strict=True))


def test_regions_that_cannot_be_told_from_districts_are_refused():
    regions = [national(C[:, k::4].sum(1), name) for k, name in enumerate("NOSW")]
    table = pd.concat([rows(C), *regions, national(C.sum(1))])
    with pytest.raises(geoscan.InputError, match="regions as well as their districts"):
        by_place(table[table["datum"] < WEEKS[6]], geo=None)


def test_a_count_that_holds_the_others_and_more_is_refused():
    with pytest.raises(geoscan.InputError, match=r"'clase'.*'todos'.*where="):
        by_place(stacked("clase", {"a": B, "b": C, "todos": B + C + draw(12, 7)}))


@pytest.mark.parametrize(
    "means", [(5, 5), (5, 5, 10), (0.1, 0.1, 0.2), (1, 2, 3, 6), (900, 100, 1000)]
)
@pytest.mark.parametrize("shape", [(26, 24), (3, 4), (1, 1)])
def test_true_strata_are_added_in_silence(means, shape):
    layers = {f"g{k}": draw(mean, k)[: shape[0], : shape[1]] for k, mean in enumerate(means)}
    table = stacked("gruppe", layers)
    for some in (table, table.query("wert > 0"), table.drop(columns="gruppe")):
        if len(some):
            cases = by_place(some, geo=None, freq="W")
            assert (cases.sum(), said(cases)) == (table["wert"].sum(), "")


def test_a_sum_that_agrees_in_one_row_is_chance():
    cases = by_place(stacked("gruppe", {"a": [[100]], "b": [[200]], "c": [[300]]}), geo=None)
    assert (cases.sum(), said(cases)) == (600, "")
    assert by_place(rows([[100, 200, 300]]), geo=None).sum() == 600
