"""What the catalogue is told of a map: the true areas of its cells, and which of them touch."""

from __future__ import annotations

import math

import numpy as np

from geoscan.coords.earth.surface import Surface
from geoscan.coords.layout import Layout, Selection
from geoscan.core.domain import Points
from geoscan.core.neighbours import Neighbours
from geoscan.core.plane import Plane
from geoscan.core.source import Floats, Positions
from geoscan.result.footprints import NEIGHBOURS, touching

#: A remote station stands for at most this many times the median area: it cannot speak for a sea.
MOST_AREA = 4


def plane_of(layout: Layout, surface: Surface | None, selection: Selection) -> tuple[Plane, str]:
    """Return the cells of one step of a scan, and the units of their areas; empty for none."""
    domain, areas, links = layout.domain, None, None
    if surface is not None:
        areas = surface.areas(np.arange(surface.size))[surface.numbers(selection)[0]]
        areas = np.nan_to_num(areas) if np.isfinite(areas).mean() > 0.5 else None
    units = "" if areas is None else "km2"
    if isinstance(domain, Points):
        links = touching(layout)
        if areas is None or not areas.all():
            areas = None if domain.sites.routes else _areas_by_spacing(domain.sites.cartesian)
            units = "km2" if domain.sites.on_sphere and areas is not None else ""
    elif surface is not None and layout.scanned[-2:] == (layout.y, layout.x):
        layers = np.arange(0, math.prod(layout.shape[1:]), surface.size)
        links = (_folds(surface) + layers[:, None, None]).reshape(-1, 2)
    return Plane.of(domain, domain.area if areas is None else areas, links), units


def _areas_by_spacing(points: Floats) -> Floats | None:
    """The circle out to a station's furthest neighbour is shared by all those in it."""
    near = Neighbours(points).nearest(np.arange(len(points)), min(1 + NEIGHBOURS, len(points)))
    areas = np.pi * np.square(points - points[near[:, -1]]).sum(axis=1) / near.shape[1]
    usual = float(np.median(areas))
    return np.minimum(areas, MOST_AREA * usual) + 1e-9 * usual if usual else None


def _folds(surface: Surface) -> Positions:
    """Pair the cells that meet across a pole, or across the fold of a tripolar grid.

    One step on from the first or the last row must come within half a step of another cell.
    """
    rows, columns = surface.shape
    if rows < 3 or columns < 3:
        return np.empty((0, 2), np.intp)
    pairs = []
    for edge, inner in ((0, 1), (rows - 1, rows - 2)):
        cells = (np.array([[edge], [inner]]) * columns + np.arange(columns)).ravel()
        points = surface.points(cells)[:, 0]
        outer, within = points[:columns], points[columns:]
        beyond = 2 * (outer * within).sum(axis=1, keepdims=True) * outer - within
        cosines = np.nan_to_num(beyond @ points.T, nan=-1)
        steps = np.square(outer - within).sum(axis=1)
        met = 2 - 2 * cosines.max(axis=1) < steps / 4
        pairs.append(np.column_stack([cells[:columns], cells[cosines.argmax(axis=1)]])[met])
    return np.concatenate(pairs)
