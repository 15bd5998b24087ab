"""Scores and departures of an array, worked out as they are asked for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from geoscan.climatology.laws import Law
from geoscan.climatology.passes import flat
from geoscan.coords.values.lazy import Key
from geoscan.core.source import Floats, Positions, spans

#: Values are scored this many at a time, to stay in the processor's cache.
PIECE_VALUES = 1 << 15


def read_steps(variable: xr.Variable, dim: str, steps: Positions) -> Floats:
    """Load some steps, time first."""
    run = bool((np.diff(steps) == 1).all())
    part = variable.isel({dim: slice(int(steps[0]), int(steps[-1]) + 1) if run else steps})
    values = np.moveaxis(np.asarray(part.values), variable.dims.index(dim), 0)
    return np.ascontiguousarray(values, dtype=np.float64)


@dataclass(frozen=True, eq=False)
class Scores:
    """Works out the scores asked for. A class, not a closure, so that it can be pickled."""

    variable: xr.Variable
    dim: str
    rank: Positions  # of each of the array's steps in time
    law: Law

    def __call__(self, key: Key) -> Floats:
        """Return the normal scores of some cells."""
        return self._apply(self.law.scores, key)

    def departures(self, key: Key) -> Floats:
        """Return the values of some cells less their normal, in the data's own units."""
        return self._apply(self.law.fit.residuals, key)

    def _apply(
        self, function: Callable[[Floats, Positions, Positions], Floats], key: Key
    ) -> Floats:
        sizes = self.variable.sizes
        across = dict(zip(sizes, key, strict=True))
        steps = np.arange(sizes[self.dim])[across.pop(self.dim)]
        cells = np.zeros((), dtype=np.intp)
        for name, index in across.items():
            cells = np.add.outer(cells * sizes[name], np.arange(sizes[name])[index])
        out = np.full((len(steps), cells.size), np.nan)
        live = np.flatnonzero(~np.isnan(self.law.fit.squares[cells.ravel()]))
        if out.size and live.size:
            part = self.variable.isel(across)
            for start, stop in spans(out.shape):
                values = flat(read_steps(part, self.dim, steps[start:stop]))
                ranks = self.rank[steps[start:stop]]
                for first, last in spans((len(live), stop - start), PIECE_VALUES):
                    piece = live[first:last]
                    found = function(values.take(piece, axis=1), ranks, cells.ravel()[piece])
                    out[start:stop, piece] = found
        shaped = out.reshape(len(steps), *cells.shape)
        return np.moveaxis(shaped, 0, self.variable.dims.index(self.dim))
