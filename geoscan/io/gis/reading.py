"""Read a layer of a GIS file, or of a zip file that holds some."""

from __future__ import annotations

import codecs
import contextlib
import re
import shutil
import tempfile
import unicodedata
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePath, PurePosixPath
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from geoscan.errors import InputError, unknown_choice
from geoscan.io.gis import geojson
from geoscan.io.gis.geojson import Contents
from geoscan.io.stamps import GIS_SUFFIXES, SIDECARS
from geoscan.io.typed import USUAL_CODE_PAGE, as_text, code_page

#: Where a dBASE header names its code page, and the values that name none: 87 is "ANSI",
#: which is whatever the writer's machine used.
LANGUAGE_BYTE, NO_LANGUAGE = 29, (b"", b"\0", b"\x57")
#: No word of a Western language has four accented letters running. Other scripts, misread, do.
GARBLED = re.compile(r"[^\0-\x7f]{4}")

Layers = dict[str, Callable[[], Contents]]


class Read(NamedTuple):
    """A row and a shape for each feature, and whether the code page had to be assumed."""

    table: pd.DataFrame
    shapes: NDArray[np.object_]
    crs: Any
    assumed: bool

    @property
    def garbled(self) -> str | None:
        """A text that shows the assumed code page to be wrong."""
        cells = self.table.to_numpy().flat if self.assumed else ()
        return next((c for c in cells if isinstance(c, str) and GARBLED.search(c)), None)


