"""Packed files, Arrow's types and Eurostat's layout give what a plain table gives."""

import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from click.testing import CliRunner

import geoscan
from geoscan.cli import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TEXT = "code,date,cases\nA1,2024-01-01,1\nB2,2024-01-02,2\nC3,2024-01-02,3\n"
TABLE = pd.read_csv(io.StringIO(TEXT), parse_dates=["date"])
COUNTS = [[1, 0, 0], [0, 2, 3]]


def zipped(path, files):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize("suffix", ["zip", "gz", "bz2", "xz"])
def test_packed_files(suffix, geo, tmp_path):
    TABLE.to_csv(cases := tmp_path / f"a.csv.{suffix}", index=False)
    geo.to_csv(towns := tmp_path / f"b.csv.{suffix}", index=False)
    assert geoscan.places(cases, time="date", geo=towns).values.tolist() == COUNTS
    cases.write_bytes(cases.read_bytes()[:-30])
    with pytest.raises(geoscan.InputError, match=r"cannot be (unpacked|read)"):
        geoscan.places(cases, time="date", geo=towns)


def test_the_table_is_found_among_an_archives_files(geo, tmp_path):
    TABLE.to_excel(book := io.BytesIO(), index=False)
    others = {"README.txt": "About", "__MACOSX/._a.xlsx": "\0", "meta.csv": "name,unit\na,b\n"}
    path = zipped(tmp_path / "a.zip", {"data/a.xlsx": book.getvalue(), **others})
    assert geoscan.places(path, time="date", geo=geo).values.tolist() == COUNTS


def test_one_of_several_tables_must_be_named(geo, tmp_path):
    path = zipped(tmp_path / "a.zip", {"old.csv": TEXT.replace(",3", ",9"), "x/new.csv": TEXT})
    with pytest.raises(geoscan.InputError, match=r"old\.csv, x/new\.csv.*--sheet"):
        geoscan.places(path, time="date", geo=geo)
    assert geoscan.places(path, time="date", geo=geo, sheet="new.csv").values.tolist() == COUNTS


def test_a_scan_takes_an_archive_for_a_table(geo, tmp_path):
    path = zipped(tmp_path / "a.zip", {"a.csv": TABLE.merge(geo).to_csv(index=False)})
    flags = ["--place", "code", "--count", "cases", "--model", "poisson", "--n-sim", "19"]
    result = CliRunner().invoke(main, ["scan", str(path), *flags])
    assert result.exit_code == 0, result.output


@pytest.mark.parametrize(
    ("column", "kind"),
    [
        *(("date", kind) for kind in (pa.date32(), pa.date64(), pa.timestamp("ms", "UTC"))),
        *(("cases", kind) for kind in (pa.uint8(), pa.float32(), pa.decimal128(22, 3))),
        *(("code", kind) for kind in (pa.large_string(), pa.string_view(), pa.binary())),
        ("code", pa.dictionary(pa.int8(), pa.string())),
    ],
)
def test_arrow_types(column, kind, geo, tmp_path):
    values = pd.arrays.ArrowExtensionArray(pa.array(TABLE[column].tolist()).cast(kind))
    table, towns = TABLE.assign(**{column: values}), geo.convert_dtypes(dtype_backend="pyarrow")
    assert geoscan.places(table, time="date", geo=towns).values.tolist() == COUNTS


def test_files_of_arrow_types_and_an_index_of_them(geo, tmp_path):
    table = pd.read_csv(io.StringIO(TEXT), engine="pyarrow", dtype_backend="pyarrow")
    table.to_parquet(tmp_path / "a.parquet")
    table.to_feather(tmp_path / "a.feather")
    for each in tmp_path / "a.parquet", tmp_path / "a.feather", table.set_index("date"):
        assert geoscan.places(each, time="date", geo=geo).values.tolist() == COUNTS
    pivot = table.pivot(index="date", columns="code", values="cases")
    assert geoscan.places(pivot, geo=geo).values.tolist() == COUNTS


EUROSTAT = (
    "freq,geo,unit\\TIME_PERIOD\t2020-W53 \t2021-W01 \t2021-W02 \t2021-W99 \n"
    "W,A1,NR\t10 \t11 p\t: \t4 \n"
    "W,B2,NR\t20 bep\t: c\t0 n\t: \n"
    "W,C3,NR\t30 \t: @C\t32 \t: \n"
)


@pytest.mark.parametrize("options", [{}, {"place": "geo"}])
def test_eurostat(options, geo, tmp_path):
    (tmp_path / "a.tsv.gz").write_bytes(gzip.compress(EUROSTAT.encode()))
    for table in tmp_path / "a.tsv.gz", pd.read_csv(io.StringIO(EUROSTAT), sep="\t"):
        with pytest.warns(UserWarning, match="Left out|blank"):
            cases = geoscan.places(table, geo=geo, **options)
        np.testing.assert_equal(cases.values, [[10, 20, 30], [11, np.nan, np.nan], [np.nan, 0, 32]])
        assert cases.attrs["cases_left_out"] == 4
