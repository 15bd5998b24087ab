"""One dim of the user's array, and which dim is time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoscan.errors import InputError
from geoscan.labels.wording import label_text

SECONDS_PER_DAY = 86_400
DAYS_PER_YEAR = {"360_day": 360.0, "noleap": 365.0, "all_leap": 366.0}
MEAN_DAYS_PER_YEAR = 365.2425


@dataclass(frozen=True, eq=False)
class Axis:
    """A dim with its labels in the array's own order: positions, if it has no coordinate."""

    name: str
    labels: NDArray[Any]
    attrs: dict[str, Any]
    periodic: bool = False

    @classmethod
    def of(cls, data: xr.DataArray, dim: str, *, periodic: bool = False) -> Axis:
        """Read one dim of an array."""
        coordinate = data[dim]
        return cls(dim, np.asarray(coordinate.values), dict(coordinate.attrs), periodic)

    @property
    def size(self) -> int:
        """The number of cells."""
        return len(self.labels)

    @property
    def order(self) -> NDArray[np.intp]:
        """The position in the array of each of the engine's cells."""
        return np.arange(self.size)

    @property
    def is_dated(self) -> bool:
        """Whether the labels are dates, of any calendar."""
        return self.labels.dtype.kind == "M" or hasattr(self.labels[0], "timetuple")

    def steps(self) -> NDArray[np.float64] | None:
        """Return the gaps between labels, in seconds for times; None for labels like text."""
        kind = self.labels.dtype.kind
        if kind in "Mm":
            return np.asarray(np.diff(self.labels) / np.timedelta64(1, "s"), dtype=np.float64)
        if self.is_dated:
            return np.array([step.total_seconds() for step in np.diff(self.labels)])
        if kind in "iuf":
            return np.diff(self.labels.astype(np.float64))
        return None

    def steps_per_year(self) -> float | None:
        """Return how many of the usual step fill a year, if the labels are dates."""
        steps = self.steps()
        if not self.is_dated or steps is None or steps.size == 0:
            return None
        days = float(np.median(np.abs(steps))) / SECONDS_PER_DAY
        if np.ptp(steps) > 0 and 28 <= days <= 31:
            return 12.0
        calendar = getattr(self.labels[0], "calendar", "standard")
        return DAYS_PER_YEAR.get(calendar, MEAN_DAYS_PER_YEAR) / days

    def check_order(self) -> None:
        """Refuse labels under which neighbouring cells would not be neighbours."""
        steps = self.steps()
        if steps is None or steps.size == 0 or _one_way(steps):
            return
        if self._steps_over_a_seam(steps):
            return
        at = int(np.argmin(steps * np.sign(steps[0]) > 0))
        before, after = (label_text(label) for label in self.labels[at : at + 2])
        if steps[at] == 0:
            raise InputError(
                f"Dim {self.name!r} repeats the label {after}. Merge the repeats, or drop them "
                f"with .drop_duplicates({self.name!r})."
            )
        raise InputError(
            f"Dim {self.name!r} is out of order: {after} follows {before}. Sort it with "
            f".sortby({self.name!r}), or leave it out of dims to scan each index by itself."
        )

    def _steps_over_a_seam(self, steps: NDArray[np.float64]) -> bool:
        """Whether the labels are degrees in order, such as 170, 180, -170."""
        if self.labels.dtype.kind not in "iuf":
            return False
        short = (steps + 180) % 360 - 180
        return _one_way(short) and bool(np.abs(short).max() < 1.5 * np.abs(short).min())


def _one_way(steps: NDArray[np.float64]) -> bool:
    return bool((steps > 0).all() or (steps < 0).all())


def find_time(axes: Sequence[Axis]) -> Axis | None:
    """Pick the time axis: by its dates, failing that its CF attributes, failing that its name."""
    for candidates in (
        [axis for axis in axes if axis.is_dated],
        [a for a in axes if a.attrs.get("axis") == "T" or a.attrs.get("standard_name") == "time"],
        [axis for axis in axes if axis.name.lower() == "time"],
    ):
        named = [axis for axis in candidates if axis.name.lower() == "time"]
        if len(candidates) == 1 or len(named) == 1:
            return (named or candidates)[0]
        if candidates:
            names = ", ".join(repr(axis.name) for axis in candidates)
            raise InputError(
                f"Several dims could be time: {names}. Rename the right one to 'time', or leave "
                "the others out of dims."
            )
    return None
