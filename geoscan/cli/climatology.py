"""``geoscan climatology``: fit a climatology to files, and store it."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import click

from geoscan.cli.flags import anomaly_keywords, climatology_flags
from geoscan.errors import AssumptionWarning, InputError


@click.command(params=climatology_flags())
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--out", type=click.Path(path_type=Path), required=True, help="The .nc file.")
@click.option("--var", metavar="NAME", help="The variable, if there are several.")
@click.option("--duplicates", metavar="NAME", default="error", help="As for geoscan scan.")
def climatology(
    files: tuple[Path, ...], out: Path, var: str | None, duplicates: str, **flags: Any
) -> None:
    """Fit each cell's climatology to netCDF files or Zarr stores, joined along time.

    Plot it with xarray, or apply it with .blockscan.anomalies(climatology="climatology.nc").

    \b
    Example:
      geoscan climatology years/*.nc --reference 1991/2020 --trend --out climatology.nc
    """
    from geoscan.cli.display import say, show_warnings
    from geoscan.climatology.anomalies import climatology_of
    from geoscan.coords.earth.bounds import with_cell_metadata
    from geoscan.io.archive import list_files, open_archive
    from geoscan.io.atomic import check_writable, replacing
    from geoscan.io.whole import save_netcdf
    from geoscan.scan.progress import progress_bar

    if out.suffix.lower() != ".nc":
        raise InputError(f"A climatology is written as netCDF. End the name {out} with .nc.")
    inputs, keywords = list_files(files), anomaly_keywords(flags | {"anomalies": True}) or {}
    check_writable(out, inputs)
    with (
        progress_bar(None),
        open_archive(inputs, var, set(), duplicates) as (dataset, name),
        warnings.catch_warnings(record=True, action="always", category=AssumptionWarning) as caught,
    ):
        fitted = climatology_of(with_cell_metadata(dataset[name], dataset), **keywords)
    if notes := [str(each.message) for each in caught or () if each.category is AssumptionWarning]:
        fitted.attrs["warnings"] = "\n".join(notes)
    with replacing(out) as partial:
        save_netcdf(fitted, partial)
    say(f"{name}: {fitted['fit'].attrs['comment']}")
    show_warnings(fitted)
    say(f"Wrote {out}", stderr=True)
