from pathlib import Path

import numpy as np
import pytest

import geoscan

FILES = {
    "a.geo": "north 41.6 12.1\r\nsouth\t\t41.1\t12.1\r\n",
    "a.cas": "north 3 1999 old\nsouth 1 2001 old\nsouth 2 2001 young\n",
    "a.pop": "north 99 300 old\nnorth 99 100 young\nsouth 99 100 old\nsouth 99 100 young\n"
    "south 01 500 young\n",
    "a.ctl": "north 5 1999/3/4\nsouth 7 12/31/2001\n",
}


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, content in FILES.items():
        Path(name).write_text(content)


def test_indirect_standardisation():
    cases = geoscan.grid("a.cas", geo="a.geo", population="a.pop", freq="Y").squeeze()
    old = np.array([[100, 300]] * 3)
    young = np.array([[100, 100], [300, 100], [500, 100]])
    expected = 4 * old / old.sum() + 2 * young / young.sum()
    assert cases.values.tolist() == [[0, 3], [0, 0], [3, 0]]
    np.testing.assert_allclose(cases["population"], old + young)
    np.testing.assert_allclose(cases["expected"], expected)
    spatial = geoscan.grid("a.cas", geo="a.geo", population="a.pop").squeeze()
    np.testing.assert_allclose(spatial["population"], (old + young).mean(0))
    np.testing.assert_allclose(spatial["expected"], expected.sum(0))


def test_controls_and_cartesian_coordinates():
    with pytest.warns(UserWarning, match="covariates in a.cas are not adjusted for"):
        cases = geoscan.grid("a.cas", geo="a.geo", controls="a.ctl", cartesian=True)
    assert cases["x"].values.tolist() == [41.25, 41.75]
    assert cases["controls"].values.tolist() == [[7, 5]]
    assert cases["trials"].values.tolist() == [[10, 8]]


@pytest.mark.parametrize(
    ("name", "line", "message"),
    [
        ("a.cas", "east 1 2000 old", "'east' at line 4 of a.cas is not in a.geo"),
        ("a.cas", "north 1 2000 baby", "line 4 of a.cas, but their covariates"),
        ("a.cas", "north 1 2000", "Line 4 of a.cas has 3 fields"),
        ("a.geo", "north 40 12", "second position at line 3"),
        ("a.geo", "far 4727 4509", "--cartesian"),
    ],
)
def test_refusals(name, line, message):
    Path(name).write_text(FILES[name] + line)
    with pytest.raises(geoscan.InputError, match=message):
        geoscan.grid("a.cas", geo="a.geo", population="a.pop", freq="Y")


def test_new_mexico_agrees_with_the_table_by_county(real_data):
    folder = real_data / "nm_brain_cancer"
    ours = geoscan.grid(
        folder / "nm.cas", geo=folder / "nm.geo", population=folder / "nm.pop", freq="Y", cell=0.1
    )
    columns = {"count": "cases", "population": "population", "expected": "expected"}
    theirs = geoscan.grid(folder / "county_year.csv", time="year", like=ours, **columns)
    np.testing.assert_array_equal(ours, theirs)
    # Each county has its own cell, and the table is rounded to whole people and five decimals.
    np.testing.assert_allclose(ours["population"], theirs["population"], rtol=0, atol=0.5)
    np.testing.assert_allclose(ours["expected"], theirs["expected"], rtol=0, atol=5e-6)
