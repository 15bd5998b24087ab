"""One scan made ready to draw: its blocks as cells, and its data summed over any of its dims."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import xarray as xr

from geoscan.api.track import follow
from geoscan.api.uncertainty import edges_of
from geoscan.climatology.inverse import in_units
from geoscan.coords.earth.surface import Surface
from geoscan.coords.layout import Layout, Selection
from geoscan.core.runs import Runs
from geoscan.core.source import Floats, Mask, Source, spans
from geoscan.errors import InputError
from geoscan.models import MODELS, Model
from geoscan.result.description import joined
from geoscan.result.footprints import Footprints, Outliner, other_data
from geoscan.result.judged import Judged, judged_scans
from geoscan.result.regions import positions
from geoscan.result.runs import stored_runs
from geoscan.result.scanned import directions, scanned_array, scanned_arrays
from geoscan.result.summary import subject_of
from geoscan.scan.edges.bounds import Bounds
from geoscan.scan.edges.places import Membership
from geoscan.scan.engine import HELD_BYTES
from geoscan.scan.limits import DEFAULT_MEMORY
from geoscan.viz.style import with_units

#: The level of the core and the reach that are drawn, which is the default of ``uncertainty``.
LEVEL = 0.9
#: What stands for the model of a catalogue, which has none.
CATALOGUE = "catalogue"
#: An event's series is read so many cells to either side, which takes a few seconds, or else so
#: many steps, which show the usual range. All of an archive would be read once for each event.
READ_CELLS, FEWEST_READ = 5_000_000, 60


@dataclass(frozen=True, eq=False)
class Region:
    """A block as a mask along each of the engine's axes, with what was expected of the cells."""

    number: int
    #: Whether the block was tested and not found significant.
    doubtful: bool
    masks: tuple[Mask, ...]
    expected: Source | None
    #: The block's entry in the result.
    row: xr.Dataset
    #: Its free-form footprint, if the result holds one.
    footprint: Runs | None = None

    @property
    def event(self) -> int:
        """The number shared by blocks that touch."""
        return int(self.row.get("event", self.number))


class Sums(NamedTuple):
    """Sums over valid cells, NaN where there are none, and how many cells each holds."""

    observed: Floats
    expected: Floats | None
    cells: Floats


