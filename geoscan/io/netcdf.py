"""Open a netCDF file or a Zarr store, and choose the variable to scan."""

from __future__ import annotations

import contextlib
import posixpath
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from geoscan.coords.places import PLACE
from geoscan.coords.roles import geographic
from geoscan.coords.values.versions import one_version
from geoscan.errors import InputError, unknown_choice
from geoscan.io.decoding import decode
from geoscan.io.handles import File, Stored, close_files
from geoscan.io.hierarchy import Group, Raw, seen_from
from geoscan.io.stores import is_store, store_groups

AT_RISK = {"population", "expected", "controls", "trials"}


def open_netcdf(path: Path) -> xr.Dataset:
    """Open the root group of a file or a store, lazily. The caller closes it."""
    return _open_group(path, _groups(path), "")


def open_variable(path: Path, name: str | None, baselines: set[str]) -> tuple[xr.Dataset, str]:
    """Open the group that holds a variable such as ``forecast/rain``, or the only one to scan.

    A name without a group is looked for at the root, and then in every group.
    """
    groups, home = _groups(path), ""
    if len(groups) > 1:
        every = [posixpath.join(group, key) for group in groups for key in groups[group].variables]
        if name is None:
            found = [
                posixpath.join(group, key)
                for group in groups
                for key in _candidates(_open_group(path, groups, group), baselines)
                if key in groups[group].variables
            ]
        else:
            found = [full for full in every if full == f"/{name.removeprefix('/')}"]
            found = found or [full for full in every if full.endswith(f"/{name}")]
            if not found:
                raise unknown_choice("variable", name, (full[1:] for full in every))
        home, _, name = _only([full[1:] for full in found]).rpartition("/")
    dataset = one_version(_open_group(path, groups, home))
    name = name and name.removeprefix("/")
    if PLACE in dataset.dims:  # as they were in the array that geoscan places wrote
        dataset = dataset.set_coords(sorted(AT_RISK & dataset.data_vars.keys() - {name}))
    return dataset, choose_variable(dataset, name, baselines)


def check_readable(path: Path) -> None:
    """Refuse a file that is not netCDF or Zarr, or not all there."""
    _groups(path)


def _open_group(path: Path, groups: dict[str, Group], group: str) -> xr.Dataset:
    source = str(path.resolve())
    with _reading(path):
        dataset = decode(seen_from(groups, f"/{group.strip('/')}", source))
    dataset.encoding["source"] = source
    dataset.set_close(close_files)
    return dataset


def _groups(path: Path) -> dict[str, Group]:
    if is_store(path):
        return store_groups(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder, and no Zarr store. Name a netCDF file in it.")
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    with _reading(path), (file := File.at(path)).opened() as root:
        return dict(_walk(file, root))


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Turn a failure to read a file into an error that names it."""
    try:
        try:
            yield
        except BaseException:
            close_files()
            raise
    except InputError:
        raise
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"{path} cannot be read as netCDF ({cause}). Check that it is a "
            "complete netCDF file and that you may read it."
        ) from error
    except (ValueError, OverflowError) as error:
        cause = str(error).split(". ")[0]
        raise InputError(
            f"{path} cannot be decoded ({cause}). Correct that metadata in the file."
        ) from error


def _walk(file: File, group: netCDF4.Dataset) -> Iterator[tuple[str, Group]]:
    variables = {}
    for name, stored in group.variables.items():
        sizes = dict(zip(stored.dimensions, stored.shape, strict=True))
        ragged = isinstance(stored.datatype, netCDF4.VLType) and stored.dtype is not str
        if not ragged and len(sizes) == stored.ndim:
            dtype = np.dtype(object if stored.dtype is str else stored.dtype).newbyteorder("=")
            read = Stored(file, f"{group.path}/{name}")
            variables[name] = Raw(sizes, dtype, stored.chunking(), _attributes(stored), read)
    yield group.path, Group(variables, _attributes(group))
    for child in group.groups.values():
        yield from _walk(file, child)


def _attributes(holder: Any) -> dict[str, Any]:
    return {key: holder.getncattr(key) for key in holder.ncattrs()}


def choose_variable(dataset: xr.Dataset, name: str | None, baselines: set[str]) -> str:
    """Return ``name`` if the file has it, or else the only variable that could be meant."""
    if name is not None:
        if name not in dataset.variables:
            raise unknown_choice("variable", name, dataset.data_vars)
        return name
    return _only(_candidates(dataset, baselines))


def _candidates(dataset: xr.Dataset, baselines: set[str]) -> list[str]:
    variables = {str(key): variable for key, variable in dataset.variables.items()}
    others = {*baselines, *geographic(variables, "latitude"), *geographic(variables, "longitude")}
    return [
        str(key)
        for key, variable in dataset.data_vars.items()
        if variable.ndim and variable.dtype.kind in "biuf" and key not in others
    ]


def _only(candidates: list[str]) -> str:
    if not candidates:
        raise InputError(
            "The file has no array of numbers to scan. Check that it is the right one."
        )
    if len(candidates) > 1:
        raise InputError(
            f"The file has several variables: {', '.join(candidates)}. Choose one with --var."
        )
    return candidates[0]
