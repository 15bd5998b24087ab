"""Where the cells of a map lie in a figure: in degrees if they are on the Earth."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geoscan.coords.earth.geometry import Graticule, Mesh
from geoscan.coords.earth.georeference import geometry_of
from geoscan.coords.ordering import signed_degrees
from geoscan.errors import InputError
from geoscan.fields.source import Floats, Mask
from geoscan.viz.rulers import Ruler
from geoscan.viz.scene import Region, Scene


@dataclass(frozen=True, eq=False)
class Canvas:
    """The corners of every cell, as (row, column, 4), going round from the first row and column.

    ``rulers`` mark the rows and columns of a map that is not in degrees. ``turn`` says that the
    map goes round the Earth, so that what leaves one side of it comes back at the other.
    """

    x: Floats
    y: Floats
    rulers: tuple[Ruler, Ruler] | None = None
    curved: bool = False
    turn: bool = False

    @classmethod
    def of(cls, scene: Scene, axes: tuple[int, int], regions: Sequence[Region]) -> Canvas:
        """Lay out two of the engine's axes, so that the map's edge cuts as few blocks as it can."""
        rows, columns = (scene.layout.scanned[k] for k in axes)
        geometry = None
        if rows is scene.layout.y and columns is scene.layout.x:
            try:
                geometry = geometry_of(scene.array, scene.layout)
            except InputError:  # the result warns of this
                geometry = None
        if isinstance(geometry, Mesh):
            return _curved(geometry, axes, regions)
        if geometry is None:
            rulers = Ruler(rows), Ruler(columns)
            sides = (np.stack([r.edges[:-1], r.edges[1:]], axis=1) for r in rulers)
            y, x = Graticule(*sides).corners()
            return cls(x, y, rulers)
        lon = geometry.lon_edges.copy()
        if columns.closed:
            cuts = np.zeros(columns.length)
            for inside in (region.masks[axes[1]] for region in regions):
                cuts += np.convolve(np.r_[inside[-1], inside], [1, 1], "valid") > 0
            lon[: _clearest(cuts)] += 360
        y, x = Graticule(geometry.lat_edges, lon).corners()
        return cls(x, y)

    def outline(self, rows: Mask, columns: Mask, wraps: tuple[bool, bool]) -> Floats:
        """Return the cells' edges that bound a block, as (segment, end, x and y)."""
        inside = np.ix_(rows, columns)
        x, y = self.x[inside], self.y[inside]
        segments = []
        for axis, mask, ends in ((0, rows, ([0, 1], [3, 2])), (1, columns, ([0, 3], [1, 2]))):
            padded = np.pad(mask, 1, mode="wrap" if wraps[axis] else "constant")
            for beyond, corners in zip((padded[:-2], padded[2:]), ends, strict=True):
                side = [part.compress(~beyond[mask], axis)[..., corners] for part in (x, y)]
                segments.append(np.stack(side, axis=-1).reshape(-1, 2, 2))
        return np.concatenate(segments)


def _clearest(cuts: Floats) -> int:
    """Return the first place on a circle if it cuts nothing, or else one far from any cut."""
    if not cuts[0] or cuts.min() == cuts.max():
        return 0
    busy = np.flatnonzero(cuts > cuts.min())
    gaps = np.diff(busy, append=busy[0] + len(cuts))
    return int(busy[gaps.argmax()] + gaps.max() // 2) % len(cuts)


def _curved(mesh: Mesh, axes: tuple[int, int], regions: Sequence[Region]) -> Canvas:
    lat, lon = mesh.corners()
    offsets = signed_degrees(lon - lon[..., :1])

    # A cell that holds a pole has no shape in degrees.
    offsets[np.ptp(offsets, axis=-1) > 180] = np.nan
    spans = lon[..., :1] + np.stack([offsets.min(axis=-1), offsets.max(axis=-1)], axis=-1)
    # A regional mesh is cut where it has no cells, and a global one where it has no blocks.
    cuts = _meridians(spans)
    if turn := bool(cuts.all()):
        cuts = np.zeros(360)
        for region in regions:
            cuts += _meridians(spans[np.ix_(*(region.masks[k] for k in axes))])
    west = _clearest(cuts) - 180
    return Canvas((lon[..., :1] - west) % 360 + west + offsets, lat, curved=True, turn=turn)


def _meridians(spans: Floats) -> Floats:
    """Mark each whole degree from 180 W that one of the spans (..., west and east) comes near."""
    west, east = spans[np.isfinite(spans).all(axis=-1)].T + 540
    starts = np.bincount(np.floor(west).astype(np.intp), minlength=1080)
    stops = np.bincount(np.ceil(east).astype(np.intp) + 1, minlength=1080)
    return np.asarray(np.cumsum(starts - stops).reshape(3, 360).any(axis=0), dtype=np.float64)
