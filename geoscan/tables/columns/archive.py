"""Unpack tables from a compressed file or a zip archive."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath

from geoscan.errors import InputError

ZIP = b"PK\x03\x04"
#: By the first bytes of the file. Those of bzip2 are letters, so its first block's count too.
DECOMPRESS: dict[tuple[bytes, ...], Callable[[bytes], bytes]] = {
    (b"\x1f\x8b",): gzip.decompress,
    (b"\xfd7zXZ",): lzma.decompress,
    tuple(b"BZh%d1AY&SY" % level for level in range(1, 10)): bz2.decompress,
}
PACKED_SUFFIXES = (".zip", ".gz", ".bz2", ".xz")
PLAIN_SUFFIXES = (
    *(".csv", ".tsv", ".tab", ".txt", ".parquet", ".pq", ".feather", ".arrow"),
    *(".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"),
)
#: A zip with one of these is an Excel or an OpenDocument workbook.
WORKBOOK_PARTS = {"_rels/.rels", "xl/workbook.xml", "content.xml"}
#: RuntimeError is for a password, or a method of compression that Python lacks.
DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)


def unpack(raw: bytes, source: str) -> dict[str, bytes] | None:
    """Return the tables in a packed file, by their names in it; None if it is not packed."""
    try:
        for starts, decompress in DECOMPRESS.items():
            if raw.startswith(starts):
                return {"": decompress(raw)}
        if not raw.startswith(ZIP):
            return None
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if WORKBOOK_PARTS & set(archive.namelist()):
                return None
            return {name: archive.read(name) for name in _tables(archive.namelist())}
    except DAMAGE as error:
        raise InputError(
            f"{source} cannot be unpacked as a workbook or an archive ({error}). Fetch or save it "
            "again, or unpack it with another program."
        ) from error


def zips_tables(path: Path) -> bool:
    """Whether a file is a zip archive of tables, without boundaries beside them."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except DAMAGE:
        return False
    shapes = (".shp", ".geojson", ".topojson", ".gpkg", ".fgb", ".kml")
    return bool(_tables(names)) and not any(name.lower().endswith(shapes) for name in names)


def _tables(names: list[str]) -> list[str]:
    """Pick the tables among an archive's files. Beside others, a .txt file is a description."""
    found = [
        name
        for name in names
        if name.lower().endswith(PLAIN_SUFFIXES) and not PurePosixPath(name).name.startswith(".")
    ]
    return [name for name in found if not name.lower().endswith(".txt")] or found
