"""A field of Poisson counts, or of counts that vary more."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from geoscan.core import passes
from geoscan.core.baseline import by_step
from geoscan.core.field import Field
from geoscan.core.mass import Mass, measure
from geoscan.core.source import Source, derive
from geoscan.kernels.spec import Kind, Statistic
from geoscan.models.context import Context
from geoscan.models.counts.cases import count_field, whole_rate
from geoscan.models.counts.dispersion import growth, patch_ratio, plain_signals, ratio
from geoscan.models.counts.distributions import NegativeBinomialCounts
from geoscan.models.counts.noise import CountNoise
from geoscan.models.counts.trend import trend_factors
from geoscan.models.sample import Sample


@dataclass(frozen=True)
class Counts:
    """Cases whose means are their mass, if those are ``known``, or else in proportion to it."""

    cases: Source
    #: The mass before the gaps of the data were taken out of it.
    exposure: Source
    mass: Mass
    total: float
    known: bool
    each_step: bool = False

    @property
    def rate(self) -> float:
        """The cases to a unit of mass."""
        return 1.0 if self.known else self.total / self.mass.total

    def with_trend(self, time_trend: str | None, context: Context) -> Counts:
        """The same with means that follow the totals of the steps."""
        if time_trend is None or not self.total:
            return self
        observed, expected = map(passes.step_totals, (self.cases, self.mass.source))
        factors = trend_factors(observed, expected, time_trend)
        exposure, mass = (by_step(each, factors) for each in (self.exposure, self.mass.source))
        each_step = time_trend == "each_step"
        return Counts(
            self.cases, exposure, measure(mass, context.hold), self.total, False, each_step
        )

    def fit(self, dispersion: float | str, context: Context, remedies: Mapping[str, str]) -> Field:
        """Return the checked field. An estimate is itself the remedy for what it allows for."""
        if dispersion != "estimate":
            return self._checked(float(dispersion), 0.0, context, remedies)
        counts, sample = self, Sample.of(self._field(1.0, 0.0)[1], context)
        first = ratio(sample)[0]
        signals = plain_signals(sample, first) if first > 1 else []
        if slope := growth(sample, signals) if first > 1 else 0.0:
            counts = self._evened(slope, context)
            sample = Sample.of(counts._field(1.0, 0.0)[1], context)
        others = {name: text for name, text in remedies.items() if name != "dispersion"}
        estimate = ratio(sample, signals)
        field = counts._checked(*estimate, context, others)
        if "correlation" in field.failed:
            signals = plain_signals(sample, patch_ratio(sample, signals)[0])
            del others["correlation"]
            field = counts._checked(*patch_ratio(sample, signals), context, others)
        if not slope:
            return field
        field.details["dispersion_growth"] = slope
        baseline = dataclasses.replace(field.baseline, slope=self.exposure)
        return dataclasses.replace(field, observed=self.cases, baseline=baseline)

    def _field(self, dispersion: float, error: float) -> tuple[CountNoise, Field]:
        scale, null_rate = math.sqrt(dispersion), 1.0
        statistic = Statistic(Kind.POISSON, self.mass.total, self.rate, not self.known, scale)
        if not self.known:
            null_rate = whole_rate(self.total, self.mass)
        distribution = NegativeBinomialCounts(null_rate, dispersion, error)
        drawn = dataclasses.replace(statistic, rate=null_rate)
        null = CountNoise(self.mass, drawn, distribution, each_step=self.each_step)
        return null, count_field(self.cases, self.exposure, statistic, null)

    def _checked(
        self, dispersion: float, error: float, context: Context, remedies: Mapping[str, str]
    ) -> Field:
        null, field = self._field(dispersion, error)
        field.details["dispersion"] = dispersion
        return null.check(field, Sample.of(field, context), remedies)

    def _evened(self, slope: float, context: Context) -> Counts:
        """Weight each cell so that all have one ratio of variance to mean, and keep the total."""
        steep = slope * self.rate
        shrunk = derive(lambda mass: mass / (1 + steep * mass), self.mass.source)
        scale = self.mass.total / passes.total(shrunk, "Weighting the cases")
        weights = derive(lambda mass: scale / (1 + steep * mass), self.mass.source)
        cases = context.hold(derive(np.multiply, self.cases, weights))
        mass = measure(derive(np.multiply, self.mass.source, weights), context.hold)
        exposure = derive(lambda mass: mass * scale / (1 + steep * np.abs(mass)), self.exposure)
        return Counts(
            cases,
            exposure,
            mass,
            passes.total(cases, "Weighting the cases"),
            self.known,
            self.each_step,
        )
