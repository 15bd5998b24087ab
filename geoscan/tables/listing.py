"""The rows that an array was counted from, and the cell that each went to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from geoscan.tables.bins import Bins
from geoscan.tables.districts.study import MADE_IDS
from geoscan.tables.recipe import ROW_TOTAL
from geoscan.tables.records import Records
from geoscan.tables.reports import Increments

#: The key of an array's encoding that ``places`` and ``grid`` leave it under.
LISTING = "listing"


@dataclass(frozen=True, eq=False)
class Listing:
    """The rows of each group, in the array's order, and which of them count; None for no rows."""

    groups: Sequence[tuple[Records, NDArray[np.bool_]] | None]
    bins: Bins
    #: With ``reported``, the delays of the groups that have rows.
    increments: Sequence[Increments] = ()

    def __reduce__(self) -> tuple[Any, ...]:
        """Rows may name patients, so no copy or pickle of the array takes them along."""
        return tuple, ()

    def cells(self, array: xr.DataArray) -> pd.DataFrame:
        """Return each row's position along each dim of the array as it was read."""
        bins = self.bins
        flat = [
            ((bins.times(rows) * len(self.groups) + at) * bins.space.size + bins.space.cells(rows))[
                kept
            ]
            for at, rows, kept in self._each()
        ]
        cells = np.concatenate(flat)
        if self.increments:
            cells = cells * array.shape[-1] + np.concatenate([e.delays for e in self.increments])
        return pd.DataFrame(
            dict(zip(array.dims, np.unravel_index(cells, array.shape), strict=True))
        )

    def amounts(self) -> pd.DataFrame:
        """Return what each row adds to its cell, the cases or the values first."""
        each = [pd.DataFrame(rows.amounts)[kept] for _, rows, kept in self._each()]
        return pd.concat(each, ignore_index=True)

    def moments(self) -> NDArray[np.datetime64]:
        """Return each row's date, or NaT if the rows are totals of whole steps."""
        steps, grain = self.bins.steps, self.bins.grain
        each = [rows.dates.moments()[kept] for _, rows, kept in self._each() if rows.dates]
        dates = np.concatenate(each).astype("M8[s]")
        whole = steps is not None and grain is not None and grain.freq == steps.freq
        return np.full_like(dates, "NaT") if whole else dates

    def reports(self) -> NDArray[np.datetime64]:
        """Return each row's report date, or NaT if it has none."""
        if self.increments:
            return np.concatenate([each.dates.moments() for each in self.increments])
        return np.full(sum(kept.sum() for _, _, kept in self._each()), "NaT", "M8[s]")

    def columns(self) -> pd.DataFrame:
        """Return the rows as the table has them."""
        each = [rows.table.frame[kept] for _, rows, kept in self._each()]
        return pd.concat(each, ignore_index=True).drop(
            columns=[MADE_IDS, ROW_TOTAL], errors="ignore"
        )

    def _each(self) -> list[tuple[int, Records, NDArray[np.bool_]]]:
        return [(at, *group) for at, group in enumerate(self.groups) if group]
