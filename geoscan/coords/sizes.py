"""Limits on a block's sides, from the user's cells or units to cells per engine axis."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from geoscan.coords.axes import Axis
from geoscan.coords.earth.geometry import Geometry, Graticule, cell_edges
from geoscan.coords.layout import Layout
from geoscan.coords.time import dates
from geoscan.coords.values.units import km_per_unit, split_quantity
from geoscan.core.source import Floats
from geoscan.core.validation import is_number
from geoscan.errors import InputError, unknown_choice

Sides = tuple[int, ...]

SECONDS = {
    name: seconds
    for seconds, names in (
        (1, "s sec second seconds"),
        (60, "min minute minutes"),
        (3600, "h hr hour hours"),
        (86_400, "d day days"),
        (604_800, "w week weeks"),
    )
    for name in names.split()
}
MONTHS = {"mo": 1, "month": 1, "months": 1, "y": 12, "yr": 12, "year": 12, "years": 12}
DEGREES = ("deg", "degree", "degrees", "°")
#: A run of cells may miss a limit by this share of a cell, which is rounding in their labels:
#: more than single precision leaves on a fine grid, and too little to admit another cell.
SLACK = 0.01


def size_limits(
    layout: Layout, geometry: Geometry | None, min_size: object, max_size: object
) -> tuple[Sides | None, Sides | None]:
    """Return the least and greatest side along each scanned axis; None where none was given."""
    least = _Limit("min_size", layout, geometry).by_dim(min_size)
    most = _Limit("max_size", layout, geometry).by_dim(max_size)
    for axis in layout.scanned:
        side = least.get(axis.name, 1)
        if side > axis.length:
            raise InputError(
                f"min_size asks for {side} cells along {axis.name!r}, which has only "
                f"{axis.length}. Lower min_size."
            )
        if side > most.get(axis.name, axis.length):
            raise InputError(
                f"Along {axis.name!r}, min_size ({side} cells) is above max_size "
                f"({most[axis.name]}). Lower the one or raise the other."
            )
    return (
        tuple(least.get(a.name, 1) for a in layout.scanned) if least else None,
        tuple(min(most.get(a.name, a.length), a.length) for a in layout.scanned) if most else None,
    )


def radius_limit(layout: Layout, radius: Any) -> float | None:
    """Return ``max_radius`` in the units that the places' distances are measured in."""
    if radius is None:
        return None
    if layout.places is None:
        raise InputError(
            "max_radius limits blocks of places. On a grid, limit the sides: max_size='300km' "
            "(--max-size 300km)."
        )
    amount, unit = (split_quantity(radius) or (0, "")) if isinstance(radius, str) else (radius, "")
    given = km_per_unit(unit.lower()) if unit else None
    if not is_number(amount) or not float(amount) > 0 or (unit and given is None):
        raise InputError(f"max_radius={radius!r} must be a distance above 0, such as '50km'.")
    if given is None:
        return float(amount)
    if (own := km_per_unit(layout.places.distance_units)) is None:
        what = "links' lengths" if layout.places.routes else "places' y and x"
        raise InputError(
            f"max_radius is {radius}, but the {what} have no known units. Give a plain "
            "number in their units, or state those: units='km' (--units km)."
        )
    return float(amount) * given / own


