import csv
import json
import shutil
from html.parser import HTMLParser

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import geoscan
from geoscan.cli import main
from geoscan.viz.report import write_report

from browser import open_tab

SCRIPT = "<script>alert(1)</script>"

pytestmark = pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)

    def handle_data(self, data):
        self.text += data


def run(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    if not (chromium := shutil.which("chromium")):
        pytest.skip("install chromium to load the report in a browser")
    with open_tab(chromium, tmp_path_factory.mktemp("profile")) as opened:
        yield opened


def test_the_report_loads_offline_without_complaint(tab, planted_field, white, tmp_path):
    field, path = planted_field.rename(SCRIPT), tmp_path / "report.html"
    field.blockscan.report(field.blockscan.identify(white, n_sim=19, max_blocks=1), path)
    for width in (1280, 375):
        tab.load(path, width)
        assert SCRIPT in tab.value("document.querySelector('h1').textContent")
        assert tab.value("[...document.images].filter(image => image.naturalWidth).length") == 3
        assert tab.value("document.documentElement.scrollWidth") <= width
        assert tab.requests() == [path.as_uri()]
        assert tab.complaints() == []


def test_hostile_names_of_districts_stay_text_in_the_browser(tab, districts, tmp_path):
    names = [f"{SCRIPT} $\\nothing{{$ {k}" for k in range(districts.sizes["place"])]
    cases, path = districts.assign_coords(name=("place", names)), tmp_path / "report.html"
    cases.blockscan.report(cases.blockscan.identify(n_sim=19, max_blocks=1), path)
    for width in (1280, 375):
        tab.load(path, width)
        assert SCRIPT in tab.value("document.querySelector('.opening').textContent")
        assert tab.value("document.scripts.length") == 0
        assert tab.value("[...document.images].filter(image => image.naturalWidth).length") == 4
        assert tab.value("document.documentElement.scrollWidth") <= width
        assert tab.complaints() == []


def test_many_blocks_leave_the_report_short_and_the_map_legible(
    tab, planted_field, white, tmp_path
):
    field = planted_field.isel(time=5, drop=True).assign_attrs(units="kg m^-2")
    blocks = field.blockscan.identify(white, n_sim=19, top=14, max_size={"lat": 1, "lon": 1})
    field.blockscan.report(blocks, path := tmp_path / "report.html")
    tab.load(path, 375)
    rows = "[...document.querySelectorAll('.scroll tbody tr')]"
    assert tab.value(f"{rows}.length") == blocks.sizes["block"] >= 14
    assert tab.value(f"{rows}.filter(row => row.checkVisibility()).length") == 10
    assert "kg m⁻²" in Page(path).text
    texts = field.blockscan.plot(blocks).axes[0].texts
    assert [text.get_text() for text in texts if text.get_text().isdigit()] == [
        *map(str, range(12))
    ]


def test_a_long_block_is_drawn_with_a_running_mean(white):
    series = xr.DataArray(np.random.default_rng(0).standard_normal(2000), dims="x")
    series[900:1100] += 0.7
    ax = series.blockscan.plot(series.blockscan.identify(white, n_sim=0, top=1)).axes[0]
    (mean,) = (line.get_ydata() for line in ax.lines if line.get_label().startswith("mean of"))
    assert np.mean(mean[950:1050]) == pytest.approx(0.7, abs=0.3)
    assert np.std(mean[100:800]) < 0.3


def test_a_warning_is_told_without_code(districts, tmp_path):
    blocks = districts.blockscan.identify(n_sim=0, top=1)
    blocks.attrs["warnings"] = "The tails are heavy. Use geoscan.Robust() (--model robust)."
    write_report(None, blocks, tmp_path / "r.html")
    text = Page(tmp_path / "r.html").text
    assert "The tails are heavy." in text
    assert "obust" not in text


def test_the_browser_would_notice(tab, tmp_path):
    (path := tmp_path / "bad.html").write_text("<img src=lost.png><script>missing()</script>")
    tab.load(path, 800)
    assert tab.requests()[-1].endswith("lost.png")
    assert "missing is not defined" in str(tab.complaints())


@pytest.mark.parametrize("name", [SCRIPT, "=1+1", r"$\nothing{$"])
def test_names_stay_text_in_every_output(planted_field, white, tmp_path, name):
    from geoscan.io.results import write_result

    field = planted_field.isel(time=5, drop=True).expand_dims(site=[name]).rename(name)
    field.attrs = {"units": name, "title": name, "history": name}
    blocks = field.blockscan.identify(white, dims=["lat", "lon"], n_sim=19, max_blocks=1)
    field.blockscan.report(blocks, "r.html")
    for file in ("b.csv", "b.geojson", "b.labels.nc"):
        write_result(blocks, tmp_path / file, field)

    page = Page(tmp_path / "r.html")
    assert "script" not in page.tags
    assert f"1 significant event in {name}" in page.text
    with (tmp_path / "b.csv").open(newline="") as file:
        assert next(csv.DictReader(file))["site"] == ("'=1+1" if name == "=1+1" else name)
    text = (tmp_path / "b.geojson").read_text()
    assert "<" not in text
    assert json.loads(text)["geoscan"]["variable"] == name
    assert xr.load_dataset("b.labels.nc").attrs["variable"] == name


def test_nothing_found_is_a_report_too(quiet_field, tmp_path):
    blocks = quiet_field.blockscan.identify(geoscan.Gaussian(0, 2, correlation="none"), n_sim=19)
    quiet_field.blockscan.report(blocks, "r.html")
    page = Page(tmp_path / "r.html")
    assert "Nothing unusual found in heat" in page.text
    assert "could still have been missed" in page.text
    assert page.tags.count("img") == 3


def test_a_stored_result_gives_the_report_of_its_scan(outbreak, tmp_path):
    outbreak.to_netcdf("in.nc")
    scan = "scan in.nc --population pop --n-sim 19 --max-blocks 1 --out b.nc --report first.html"
    assert run(scan).exit_code == 0
    assert run("report b.nc in.nc --out again.html --out b.labels.nc").exit_code == 0
    assert (tmp_path / "again.html").read_text() == (tmp_path / "first.html").read_text()
    text = Page(tmp_path / "again.html").text
    parts = ["times as many", "What was found", "What could make", "Method", "Settings"]
    assert sorted(parts, key=text.index) == parts
    assert "could not be rebuilt" not in text
    assert (xr.load_dataset("b.labels.nc")["block"] == 0).sum() == 3 * 3 * 4

    assert run("report b.nc --out alone.html").exit_code == 0
    assert "data was not given" in Page(tmp_path / "alone.html").text
    outbreak.assign(cases=outbreak.cases + 1).to_netcdf("other.nc")
    for line, message in {
        "in.nc --out r.html": "not a result",
        "b.nc other.nc --out r.html": "the scan observed",
        "b.nc --out b.nc": "is an input",
        "b.nc --out r.labels.nc": "needs the data that was scanned",
        "b.nc --out r.geojson": "needs latitudes",
    }.items():
        refused = run(f"report {line}")
        assert (refused.exit_code, message in refused.stderr) == (2, True), refused.stderr
    assert not list(tmp_path.glob("r.*"))


def test_a_scan_of_anomalies_is_not_drawn_over_the_values(planted_field):
    planted_field.to_netcdf("in.nc")
    flags = "--anomalies --season none"
    assert run(f"scan in.nc {flags} --correlation none --n-sim 0 --top 1 --out b.nc").exit_code == 0
    assert "The scan was of anomalies(" in run("report b.nc in.nc --out r.html").stderr
    assert run(f"report b.nc in.nc {flags} --trend --out r.html").exit_code == 2
    assert run(f"report b.nc in.nc {flags} --out r.html").exit_code == 0
