"""A result joined to its data again: the one source of tables, edges, plots and exports."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from geoscan.coords.layout import Layout, Selection
from geoscan.coords.settings import for_each_scan
from geoscan.coords.wording import label_text
from geoscan.core.baseline import Baseline
from geoscan.core.field import Evidence
from geoscan.core.footprint import Footprint
from geoscan.core.pool import pooled, total_of
from geoscan.core.source import Floats, Source, derive
from geoscan.errors import InputError
from geoscan.models import MODELS, Model
from geoscan.models.context import Context
from geoscan.result.baselines import Kept, check_model, kept_baselines, model_of
from geoscan.result.dataset import is_catalogue, joint_dim, options_used
from geoscan.result.regions import layout_of, positions
from geoscan.result.rows import cluster_rows
from geoscan.result.streams import is_blank, scan_selections, stream_names

#: Sums this close, as a share of the block's, are the same: data may be stored as float32.
AGREEMENT = 1e-6


@dataclass(frozen=True, eq=False)
class Judged:
    """One scan of a result. Sources and footprints are in the cells of the data."""

    blocks: xr.Dataset
    array: xr.DataArray
    layout: Layout
    #: Its number among the scans, and where it lies along the dims that blocks do not span.
    number: int
    selection: Selection
    #: Those of its blocks, by their numbers.
    footprints: dict[int, Footprint]
    #: The baseline that the result holds, or else a model to fit, if there is one.
    origin: Kept | Model | None

    @functools.cached_property
    def data(self) -> Source:
        """The values that were scanned."""
        return self.layout.source(self.array.variable, self.selection)

    @functools.cached_property
    def evidence(self) -> Evidence:
        """The data as the model weighed it, in the model's bins. It needs an ``origin``."""
        if isinstance(self.origin, Kept):
            return self._restored(self.origin.baseline, self.origin)
        assert self.origin is not None
        model = for_each_scan(self.origin, self.array, self.layout)(self.selection)
        assert isinstance(model, Model)
        return model.fit(self.data, Context(self.layout.domain, in_memory=False))

    def evidence_for(self, block: int) -> Evidence:
        """The same, with a block's own forecast if it was judged against one."""
        if isinstance(self.origin, Kept) and (forecast := self.origin.forecasts.get(block)):
            return self._restored(self.origin.baseline.during(*forecast), self.origin)
        return self.evidence

    @property
    def observed(self) -> Source:
        """What the scan summed, NaN at the cells that it left out."""
        if self.origin is None:
            return self.data
        observed, mass = self.evidence.observed, self.evidence.mass.source
        return self._in_cells(derive(lambda x, m: np.where(m > 0, x, np.nan), observed, mass))

    def expected(self, block: int | None = None) -> Source:
        """What a block was judged against; without one, what the rest of the data was."""
        evidence = self.evidence
        if block is None:
            moved = not isinstance(self.origin, Kept) and evidence.statistic.conditional
            if moved and self.footprints:
                return self.expected(min(self.footprints))
            return self._in_cells(evidence.expected(evidence.statistic.rate))
        if isinstance(self.origin, Kept) and (forecast := self.origin.forecasts.get(block)):
            evidence = dataclasses.replace(evidence, baseline=evidence.baseline.during(*forecast))
        # A scan estimates its rate again without the blocks found, so each block gives its own.
        rate = evidence.statistic.rate
        total, above = (self._total(block, evidence.expected(rate + more)) for more in (0, 1))
        rate += (self._recorded(block, "expected") - total) / (above - total or math.inf)
        return self._in_cells(evidence.expected(rate))

    @functools.cached_property
    def has_baseline(self) -> bool:
        """Whether the baseline is the scan's own, which one that was fitted again may not be."""
        if not isinstance(self.origin, Model) or self.origin.learns or not self.footprints:
            return self.origin is not None
        statistic = self.evidence.statistic
        expected = self.evidence.expected(statistic.rate)
        agreeing = [self.agrees(n, "expected", self._total(n, expected)) for n in self.footprints]
        # A Gaussian level is estimated without the plain signals, which may move it for all.
        level = statistic.conditional and "estimated_mean" in self.blocks.attrs
        moves = statistic.conditional and options_used(self.blocks)["direction"] == "both"
        return level or (any if moves else all)(agreeing)

    def require_baseline(self) -> None:
        """Refuse to go on with neither a baseline nor a model."""
        if self.origin is None:
            raise InputError(
                "This result does not hold its expected values, and the arrays of its model are "
                "not in this data. Pass the scan's model as model=."
            )

    @property
    def people(self) -> Source | None:
        """The population, if the result has rates."""
        if "population" not in self.blocks:
            return None
        if "population" in self.array.coords:
            return self.layout.source(self.array["population"].variable, self.selection)
        return self.evidence.baseline.people

    def agrees(self, block: int, name: str, total: float) -> bool:
        """Whether a sum is the ``observed`` or the ``expected`` that the result gives a block."""
        scale = abs(self._recorded(block, "observed")) + abs(self._recorded(block, "expected"))
        return abs(total - self._recorded(block, name)) <= AGREEMENT * scale

    @property
    def place(self) -> str:
        """Words the scan's place among several, and is empty for a lone scan."""
        return self.layout.place(self.selection)

    def _recorded(self, block: int, name: str) -> float:
        row, joint = self.blocks.indexes["block"].get_loc(block), joint_dim(self.blocks)
        if joint is None or joint not in self.selection:
            return float(self.blocks[name].values[row])
        (own,) = cluster_rows(self.blocks.isel(block=[row]))
        label = label_text(self.array[joint].values[self.selection[joint]])
        return float(own[f"stream_{name}"][own["streams"].index(label)])

    def _total(self, block: int, source: Source) -> float:
        bins = self.footprints[block].binned(self.evidence.baseline.sides)
        return float(self.evidence.total(bins, source).sum())

    def _restored(self, baseline: Baseline, kept: Kept) -> Evidence:
        domain = self.layout.domain.binned(baseline.sides)
        model, context = MODELS[self.blocks.attrs["model"]], Context(domain, in_memory=False)
        return model.restore(self.data, baseline, kept.statistic, context)

    def _in_cells(self, sums: Source) -> Source:
        """Share the sum of each bin among its valid cells."""
        if self.evidence.bins is None:
            return sums
        means = derive(lambda total, n: total / np.maximum(n, 1), sums, self.evidence.bins[0])
        sides = zip(self.data.shape, self.evidence.baseline.sides, strict=True)
        lead, *rest = (np.arange(n) // side for n, side in sides)

        def read(start: int, stop: int) -> Floats:
            bins = means.read(int(lead[start]), int(lead[stop - 1]) + 1)
            shared = bins[np.ix_(lead[start:stop] - lead[start], *rest)]
            return np.where(np.isnan(self.data.read(start, stop)), np.nan, shared)

        return Source(self.data.shape, read)


@dataclass(frozen=True, eq=False)
class Pooled(Judged):
    """Some streams of a joint scan added up, with the blocks of just those streams."""

    streams: Sequence[Judged]

    @functools.cached_property
    def data(self) -> Source:
        """See ``Judged.data``."""
        return total_of(each.data for each in self.streams)

    @functools.cached_property
    def evidence(self) -> Evidence:
        """See ``Judged.evidence``."""
        return pooled([each.evidence for each in self.streams if not is_blank(each.data)])

    @property
    def place(self) -> str:
        """See ``Judged.place``."""
        joint = str(joint_dim(self.blocks))
        names = stream_names(self.array[joint].values[[s.selection[joint] for s in self.streams]])
        return ", ".join(filter(None, [super().place, f"{joint}={' + '.join(names)}"]))


def judged_scans(
    array: xr.DataArray,
    blocks: xr.Dataset,
    model: Model | str | None,
    holder: xr.DataArray | xr.Dataset | None = None,
) -> list[Judged]:
    """Return every scan of a result, each block in one of them. No value is read yet.

    ``model``, and the arrays that it names in ``holder``, serve where the result holds no baseline.
    A joint scan comes as a pool for each set of streams that has blocks, or else as that of all.
    """
    streams, joint = judged_streams(array, blocks, model, holder), joint_dim(blocks)
    if joint is None:
        return streams
    pools: list[Judged] = []
    for number, (selection, parts) in enumerate(scan_selections(streams[0].layout, joint)):
        own = [each for each in streams if each.selection in parts]
        held = {block: at for each in own for block, at in each.footprints.items()}
        sets = {block: [each for each in own if block in each.footprints] for block in held}
        for members in dict.fromkeys(map(tuple, sets.values() or [own])):
            footprints = {n: held[n] for n in sorted(held) if tuple(sets[n]) == members}
            origin = members[0].origin if all(each.origin for each in members) else None
            shared = blocks, array, members[0].layout, number, selection
            pools.append(Pooled(*shared, footprints, origin, members))
    return pools


def judged_streams(
    array: xr.DataArray,
    blocks: xr.Dataset,
    model: Model | str | None,
    holder: xr.DataArray | xr.Dataset | None = None,
) -> list[Judged]:
    """The same, but a joint scan comes stream by stream, each with the blocks that it is in."""
    if is_catalogue(blocks):
        raise InputError(
            "A catalogue of events has no model, so this needs a result of identify. For an "
            "event's cells and course, use .blockscan.labels(events, footprint=True) and .track()."
        )
    check_model(blocks, model)
    regions, layout = positions(array, blocks), layout_of(array, blocks)
    kept, selections = kept_baselines(blocks, layout), list(layout.selections())
    holder = array if holder is None else holder
    fallback = model_of(blocks, holder, model) if len(kept) < len(selections) else None
    scans = []
    for number, selection in enumerate(selections):
        footprints = {
            block: layout.footprint(region)
            for block, region in regions.items()
            if all(at in region[dim] for dim, at in selection.items())
        }
        origin = kept.get(number, fallback)
        scans.append(Judged(blocks, array, layout, number, selection, footprints, origin))
    return scans
