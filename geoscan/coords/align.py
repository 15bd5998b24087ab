"""Line a baseline up with the data, cell for cell."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from geoscan.coords.metadata import with_usable_coordinates
from geoscan.coords.ordering import SAME_DEGREES, signed_degrees
from geoscan.coords.raster import added_up, area_unit, map_axes
from geoscan.coords.roles import coordinates, dating_coordinate, find_horizontal
from geoscan.coords.time import dates
from geoscan.coords.time.census import census_positions, interpolated
from geoscan.coords.values.arrays import as_numbers, check_numeric
from geoscan.coords.values.lazy import sample
from geoscan.coords.values.markers import SINGLE
from geoscan.coords.values.missing import with_gaps
from geoscan.coords.values.units import converted, is_physical, same_units, units_attr, without_pint
from geoscan.coords.wording import label_text
from geoscan.core.source import Floats, Positions
from geoscan.errors import InputError

#: A value may have been rounded to single precision a few times: stored, scaled and shifted.
FLOAT32_ROUNDING = 4 * SINGLE
#: The arrays of a model that are in the data's own units.
IN_DATA_UNITS = ("mean", "sigma", "expected")


def align(
    baseline: object,
    data: xr.DataArray,
    name: str,
    census: str | None = None,
    *,
    partly: bool = False,
) -> xr.Variable:
    """Return ``baseline`` over some or all of the data's dims, in the data's label order.

    A DataArray is matched by dim name and label. Anything else follows NumPy's broadcasting
    against the data's own dim order. No cell of either is ever dropped. Along the dim
    ``census``, fewer and coarser labels are interpolated. A population on another map is added
    up in the data's cells, which it must cover unless ``partly``.
    """
    if isinstance(baseline, xr.DataArray):
        check_numeric(baseline.dtype, name)
        baseline = with_usable_coordinates(baseline)
        if name == "population" and _needs_adding_up(baseline, data):
            baseline = added_up(baseline, data, partly=partly)
        return _by_label(baseline, data, name, census)
    variable = with_gaps(_by_position(baseline, data, name), name)
    if hasattr(baseline, "magnitude"):
        variable.attrs = without_pint(xr.DataArray(baseline).variable).attrs
    return _in_units_of(data, variable, name)


def _needs_adding_up(raster: xr.DataArray, data: xr.DataArray) -> bool:
    """Whether both are maps, and the first has other cells or is a density as the data is not."""
    if (pixels := map_axes(raster)) is None or (cells := map_axes(data)) is None:
        return False
    if area_unit(raster) is not None and area_unit(data) is None:
        return True
    raster = raster.isel(dict.fromkeys(set(raster.dims) - {axis.dim for axis in pixels}, 0))
    corner = data.isel(dict.fromkeys(set(data.dims) - {axis.dim for axis in cells}, 0))
    try:
        _by_label(raster, corner, "population", None)
    except InputError:
        return True
    return False


def _in_units_of(data: xr.DataArray, variable: xr.Variable, name: str) -> xr.Variable:
    """Convert a baseline that is a measurement like the data, where both say their units."""
    own, wanted = units_attr(variable), units_attr(data)
    if name not in IN_DATA_UNITS or not own or not wanted or same_units(own, wanted):
        return variable
    if not is_physical(own) and not is_physical(wanted):
        return variable
    result = converted(variable, wanted, name, difference=name == "sigma")
    if name == "sigma" or not (values := sample(data.variable)).size or not sample(result).size:
        return result
    centre, deviation = np.median(values), np.std(values, dtype=np.float64)
    before, after = (abs(np.median(sample(v)) - centre) for v in (variable, result))
    # xarray keeps the attribute through arithmetic, so one of the two may be out of date.
    if before < deviation and after > 10 * max(before, deviation):
        raise InputError(
            f"{name} is said to be in {own!r} and the data in {wanted!r}, but their values agree "
            "without conversion and not with it. Correct the 'units' attribute of one of them."
        )
    return result


def _by_position(baseline: object, data: xr.DataArray, name: str) -> xr.Variable:
    values = as_numbers(baseline, name)
    dims = data.dims[max(0, data.ndim - values.ndim) :]
    if values.ndim > data.ndim or any(
        size not in (1, data.sizes[dim]) for dim, size in zip(dims, values.shape, strict=True)
    ):
        raise InputError(
            f"{name} has shape {values.shape}, which does not broadcast to the data's "
            f"{data.shape}. Reshape it, or pass a DataArray with named dims."
        )
    varying = [dim for dim, size in zip(dims, values.shape, strict=True) if size > 1]
    return xr.Variable(varying, values.squeeze())


def _by_label(
    baseline: xr.DataArray, data: xr.DataArray, name: str, census: str | None
) -> xr.Variable:
    ours = find_horizontal(data)
    baseline = _in_dims_of(data, baseline, name)
    variable = _in_units_of(data, with_gaps(baseline.variable, name), name)
    picks: dict[str, Any] = {}
    between = None
    for dim in map(str, baseline.dims):
        wanted, held = _labels(data, dim, baseline), _labels(baseline, dim, data)
        if wanted is None or held is None:
            if baseline.sizes[dim] != data.sizes[dim]:
                raise InputError(
                    f"{name} has {baseline.sizes[dim]} cells along {dim!r} and the data has "
                    f"{data.sizes[dim]}. Put both on the same grid."
                )
        elif dim == census and (between := census_positions(held, wanted)) is not None:
            picks[dim] = np.argsort(held)
        elif held.dtype != wanted.dtype or not _equal(held, wanted):
            picks[dim] = _matches(held, wanted, dim, name, circular=dim == ours.lon)
    if ours.lat and ours.lon and ours.lat not in data.dims:
        picks |= _flips(baseline.isel(picks), data, (ours.lat, ours.lon), name)
    variable = variable.isel(picks)
    return variable if between is None else interpolated(variable, str(census), between)


def _in_dims_of(data: xr.DataArray, baseline: xr.DataArray, name: str) -> xr.DataArray:
    """Give the baseline's latitude and longitude the data's names, and drop its lone extra dims."""
    if set(baseline.dims) <= set(data.dims):
        return baseline
    ours, theirs = find_horizontal(data), find_horizontal(baseline)
    pairs = ((theirs.lat, ours.lat), (theirs.lon, ours.lon))
    free = set(data.dims) - set(baseline.coords)
    baseline = baseline.rename({a: b for a, b in pairs if a in baseline.dims and b in free})
    for dim in set(baseline.dims) - set(data.dims):
        if baseline.sizes[dim] > 1:
            raise InputError(
                f"{name} has a dim {dim!r} that the data lacks (it has "
                f"{', '.join(map(str, data.dims))}). Rename that dim, select from it or sum it."
            )
        baseline = baseline.isel({dim: 0}, drop=True)
    return baseline


def _labels(array: xr.DataArray, dim: str, other: xr.DataArray) -> NDArray[Any] | None:
    """Return a dim's dates if both arrays have some, or else its own labels."""
    coords = coordinates(array)
    dating = dating_coordinate(coords, dim)
    if dating and dating_coordinate(coordinates(other), dim):
        return coords[dating].values
    return coords[dim].values if dim in coords else None


