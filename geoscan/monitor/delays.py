"""A step with reporting delays: what was known then, what to expect of it, and its nowcast."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from geoscan.api.request import Request
from geoscan.coords.delays import DELAY, has_delays, without_delays
from geoscan.coords.layout import separate_dims
from geoscan.coords.settings import with_named_arrays
from geoscan.core.source import Floats
from geoscan.io.parts import Part
from geoscan.models import kind_of
from geoscan.models.negative_binomial import NegativeBinomial
from geoscan.models.nowcast import known_at, nowcast, pooled, usually_known
from geoscan.models.poisson import Poisson
from geoscan.monitor.verdict import Verdict

NOWCASTS = {
    "nowcast": "estimate of the step's final count, from what was reported by its end",
    "nowcast_low": "low end of the nowcast's 90% interval",
    "nowcast_high": "high end of the nowcast's 90% interval",
}
#: A window learns the delays from its older half. If over this share of their reports come later
#: than half a window, more lie beyond its sight.
MOST_LATE = 0.1
SHORT_WINDOW = (
    "The window is short for these reporting delays, so nowcasts are too low and too sure. Give a "
    "window (--window) of at least twice the longest usual delay."
)


class Triangles:
    """The reporting triangle of each stream of a record, over all its places."""

    def __init__(self, record: xr.Dataset, like: Part) -> None:
        cases = record[like.name]
        self._time, self._dims = like.dim, separate_dims(cases)
        values = cases.transpose(*self._dims, like.dim, ..., DELAY).values
        self._shape = values.shape[: len(self._dims)]
        self._each = {index: pooled(values[index]) for index in np.ndindex(self._shape)}
        self._all = pooled(np.stack([*self._each.values()], axis=1))

    def known(self) -> xr.DataArray:
        """Return the share of each step that is usually known by the last."""
        known = np.reshape([_known(each) for each in self._each.values()], (*self._shape, -1))
        return xr.DataArray(known, dims=(*self._dims, self._time))

    def known_of_all(self) -> Floats:
        """Return the same for all streams together."""
        return _known(self._all)

    def told(self, verdict: Verdict, step: int) -> Verdict:
        """Give a step's verdict the nowcast of all streams, and each block that of its own."""
        if (found := verdict.found) is not None:
            starts = [found.blocks[f"{dim}_start_index"].values for dim in self._dims]
            own = [
                _latest(self._each[tuple(int(each[block]) for each in starts)], step)
                for block in range(found.blocks.sizes["block"])
            ]
            columns = {key: ("block", [each[key] for each in own]) for key in NOWCASTS}
            found = found._replace(blocks=found.blocks.assign(columns))
        return verdict._replace(found=found, nowcast=_latest(self._all, step))


def _known(triangle: Floats) -> Floats:
    delays = np.minimum(np.arange(len(triangle))[::-1], triangle.shape[1] - 1)
    return np.asarray(usually_known(triangle)[delays])


def _latest(triangle: Floats, step: int) -> Mapping[str, float]:
    ends = nowcast(known_at(triangle, step))
    return {key: float(each[-1]) for key, each in zip(NOWCASTS, ends, strict=True)}


def delay_warnings(window: xr.DataArray, time: str, length: int) -> list[str]:
    """Warn if a window of this length cannot see how late reports come."""
    if not has_delays(window):
        return []
    older = window.isel({time: slice(max(length // 2, 1))})
    late = older.isel({DELAY: slice(max(length // 2, 1), None)})
    return [SHORT_WINDOW] * bool(late.sum() > MOST_LATE * older.sum())


def as_known(
    request: Request, window: xr.Dataset, like: Part
) -> tuple[Request, xr.Dataset, Triangles | None]:
    """Add up what had been reported by a window's end, and have the model expect only that.

    Models that compare each place with the rest of its step, or with its tests, need no allowance.
    """
    if not has_delays(cases := window[like.name]):
        return request, window, None
    cases = cases.transpose(like.dim, ..., DELAY)
    window = window.assign({like.name: cases.copy(data=known_at(cases.values, len(cases) - 1))})
    triangles, counts = Triangles(window, like), without_delays(window[like.name])
    window, known = window.drop_dims(DELAY).assign({like.name: counts}), triangles.known()
    model, kind = with_named_arrays(request.model, window), kind_of(request.model)
    carried = next((window[key] for key in ("expected", "population") if key in window), None)
    if kind is None and (carried is not None or counts.size == known.size):
        expected = known if carried is None else known * carried.reset_coords(drop=True)
        return request, window.assign_coords(expected=expected.variable), triangles
    if kind in (Poisson, NegativeBinomial):
        named: Any = kind() if isinstance(model, str) else model
        name = "population" if named.expected is None else "expected"
        given = next(each for each in (getattr(named, name), carried, 1.0) if each is not None)
        known = known.assign_coords(
            {dim: counts[dim] for dim in known.dims if dim in counts.coords}
        )
        request = dataclasses.replace(
            request, model=dataclasses.replace(named, **{name: known * given})
        )
    return request, window, triangles
