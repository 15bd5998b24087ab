"""One dim of the user's array, and the engine's way through it."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoscan.coords import ordering
from geoscan.coords.earth.bounds import vertices
from geoscan.coords.roles import Coords
from geoscan.coords.time import dates
from geoscan.coords.time.timeline import Timeline
from geoscan.core.source import Floats, Positions


@dataclass(frozen=True, eq=False)
class Axis:
    """A dim with its labels in the array's own order: positions, if it has no coordinate.

    The labels are those of ``coordinate``: the dim itself, or an auxiliary coordinate that holds
    its dates. ``order`` gives the array's position of each of the engine's cells, and -1 for a
    missing time step. ``repeats`` maps each column left out to the column it repeats.
    """

    name: str
    coordinate: str
    labels: NDArray[Any]
    attrs: dict[str, Any]
    order: Positions
    periodic: bool = False
    #: Whether the cells go once round the Earth, be blocks allowed to wrap or not.
    closed: bool = False
    repeats: dict[int, int] = field(default_factory=dict)
    timeline: Timeline | None = None

    @classmethod
    def stored(cls, coords: Coords, dim: str, size: int, coordinate: str | None = None) -> Axis:
        """Read one dim of an array, in the order it is stored."""
        name, order = coordinate or dim, np.arange(size)
        if name not in coords:
            return cls(dim, name, order, {}, order)
        return cls(dim, name, np.asarray(coords[name].values), dict(coords[name].attrs), order)

    @property
    def size(self) -> int:
        """The number of cells in the array."""
        return len(self.labels)

    @property
    def length(self) -> int:
        """The number of cells that the engine sees."""
        return len(self.order)

    @property
    def is_dated(self) -> bool:
        """Whether the labels are dates, of any calendar."""
        return dates.is_dated(self.labels)

    @cached_property
    def values(self) -> Floats | None:
        """The labels as numbers, in seconds for times; None for labels like text."""
        known = self.is_dated or self.labels.dtype.kind in "iufm"
        return dates.as_times(self.labels) if known else None

    @cached_property
    def backwards(self) -> bool:
        """Whether the array runs against the engine's direction."""
        steps = np.diff(self.order[self.order >= 0])
        if self.timeline is not None:
            return bool(steps.size and (steps == -1).all())
        return bool((steps == -1).sum() > (steps == 1).sum())

    @cached_property
    def scattered(self) -> bool:
        """Whether a run of the engine's cells may be no run of the array's, even with wrapping."""
        steps = np.diff(self.order[self.order >= 0]) * (-1 if self.backwards else 1)
        return bool(self.repeats) or bool((steps % self.size != 1).any())

    def steps_per_year(self) -> float | None:
        """Return how many steps fill a year, if this is time and its labels are dates."""
        if self.timeline is None or not self.is_dated or self.size < 2:
            return None
        if self.timeline.months:
            return 12 / self.timeline.months
        return dates.days_per_year(self.labels) * dates.SECONDS_PER_DAY / self.timeline.step

    @cached_property
    def step_dates(self) -> NDArray[Any]:
        """A date within each step: its label, or its start if the bounds leave the label out."""
        timeline = self.timeline
        if timeline is None or not timeline.bounded or self.values is None:
            return self.labels
        ranks = self.order[timeline.slots]
        if ((self.values[ranks] >= timeline.begins) & (self.values[ranks] < timeline.ends)).all():
            return self.labels
        return dates.at_seconds(timeline.begins[np.argsort(ranks)], self.labels)

    def period(self, cells: Positions) -> tuple[Any, Any] | None:
        """Return the first and the last day of a run of the engine's steps, if they are dated.

        Steps that are not whole days give the moments when the run begins and ends, or without
        bounds its first and last label.
        """
        timeline = self.timeline
        if timeline is None or not self.is_dated:
            return None
        steps = np.searchsorted(timeline.slots, cells[self.order[cells] >= 0])[[0, -1]]
        ends = np.array([timeline.begins[steps[0]], timeline.ends[steps[1]]])
        day = dates.SECONDS_PER_DAY
        if timeline.bounded:
            whole_days = not (timeline.begins % day).any() and not (timeline.ends % day).any()
        elif whole_days := timeline.step >= day:
            ends = ends // day * day
        else:
            ends = timeline.begins[steps]
        first, last = dates.at_seconds(ends - [0, day * whole_days], self.labels)
        return first, last

    def cell_of(self, position: int) -> int:
        """Return the engine's cell for a position in the array."""
        return int(np.argmax(self.order == self.repeats.get(position, position)))

    def positions(self, cells: Positions) -> Positions:
        """Return where a run of the engine's cells lies in the array, in the array's direction."""
        found = self.order[cells]
        found = found[found >= 0][:: -1 if self.backwards else 1]
        if self.periodic and len(cells) == self.length:
            return np.roll(found, -int(np.argmin(found)))
        return found

    def as_time(self, coords: Coords) -> Axis:
        """Sort the steps, and leave room for those that are missing."""
        if self.values is None:
            return self
        ranks = ordering.sorted_order(self.name, self.values, self.labels)
        bounds = vertices(coords, self.coordinate, (self.name,))
        if bounds is not None and self.is_dated and dates.is_dated(bounds):
            bounds = dates.seconds(bounds[ranks].ravel()).reshape(bounds.shape)
        else:
            bounds = None
        timeline = Timeline.of(self.name, self.labels[ranks], self.values[ranks], bounds)
        order = np.full(timeline.slots[-1] + 1, -1)
        order[timeline.slots] = ranks
        return dataclasses.replace(self, order=order, timeline=timeline)

    def as_latitude(self, degrees: Floats) -> Axis:
        """Order the rows from south to north."""
        return dataclasses.replace(self, order=ordering.sorted_order(self.name, degrees, degrees))

    def as_longitude(self, degrees: Floats) -> Axis:
        """Order the columns from west to east, each meridian once."""
        order, repeats, closed = ordering.eastward_order(self.name, degrees)
        return dataclasses.replace(self, order=order, repeats=repeats, closed=closed)

    def as_mesh_side(self, lat: Floats, lon: Floats) -> Axis:
        """Order one dim of a curvilinear grid, which is the last of ``lat`` and ``lon``."""
        order, closed = ordering.mesh_order(lat, lon)
        return dataclasses.replace(self, order=order, closed=closed)

    def as_ascending(self) -> Axis:
        """Order any other dim by its labels, if they are numbers."""
        if self.values is None or self.labels is self.order:
            return self
        order = ordering.monotonic_order(self.name, self.values, self.labels)
        return dataclasses.replace(self, order=order)

    def wrapping(self, periodic: bool) -> Axis:
        """Say whether blocks may wrap. A circle they may not wrap is cut where the array's is."""
        if self.closed and not periodic:
            first = int(np.argmin(self.order)) + self.backwards
            return dataclasses.replace(self, order=np.roll(self.order, -first))
        return dataclasses.replace(self, periodic=True) if periodic else self
