"""Small netCDF files, such as results, read and written whole under the netCDF library's lock.

xarray takes the lock only for values, not for metadata, so its own functions crash in threads.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import netCDF4
import xarray as xr

from geoscan.io.decoding import unpadded
from geoscan.io.handles import LOCK, open_apart


def load_netcdf(path: Path, **decoding: Any) -> xr.Dataset:
    """Read a file into memory, as ``xarray.load_dataset`` does with the same keywords."""
    with LOCK, contextlib.closing(_store(open_apart(path))) as store:
        variables, attrs = store.load()
        raw = xr.Dataset({name: each.load() for name, each in variables.items()}, attrs=attrs)
    dataset = xr.decode_cf(unpadded(raw), **decoding).load()
    dataset.encoding["source"] = str(path.resolve())
    return dataset


def save_netcdf(dataset: xr.Dataset, path: Path) -> None:
    """Write a Dataset straight to a path; see ``atomic.replacing``. A full disk is an OSError."""
    with creating(dataset, path):
        pass


@contextlib.contextmanager
def creating(dataset: xr.Dataset, path: Path) -> Iterator[netCDF4.Dataset]:
    """Write a Dataset and yield the file for more, under the lock: read no file in the body."""
    dataset = dataset.compute()
    try:
        with LOCK, contextlib.closing(_store(netCDF4.Dataset(path, "w"))) as store:
            dataset.dump_to_store(store)
            yield store.ds
    except RuntimeError as error:  # how the netCDF library reports a full disk
        raise OSError(str(error)) from error


def _store(file: netCDF4.Dataset) -> Any:
    """Serve an open file to xarray, which must not take the lock that is already held."""
    backends: Any = xr.backends
    return backends.NetCDF4DataStore(backends.DummyFileManager(file), lock=False)
