"""What a Dataset knows about a variable's cells and the variable alone does not."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoscan.coords.earth.mappings import is_mapping
from geoscan.coords.metadata import with_usable_coordinates
from geoscan.coords.places import companions
from geoscan.coords.roles import VERTEX, Coords, coordinates, geographic, reference_attr
from geoscan.errors import InputError


def with_cell_metadata(array: xr.DataArray, dataset: xr.Dataset) -> xr.DataArray:
    """Attach the Dataset's cell bounds, grid mapping, latitude and longitude as coordinates.

    A DataArray cannot hold a coordinate with a dim of its own, so bounds come one vertex each.
    """
    variables = {str(name): variable for name, variable in dataset.variables.items()}
    fitting = {
        name: variable.to_base_variable().squeeze() if _is_lone(variable) else variable
        for name, variable in variables.items()
        if name != array.name and (set(variable.dims) <= set(array.dims) or _is_lone(variable))
    }
    coords = coordinates(array)
    wanted = [
        *reference_attr(array.variable, "grid_mapping"),
        *reference_attr(array.variable, "coordinates"),
    ]
    for what in ("latitude", "longitude"):
        if not geographic(coords, what) and len(found := geographic(fitting, what)) == 1:
            wanted += found
    if not any(is_mapping(variable.attrs) for variable in (array.variable, *coords.values())):
        lone = [name for name, variable in fitting.items() if _is_lone(variable)]
        wanted += lone if len(lone) == 1 else []
    wanted += [name for name, v in fitting.items() if name == "Times" and v.dtype.kind in "OSU"]
    wanted += companions(fitting, [str(dim) for dim in array.dims])
    added = {name: fitting[name] for name in wanted if name in fitting and name not in coords}
    for name, variable in (coords | added).items():
        for bounds in (variables[n] for n in reference_attr(variable, "bounds") if n in variables):
            extra = [dim for dim in bounds.dims if dim not in variable.dims]
            if len(extra) == 1 and bounds.ndim == variable.ndim + 1:
                for k in range(bounds.sizes[extra[0]]):
                    vertex = bounds.isel({extra[0]: k}).copy(deep=False)
                    vertex.attrs, vertex.encoding = {}, {}
                    added[f"{name}{VERTEX}{k}"] = vertex
    added |= _gathered(coords, variables)
    return with_usable_coordinates(array.assign_coords(added) if added else array)


def _is_lone(variable: xr.Variable) -> bool:
    """Whether a variable is a grid mapping, which may have been given a dim of length 1."""
    return variable.size == 1 and is_mapping(variable.attrs)


def _gathered(coords: Coords, variables: Coords) -> dict[str, xr.Variable]:
    """Give the points that CF's compression by gathering kept the labels of their cells."""
    found = {}
    for name, variable in coords.items():
        dims = str(variable.attrs.get("compress", "")).split()
        if dims and variable.dtype.kind in "iu" and all(dim in variables for dim in dims):
            shape = [variables[dim].size for dim in dims]
            if variable.values.min() < 0 or variable.values.max() >= np.prod(shape):
                raise InputError(
                    f"{name!r} lists cells that {' and '.join(dims)} lack. Correct it."
                )
            for dim, at in zip(dims, np.unravel_index(variable.values, shape), strict=True):
                found[dim] = xr.Variable(
                    variable.dims, variables[dim].values[at], variables[dim].attrs
                )
    return found


def vertices(coords: Coords, name: str, dims: tuple[str, ...]) -> NDArray[Any] | None:
    """Return a coordinate's cell bounds over ``dims`` and a last axis of vertices, if any."""
    names = itertools.takewhile(
        coords.__contains__, (f"{name}{VERTEX}{k}" for k in itertools.count())
    )
    found = [coords[vertex].transpose(*dims).values for vertex in names]
    return np.stack(found, axis=-1) if found else None
