"""Zarr stores, in a folder or a zip file."""

from __future__ import annotations

import importlib.util
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoscan.coords.values.lazy import Key
from geoscan.errors import InputError
from geoscan.io.hierarchy import Group, Raw

MARKERS = ("zarr.json", ".zgroup", ".zarray")


def is_store(path: Path) -> bool:
    """Whether a path is a Zarr store."""
    if path.is_dir():
        return any((path / marker).is_file() for marker in MARKERS)
    return path.name.lower().endswith(".zarr.zip") and path.is_file()


def store_groups(path: Path) -> dict[str, Group]:
    """Read a store's metadata."""
    if importlib.util.find_spec("zarr") is None:
        raise InputError(f"{path} is a Zarr store. To read it, run: pip install zarr")
    import zarr

    whole = path.resolve()
    try:
        store: Any = whole if whole.is_dir() else zarr.storage.ZipStore(whole, mode="r")
        # Consolidated metadata may be older than the arrays.
        opened = xr.open_groups(
            store, engine="zarr", consolidated=False, decode_cf=False, cache=False
        )
    except Exception as error:  # each codec and each kind of store has errors of its own
        raise InputError(
            f"{path} cannot be read as Zarr ({str(error).split('. ')[0]}). Check that it is a "
            "complete group whose arrays name their dims, as xarray's to_zarr writes."
        ) from error
    return {
        group: Group(
            {str(name): _raw(whole, str(name), v) for name, v in dataset.variables.items()},
            dataset.attrs,
        )
        for group, dataset in opened.items()
    }


def _raw(path: Path, name: str, variable: xr.Variable) -> Raw:
    sizes = {str(dim): size for dim, size in variable.sizes.items()}
    dtype = np.dtype(object) if variable.dtype.kind == "T" else variable.dtype.newbyteorder("=")
    read = partial(_read, path, name, variable.to_base_variable())
    return Raw(sizes, dtype, variable.encoding.get("chunks"), variable.attrs, read)


def _read(path: Path, name: str, variable: xr.Variable, key: Key) -> NDArray[Any]:
    """Read cells of one array, still packed."""
    try:
        path.stat()  # Zarr would take the chunks of a store that is gone for fill values
        return np.asarray(variable[key].values)
    except MemoryError:
        raise
    except Exception as error:
        raise InputError(
            f"{name!r} cannot be read from {path} ({error}). Check that the store is still there "
            "and whole, or copy it again."
        ) from error