def read_layer(path: Path, layer: str | None = None, encoding: str | None = None) -> Read:
    """Read the named layer of a file, or its only one.

    ``encoding`` serves only for text that is not UTF-8, in a file that states no other.
    """
    try:
        with tempfile.TemporaryDirectory(prefix="geoscan-") as folder, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # GDAL's remarks on what it has repaired
            reader = _LayerReader(str(path), Path(folder), encoding)
            if not (found := reader.layers(path, path.stem)):
                raise InputError(
                    f"{path} holds no boundaries or points. Check that it is the right file."
                )
            if layer is None and len(found) > 1:
                raise InputError(
                    f"{path} has several layers: {', '.join(found)}. Name one with --layer, or "
                    "save it as a file of its own."
                )
            if layer is not None and layer not in found:
                raise unknown_choice("layer", layer, found)
            name = layer or next(iter(found))
            return Read(*found[name](), reader.assumed)
    except (RuntimeError, UnicodeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        cause = re.sub(rf"'?{re.escape(folder)}\S*", "it", str(error).split("; ")[0])[:200]
        raise InputError(
            f"{path} cannot be read as boundaries or points ({cause}). Save it again as GeoJSON, "
            "a GeoPackage or a whole shapefile."
        ) from error


@dataclass
class _LayerReader:
    """GDAL sees files under plain names in ``folder``, as it reads meaning into "!" and others."""

    title: str
    folder: Path
    encoding: str | None
    assumed: bool = False

    def layers(self, path: Path, name: str) -> Layers:
        """Return a reader for each layer of a file. ``name`` is that of a layer without one."""
        suffix = path.suffix.lower()
        if suffix in (".zip", ".kmz"):
            return self._zipped(path)
        if "json" in suffix:
            text, assumed = as_text(path.read_bytes(), self.encoding)
            self.assumed |= assumed
            if not (values := geojson.parse(text, self.title)):
                raise InputError(f"{self.title} is empty. Check that it is the right file.")
            if not geojson.is_esri(values[0]):
                return geojson.layers_in(values, name, self.title)
            (plain := self._place(suffix)).write_text(text, encoding="utf-8")
            return {name: partial(_through_gdal, plain)}
        plain = self._place(suffix)
        for part in _parts(path, path.parent.glob("*")):
            try:
                plain.with_suffix(part.suffix.lower()).symlink_to(Path(part).resolve())
            except OSError:  # Windows lets few users make links
                shutil.copyfile(part, plain.with_suffix(part.suffix.lower()))
        if suffix == ".shp":
            return {name: partial(self._shapefile, plain)}
        import pyogrio

        listed = (str(key) for key, kind in pyogrio.list_layers(plain) if kind is not None)
        return {key: partial(_through_gdal, plain, key) for key in listed}

    def _place(self, suffix: str) -> Path:
        return Path(tempfile.mkdtemp(dir=self.folder), f"layer{suffix}")

    def _zipped(self, path: Path) -> Layers:
        """List the layers of all members. Those that share a name go by their member's."""
        found = []
        with zipfile.ZipFile(path) as archive:
            members = {
                PurePosixPath(each.filename.replace("\\", "/")): each
                for each in archive.infolist()
                if not each.is_dir() and not re.search(r"__MACOSX|(^|/)\._", each.filename)
            }
            inside = [name for name in members if name.suffix.lower() in GIS_SUFFIXES]
            shapefiles = [name for name in inside if name.suffix.lower() == ".shp"]
            # Beside shapefiles, other files are metadata, or copies in another format.
            for name in shapefiles or inside:
                plain = self._place(name.suffix.lower())
                for part in _parts(name, members):
                    target = plain.with_suffix(part.suffix.lower())
                    with archive.open(members[PurePosixPath(part)]) as a, target.open("wb") as b:
                        shutil.copyfileobj(a, b)
                layers = self.layers(plain, name.stem)
                own = str(name.with_suffix("") if shapefiles else name)
                found += [(k, own if len(layers) == 1 else f"{own}/{k}", layers[k]) for k in layers]
        uses = Counter(short for short, _, _ in found)
        return {short if uses[short] == 1 else full: read for short, full, read in found}

    def _shapefile(self, path: Path) -> Contents:
        """Read the text as bytes, and then by what they are, the .cpg, the header or the user."""
        _require_whole(path, self.title)
        stated = _stated(path.with_suffix(".cpg"))
        path.with_suffix(".cpg").unlink(missing_ok=True)
        table, shapes, crs = _through_gdal(path, encoding="ISO-8859-1")
        texts = [*table.columns, *(c for c in table.to_numpy(object).flat if isinstance(c, str))]
        raw = "\n".join(texts).encode("latin-1")
        with path.with_suffix(".dbf").open("rb") as file:
            language = file.read(LANGUAGE_BYTE + 1)[LANGUAGE_BYTE:]
        if (known := code_page(raw, [stated])) is None and language not in NO_LANGUAGE:
            return _through_gdal(path)
        known = known or code_page(raw, [self.encoding])
        self.assumed = known is None

        def recoded(cell: Any) -> Any:
            if not isinstance(cell, str):
                return cell
            text = cell.encode("latin-1").decode(known or USUAL_CODE_PAGE, errors="ignore")
            return unicodedata.normalize("NFC", text)

        for name in table.select_dtypes(exclude=["number", "bool"]):
            table[name] = table[name].map(recoded)
        return table.rename(columns=recoded), shapes, crs


def _parts(path: PurePath, beside: Iterable[PurePath]) -> list[PurePath]:
    """Return a file and, of those beside a shapefile, its others, whatever their letter case."""
    if path.suffix.lower() != ".shp":
        return [path]
    whole = str(path.with_suffix("")).lower()
    others = [each for each in beside if str(each).lower() in [whole + s for s in SIDECARS]]
    others.sort(key=lambda each: each.stem == path.stem)
    return [path, *{each.suffix.lower(): each for each in others}.values()]


def _require_whole(path: Path, title: str) -> None:
    """Refuse a shapefile that lacks a part or the end of one, which GDAL would read in part."""
    for suffix in (".shp", ".shx", ".dbf"):
        if not (part := path.with_suffix(suffix)).exists():
            fault = "missing"
        else:
            with part.open("rb") as file:
                head = file.read(32)
            rows, start, row = (
                int.from_bytes(head[a:b], "little") for a, b in ((4, 8), (8, 10), (10, 12))
            )
            length = start + rows * row if suffix == ".dbf" else 2 * int.from_bytes(head[24:28])
            if part.stat().st_size >= max(length, 32):
                continue
            fault = "cut short"
        raise InputError(
            f"{title} cannot be read as boundaries or points: its {suffix} file is {fault}. Copy "
            "all the files of the shapefile again."
        )


def _stated(path: Path) -> str | None:
    """Read a .cpg file, which holds such as UTF-8, 1250, ANSI 1251, OEM 866 or 88592."""
    text = as_text(path.read_bytes())[0].strip() if path.exists() else ""
    if number := re.fullmatch(r"(?:ansi|oem|iso)?[ _-]?(8859[_-]?)?(\d+)", text, re.IGNORECASE):
        text = f"iso8859-{number[2]}" if number[1] else f"cp{number[2]}"
    with contextlib.suppress(LookupError, ValueError):
        return codecs.lookup(text).name
    return None


def _through_gdal(path: Path, layer: str | None = None, encoding: str | None = None) -> Contents:
    import pyogrio.raw

    options = {"ADJUST_TYPE": "YES"} if path.suffix == ".shp" else {}  # or long codes are reals
    about, ids, shapes, columns = pyogrio.raw.read(
        path, layer, encoding, force_2d=True, return_fids=True, datetime_as_string=True, **options
    )
    table = pd.DataFrame(dict(zip(about["fields"], columns, strict=True)), range(len(ids)))
    # A GeoPackage's primary key is no field to GDAL, though it may be the places' code.
    key = pyogrio.read_info(path, layer)["fid_column"] if path.suffix == ".gpkg" else ""
    if key and key not in table and (key != "fid" or (ids != 1 + np.arange(len(ids))).any()):
        table[key] = ids
    return table, shapely.from_wkb(shapes, on_invalid="fix"), about["crs"]
