"""The variance of sums of counts about their forecasts, learnt from their past errors."""

from __future__ import annotations

import numpy as np

from geoscan.core.source import Floats, Positions

#: A squared error counts for at most a z of 4, or one outbreak would hide the next.
LARGEST_ERROR = 16.0
#: How firmly the two terms are held at a Poisson count's: enough to keep the regression solvable in
#: sparse counts, and little enough for the errors seen to outweigh it.
PRIOR = (0.5, 5.0)
#: Above 0, since the deviance divides by it. It adds a tenth to the variance of a count of 100.
LEAST_OVERDISPERSION = 1e-3


def signed_root(
    observed: Floats, expected: Floats, dispersion: Floats | float, overdispersion: Floats | float
) -> Floats:
    """The z of a count with variance ``dispersion * expected + overdispersion * expected**2``.

    It is the signed root of the deviance of a quasi-negative-binomial count.
    """
    size = dispersion / overdispersion
    half = observed * np.log((observed + 1e-300) / expected)
    half -= (observed + size) * np.log((observed + size) / (expected + size))
    return np.asarray(np.copysign(np.sqrt(np.abs(2 * half / dispersion)), observed - expected))


class VarianceFunction:
    """The two terms of the variance, (durations, classes), for classes of zones of like size.

    Each class and duration has its own, so correlation in space and time needs no model.
    """

    def __init__(self, durations: int, class_sizes: Positions, half_life: float) -> None:
        self._sizes = class_sizes
        self._starts = np.cumsum(class_sizes) - class_sizes
        self._kept = 0.5 ** (1 / half_life)
        self._sums = np.zeros((5, durations, len(class_sizes)))
        self.dispersion = np.ones((durations, len(class_sizes)))
        self.overdispersion = np.full_like(self.dispersion, 0.1)

    def by_zone(self) -> tuple[Floats, Floats]:
        """Return ``dispersion`` and ``overdispersion`` as (durations, zones)."""
        sizes = self._sizes
        return np.repeat(self.dispersion, sizes, 1), np.repeat(self.overdispersion, sizes, 1)

    def learn(
        self, observed: Floats, expected: Floats, forecast_error: Floats, weight: float
    ) -> None:
        """Regress one more step's squared errors, (durations, zones), on the mean and its square.

        ``forecast_error`` is each forecast's squared coefficient of variation, which adds to
        the overdispersion.
        """
        dispersion, overdispersion = self.by_zone()
        variance = expected * (dispersion + (overdispersion + forecast_error) * expected)
        squares = np.minimum((observed - expected) ** 2, LARGEST_ERROR * (variance + 0.5))
        surplus = squares - expected * (1 + forecast_error * expected)
        first = expected / (variance + 0.5 * dispersion**2) ** 2
        second = first * expected
        third = second * expected
        terms = (second, third, third * expected, first * surplus, second * surplus)
        sums = np.array([np.add.reduceat(term, self._starts, axis=1) for term in terms])
        self._sums = self._kept**weight * self._sums + weight * sums / self._sizes
        linear, mixed, square, on_linear, on_square = self._sums
        linear, square = linear + PRIOR[0], square + PRIOR[1]
        extra = np.fmax((on_linear * square - on_square * mixed) / (linear * square - mixed**2), 0)
        self.overdispersion = np.fmax((on_square - extra * mixed) / square, LEAST_OVERDISPERSION)
        self.dispersion = 1 + np.fmax((on_linear - self.overdispersion * mixed) / linear, 0)