@dataclass(frozen=True, eq=False)
class Scene:
    """``expected`` is None when the scan's baseline is not known."""

    array: xr.DataArray
    layout: Layout
    #: Words the scan's place among several, and is empty for a lone scan.
    place: str
    model: str
    observed: Source
    expected: Source | None
    regions: tuple[Region, ...]
    #: Names what is observed, with its units.
    quantity: str
    #: Whether that is the departure from the normal, in place of the scores that were scanned.
    departures: bool
    #: What judges the edges of the blocks, if the scan's baseline or model is known.
    outliner: Outliner | None
    #: Where the scan lies along the dims that blocks do not span.
    selection: Selection
    #: Names what ``expected`` holds.
    against: str = "expected"
    _judged: dict[int, Bounds] = field(default_factory=dict)
    _tracks: dict[int, dict[str, Floats]] = field(default_factory=dict)
    _memberships: dict[int, Membership] = field(default_factory=dict)

    @property
    def counts(self) -> bool:
        """Whether values add up, rather than average."""
        return not self.of_catalogue and MODELS[self.model].counts

    @property
    def ratios(self) -> bool:
        """Whether an effect is a ratio, rather than a difference."""
        return self.counts or self.model == "gamma"

    @property
    def of_catalogue(self) -> bool:
        """Whether the blocks are events of a catalogue, and so were not tested."""
        return self.model == CATALOGUE

    def track(self, region: Region) -> dict[str, Floats]:
        """Return an event's centre and area at each step of its footprint."""
        if region.footprint is None or not self.of_catalogue:
            return {}
        if region.number not in self._tracks:
            found = follow(region.footprint, self.layout, self._surface, self.selection, [])
            self._tracks[region.number] = {name: each.values for name, each in found.items()}
        return self._tracks[region.number]

    @functools.cached_property
    def _surface(self) -> Surface | None:
        return Surface.of(self.array, self.layout)

    def sums(self, keep: Sequence[int], region: Region | None = None) -> Sums:
        """Sum over all axes but those kept: over the region's cells, or else over all."""
        shape = self.observed.shape
        masks = [
            np.ones(n, dtype=bool) if region is None or k in keep else region.masks[k]
            for k, n in enumerate(shape)
        ]
        if region is not None and self.of_catalogue and 0 in keep:
            steps = np.flatnonzero(region.masks[0])
            reach = max(FEWEST_READ, len(steps) * 4, READ_CELLS // math.prod(shape[1:]))
            masks[0] = np.abs(np.arange(shape[0]) - steps.mean()) <= reach
        expected = self.expected if region is None else region.expected
        return _sums(self.observed, expected, masks, keep)

    def edges(self, region: Region) -> Bounds | None:
        """Return a significant block's core and reach along each axis, if they can be told."""
        if self.outliner is None or not region.row["significant"]:
            return None
        if region.number not in self._judged:
            self._judged[region.number] = edges_of(self.outliner, region.number, LEVEL)
        return self._judged[region.number]

    def membership(self, region: Region) -> Membership | None:
        """Return which places are in a significant block's cluster, if that can be told."""
        if self.outliner is None or self.layout.places is None or not region.row["significant"]:
            return None
        if region.number not in self._memberships:
            self._memberships[region.number] = self.outliner.membership(region.number)
        return self._memberships[region.number]


def scenes(
    holder: xr.DataArray | xr.Dataset, blocks: xr.Dataset, model: Model | str | None
) -> Iterator[Scene]:
    """Yield the scans that have blocks, best first; if none has, the first that has data."""
    array = scanned_array(holder, blocks)
    scans = judged_scans(array, blocks, model, holder)
    home = {number: scan for scan in scans for number in scan.footprints}
    shown = list(dict.fromkeys(home[number] for number in blocks["block"].values.tolist()))
    for scan in shown or [scans[int(np.argmax(np.ravel(blocks.attrs["n_candidates"]) != 0))]]:
        yield _scene(scan, isinstance(model, Model))


def _scene(scan: Judged, given: bool) -> Scene:
    """Build a scene, with a baseline only if it gives back the sums that the result records."""
    array, blocks, layout, observed = scan.array, scan.blocks, scan.layout, scan.observed
    rows = {number: blocks.sel(block=number) for number in scan.footprints}
    masks = {number: tuple(footprint.masks) for number, footprint in scan.footprints.items()}
    if difference := other_data(scan):
        raise InputError(f"{difference} Use the data and the model of the scan.")
    if given and not scan.has_baseline:
        raise InputError(
            "This model does not give the expected values that the result records. Pass the "
            "model of the scan, with the same arrays, and the result's best block among the others."
        )
    quantity, footprints = with_units(array.name, array.attrs), stored_runs(blocks, layout)
    anomalies = _in_units(array, layout, scan.selection) if "mean_anomaly" in blocks else None
    observed, quantity = anomalies or (observed, quantity)

    def expected(number: int | None) -> Source | None:
        if anomalies is not None:
            return Source.of(0.0, layout.shape)
        return scan.expected(number) if scan.has_baseline else None

    alpha = blocks.attrs["alpha"]
    regions = tuple(
        Region(
            number,
            float(row["p_value"]) > alpha,
            masks[number],
            expected(number),
            row,
            footprints.get(number),
        )
        for number, row in rows.items()
    )
    return Scene(
        array,
        layout,
        layout.place(scan.selection),
        blocks.attrs["model"],
        observed,
        expected(None),
        regions,
        quantity,
        anomalies is not None,
        None if scan.origin is None else Outliner(scan),
        scan.selection,
    )


def event_scenes(holder: xr.DataArray | xr.Dataset, events: xr.Dataset) -> Iterator[Scene]:
    """Yield a scene for each variable of a catalogue, in each scan that has events."""
    for array in scanned_arrays(holder, events).values():
        found, boxes = Footprints.of(array, events), positions(array, events)
        layout, zero = found.layout, Source.of(0.0, found.layout.shape)
        for selection in filter(list(found.selections.values()).__contains__, layout.selections()):
            regions = tuple(
                Region(
                    n,
                    False,
                    tuple(layout.footprint(at).masks),
                    zero,
                    events.sel(block=n),
                    found.runs[n],
                )
                for n, at in boxes.items()
                if found.selections[n] == selection
            )
            plain = layout.source(array.variable, selection), with_units(array.name, array.attrs)
            observed, quantity = _in_units(array, layout, selection) or plain
            place = joined(
                subject_of(array) * bool(directions(events.attrs)), layout.place(selection)
            )
            yield Scene(
                array,
                layout,
                place,
                CATALOGUE,
                observed,
                zero,
                regions,
                quantity,
                True,
                None,
                selection,
            )


def _in_units(
    array: xr.DataArray, layout: Layout, selection: Selection
) -> tuple[Source, str] | None:
    """Return the anomalies behind scores, and their name."""
    if layout.time is None or (anomalies := in_units(array)) is None:
        return None
    observed = layout.source(anomalies, selection)
    if observed.size * HELD_BYTES <= DEFAULT_MEMORY:  # each read inverts the scores anew
        observed = observed.loaded()
    return observed, with_units(f"anomaly of {subject_of(array)}", anomalies.attrs)


def _sums(
    observed: Source, expected: Source | None, masks: Sequence[Mask], keep: Sequence[int]
) -> Sums:
    shape = observed.shape
    over = tuple(k for k in range(len(shape)) if k not in keep)
    totals = np.zeros((3, *(shape[k] for k in sorted(keep))))
    for start, stop in spans(shape):
        if not (steps := np.flatnonzero(masks[0][start:stop])).size:
            continue
        first, last = start + int(steps[0]), start + int(steps[-1]) + 1
        cells = np.ix_(masks[0][first:last], *masks[1:])
        values = observed.read(first, last)[cells]
        valid = ~np.isnan(values)
        usual = 0.0 if expected is None else expected.read(first, last)[cells]
        sums = np.array([np.where(valid, part, 0.0).sum(over) for part in (values, usual, 1.0)])
        if 0 in keep:
            totals[:, first:last] = sums
        else:
            totals += sums
    totals = totals.transpose(0, *(1 + sorted(keep).index(k) for k in keep))
    seen, usual_sums = np.where(totals[2] > 0, totals[:2], np.nan)
    return Sums(seen, None if expected is None else usual_sums, totals[2])
