"""Write a result in the format that its file name asks for."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from pathlib import Path

import xarray as xr

from geoscan.errors import InputError
from geoscan.io.atomic import check_writable, replacing
from geoscan.io.geojson import write_geojson
from geoscan.io.label_grid import write_label_grid
from geoscan.io.spreadsheet import inert

LABEL_GRID = ".labels.nc"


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


def _as_text(value: object) -> object:
    return inert(value.decode(errors="replace") if isinstance(value, bytes) else str(value))


WRITERS: dict[str, Callable[[xr.Dataset, Path], None]] = {
    ".nc": _write_netcdf,
    ".csv": _write_csv,
    ".geojson": write_geojson,
}


def check_destination(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse a path that cannot take a result. Cheap, so call it before a long scan."""
    if path.suffix.lower() not in WRITERS:
        raise InputError(
            f"The format of {path} is not clear from its name. End it with "
            f"{' or '.join([*WRITERS, LABEL_GRID])}."
        )
    check_writable(path, inputs)


def files_behind(*holders: xr.DataArray | xr.Dataset | None) -> list[Path]:
    """Return the files that xarray opened these objects from."""
    sources = (holder.encoding.get("source") for holder in holders if holder is not None)
    return [Path(source) for source in sources if isinstance(source, str)]


def write_result(
    blocks: xr.Dataset,
    path: Path,
    array: xr.DataArray | None = None,
    inputs: Iterable[Path] = (),
) -> None:
    """Write a result whole or not at all, and never over a file that it was made from.

    ``array`` is what was scanned, which a label grid needs.
    """
    check_destination(path, [*files_behind(array), *inputs])
    with replacing(path) as partial:
        if not path.name.lower().endswith(LABEL_GRID):
            WRITERS[path.suffix.lower()](blocks, partial)
        elif array is not None:
            write_label_grid(array, blocks, partial)
        else:
            raise InputError(
                f"{path.name} names a label grid, which needs the one array that was scanned. "
                "Write it with geoscan scan, or choose a name that ends otherwise."
            )
