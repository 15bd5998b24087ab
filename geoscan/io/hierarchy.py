"""The groups of a netCDF file or a Zarr store, and the variables that one of them can see."""

from __future__ import annotations

import posixpath
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from geoscan.coords.roles import TIME_NAMES
from geoscan.coords.values.lazy import Reader
from geoscan.io.scratch import streamed

#: The attributes that may name a variable of another group.
REFERENCES = ("coordinates", "bounds", "climatology", "grid_mapping", "cell_measures")


class Raw(NamedTuple):
    """A variable as it is stored, unread."""

    sizes: dict[str, int]
    dtype: np.dtype[Any]
    chunks: Any
    attrs: dict[str, Any]
    read: Reader


class Group(NamedTuple):
    """A group's own variables and attributes."""

    variables: dict[str, Raw]
    attrs: dict[str, Any]


def seen_from(groups: Mapping[str, Group], home: str, source: str) -> xr.Dataset:
    """Return a group with what it inherits and what it refers to (CF 2.7), undecoded.

    The groups go by their full names, such as ``/`` and ``/forecast``.
    """
    every = {
        posixpath.join(group, name): raw
        for group, held in groups.items()
        for name, raw in held.variables.items()
    }
    names: dict[str, str] = {}  # in the Dataset, by full name
    sizes: dict[str, int] = {}
    waiting: list[str] = []

    def take(full: str, name: str) -> None:
        own = every[full].sizes
        if name not in names.values() and all(sizes.get(d, n) == n for d, n in own.items()):
            sizes.update(own)
            names[full] = name
            waiting.append(full)

    def resolve(word: str, group: str) -> str:
        bare = word.removesuffix(":")
        places = [group] if "/" in bare else _upwards(group)
        paths = (posixpath.normpath(posixpath.join(place, bare)) for place in places)
        if (full := next((path for path in paths if path in every), None)) is None:
            return word
        for name in (posixpath.basename(full), full[1:].replace("/", "_")):
            if full not in names:
                take(full, name)
        return names.get(full, bare) + word[len(bare) :]

    for group in _upwards(home):
        for name in groups[group].variables:
            take(posixpath.join(group, name), name)
    attrs = {}
    while waiting:
        full = waiting.pop()
        attrs[full] = own = dict(every[full].attrs)
        for key in REFERENCES:
            if isinstance(own.get(key), str):
                own[key] = " ".join(resolve(w, posixpath.dirname(full)) for w in own[key].split())

    clocks = [every[full] for full in names if " since " in str(attrs[full].get("units"))]
    timed = {dim for raw in clocks if len(raw.sizes) == 1 for dim in raw.sizes}
    variables = {}
    for full, name in names.items():
        raw = every[full]
        time = max(raw.sizes, key=lambda dim: dim in timed or dim.lower() in TIME_NAMES, default="")
        variable = streamed(raw.read, full, raw.sizes, raw.dtype, raw.chunks, time)
        variables[name] = variable
        variable.attrs = attrs[full]
        variable.encoding = {"dtype": str if raw.dtype.kind == "O" else raw.dtype, "source": source}
    return xr.Dataset(variables, attrs=groups[home].attrs)


def _upwards(group: str) -> list[str]:
    return [group] if group == "/" else [group, *_upwards(posixpath.dirname(group))]
