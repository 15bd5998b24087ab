"""The core and the reach of a block along the axes of a lattice, and each cell's probability.

Every block that fits nearly as well as the best could be the true one. How nearly is simulated: a
block like the one found is planted in noise like the data's, and the margin is the least that
puts it between core and reach often enough. The same replicates calibrate the probabilities.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geoscan.core.domain import Domain
from geoscan.core.field import Evidence
from geoscan.core.source import Floats, Mask
from geoscan.scan.edges.boxes import BoxFit, box_strips
from geoscan.scan.edges.patch import Background, Cells, Patch

#: A simulation starts its search at the truth, and so misses it less than a scan does. It is
#: allowed this share of the misses, and goes on until so many are expected.
SHARE_OF_MISSES, MISSES = 0.6, 6
#: The search adds about this much to z squared, and a weaker block needs a wider margin.
OVERSTATED = 12
#: The least z that is planted. A weaker block would be lost in the noise of every replicate.
WEAKEST = 2.0
#: Fits closer than this differ by rounding alone.
FIT_TIE = 1e-6
#: An edge's log likelihood is divided by the dispersion and by one of these: that which best
#: foretells the true edges of the first replicates, which are as many as the lowest level takes.
TEMPERATURES, FEWEST_REPLICATES = np.geomspace(1 / 4, 16, 25), 96
#: What then multiplies it, again because a replicate's search starts at the truth. Tuned on the
#: grids of benchmarks/edges.py, with other seeds.
CAUTION = 1.3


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


class Bounds(NamedTuple):
    """Along each axis of the field. A cell's own is the product of those of its axes."""

    core: list[Mask]
    reach: list[Mask]
    probability: list[Floats]
    #: The loss of log likelihood that gave the core and the reach.
    margin: float


def bounds(field: Evidence, domain: Domain, block: Question, level: float, seed: int) -> Bounds:
    """Judge a block's edges. Its places, if it has any, are taken as they are."""
    background = Background.outside(field, block.cells).without(block.strangers)
    rng, z = np.random.default_rng(seed), max(abs(block.z), 1e-3)
    share = min(math.sqrt(max(z * z - OVERSTATED, WEAKEST**2)) / z, 1)
    patch = _surround(background, domain, block.cells, block.z)
    seen = BoxFit(patch, patch.excess[None], block.prospective)
    temperatures = patch.dispersion(z) * TEMPERATURES
    if block.noise == "white":
        draws = patch.independent(rng, share, z)
    else:
        # In correlated noise a scan often reports only the heart of a block, whose edges would
        # seem too sure. The block that fits best is planted instead.
        patch = _surround(background, domain, seen.cells, block.z)
        axis = 0 if block.noise == "local" else max(domain.lattice, key=domain.shape.__getitem__)
        draws = patch.correlated(rng, share, background.without([seen.cells, *block.kin]), axis)
    needed, surprise = list[float](), np.zeros(len(temperatures))
    missed = SHARE_OF_MISSES * (1 - level)
    while len(needed) < max(MISSES / missed, FEWEST_REPLICATES):
        fit = BoxFit(patch, next(draws), block.prospective)
        if len(needed) < FEWEST_REPLICATES:
            surprise += fit.surprise(temperatures)
        needed += fit.needed().tolist()
    margin = sorted(needed)[math.ceil((1 - missed) * (len(needed) + 1)) - 1]
    core, reach = map(list, zip(*seen.bounds(margin + FIT_TIE), strict=True))
    return Bounds(core, reach, seen.probability(CAUTION * temperatures[surprise.argmin()]), margin)


def _surround(background: Background, domain: Domain, cells: Cells, z: float) -> Patch:
    strips = box_strips(domain, cells)
    excess, mass = background.binned(strips)
    return Patch(background, strips, excess, mass, math.copysign(1, z))
