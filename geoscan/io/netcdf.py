"""Open a netCDF file and choose the variable to scan."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from geoscan.coords.roles import geographic
from geoscan.coords.values.lazy import lazy_variable
from geoscan.errors import InputError, unknown_choice
from geoscan.io.classic import least_size
from geoscan.io.decoding import decode
from geoscan.io.handles import File, Stored, close_files


def open_netcdf(path: Path, group: str = "") -> xr.Dataset:
    """Open a file, or a group with what it inherits, lazily. The caller closes it."""
    with _reading(path):
        file = File.at(path)
        with file.opened() as root:
            _check_length(path, root)
            holder = root[group] if group.strip("/") else root
            variables, attrs = _variables(file, holder), _attributes(holder)
        dataset = decode(xr.Dataset(variables, attrs=attrs))
    dataset.encoding["source"] = str(file.path)
    dataset.set_close(close_files)
    return dataset


def check_readable(path: Path) -> None:
    """Refuse a file that is not netCDF, or not all there."""
    with _reading(path), File.at(path).opened() as root:
        _check_length(path, root)


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Turn a failure to read a file into an error that names it."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a netCDF file in it.")
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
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


def _variables(file: File, group: netCDF4.Dataset | None) -> dict[str, xr.Variable]:
    """Return a group's variables and those of its parents that fit them, unread and undecoded."""
    variables: dict[str, xr.Variable] = {}
    sizes: dict[str, int] = {}
    while group is not None:
        for name, stored in group.variables.items():
            own = dict(zip(stored.dimensions, stored.shape, strict=True))
            ragged = isinstance(stored.datatype, netCDF4.VLType) and stored.dtype is not str
            if name in variables or ragged or len(own) < stored.ndim:
                continue
            if all(sizes.get(dim, size) == size for dim, size in own.items()):
                sizes |= own
                dtype = np.dtype(object if stored.dtype is str else stored.dtype).newbyteorder("=")
                variable = lazy_variable(own, dtype, Stored(file, f"{group.path}/{name}"))
                variable.attrs = _attributes(stored)
                variable.encoding = {"dtype": str if stored.dtype is str else dtype}
                variable.encoding["source"] = str(file.path)
                variables[name] = variable
        group = group.parent
    return variables


def _attributes(holder: Any) -> dict[str, Any]:
    return {key: holder.getncattr(key) for key in holder.ncattrs()}


def find_group(path: Path, name: str | None, baselines: set[str]) -> tuple[str, str | None]:
    """Return the group to open and the variable in it, for a name like ``forecast/rain`` or none.

    A name without a group is looked for at the root, and then in every group.
    """
    with _reading(path), File.at(path).opened() as file:
        if not file.groups:
            return "", name if name is None else name.removeprefix("/")
        held = dict(_groups(file))
    if name is None:
        found = []
        for group, own in held.items():
            with open_netcdf(path, group) as dataset:
                found += [f"{group}/{key}" for key in _candidates(dataset, baselines) if key in own]
    else:
        every = [f"{group}/{key}" for group, own in held.items() for key in own]
        found = [full for full in every if full == f"/{name.removeprefix('/')}"]
        found = found or [full for full in every if full.endswith(f"/{name}")]
        if not found:
            raise unknown_choice("variable", name, (full[1:] for full in every))
    group, _, variable = _only([full[1:] for full in found]).rpartition("/")
    return group, variable


def _groups(group: netCDF4.Dataset) -> Iterator[tuple[str, list[str]]]:
    yield group.path.rstrip("/"), list(group.variables)
    for child in group.groups.values():
        yield from _groups(child)


def _check_length(path: Path, file: netCDF4.Dataset) -> None:
    """Refuse a netCDF-3 file shorter than its data, whose lost part would be read as zeros."""
    needed = least_size(file) if file.data_model.startswith("NETCDF3") else 0
    if (size := path.stat().st_size) < needed:
        raise InputError(
            f"{path} is cut short: it has {size:,} bytes and its variables need {needed:,}. "
            "Copy or download it again."
        )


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
