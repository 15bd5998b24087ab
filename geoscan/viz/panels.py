"""Which panels show a result, given the dims that were scanned."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from geoscan.coords.layout import Layout
from geoscan.coords.wording import span_text
from geoscan.core.remedies import without_equals
from geoscan.core.runs import Runs
from geoscan.core.source import Floats, Mask
from geoscan.result.description import Description, capital, joined, noun_of
from geoscan.result.summary import subject_of
from geoscan.scan.edges.places import Membership
from geoscan.viz.scene import Region, Scene, Sums

#: Blocks of a space-time scan, or scans, in one figure. Each row reads the data again.
MOST_ROWS = 6
#: Footprints on one map: one for each cluster that a report describes.
MOST_FOOTPRINTS = 10


@dataclass(frozen=True, eq=False)
class Panel:
    """A series along one of the engine's axes or a map over two, of one block or of all."""

    scene: Scene
    axes: tuple[int, ...]
    focus: Region | None = None
    #: Other blocks of the focus's event, shown with it.
    kin: tuple[Region, ...] = ()
    #: Whether a map of places is coloured by their probability of being in a cluster.
    of_probability: bool = False

    @property
    def regions(self) -> tuple[Region, ...]:
        """The blocks that the panel is about."""
        return self.scene.regions if self.focus is None else (self.focus,)

    @property
    def memberships(self) -> dict[int, Membership]:
        """On a map of places, those of the leading significant blocks, by their numbers."""
        leading = self.regions[:MOST_FOOTPRINTS] if self.is_map else ()
        found = {region.number: self.scene.membership(region) for region in leading}
        return {number: each for number, each in found.items() if each is not None}

    @functools.cached_property
    def footprints(self) -> dict[int, Mask]:
        """On a map, all that the footprints of the leading blocks cover, by their numbers."""
        found = {n: np.isin(np.arange(m.count), m.footprint) for n, m in self.memberships.items()}
        for region in self.regions[:MOST_FOOTPRINTS] if self.is_map else ():
            if region.footprint is not None and not region.doubtful:
                found[region.number] = _flattened(region.footprint, self.axes) > 0
        return found

    def at_largest(self, region: Region) -> Mask:
        """Return what an event's footprint covers at the step when it is largest."""
        runs, track = region.footprint, self.scene.track(region)
        if runs is None or 0 in self.axes:
            return self.footprints[region.number]
        step = runs.steps[int(track.get("area_km2", track["n_cells"]).argmax())]
        return _flattened(Runs.of_mask(runs.mask(step, step + 1), step, runs.shape), self.axes) > 0

    def masks(self, region: Region) -> list[Mask]:
        """Return a block's masks along the panel's axes."""
        return [region.masks[k] for k in self.axes]

    @property
    def is_map(self) -> bool:
        """Whether the panel is a map rather than a series."""
        layout = self.scene.layout
        listing = layout.places is not None and self.axes == (len(layout.scanned) - 1,)
        return listing or len(self.axes) == 2

    @property
    def title(self) -> str:
        """Say what is shown, and what it is summed over."""
        scene, focus = self.scene, self.focus
        noun = capital(noun_of(scene.model))
        parts = [subject_of(scene.array) if focus is None else f"{noun} {focus.number}"]
        summed = [
            (k, axis)
            for k, axis in enumerate(scene.layout.scanned)
            if k not in self.axes and axis.length > 1
        ]
        if summed and not self.is_map:
            units = "cells" if scene.layout.places is None else "places"
            boxed = scene.of_catalogue and scene.layout.places is None
            together = f"{'all' if focus is None else 'its'} {units} together"
            parts.append("mean of its most severe part" if boxed else together)
        else:
            for k, axis in summed:
                if focus is not None and axis is scene.layout.time and axis.is_dated:
                    parts.append(Description.of(focus.row).when)
                    continue
                inside = np.ones(axis.length, bool) if focus is None else focus.masks[k]
                starts = np.flatnonzero(inside & ~np.roll(inside, 1))
                first = int(starts[0]) if len(starts) else 0
                at = np.roll(axis.order, -first)[np.roll(inside, -first)]
                parts.append(f"{axis.coordinate} {span_text(*axis.labels[at[at >= 0][[0, -1]]])}")
        notes = ["not significant"] * bool(focus and focus.doubtful)
        dashed = not focus and not self.is_map and any(r.doubtful for r in self.regions)
        notes += ["dashed: not significant"] * dashed
        notes += ["expected values not known"] * (scene.expected is None)
        text = joined(*parts, without_equals(scene.place))
        return f"{text} ({'; '.join(notes)})" if notes else text

    @functools.cached_property
    def sums(self) -> Sums:
        """The data that the panel shows, read on first use."""
        sums = self.scene.sums(self.axes, self.focus)
        if self.scene.model == "permutation" and self.focus is None:
            return sums._replace(expected=None)  # over all times or places it is the observed
        return sums


