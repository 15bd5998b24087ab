"""The core and the reach of a block.

Every block that fits nearly as well as the best could be the true one. How nearly is simulated: a
block like the one found is planted in noise like the data's, and the margin is the least that
puts it between core and reach often enough.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from geoscan.core.field import Field
from geoscan.core.source import Floats, Grid, Mask
from geoscan.scan.edges.boxes import BoxFit
from geoscan.scan.edges.patch import Background, Cells, Patch, Strip, along
from geoscan.scan.edges.windows import Rivals, WindowFit, surroundings

#: A patch has about this many bins at most.
MOST_BINS = 40_000
#: A simulation starts its search at the truth, and so misses it less than a scan does. It is
#: allowed this share of the misses, and goes on until so many are expected.
SHARE_OF_MISSES, MISSES = 0.6, 6
#: The search adds about this much to z squared, and a weaker block needs a wider margin.
OVERSTATED = 12
WEAKEST = 2.0
#: Fits closer than this tie.
TIE = 1e-6


@dataclass(frozen=True)
class Question:
    """A block of a fitted field, and what else the scan knew."""

    cells: Cells
    z: float
    #: The scan's other significant blocks: those of the same event, and those of other events.
    kin: Sequence[Cells]
    strangers: Sequence[Cells]
    #: "white", "shared" or "local".
    noise: str
    prospective: bool


def bounds(
    field: Field, grid: Grid, block: Question, level: float, seed: int
) -> tuple[list[tuple[Mask, Mask]], float]:
    """Return the core and the reach along each axis of the field, and the margin that gave them."""
    background = Background.outside(field, block.cells).without(block.strangers)
    rng, z = np.random.default_rng(seed), max(abs(block.z), 1e-3)
    share = min(math.sqrt(max(z * z - OVERSTATED, WEAKEST**2)) / z, 1)
    patch, quiet, fit = _surround(background, grid, block)
    seen = fit(patch.excess[None])
    if block.noise == "white":
        draws = patch.independent(rng, share, z)
    else:
        # In correlated noise a scan often reports only the heart of a block, whose edges would
        # seem too sure. The block that fits best is planted instead.
        patch, quiet, fit = _surround(
            background, grid, dataclasses.replace(block, cells=seen.cells)
        )
        local = block.noise == "local"
        axis = 0 if local else int(np.argmax(field.values.shape))
        draws = patch.correlated(rng, share, quiet, axis, local and field.statistic.conditional)

    needed: list[float] = []
    missed = SHARE_OF_MISSES * (1 - level)
    while len(needed) < MISSES / min(missed, 1 / 16):
        needed += fit(next(draws)).needed().tolist()
    margin = sorted(needed)[math.ceil((1 - missed) * (len(needed) + 1)) - 1]
    return seen.bounds(margin + TIE), margin


def _surround(
    background: Background, grid: Grid, block: Question
) -> tuple[Patch, Background, Callable[[Floats], BoxFit | WindowFit]]:
    """Return a block's patch, the field with no block left in it, and what searches the patch."""
    field, quiet = background.field, background.without([block.cells, *block.kin])
    strips = _strips(field.values.shape, grid, block.cells)
    excess, mass = background.binned(strips)
    if block.noise == "local" and field.statistic.conditional:  # each cell has its own level
        steps = np.s_[strips[0].start : strips[0].stop]
        during = np.array([excess[steps], mass[steps]])
        sums, masses = along(background, strips, 0).sum(axis=1) - during.sum(axis=1)
        excess = excess - mass * sums / np.maximum(masses, TIE)
    patch = Patch(background, strips, excess, mass, math.copysign(1, block.z))
    if grid.sites is None:
        return patch, quiet, functools.partial(BoxFit, patch, anchored=block.prospective)
    rivals = Rivals.of(patch, grid.sites)
    fit = functools.partial(WindowFit, patch, anchored=block.prospective, rivals=rivals)
    return patch, quiet, fit


def _strips(shape: tuple[int, ...], grid: Grid, cells: Cells) -> list[Strip]:
    places = [] if grid.sites is None else [surroundings(grid.sites, cells[-1])]
    boxed = len(shape) - len(places)
    bins = MOST_BINS / math.prod(len(strip.cells) for strip in places)
    most = int(np.clip(bins ** (1 / max(sum(n > 1 for n in shape[:boxed]), 1)), 12, 1000))
    return [Strip.around(cells[k], shape[k], grid.periodic[k], most) for k in range(boxed)] + places
