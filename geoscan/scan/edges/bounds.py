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

from geoscan.fields.field import Field
from geoscan.fields.source import Floats, Grid, Mask
from geoscan.scan.edges.boxes import BoxFit
from geoscan.scan.edges.patch import Background, Cells, Patch, Strip, along
from geoscan.scan.edges.windows import Rivals, WindowFit, surroundings

#: A patch has about this many bins at most.
MOST_BINS = 40_000
#: Simulations are made until this many are expected beyond the margin.
MISSES = 12
#: The search overstates a block, and a weaker one needs a wider margin: z is planted less this.
OVERSTATED = 1.5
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
    quiet = background.without([block.cells, *block.kin])
    strips = _strips(field.values.shape, grid, block.cells)
    excess, mass = background.binned(strips)
    patch = Patch(background, strips, excess, mass, math.copysign(1, block.z))

    rng, z = np.random.default_rng(seed), max(abs(block.z), 1e-3)
    share = min(max(z - OVERSTATED, WEAKEST) / z, 1)
    if block.noise == "white":
        draws = patch.independent(rng, share, z)
    else:
        axis = 0 if block.noise == "local" else int(np.argmax(field.values.shape))
        if block.noise == "local" and field.statistic.conditional:  # each cell has its own level
            sums, masses = along(quiet, strips, 0).sum(axis=1)
            patch = dataclasses.replace(
                patch, excess=excess - mass * sums / np.maximum(masses, TIE)
            )
        draws = patch.correlated(rng, share, quiet, axis)

    fit: Callable[[Floats], BoxFit | WindowFit]
    if grid.sites is None:
        fit = functools.partial(BoxFit, patch, anchored=block.prospective)
    else:
        rivals = Rivals.of(patch, grid.sites)
        fit = functools.partial(WindowFit, patch, anchored=block.prospective, rivals=rivals)
    needed: list[float] = []
    while len(needed) < MISSES / min(1 - level, 0.1):
        needed += fit(next(draws)).needed().tolist()
    margin = sorted(needed)[math.ceil(level * (len(needed) + 1)) - 1]
    return fit(patch.excess[None]).bounds(margin + TIE), margin


def _strips(shape: tuple[int, ...], grid: Grid, cells: Cells) -> list[Strip]:
    places = [] if grid.sites is None else [surroundings(grid.sites, cells[-1])]
    boxed = len(shape) - len(places)
    bins = MOST_BINS / math.prod(len(strip.cells) for strip in places)
    most = int(np.clip(bins ** (1 / max(sum(n > 1 for n in shape[:boxed]), 1)), 12, 1000))
    return [Strip.around(cells[k], shape[k], grid.periodic[k], most) for k in range(boxed)] + places
