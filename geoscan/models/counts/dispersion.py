"""How much more counts vary than Poisson counts: cell by cell, by their mean, and in patches."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from geoscan.core.cluster import Cluster
from geoscan.models.counts.noise import cell_variances
from geoscan.models.diagnostics import LEVEL, upper_tail
from geoscan.models.sample import Sample

#: Overdispersed counts score higher than Gaussian noise, so a plain signal must score this much.
PLAIN_SIGNAL = 6.0
#: Patches are as large as leaves this many that do not overlap. Fewer give no usable variance.
FEWEST_PATCHES = 8


def plain_signals(sample: Sample, dispersion: float) -> list[Cluster]:
    """The blocks that no dispersion near this one explains."""
    statistic = dataclasses.replace(sample.field.statistic, scale=math.sqrt(dispersion))
    suspects = sample.suspects(dataclasses.replace(sample.field, statistic=statistic))
    # A lone extreme cell is just what overdispersion makes.
    return [
        each for each in suspects if each.search_score > PLAIN_SIGNAL and each.footprint.size > 1
    ]


def ratio(sample: Sample, signals: Sequence[Cluster] = ()) -> tuple[float, float]:
    """The ratio of variance to mean, 1 at least, and the standard error of its log."""
    variance, _, surplus = cell_variances(sample, signals)
    weight = 1 / (variance + 2)
    if not (total := float((weight * variance).sum())):
        return 1.0, 0.0
    extra = float((weight * surplus).sum()) / total
    error = math.sqrt(np.square(weight * (surplus - extra * variance)).sum()) / total
    dispersion = 1 + max(extra, 0)
    return dispersion, error / dispersion


def growth(sample: Sample, signals: Sequence[Cluster]) -> float:
    """The ``g`` for which that ratio is in proportion to ``1 + g * mean``; 0 unless it is sure."""
    means, _, surplus = (each[sample.mass > 0] for each in cell_variances(sample, signals))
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


def patch_ratio(sample: Sample, signals: Sequence[Cluster]) -> tuple[float, float]:
    """As ``ratio``, for the sums of patches of the size and shape in which it is largest."""
    variance, excess, _ = cell_variances(sample, signals)
    best = ratio(sample, signals)
    for size, (sums, variances) in sample.domain.patches(np.array([excess, variance])):
        count = sample.field.mass.n_valid / size
        if count >= FEWEST_PATCHES and (total := float(variances.sum())):
            # The level of the whole was estimated, which takes one patch's worth of variance.
            found = float(np.square(sums).sum()) / total * count / (count - 1)
            best = max(best, (found, math.sqrt(2 / count)))
    return best
