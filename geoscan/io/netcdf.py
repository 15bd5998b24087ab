"""Open a netCDF file and choose the variable to scan."""

from __future__ import annotations

import math
from pathlib import Path

import netCDF4
import xarray as xr

from geoscan.errors import InputError, unknown_choice


def open_netcdf(path: Path) -> xr.Dataset:
    """Open a file lazily. The caller closes it."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a netCDF file in it.")
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        _check_length(path)
        return xr.open_dataset(
            path, engine="netcdf4", cache=False, decode_coords="all", decode_timedelta=False
        )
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
    candidates = [
        str(key)
        for key, variable in dataset.data_vars.items()
        if variable.ndim and variable.dtype.kind in "biuf" and key not in baselines
    ]
    if not candidates:
        raise InputError(
            "The file has no array of numbers to scan. Check that it is the right one."
        )
    if len(candidates) > 1:
        raise InputError(
            f"The file has several variables: {', '.join(candidates)}. Choose one with --var."
        )
    return candidates[0]
