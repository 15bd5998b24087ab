"""What a result says of its footprints: their cells and areas, the people and the regions hit."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from geoscan.coords.earth.surface import Surface
from geoscan.coords.exposure import Exposure
from geoscan.coords.layout import Layout, Selection
from geoscan.core.passes import report
from geoscan.core.runs import Runs
from geoscan.core.source import Floats, Positions, spans
from geoscan.errors import InputError
from geoscan.io.overlays import open_raster, open_regions
from geoscan.result.dataset import is_catalogue
from geoscan.result.extents import column
from geoscan.result.footprints import selection_of
from geoscan.result.members import member_columns, outline_text
from geoscan.result.regions import Region, positions
from geoscan.result.runs import FOOTPRINT, footprint_column

if TYPE_CHECKING:
    from geoscan.coords.earth.territories import Territories


@dataclass(frozen=True, eq=False)
class Overlays:
    """The data's map, with the people and the regions that are laid over it."""

    surface: Surface | None
    exposure: Exposure | None
    territories: Territories | None

    @classmethod
    def of(
        cls, data: xr.DataArray, layout: Layout, exposure: Any = None, regions: Any = None
    ) -> Overlays:
        """Open the keywords of these names. Call it before the search, so that a fault is early."""
        surface, people, territories = Surface.of(data, layout), None, None
        if isinstance(exposure, str) and exposure in data.coords:
            exposure = data[exposure]
        elif isinstance(exposure, str | os.PathLike):
            exposure = open_raster(exposure)
        if exposure is not None:
            people = Exposure.of(exposure, data, layout, surface)
        if regions is not None:
            if surface is None:
                raise InputError(
                    "regions needs latitudes and longitudes, and the data has none. Give it such "
                    "coordinates or a grid mapping, or drop regions."
                )
            territories = open_regions(regions)
        return cls(surface, people, territories)

    @property
    def cautions(self) -> list[str]:
        """What the result is to warn of."""
        return [] if self.exposure is None else self.exposure.cautions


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
    boxes = [Runs.of_footprint(layout.footprint(region)) for region in regions]
    gappy = [k for k, box in enumerate(boxes) if box.size != blocks["n_cells"].values[k]]
    drawn = [k for k, outline in enumerate(outlines) if outline is not None]
    wanted = [(boxes[k], scans[k]) for k in gappy] + [(outlines[k], scans[k]) for k in drawn]
    valid = _without_gaps(data, layout, wanted)
    boxes = [dict(zip(gappy, valid, strict=False)).get(k, box) for k, box in enumerate(boxes)]
    kept = {k: each for k, each in zip(drawn, valid[len(gappy) :], strict=True) if each.size}
    footprints = [kept.get(k, box) for k, box in enumerate(boxes)]
    if of_grid or is_catalogue(blocks):
        variables[FOOTPRINT] = footprint_column(layout, [*map(kept.get, range(len(boxes)))])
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


def _without_gaps(
    data: xr.DataArray, layout: Layout, wanted: Sequence[tuple[Any, Selection]]
) -> list[Runs]:
    """Drop from each set of cells those that have no value in its scan."""
    parts: list[list[Runs]] = [[] for _ in wanted]
    for start, stop in spans(layout.shape) if wanted else ():
        report("Measuring footprints", start, layout.shape[0])
        valid = {}
        for (runs, selection), found in zip(wanted, parts, strict=True):
            first, last = max(start, runs.steps.start), min(stop, runs.steps.stop)
            if first < last:
                if (scan := tuple(selection.values())) not in valid:
                    valid[scan] = ~np.isnan(
                        layout.source(data.variable, selection).read(start, stop)
                    )
                inside = runs.mask(first, last) & valid[scan][first - start : last - start]
                found.append(Runs.of_mask(inside, first, layout.shape))
    return [Runs.joined(found, layout.shape) for found in parts]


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
    source = layout.source(people, selection_of(layout, region))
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
