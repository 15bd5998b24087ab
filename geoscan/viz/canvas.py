"""Where the cells of a map lie in a figure: in degrees if they are on the Earth."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.path import Path

from geoscan.coords.earth.geometry import Graticule, Mesh
from geoscan.coords.earth.georeference import geometry_of
from geoscan.coords.ordering import signed_degrees
from geoscan.core.source import Floats, Mask, Positions
from geoscan.errors import InputError
from geoscan.viz.panels import Panel
from geoscan.viz.sheet import Sheet
from geoscan.viz.ticks import AxisScale


@dataclass(frozen=True, eq=False)
class Canvas:
    """The corners of every cell, as (row, column, 4), going round from the first row and column.

    ``scales`` mark the rows and columns of a map that is not in degrees. ``turn`` says that the
    map goes round the Earth, so that what leaves one side of it comes back at the other.
    """

    x: Floats
    y: Floats
    #: Whether a block may run off the end of the rows, and of the columns.
    wraps: tuple[bool, bool]
    scales: tuple[AxisScale, AxisScale] | None = None
    curved: bool = False
    turn: bool = False

    @classmethod
    def of(cls, panel: Panel) -> Canvas:
        """Lay out two of the engine's axes, so that the map's edge cuts as few blocks as it can."""
        layout, boxes = panel.scene.layout, [panel.masks(region) for region in panel.regions]
        boxes += [[np.asarray(at.any(k)) for k in (1, 0)] for at in panel.footprints.values()]
        rows, columns = (layout.scanned[k] for k in panel.axes)
        geometry, wraps = None, (rows.periodic, columns.periodic)
        if rows is layout.y and columns is layout.x:
            with contextlib.suppress(InputError):  # the result warns of this
                geometry = geometry_of(panel.scene.array, layout)
        if isinstance(geometry, Mesh):
            return _curved(geometry, wraps, boxes)
        if geometry is None:
            scales = AxisScale(rows), AxisScale(columns)
            sides = (np.stack([r.edges[:-1], r.edges[1:]], axis=1) for r in scales)
            y, x = Graticule(*sides).corners()
            return cls(x, y, wraps, scales)
        lon = geometry.lon_edges.copy()
        if columns.closed:
            cuts = np.zeros(columns.length)
            for _, inside in boxes:
                cuts += np.convolve(np.r_[inside[-1], inside], [1, 1], "valid") > 0
            lon[: _clearest(cuts)] += 360
        y, x = Graticule(geometry.lat_edges, lon).corners()
        return cls(x, y, wraps)

    @property
    def on_earth(self) -> bool:
        """Whether the corners are longitudes and latitudes."""
        return self.scales is None

    @property
    def to_scale(self) -> bool:
        """Whether the rows and columns are lengths in one unit."""
        axes = [scale.axis for scale in self.scales or ()]
        lengths = all(a.timeline is None and a.labels.dtype.kind in "iuf" for a in axes)
        return lengths and len({str(a.attrs.get("units")) for a in axes}) == 1

    def extent(self) -> Floats:
        """Return points that span the map."""
        extremes = [at(part) for part in (self.x, self.y) for at in (np.nanargmin, np.nanargmax)]
        chosen = np.append(np.linspace(0, self.x.size - 1, 20_011).astype(np.intp), extremes)
        points = np.stack([self.x.flat[chosen], self.y.flat[chosen]], axis=1)
        if self.turn:
            west = np.nanmin(self.x[..., 0])
            points[:, 0] = np.clip(points[:, 0], west, west + 360)
            points[-3, 0] = west + 360
        return np.asarray(points[np.isfinite(points).all(axis=1)])

    def fill(self, ax: Axes, sheet: Sheet, values: Floats, paint: dict[str, Any]) -> ScalarMappable:
        """Colour each cell by its value."""
        if not self.curved:
            order = np.argsort(self.x[0, :, 0], kind="stable")
            x = np.append(self.x[0, order, 0], self.x[0, order[-1], 1])
            y = np.append(self.y[:, 0, 0], self.y[-1, 0, 3])
            if sheet.projected:
                x, y = np.moveaxis(sheet.project(np.stack(np.meshgrid(x, y), axis=-1)), -1, 0)
            return ax.pcolormesh(x, y, values[:, order], rasterized=True, **paint)
        shown = np.isfinite(values) & np.isfinite(self.x + self.y).all(axis=-1)
        corners, kept = self._laid(sheet, np.stack([self.x[shown], self.y[shown]], axis=-1))
        polygons: Any = corners
        cells = PolyCollection(
            polygons, array=values[shown][kept], lw=0, antialiased=False, rasterized=True, **paint
        )
        ax.add_collection(cells)
        return cells

    def edge(self, sheet: Sheet, masks: Sequence[Mask]) -> Path:
        """Return the cells' edges that bound a box, given along each axis, or a mask of the map."""
        inside, sides = functools.reduce(np.multiply.outer, masks), []
        for axis, ends in enumerate((([0, 1], [3, 2]), ([0, 3], [1, 2]))):
            mask, x, y = (np.moveaxis(each, axis, 0) for each in (inside, self.x, self.y))
            # What goes right round a flat map is closed off at its sides.
            whole = mask.any(axis=1).all() and not self.turn and sheet.kind != "azimuthal"
            mode: Any = "wrap" if self.wraps[axis] and not whole else "constant"
            padded = np.pad(mask, [(1, 1), (0, 0)], mode)
            for beyond, corners in zip((padded[:-2], padded[2:]), ends, strict=True):
                sides.append(
                    np.stack([each[mask & ~beyond][:, corners] for each in (x, y)], axis=-1)
                )
        segments, _ = self._laid(sheet, np.concatenate(sides))
        # Segments that follow on are joined, so that dashes run along a side and not cell by cell.
        codes = np.full(segments.shape[:2], Path.LINETO)
        codes[:1, 0] = Path.MOVETO
        codes[1:, 0][np.abs(segments[1:, 0] - segments[:-1, 1]).max(axis=1) > 1e-6] = Path.MOVETO
        return Path(segments.reshape(-1, 2), codes.ravel())

    def area(self, sheet: Sheet, masks: Sequence[Mask]) -> Path:
        """Return the cells of a box as one path."""
        corners = np.stack([part[np.ix_(*masks)].reshape(-1, 4) for part in (self.x, self.y)], -1)
        return Path.make_compound_path_from_polys(self._laid(sheet, corners)[0])

    def _laid(self, sheet: Sheet, shapes: Floats) -> tuple[Floats, Positions]:
        """Project (shape, corner, x and y), twice where the map's edge cuts one, and say which."""
        kept = np.flatnonzero(np.isfinite(shapes).all(axis=(1, 2)))
        laid = [(shapes[kept], kept)]
        if self.turn and sheet.kind in ("degrees", "world"):
            west, x = np.nanmin(self.x[..., 0]), shapes[kept, :, 0]
            for lap, cut in ((360, x.min(axis=1) < west), (-360, x.max(axis=1) > west + 360)):
                laid.append((shapes[kept[cut]] + np.array([lap, 0]), kept[cut]))
        moved, which = (np.concatenate(parts) for parts in zip(*laid, strict=True))
        return sheet.project(moved), which


