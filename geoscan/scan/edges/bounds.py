"""The core and the reach of a block.

Every block that fits nearly as well as the best could be the true one. How nearly is simulated: a
block like the one found is planted in noise like the data's, and the margin is the least that
puts it between core and reach often enough.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from geoscan.core.domain import Domain
from geoscan.core.field import Evidence
from geoscan.core.source import Floats, Mask
from geoscan.scan.domains import specialists
from geoscan.scan.edges.boxes import BoxFit
from geoscan.scan.edges.patch import Background, Cells, Patch
from geoscan.scan.edges.windows import WindowFit

#: A simulation starts its search at the truth, and so misses it less than a scan does. It is
#: allowed this share of the misses, and goes on until so many are expected.
SHARE_OF_MISSES, MISSES = 0.6, 6
#: The search adds about this much to z squared, and a weaker block needs a wider margin.
OVERSTATED = 12
#: The least z that is planted. A weaker block would be lost in the noise of every replicate.
WEAKEST = 2.0
#: Fits closer than this differ by rounding alone.
FIT_TIE = 1e-6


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
    field: Evidence, domain: Domain, block: Question, level: float, seed: int
) -> tuple[list[tuple[Mask, Mask]], float]:
    """Return the core and the reach along each axis of the field, and the margin that gave them."""
    background = Background.outside(field, block.cells).without(block.strangers)
    rng, z = np.random.default_rng(seed), max(abs(block.z), 1e-3)
    share = min(math.sqrt(max(z * z - OVERSTATED, WEAKEST**2)) / z, 1)
    patch, quiet, fit = _surround(background, domain, block)
    seen = fit(patch.excess[None])
    if block.noise == "white":
        draws = patch.independent(rng, share, z)
    else:
        # In correlated noise a scan often reports only the heart of a block, whose edges would
        # seem too sure. The block that fits best is planted instead.
        patch, quiet, fit = _surround(
            background, domain, dataclasses.replace(block, cells=seen.cells)
        )
        axis = 0 if block.noise == "local" else int(np.argmax(field.values.shape))
        draws = patch.correlated(rng, share, quiet, axis)
    needed: list[float] = []
    missed = SHARE_OF_MISSES * (1 - level)
    while len(needed) < MISSES / min(missed, 1 / 16):
        needed += fit(next(draws)).needed().tolist()
    margin = sorted(needed)[math.ceil((1 - missed) * (len(needed) + 1)) - 1]
    return seen.bounds(margin + FIT_TIE), margin


def _surround(
    background: Background, domain: Domain, block: Question
) -> tuple[Patch, Background, Callable[[Floats], BoxFit | WindowFit]]:
    """Return a block's patch, the field with no block left in it, and what searches the patch."""
    kind, quiet = specialists(domain), background.without([block.cells, *block.kin])
    strips = kind.strips(domain, block.cells)
    excess, mass = background.binned(strips)
    patch = Patch(background, strips, excess, mass, math.copysign(1, block.z))
    return patch, quiet, kind.fit(patch, domain, block.prospective)
