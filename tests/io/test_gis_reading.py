"""Ids, names and shapes are read as each format's specification writes them."""

import json
import shutil
import sqlite3
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio.raw
import pytest
import shapely

import geoscan
from geoscan import InputError
from geoscan.io.gis.reading import read_layer

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

BOXES = [shapely.box(5 + k, 50, 6 + k, 51) for k in range(3)]
POLISH, RUSSIAN = ["Łomża", "Płock", "Żory"], ["Тверь", "Псков", "Омск"]
WESTERN = ["Bogotá", "Perú", "Aš"]


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def collection(*members, **more):
    features = [
        {"type": "Feature", "geometry": box.__geo_interface__, **own}
        for box, own in zip(BOXES, members, strict=False)
    ]
    return json.dumps({"type": "FeatureCollection", **more, "features": features}, indent=1)


def saved(content, name="a.geojson"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return Path(name)


def by_gdal(name, /, encoding="UTF-8", **columns):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    cells = [np.array(v, object if isinstance(v[0], str) else None) for v in columns.values()]
    options = {"geometry_type": "Polygon", "crs": "EPSG:4326", "encoding": encoding}
    options["driver"] = "KML" if name.endswith("kml") else None
    pyogrio.raw.write(name, shapely.to_wkb(BOXES), cells, list(columns), **options)
    return Path(name)


def zipped(name, folder):
    return Path(shutil.make_archive(name, "zip", folder))


def longitudes(geo, codes, column="code", **options):
    """Where the rows of a table land, in order."""
    table = pd.DataFrame({column: codes, "cases": range(1, len(codes) + 1)})
    cases = geoscan.places(table, place=column, geo=geo, **options)
    return cases.sortby(cases)["lon"].values[-len(codes) :].round(3).tolist()


@pytest.mark.parametrize(
    "codes",
    [
        ["2020-01-02", "2020/01/03", "12:30:00"],
        [7, "7A", "007"],
        [2**53 + 1, 2**53 + 2, 2**64 + 1],
        [0, 1, 2],
        [-1, 5, 3],
    ],
)
@pytest.mark.parametrize("where", ["id", "property", "list", "beside a property called id"])
def test_ids_are_as_they_are_written(codes, where):
    members = {
        "id": lambda code: {"id": code, "properties": None},
        "property": lambda code: {"properties": {"key": code}},
        "list": lambda code: {"properties": {"key": [code]}},
        "beside a property called id": lambda code: {"id": code, "properties": {"id": "x"}},
    }[where]
    geo = saved(collection(*map(members, codes)))
    assert longitudes(geo, [str(code) for code in codes[::-1]]) == [7.5, 6.5, 5.5]


def test_features_with_one_id_are_one_place():
    assert longitudes(saved(collection({"id": 1}, {"id": 1}, {"id": 2})), [1, 2]) == [6, 7.5]


@pytest.mark.parametrize("kind", [int, str])
def test_ids_that_count_the_features_give_way_to_a_code(kind):
    geo = saved(collection(*({"id": kind(k), "properties": {"ward": k + 1}} for k in range(3))))
    assert longitudes(geo, [1, 2], column="id") == [5.5, 6.5]


CLEAN = (
    collection(*({"properties": {"name": name}} for name in WESTERN))
    .encode()
    .decode("unicode_escape")
)
FEATURES = [json.dumps(each) for each in json.loads(CLEAN)["features"]]
FORMS = {
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "marked UTF-8": CLEAN.encode("utf-8-sig"),
    "Windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "accents apart": CLEAN.replace("á", "a\u0301"),
    "fenced": f"```json\n{CLEAN}\n```\n",
    "script": f"// from https://example.org\nvar areas = {CLEAN[:-1]}, /* end */ }};",
    "from a web page": CLEAN.replace(" ", "\xa0").replace('"name"', "\u201cname\u201d"),
    "types mistyped": CLEAN.replace('"Feature"', '"feature "').replace("Polygon", "POLYGON"),
    "numbers as text": CLEAN.replace("50.0", '"50.0"'),
    "some heights": CLEAN.replace("51.0", "51.0, 12"),
    "a list": f"[{','.join(FEATURES)}]",
    "lines": "\n".join(FEATURES),
    "a sequence": "".join(f"\x1e{each}\n" for each in FEATURES),
}


@pytest.mark.parametrize("form", FORMS)
def test_geojson_as_it_is_saved_and_typed(form):
    found = read_layer(saved(FORMS[form]))
    assert (found.table["name"].tolist(), found.crs) == (WESTERN, "EPSG:4326")
    assert shapely.equals(found.shapes, BOXES).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (CLEAN[:300], "cut short"),
        (CLEAN.replace('"Perú"', "Perú"), r"line \d+ is not JSON.*Perú"),
        (CLEAN.replace("8.0", "null"), "Feature 3 .* not all numbers"),
        (CLEAN.replace("8.0", "NaN"), "Feature 3 .* not all numbers"),
        (CLEAN.replace("Polygon", "MultiPolygon"), "Feature 1 .* nested as in a MultiPolygon"),
        (CLEAN.replace("Polygon", "Polgon"), "Feature 1 .* of type 'Polgon'"),
        (CLEAN.replace("coordinates", "coords"), "Feature 1 .* without 'coordinates'"),
        ("[1, 2]", "Feature 1 .* is no object"),
    ],
    ids=range(9),
)
def test_a_fault_in_geojson_is_named(text, message):
    with pytest.raises(InputError, match=message):
        read_layer(saved(text))


