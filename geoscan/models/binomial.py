"""Cases among trials, or cases and controls."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from geoscan.core.baseline import Baseline
from geoscan.core.field import Evidence, Field
from geoscan.core.mass import Mass
from geoscan.core.source import Floats, Source, derive
from geoscan.core.validation import Fault
from geoscan.errors import InputError
from geoscan.kernels.spec import Kind, Statistic
from geoscan.models.base import Model, setting
from geoscan.models.context import Context, PerCell
from geoscan.models.counts import trend
from geoscan.models.counts.betabinomial import BetaBinomial
from geoscan.models.counts.cases import cases_and_mass, check_total, count_field, whole_rate
from geoscan.models.counts.copula import Marginal, fit_copula, restored
from geoscan.models.counts.distributions import BinomialCounts
from geoscan.models.counts.noise import CountNoise
from geoscan.models.diagnostics import Noise
from geoscan.models.poisson import DISPERSION, check_dispersion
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
ESTIMATE = "Give the model dispersion='estimate' (--model binomial --dispersion estimate)."
EACH_STEP = "Give the model time_trend='each_step' (--model binomial --time-trend each_step)."


@dataclass(frozen=True, eq=False)
class Binomial(Model):
    """Cases among a fixed number of people, with the risk changed inside a block.

    The scan is conditional on the total of the cases, as SaTScan's Bernoulli model is.

    Parameters
    ----------
    trials : float, array_like or str, optional
        The people of each cell, cases included.
    controls : float, array_like or str, optional
        Instead of ``trials``, the people who are not cases.
    dispersion : float or "estimate", default 1.0
        The ratio of the variance to the binomial's, or ``"estimate"``, as for test positivity. An
        estimate is beta-binomial, so that a site is not trusted the more for every test, and it
        allows for correlation in time and between neighbours.
    time_trend : {"loglinear", "each_step"}, optional
        As in :class:`Poisson`.

    Examples
    --------
    >>> import geoscan, numpy as np
    >>> positive = np.array([5, 4, 30, 28, 6, 5, 4, 5])
    >>> blocks = geoscan.identify(positive, geoscan.Binomial(trials=50))
    >>> int(blocks.dim_0_start[0]), int(blocks.dim_0_end[0])
    (2, 3)
    """

    name: ClassVar[str] = "binomial"
    assumes: ClassVar[str] = "everyone tested has the same chance of being a case"
    counts: ClassVar[bool] = True

    trials: PerCell = setting(None, "the number of trials, a variable or a number.", per_cell=True)
    controls: PerCell = setting(
        None, "the variable with each cell's controls, in place of --trials.", per_cell=True
    )
    dispersion: float | str = setting(1.0, DISPERSION)
    time_trend: str | None = setting(None, trend.HELP)

    def __post_init__(self) -> None:
        check_dispersion(self.dispersion)
        trend.check_trend(self.time_trend)
        # A model that is named for its other settings may yet take the trials of some places.
        if self._plain or self.trials is not None:
            self._check_trials()

    @property
    def _plain(self) -> bool:
        return self.dispersion == 1 and self.time_trend is None

    def _check_trials(self) -> None:
        if (self.trials is None) == (self.controls is None):
            raise InputError(
                "Binomial needs either trials (--trials), which include the cases, or controls "
                "(--controls), which do not."
            )

    def fit(self, data: Source, context: Context) -> Field:
        """Estimate one risk for all cells."""
        self._check_trials()
        trend.check_trend(self.time_trend, context.domain)
        if self.trials is None:
            trials = derive(np.add, data, context.per_cell(self.controls))
        else:
            trials = context.per_cell(self.trials)
        cases, mass, total = cases_and_mass(data, trials, "number of trials", context, *FAULTS)
        check_total(mass.total, "trials")
        if not self._plain and 0 < total < mass.total:
            return self._varying(cases, mass, context)
        statistic = Statistic(Kind.BINOMIAL, mass.total, total / mass.total, conditional=True)
        rate = whole_rate(total, mass)
        null = CountNoise(
            mass,
            dataclasses.replace(statistic, rate=rate),
            BinomialCounts(min(rate, 1 - rate)),
            sign=1.0 if rate <= 0.5 else -1.0,
        )
        field = count_field(cases, trials, statistic, null)
        remedies = dict.fromkeys(("dispersion", "correlation", "level"), ESTIMATE)
        remedies |= dict.fromkeys(("season", "time_trend"), EACH_STEP)
        return null.check(field, Sample.of(field, context), remedies)

    def _varying(self, cases: Source, mass: Mass, context: Context) -> Field:
        """Fit a risk that varies from step to step, or by chance from cell to cell."""
        counts, trials = (Marginal.rows(each, context.domain) for each in (cases, mass.source))
        estimated = self.dispersion == "estimate"
        stated = 1.0 if estimated else float(self.dispersion)
        start = BetaBinomial(counts, trials, trials, stated, 0.0, estimated, self.time_trend)
        field = fit_copula(start, context)
        remedies = {} if estimated else {"dispersion": ESTIMATE}
        remedies |= {} if self.time_trend else {"time_trend": EACH_STEP}
        assert isinstance(field.null, Noise)
        return field.null.check(field, Sample.of(field, context), remedies)

    @classmethod
    def restore(
        cls, data: Source, baseline: Baseline, statistic: Statistic, context: Context
    ) -> Evidence:
        """See ``Model.restore``."""
        if statistic.whole:
            return Evidence.of(data, baseline, statistic)
        counts, mean, trials = (
            Marginal.rows(each, context.domain) for each in (data, baseline.slope, baseline.weight)
        )
        marginal = BetaBinomial(counts, mean, trials, *baseline.notes["variance"])
        return restored(marginal, baseline, statistic)

    def world(self, data: Source, context: Context) -> World:
        """See ``Model.world``."""
        if not self._plain:
            raise InputError("power simulates binomial counts. Drop dispersion and time_trend.")
        field = self.fit(data, context)
        mean, trials = field.means(), field.mass.source.read(0, data.shape[0])

        def draw(rng: np.random.Generator, mean: Floats) -> ArrayLike:
            risk = np.minimum(mean / np.maximum(trials, 1), 1)
            return rng.binomial(np.rint(trials).astype(np.int64), risk)

        held = {"trials": Source.of(trials), "controls": None}
        return World(mean, draw, float(np.nanmean(mean)), held=held)
