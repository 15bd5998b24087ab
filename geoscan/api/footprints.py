"""What a result says of its footprints: their cells and areas, the people and the regions hit."""

from __future__ import annotations

import dataclasses
import itertools
import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from geoscan.coords.earth.geometry import Geometry
from geoscan.coords.earth.georeference import geometry_of
from geoscan.coords.earth.surface import Surface
from geoscan.coords.exposure import Exposure
from geoscan.coords.layout import Layout, Selection
from geoscan.core.footprint import Footprint
from geoscan.core.passes import report
from geoscan.core.runs import Runs
from geoscan.core.source import Floats, Mask, Positions, spans
from geoscan.errors import InputError
from geoscan.io.overlays import open_raster, open_regions
from geoscan.result.dataset import is_catalogue
from geoscan.result.extents import column
from geoscan.result.footprints import selection_of
from geoscan.result.members import member_columns, outline_text
from geoscan.result.regions import Region, positions
from geoscan.result.runs import FOOTPRINT, footprint_column
from geoscan.result.streams import added_up

if TYPE_CHECKING:
    from geoscan.coords.earth.territories import Territories


@dataclass(frozen=True, eq=False)
class Overlays:
    """The data's map, with the people and the regions that are laid over it."""

    geometry: Geometry | None
    surface: Surface | None
    exposure: Exposure | None
    territories: Territories | None
    #: What the result is to warn of.
    cautions: list[str]

    @classmethod
    def of(
        cls, data: xr.DataArray, layout: Layout, exposure: Any = None, regions: Any = None
    ) -> Overlays:
        """Open the keywords of these names. Call it before the search, so that a fault is early."""
        geometry, people, territories, cautions = None, None, None, []
        try:
            geometry = geometry_of(data, layout)
        except InputError as error:
            cautions.append(f"The results have no latitude, longitude or area. {error}")
        surface = Surface.on(layout, geometry)
        if isinstance(exposure, str) and exposure in data.coords:
            exposure = data[exposure]
        elif isinstance(exposure, str | os.PathLike):
            exposure = open_raster(exposure)
        if exposure is not None:
            people = Exposure.of(exposure, data, layout, surface)
            cautions += people.cautions
        if regions is not None:
            if surface is None:
                raise InputError(
                    "regions needs latitudes and longitudes, and the data has none. Give it such "
                    "coordinates or a grid mapping, or drop regions."
                )
            territories = open_regions(regions)
        return cls(geometry, surface, people, territories, cautions)


def with_footprints(
    blocks: xr.Dataset,
    data: xr.DataArray,
    layout: Layout,
    outlines: Sequence[Runs | None],
    overlays: Overlays,
) -> xr.Dataset:
    """Add each block's outline, less any gaps in it, and all that follows from it.

    ``outlines`` has one for each block, in its scan; with None, the block is its own footprint.
    ``blocks`` has its extents, ``n_cells`` and attributes. This reads the blocks' steps once.
    """
    regions = list(positions(data, blocks).values())
    scans = [selection_of(layout, region) for region in regions]
    surface, variables = overlays.surface, dict[str, xr.Variable]()
    of_grid = layout.places is None
    if not (of_grid or is_catalogue(blocks) or overlays.exposure or overlays.territories):
        return blocks
    sieves = [
        _Sieve(layout.footprint(region), outline, scan, int(n_cells), layout.time is not None)
        for region, outline, scan, n_cells in zip(
            regions, outlines, scans, blocks["n_cells"].values, strict=True
        )
    ]
    _drop_gaps(data, layout, sieves)
    boxes, kept = [each.ground for each in sieves], [each.kept() for each in sieves]
    footprints = [outline or box for outline, box in zip(kept, boxes, strict=True)]
    if of_grid or is_catalogue(blocks):
        variables[FOOTPRINT] = footprint_column(layout, kept)
    if overlays.exposure is not None:
        each = zip(footprints, regions, strict=True)
        people = [_exposed(overlays.exposure, runs, region) for runs, region in each]
        variables["exposure"] = column(people, "people in the footprint", np.float64)
    if surface is None:
        return blocks.assign(variables)

    visits = [_visits(surface, *each) for each in zip(footprints, scans, strict=True)]
    if of_grid:
        inside = (_visits(surface, *each)[0] for each in zip(boxes, scans, strict=True))
        variables["valid_area_km2"] = _areas(surface, [*inside], "area of the box's valid cells")
    if FOOTPRINT in variables:
        variables["footprint_area_km2"] = _areas(
            surface, [cells for cells, _ in visits], "area that the footprint covers at some time"
        )
    if is_catalogue(blocks):
        variables["outline"] = _outlines(surface, [cells for cells, _ in visits])
    if overlays.territories is not None:
        names = [
            json.dumps(n, ensure_ascii=False) for n in overlays.territories.hit(surface, visits)
        ]
        variables["regions"] = column(names, "regions hit, most first, as a JSON list", str)
    return blocks.assign(variables)


