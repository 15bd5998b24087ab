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


def test_places_keep_the_locations():
    cases = geoscan.places("a.cas", geo="a.geo", population="a.pop", freq="Y")
    gridded = geoscan.grid("a.cas", geo="a.geo", population="a.pop", freq="Y").squeeze()
    assert cases["place"].values.tolist() == ["north", "south"]
    np.testing.assert_allclose(cases["expected"], gridded["expected"][:, ::-1])
    Path("a.cas").rename("cases.txt")
    Path("towns.csv").write_text("town,lat,lon\nNorth,41.6,12.1\nSouth,41.1,12.1\n")
    other = geoscan.places("cases.txt", geo="towns.csv", population="a.pop", freq="Y")
    np.testing.assert_array_equal(other["expected"], cases["expected"])


@pytest.mark.filterwarnings("ignore:The covariates")
@pytest.mark.parametrize("line", ["north 5 Male", "north 5 2", "north 5 1999 64 1", '"north" 5'])
def test_a_date_is_optional_before_covariates(line):
    Path("a.cas").write_text(line)
    assert geoscan.places("a.cas", geo="a.geo").values.tolist() == [5, 0]


@pytest.mark.parametrize("date", ["2001/2/3", "01/02/03", "2*3*2001", "2001.02.03", "2-3-2001"])
def test_the_guide_s_dates(date):
    Path("a.cas").write_text(f"north 1 {date}")
    assert (
        str(geoscan.places("a.cas", geo="a.geo", freq="D")["time"].values[0])[:10] == "2001-02-03"
    )


@pytest.mark.parametrize(
    "lines",
    [
        "north 1 3.25\nsouth 1 -0.5",
        "north 1 3250\nsouth 1 2100\nsouth 1 2890",
        "north 1 2001 3250\nsouth 1 2002 2890",
        "north 1 12 0\nsouth 1 30 1",
        "north 1 5 0\nsouth 1 8 1",
        "north 1 2001/3/4 12.5 0\nsouth 1 2001/3/5 30 1",
    ],
)
def test_files_of_the_normal_and_exponential_models_are_refused_by_name(lines):
    Path("a.cas").write_text(lines)
    with pytest.raises(geoscan.InputError, match=r"normal, exponential \(survival\)"):
        geoscan.grid("a.cas", geo="a.geo")


@pytest.mark.parametrize("date", ["2000", "unspecified"])
def test_rows_of_population_add_up(date):
    Path("a.cas").write_text("north 5\nsouth 5\n")
    Path("a.geo").write_text(FILES["a.geo"] + "near 41.6 12.1")
    lines = [f"{place} {date} 500" for place in ("north", "near", "south", "south")]
    Path("a.pop").write_text("\n".join(lines))
    cases = geoscan.grid("a.cas", geo="a.geo", population="a.pop")
    assert cases["population"].values.ravel().tolist() == [1000, 1000]


def test_the_study_period_chooses_the_population_of_undated_cases():
    Path("a.cas").write_text("north 10\nsouth 10\n")
    Path("a.pop").write_text("north 1990 100\nnorth 2000 100\nnorth 2010 700\nsouth 2000 100\n")
    files = {"geo": "a.geo", "population": "a.pop"}
    cases = geoscan.places("a.cas", start="1991", end="1999", **files)
    np.testing.assert_allclose(cases["expected"], [10, 10])
    np.testing.assert_allclose(
        geoscan.places("a.cas", start="2010", **files)["expected"], [17.5, 2.5]
    )


def test_generic_time():
    Path("a.cas").write_text("north 1 -2\nsouth 2 3\n")
    Path("a.pop").write_text("north 0 100\nsouth 0 200\n")
    cases = geoscan.places(
        "a.cas", geo="a.geo", population="a.pop", date_format="generic", freq="D"
    )
    assert cases["time"].values.tolist() == [-2, -1, 0, 1, 2, 3]
    np.testing.assert_allclose(cases["expected"][0], [1 / 6, 2 / 6])
