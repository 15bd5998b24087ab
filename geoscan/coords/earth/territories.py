"""Named regions, such as states, and which of them a footprint lies in."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from geoscan.coords.earth.geometry import vector_degrees
from geoscan.coords.earth.shapes import Geometries
from geoscan.coords.earth.surface import Surface
from geoscan.core.source import Floats, Positions

#: Cells are shared among regions by so many points in all, which take about a second, and by at
#: most so many along a cell's side, which tells a share to about 1%.
POINTS, MOST_ALONG = 400_000, 24
#: A region is hit if the footprint covers this share of it, or it holds this share of the
#: footprint. Less is a cell that straddles a border.
LEAST_SHARE = 0.1

#: Cells of a surface, and for how many steps a footprint holds each.
Visits = tuple[Positions, Floats]


@dataclass(frozen=True, eq=False)
class Territories:
    """Shapes in longitude and latitude, each with a name of its own and its area in km2."""

    names: list[str]
    shapes: Geometries
    areas: Floats

    def hit(self, surface: Surface, footprints: Sequence[Visits]) -> list[list[str]]:
        """Name the regions under each footprint, by area times duration, the greatest first."""
        cells = np.unique(np.concatenate([np.empty(0, np.intp), *(at for at, _ in footprints)]))
        side = min(max(math.isqrt(POINTS // max(len(cells), 1)), 1), MOST_ALONG)
        lat, lon = vector_degrees(surface.points(cells, side))
        tree = shapely.STRtree(shapely.points(lon.ravel(), lat.ravel()))
        region, point = tree.query(self.shapes, "intersects")
        cell, areas = point // lat.shape[1], surface.areas(cells)
        # Stations have no area, so they count alike, and one of them is enough.
        measured = bool(np.isfinite(areas).all())
        sizes = (areas[cell] if measured else np.ones(len(cell))) / lat.shape[1]
        named = []
        for at, steps in footprints:
            visits = np.zeros(len(cells))
            visits[np.searchsorted(cells, at)] = steps
            covered, weight = (
                np.bincount(region, sizes * each[cell], len(self.names))
                for each in (visits > 0, visits)
            )
            enough = LEAST_SHARE * np.minimum(self.areas, covered.sum()) * measured
            enough = np.minimum(enough, covered.max(initial=0))
            ranked = np.argsort(-weight, kind="stable")
            named.append([self.names[k] for k in ranked if covered[k] >= max(enough[k], 1e-12)])
        return named
