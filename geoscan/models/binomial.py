"""Cases among trials, or cases and controls."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from geoscan.core.field import Field
from geoscan.core.source import Floats, Source, derive
from geoscan.core.validation import Fault
from geoscan.errors import InputError
from geoscan.kernels.spec import Kind, Statistic
from geoscan.models.base import Model, setting
from geoscan.models.context import Context, PerCell
from geoscan.models.counts.cases import cases_and_mass, check_total, count_field, whole_rate
from geoscan.models.counts.distributions import BinomialCounts
from geoscan.models.counts.noise import CountNoise
from geoscan.models.poisson import PERMUTE, remedy
from geoscan.models.sample import Sample
from geoscan.models.world import World

FAULTS = (
    Fault(
        lambda cases, trials: cases > trials,
        "more cases than trials",
        "Trials include the cases, and controls cannot be negative. Fix them or mask them.",
    ),
    Fault(
        lambda cases, trials: ~np.isnan(cases) & (trials > np.floor(trials)),
        "a fractional number of trials",
        "Round them, or use Poisson(population=...).",
    ),
)
AS_COUNTS = (
    "Give the trials as the population, and use Poisson(dispersion='estimate') "
    "(--dispersion estimate)."
)


@dataclass(frozen=True, eq=False)
class Binomial(Model):
    """Cases among a fixed number of people, with the risk changed inside a block.

    The scan is conditional on the total of the cases, as SaTScan's Bernoulli model is.

    Parameters
    ----------
    trials
        The people of each cell, cases included.
    controls
        Instead of ``trials``, the people who are not cases.

    Examples
    --------
    >>> Binomial(trials=10).trials
    10
    """

    name: ClassVar[str] = "binomial"
    assumes: ClassVar[str] = "everyone tested has the same chance of being a case"
    counts: ClassVar[bool] = True

    trials: PerCell = setting(None, "the number of trials, a variable or a number.", per_cell=True)
    controls: PerCell = setting(
        None, "the variable with each cell's controls, in place of --trials.", per_cell=True
    )

    def __post_init__(self) -> None:
        if (self.trials is None) == (self.controls is None):
            raise InputError(
                "Binomial needs either trials (--trials), which include the cases, or controls "
                "(--controls), which do not."
            )

    def fit(self, data: Source, context: Context) -> Field:
        """Estimate one risk for all cells."""
        if self.trials is None:
            trials = derive(np.add, data, context.per_cell(self.controls))
        else:
            trials = context.per_cell(self.trials)
        cases, mass, total = cases_and_mass(data, trials, "number of trials", context, *FAULTS)
        check_total(mass.total, "trials")
        statistic = Statistic(Kind.BINOMIAL, mass.total, total / mass.total, conditional=True)
        rate = whole_rate(total, mass)
        null = CountNoise(
            mass,
            dataclasses.replace(statistic, rate=rate),
            BinomialCounts(min(rate, 1 - rate)),
            sign=1.0 if rate <= 0.5 else -1.0,
        )
        field = count_field(cases, trials, statistic, null)
        remedies = dict.fromkeys(("dispersion", "correlation"), AS_COUNTS)
        remedies |= dict.fromkeys(("level", "season"), remedy(context.domain, PERMUTE))
        return null.check(field, Sample.of(field, context), remedies)

    def world(self, data: Source, context: Context) -> World:
        """See ``Model.world``."""
        field = self.fit(data, context)
        mean, trials = field.means(), field.mass.source.read(0, data.shape[0])

        def draw(rng: np.random.Generator, mean: Floats) -> ArrayLike:
            risk = np.minimum(mean / np.maximum(trials, 1), 1)
            return rng.binomial(np.rint(trials).astype(np.int64), risk)

        held = {"trials": Source.of(trials), "controls": None}
        return World(mean, draw, float(np.nanmean(mean)), held=held)
