"""What tables have changed in a monitor's record."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import xarray as xr

from geoscan.coords.delays import DELAY
from geoscan.coords.wording import count_text, place_text
from geoscan.core.source import Mask


class Changes(NamedTuple):
    """As ``Merged`` has them, and in words."""

    done: int
    revised: list[int]
    late: bool
    words: str


def changes(held: xr.DataArray | None, now: xr.DataArray, early: Mask, *, counts: bool) -> Changes:
    """Compare a record with the steps held, and the ``early`` ones that precede all known."""
    dim, done, revised, said = str(now.dims[0]), 0, [], "none"
    now, fresh = _totals(now), np.ones(len(now), dtype=bool)
    if held is not None:
        held = _totals(held).transpose(*now.dims)
        labels, known = now[dim].values, held[dim].values
        done = int((labels <= known[-1]).sum())
        fresh = ~np.isin(labels, known) & (early | (labels > known[0]))
        was, new = (each.sel({dim: known}) for each in xr.align(held, now, join="outer"))
        rise, came = (new.fillna(0) - was.fillna(0)).values, (was.isnull() != new.isnull()).values
        differs = (abs(rise) > 1e-6 * abs(was.fillna(0).values)) | came & (not counts)
        # Zeros are news where counts were awaited, but not at a new address.
        came &= xr.ones_like(held, bool).reindex_like(was, fill_value=False).values
        came &= new.notnull().values
        steps = (differs | came).reshape(len(known), -1).any(axis=1)
        revised = np.flatnonzero(np.isin(labels, known[steps])).tolist()
        if differs.any():
            at = zip(map(str, was.dims), np.argwhere(differs)[0], strict=True)
            first = place_text({name: was[name].values[index] for name, index in at})
            up, down = rise[rise > 0].sum(), abs(rise[rise < 0].sum())
            said = count_text(int(differs.sum()), "count" if counts else "value")
            said += f" ({up:,.10g} more and {down:,.10g} fewer cases)" * counts
            said += f", {'first ' * int(differs.sum() > 1)}at {first}"
    size = float(now[fresh].sum() if counts else now[fresh].count())
    added = f"{size:,.10g} {'case' if counts else 'value'}{'s' * (size != 1)} in "
    added += count_text(int(fresh.sum()), "new step")
    words = f"Added {added if fresh.any() else 'no step'}; revised {said}."
    return Changes(done, revised, bool(fresh[:done].any()), words)


def _totals(array: xr.DataArray) -> xr.DataArray:
    array = array.reset_coords(drop=True)
    return array.sum(DELAY, min_count=1) if DELAY in array.dims else array
