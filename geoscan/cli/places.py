"""``geoscan places``: from counts by district to a netCDF file that ``geoscan scan`` takes."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from geoscan.cli.tables import table_flags, write_counts


@click.command()
@click.argument("table", type=click.Path(path_type=Path))
@click.option("--out", type=click.Path(path_type=Path), required=True, help="The .nc file.")
@table_flags(without=("cell",), baselines=True)
def places(table: Path, out: Path, **flags: Any) -> None:
    """Join a table of cases, or SaTScan files, to districts or other places.

    \b
    Example:
      geoscan places cases.csv --place code --count cases --geo districts.geojson --out cases.nc
      geoscan places nm.cas --geo nm.geo --population nm.pop --freq Y --out nm.nc
    """
    write_counts(table, out, flags, gridded=False)
