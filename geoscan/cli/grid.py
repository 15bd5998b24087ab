"""``geoscan grid``: from a list of cases to a netCDF file that ``geoscan scan`` takes."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import click

from geoscan.errors import InputError

FILE = click.Path(path_type=Path)
#: The flags that name, or with SaTScan files may name, another input.
INPUT_FLAGS = ("like", "census", "geo", "population", "controls")


@click.command()
@click.argument("table", type=FILE)
@click.option("--out", type=FILE, required=True, help="The .nc file to write.")
@click.option("--lat", metavar="COLUMN", help="Latitudes.  [default: lat]")
@click.option("--lon", metavar="COLUMN", help="Longitudes.  [default: lon]")
@click.option("--y", metavar="COLUMN", help="Projected northings, in place of latitudes.")
@click.option("--x", metavar="COLUMN", help="Projected eastings, in place of longitudes.")
@click.option("--units", metavar="NAME", help="The units of projected coordinates, such as m.")
@click.option("--time", metavar="COLUMN", help="Dates.  [default: a grid without time]")
@click.option("--count", metavar="COLUMN", help="Numbers of cases.  [default: one a row]")
@click.option("--cell", type=float, help="A cell's side, in coordinate units.  [default: 0.5]")
@click.option("--freq", metavar="STEP", help="The time step: h, D, W, M, Q, Y, 7D, W-SAT...")
@click.option("--start", metavar="DATE", help="The study's first date.  [default: the rows']")
@click.option("--end", metavar="DATE", help="The study's last date.  [default: the rows']")
@click.option("--like", type=FILE, help="Use the cells and time steps of this netCDF file.")
@click.option("--population", metavar="COLUMN", help="Population; or a SaTScan .pop file.")
@click.option("--census", type=FILE, help="Another table, which holds the population column.")
@click.option("--census-time", metavar="COLUMN", help="Dates in the census table.")
@click.option("--expected", metavar="COLUMN", help="Expected numbers of cases.")
@click.option("--controls", metavar="COLUMN", help="Numbers of controls; or a SaTScan .ctl file.")
@click.option("--trials", metavar="COLUMN", help="Numbers of trials, the cases included.")
@click.option("--geo", type=FILE, help="A SaTScan .geo file; TABLE is then a .cas file.")
@click.option("--cartesian", is_flag=True, help="The .geo file holds x and y, not degrees.")
@click.option("--date-format", metavar="FORMAT", help="Such as %d/%m/%Y, or excel.")
@click.option("--decimal", metavar="MARK", help="The decimal mark: . or ,")
@click.option("--encoding", metavar="NAME", help="The files' encoding, such as cp1250.")
def grid(table: Path, out: Path, **flags: Any) -> None:
    """Count the cases of a CSV file, or of SaTScan files, in the cells of a grid.

    \b
    Example:
      geoscan grid cases.csv --time date --cell 0.5 --freq W --out cases.nc
      geoscan grid nm.cas --geo nm.geo --population nm.pop --freq Y --out nm.nc
    """
    from geoscan.cli.display import say
    from geoscan.io import gridding
    from geoscan.io.results import check_destination, write_result

    options = {name: value for name, value in flags.items() if value is not None}
    if out.suffix.lower() != ".nc":
        raise InputError(f"A grid is written as netCDF. End the name {out} with .nc.")
    if "like" in options and "cell" in options:
        raise InputError("--like sets the cells. Leave out --cell.")
    inputs = [table, *(Path(options[name]) for name in INPUT_FLAGS if name in options)]
    check_destination(out, inputs)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # printed below, from the attrs
        cases = gridding.grid(table, **options)
    dataset = cases.reset_coords().assign_attrs(Conventions="CF-1.10")
    for variable in dataset.data_vars.values():
        variable.encoding.update(zlib=True, complevel=1)
    write_result(dataset, out, inputs=inputs)

    shape = " by ".join(f"{size:,} {dim}" for dim, size in cases.sizes.items())
    counted = "" if "count" in options or "geo" in options else ", one for each row,"
    say(f"Counted {float(cases.sum()):,.10g} cases{counted} in a grid of {shape}.")
    for note in cases.attrs.get("warnings", "").splitlines():
        say(f"Warning: {note}", stderr=True)
    say(f"Wrote {out} with {', '.join(map(str, dataset.data_vars))}", stderr=True)
