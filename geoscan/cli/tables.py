"""The flags of every command that reads a table."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any, TypeVar

import click

from geoscan.errors import InputError

Command = TypeVar("Command", bound=Callable[..., Any])

#: Each flag's metavar (None for a switch) and help.
FLAGS: dict[str, tuple[str | None, str]] = {
    "place": ("COLUMN", "A table's ids of places.  [default: the one that matches --geo]"),
    "time": ("COLUMN", "Its dates; or two columns, such as year,week."),
    "count": ("COLUMN", "Its numbers of cases.  [default: one a row]"),
    "value": ("COLUMN", "Its measurements, in place of --count."),
    "freq": ("STEP", "The time step: h, D, W, M, Q, Y, 7D, W-SAT...  [default: the dates']"),
    "geo": ("FILE", "The places' boundaries or points, or a SaTScan .geo file."),
    "geo_id": ("COLUMN", "The ids in --geo.  [default: the one that matches the table]"),
    "name": ("COLUMN", "The names of the places.  [default: name]"),
    "lat": ("COLUMN", "Latitudes.  [default: lat]"),
    "lon": ("COLUMN", "Longitudes.  [default: lon]"),
    "y": ("COLUMN", "Projected northings, in place of latitudes."),
    "x": ("COLUMN", "Projected eastings, in place of longitudes."),
    "units": ("NAME", "The units of projected coordinates, such as m."),
    "crs": ("NAME", "Their system, or that of a --geo without one, such as EPSG:25832."),
    "cell": ("SIDE", "Count in a grid with cells of this side, in coordinate units."),
    "like": ("FILE", "Use the cells or places, and the steps, of this netCDF file."),
    "extend": (None, "With --like, carry its steps on to the table's own dates."),
    "start": ("DATE", "The study's first date.  [default: the rows']"),
    "end": ("DATE", "The study's last date.  [default: the rows']"),
    "census": ("FILE", "Another table, which holds the population column."),
    "census_time": ("COLUMN", "Dates in the census table."),
    "covariates": ("COLUMN,...", "Adjust the expected cases for these, such as age,sex."),
    "where": ("COLUMN=VALUE,...", "Keep only the rows with these values. May be repeated."),
    "by": ("COLUMN,...", "Keep the values of these apart, such as disease, and scan each."),
    "suppressed": ("LEAST,MOST", "The range of a count that is blank or withheld, such as 1,4."),
    "reported": ("COLUMN", "Report dates; or a triangle's delays in steps, as d0=0,d1=1."),
    "network": ("FILE", "Links between the places: from, to and any length."),
    "cumulative": (None, "The counts are running totals."),
    "cartesian": (None, "The SaTScan .geo file holds x and y, not degrees."),
    "date_format": ("FORMAT", "Such as %d/%m/%Y, excel or generic."),
    "decimal": ("MARK", "The decimal mark: . or ,"),
    "encoding": ("NAME", "The files' encoding, such as cp1250."),
    "sheet": ("NAME", "The sheet of a workbook, or the table in a zip archive."),
    "layer": ("NAME", "The layer of a GIS file."),
}
#: The flags that a command which scans has already, as flags of the models.
BASELINES: dict[str, tuple[str | None, str]] = {
    "population": ("COLUMN", "Population; or a netCDF raster, or a SaTScan .pop file."),
    "expected": ("COLUMN", "Expected numbers of cases."),
    "controls": ("COLUMN", "Numbers of controls; or a SaTScan .ctl file."),
    "trials": ("COLUMN", "Numbers of trials, the cases included."),
}
LISTS = ("time", "census_time", "covariates", "by", "suppressed")


def table_flags(
    *, without: Collection[str] = (), baselines: bool = False
) -> Callable[[Command], Command]:
    """Add the flags of tables to a command, which passes its flags to ``take_table_flags``."""

    def decorate(command: Command) -> Command:
        for name, (metavar, text) in reversed((FLAGS | BASELINES if baselines else FLAGS).items()):
            if name not in without:
                kind = {"metavar": metavar, "type": float if name == "cell" else str}
                settings: dict[str, Any] = kind if metavar else {"is_flag": True, "default": None}
                settings["multiple"] = name == "where"
                flag = click.option(f"--{name.replace('_', '-')}", help=text, **settings)
                command = flag(command)
        return command

    return decorate


def take_table_flags(
    flags: dict[str, Any], *, table: bool = True, without: Collection[str] = ()
) -> dict[str, Any]:
    """Move the flags of tables out of ``flags``, and return them as options for ``read_table``.

    For a table, the models' flags that name its columns are copied, and left naming the
    coordinates that those columns become.
    """
    taken = {name: flags.pop(name, None) for name in FLAGS if name not in without}
    options = {name: value for name, value in taken.items() if value not in (None, False, ())}
    if taken.get("cell") is not None:
        options["cell"] = taken["cell"]
    if not table:
        for name in options:
            raise InputError(f"--{name.replace('_', '-')} is for tables. Leave it out.")
        return {}
    if "like" in options and "cell" in options:
        raise InputError("--like sets the cells. Leave out --cell.")
    for name in options.keys() & LISTS:
        options[name] = [part.strip() for part in options[name].split(",")]
    if "where" in options:
        options["where"] = _selection(options["where"])
    if "=" in options.get("reported", ""):
        pairs = (item.rpartition("=") for item in options["reported"].split(","))
        options["reported"] = {column.strip(): delay for column, _, delay in pairs}
    for name in BASELINES:
        if isinstance(flags.get(name), str) and not _is_number(flags[name], name):
            options[name], flags[name] = flags[name], name
    if "population" in options or ("census" in options and not options.keys() & BASELINES):
        # Expected cases allow for covariates and for time at risk, as population does not.
        others = any(flags.get(name) is not None for name in BASELINES if name != "population")
        wanted = not others and flags.get("model") in (None, "auto", "poisson")
        flags["population"] = "expected" if wanted else None
    return options


def _selection(items: Collection[str]) -> dict[str, list[str]]:
    """Read each COLUMN=VALUE. The reader splits a value at commas if the column lacks it whole."""
    where: dict[str, list[str]] = {}
    for item in items:
        column, equals, value = item.partition("=")
        if not (column.strip() and equals):
            raise InputError(f"--where {item!r} must be COLUMN=VALUE, such as disease=influenza.")
        where.setdefault(column.strip(), []).append(value.strip())
    return where


def _is_number(text: str, flag: str) -> bool:
    """Whether a flag gives the model a number. A population of 2020 is a column's name."""
    try:
        float(text)
    except ValueError:
        return False
    return flag in ("expected", "trials")