@dataclass(frozen=True)
class _Limit:
    option: str
    layout: Layout
    geometry: Geometry | None

    def by_dim(self, limits: object) -> dict[str, int]:
        if limits is None:
            return {}
        axes = {axis.name: axis for axis in self.layout.scanned}
        if isinstance(limits, str) and (unit := self._read(limits)[1]):
            timed = unit in SECONDS or unit in MONTHS
            if self.layout.places is not None and not timed:
                raise self._no_sides()
            fitting = (self.layout.time,) if timed else (self.layout.y, self.layout.x)
            limits = {a.name: limits for a in axes.values() if a in fitting} or limits
        if not isinstance(limits, Mapping):
            raise InputError(
                f"{self.option}={limits!r} must give a size for each dim it limits, such as "
                f"{self.option}={{{self.layout.dims[0]!r}: 8}}."
            )
        for dim in limits:
            if dim not in axes:
                raise unknown_choice(f"dim in {self.option}:", dim, axes)
        return {dim: self._cells(axes[dim], size) for dim, size in limits.items()}

    def _no_sides(self) -> InputError:
        return InputError(
            f"Blocks of places have no sides for {self.option} to measure. Give a number of "
            f"places, {self.option}={{{self.layout.dims[-1]!r}: 10}}, or use max_radius='50km' "
            "(--max-radius 50km)."
        )

    def _read(self, text: str) -> tuple[float, str]:
        amount, unit = split_quantity(text) or (0, "")
        unit = "month" if unit in ("M", "MS", "ME") else unit.lower()
        if amount <= 0 or not (unit in (*SECONDS, *MONTHS, *DEGREES) or km_per_unit(unit)):
            raise InputError(
                f"{self.option} has the size {text!r}. Give a whole number of cells, or an amount "
                "of s, min, h, D, W, months, years, deg, m or km, such as '28D'."
            )
        return amount, unit

    def _cells(self, axis: Axis, size: object) -> int:
        if isinstance(size, str):
            return self._measured(axis, size)
        if isinstance(size, bool) or not isinstance(size, numbers.Integral) or int(size) < 1:
            raise InputError(
                f"{self.option} along {axis.name!r} is {size!r}. Give a whole number of cells, 1 "
                "or more, or text with a unit, such as '28D', '5deg' or '300km'."
            )
        return int(size)

    def _measured(self, axis: Axis, size: str) -> int:
        """Return the side in cells at which every run of cells keeps to the limit."""
        amount, unit = self._read(size)
        if self.layout.places is not None and axis is self.layout.scanned[-1]:
            raise self._no_sides()
        widths = self._widths(axis, unit)
        if widths is None or not (widths > 0).all():
            raise InputError(
                f"{self.option} along {axis.name!r} is {size!r}, but the cells of that dim have no "
                "known size in that unit. Give a number of cells, or set the coordinate's units."
            )
        edges = np.concatenate([[0], np.cumsum(widths)])
        slack = SLACK * widths.min()
        if self.option == "min_size":
            if edges[-1] < amount - slack:
                raise InputError(
                    f"min_size asks for {size} along {axis.name!r}, which spans only "
                    f"{edges[-1]:.4g} {unit}. Lower min_size."
                )
            # One more than the longest run that falls short.
            short = np.searchsorted(edges, edges + amount - slack) - 1 - np.arange(len(edges))
            return max(1, int(short.max()) + 1)
        reach = np.searchsorted(edges, edges + amount + slack, side="right") - 1
        stopped = (reach - np.arange(len(edges)))[reach < len(widths)]
        if stopped.size and not stopped.min():
            raise InputError(
                f"max_size along {axis.name!r} is {size}, but one cell spans up to "
                f"{widths.max():.4g} {unit}. Raise max_size."
            )
        return int(stopped.min(initial=len(widths)))

    def _widths(self, axis: Axis, unit: str) -> Floats | None:
        """Return the size of each of the engine's cells in a unit, if it is known."""
        if unit in SECONDS or unit in MONTHS:
            return _durations(axis, unit)
        own = str(axis.attrs.get("units", "")).strip()
        on_map = axis in (self.layout.y, self.layout.x)
        if unit in DEGREES:
            if on_map and isinstance(self.geometry, Graticule):
                edges = (
                    self.geometry.lat_edges if axis is self.layout.y else self.geometry.lon_edges
                )
                return np.asarray(np.ptp(edges, axis=1))
            named = axis.name in (self.layout.horizontal.lat, self.layout.horizontal.lon)
            return _spacing(axis, circular=True) if named or own.lower().startswith("deg") else None
        km = km_per_unit(unit) or np.nan
        if (own_km := km_per_unit(own)) and (spacing := _spacing(axis)) is not None:
            return spacing * own_km / km
        if on_map and self.geometry is not None:
            return self.geometry.widths_km()[axis is self.layout.x] / km
        return None


def _durations(axis: Axis, unit: str) -> Floats | None:
    timeline = axis.timeline
    if timeline is None or not (axis.is_dated or axis.labels.dtype.kind == "m"):
        return None
    if unit in SECONDS:
        return timeline.widths() / SECONDS[unit]
    if timeline.months:
        return np.full(axis.length, timeline.months / MONTHS[unit])
    month = dates.days_per_year(axis.labels) * dates.SECONDS_PER_DAY / 12
    return timeline.widths() / (month * MONTHS[unit])


def _spacing(axis: Axis, *, circular: bool = False) -> Floats | None:
    if axis.values is None or axis.timeline is not None:
        return None
    centres = axis.values[axis.order]
    return np.asarray(
        np.ptp(cell_edges(np.unwrap(centres, period=360) if circular else centres), axis=1)
    )
