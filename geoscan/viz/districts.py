"""Places on a map: their boundaries, or else a dot each."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.path import Path
from numpy.typing import NDArray

from geoscan.coords.layout import Layout
from geoscan.core.source import Floats, Mask, Positions
from geoscan.viz.basemap import Label
from geoscan.viz.fonts import can_draw
from geoscan.viz.network import diagram, links_of
from geoscan.viz.sheet import Sheet, bounds
from geoscan.viz.style import BORDER

#: Places outside the blocks are named too, up to this many in view. More would hide the colours.
MOST_NAMED = 30
#: A boundary of more points is drawn to one part in so many of its width, which no panel shows.
FINEST = 3000


@dataclass(frozen=True, eq=False)
class Districts:
    """Arrays are in the engine's order. ``shapes`` holds None for a place with no boundary."""

    centres: Floats
    shapes: NDArray[Any]
    names: list[str]
    on_earth: bool
    #: The names of x and y on a plane, with their units; none in a diagram of a network.
    sides: tuple[str, ...]
    #: The pairs of places that a network links.
    links: Positions | None
    #: Places that have no value here, and so make no hole in a line round others.
    silent: Mask | np.bool_ = np.False_

    @classmethod
    def of(cls, layout: Layout) -> Districts:
        """Lay out a scan's places, with no cut between them at 180 degrees."""
        places, order = layout.places, layout.scanned[-1].order
        assert places is not None
        names = [next(filter(can_draw, (places.names[at], places.ids[at])), "") for at in order]
        shapes = np.full(len(order), None)
        routes = places.routes and places.routes.take(order)
        links = links_of(routes) if routes else None
        if routes and not places.located:
            return cls(diagram(routes), shapes, names, False, (), links)
        if places.lat_lon is None or not np.isfinite(places.lat_lon).all():
            units = f" ({places.units})" if places.units else ""
            sides = tuple(name + units for name in reversed(places.plane or ()))
            return cls(places.points[order, ::-1], shapes, names, False, sides, links)
        centres = places.lat_lon[order, ::-1]
        lons = np.sort(centres[:, 0])
        gaps = np.diff(lons, append=lons[0] + 360)
        cut = lons[gaps.argmax()] + gaps.max() / 2 - 360 if gaps.max() > 2 * gaps[-1] else -180
        if places.has_boundaries:
            drawn = places.boundaries(order)
            fine = shapely.get_num_coordinates(drawn) > FINEST
            spans = np.ptp(shapely.bounds(drawn[fine]).reshape(-1, 2, 2), axis=1).max(axis=1)
            drawn[fine] = shapely.simplify(drawn[fine], spans / FINEST, preserve_topology=False)
            parts, owners = shapely.get_parts(drawn, return_index=True)
            parts, whole = shapely.get_parts(parts, return_index=True)
            areas = shapely.area(parts) > 0
            parts, owners = parts[areas], owners[whole][areas]
            laps = (shapely.bounds(parts)[:, ::2].mean(axis=1) - cut) // 360
            for k in np.flatnonzero(laps):
                parts[k] = shapely.transform(
                    parts[k], functools.partial(np.add, [-360 * laps[k], 0])
                )
            if len(parts):
                shapely.multipolygons(parts, indices=owners, out=shapes)
        centres[:, 0] = (centres[:, 0] - cut) % 360 + cut
        return cls(centres, shapes, names, True, (), links)

    @functools.cached_property
    def bounded(self) -> Mask:
        """Which places have a boundary."""
        return np.asarray(~shapely.is_missing(self.shapes))

    def extent(self) -> Floats:
        """Return points that span the map."""
        corners = shapely.bounds(self.shapes[self.bounded]).reshape(-1, 2)
        return np.concatenate([self.centres, corners])

    def fill(self, ax: Axes, sheet: Sheet, values: Floats, paint: dict[str, Any]) -> ScalarMappable:
        """Colour each place by its value."""
        dots, drawn = ~self.bounded, None
        in_view = max(int(self._in_view(sheet).sum()), 1)
        if self.bounded.any():
            drawn = PathCollection(
                [sheet.path(shape) for shape in self.shapes[self.bounded]],
                array=values[self.bounded],
                edgecolors="#8c8c8c",
                lw=float(np.clip(4 / np.sqrt(in_view), 0.03, 0.5)),
                gid="places",
                **paint,
            )
            ax.add_collection(drawn, autolim=False)
        if self.links is not None:
            ends = list(sheet.project(self.centres)[self.links])
            lines = LineCollection(ends, colors=BORDER, lw=0.6, zorder=3.4, gid="links")
            ax.add_collection(lines, autolim=False)
        if dots.any() or drawn is None:
            x, y = sheet.project(self.centres[dots]).T
            size = np.clip(6000 / in_view, 3, 70) * min(ax.get_position().width * 1.5, 1) ** 2
            line: dict[str, Any] = {"edgecolors": BORDER, "lw": 0.3, "plotnonfinite": True}
            drawn = ax.scatter(x, y, size, values[dots], zorder=3.5, gid="places", **line, **paint)
        return drawn

    def edge(self, sheet: Sheet, masks: Sequence[Mask]) -> Path:
        """Return the line round some places. It takes in no other place's dot."""
        (inside,) = masks
        shapes = list(self.shapes[inside & self.bounded])
        if (dots := inside & ~self.bounded).any():
            shapes.append(self._round(dots))
        whole = shapely.union_all(shapes)
        # Neighbours' borders are seldom drawn alike, and the slivers between them are no edges.
        sliver = np.sqrt(whole.area) / 500
        return sheet.path(whole.buffer(sliver, quad_segs=2).buffer(-sliver, quad_segs=2))

    area = edge

    def labels(self, sheet: Sheet, inside: Mask, weights: Floats) -> list[Label]:
        """Name the places ``inside``, the weightiest first. Namesakes are named once."""
        groups: dict[str, list[int]] = {}
        for k in np.flatnonzero(inside & self._in_view(sheet)).tolist():
            if self.names[k] and not self.names[k].isdigit():
                groups.setdefault(self.names[k], []).append(k)
        ranked = sorted(groups, key=lambda name: -np.nansum(weights[groups[name]]))
        return [(name, self._anchors(groups[name])) for name in ranked[:MOST_NAMED]]

    def few_in(self, sheet: Sheet) -> bool:
        """Whether there is room to name every place in view."""
        return len({self.names[k] for k in np.flatnonzero(self._in_view(sheet))}) <= MOST_NAMED

    def _anchors(self, members: list[int]) -> Floats:
        """Return the centre of the middlemost of some namesakes, and then its corners."""
        centres = self.centres[members]
        k = members[np.abs(centres - np.median(centres, axis=0)).sum(axis=1).argmin()]
        corners = shapely.bounds(self.shapes[k]).reshape(2, 2)
        return np.vstack([self.centres[k], corners if self.bounded[k] else self.centres[k]])

    def _in_view(self, sheet: Sheet) -> Mask:
        return sheet.holds(sheet.project(self.centres))

    def _round(self, dots: Mask) -> Any:
        """Return the ground about some dots that is nearer to them than to any other."""
        scale = np.array([1, Sheet("degrees", bounds(self.centres)).aspect if self.on_earth else 1])
        heard = dots | ~self.silent
        points, which = np.unique(self.centres[heard] * scale, axis=0, return_inverse=True)
        own = np.unique(which.ravel()[dots[heard]])
        radius = max(np.ptp(points[own], axis=0).max() / 10, np.ptp(points, axis=0).max() / 60)
        ground = shapely.MultiPoint(points[own]).convex_hull.buffer(radius or 0.01)
        if len(own) < len(points):
            cells = shapely.voronoi_polygons(shapely.MultiPoint(points), extend_to=ground)
            cells = shapely.make_valid(shapely.get_parts(cells))
            held = shapely.STRtree(cells).query(shapely.points(points[own]), "intersects")[1]
            ground = ground.intersection(shapely.union_all(cells[held]))
        return shapely.transform(ground, lambda xy: xy / scale)
