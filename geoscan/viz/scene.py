"""One scan made ready to draw: its blocks as cells, and its data summed over any of its dims."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import xarray as xr

from geoscan.api.uncertainty import edges_of
from geoscan.climatology.inverse import in_units
from geoscan.coords.layout import Layout
from geoscan.core.source import Floats, Mask, Source, spans
from geoscan.errors import InputError
from geoscan.models import MODELS, Model
from geoscan.result.footprints import Outliner, other_data
from geoscan.result.judged import Judged, judged_scans
from geoscan.result.scanned import scanned_array
from geoscan.result.summary import subject_of
from geoscan.scan.edges.bounds import Bounds
from geoscan.scan.edges.places import Membership
from geoscan.scan.engine import HELD_BYTES
from geoscan.scan.limits import DEFAULT_MEMORY
from geoscan.viz.style import with_units

#: The level of the core and the reach that are drawn, which is the default of ``uncertainty``.
LEVEL = 0.9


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
    _judged: dict[int, Bounds] = field(default_factory=dict)
    _memberships: dict[int, Membership] = field(default_factory=dict)

    @property
    def counts(self) -> bool:
        """Whether values add up, rather than average."""
        return MODELS[self.model].counts

    @property
    def ratios(self) -> bool:
        """Whether an effect is a ratio, rather than a difference."""
        return self.counts or self.model == "gamma"

    def sums(self, keep: Sequence[int], region: Region | None = None) -> Sums:
        """Sum over all axes but those kept: over the region's cells, or else over all."""
        shape = self.observed.shape
        masks = [
            np.ones(n, dtype=bool) if region is None or k in keep else region.masks[k]
            for k, n in enumerate(shape)
        ]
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
    quantity = with_units(array.name, array.attrs)
    anomalies = in_units(array) if "mean_anomaly" in blocks and layout.time else None
    if anomalies is not None:
        observed = layout.source(anomalies, scan.selection)
        if observed.size * HELD_BYTES <= DEFAULT_MEMORY:  # each read inverts the scores anew
            observed = observed.loaded()
        quantity = with_units(f"anomaly of {subject_of(array)}", anomalies.attrs)

    def expected(number: int | None) -> Source | None:
        if anomalies is not None:
            return Source.of(0.0, layout.shape)
        return scan.expected(number) if scan.has_baseline else None

    alpha = blocks.attrs["alpha"]
    regions = tuple(
        Region(number, float(row["p_value"]) > alpha, masks[number], expected(number), row)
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
    )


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