class _Sieve:
    """Keeps the valid cells of a block as slabs go by.

    A box may be as large as the record, so its ``ground`` is one step with all that is ever valid.
    """

    def __init__(
        self, box: Footprint, outline: Runs | None, scan: Selection, n_cells: int, in_time: bool
    ) -> None:
        self.scan, self._outline, self._parts = scan, outline, list[Runs]()
        self._steps = np.sort(box.cells[0]) if box.size != n_cells else np.empty(0, np.intp)
        stop = (box.start[0] + 1, *box.stop[1:]) if in_time else box.stop
        self._whole = Runs.of_footprint(dataclasses.replace(box, stop=stop))
        self.ground = Runs.joined([], box.shape) if self._steps.size else self._whole
        self._in_time = in_time

    def needs(self, start: int, stop: int) -> bool:
        """Whether any of these steps must be read."""
        steps = range(0) if self._outline is None else self._outline.steps
        return max(start, steps.start) < min(stop, steps.stop) or bool(self._own(start, stop).size)

    def add(self, start: int, valid: Mask) -> None:
        """Take which cells have a value, from a step on."""
        stop, shape = start + len(valid), self._whole.shape
        if self._outline is not None:
            self._parts.append(Runs.of_mask(self._outline.mask(start, stop) & valid, start, shape))
        if (own := self._own(start, stop)).size and self._in_time:
            at = self._whole.steps.start
            seen = self._whole.mask(at, at + 1) & valid[own - start].any(axis=0)
            self.ground = Runs.of_mask(seen | self.ground.mask(at, at + 1), at, shape)
        elif own.size:
            seen = self._whole.mask(start, stop) & valid
            self.ground = Runs.joined([self.ground, Runs.of_mask(seen, start, shape)], shape)

    def kept(self) -> Runs | None:
        """Return the outline's valid cells, if it has any."""
        runs = Runs.joined(self._parts, self._whole.shape)
        return runs if runs.size else None

    def _own(self, start: int, stop: int) -> Positions:
        return self._steps[slice(*np.searchsorted(self._steps, [start, stop]))]


def _drop_gaps(data: xr.DataArray, layout: Layout, sieves: Sequence[_Sieve]) -> None:
    """Read each slab that some block needs, once."""
    for scan in layout.selections():
        if not (own := [each for each in sieves if each.scan == scan]):
            continue
        source = layout.source(data.variable, scan)
        for start, stop in spans(layout.shape):
            if waiting := [each for each in own if each.needs(start, stop)]:
                report("Measuring footprints", stop, layout.shape[0])
                valid = ~np.isnan(source.read(start, stop))
                for each in waiting:
                    each.add(start, valid)


def _visits(surface: Surface, runs: Runs, selection: Selection) -> tuple[Positions, Floats]:
    counts = surface.visits(runs, selection)
    return np.flatnonzero(counts), counts[counts > 0]


def _areas(surface: Surface, blocks: Sequence[Positions], long_name: str) -> xr.Variable:
    """Cells of a mesh that have no position are left out, as from a box's area."""
    add = np.sum if surface.geometry is None else np.nansum
    totals = [add(surface.areas(cells)) or np.nan for cells in blocks]
    return column(totals, long_name, np.float64, units="km2")


def _exposed(exposure: Exposure, runs: Runs, region: Region) -> float:
    """Add up the people of the cells that a footprint holds at any step, each once."""
    layout = exposure.layout
    people = exposure.at(0 if layout.time is None else int(region[layout.time.name][0]))
    names = [axis.name for axis in layout.looped]
    parts = itertools.product(*(region[name].tolist() for name in names))
    source = added_up(layout, people, [dict(zip(names, at, strict=True)) for at in parts])
    held = runs.visits()[None] > 0 if source.static else runs.mask(0, layout.shape[0])
    others = tuple(k for k, dim in enumerate(layout.dims) if dim not in people.dims)
    return float(np.nansum(source.compact(0, len(held)) * held.any(others, keepdims=True)))


def _outlines(surface: Surface, blocks: Sequence[Positions]) -> xr.Variable:
    if (places := surface.layout.places) is not None:
        order = surface.layout.scanned[-1].order
        texts = member_columns(places, [order[cells] for cells in blocks])[
            "outline"
        ].values.tolist()
    else:
        texts = [outline_text(surface.outline(cells)) for cells in blocks]
    return column(texts, "all that the footprint covers, in longitude and latitude, as WKT", str)
