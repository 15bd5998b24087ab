"""Quantities that follow a cycle: summed in bins of its phase, and smoothed round it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geoscan.climatology.seasons import Cycle
from geoscan.core.source import Floats, Mask, Positions

#: A month of the year each. More bins would leave few values in each, and cost memory in each cell.
MOST_BINS = 12
#: The widths of the smoothers on offer, in turns: from none of the cycle to nearly each bin's own.
WIDTHS = (np.inf, 2.5 / 12, 1.5 / 12, 1 / 12, 0.65 / 12, 0.45 / 12, 0.3 / 12)


class Profile(NamedTuple):
    """A mean for each bin (row) and cell (column)."""

    mean: Floats
    own: Floats  # the weight in it of one value of that bin
    noise: Floats  # the sum of the squares of all values' weights


@dataclass(frozen=True, eq=False)
class Phases:
    """Where each step lies in a cycle, in bins whose centres are the whole numbers."""

    name: str
    bins: int
    position: Floats  # (steps,) counted on through the turns
    run: float  # consecutive steps in a bin

    @classmethod
    def of(cls, cycle: Cycle, times: Floats) -> Phases:
        """Give each step of a short cycle its own bin, and cut a long one into twelve."""
        bins = min(MOST_BINS, round(1 / cycle.step))
        position = np.round((cycle.turns(times) - cycle.start) * bins, 9)
        return cls(cycle.name, bins, position, max(1 / (cycle.step * bins), 1))

    def nearest(self, steps: Positions) -> Positions:
        """Return the steps' bins."""
        return np.floor(self.position[steps] + 0.5).astype(np.intp) % self.bins

    def add(self, sums: Floats, values: Floats, steps: Positions) -> None:
        """Add the values (steps, cells) to their bins' sums (bins, cells)."""
        bins = self.nearest(steps)
        for each in np.unique(bins):
            sums[each] += values[bins == each].sum(axis=0)

    def at(self, table: Floats, steps: Positions, cells: Positions) -> Floats:
        """Read a table (bins, cells) at some steps, along straight lines between the bins."""
        whole, part = np.divmod(self.position[steps], 1)
        before = whole.astype(np.intp) % self.bins
        values = table[before][:, cells]
        if part.any():
            values += part[:, None] * (table[(before + 1) % self.bins][:, cells] - values)
        return values

    def smooth(
        self,
        sums: Floats,
        counts: Floats,
        misfit: Callable[[Floats], Floats],
        autocorrelation: float,
        free: Callable[[Floats], Floats] = np.ones_like,
    ) -> Profile:
        """Average each cell's bins with their neighbours, as widely as its values allow.

        Each width is weighed by Akaike's criterion and by how many of the field's cells favour
        it. ``misfit(means)`` is twice the negative log likelihood in each bin, and
        ``autocorrelation`` is that of what was summed, at lag 1. ``free(means)`` is the share
        of a parameter that each bin would take.
        """
        lags = np.arange(1, int(self.run))
        repeats = 1 + 2 * ((1 - lags / self.run) * autocorrelation**lags).sum()
        gap = np.abs(np.subtract.outer(*[np.arange(self.bins) / self.bins] * 2))
        # The floor lets a bin with no values near it take the cell's mean.
        kernels = [
            np.exp(-0.5 * (np.minimum(gap, 1 - gap) / width) ** 2) + 1e-9 for width in WIDTHS
        ]

        def profile(kernel: Floats) -> Profile:
            own = 1 / np.maximum(kernel @ counts, 1e-30)
            return Profile((kernel @ sums) * own, own, (kernel**2 @ counts) * own**2)

        def criterion(kernel: Floats) -> Floats:
            mean, own, _ = profile(kernel)
            cost = 2 * free(mean) * counts * own / np.maximum(1 - 2 * own, 0.05)
            return np.asarray((misfit(mean) / repeats + cost).sum(axis=0))

        criteria = np.array([criterion(kernel) for kernel in kernels])
        weights = _weights(
            np.exp((criteria.min(axis=0) - criteria) / 2), np.asarray(counts.any(axis=0))
        )
        total = np.zeros((3, *sums.shape))
        for kernel, weight in zip(kernels, weights, strict=True):
            for part, values in zip(total, profile(kernel), strict=True):
                part += weight * values
        mean, own, noise = total
        return Profile(mean, np.minimum(own, 0.5), noise * repeats)


def _weights(likelihood: Floats, seen: Mask) -> Floats:
    """Turn likelihoods (choices, cells) into chances, with a prior learnt from the seen cells."""
    prior = np.ones(len(likelihood))
    for _ in range(10):
        weights = prior[:, None] * likelihood
        weights /= weights.sum(axis=0)
        prior = weights @ seen + 1
    return np.asarray(weights)
