"""Events: blocks of one sign that touch in space and time, or whose outlines overlap."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from geoscan.coords.axes import Axis
from geoscan.coords.layout import Layout
from geoscan.core.domain import Points
from geoscan.core.footprint import Footprint
from geoscan.core.runs import Runs
from geoscan.core.source import Mask, Positions
from geoscan.result.regions import Region

#: Outlines this many degrees apart touch, since neighbours' borders are seldom drawn alike.
SLIVER = 1e-3

#: Tells, for one block, which of all the blocks touch it in one respect.
Touching = Callable[[int], Mask]


def event_numbers(
    blocks: xr.Dataset, layout: Layout, regions: Sequence[Region], outlines: Sequence[Runs | None]
) -> Positions:
    """Number the events from 0, in the order of their best blocks."""
    if len(regions) < 2:
        return np.arange(len(regions))
    alike = [_equal(blocks["z"].values > 0)]
    alike += [_sharing([at[axis.name] for at in regions]) for axis in layout.looped]
    boxes, tests = [layout.footprint(region) for region in regions], []
    runs = zip(*(box.cells for box in boxes), strict=True)
    for k, (axis, cells) in enumerate(zip(layout.scanned, runs, strict=True)):
        in_a_row = k in layout.domain.lattice
        tests.append(_abutting(axis, cells) if in_a_row else _neighbouring(blocks, layout, cells))
    overlapping = _overlapping(boxes, outlines)
    events = np.full(len(regions), -1)
    for first in range(len(regions)):
        waiting = [first] if events[first] < 0 else []
        events[waiting] = events.max() + 1
        while waiting:
            block = waiting.pop()
            joined = np.logical_and.reduce([test(block) for test in tests]) | overlapping(block)
            joined &= np.logical_and.reduce([events < 0, *(test(block) for test in alike)])
            events[joined] = events[first]
            waiting += np.flatnonzero(joined).tolist()
    return events


def _equal(labels: Mask) -> Touching:
    return lambda block: labels == labels[block]


def _sharing(held: Sequence[Positions]) -> Touching:
    """Blocks must be of one scan, and have a stream in common."""
    owners, positions = np.repeat(np.arange(len(held)), list(map(len, held))), np.concatenate(held)
    return lambda block: np.isin(np.arange(len(held)), owners[np.isin(positions, held[block])])


def _overlapping(boxes: Sequence[Footprint], outlines: Sequence[Runs | None]) -> Touching:
    if not any(outlines):
        return lambda block: np.zeros(len(boxes), dtype=np.bool_)
    cells = [own or Runs.of_footprint(box) for box, own in zip(boxes, outlines, strict=True)]
    starts, stops = np.array([each.runs[[0, -1], [0, 1]] for each in cells]).T

    def overlapping(block: int) -> Mask:
        near = (starts < stops[block]) & (stops > starts[block])
        near[near] = [cells[block].overlaps(cells[other]) for other in np.flatnonzero(near)]
        return np.asarray(near)

    return overlapping


def _abutting(axis: Axis, runs: Sequence[Positions]) -> Touching:
    starts = np.array([run[0] for run in runs])
    widths = np.array([(run[-1] - run[0]) % axis.length + 1 for run in runs])
    lap = axis.length if axis.periodic or axis.closed else 2 * axis.length + 1
    return lambda block: (
        ((starts - starts[block]) % lap <= widths[block])
        | ((starts[block] - starts) % lap <= widths)
    )


def _neighbouring(blocks: xr.Dataset, layout: Layout, members: Sequence[Positions]) -> Touching:
    """Places touch if their boundaries do; without those, if one is among the other's nearest."""
    if "outline" in blocks and all("POLYGON (" in text for text in blocks["outline"].values):
        import shapely

        outlines = shapely.from_wkt(blocks["outline"].values.astype(object))
        shapely.prepare(outlines)
        return lambda block: shapely.dwithin(outlines[block], outlines, SLIVER)
    assert isinstance(layout.domain, Points)
    pairs = layout.domain.sites.near_pairs

    def touching(block: int) -> Mask:
        near = np.zeros(layout.shape[-1], dtype=np.bool_)
        near[members[block]] = True
        near[pairs[near[pairs].any(axis=1)]] = True
        return np.array([near[each].any() for each in members])

    return touching
