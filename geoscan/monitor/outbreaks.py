"""Alerts, and which earlier alert each continues."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypedDict

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoscan.coords.time.dates import as_times
from geoscan.result.dataset import grid_sizes, place_dim
from geoscan.result.rows import cluster_rows, plain

#: Raised only when a key of an alert changes its meaning, since others' programs read the log.
ALERT_FORMAT = 1

Alert = dict[str, Any]
#: The start and stop along each dim other than time; for places, their ids under "places".
#: Under "sign", 1 for an excess and -1 for a deficit.
Extent = dict[str, list[Any]]


class Outbreak(TypedDict):
    """Where and when an outbreak last raised an alert."""

    id: int
    #: The time of that step, as a number.
    time: float
    #: Its blocks then.
    boxes: list[Extent]


@dataclasses.dataclass(kw_only=True)
class Register:
    """The outbreaks so far: how many, and those that may yet go on."""

    n_outbreaks: int = 0
    outbreaks: list[Outbreak] = dataclasses.field(default_factory=list)


class Found(NamedTuple):
    """The blocks of one step, with the labels of the steps that were scanned, up to that one."""

    blocks: xr.Dataset
    labels: NDArray[Any]
    dim: str
    #: How many quiet steps may lie between two alerts of one outbreak.
    lull: int


def alerts_of(found: Found, register: Register) -> list[Alert]:
    """Number the blocks of one step by outbreak, and bring the register up to date."""
    blocks, labels, dim, lull = found
    times, on_places = as_times(labels), place_dim(blocks)
    sizes = {name: n for name, n in grid_sizes(blocks).items() if name not in (dim, on_places)}
    current: dict[int, Outbreak] = {}
    alerts = []
    told = {each["id"] for each in register.outbreaks if each["time"] == times[-1]}
    for block in cluster_rows(blocks):
        start = block.pop(f"{dim}_start_index")  # positions in the window mean nothing outside it
        block["n_steps"] = block.pop(f"{dim}_stop_index") - start
        del block["significant"]
        if effect := next((key for key in ("mean_anomaly", "mean_shift") if key in block), None):
            block["units"] = str(blocks[effect].attrs.get("units", ""))
        extent = {d: [block[f"{d}_start_index"], block[f"{d}_stop_index"]] for d in sizes}
        extent["sign"] = [-1 if block["z"] < 0 else 1]
        if on_places:
            block.pop("outline", None)
            extent["places"] = block["places"]
        since = times[start - 1 - lull] if start > lull else -math.inf
        known = _continued(extent, since, register.outbreaks, sizes)
        register.n_outbreaks += known is None
        number = known or register.n_outbreaks
        outbreak = current.setdefault(number, Outbreak(id=number, time=float(times[-1]), boxes=[]))
        outbreak["boxes"].append(extent)
        if number in told:  # the step is judged again, as more of its data has come
            continue
        own = {
            "format_version": ALERT_FORMAT,
            "time": plain(labels[-1]),
            "outbreak": number,
            "status": "new" if known is None else "continuing",
            "model": blocks.attrs["model"],
            "warnings": blocks.attrs.get("warnings", "").splitlines(),
        }
        alerts.append(own | {k: _finite(v) for k, v in block.items() if k not in own})
    earlier = [o for o in register.outbreaks if o["id"] not in current and o["time"] >= times[0]]
    register.outbreaks = [*earlier, *current.values()]
    return alerts


def relabel(
    register: Register, before: Mapping[str, list[Any]], after: Mapping[str, list[Any]]
) -> None:
    """Move the outbreaks' boxes with their labels, as diseases and cells are added or dropped."""
    for dim in (dim for dim in before if before[dim] != after[dim]):
        positions = {label: at for at, label in enumerate(after[dim])}
        for box in (box for each in register.outbreaks for box in each["boxes"] if dim in box):
            start, stop = box[dim]
            at = positions.get(before[dim][start])
            box[dim] = [0, 0] if at is None else [at, at + stop - start]


def _finite(value: object) -> object:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _continued(
    extent: Extent, since: float, outbreaks: Sequence[Outbreak], sizes: Mapping[str, int]
) -> int | None:
    """Return the id of the outbreak that shares most cells with a block; the oldest on a tie.

    Only outbreaks that raised an alert at time ``since`` or later count.
    """
    common = [
        (sum(shared(extent, other, sizes) for other in outbreak["boxes"]), -outbreak["id"])
        for outbreak in outbreaks
        if outbreak["time"] >= since
    ]
    cells, number = max(common, default=(0, 0))
    return -number if cells else None


def shared(one: Extent, other: Extent, sizes: Mapping[str, int]) -> int:
    """Count the cells or places that two blocks have in common. Heat and cold have none."""
    if other.get("sign", one["sign"]) != one["sign"]:
        return 0
    cells = len(set(one["places"]) & set(other.get("places", ()))) if "places" in one else 1
    for dim, size in sizes.items():  # a box that wraps runs past the size
        cells *= len(np.intersect1d(np.arange(*one[dim]) % size, np.arange(*other[dim]) % size))
    return cells
