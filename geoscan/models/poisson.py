"""Counts of cases."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from geoscan.errors import InputError
from geoscan.fields.cases import cases_and_mass, check_total, count_field, whole_rate
from geoscan.fields.context import Context, PerCell
from geoscan.fields.field import Field
from geoscan.fields.sample import Sample
from geoscan.fields.source import Source
from geoscan.fields.validation import is_number
from geoscan.fields.world import World
from geoscan.kernels.spec import Kind, Statistic
from geoscan.models.base import Model, setting
from geoscan.noise.counts import CORRELATED, CountNoise
from geoscan.noise.laws import NegativeBinomialLaw

REMEDIES = {
    "dispersion": "Use Poisson(dispersion='estimate') (--dispersion estimate).",
    "correlation": f"Check the population. If it is right: {CORRELATED}",
    "level": "Give each cell's population, or use Permutation() (--model permutation).",
    "season": "Put the season into expected, or use Permutation() (--model permutation).",
}


@dataclass(frozen=True, eq=False)
class Poisson(Model):
    """Poisson counts, with the rate changed inside a block. Counts may be fractional.

    Parameters
    ----------
    expected
        The known mean of each cell.
    population
        Anything proportional to the mean. The scan is then conditional on the total count, as it
        is with neither argument, which takes all cells as alike.
    dispersion
        The ratio of variance to mean, or ``"estimate"``. Above 1, z is divided by its root and
        the replicates are negative binomial.

    Examples
    --------
    >>> Poisson(expected=2.5).expected
    2.5
    """

    name: ClassVar[str] = "poisson"
    counts: ClassVar[bool] = True

    expected: PerCell = setting(
        None, "the known expected count, a variable or a number.", per_cell=True
    )
    population: PerCell = setting(None, "the variable with each cell's population.", per_cell=True)
    dispersion: float | str = setting(
        1.0, "the ratio of variance to mean, or 'estimate'.  [default: 1]", plain=1.0
    )

    def __post_init__(self) -> None:
        if self.dispersion != "estimate" and not (
            is_number(self.dispersion) and float(self.dispersion) >= 1
        ):
            raise InputError(
                f"dispersion={self.dispersion!r} must be 'estimate' or the ratio of variance to "
                "mean, 1 or more."
            )
        if self.expected is not None and self.population is not None:
            raise InputError(
                "Poisson takes expected or population, not both. Keep expected if the mean of "
                "each cell is known, and population if only their proportions are."
            )

    def fit(self, data: Source, context: Context) -> Field:
        """Take the baseline as known, or scale it to the total count."""
        known = self.expected is not None
        exposure = self.expected if known else 1.0 if self.population is None else self.population
        name = "expected count" if known else "population"
        cases, mass, total = cases_and_mass(data, context.per_cell(exposure), name, context)
        if known:
            check_total(mass.total, "expected counts")
        rate = 1.0 if known else total / mass.total
        statistic = Statistic(Kind.POISSON, mass.total, rate, conditional=not known)
        null_rate = 1.0 if known else whole_rate(total, mass)

        def dispersed(dispersion: float, error: float) -> tuple[CountNoise, Field]:
            scaled = dataclasses.replace(statistic, scale=math.sqrt(dispersion))
            law = NegativeBinomialLaw(null_rate, dispersion, error)
            null = CountNoise(mass, dataclasses.replace(scaled, rate=null_rate), law)
            return null, count_field(cases, scaled, null)

        remedies, error = dict(REMEDIES), 0.0
        if self.dispersion == "estimate":
            plain = Sample.of(dispersed(1.0, 0.0)[1], context)
            dispersion, error = CountNoise.estimate_dispersion(plain)
            del remedies["dispersion"]
        else:
            dispersion = float(self.dispersion)
        null, field = dispersed(dispersion, error)
        field.details["dispersion"] = dispersion
        return null.check(field, Sample.of(field, context), remedies)

    def world(self, data: Source, context: Context) -> World:
        """See ``Model.world``."""
        if self.dispersion == "estimate":
            raise InputError(
                "power cannot allow for a dispersion that each scan estimates anew. State it as a "
                "number; a scan's result gives its estimate in attrs['dispersion']."
            )
        mean, excess = self.fit(data, context).means(), float(self.dispersion) - 1
        return World(
            mean,
            lambda rng, mean: rng.poisson(rng.gamma(mean / excess, excess) if excess else mean),
            float(np.nanmean(mean)),
        )
