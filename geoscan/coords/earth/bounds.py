"""What a Dataset knows about a variable's cells and the variable alone does not."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoscan.coords.roles import VERTEX, Coords, coordinates, geographic, reference_attr


def with_cell_metadata(array: xr.DataArray, dataset: xr.Dataset) -> xr.DataArray:
    """Attach the Dataset's cell bounds, grid mapping, latitude and longitude as coordinates.

    A DataArray cannot hold a coordinate with a dim of its own, so bounds come one vertex each.
    """
    variables = {str(name): variable for name, variable in dataset.variables.items()}
    fitting = {
        name: variable
        for name, variable in variables.items()
        if set(variable.dims) <= set(array.dims) and name != array.name
    }
    coords = coordinates(array)
    wanted = [
        *reference_attr(array.variable, "grid_mapping"),
        *reference_attr(array.variable, "coordinates"),
    ]
    for what in ("latitude", "longitude"):
        if not geographic(coords, what) and len(found := geographic(fitting, what)) == 1:
            wanted += found
    added = {name: fitting[name] for name in wanted if name in fitting and name not in coords}
    for name, variable in (coords | added).items():
        for bounds in (variables[n] for n in reference_attr(variable, "bounds") if n in variables):
            extra = [dim for dim in bounds.dims if dim not in variable.dims]
            if len(extra) == 1 and bounds.ndim == variable.ndim + 1:
                for k in range(bounds.sizes[extra[0]]):
                    vertex = bounds.isel({extra[0]: k}).copy(deep=False)
                    vertex.attrs, vertex.encoding = {}, {}
                    added[f"{name}{VERTEX}{k}"] = vertex
    return array.assign_coords(added) if added else array


def vertices(coords: Coords, name: str, dims: tuple[str, ...]) -> NDArray[Any] | None:
    """Return a coordinate's cell bounds over ``dims`` and a last axis of vertices, if any."""
    names = itertools.takewhile(
        coords.__contains__, (f"{name}{VERTEX}{k}" for k in itertools.count())
    )
    found = [coords[vertex].transpose(*dims).values for vertex in names]
    return np.stack(found, axis=-1) if found else None
