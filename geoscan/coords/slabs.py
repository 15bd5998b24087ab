"""Read a variable in the engine's layout, a few steps at a time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoscan.coords.axes import Axis
from geoscan.coords.wording import label_text
from geoscan.core.source import Positions
from geoscan.errors import InputError


@dataclass(frozen=True, eq=False)
class SlabReader:
    """Loads only the steps asked for. A class, not a closure, so that it can be pickled.

    The variable spans some or all of ``axes``, and is served with length 1 along the others.
    """

    variable: xr.Variable
    axes: tuple[Axis, ...]

    def __call__(self, start: int, stop: int) -> NDArray[Any]:
        """Return the engine's steps ``start:stop``, with NaN at those the array lacks."""
        lead = self.axes[0]
        if lead.name not in self.variable.dims:
            return self._arranged(self.variable)
        wanted = lead.order[start:stop]
        present = wanted >= 0
        stored = np.sort(wanted[present])
        values = self._steps(stored)
        for repeat, twin in lead.repeats.items():
            if twin in stored:
                _check_repeat(lead, repeat, values[stored == twin], self._steps(np.array([repeat])))
        if np.array_equal(stored, wanted):
            return values
        slab = np.full((len(wanted), *values.shape[1:]), np.nan)
        slab[present] = values[np.searchsorted(stored, wanted[present])]
        return slab

    def _steps(self, stored: Positions) -> NDArray[Any]:
        if not stored.size:
            return np.empty((0,) + (1,) * (len(self.axes) - 1))
        return self._arranged(self.variable.isel({self.axes[0].name: as_indexer(stored)}))

    def _arranged(self, part: xr.Variable) -> NDArray[Any]:
        dims = [axis.name for axis in self.axes]
        values = np.asarray(part.values).transpose(
            [part.dims.index(d) for d in dims if d in part.dims]
        )
        values = np.expand_dims(values, [k for k, dim in enumerate(dims) if dim not in part.dims])
        for k, axis in enumerate(self.axes):
            if k and axis.name in part.dims:
                for repeat, twin in axis.repeats.items():
                    _check_repeat(axis, repeat, values.take(twin, k), values.take(repeat, k))
                values = values[(*[slice(None)] * k, as_indexer(axis.order))]
        # NumPy sums in memory order, so another order would round differently from held data.
        return np.ascontiguousarray(values)


def as_indexer(positions: Positions) -> slice | Positions:
    """Return positions as a slice, which copies nothing, if they are consecutive."""
    if (np.diff(positions) == 1).all():
        return slice(int(positions[0]), int(positions[-1]) + 1)
    return positions


def _check_repeat(axis: Axis, repeat: int, kept: NDArray[Any], dropped: NDArray[Any]) -> None:
    slack = 1e-6 * np.abs(kept[np.isfinite(kept)].astype(np.float64)).max(initial=0)
    if not np.allclose(kept, dropped, rtol=0, atol=slack, equal_nan=True):
        first, second = (label_text(axis.labels[at]) for at in (axis.repeats[repeat], repeat))
        raise InputError(
            f"{axis.name}={first} and {axis.name}={second} are the same meridian but hold "
            f"different values. Merge them, or drop one with .drop_isel({axis.name}={repeat})."
        )
