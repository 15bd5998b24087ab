"""How far sums of counts stray from their forecasts, learnt from how far they have strayed."""

from __future__ import annotations

import numpy as np

from geoscan.core.source import Floats, Positions

#: A squared error counts for at most this many variances.
LARGEST_ERROR = 16.0
#: How firmly the two terms of the variance are held at a Poisson count's until errors are seen.
PRIOR = (0.5, 5.0)
LEAST_SCATTER = 1e-3


def signed_root(
    observed: Floats, expected: Floats, batch: Floats | float, scatter: Floats | float
) -> Floats:
    """The z of a count whose variance is ``batch * expected + scatter * expected**2``.

    It is the signed root of the deviance of a negative binomial count of batches.
    """
    size = batch / scatter
    half = observed * np.log((observed + 1e-300) / expected)
    half -= (observed + size) * np.log((observed + size) / (expected + size))
    return np.asarray(np.copysign(np.sqrt(np.abs(2 * half / batch)), observed - expected))


class Spread:
    """The two terms of the variance, (durations, classes), for classes of zones of like size.

    Each class and duration has its own, so correlation in space and time needs no model.
    """

    def __init__(self, durations: int, class_sizes: Positions, half_life: float) -> None:
        self._sizes = class_sizes
        self._starts = np.cumsum(class_sizes) - class_sizes
        self._kept = 0.5 ** (1 / half_life)
        self._sums = np.zeros((5, durations, len(class_sizes)))
        self.batch = np.ones((durations, len(class_sizes)))
        self.scatter = np.full_like(self.batch, 0.1)

    def by_zone(self) -> tuple[Floats, Floats]:
        """Return ``batch`` and ``scatter`` as (durations, zones)."""
        return np.repeat(self.batch, self._sizes, 1), np.repeat(self.scatter, self._sizes, 1)

    def learn(self, observed: Floats, expected: Floats, doubt: Floats, weight: float) -> None:
        """Regress one more step's squared errors, (durations, zones), on the mean and its square.

        ``doubt`` is the part of each zone's scatter that its forecast is known to have.
        """
        batch, scatter = self.by_zone()
        variance = expected * (batch + (scatter + doubt) * expected)
        squares = np.minimum((observed - expected) ** 2, LARGEST_ERROR * (variance + 0.5))
        surplus = squares - expected * (1 + doubt * expected)
        first = expected / (variance + 0.5 * batch**2) ** 2
        second = first * expected
        third = second * expected
        terms = (second, third, third * expected, first * surplus, second * surplus)
        sums = np.array([np.add.reduceat(term, self._starts, axis=1) for term in terms])
        self._sums = self._kept**weight * self._sums + weight * sums / self._sizes
        linear, mixed, square, on_linear, on_square = self._sums
        linear, square = linear + PRIOR[0], square + PRIOR[1]
        extra = np.fmax((on_linear * square - on_square * mixed) / (linear * square - mixed**2), 0)
        self.scatter = np.fmax((on_square - extra * mixed) / square, LEAST_SCATTER)
        self.batch = 1 + np.fmax((on_linear - self.scatter * mixed) / linear, 0)
