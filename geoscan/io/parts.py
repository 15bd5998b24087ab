"""One file's share of an archive, and whether two shares are of the same array."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from geoscan.coords import roles
from geoscan.coords.align import FLOAT32_ROUNDING
from geoscan.coords.earth.bounds import with_cell_metadata
from geoscan.coords.settings import look_up
from geoscan.coords.time import dates
from geoscan.coords.values.arrays import check_numeric
from geoscan.coords.values.missing import with_gaps
from geoscan.coords.values.units import same_units, units_attr
from geoscan.coords.values.versions import VERSION, is_era5, is_preliminary, one_version
from geoscan.coords.wording import label_text
from geoscan.errors import InputError

#: Labels that differ by less than this share of a cell are the same, written with fewer digits.
#: Grids that really differ are staggered by a large part of a cell.
SAME_CELL = 1e-3
#: Scalar coordinates that tell forecasts apart, not grids.
FORECAST_NAMES = ("forecast_period", "forecast_reference_time")


@dataclass(frozen=True, eq=False)
class Part:
    """Some time steps of a variable and its baselines, unpacked as they are read.

    ``source`` names the part in messages. ``clock`` is the coordinate that labels the steps. If
    it is a scalar, the part is one step and its variables lack ``dim``.
    """

    source: str
    name: str
    dim: str
    clock: str
    variables: dict[str, xr.Variable]
    coords: dict[str, xr.Variable]
    #: The scale and offset that each variable was stored with; a scale of 0 for none.
    packing: dict[str, tuple[float, float]]
    #: For each step, whether it is ERA5's early release, which the final one supersedes.
    preliminary: NDArray[np.bool_]

    @classmethod
    def of(cls, source: str, dataset: xr.Dataset, name: str, baselines: Collection[str]) -> Part:
        """Take a variable, and those of ``baselines`` that it has, out of a Dataset."""
        dataset = one_version(dataset)
        array = with_cell_metadata(look_up(dataset, name, "variable"), dataset)
        check_numeric(array.dtype, f"Variable {name!r}")
        coords, dims = roles.coordinates(array), [str(dim) for dim in array.dims]
        dating = {dim: roles.dating_coordinate(coords, dim) for dim in dims}
        dim = roles.find_time(coords, dating)
        clock = (dating[dim] or dim) if dim else roles.dating_coordinate(coords, None)
        if clock not in coords or clock is None:
            raise InputError(
                f"{name!r} has no time coordinate, so its place among the other steps is not "
                "known. Give it one, or scan the files one by one with geoscan batch."
            )
        times = coords[clock].values.ravel()
        if not times.size:
            raise InputError(f"{name!r} has no time step. Leave it out.")
        if pd.isna(times).any() or not (dates.is_dated(times) or times.dtype.kind in "iufm"):
            raise InputError(f"{clock!r} must give every step a date or a number. Correct it.")
        held = [name, *sorted(key for key in baselines if key in dataset.variables)]
        stored = {key: dataset.variables[key].to_base_variable() for key in held}
        labelled = VERSION in coords and set(coords[VERSION].dims) <= {dim}
        mark = [VERSION] if labelled and is_era5(coords[VERSION].values) else []
        return cls(
            source,
            name,
            dim or clock,
            clock,
            {k: with_gaps(v, repr(k)) if v.dtype.kind in "iuf" else v for k, v in stored.items()},
            {key: variable for key, variable in coords.items() if key not in (*stored, *mark)},
            {key: _packing(variable) for key, variable in stored.items()},
            np.broadcast_to(is_preliminary(coords[VERSION].values) if mark else False, times.shape),
        )

    @cached_property
    def labels(self) -> NDArray[Any]:
        """The time of each step."""
        return np.asarray(self.coords[self.clock].values).ravel()

    @cached_property
    def times(self) -> NDArray[np.float64]:
        """The labels as numbers."""
        return dates.as_times(self.labels)

    @property
    def dims(self) -> tuple[str, ...]:
        """The dims of the variable, time included."""
        dims = tuple(map(str, self.variables[self.name].dims))
        return dims if self.dim in dims else (self.dim, *dims)

    def is_timed(self, key: str) -> bool:
        """Whether a coordinate belongs to the steps and not to the grid."""
        variable = self.coords[key]
        return self.dim in variable.dims or (
            variable.ndim == 0
            and (
                key.partition(roles.VERTEX)[0] == self.clock
                or variable.dtype.kind == "m"
                or dates.is_dated(variable.values.ravel())
                or roles.text_attr(variable, "standard_name") in FORECAST_NAMES
            )
        )

    def with_grid_loaded(self) -> Part:
        """Return the part with its grid in memory, to compare many others against."""
        coords = {k: v if self.is_timed(k) else v.compute() for k, v in self.coords.items()}
        return dataclasses.replace(self, coords=coords)

    def require_like(self, first: Part) -> None:
        """Refuse a part that does not continue the array of ``first``."""
        if difference := self._other_array(first) or self._other_grid(first):
            raise InputError(
                f"{self.source} does not match {first.source}: {difference}. Convert it to match, "
                "or leave it out."
            )

    def _other_array(self, first: Part) -> str | None:
        if self.name != first.name or self.variables.keys() != first.variables.keys():
            return f"it holds {', '.join(self.variables)}, not {', '.join(first.variables)}"
        if (self.dim, self.clock) != (first.dim, first.clock):
            return f"its time is {self.clock}({self.dim}), not {first.clock}({first.dim})"
        if self._time_scale() != first._time_scale():
            return f"its times are {self._time_scale()}, not {first._time_scale()}"
        for key, variable in self.variables.items():
            pair = (variable, first.variables[key])
            own, wanted = ({d: n for d, n in v.sizes.items() if d != self.dim} for v in pair)
            if own != wanted:
                return f"{key!r} has the sizes {own}, not {wanted}"
            units, usual = map(units_attr, pair)
            if not same_units(units, usual):
                return f"{key!r} is in units of {units!r}, not {usual!r}"
        return None

    def _time_scale(self) -> str:
        if dates.is_dated(self.labels):
            return f"dates of the {dates.calendar_of(self.labels)} calendar"
        if self.labels.dtype.kind == "m":
            return "durations"
        return f"numbers in units of {self.coords[self.clock].attrs.get('units', '1')!r}"

    def _other_grid(self, first: Part) -> str | None:
        for key in dict.fromkeys([*first.coords, *self.coords]):
            holders = [part for part in (self, first) if key in part.coords]
            if roles.VERTEX in key or any(part.is_timed(key) for part in holders):
                continue
            if len(holders) == 1:
                if holders[0].coords[key].ndim:
                    return f"only one of them has the coordinate {key!r}"
            elif difference := _other_labels(key, self.coords[key], first.coords[key]):
                return difference
        return None


def _packing(variable: xr.Variable) -> tuple[float, float]:
    declared = variable.attrs | variable.encoding
    scale, offset = (np.ravel(declared.get(key, 0))[0] for key in ("scale_factor", "add_offset"))
    return abs(float(scale)), float(offset)


def _other_labels(key: str, own: xr.Variable, wanted: xr.Variable) -> str | None:
    if dict(own.sizes) != dict(wanted.sizes):
        return f"{key!r} has the sizes {dict(own.sizes)}, not {dict(wanted.sizes)}"
    if "grid_mapping_name" in wanted.attrs:  # its value means nothing
        for name in own.attrs.keys() & wanted.attrs.keys():
            a, b = np.ravel(own.attrs[name]), np.ravel(wanted.attrs[name])
            numeric = a.dtype.kind in "iuf" and b.dtype.kind in "iuf"
            if (numeric and (a.shape != b.shape or not np.allclose(a, b, rtol=1e-6))) or (
                name == "grid_mapping_name" and a[0] != b[0]
            ):
                return f"its projection has {name}={own.attrs[name]}, not {wanted.attrs[name]}"
        return None
    ours, theirs = own.transpose(*wanted.dims).values, wanted.values
    if {ours.dtype.kind, theirs.dtype.kind} <= set("iuf"):
        slack = _rounding(theirs.astype(np.float64))
        same = np.isclose(ours, theirs, rtol=0, atol=slack, equal_nan=True)
    else:
        same = np.asarray(ours == theirs)
    if same.all():
        return None
    at = int(np.argmin(same))
    return f"it has {key}={label_text(ours.flat[at])} in place of {label_text(theirs.flat[at])}"


def _rounding(labels: NDArray[np.float64]) -> float:
    """How far labels may be moved by single precision or by few decimals."""
    labels = np.where(np.abs(labels) < 1e15, labels, np.nan)  # fill values on land
    single = FLOAT32_ROUNDING * float(np.abs(np.nan_to_num(labels)).max(initial=0))
    steps = [np.abs(np.diff(labels, axis=k)) for k in range(labels.ndim)]
    cell = max((float(np.median(s[s > 0])) for s in steps if (s > 0).any()), default=0.0)
    return min(max(single, SAME_CELL * cell), cell / 4) if cell else single