def _clearest(cuts: Floats) -> int:
    """Return the first place on a circle if it cuts nothing, or else one far from any cut."""
    if not cuts[0] or cuts.min() == cuts.max():
        return 0
    busy = np.flatnonzero(cuts > cuts.min())
    gaps = np.diff(busy, append=busy[0] + len(cuts))
    return int(busy[gaps.argmax()] + gaps.max() // 2) % len(cuts)


def _curved(mesh: Mesh, wraps: tuple[bool, bool], boxes: Sequence[Sequence[Mask]]) -> Canvas:
    lat, lon = mesh.corners()
    offsets = signed_degrees(lon - lon[..., :1])

    # A cell that holds a pole has no shape in degrees.
    offsets[np.ptp(offsets, axis=-1) > 180] = np.nan
    spans = lon[..., :1] + np.stack([offsets.min(axis=-1), offsets.max(axis=-1)], axis=-1)
    # A regional mesh is cut where it has no cells, and a global one where it has no blocks.
    cuts = _meridians(spans)
    if turn := bool(cuts.all()):
        cuts = np.zeros(360)
        for masks in boxes:
            cuts += _meridians(spans[np.ix_(*masks)])
    west = _clearest(cuts) - 180
    return Canvas((lon[..., :1] - west) % 360 + west + offsets, lat, wraps, curved=True, turn=turn)


def _meridians(spans: Floats) -> Floats:
    """Mark each whole degree from 180 W that one of the spans (..., west and east) comes near."""
    west, east = spans[np.isfinite(spans).all(axis=-1)].T + 540
    starts = np.bincount(np.floor(west).astype(np.intp), minlength=1080)
    stops = np.bincount(np.ceil(east).astype(np.intp) + 1, minlength=1080)
    return np.asarray(np.cumsum(starts - stops).reshape(3, 360).any(axis=0), dtype=np.float64)
