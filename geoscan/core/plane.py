"""The cells of one step: how large each is, and which of them touch."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from geoscan import kernels
from geoscan.core.domain import Domain
from geoscan.core.source import Floats, Mask, Positions
from geoscan.kernels.spec import Ints


@dataclass(frozen=True, eq=False)
class Plane:
    """Cells are numbered in C order over the domain's axes after the first."""

    domain: Domain
    areas: Floats
    #: The cells that touch, (pairs, 2): the later one first, and sorted.
    pairs: Positions

    @classmethod
    def of(
        cls, domain: Domain, areas: Floats | None = None, links: Positions | None = None
    ) -> Plane:
        """Cells touch along the lattice, and as the pairs in ``links``. Areas default to 1."""
        shape = domain.shape[1:]
        cells = np.arange(math.prod(shape)).reshape(shape)
        pairs = [np.empty((0, 2), np.intp) if links is None else links]
        for axis in domain.lattice[1:]:
            along = np.moveaxis(cells, axis - 1, 0)
            beside = np.stack([along, np.roll(along, 1, axis=0)], axis=-1)
            pairs.append(beside[0 if domain.periodic[axis] else 1 :].reshape(-1, 2))
        earlier, later = np.sort(np.concatenate(pairs), axis=1).T
        codes = np.unique((later * cells.size + earlier)[earlier < later])
        areas = np.broadcast_to(1.0 if areas is None else areas, shape).ravel().astype(np.float64)
        return cls(domain, areas, np.column_stack(np.divmod(codes, cells.size)))

    @property
    def size(self) -> int:
        """The number of cells."""
        return len(self.areas)

    @functools.cached_property
    def follows(self) -> NDArray[np.uint8]:
        """Whether each cell touches the one before it, so that a run may hold both."""
        later, earlier = self.pairs.T
        return np.bincount(later[later == earlier + 1], minlength=self.size).astype(np.uint8)

    def label(self, runs: Ints) -> Ints:
        """Number the connected regions from 0 as they begin, and return each run's."""
        return kernels.regions.label(runs, *self._earlier)

    def widened(self, inside: Mask) -> Mask:
        """Add to some cells those that touch them."""
        wider = inside.copy()
        later, earlier = self.pairs.T
        wider[later[inside[earlier]]] = wider[earlier[inside[later]]] = True
        return wider

    @functools.cached_property
    def _earlier(self) -> tuple[Ints, NDArray[np.int32]]:
        offsets = np.searchsorted(self.pairs[:, 0], np.arange(self.size + 1))
        return offsets.astype(np.int64), self.pairs[:, 1].astype(np.int32)
