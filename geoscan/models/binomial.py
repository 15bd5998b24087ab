"""Cases among trials, or cases and controls."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from geoscan.errors import InputError
from geoscan.fields.cases import (
    CORRELATED,
    cases_and_mass,
    check_total,
    checked,
    count_field,
    whole_rate,
)
from geoscan.fields.context import Context, PerCell
from geoscan.fields.field import Field
from geoscan.fields.source import Floats, Source, derive
from geoscan.fields.validation import Fault
from geoscan.kernels.spec import Kind, Statistic
from geoscan.models.base import Model
from geoscan.noise.counts import CountNull, Law

#: NumPy's hypergeometric sampler stops here.
LARGEST_URN = 10**9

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
_AS_COUNTS = "Use Poisson(population=trials, dispersion='estimate')."
REMEDIES = {
    "dispersion": _AS_COUNTS,
    "correlation": CORRELATED,
    "level": "For blocks that are new, scan the rates' anomalies, or use Permutation().",
    "season": "Scan the rates' anomalies, or use Permutation().",
}


@dataclass(frozen=True)
class BinomialLaw(Law):
    """Successes among as many trials as the mass."""

    def recursion(self) -> tuple[float, float, float]:
        """See ``Law.recursion``."""
        odds = self.rate / (1 - self.rate)
        return -math.log1p(-self.rate), odds, -odds

    def sample(self, rng: np.random.Generator, mass: Floats) -> Floats:
        """See ``Law.sample``."""
        return rng.binomial(mass.astype(np.int64), self.rate).astype(float)

    def share(self, rng: np.random.Generator, cases: Floats, mass: float, rest: float) -> Floats:
        """See ``Law.share``."""
        if max(mass, rest) < LARGEST_URN:
            return rng.hypergeometric(int(mass), int(rest), cases.astype(np.int64)).astype(float)
        # The binomial law with the hypergeometric's mean and variance.
        chance, drawn = mass / (mass + rest), cases / (mass + rest)
        either = chance + drawn - chance * drawn
        share = rng.binomial(np.rint(cases * chance / either).astype(np.int64), either)
        return np.asarray(np.clip(share, cases - rest, np.minimum(cases, mass)))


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
    array_fields: ClassVar[tuple[str, ...]] = ("trials", "controls")

    trials: PerCell = None
    controls: PerCell = None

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
        null = CountNull(
            mass,
            dataclasses.replace(statistic, rate=rate),
            BinomialLaw(min(rate, 1 - rate)),
            sign=1.0 if rate <= 0.5 else -1.0,
        )
        return checked(count_field(cases, statistic, null), context, REMEDIES)
