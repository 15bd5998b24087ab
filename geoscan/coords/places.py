"""Districts or stations listed along one dim: who they are, and where."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoscan.coords import roles
from geoscan.coords.network import NODE, routes_of
from geoscan.coords.ordering import SAME_DEGREES, signed_degrees
from geoscan.coords.roles import Coords
from geoscan.coords.wording import count_text, label_text
from geoscan.core.network import Routes
from geoscan.core.sites import Sites
from geoscan.core.source import Floats, Positions
from geoscan.errors import InputError

#: The dim of the arrays that ``geoscan.places`` makes.
PLACE = "place"
#: The id of the one place of a table without any.
EVERYWHERE = "all"
PLANE_NAMES = {"y": ("y", "northing"), "x": ("x", "easting")}
#: What may describe places, besides their latitude and longitude.
COMPANIONS = (
    "name",
    "y",
    "x",
    "boundary",
    "area_km2",
    NODE,
    "population",
    "expected",
    "controls",
    "trials",
)

Pair = tuple[str, str]


@dataclass(frozen=True, eq=False)
class Places:
    """The coordinates along a dim of places. Arrays are in the order that they are stored in."""

    dim: str
    coords: Coords
    #: The names of latitude and longitude, and of y and x on a plane. Only a network needs neither.
    earth: Pair | None
    plane: Pair | None

    @classmethod
    def find(cls, coords: Coords, dims: list[str]) -> Places | None:
        """Return the one of these dims that has positions or the nodes of a network, if any has."""
        for dim in dims:
            along = {name: each for name, each in coords.items() if each.dims == (dim,)}
            earth = _pair(*(roles.geographic(along, what) for what in ("latitude", "longitude")))
            plane = _pair(*(_on_plane(along, axis) for axis in "yx"))
            if earth or plane or NODE in along:
                return cls(dim, along, earth, None if plane == earth else plane)
        return None

    @classmethod
    def lone(cls, coords: Coords, sizes: Mapping[Any, int]) -> Places | None:
        """Return a list of just one place, whose record is scanned as a plain series."""
        with contextlib.suppress(InputError):
            return cls.find(coords, [str(dim) for dim, size in sizes.items() if size == 1])
        return None

    @cached_property
    def ids(self) -> list[str]:
        """Each place's label as text, or its position if it has none."""
        marked = [name for name, each in self.coords.items() if "cf_role" in each.attrs]
        name = self.dim if self.dim in self.coords else next(iter(marked), None)
        if name is None:
            return [str(at) for at in range(len(self.points))]
        ids = [label_text(label) for label in self.coords[name].values]
        if (repeats := pd.Index(ids).duplicated()).any():
            raise InputError(
                f"The label {ids[int(repeats.argmax())]!r} of {name!r} belongs to more than one "
                f"place. Give each its own, or merge them with .groupby({name!r})."
            )
        return ids

    @cached_property
    def names(self) -> list[str]:
        """Each place's name, or its id if it has none."""
        for name, each in self.coords.items():
            if name in ("name", f"{self.dim}_name") or (
                roles.text_attr(each, "standard_name") == "platform_name"
            ):
                texts = each.values.tolist()
                given = ["" if pd.isna(text) else label_text(text).strip() for text in texts]
                return [text or id_ for text, id_ in zip(given, self.ids, strict=True)]
        return self.ids

    @cached_property
    def lat_lon(self) -> Floats | None:
        """Rows of latitude and longitude, the latter in -180..180."""
        if self.earth is None:
            return None
        lat, lon = (self.coords[name].values.astype(np.float64) for name in self.earth)
        known = (np.abs(lat) <= 90 + SAME_DEGREES) & (np.abs(lon) <= 720)
        lon = np.where((lon < -180) | (lon >= 180), signed_degrees(lon), lon)
        return np.where(known[:, None], np.stack([lat, lon], axis=1), np.nan)

    @cached_property
    def points(self) -> Floats:
        """Rows of y and x, or else ``lat_lon``, or else NaN."""
        if self.plane is None:
            return (
                np.full((self.coords[NODE].size, 2), np.nan)
                if self.lat_lon is None
                else self.lat_lon
            )
        return np.stack([self.coords[name].values for name in self.plane], 1).astype(np.float64)

    @cached_property
    def routes(self) -> Routes | None:
        """The network along which distances are measured, if not between the points."""
        return routes_of(self.coords[NODE]) if NODE in self.coords else None

    @property
    def located(self) -> bool:
        """Whether every place has a position."""
        return bool(np.isfinite(self.points).all())

    @property
    def distance_units(self) -> str:
        """Those of the links or of the points; empty if they are not known."""
        return roles.text_attr(self.coords[NODE], "length_units") if self.routes else self.units

    @property
    def units(self) -> str:
        """The units of straight distances; empty if they are not known."""
        return str(self.coords[self.plane[1]].attrs.get("units", "")) if self.plane else "km"

    @property
    def has_boundaries(self) -> bool:
        """Whether the places are areas."""
        return self.earth is not None and "boundary" in self.coords

    def boundaries(self, positions: Positions) -> NDArray[Any]:
        """Return some places' shapely polygons, with None where a place has none."""
        import shapely

        texts = self.coords["boundary"].values[positions].tolist()
        given = np.array([(text or None) if isinstance(text, str) else None for text in texts], "O")
        try:
            return np.asarray(shapely.make_valid(shapely.from_wkt(given)))
        except shapely.errors.GEOSException as error:
            raise InputError(
                f"The coordinate 'boundary' is not WKT text ({error}). Correct it, or drop it."
            ) from error

    def areas_km2(self, positions: Positions) -> Floats:
        """Return some places' areas, with NaN where one has no boundary."""
        if "area_km2" in self.coords:
            return np.asarray(self.coords["area_km2"].values[positions], dtype=np.float64)
        areas = np.full(len(positions), np.nan)
        if self.has_boundaries:
            import pyproj
            import shapely

            drawn, measure = self.boundaries(positions), pyproj.Geod(ellps="WGS84")
            for k in np.flatnonzero(
                (shapely.get_dimensions(drawn) == 2) & ~shapely.is_empty(drawn)
            ):
                areas[k] = measure.geometry_area_perimeter(shapely.orient_polygons(drawn[k]))[0]
        return np.asarray(areas / 1e6)

    def order(self) -> Positions:
        """Sort the places by position, so that the answer does not depend on how they were."""
        if (lost := ~np.isfinite(self.points).all(axis=1)).any() and not self.routes:
            raise InputError(
                f"No position is known for {count_text(int(lost.sum()), 'place')}, first "
                f"{self.dim}={self.ids[int(lost.argmax())]}. Correct "
                f"{' and '.join(self.plane or self.earth or ())} there, or drop such places."
            )
        return np.lexsort((np.array(self.ids), *self.points.T))

    def sites(self, order: Positions) -> Sites:
        """Describe the places to the engine."""
        routes = self.routes and self.routes.take(order)
        if routes and not self.located:
            return Sites(routes.landmarks(), False, routes)
        return Sites(self.points[order], self.plane is None, routes)


def companions(variables: Coords, dims: list[str]) -> list[str]:
    """Name those of a Dataset's variables that an array of places should have as coordinates."""
    lists = PLACE in dims and Places.find(variables, [PLACE])
    return [name for name in COMPANIONS if lists and name in variables]


def _on_plane(along: Coords, axis: str) -> list[str]:
    return [
        name
        for name, each in along.items()
        if each.dtype.kind in "iuf"
        and (
            name.lower() in PLANE_NAMES[axis]
            or roles.text_attr(each, "standard_name") == f"projection_{axis}_coordinate"
        )
    ]


def _pair(first: list[str], second: list[str]) -> Pair | None:
    if not first or not second:
        return None
    if len(first) > 1 or len(second) > 1:
        raise InputError(
            f"Several coordinates could be the places' position: {', '.join(first + second)}. "
            "Drop all but one pair with .drop_vars()."
        )
    return first[0], second[0]
