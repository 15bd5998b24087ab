"""``geoscan grid`` and ``geoscan places``: from a table to a netCDF file that can be scanned."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from geoscan.cli.tables import BASELINES, table_flags, take_table_flags
from geoscan.errors import InputError


@click.command()
@click.argument("table", type=click.Path(path_type=Path))
@click.option("--out", type=click.Path(path_type=Path), required=True, help="The .nc file.")
@table_flags(
    without=("place", "value", "geo_id", "name", "crs", "layer", "network"), baselines=True
)
def grid(table: Path, out: Path, **flags: Any) -> None:
    """Count the cases of a table, or of SaTScan files, in the cells of a grid (0.5 by default).

    \b
    Example:
      geoscan grid cases.csv --time date --cell 0.5 --freq W --out cases.nc
      geoscan grid nm.cas --geo nm.geo --population nm.pop --freq Y --out nm.nc
    """
    _write_counts(table, out, flags, gridded=True)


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
    _write_counts(table, out, flags, gridded=False)


def _write_counts(table: Path, out: Path, flags: dict[str, Any], *, gridded: bool) -> None:
    """Read a table, write it as netCDF and say what it holds."""
    from geoscan.cli.display import say, show_account
    from geoscan.core.remedies import for_terminal
    from geoscan.io.results import check_destination, write_result
    from geoscan.tables.files import read_table, table_inputs

    columns = {name: column for name in BASELINES if (column := flags.pop(name)) is not None}
    options = take_table_flags(flags) | columns
    if out.suffix.lower() != ".nc":
        raise InputError(f"The counts are written as netCDF. End the name {out} with .nc.")
    inputs = [table, *table_inputs(options)]
    check_destination(out, inputs)
    cases = read_table(table, options, gridded=gridded)
    dataset = cases.reset_coords([name for name in BASELINES if name in cases.coords])
    dataset = dataset.assign_attrs(Conventions="CF-1.10")
    for variable in dataset.data_vars.values():
        variable.encoding.update(zlib=True, complevel=1)
    write_result(dataset, out, inputs=inputs)

    shape = " by ".join(f"{size:,} {dim}" for dim, size in cases.sizes.items())
    if "value" in options:
        say(f"Read {int(cases.count()):,} values in an array of {shape}.")
    else:
        counted = ", one for each row," * (gridded and not {"count", "geo"} & options.keys())
        kind = "a grid" if gridded else "an array"
        say(f"Counted {float(cases.sum()):,.10g} cases{counted} in {kind} of {shape}.")
    show_account(cases)
    if withheld := cases.attrs.get("counts_withheld"):
        say(f"Withheld counts that were filled in: {withheld:,}.")
    for note in cases.attrs.get("warnings", "").splitlines():
        say(f"Warning: {for_terminal(note)}", stderr=True)
    say(f"Wrote {out} with {', '.join(map(str, dataset.data_vars))}", stderr=True)