def _equal(held: NDArray[Any], wanted: NDArray[Any]) -> bool:
    try:
        return np.array_equal(held, wanted)
    except TypeError:  # dates of different calendars
        return False


def _matches(
    held: NDArray[Any], wanted: NDArray[Any], dim: str, name: str, *, circular: bool
) -> Positions:
    """Return where each of the data's labels lies in the baseline, which must hold no others."""
    if not circular and not (pd.Index(held).is_unique and pd.Index(wanted).is_unique):
        raise InputError(
            f"{name} cannot be matched to the data because labels of {dim!r} repeat. Give both "
            f"the same labels, or use .drop_duplicates({dim!r})."
        )
    found = _find(held, wanted, circular)
    if (found < 0).any():
        raise InputError(
            f"{name} is not on the data's grid: it lacks {(found < 0).sum()} of the {len(wanted)} "
            f"labels of {dim!r}, first {dim}={label_text(wanted[np.argmax(found < 0)])}. Regrid "
            "it, or if the cells are the same, copy the data's labels with .assign_coords()."
        )
    if (spare := _find(wanted, held, circular) < 0).any():
        remedy = f"If the data is a part of it, cut it with .sel({dim}=data[{dim!r}])."
        if _may_be_finer(held[spare], wanted):
            remedy = "If it is finer, add it up (or average a level) with .coarsen(); else crop it."
        raise InputError(
            f"{name} is not on the data's grid: it has {len(held)} labels of {dim!r} and the "
            f"data has {len(wanted)}. {remedy}"
        )
    return found