def count_shown(panels: Iterable[Panel]) -> int:
    """Count the blocks that some panels show."""
    return len({region.number for panel in panels for region in (*panel.regions, *panel.kin)})


def rows_of(scenes: Iterable[Scene], *, by_event: bool = False) -> list[list[Panel]]:
    """Return rows of one panel, or of a map and a course, for the best blocks or events."""
    rows = itertools.chain.from_iterable(_rows(scene, by_event) for scene in scenes)
    return list(itertools.islice(rows, MOST_ROWS))


def event_rows(scenes: Iterable[Scene], numbers: Sequence[int]) -> list[list[Panel]]:
    """Return a map and a course for each of some events of a catalogue, and each variable."""
    shown = [(scene, each) for scene in scenes for each in scene.regions if each.number in numbers]
    shown.sort(key=lambda pair: numbers.index(pair[1].number))
    return [[Panel(scene, axes, each) for axes in _views(scene.layout)] for scene, each in shown]


def overview(scene: Scene) -> Panel:
    """Return the one panel that best shows all the blocks of a scan."""
    lone = len(scene.regions) == 1 and len(_views(scene.layout)) > 1
    return Panel(scene, _views(scene.layout)[0], scene.regions[0] if lone else None)


def _flattened(runs: Runs, axes: tuple[int, ...]) -> Floats:
    """Count a footprint's cells along all the other axes."""
    counts = runs.mask(0, runs.shape[0]) if 0 in axes else runs.visits()[None]
    others = tuple(k for k in range(counts.ndim) if k not in axes)
    return np.asarray(counts.sum(others).transpose([sorted(axes).index(k) for k in axes]))


def _rows(scene: Scene, by_event: bool) -> Iterator[list[Panel]]:
    views = _views(scene.layout)
    if not scene.regions or len(views) == 1:
        yield [Panel(scene, axes) for axes in views]
        return
    groups: dict[int, list[Region]] = {}
    for region in scene.regions:
        groups.setdefault(region.event if by_event else region.number, []).append(region)
    for focus, *kin in groups.values():
        yield [Panel(scene, axes, focus, tuple(kin)) for axes in views]


def map_axes(layout: Layout) -> tuple[int, ...]:
    """Return the engine's axes that make the map of a record in time; none if it has no map."""
    axes = _views(layout)[0]
    return axes if 0 not in axes and len(axes) == 1 + (layout.places is None) else ()


def _views(layout: Layout) -> list[tuple[int, ...]]:
    """The engine puts time first and the map last, which settles what to draw."""
    long = [k for k, axis in enumerate(layout.scanned) if axis.length > 1] or [0]
    if layout.places is not None:
        return [(len(layout.scanned) - 1,), *((k,) for k in long[:-1])]
    if len(long) == 1:
        return [(long[0],)]
    rows, columns = long[-2:]
    if layout.y is None and layout.x is None and layout.time is not layout.scanned[rows]:
        rows, columns = sorted(long[-2:], key=lambda k: layout.axes.index(layout.scanned[k]))
    if len(long) > 2:
        return [(rows, columns), (long[0],)]
    if layout.time is layout.scanned[rows]:
        return [(columns, rows), (rows,)]
    return [(rows, columns)]
