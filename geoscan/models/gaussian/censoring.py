"""Giving replicates the floors and ceilings that the scores of a climatology have.

Such scores are a normal deviate up to an edge, and beyond it the mean of all deviates there. The
edge differs from desert to coast and from winter to summer, and the scores' variance and skew with
it, so no one distribution for the field describes them.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import scipy
from numpy.typing import ArrayLike

from geoscan.core.field import Singles
from geoscan.core.passes import Slabs, totals
from geoscan.core.source import Mask, Positions, Source, spans

#: A cell is censored if this share of its values rest on a bound. Fewer leave its variance as is.
LEAST_SHARE = 0.01
#: No deviate lies below this edge, which stands for none.
NO_EDGE = -8.0


def censored_cells(edges: Mapping[int, Source], shape: tuple[int, ...]) -> Mask:
    """Mark the cells of the map that often rest on a bound; see ``Standardisation.edges``."""

    def summarise(slabs: Slabs) -> list[ArrayLike]:
        return [sum(np.nansum(scipy.special.ndtr(slab), axis=0) for _, slab in slabs)]

    resting = np.zeros(shape[1:])
    for source in edges.values():
        resting += totals(source, summarise, "Fitting the noise")[0].reshape(shape[1:])
    return resting >= LEAST_SHARE * shape[0]


class Censoring:
    """The edges of some steps of the ``censored`` cells, time last."""

    def __init__(self, edges: Mapping[int, Source], censored: Mask, start: int, stop: int) -> None:
        cells = np.flatnonzero(censored)
        self._row = np.where(censored.ravel(), censored.cumsum() - 1, -1)
        self._edges = {sign: np.empty((len(cells), stop - start), np.float32) for sign in edges}
        for sign, source in edges.items():
            for first, last in spans((stop - start, *censored.shape)):
                slab = source.read(start + first, start + last).reshape(last - first, -1)
                self._edges[sign][:, first:last] = np.fmax(slab[:, cells].T, NO_EDGE)

    def apply(self, deviates: Singles, cells: Positions) -> None:
        """Put on their bound the deviates, (cells, steps, replicates), that lie beyond its edge."""
        held = self._row[cells] >= 0
        part = deviates if held.all() else deviates[held]
        edges = {sign: each[self._row[cells[held]], :, None] for sign, each in self._edges.items()}
        beyond = {s: part < edge if s > 0 else part > -edge for s, edge in edges.items()}
        for sign, edge in edges.items():
            mean = np.exp(-np.square(edge) / 2) / (2 * np.pi) ** 0.5 / scipy.special.ndtr(edge)
            np.copyto(part, -sign * mean, where=beyond[sign])
        if part is not deviates:
            deviates[held] = part
