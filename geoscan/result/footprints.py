"""The free-form outlines of a result's blocks: those that it holds, and those of places."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
import scipy
import xarray as xr

from geoscan.coords.layout import Layout, Selection
from geoscan.coords.metadata import with_usable_coordinates
from geoscan.core.domain import Points
from geoscan.core.footprint import Window
from geoscan.core.runs import Runs
from geoscan.core.source import Positions, derive
from geoscan.errors import InputError
from geoscan.models import Model
from geoscan.result.dataset import as_result, grid_sizes, options_used, place_dim
from geoscan.result.events import SLIVER
from geoscan.result.judged import Judged, judged_scans
from geoscan.result.regions import Region, layout_of, positions
from geoscan.result.runs import FOOTPRINT, stored_runs
from geoscan.result.scanned import scanned_array
from geoscan.scan.edges.bounds import Question
from geoscan.scan.edges.patch import Cells
from geoscan.scan.edges.places import Adjacency, Membership

#: Without boundaries a place touches this many of the nearest, as a district does on average.
NEIGHBOURS = 6


@dataclass(frozen=True, eq=False)
class Outliner:
    """Judges the blocks of one scan, which needs its baseline or its model."""

    scan: Judged

    def question(self, block: int) -> Question:
        """Describe a block, in the model's bins, with the scan's other significant blocks."""
        blocks, cells = self.scan.blocks, self._cells
        columns = blocks.get("event", blocks["block"]), blocks["significant"], blocks["z"]
        events, significant, z = (each.to_series().to_dict() for each in columns)
        others = [number for number in cells if significant[number] and number != block]
        noises = np.ravel(blocks.attrs.get("noise", blocks.attrs.get("correlation", "none")))
        noise = str(noises[self.scan.number % len(noises)])
        return Question(
            cells=cells[block],
            z=float(z[block]),
            kin=[cells[n] for n in others if events[n] == events[block]],
            strangers=[cells[n] for n in others if events[n] != events[block]],
            noise="white" if noise == "none" or "mean_shift" not in blocks else noise,
            prospective=options_used(blocks)["prospective"],
        )

    def membership(self, block: int) -> Membership:
        """Return which places, in the engine's order, are in the cluster that a block found."""
        domain = self.scan.layout.domain
        assert isinstance(domain, Points)
        self.scan.require_baseline()
        evidence = self.scan.evidence_for(block)
        return Membership.of(evidence, domain.sites, self._adjacency, self.question(block))

    @functools.cached_property
    def _cells(self) -> dict[int, Cells]:
        sides = self.scan.evidence.baseline.sides
        return {number: each.binned(sides).cells for number, each in self.scan.footprints.items()}

    @functools.cached_property
    def _adjacency(self) -> Adjacency:
        count = self.scan.layout.shape[-1]
        one, other = touching(self.scan.layout).T
        everyone = np.arange(count)
        ends = np.concatenate([one, other, everyone]), np.concatenate([other, one, everyone])
        return scipy.sparse.csr_array((np.ones(len(ends[0]), np.bool_), ends), (count, count))


def other_data(scan: Judged) -> str:
    """Say how the data differs from what was scanned, if a block's sum shows that it does."""
    observed = derive(np.nan_to_num, scan.observed)
    for block, footprint in scan.footprints.items():
        total = float(footprint.course(observed, None).sum())
        if not scan.agrees(block, "observed", total):
            recorded = float(scan.blocks["observed"].sel(block=block))
            return (
                f"Block {block} holds {total:g} in this data, but the scan observed {recorded:g}."
            )
    return ""


def touching(layout: Layout) -> Positions:
    """Pair the places that share a border. One with none, such as an island, gets its nearest."""
    assert isinstance(layout.domain, Points)
    places, nearest = layout.places, layout.domain.sites.with_nearest(NEIGHBOURS)
    if places is None or places.routes or not places.has_boundaries:
        return nearest
    import shapely

    shapes = places.boundaries(layout.scanned[-1].order)
    pairs = shapely.STRtree(shapes).query(shapes, "dwithin", SLIVER).T
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]
    return np.concatenate([pairs, nearest[~np.isin(nearest[:, 0], pairs)]])


@dataclass(frozen=True, eq=False)
class Footprints:
    """The cells of a result's footprints, and the scan that each is in, by their numbers."""

    layout: Layout
    runs: dict[int, Runs]
    selections: dict[int, Selection]
    #: The same as positions, of which a joint scan's blocks may have several along its streams.
    looped: dict[int, Region]

    @classmethod
    def of(
        cls,
        array: xr.DataArray,
        blocks: xr.Dataset,
        model: Model | str | None = None,
        only: int | None = None,
    ) -> Footprints:
        """Take those that the result holds, and a block itself where it holds none.

        A cluster of places is outlined only now, from the data, since that takes a simulation.
        """
        blocks, labelled = as_result(blocks), with_usable_coordinates(array)
        found = {n: at for n, at in positions(array, blocks).items() if only in (None, n)}
        others = dict.fromkeys(set(array.dims) - set(grid_sizes(blocks)), 0)
        layout = layout_of(labelled.isel(others), blocks)
        stored = stored_runs(blocks.sel(block=list(found)), layout)
        if place_dim(blocks) and FOOTPRINT not in blocks and found:
            stored = _outlined(array, blocks, model, set(found))
        runs = {
            n: stored[n] if n in stored else Runs.of_footprint(layout.footprint(at))
            for n, at in found.items()
        }
        looped = {n: {a.name: at[a.name] for a in layout.looped} for n, at in found.items()}
        return cls(layout, runs, {n: selection_of(layout, at) for n, at in found.items()}, looped)


def selection_of(layout: Layout, region: Region) -> Selection:
    """Return the scan that a block is in."""
    return {axis.name: int(region[axis.name][0]) for axis in layout.looped}


def _outlined(
    array: xr.DataArray, blocks: xr.Dataset, model: Model | str | None, wanted: set[int]
) -> dict[int, Runs]:
    found = {}
    for scan in judged_scans(scanned_array(array, blocks), blocks, model):
        outliner = Outliner(scan)
        if scan.footprints and (difference := other_data(scan)):
            raise InputError(
                f"{difference} A footprint is drawn from the data that was scanned, so take the "
                "mask or the labels from that array, and apply them to this one."
            )
        for block in wanted.intersection(scan.footprints):
            box, inside = scan.footprints[block], outliner.membership(block).footprint
            window = Window.of(box.shape, box.box, members=tuple(inside.tolist()))
            found[block] = Runs.of_footprint(window)
    return found
