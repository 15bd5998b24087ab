"""Counts that vary more than Poisson counts, and go together in time and between neighbours."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

from geoscan.core.baseline import Baseline
from geoscan.core.field import Evidence, Field
from geoscan.core.source import Floats, Mask, Source
from geoscan.errors import InputError
from geoscan.kernels.spec import Statistic
from geoscan.models.base import Model, setting
from geoscan.models.context import Context, PerCell
from geoscan.models.counts.cases import POPULATION, cases_and_mass
from geoscan.models.counts.copula import LEAST_SURPLUS, Marginal, fit_copula, restored
from geoscan.models.negative_binomial.mean import margins, with_seasons
from geoscan.models.poisson import Poisson
from geoscan.models.sample import even_stride

#: The variance is fitted to at most this many cells, which give each of its terms to a few percent.
FITTED_CELLS = 1 << 15


@dataclass(frozen=True, eq=False)
class NegativeBinomial(Model):
    """Real counts through time: overdispersed, autocorrelated and alike between neighbours.

    A cell expects its step's level times its place's usual share, with a season of the place's own
    where the record shows one. A rise that all places share is therefore no cluster, and nor is a
    place whose risk is always high. The variance is ``a * mean + b * mean**2``. Plain outbreaks are
    left out of every estimate. Time is the first axis of a plain array.

    Parameters
    ----------
    population : array_like or str, optional
        Anything proportional to the people at risk. It matters where that changes through time.
    expected : float, array_like or str, optional
        The known mean of each cell. Nothing of the mean is then fitted.

    Examples
    --------
    >>> import geoscan, numpy as np
    >>> rng = np.random.default_rng(0)
    >>> counts = rng.negative_binomial(10, 0.5, (60, 12))  # steps by places
    >>> counts[40:43, 2:5] += 50
    >>> blocks = geoscan.identify(counts, geoscan.NegativeBinomial())
    >>> int(blocks.dim_0_start[0]), int(blocks.dim_0_end[0])
    (40, 42)
    """

    name: ClassVar[str] = "negative_binomial"
    assumes: ClassVar[str] = (
        "each place keeps its usual share of the cases, and that counts rise and fall together as "
        "they do in the rest of the record"
    )
    counts: ClassVar[bool] = True

    population: PerCell = setting(None, POPULATION, per_cell=True)
    expected: PerCell = setting(
        None, "the known expected count, a variable or a number.", per_cell=True
    )

    def __post_init__(self) -> None:
        if self.expected is not None and self.population is not None:
            raise InputError(
                "NegativeBinomial takes expected or population, not both. Keep expected if the "
                "mean of each cell is known, and population if it is to be fitted."
            )

    def fit(self, data: Source, context: Context) -> Field:
        """See ``Model.fit``."""
        domain, known = context.domain, self.expected is not None
        if not domain.starts_with_time or domain.shape[0] < 2:
            raise InputError(
                "NegativeBinomial needs several time steps, as one map cannot tell overdispersion "
                "from clusters. Name the time dim 'time', or use Poisson() (--model poisson)."
            )
        given = self.expected if known else 1.0 if self.population is None else self.population
        exposure = context.per_cell(given)
        name = "expected count" if known else "population"
        cases, mass, total = cases_and_mass(data, exposure, name, context)
        if not total and not known:
            return Poisson(population=self.population).fit(data, context)
        counts, mean = (Marginal.rows(each, domain) for each in (cases, mass.source))
        field = fit_copula(_Counts(counts, mean, 1.0, 0.0, known, domain.steps_per_year), context)
        people = None if self.population is None else exposure
        return dataclasses.replace(
            field, baseline=dataclasses.replace(field.baseline, people=people)
        )

    @classmethod
    def restore(
        cls, data: Source, baseline: Baseline, statistic: Statistic, context: Context
    ) -> Evidence:
        """See ``Model.restore``."""
        if statistic.whole:  # a record with no cases
            return Evidence.of(data, baseline, statistic)
        counts, mean = (Marginal.rows(each, context.domain) for each in (data, baseline.slope))
        marginal = _Counts(counts, mean, *baseline.notes["variance"])
        return restored(marginal, baseline, statistic)


@dataclass(frozen=True, eq=False)
class _Counts(Marginal):
    """The variance is ``a * mean + b * mean**2``."""

    a: float
    b: float
    known: bool = True
    per_year: float | None = None

    def with_mean(self, quiet: Mask) -> Marginal:
        if self.known:
            return self
        counts, trust = self.counts, self.trust(quiet)
        mean = margins(counts, self.mean, trust, None)
        a, b = variance = _variance(counts[quiet], mean[quiet], (self.a, self.b))
        mean = margins(counts, mean, trust, variance)
        seasonal = with_seasons(counts, mean, trust / (a + b * mean), self.per_year)
        mean = mean if seasonal is mean else margins(counts, seasonal, trust, variance)
        return dataclasses.replace(self, mean=mean, a=a, b=b)

    def with_variance(self, quiet: Mask) -> Marginal:
        a, b = _variance(self.counts[quiet], self.mean[quiet], (self.a, self.b))
        return dataclasses.replace(self, a=a, b=b)

    def tails(self) -> tuple[Floats, Floats, Floats]:
        ratio = self.a + self.b * self.mean
        size, chance = np.maximum(self.mean, 1e-300) / (ratio - 1), 1 - 1 / ratio
        some = self.counts > 0
        at_least = np.ones(ratio.shape)
        at_least[some] = scipy.special.betainc(self.counts[some], size[some], chance[some])
        return at_least, scipy.special.betainc(self.counts + 1, size, chance), ratio

    def baseline(self, shape: tuple[int, ...]) -> Baseline:
        mean = Source.of(self.mean.reshape(shape))
        return dataclasses.replace(
            Baseline.proportional(mean), notes={"variance": [self.a, self.b]}
        )

    def details(self) -> dict[str, str | float | int]:
        return {"dispersion": self.a, "dispersion_growth": self.b / self.a}


def _variance(counts: Floats, mean: Floats, start: tuple[float, float]) -> tuple[float, float]:
    """Fit a and b by maximum likelihood."""
    counts, mean = counts[mean > 0], mean[mean > 0]
    stride = even_stride(max(len(mean), 1), FITTED_CELLS)
    counts, mean, special = counts[::stride], mean[::stride], scipy.special
    some = counts > 0

    def deviance(logs: Floats) -> tuple[float, Floats]:
        terms = np.exp(logs[0]), np.exp(logs[1]) * mean
        extra = terms[0] + terms[1]
        size, log_ratio = mean / extra, np.log1p(extra)
        y, r = counts[some], size[some]
        value = (special.gammaln(y + r) - special.gammaln(r)).sum()
        value += counts @ (np.log(extra) - log_ratio) - size @ log_ratio
        by_size = -log_ratio
        by_size[some] += special.digamma(y + r) - special.digamma(r)
        slope = ((counts - mean) / (1 + extra) - by_size * size) / extra
        return -value, -np.array([terms[0] * slope.sum(), terms[1] @ slope])

    first = np.log([max(start[0] - 1, 0.1), max(start[1], 0.02)])
    bounds = [(np.log(LEAST_SURPLUS), 25), (-25, 5)]
    logs = scipy.optimize.minimize(deviance, first, jac=True, bounds=bounds, tol=1e-7).x
    return 1 + float(np.exp(logs[0])), float(np.exp(logs[1]))
