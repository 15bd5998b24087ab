"""A table of links makes a network, along which every scan measures nearness."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

from geoscan.cli import main
from geoscan.coords.layout import Layout
from geoscan.coords.network import NODE
from geoscan.core import network
from geoscan.errors import InputError

from registers import CODES, TOWNS, by_place, draw, rows, said

#: One street through the districts, which goes to and fro across their map.
STREET = [CODES[7 * n % 24] for n in range(24)]
LINKS = pd.DataFrame({"from": STREET[:-1], "to": STREET[1:], "length_km": 2.0})


def outbreak(places, dates=None):
    counts = draw(5) if dates is None else np.random.default_rng(0).poisson(5, (len(dates), 24))
    counts[-3:, [CODES.index(place) for place in places]] += 25
    table = rows(counts) if dates is None else rows(counts, dates)
    return table.drop(columns=["lat", "lon"])


def linked(table, links=LINKS, **options):
    return by_place(table, **{"geo": None, "network": links} | options)


def members(blocks):
    return [set(json.loads(text)) for text in blocks["places"].values]


def found(cases, **options):
    return members(cases.blockscan.identify("poisson", **{"n_sim": 19} | options))


def distances(cases):
    """Return the lengths of the routes, by the ids of their ends."""
    lengths = Layout.of(cases).places.routes.lengths(np.arange(cases.sizes["place"]))
    return pd.DataFrame(lengths, *[cases["place"].values] * 2)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("options", [{}, {"max_radius": 30}, {"prospective": True}])
def test_straight_links_give_the_circles_answer(seed, options):
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 100, (24, 2))
    points[5] = points[6]
    geo = TOWNS[["kreis", "einwohner"]].assign(y=points[:, 0], x=points[:, 1])
    links = pd.DataFrame(
        [
            (CODES[a], CODES[b], np.linalg.norm(points[a] - points[b]))
            for a, b in itertools.combinations(range(24), 2)
        ]
    )
    table = outbreak([CODES[k] for k in np.argsort(np.hypot(*(points - points[0]).T))[:5]])
    options = {"n_sim": 19, "top": 4} | options

    def scan(geo, links, **more):
        cases = by_place(table, geo=geo, network=links, population="einwohner")
        return cases.blockscan.identify("poisson", **options, **more)

    circles = scan(geo, None, shape="circle")
    for same in (scan(geo, links), scan(geo, links[[0, 1]], shape="circle")):
        xr.testing.assert_allclose(same, circles)
        np.testing.assert_allclose(same.attrs["null_maxima"], circles.attrs["null_maxima"])
    # Without positions the places are in another order, so the replicates are other draws.
    bare, names = scan(geo[["kreis", "einwohner"]], links), ["z", "observed", "time_start"]
    assert members(bare) == members(circles)
    xr.testing.assert_allclose(bare[names], circles[names])


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kept", [0, network.FEW_NODES])
def test_the_nearest_are_those_of_floyd_and_warshall(seed, kept, monkeypatch):
    monkeypatch.setattr(network, "FEW_NODES", kept)
    monkeypatch.setattr(network, "ROUTES_AT_ONCE", 200)
    rng = np.random.default_rng(seed)
    ends, lengths = rng.integers(40, size=(50, 2)), rng.integers(0, 9, 50) ** 2.0
    plain = np.where(np.eye(40), 0, np.inf)
    for (a, b), length in zip(ends, lengths, strict=True):
        plain[a, b] = plain[b, a] = min(plain[a, b], length)
    for via in range(40):
        plain = np.minimum(plain, plain[:, via, None] + plain[via])
    places, everyone = rng.permutation(40)[:25], np.arange(25)
    plain, whole = plain[np.ix_(places, places)], network.Network(ends, lengths, 40)
    routes = network.Routes(whole, whole.vertex_of[places])
    for count in (3, 25):
        near = routes.nearest(everyone, count)
        np.testing.assert_array_equal(near, np.argsort(plain, kind="stable")[:, :count])
    for radius in (20, np.inf):
        right = np.sort(plain) <= min(radius, 1e9)
        np.testing.assert_array_equal(routes.within(everyone, near, radius), right)


@pytest.mark.parametrize("geo", [None, TOWNS, TOWNS.assign(lat=TOWNS["lat"].shift())])
def test_a_cluster_follows_the_street_and_not_the_map(geo):
    cases = linked(outbreak(STREET[4:9]), geo=geo)
    blocks = cases.blockscan.identify("poisson", n_sim=19)
    assert members(blocks)[0] == set(STREET[4:9])
    inside = cases.blockscan.mask(blocks.isel(block=[0]), footprint=True).any("time")
    assert set(cases["place"].values[inside]) == set(STREET[4:9])
    assert max(map(len, found(cases, max_radius="2500m"))) == 3
    with pytest.raises(InputError, match="no ellipses"):
        found(cases, shape="ellipse")


def test_no_cluster_crosses_a_missing_link():
    weeks = pd.date_range("2021-01-04", periods=70, freq="7D")
    cases = linked(outbreak(STREET[:6], weeks), LINKS.drop(index=2))
    assert "2 connected parts" in cases.attrs["account"]
    for model in ("poisson", "endemic"):
        blocks = cases.blockscan.identify(model, **{"n_sim": 19} if model == "poisson" else {})
        assert sorted(map(sorted, members(blocks)[:2])) == [sorted(STREET[:3]), sorted(STREET[3:6])]


def test_routes_pass_through_junctions_and_places_that_are_dropped():
    table, kept = outbreak([]), STREET[::4] + STREET[-1:]
    whole = linked(table)
    some = linked(table[table["kreis"].isin(kept)], geo=pd.DataFrame({"kreis": kept}))
    assert "17 junctions" in some.attrs["account"]
    for cases in (some, whole.sel(place=kept), linked(table, where={"kreis": kept})):
        assert distances(cases).loc[STREET[0], kept].tolist() == [0, 8, 16, 24, 32, 40, 46]


def test_a_node_without_rows_is_a_place_without_cases():
    table = outbreak([])
    cases = linked(table[(table["kreis"] != "K03") & (table["wert"] > 0)].iloc[::2], place=None)
    assert cases.sizes["place"] == 24
    assert cases.sel(place="K03").sum() == 0


def test_links_without_lengths_are_straight_or_else_one():
    bare, table = LINKS[["to", "from"]].assign(street="High Street"), outbreak([])
    assert distances(linked(table, bare)).loc[STREET[0], STREET[5]] == 5
    straight = distances(linked(table, bare, geo=TOWNS)).loc["K01", "K08"]
    assert straight == pytest.approx(65.9, abs=0.05)


def test_a_place_outside_the_network_keeps_its_cases_and_stands_alone():
    table, links = outbreak(STREET[-1:]), LINKS[:-1]
    cases = linked(table, links, geo=TOWNS)
    assert STREET[-1] in said(cases)
    assert found(cases)[0] == {STREET[-1]}
    cases = linked(table, pd.concat([links, pd.DataFrame({"from": STREET[-1:]})]))
    assert not said(cases)
    assert cases.sum() == table["wert"].sum()


def test_a_link_to_nowhere_is_named():
    links = pd.concat([LINKS, pd.DataFrame([["K01", "K99", 1]], columns=LINKS.columns)])
    assert "'K99'" in said(linked(outbreak([]), links, geo=TOWNS))


@pytest.mark.parametrize(
    ("links", "words"),
    [
        (LINKS.assign(length_km=[2, -1, *[2] * 21]), "negative, first at row 1 of the network"),
        (LINKS.assign(length_km=[2, 2, None, *[2] * 20]), "blank or negative, first at row 2"),
        (LINKS.assign(length_km="far"), "not a number"),
        (LINKS[["from", "to"]].assign(lanes=2, minutes=3), "'lanes' or 'minutes'"),
        (LINKS[:0], "no links"),
        (LINKS[["from"]], "no links"),
        (LINKS.replace("K", "Road ", regex=True), "No one place in the network"),
    ],
)
def test_refusals(links, words):
    with pytest.raises(InputError, match=words):
        linked(outbreak([]), links, geo=TOWNS)


def test_a_file_without_headings_loses_no_link(tmp_path):
    LINKS.to_csv(path := tmp_path / "links.csv", index=False, header=False)
    with pytest.raises(InputError, match="seems to be a link"):
        linked(outbreak([]), path)


def test_an_array_that_has_lost_its_links_is_refused():
    cases = linked(outbreak([]), geo=TOWNS)
    with pytest.raises(InputError, match="has lost"):
        found(cases.assign_coords({NODE: ("place", cases[NODE].values)}))


def test_the_stored_form():
    """Version 1, as files hold it."""
    links = '{"version":1,"nodes":["a","b","c"],"ends":[0,1,1,2],"lengths":[1.5,2.0]}'
    coords = {"place": ["C", "A"], "network_node": ("place", ["c", "a"], {"links": links})}
    assert distances(xr.DataArray([1, 2], coords, "place")).loc["A", "C"] == 3.5


def test_commands_need_no_coordinates(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = outbreak(STREET[4:9])
    table.to_csv("cases.csv", index=False)
    table[:-72].to_csv("latest.csv", index=False)
    LINKS.to_csv("links.csv", index=False)
    flags = "--time datum --count wert --network links.csv"

    def run(command, code=0):
        done = CliRunner().invoke(main, command.split())
        assert done.exit_code == code, done.output
        return done.output

    run(f"places cases.csv {flags} --out cases.nc")
    run("scan cases.nc --n-sim 19 --out blocks.nc --out blocks.places.csv")
    assert members(xr.load_dataset("blocks.nc"))[0] == set(STREET[4:9])
    run("report blocks.nc cases.nc --out report.html")
    assert "needs latitudes" in run("scan cases.nc --out blocks.geojson", 2)
    watch = f"monitor latest.csv {flags} --state state --model poisson --warm-up 22 --n-sim 99"
    run(watch)
    table.to_csv("latest.csv", index=False)
    run(watch)
    assert set(pd.read_json("state/alerts.jsonl", lines=True)["places"][0]) == set(STREET[4:9])
