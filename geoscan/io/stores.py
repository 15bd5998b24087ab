"""Zarr stores, in a folder or a zip file, described as the netCDF file of the same data is."""

from __future__ import annotations

import base64
import importlib.util
import json
import posixpath
import warnings
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoscan.coords.values.lazy import Key
from geoscan.coords.values.markers import numbers_in
from geoscan.errors import InputError
from geoscan.io.handles import File
from geoscan.io.hierarchy import Group, Raw

MARKERS = ("zarr.json", ".zgroup", ".zarray")
#: Where version 2 keeps the names of an array's dims, by xarray's convention.
DIMENSIONS = "_ARRAY_DIMENSIONS"
#: Codes for missing data are negative, or at least the largest byte.
LEAST_CODE = 255


def is_store(path: Path) -> bool:
    """Whether a path is a Zarr store."""
    if path.is_dir():
        return any((path / marker).is_file() for marker in MARKERS)
    return path.name.lower().endswith(".zarr.zip") and path.is_file()


def store_groups(path: Path) -> dict[str, Group]:
    """Read a store's metadata."""
    if importlib.util.find_spec("zarr") is None:
        raise InputError(f"{path} is a Zarr store. To read it, run: pip install zarr")
    try:
        with warnings.catch_warnings(action="ignore"):  # of stray files, and of young data types
            found = list(_walk(_root(path.resolve()), "/", path.name.partition(".")[0]))
        chosen = any(_chose_its_fill(array) for _, _, held in found for array in held.values())
        return {
            group: Group({n: _raw(path.resolve(), n, a, chosen) for n, a in held.items()}, attrs)
            for group, attrs, held in found
        }
    except Exception as error:  # each codec and each kind of store has errors of its own
        raise InputError(
            f"{path} cannot be read as Zarr ({str(error).split('. ')[0]}). Check that it is "
            "complete and that its arrays name their dims, as xarray's to_zarr writes."
        ) from error


def _root(path: Path) -> Any:
    import zarr

    store: Any = path
    inside = ""
    if not path.is_dir():  # the zip file may hold the store's own folder
        store = zarr.storage.ZipStore(path, mode="r")
        with zipfile.ZipFile(path) as archive:
            marked = [name for name in archive.namelist() if posixpath.basename(name) in MARKERS]
        inside = min(map(posixpath.dirname, marked), key=len, default="")
    try:
        # Consolidated metadata may be older than the arrays.
        return zarr.open_group(store, mode="r", path=inside, use_consolidated=False)
    except (ValueError, FileNotFoundError, AssertionError):  # the last from zarr 3.0
        return zarr.open_array(store, mode="r", path=inside)


def _walk(node: Any, name: str, lone: str) -> Iterator[tuple[str, dict[str, Any], dict[str, Any]]]:
    """Yield each group's name, attributes and arrays. A store of one array calls it ``lone``."""
    if hasattr(node, "shape"):
        yield name, {}, {lone: node}
        return
    members = dict(sorted(node.members()))
    yield name, _attributes(node), {k: v for k, v in members.items() if hasattr(v, "shape")}
    for key, member in members.items():
        if not hasattr(member, "shape"):
            yield from _walk(member, posixpath.join(name, key), lone)


def _attributes(node: Any) -> dict[str, Any]:
    """Return the attributes, with lists of numbers as arrays and without the format's own."""
    return {
        key: np.array(value)
        if isinstance(value, list) and value and all(type(v) in (int, float) for v in value)
        else value
        for key, value in node.attrs.items()
        if key != DIMENSIONS and not key.lower().startswith("_nc") and value is not None
    }


def _raw(path: Path, name: str, array: Any, chosen: bool) -> Raw:
    sizes = dict(zip(_dims(path, name, array), array.shape, strict=False))
    dtype = np.dtype(object) if array.dtype.kind in "TO" else array.dtype.newbyteorder("=")
    attrs = _attributes(array)
    declared = attrs.pop("_FillValue", None)
    if dtype.kind in "iuf":
        fill = None if tuple(sizes) == (name,) else _marker(array, chosen)
        if (fill := fill if declared is None else _number(declared)) is not None:
            attrs["_FillValue"] = dtype.type(fill) if dtype.kind == "f" else fill
        _restore_precision(attrs)
    described = path / array.path / (".zarray" if array.metadata.zarr_format == 2 else "zarr.json")
    read = partial(_read, path, File.at(described if path.is_dir() else path), name, array)
    try:
        return Raw(sizes, dtype, array.chunks, attrs, read)
    except NotImplementedError:  # chunks of several sizes
        return Raw(sizes, dtype, None, attrs, read)


def _dims(path: Path, name: str, array: Any) -> list[str]:
    """Find the dims' names where version 3, xarray or netCDF's NCZarr puts them."""
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get(DIMENSIONS)
    if not names and array.ndim and array.metadata.zarr_format == 2 and path.is_dir():
        held = json.loads((path / array.path / ".zarray").read_bytes()) | dict(array.attrs)
        own = {key.lower(): value for key, value in held.items()}.get("_nczarr_array", {})
        full = own.get("dimension_references") or own.get("dimrefs") or ()
        names = list(map(posixpath.basename, full))
    if array.ndim and not (names and all(names) and len(names) == array.ndim):
        raise ValueError(f"the dims of {name!r} have no names")
    return list(names or ())


def _chose_its_fill(array: Any) -> bool:
    """Whether an array shows a writer that sets ``fill_value``, as xarray and GDAL do."""
    fill = array.metadata.fill_value
    return array.dtype.kind in "iuf" and (fill is None or bool(np.isnan(fill)))


def _marker(array: Any, chosen: bool) -> Any:
    """Return an array's ``fill_value`` if it marks missing data.

    To Zarr it is only the value of chunks that were never written. In version 2, xarray keeps
    ``_FillValue`` there; but 0 is what zarr-python puts when nobody chose.
    """
    if (fill := array.metadata.fill_value) is None:
        return None
    if array.metadata.zarr_format == 2:
        return fill if fill != 0 or chosen else None
    return None if 0 <= fill < LEAST_CODE else fill


def _number(value: Any) -> Any:
    """Read ``_FillValue``, which xarray writes for floats as a double in base 64."""
    if isinstance(value, str) and value.endswith("="):
        return np.frombuffer(base64.b64decode(value), "<f8")[0]
    return next(iter(numbers_in(value)), None)


def _restore_precision(attrs: dict[str, Any]) -> None:
    """JSON has no single precision, which shows in such as 0.019999999552965164 for 0.02."""
    given = {k: v for k in ("scale_factor", "add_offset") if isinstance(v := attrs.get(k), float)}
    with np.errstate(over="ignore"):
        single = {key: np.float32(value) for key, value in given.items()}
    if all(float(single[key]) == value for key, value in given.items()) and any(
        float(str(single[key])) != value for key, value in given.items()
    ):
        attrs |= single


def _read(path: Path, described: File, name: str, array: Any, key: Key) -> NDArray[Any]:
    """Read cells of one array, still packed."""
    try:
        described.require_unchanged()  # Zarr would take chunks that are gone for fill values
        return np.asarray(array.oindex[key] if key else array[...])
    except (MemoryError, InputError):
        raise
    except Exception as error:
        raise InputError(
            f"{name!r} cannot be read from {path} ({error}). Check that the store is still there "
            "and whole, or copy it again."
        ) from error
