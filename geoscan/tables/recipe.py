"""What the user has said about a table: the keywords that ``grid`` and ``places`` share."""

from __future__ import annotations

import contextlib
import dataclasses
import datetime as dt
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from geoscan.errors import InputError
from geoscan.tables.columns.dates import DateRules
from geoscan.tables.columns.table import cell_text
from geoscan.tables.like import open_like
from geoscan.tables.steps import Period, Steps

#: Agencies withhold counts below 3 to about 20. Each possible value of a withheld count is
#: weighed, so a range far beyond that would only fill the memory.
MOST_WITHHELD = 999
#: The column of counts, if none is named.
USUAL_COUNTS = ("cases", "count")
#: The column of counts that is made for a triangle.
ROW_TOTAL = "sum over the delays"


@dataclass(frozen=True, eq=False)
class Recipe:
    """The keywords of ``places``, which documents them, but for those that hold tables."""

    place: str | None = None
    time: Sequence[str] = ()
    count: str | None = None
    value: str | None = None
    freq: str | None = None
    geo_id: str | None = None
    name: str | None = None
    lat: str | None = None
    lon: str | None = None
    y: str | None = None
    x: str | None = None
    units: str | None = None
    crs: Any = None
    start: str | dt.date | None = None
    end: str | dt.date | None = None
    extend: bool = False
    population: str | None = None
    census_time: Sequence[str] = ()
    expected: str | None = None
    controls: str | None = None
    trials: str | None = None
    covariates: Sequence[str] = ()
    where: Mapping[str, Sequence[str]] = dataclasses.field(default_factory=dict)
    by: Sequence[str] = ()
    suppressed: tuple[int, int] | None = None
    reported: str | Mapping[str, int] | None = None
    cumulative: bool = False
    cartesian: bool = False
    date_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    layer: str | None = None
    #: Whether there is a network, so that places need no positions.
    linked: bool = False
    #: The coordinates of the array that was given.
    like: xr.Dataset | None = None
    #: The population of a grid, if it is no column.
    raster: xr.DataArray | None = None
    #: What the steps that were asked for say of the table's dates.
    rules: DateRules = dataclasses.field(default_factory=DateRules)

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> Recipe:
        """Take the fields from a call's keywords, with every name of a column as text."""
        given: dict[str, Any] = {}
        for field in dataclasses.fields(cls):
            if (value := keywords.get(field.name)) is None:
                continue
            if field.default == ():
                several = isinstance(value, list | tuple | set)
                value = tuple(map(str, value)) if several else (str(value),)
            elif field.type == "str | None":
                if not isinstance(value, str | int | os.PathLike):
                    raise InputError(
                        f"{field.name} is a {type(value).__name__}. Give a name, as text."
                    )
                value = str(value)
            given[field.name] = value
        given["like"] = open_like(given.get("like"))
        given["linked"] = keywords.get("network") is not None
        given["where"] = _selection(given.get("where", {}))
        if "suppressed" in given:
            given["suppressed"] = _range(given["suppressed"])
        if "reported" in given:
            given["reported"] = _delays(given["reported"])
        recipe = cls(**given)
        if recipe.reported:
            recipe.refuse(
                "cannot be --reported, whose counts are increments", "cumulative", "value"
            )
        if isinstance(recipe.reported, Mapping):
            recipe.refuse(
                "is not for a triangle, whose columns are its counts", "count", "suppressed"
            )
            recipe = dataclasses.replace(recipe, count=ROW_TOTAL)
        if recipe.suppressed:
            recipe.refuse("cannot be read with counts that are --suppressed", "cumulative")
        if (recipe.y is None) != (recipe.x is None):
            raise InputError("Projected coordinates need both --y and --x.")
        if recipe.value is not None:
            recipe.refuse(
                "is for counts, and --value is for measurements",
                *("count", "population", "expected", "controls", "trials"),
                *("covariates", "cumulative", "suppressed"),
            )
        if (recipe.time or recipe.freq) and (time := recipe.like_time()) is not None:
            rules = Steps.like(time, recipe.freq).rules(recipe.date_format)
        elif recipe.freq is not None:
            rules = Steps.parse(recipe.freq).rules(recipe.date_format)
        else:
            rules = DateRules(recipe.date_format)
        return dataclasses.replace(recipe, rules=rules)

    @property
    def coordinate_names(self) -> tuple[str, str]:
        """The columns of y and x if they were named, or else of latitude and longitude."""
        if self.y is not None and self.x is not None:
            return self.y, self.x
        return self.lat or "lat", self.lon or "lon"

    @property
    def numbered(self) -> bool:
        """Whether the steps have numbers, not dates."""
        return self.date_format == "generic"

    @property
    def amounts(self) -> dict[str, str]:
        """The columns, other than the cases, that are added up."""
        named = {"expected": self.expected, "controls": self.controls, "trials": self.trials}
        return {amount: column for amount, column in named.items() if column}

    @property
    def report_columns(self) -> list[str]:
        """The column of report dates, or those of a triangle."""
        return [self.reported] if isinstance(self.reported, str) else list(self.reported or ())

    def period(self) -> Period:
        """Read ``start`` and ``end``."""
        return Period.read(self.start, self.end, self.rules)

    def like_time(self) -> xr.DataArray | None:
        """Return the time of the array given as ``like``, if it has one."""
        if self.like is None:
            return None
        for name in map(str, self.like.indexes):
            kind = self.like[name].dtype.kind
            if kind == "M" or (name == "time" and kind in "iu" and self.numbered):
                return self.like.coords[name]
            if name.lower() == "time":
                raise InputError(
                    "The times of the grid given as --like are not dates of the standard calendar. "
                    "Pass one time step of it, to share only its cells."
                )
        return None

    def refuse(self, reason: str, *names: str) -> None:
        """Refuse the first of these keywords that was given."""
        for name in names:
            if getattr(self, name):
                raise InputError(f"--{name.replace('_', '-')} {reason}. Leave it out.")


def _selection(given: Any) -> dict[str, list[str]]:
    """Read the values to keep of each column, as text."""
    if not isinstance(given, Mapping):
        raise InputError(
            f"where is a {type(given).__name__}. Give each column with its value or values, as in "
            "where={'disease': 'influenza'}."
        )
    found = {}
    for name, values in given.items():
        several = isinstance(values, Iterable) and not isinstance(values, str | bytes)
        found[str(name)] = [cell_text(value) for value in (values if several else [values])]
    return found


def _delays(given: Any) -> str | dict[str, int]:
    """Read the name of a column, or each column's delay."""
    if given and isinstance(given, str):
        return given
    with contextlib.suppress(AttributeError, TypeError, ValueError):
        delays = {str(name): float(delay) for name, delay in given.items()}
        if delays and all(delay.is_integer() for delay in delays.values()):
            return {name: int(delay) for name, delay in delays.items()}
    raise InputError(
        f"reported={given!r} must name the column of report dates, or give each column of a "
        "triangle its delay in whole steps: such as {'d0': 0, 'd1': 1}, or --reported d0=0,d1=1."
    )


def _range(given: Any) -> tuple[int, int]:
    """Read the least and the most that a withheld count can be, from numbers or their texts."""
    with contextlib.suppress(TypeError, ValueError):
        low, high = map(float, re.split("[,-]", given) if isinstance(given, str) else given)
        if low.is_integer() and high.is_integer() and 0 <= low <= high <= MOST_WITHHELD:
            return int(low), int(high)
    raise InputError(
        f"suppressed={given!r} must be the least and the most that a withheld count can be, as "
        f"whole numbers up to {MOST_WITHHELD}: such as (1, 4), or --suppressed 1,4."
    )
