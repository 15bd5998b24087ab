"""What the user has said about a table: the keywords that ``grid`` and ``places`` share."""

from __future__ import annotations

import dataclasses
import datetime as dt
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from geoscan.errors import InputError


@dataclass(frozen=True)
class Recipe:
    """The keywords of ``places``, which documents them, but for those that hold data."""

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
    cumulative: bool = False
    cartesian: bool = False
    date_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    layer: str | None = None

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
        recipe = cls(**given)
        if (recipe.y is None) != (recipe.x is None):
            raise InputError("Projected coordinates need both --y and --x.")
        if recipe.value is not None:
            recipe.refuse(
                "is for counts, and --value is for measurements",
                *("count", "population", "expected", "controls", "trials"),
                *("covariates", "cumulative"),
            )
        return recipe

    @property
    def amounts(self) -> dict[str, str]:
        """The columns, other than the cases, that are added up."""
        named = {"expected": self.expected, "controls": self.controls, "trials": self.trials}
        return {amount: column for amount, column in named.items() if column}

    def refuse(self, reason: str, *names: str) -> None:
        """Refuse the first of these keywords that was given."""
        for name in names:
            if getattr(self, name):
                raise InputError(f"--{name.replace('_', '-')} {reason}. Leave it out.")
