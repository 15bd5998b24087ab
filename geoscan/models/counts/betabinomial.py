"""Cases among trials whose risk varies from cell to cell."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np
import scipy

from geoscan.core.baseline import Baseline
from geoscan.core.source import Floats, Mask, Source
from geoscan.models.counts.copula import LEAST_SURPLUS, Marginal
from geoscan.models.counts.trend import trend_factors

#: Up to this many cases, or controls, chances are added one by one. Beyond, a beta distribution
#: of the same mean and variance serves, since counts so large are as good as continuous.
MOST_TERMS = 200


@dataclass(frozen=True, eq=False)
class BetaBinomial(Marginal):
    """The variance is the binomial's times ``dispersion + correlation * (trials - 1)``."""

    trials: Floats
    dispersion: float
    correlation: float = 0.0
    estimated: bool = False
    time_trend: str | None = None

    @property
    def _ratio(self) -> Floats:
        ratio = self.dispersion + self.correlation * np.maximum(self.trials - 1, 0)
        return np.asarray(ratio + LEAST_SURPLUS)

    def with_mean(self, quiet: Mask) -> Marginal:
        """See ``Marginal.with_mean``. Cells count by their precision, as in Williams's method."""
        fit = self
        for _ in range(2):
            weights = self.trust(quiet) / fit._ratio
            seen, tried = ((weights * each).sum(axis=1) for each in (self.counts, self.trials))
            risk = np.minimum(trend_factors(seen, tried, self.time_trend), 1 - 1e-9)
            fit = dataclasses.replace(fit, mean=self.trials * risk[:, None]).with_variance(quiet)
        return fit

    def with_variance(self, quiet: Mask) -> BetaBinomial:
        """See ``Marginal.with_variance``. Pearson's statistic is set to its expectation."""
        used = quiet & (self.mean > 0) & (self.trials > 1)
        if not (self.estimated and used.any()):
            return self
        trials, mean, correlation = self.trials[used], self.mean[used], 0.0
        surplus = np.square(self.counts[used] - mean) / (mean * (1 - mean / trials)) - 1
        for _ in range(5):
            weights = (trials - 1) / (np.square(1 + correlation * (trials - 1)) + 0.5 / mean)
            correlation = float(np.clip(weights @ surplus / (weights @ (trials - 1)), 0, 0.9))
        return dataclasses.replace(self, correlation=correlation)

    def tails(self) -> tuple[Floats, Floats, Floats]:
        """See ``Marginal.tails``."""
        trials = np.maximum(self.trials, 1)
        risk, ratio = (self.mean / trials).clip(1e-12, 1 - 1e-9), self._ratio
        size = np.maximum(np.maximum(trials - 1, 1) / (ratio - 1) - 1, 0.1)
        cases = np.rint(self.counts)
        # The shorter side is summed: the chances of more cases are those of fewer controls.
        flip = 2 * cases > trials
        fewer, up_to = _lower_tails(
            np.where(flip, trials - cases, cases), trials, np.where(flip, 1 - risk, risk), size
        )
        at_least, above = np.where(flip, [up_to, fewer], np.maximum([1 - fewer, 1 - up_to], 1e-14))
        many = np.minimum(cases, trials - cases) > MOST_TERMS
        if many.any():
            n, p, wide = trials[many], risk[many], np.maximum(trials / ratio - 1, 0.1)[many]
            edges = 1 - (cases[many] + [[-0.5], [0.5]]) / n
            at_least[many], above[many] = scipy.special.betainc((1 - p) * wide, p * wide, edges)
        return at_least, above, ratio

    def baseline(self, shape: tuple[int, ...]) -> Baseline:
        """See ``Marginal.baseline``."""
        mean, trials = (Source.of(each.reshape(shape)) for each in (self.mean, self.trials))
        notes = {"variance": [self.dispersion, self.correlation]}
        return Baseline(Source.of(0.0, shape), mean, trials, notes)

    def details(self) -> dict[str, str | float | int]:
        """See ``Marginal.details``."""
        return {"dispersion": float(self._ratio[self.trials > 0].mean()) - LEAST_SURPLUS}


def _lower_tails(
    count: Floats, trials: Floats, risk: Floats, size: Floats
) -> tuple[Floats, Floats]:
    """The chances of less than a count, and of no more."""
    a, b = risk * size, (1 - risk) * size
    logs = scipy.special.betaln(a, trials + b) - scipy.special.betaln(a, b)
    fewer = np.zeros(count.shape)
    for k in range(min(int(count.max()), MOST_TERMS)):
        on = count > k
        fewer[on] += np.exp(logs[on])
        left = trials[on] - k
        logs[on] += np.log(left * (k + a[on]) / ((k + 1) * (left - 1 + b[on])))
    return fewer, fewer + np.exp(logs)
