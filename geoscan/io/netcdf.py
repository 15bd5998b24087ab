"""Open a netCDF file and choose the variable to scan."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path

import netCDF4
import xarray as xr

from geoscan.errors import InputError, unknown_choice
from geoscan.io.decoding import decode
from geoscan.labels.roles import geographic


def open_netcdf(path: Path, group: str = "") -> xr.Dataset:
    """Open a file, or a group with what it inherits, lazily. The caller closes it."""
    with _reading(path):
        _check_length(path)
        return _open(path, group)


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Turn a failure to read a file into an error that names it."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a netCDF file in it.")
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        yield
    except InputError:
        raise
    except OSError as error:
        raise InputError(
            f"{path} cannot be read as netCDF ({error.strerror or error}). Check that it is a "
            "complete netCDF file and that you may read it."
        ) from error
    except (ValueError, OverflowError) as error:
        cause = str(error).split(". ")[0]
        raise InputError(
            f"{path} cannot be decoded ({cause}). Correct that metadata in the file."
        ) from error


def _open(path: Path, group: str) -> xr.Dataset:
    parts = [part for part in group.split("/") if part]
    with contextlib.ExitStack() as stack:
        raw, *parents = (
            stack.enter_context(
                xr.open_dataset(
                    path,
                    engine="netcdf4",
                    group="/".join(parts[:depth]) or None,
                    cache=False,
                    decode_cf=False,
                )
            )
            for depth in range(len(parts), -1, -1)
        )
        for parent in parents:
            raw = raw.assign(
                {
                    name: variable
                    for name, variable in parent.variables.items()
                    if name not in raw.variables
                    and all(
                        raw.sizes.get(dim, size) == size for dim, size in variable.sizes.items()
                    )
                }
            )
        dataset = decode(raw)
        dataset.set_close(stack.pop_all().close)
        return dataset


def find_group(path: Path, name: str | None, baselines: set[str]) -> tuple[str, str | None]:
    """Return the group to open and the variable in it, for a name like ``forecast/rain`` or none.

    A name without a group is looked for at the root, and then in every group.
    """
    with _reading(path), netCDF4.Dataset(path.resolve()) as file:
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


def _check_length(path: Path) -> None:
    """Refuse a netCDF-3 file shorter than its data, whose lost part would be read as zeros."""
    with netCDF4.Dataset(path.resolve()) as file:
        if not file.data_model.startswith("NETCDF3"):
            return
        needed = sum(math.prod(v.shape) * v.dtype.itemsize for v in file.variables.values())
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
