"""Where the cells of one dim lie along a figure's axis, and how that axis is marked."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import matplotlib.axis
import numpy as np
from matplotlib import dates, ticker

from geoscan.coords.axes import Axis
from geoscan.coords.wording import label_text
from geoscan.core.source import Floats, Mask
from geoscan.viz.style import literal, with_units

#: What is written at the end of an axis whose ticks are years, months, days, hours and so on.
OFFSETS = ["", "%Y", "%Y", "%d %b %Y", "%d %b %Y", "%d %b %Y %H:%M"]


@dataclass(frozen=True, eq=False)
class AxisScale:
    """Numbers and ordinary dates lie at their values; other labels are evenly spaced."""

    axis: Axis

    @cached_property
    def centres(self) -> Floats:
        """The middle of each of the engine's cells, those of missing time steps included."""
        cells = np.arange(self.axis.length, dtype=np.float64)
        if (values := self._values) is None:
            return cells
        return np.asarray(np.interp(cells, cells[self.axis.order >= 0], values))

    @property
    def edges(self) -> Floats:
        """The boundaries of the cells, halfway between their centres."""
        if len(self.centres) == 1:
            return np.asarray(self.centres + np.array([-0.5, 0.5]))
        padded = np.pad(self.centres, 1, mode="reflect", reflect_type="odd")
        return np.asarray((padded[1:] + padded[:-1]) / 2)

    def runs(self, inside: Mask) -> Floats:
        """Return where each run of cells starts and stops, as (run, 2)."""
        return self.edges[np.flatnonzero(np.diff(inside, prepend=False, append=False))].reshape(
            -1, 2
        )

    def mark(self, side: matplotlib.axis.Axis, room: int = 1) -> None:
        """Label and tick one side of a panel, which is ``room`` times as long as usual."""
        axis, kind = self.axis, self.axis.labels.dtype.kind
        name = with_units(axis.coordinate, axis.attrs) if kind in "iuf" else axis.coordinate
        side.set_label_text(literal(name))
        if self._values is None:
            most = 16 if isinstance(side, matplotlib.axis.YAxis) else 4 if axis.is_dated else 6
            side.set_major_locator(ticker.MaxNLocator(most, integer=True, min_n_ticks=1))
            side.set_major_formatter(ticker.FuncFormatter(self._label))
        elif kind == "M":
            locator = dates.AutoDateLocator(minticks=3, maxticks=7 * room)
            side.set_major_locator(locator)
            side.set_major_formatter(dates.ConciseDateFormatter(locator, offset_formats=OFFSETS))
        else:
            side.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5], integer=kind != "f"))

    @cached_property
    def _values(self) -> Floats | None:
        labels = self.axis.labels[self.axis.order[self.axis.order >= 0]]
        if labels.dtype.kind not in "iufM":
            return None
        values = dates.date2num(labels) if labels.dtype.kind == "M" else labels.astype(np.float64)
        return np.asarray(values) if (np.diff(values) > 0).all() else None

    def _label(self, cell: float, _: int | None) -> str:
        if cell != round(cell) or not 0 <= cell < self.axis.length:
            return ""
        position = self.axis.order[round(cell)]
        return literal(label_text(self.axis.labels[position]), 10) if position >= 0 else ""
