"""One scan made ready to draw: its blocks as cells, and its data summed over any of its dims."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from geoscan.api.uncertainty import uncertainty
from geoscan.climatology.inverse import in_units
from geoscan.coords.layout import Layout
from geoscan.core.source import Floats, Mask, Source, spans
from geoscan.errors import InputError
from geoscan.models import MODELS, Model
from geoscan.result.judged import Judged, judged_scans
from geoscan.result.regions import positions
from geoscan.result.scanned import scanned_array
from geoscan.result.summary import subject_of
from geoscan.viz.style import with_units

#: A core is sought at this many positions along each dim that a map does not show.
PROBES = 9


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
    #: Gives the core and reach of the block with a number.
    uncertainty: Callable[[int], xr.Dataset]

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

    def edges(self, region: Region, keep: Sequence[int]) -> tuple[list[Mask], list[Mask]] | None:
        """Return a significant block's core and reach along the axes kept, if they can be told."""
        if not region.row["significant"]:
            return None
        try:
            masks = self.uncertainty(region.number)
        except InputError:
            return None
        shown = [self.layout.scanned[k] for k in keep]
        probes = {
            dim: np.unique(at[np.linspace(0, len(at) - 1, PROBES).astype(np.intp)])
            for dim, at in positions(self.array, region.row)[region.number].items()
            if dim not in [axis.name for axis in shown]
        }

        def along(name: str) -> list[Mask]:
            mask = masks[name].variable.isel(probes).load()
            stored = (mask.any([d for d in mask.dims if d != a.name]).values for a in shown)
            return [each[a.order] & (a.order >= 0) for each, a in zip(stored, shown, strict=True)]

        return along("core"), along("reach")


def scenes(
    holder: xr.DataArray | xr.Dataset, blocks: xr.Dataset, model: Model | str | None
) -> Iterator[Scene]:
    """Yield the scans that have blocks, best first; if none has, the first that has data."""
    array = scanned_array(holder, blocks)
    scans = judged_scans(array, blocks, model, holder)
    home = {number: scan for scan in scans for number in scan.footprints}
    shown = list(dict.fromkeys(home[number] for number in blocks["block"].values.tolist()))
    judge = functools.partial(uncertainty, holder, blocks, model=model)
    for scan in shown or [scans[int(np.argmax(np.ravel(blocks.attrs["n_candidates"]) != 0))]]:
        yield _scene(scan, isinstance(model, Model), judge)


def _scene(scan: Judged, given: bool, judge: Callable[[int], xr.Dataset]) -> Scene:
    """Build a scene, with a baseline only if it gives back the sums that the result records."""
    array, blocks, layout, observed = scan.array, scan.blocks, scan.layout, scan.observed
    rows = {number: blocks.sel(block=number) for number in scan.footprints}
    masks = {number: tuple(footprint.masks) for number, footprint in scan.footprints.items()}
    for number, row in rows.items():
        total = float(_sums(observed, None, masks[number], ()).observed)
        if not scan.agrees(number, "observed", total):
            raise InputError(
                f"Block {number} holds {total:g} in this data, but the scan observed "
                f"{float(row['observed']):g}. Use the data and the model of the scan."
            )
    if given and not scan.has_baseline:
        raise InputError(
            "This model does not give the expected values that the result records. Pass the "
            "model of the scan, with the same arrays, and the result's best block among the others."
        )
    quantity = with_units(array.name, array.attrs)
    anomalies = in_units(array) if "mean_anomaly" in blocks and layout.time else None
    if anomalies is not None:
        observed = layout.source(anomalies, scan.selection)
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
        judge,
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
