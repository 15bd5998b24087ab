"""Counts of cases."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import ClassVar, cast

import numpy as np

from geoscan.core.domain import Domain
from geoscan.core.field import Field
from geoscan.core.source import Source, derive
from geoscan.core.validation import is_number
from geoscan.errors import InputError
from geoscan.models.base import Model, setting
from geoscan.models.context import Context, PerCell
from geoscan.models.counts import trend
from geoscan.models.counts.cases import POPULATION, cases_and_mass, check_total
from geoscan.models.counts.choice import between_outbreaks, rejected_by, remedy
from geoscan.models.counts.fit import Counts
from geoscan.models.world import World

DISPERSION = "the variance over that of the model, or 'estimate'.  [default: 1]"
ESTIMATE = "Use Poisson(dispersion='estimate') (--dispersion estimate)."
PERMUTE = "Use Permutation() (--model permutation)."
TREND = "Give the model time_trend='loglinear' (--time-trend loglinear)."
ONE_MAP = (
    "One map cannot tell overdispersion from clusters. To take all but the plainest clusters as "
    f"overdispersion, u{ESTIMATE[1:]}"
)


def check_dispersion(dispersion: object) -> None:
    """Refuse what is neither a ratio of variance to mean nor a request to estimate one."""
    if dispersion != "estimate" and not (is_number(dispersion) and cast(float, dispersion) >= 1):
        raise InputError(
            f"dispersion={dispersion!r} must be 'estimate' or the ratio of variance to mean, "
            "1 or more."
        )


@dataclass(frozen=True, eq=False)
class Poisson(Model):
    """Poisson counts, with the rate changed inside a block. Counts may be fractional.

    Parameters
    ----------
    expected : float, array_like or str, optional
        The known mean of each cell.
    population : array_like or str, optional
        Anything proportional to the mean. The scan is then conditional on the total count, as it
        is with neither argument, which takes all cells as alike.
    dispersion : float or "estimate", default 1.0
        The ratio of variance to mean, or ``"estimate"``. Above 1, z is divided by its root and
        the replicates are negative binomial. An estimate allows for a ratio that grows with the
        mean, and for correlated neighbours, where the data shows them. For counts through time,
        :class:`NegativeBinomial` has far more power.
    time_trend : {"loglinear", "each_step"}, optional
        ``"loglinear"`` or ``"each_step"`` scales the baseline to the totals of the steps, along a
        curve or one by one, so that a rise which all places share is no cluster.

    Examples
    --------
    >>> import geoscan, numpy as np
    >>> counts, people = np.array([5, 50, 30, 5, 5]), np.array([100, 1000, 100, 100, 100])
    >>> blocks = geoscan.identify(counts, geoscan.Poisson(population=people))
    >>> int(blocks.dim_0_start[0]), int(blocks.dim_0_end[0])
    (2, 2)
    """

    name: ClassVar[str] = "poisson"
    assumes: ClassVar[str] = (
        "cases fall by chance, in proportion to the population or to the counts expected"
    )
    counts: ClassVar[bool] = True

    expected: PerCell = setting(
        None, "the known expected count, a variable or a number.", per_cell=True
    )
    population: PerCell = setting(None, POPULATION, per_cell=True)
    dispersion: float | str = setting(1.0, DISPERSION, plain=1.0)
    time_trend: str | None = setting(None, trend.HELP)

    def __post_init__(self) -> None:
        trend.check_trend(self.time_trend)
        check_dispersion(self.dispersion)
        if self.expected is not None and self.population is not None:
            raise InputError(
                "Poisson takes expected or population, not both. Keep expected if the mean of "
                "each cell is known, and population if only their proportions are."
            )

    def fit(self, data: Source, context: Context) -> Field:
        """Take the baseline as known, or scale it to the total count."""
        known = self.expected is not None
        given = self.expected if known else 1.0 if self.population is None else self.population
        exposure, name = context.per_cell(given), "expected count" if known else "population"
        cases, mass, total = cases_and_mass(data, exposure, name, context)
        if known:
            check_total(mass.total, "expected counts")
        trend.check_trend(self.time_trend, context.domain)
        counts, remedies = (
            Counts(cases, exposure, mass, total, known),
            self._remedies(context.domain),
        )
        field = counts.with_trend(self.time_trend, context).fit(self.dispersion, context, remedies)
        if "time_trend" in field.failed:
            adjusted = counts.with_trend("loglinear", context).fit(
                self.dispersion, context, remedies
            )
            field = _with_trend_first(field, adjusted)
        people = None if self.population is None else exposure
        return dataclasses.replace(
            field, baseline=dataclasses.replace(field.baseline, people=people)
        )

    def _remedies(self, domain: Domain) -> dict[str, str]:
        dropped = [name for name in ("dispersion", "time_trend") if self.is_set(name)]
        estimate = ESTIMATE if domain.has_time else ONE_MAP
        remedies = dict.fromkeys(("dispersion", "correlation"), remedy(domain, estimate, *dropped))
        remedies |= dict.fromkeys(("level", "season"), remedy(domain, PERMUTE, *dropped))
        if self.expected is None and self.population is None:
            remedies["level"] = f"No population was given. {remedies['level']}"
        return remedies | ({} if self.time_trend else {"time_trend": TREND})

    def rejection(self, data: Source, field: Field, context: Context) -> str:
        """See ``Model.rejection``. Lasting differences and a trend are findings, and no reason."""
        if (calm := between_outbreaks(data, field, context)) is None:
            return ""
        expected = derive(lambda cases, mass: mass + 0 * cases, calm, field.mass.source)
        seen, due = (sum(np.nansum(s, 0) for _, s in each.slabs()) for each in (calm, expected))
        risks = Source.of(np.asarray(seen / np.maximum(due, 1e-300))[None], data.shape)
        lasting = Poisson(population=derive(np.multiply, expected, risks), time_trend="loglinear")
        return rejected_by(lasting.fit(calm, context), "Poisson")

    def world(self, data: Source, context: Context) -> World:
        """See ``Model.world``."""
        return world_of(self.fit(data, context), self.dispersion)


def _with_trend_first(field: Field, adjusted: Field) -> Field:
    """Let a failure that allowing for the trend would end name that, and the trend any other."""
    remedy = next((each.remedy for each in adjusted.failed.values()), TREND)
    diagnostics = tuple(dataclasses.replace(each, remedy=remedy) for each in field.diagnostics)
    return dataclasses.replace(field, diagnostics=diagnostics)


def world_of(field: Field, dispersion: float | str) -> World:
    """Return how to make more counts like those of a fitted field."""
    mean, excess = field.means(), float(field.details.get("dispersion", 1)) - 1
    if "dispersion_growth" in field.details:
        raise InputError(
            "These counts vary the more the larger their mean, which power cannot simulate. State "
            "one dispersion, as a number."
        )
    return World(
        mean,
        lambda rng, mean: rng.poisson(rng.gamma(mean / excess, excess) if excess else mean),
        float(np.nanmean(mean)),
        estimated=dispersion == "estimate",
    )
