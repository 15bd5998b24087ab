"""``geoscan grid``: from a list of cases to a netCDF file that ``geoscan scan`` takes."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from geoscan.cli.tables import table_flags, write_counts


@click.command()
@click.argument("table", type=click.Path(path_type=Path))
@click.option("--out", type=click.Path(path_type=Path), required=True, help="The .nc file.")
@table_flags(without=("place", "value", "geo_id", "name", "crs", "layer"), baselines=True)
def grid(table: Path, out: Path, **flags: Any) -> None:
    """Count the cases of a table, or of SaTScan files, in the cells of a grid (0.5 by default).

    \b
    Example:
      geoscan grid cases.csv --time date --cell 0.5 --freq W --out cases.nc
      geoscan grid nm.cas --geo nm.geo --population nm.pop --freq Y --out nm.nc
    """
    write_counts(table, out, flags, gridded=True)