def _may_be_finer(spare: NDArray[Any], wanted: NDArray[Any]) -> bool:
    """Whether a baseline's spare labels are as many for each of the data's, or lie between them."""
    if spare.dtype.kind not in "iufM":
        return False
    between = np.diff(np.searchsorted(np.sort(spare), np.sort(wanted)))
    return len(spare) % len(wanted) == 0 or bool(between.all())


def _find(held: NDArray[Any], wanted: NDArray[Any], circular: bool) -> Positions:
    """Return the position in ``held`` of each label, or -1."""
    kinds = {held.dtype.kind, wanted.dtype.kind}
    if dates.is_dated(held) and dates.is_dated(wanted):
        if dates.calendar_of(held) != dates.calendar_of(wanted):
            return np.full(len(wanted), -1)
        return _nearest(dates.seconds(held), dates.seconds(wanted), 0.0, circular=False)
    if kinds <= set("iuf") and (circular or "f" in kinds):
        scale = max(float(np.abs(wanted).max()), 360 * circular)
        theirs, ours = held.astype(np.float64), wanted.astype(np.float64)
        return _nearest(theirs, ours, FLOAT32_ROUNDING * scale, circular=circular)
    return np.asarray(pd.Index(held, dtype=object).get_indexer(pd.Index(wanted, dtype=object)))


def _nearest(held: Floats, wanted: Floats, rounding: float, *, circular: bool) -> Positions:
    steps = np.diff(np.unique(wanted))
    step = float(np.median(steps)) if steps.size else None
    slack = rounding if step is None else min(max(rounding, 1e-4 * step), step / 4)
    if circular:
        held, wanted = held % 360, wanted % 360
    order = np.argsort(held, kind="stable")
    near = order[(np.searchsorted(held[order], wanted) + np.array([[-1], [0]])) % len(held)]
    apart = held[near] - wanted
    apart = np.abs(signed_degrees(apart) if circular else apart)
    best = np.where(apart[0] < apart[1], near[0], near[1])
    return np.where(apart.min(axis=0) <= slack, best, -1)


def _flips(
    baseline: xr.DataArray, data: xr.DataArray, names: tuple[str, str], name: str
) -> dict[str, slice]:
    """Match auxiliary latitudes and longitudes, by reversing dims that have no labels."""
    found = find_horizontal(baseline)
    if not found.lat or not found.lon:
        return {}
    pairs = [
        (baseline[theirs].variable, data[ours].variable)
        for theirs, ours in zip((found.lat, found.lon), names, strict=True)
        if set(baseline[theirs].dims) == set(data[ours].dims) and data[ours].ndim
    ]
    dims = {str(dim) for _, ours in pairs for dim in ours.dims}
    free = sorted(dim for dim in dims if dim not in baseline.coords or dim not in data.coords)
    for count in range(len(free) + 1):
        for flipped in itertools.combinations(free, count):
            flips = dict.fromkeys(flipped, slice(None, None, -1))
            apart = ((a.isel(flips, missing_dims="ignore") - b).values for a, b in pairs)
            if not any((np.abs(signed_degrees(d)) > 2 * SAME_DEGREES).any() for d in apart):
                return flips
    raise InputError(
        f"{name} is not on the data's grid: its {found.lat!r} and {found.lon!r} differ from the "
        "data's. Regrid it, or if the cells are the same, drop those coordinates from it."
    )
