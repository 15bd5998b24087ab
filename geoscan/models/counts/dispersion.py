"""How much more counts vary than Poisson counts: cell by cell, by their mean, and in patches."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from geoscan.core.sites import Neighbours
from geoscan.core.source import Floats
from geoscan.models.context import Suspect
from geoscan.models.counts.noise import scatter, upper_tail
from geoscan.models.diagnostics import LEVEL
from geoscan.models.sample import Sample

#: Overdispersed counts score higher than Gaussian noise, so a plain signal must score this much.
PLAIN_SIGNAL = 6.0
#: Patches are as large as leaves at least this many that do not overlap.
FEWEST_PATCHES = 8


def plain_signals(sample: Sample, dispersion: float) -> list[Suspect]:
    """The blocks that no dispersion near this one explains."""
    statistic = dataclasses.replace(sample.field.statistic, scale=math.sqrt(dispersion))
    suspects = sample.suspects(dataclasses.replace(sample.field, statistic=statistic))
    # A lone extreme cell is just what overdispersion makes.
    return [each for each in suspects if each.score > PLAIN_SIGNAL and not each.lone]


def ratio(sample: Sample, signals: Sequence[Suspect] = ()) -> tuple[float, float]:
    """The ratio of variance to mean, 1 at least, and the standard error of its log."""
    variance, _, surplus = scatter(sample, signals)
    weight = 1 / (variance + 2)
    if not (total := float((weight * variance).sum())):
        return 1.0, 0.0
    extra = float((weight * surplus).sum()) / total
    error = math.sqrt(np.square(weight * (surplus - extra * variance)).sum()) / total
    dispersion = 1 + max(extra, 0)
    return dispersion, error / dispersion


def growth(sample: Sample, signals: Sequence[Suspect]) -> float:
    """The ``g`` for which that ratio is in proportion to ``1 + g * mean``; 0 unless it is sure."""
    means, _, surplus = (each[sample.mass > 0] for each in scatter(sample, signals))
    if np.ptp(sample.mass[sample.mass > 0]) <= 0.1 * sample.mass.max():
        return 0.0
    terms = np.column_stack([means, means**2])
    extra, slope, error = ratio(sample, signals)[0] - 1, 0.0, math.inf
    for _ in range(4):
        weighted = terms.T / (means * (1 + extra + slope * means) + 0.5) ** 2
        influence = np.linalg.pinv(weighted @ terms) @ weighted
        fitted = influence @ surplus
        error = float(np.linalg.norm(influence[1] * (surplus - terms @ fitted)))
        extra, slope = np.fmax(fitted, 0).tolist()
    return slope / (1 + extra) if slope and upper_tail(slope / max(error, 1e-300)) < LEVEL else 0.0


def patch_ratio(sample: Sample, signals: Sequence[Suspect]) -> tuple[float, float]:
    """As ``ratio``, for the sums of patches of the size and shape in which it is largest."""
    variance, excess, _ = scatter(sample, signals)
    best = ratio(sample, signals)
    for count, (sums, variances) in _patches(np.array([excess, variance]), sample):
        if count >= FEWEST_PATCHES and (total := float(variances.sum())):
            # The level of the whole was estimated, which takes one patch's worth of variance.
            found = float(np.square(sums).sum()) / total * count / (count - 1)
            best = max(best, (found, math.sqrt(2 / count)))
    return best


def _patches(cells: Floats, sample: Sample) -> Iterator[tuple[float, Floats]]:
    """Yield sums over patches of each size, with how many such patches the field holds."""
    shape, sites = cells.shape[1:], sample.grid.sites
    ladders = [[4**k for k in range(1 + int(math.log(max(n / 2, 1), 4)))] for n in shape]
    near = None
    if sites is not None:
        centres = np.unique(np.linspace(0, shape[-1] - 1, 256).astype(np.intp))
        near = Neighbours(sites.cartesian).nearest(centres, ladders[-1][-1])
    for sides in itertools.product(*ladders):
        sums = cells
        for axis, side in enumerate(sides, 1):
            if near is not None and axis == len(shape):
                sums = sum((sums[..., near[:, k]] for k in range(1, side)), sums[..., near[:, 0]])
            else:
                sums = np.add.reduceat(sums, np.arange(0, shape[axis - 1], side), axis)
        yield sample.field.mass.n_valid / math.prod(sides), sums
