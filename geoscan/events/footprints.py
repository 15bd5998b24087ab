"""An event's free-form footprint, step by step."""

from __future__ import annotations

import math

import numpy as np

from geoscan.core.footprint import Footprint
from geoscan.core.runs import Runs
from geoscan.core.source import spans
from geoscan.events.record import Scores
from geoscan.events.search import Spell, SpellSearch

#: Noise takes the edge of a weak event under the threshold. So a cell that touches a region needs
#: only half of its mean score, though at least this share of the threshold.
RIM = 0.8


def footprint_of(search: SpellSearch, record: Scores, spell: Spell, box: Footprint) -> Runs:
    """Return the cells of a region of single steps with its rim, or those of a running mean."""
    return _with_rim(search, record, spell) if spell.duration.steps == 1 else _in_steps(spell, box)


def _with_rim(search: SpellSearch, record: Scores, spell: Spell) -> Runs:
    region, parts = spell.cells, []
    first, last = max(region.steps.start - 1, 0), min(region.steps.stop + 1, record.shape[0])
    excess = spell.severity / (region.visits().ravel() * search.plane.areas).sum()
    thresholds = search.thresholds[0]
    cuts = np.clip((thresholds + excess) / 2, RIM * thresholds, thresholds)
    for start, stop in spans((last - first, *record.shape[1:])):
        inside = region.mask(first + start - 1, first + stop + 1).reshape(-1, search.plane.size)
        near = inside[:-2] | inside[2:] | [search.plane.widened(each) for each in inside[1:-1]]
        scores = record.read(first + start, first + stop) * search.signs[spell.direction, :, None]
        near &= (scores > cuts).all(axis=1)
        parts.append(Runs.of_mask(near, first + start, region.shape))
    return Runs.joined(parts, region.shape)


def _in_steps(spell: Spell, box: Footprint) -> Runs:
    """Give each step the cells of the nearest window.

    A running mean blurs the ends by half a window. Those are cut off, but never the box's steps.
    """
    size, windows, runs = math.prod(box.shape[1:]), spell.cells.steps, spell.cells.runs
    blur, parts = spell.duration.steps - 1, []
    start, stop = spell.steps.start + blur, min(spell.steps.stop - blur, box.shape[0])
    if start >= stop:
        start, stop = box.start[0], box.stop[0]
    for step in range(min(start, box.start[0]), max(stop, box.stop[0])):
        window = min(max(step // spell.duration.hop, windows.start), windows[-1])
        first, last = np.searchsorted(runs[:, 0], [window * size, (window + 1) * size])
        parts.append(runs[first:last] + (step - window) * size)
    return Runs(box.shape, np.concatenate(parts))
