import html
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import shapely
import xarray as xr
from click.testing import CliRunner

from geoscan import InputError
from geoscan.cli import main
from geoscan.io import results
from geoscan.io.gis import WRITERS
from geoscan.io.gis.layer import Layer
from geoscan.io.gis.reading import read_layer
from geoscan.io.results import FORMATS, MAP_FORMATS, write_result

pyogrio = pytest.importorskip("pyogrio")
pytestmark = pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning")

NOTE = "Zürich <img src=x> & ]]>"


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def blocks(white):
    """One block across the antimeridian, and one in Europe."""
    coords = {"lat": np.arange(85.0, -90, -10), "lon": np.arange(0.0, 360, 10)}
    field = xr.DataArray(np.zeros((18, 36)), coords, name="heat")
    field[2:4, 17:20], field[4:5, 1:3] = 9, 7
    found = field.blockscan.identify(white, n_sim=0, top=2)
    return found.assign(note=("block", [NOTE, "é" * 200]), Z=found.z + 1, fid=found.z)


def read(path):
    meta, _, shapes, columns = pyogrio.raw.read(path)
    return meta["crs"], shapely.from_wkb(shapes), dict(zip(meta["fields"], columns, strict=True))


@pytest.mark.parametrize("suffix", MAP_FORMATS)
def test_gdal_reads_the_same_ground_from_each_format(blocks, suffix):
    write_result(blocks.isel(block=[]), Path(f"none{suffix}"))
    write_result(blocks, path := Path(f"b{suffix}"))
    crs, shapes, columns = read(path)
    wanted = [
        shapely.box(165, 50, 180, 70) | shapely.box(-180, 50, -165, 70),
        shapely.box(5, 40, 25, 50),
    ]
    assert crs == "EPSG:4326"
    assert shapely.equals(shapes, wanted).all()
    if suffix != ".kml":
        assert columns["note"][0] == NOTE
        assert columns["z"] == pytest.approx(blocks.z.values)
        assert len(read(f"none{suffix}")[1]) == 0
    assert not list(Path().glob(".*"))


def test_a_shapefile_keeps_within_its_limits_and_drops_a_stale_index(blocks):
    Path("b.qix").touch()
    write_result(blocks, Path("b.shp"))
    columns = read("b.shp")[2]
    assert len(columns) == len(blocks.drop_vars("footprint").variables)
    assert columns["note"][1] == "é" * 125 + "..."
    assert columns["Z2"] == pytest.approx(blocks.Z.values)
    assert {"lat_start", "lat_star_i", "lat_stop_i", "signif"} <= columns.keys()
    assert {path.suffix for path in Path().iterdir()} == {".shp", ".shx", ".dbf", ".prj", ".cpg"}
    with pytest.raises(InputError, match=r"b\.dbf is an input"):
        write_result(blocks, Path("b.shp"), inputs=[Path("b.dbf")])


@pytest.mark.parametrize("suffix", MAP_FORMATS)
def test_numbers_and_codes_come_back_as_they_were(blocks, suffix):
    given = {"p": [1.25e-300, -2.5e-17], "big": [1e300, np.nan], "code": ["007", "01-02-03"]}
    given |= {"count": [2**60 + 1, -3]}
    (folder := Path("!maps; new")).mkdir()
    write_result(blocks.assign({k: ("block", v) for k, v in given.items()}), folder / f"b{suffix}")
    table = read_layer(folder / f"b{suffix}").table.replace("", "nan")
    for name, values in given.items():
        np.testing.assert_array_equal([type(values[0])(cell) for cell in table[name]], values)


@pytest.mark.parametrize(
    "shapes",
    [
        [shapely.box(0, 0, 9, 9) - shapely.box(1, 1, 2, 2) | shapely.box(10, 0, 11, 1), None],
        [shapely.MultiLineString([[(0, 0), (1, 1)], [(2, 2), (3, 1), (4, 4)]])],
        [None, shapely.MultiPoint([(0, 0), (1, 2)]), shapely.MultiPoint([(3, 4)])],
        [None],
    ],
)
def test_a_shapefiles_shapes_are_the_bytes_that_gdal_writes(shapes):
    columns = {"block": np.arange(len(shapes))}
    WRITERS[".shp"](Layer("blocks", columns, shapes, {}), Path("ours.shp"))
    kind = next((shape.geom_type for shape in shapes if shape), "MultiPolygon")
    options = {"geometry_type": kind, "crs": "EPSG:4326"}
    pyogrio.raw.write("gdal.shp", shapely.to_wkb(shapes), [columns["block"]], ["block"], **options)
    for suffix in ".shp", ".shx", ".prj":
        assert Path(f"ours{suffix}").read_bytes() == Path(f"gdal{suffix}").read_bytes()


@pytest.mark.parametrize("suffix", [*FORMATS, ".labels.nc"])
def test_a_write_that_fails_names_its_cause_and_changes_nothing(white, planted_field, suffix):
    resource = pytest.importorskip("resource")
    found = planted_field.blockscan.identify(white, n_sim=0, top=1)
    write_result(found, path := Path(f"b{suffix}"), planted_field)
    old = {each: each.read_bytes() for each in Path().iterdir()}
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    for room in 0, 120, max(map(len, old.values())) - 40:
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, usual[1]))
        try:
            with pytest.raises(OSError, match=r"b\.\S+ could not be written \(File too large"):
                write_result(found.assign(z=-found.z), path, planted_field)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        assert {each: each.read_bytes() for each in Path().iterdir()} == old


@pytest.mark.parametrize("dim", ["place", "station"])
def test_the_block_of_a_lone_place_is_on_the_map(white, dim):
    where = {"lat": (dim, [48.5]), "lon": (dim, [9.25])}
    series = xr.DataArray(np.repeat([[0.0], [5.0]], 6, axis=0), where, ("time", dim))
    area = shapely.box(9, 48, 10, 49)
    for data, shape in (
        (series, shapely.Point(9.25, 48.5)),
        (series.assign_coords(boundary=(dim, [area.wkt])), area),
    ):
        write_result(data.blockscan.identify(white, n_sim=0, top=1), Path("b.gpkg"))
        assert read("b.gpkg")[1][0].equals(shape)


def test_text_stays_text_in_kml(blocks):
    write_result(blocks.assign(note=("block", [NOTE, "a\x1bb"])), Path("b.kml"))
    root = ElementTree.parse("b.kml")
    assert [each.text for each in root.iterfind(".//{*}Data[@name='note']/{*}value")] == [
        NOTE,
        "a b",
    ]
    balloon = root.find(".//{*}Placemark/{*}description").text
    assert html.escape(NOTE) in balloon
    assert "<img" not in balloon


def test_a_map_of_nowhere_is_refused_before_the_scan(outbreak, monkeypatch):
    outbreak.to_netcdf("in.nc")
    monkeypatch.setattr("geoscan.api.request.Request.scan", pytest.fail)
    run = CliRunner().invoke(main, "scan in.nc --var cases --out b.nc --out b.gpkg")
    assert (run.exit_code, "needs latitudes" in run.stderr) == (2, True)


def test_an_output_that_fails_costs_no_other(planted_field, monkeypatch):
    def full_disk(*given):
        raise OSError("No space left")

    planted_field.to_netcdf("in.nc")
    monkeypatch.setattr(results, "save_netcdf", full_disk)
    run = CliRunner().invoke(main, "scan in.nc --n-sim 19 --out b.nc --out b.kml")
    assert (run.exit_code, Path("b.nc").exists(), Path("b.kml").exists()) == (1, False, True)
    assert "No space left" in run.stderr
    assert "2021-03-05" in run.stdout