def test_every_kind_of_geometry_is_read_as_geos_reads_it():
    ring = shapely.box(0, 0, 9, 9) - shapely.box(1, 1, 2, 2)
    line = shapely.LineString([(0, 0), (1, 2)])
    shapes = [ring, ring | shapely.box(10, 0, 11, 1), line, shapely.MultiLineString([line])]
    shapes += [shapely.Point(1, 2), shapely.MultiPoint([(1, 2), (3, 4)])]
    shapes += [shapely.GeometryCollection([ring, line])]
    text = ",".join(f'{{"geometry": {shapely.to_geojson(shape)}}}' for shape in shapes)
    found = read_layer(saved(f'[{text}, {{"type": "Feature", "geometry": null}}]')).shapes
    assert found.tolist() == [*shapes, None]


@pytest.mark.parametrize(
    "crs",
    [
        {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3857"}},
        {"type": "EPSG", "properties": {"code": 3857}},
    ],
)
def test_the_crs_of_2008(crs):
    assert longitudes(saved(collection({"id": "a"}, crs=crs)), ["a"]) == [0]


def test_topojson_shares_arcs_and_has_layers():
    arcs = [[[2, 0], [0, 2]], [[2, 2], [-2, 0], [0, -2], [2, 0]], [[2, 0], [2, 0], [0, 2], [-2, 0]]]
    wards = [
        {"type": "Polygon", "id": "01-02-03", "arcs": [[0, 1]]},
        {"type": "MultiPolygon", "id": 4, "arcs": [[[2, -1]]]},
    ]
    topology = {
        "type": "Topology",
        "transform": {"scale": [0.5, 0.5], "translate": [5, 50]},
        "arcs": arcs,
        "objects": {
            "wards": {"type": "GeometryCollection", "geometries": wards},
            "clinic": {"type": "Point", "coordinates": [1, 1]},
        },
    }
    path = saved(json.dumps(topology), "a.json")
    assert shapely.equals(read_layer(path, "wards").shapes, BOXES[:2]).all()
    assert longitudes(path, ["4", "01-02-03"], layer="wards") == [6.5, 5.5]
    assert read_layer(path, "clinic").shapes[0] == shapely.Point(5.5, 50.5)


def test_esris_json():
    rings = [shapely.get_coordinates(BOXES[0].reverse()).tolist()]
    features = [{"attributes": {"code": "01"}, "geometry": {"rings": rings}}]
    about = {"geometryType": "esriGeometryPolygon", "spatialReference": {"wkid": 4326}}
    fields = [{"name": "code", "type": "esriFieldTypeString"}]
    text = json.dumps({**about, "fields": fields, "features": features})
    assert longitudes(saved(text, "a.json"), ["01"]) == [5.5]


@pytest.mark.parametrize(
    ("names", "written", "cpg", "language", "named"),
    [
        (POLISH, "UTF-8", None, 0, None),
        (POLISH, "UTF-8", "UTF-8", 0, "cp1250"),
        (POLISH, "UTF-8", "1252", 87, None),
        (POLISH, "cp1250", "1250", 0, "cp1252"),
        (POLISH, "cp1250", "ANSI 1250\r\n", 87, "utf-8"),
        (POLISH, "iso-8859-2", "88592", 0, None),
        (POLISH, "cp1250", None, 200, "cp1252"),
        (POLISH, "cp1250", None, 87, "cp1250"),
        (POLISH, "cp1250", "UTF-8", 0, "cp1250"),
        (RUSSIAN, "cp866", "OEM 866", 0, None),
        (["北京", "上海", "天津"], "gbk", "936", 0, None),
        (WESTERN, "cp1252", None, 0, None),
        (WESTERN, "cp1252", "System", 87, "utf-8"),
    ],
)
def test_a_shapefiles_encoding(names, written, cpg, language, named):
    path = by_gdal("a.shp", encoding=written, **{names[0][:3]: names})
    Path("a.cpg").unlink(missing_ok=True)
    if cpg:
        saved(cpg, "a.cpg")
    table = Path("a.dbf").read_bytes()
    saved(table[:29] + bytes([language]) + table[30:], "a.dbf")
    Path("in").mkdir()
    for part in Path().glob("a.*"):
        shutil.copy(part, "in")
    for each in path, zipped("all", "in"):
        assert read_layer(each, None, named).table.to_dict("list") == {names[0][:3]: names}


def test_a_code_page_that_was_assumed_wrongly_is_named():
    path = by_gdal("a.shp", encoding="cp1251", code=[1, 2, 3], name=RUSSIAN)
    Path("a.cpg").unlink()
    with pytest.warns(UserWarning, match="looks garbled.*--encoding"):
        longitudes(path, [1])
    assert longitudes(path, RUSSIAN[1:], encoding="cp1251") == [6.5, 7.5]


@pytest.mark.parametrize("suffix", [".shp", ".gpkg", ".fgb", ".kml", ".geojson", ".zip", ".kmz"])
def test_any_folder_and_name(suffix):
    by_gdal("in/a" + {".zip": ".shp", ".kmz": ".kml"}.get(suffix, suffix), code=["01", "02", "03"])
    made = [zipped("a", "in")] if suffix in (".zip", ".kmz") else list(Path("in").iterdir())
    (folder := Path("!maps.zip; {1} é")).mkdir()
    for part in made:
        part.rename(folder / f"new! #2{suffix.upper() if len(made) == 1 else part.suffix.title()}")
    path = next(each for each in folder.iterdir() if each.suffix.lower() == suffix)
    assert longitudes(path, ["03", "01"]) == [7.5, 5.5]


@pytest.mark.parametrize("suffix", [".shp", ".gpkg", ".geojson"])
def test_layers_that_share_a_name_in_a_zip_file(suffix):
    by_gdal(f"in/old/areas{suffix}", code=[1, 2, 3])
    by_gdal(f"in/new/areas{suffix}", code=[3, 2, 1])
    path, end = zipped("a", "in"), "" if suffix == ".shp" else suffix
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr(f"__MACOSX/old/._areas{suffix}", "")
    with pytest.raises(InputError, match=r"several layers: \w+/areas\S*, \w+/areas\S*\. Name"):
        read_layer(path)
    assert longitudes(path, [1], layer=f"new/areas{end}") == [7.5]


@pytest.mark.parametrize("suffix", [".shp", ".shx", ".dbf"])
def test_a_shapefile_that_is_not_whole(suffix):
    path, part = by_gdal("a.shp", code=[1, 2, 3]), Path(f"a{suffix}")
    saved(part.read_bytes()[:-4], part)
    with pytest.raises(InputError, match=f"its {suffix} file is cut short"):
        read_layer(path)
    if part != path:
        part.unlink()
        with pytest.raises(InputError, match=f"its {suffix} file is missing"):
            read_layer(path)


def test_a_geopackages_key_may_be_the_code():
    path = by_gdal("a.gpkg", fid=[8111, 8115, 8116], people=[5, 6, 7])
    assert longitudes(path, [8116, 8111]) == [7.5, 5.5]
    with sqlite3.connect(path) as database:
        database.execute("ALTER TABLE a RENAME COLUMN fid TO ags")
    database.close()
    assert longitudes(path, [8115], geo_id="ags") == [6.5]
