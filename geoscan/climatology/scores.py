"""Scores of an array, or anomalies of scores, worked out as they are asked for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from geoscan.coords.values.lazy import Key, lazy_variable
from geoscan.core.passes import flat
from geoscan.core.source import Floats, Mask, Positions, Source, spans

#: Values are scored this many at a time, to stay in the processor's cache.
PIECE_VALUES = 1 << 15


def read_steps(variable: xr.Variable, dim: str, steps: Positions) -> Floats:
    """Load some steps, time first."""
    run = bool((np.diff(steps) == 1).all())
    part = variable.isel({dim: slice(int(steps[0]), int(steps[-1]) + 1) if run else steps})
    values = np.moveaxis(np.asarray(part.values), variable.dims.index(dim), 0)
    return np.ascontiguousarray(values, dtype=np.float64)


def source_of(variable: xr.Variable, dim: str, steps: Positions) -> Source:
    """Serve some steps, time first, slab by slab."""
    plane = (size for name, size in variable.sizes.items() if name != dim)
    return Source((len(steps), *plane), lambda a, b: read_steps(variable, dim, steps[a:b]))


@dataclass(frozen=True, eq=False)
class Cellwise:
    """Applies a function of (values, steps, cells). No closure, so that it can be pickled."""

    variable: xr.Variable
    dim: str
    rank: Positions  # of each of the variable's steps among those that the function knows
    usable: Mask  # (cells,) the others come out as NaN
    function: Callable[[Floats, Positions, Positions], Floats]

    def lazy(self) -> xr.Variable:
        """Return the results as a variable that holds none of them."""
        return lazy_variable({str(d): n for d, n in self.variable.sizes.items()}, np.float64, self)

    def __call__(self, key: Key) -> Floats:
        """Return the results for some cells."""
        sizes = self.variable.sizes
        across = dict(zip(sizes, key, strict=True))
        steps = np.arange(sizes[self.dim])[across.pop(self.dim)]
        cells = np.zeros((), dtype=np.intp)
        for name, index in across.items():
            cells = np.add.outer(cells * sizes[name], np.arange(sizes[name])[index])
        out = np.full((len(steps), cells.size), np.nan)
        live = np.flatnonzero(self.usable[cells.ravel()])
        if out.size and live.size:
            part = self.variable.isel(across)
            for start, stop in spans(out.shape):
                values = flat(read_steps(part, self.dim, steps[start:stop]))
                ranks = self.rank[steps[start:stop]]
                for first, last in spans((len(live), stop - start), PIECE_VALUES):
                    piece = live[first:last]
                    found = self.function(values.take(piece, axis=1), ranks, cells.ravel()[piece])
                    out[start:stop, piece] = found
        shaped = out.reshape(len(steps), *cells.shape)
        return np.moveaxis(shaped, 0, self.variable.dims.index(self.dim))
