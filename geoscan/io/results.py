"""Write a result in the format that its file name asks for."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from pathlib import Path

import xarray as xr

from geoscan.errors import InputError
from geoscan.io.atomic import replacing

FORMULA_STARTS = ("=", "+", "-", "@")


def _write_netcdf(blocks: xr.Dataset, path: Path) -> None:
    try:
        blocks.to_netcdf(path, engine="netcdf4")
    except RuntimeError as error:  # how the netCDF library reports a full disk
        raise OSError(f"The netCDF file could not be written ({error})") from error


def _write_csv(blocks: xr.Dataset, path: Path) -> None:
    table = blocks.to_dataframe().reset_index()
    for name in table.columns:
        if table[name].dtype.kind == "O":
            table[name] = table[name].map(_as_text)
    table.rename(columns=_as_text).to_csv(
        path, index=False, encoding="utf-8", lineterminator="\r\n"
    )


def _as_text(value: object) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    risky = text.startswith(("\t", "\r")) or text.lstrip().startswith(FORMULA_STARTS)
    return f"'{text}" if risky else text


WRITERS: dict[str, Callable[[xr.Dataset, Path], None]] = {".nc": _write_netcdf, ".csv": _write_csv}


def check_destination(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse a path that cannot take a result. Cheap, so call it before a long scan."""
    if path.suffix.lower() not in WRITERS:
        raise InputError(
            f"The format of {path} is not clear from its name. End it with {' or '.join(WRITERS)}."
        )
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file to write.")
    folder = path.resolve().parent
    if not folder.is_dir():
        raise InputError(f"There is no folder {folder} to write {path.name} in. Create it first.")
    if not os.access(folder, os.W_OK):
        raise InputError(f"The folder {folder} is not writable. Choose another.")
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise InputError(f"{path} is an input and will not be overwritten. Choose another name.")


def write_result(blocks: xr.Dataset, path: Path, inputs: Iterable[Path] = ()) -> None:
    """Write a result whole or not at all, and never over one of ``inputs``."""
    check_destination(path, inputs)
    with replacing(path) as partial:
        WRITERS[path.suffix.lower()](blocks, partial)
