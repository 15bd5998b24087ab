"""Counts with a season, a trend and a past of their own."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import ClassVar

from geoscan.core.domain import Domain
from geoscan.core.field import Field
from geoscan.core.source import Source
from geoscan.core.validation import refuse
from geoscan.errors import InputError
from geoscan.models.base import Model, setting
from geoscan.models.context import Context, PerCell
from geoscan.models.counts.cases import POPULATION, count_faults
from geoscan.models.endemic.forecaster import Forecaster
from geoscan.models.pace import Pace
from geoscan.models.poisson import Poisson


@dataclass(frozen=True, eq=False)
class Endemic(Model):
    """Counts of a disease that is always about: each step is set against the steps before it.

    The record's own past gives the season, the trend, the weekdays of daily data, each place's
    level, a variance that grows with the mean, and the threshold. Past outbreaks are left out of
    all of them. Nothing is simulated. It needs 52 weeks, 56 days or 36 months of history.

    Parameters
    ----------
    relative
        Ignore a rise that is seen everywhere, and seek only places that rise more than the rest.
    population
        Anything proportional to the people at risk. It helps where the history is short or the
        population changes.

    Examples
    --------
    >>> Endemic(relative=True).relative
    True
    """

    name: ClassVar[str] = "endemic"
    assumes: ClassVar[str] = "cases follow the level, season and variance of the record's own past"
    counts: ClassVar[bool] = True
    learns: ClassVar[bool] = True

    relative: bool = setting(False, "ignore a rise that is seen everywhere.")
    population: PerCell = setting(None, POPULATION, per_cell=True)

    def __post_init__(self) -> None:
        if self.relative not in (True, False):
            raise InputError(f"relative={self.relative!r} must be True or False.")

    def check(self, data: Source, domain: Domain) -> None:
        """Refuse a record that cannot be forecast."""
        if not domain.starts_with_time:
            raise InputError(
                "Endemic learns from earlier time steps, and the data has no time dim. Name it "
                "'time' or label it with dates, or use Poisson() (--model poisson)."
            )
        if self.relative and data.size == domain.shape[0]:
            raise InputError(
                "relative=True (--relative) sets places against each other, and this is a single "
                "series. Drop it."
            )
        refuse(count_faults("population"), domain, data, self._people(domain))

    def forecaster(self, domain: Domain, horizon: int) -> Forecaster:
        """Start to forecast a record so many steps ahead."""
        return Forecaster(self._people(domain), Pace(domain.steps_per_year), horizon)

    def fit(self, data: Source, context: Context) -> Field:
        """Return the usual level of the whole record, with no outbreak set aside."""
        self.check(data, context.domain)
        forecaster = self.forecaster(context.domain, 1)
        for step in forecaster.steps(data):
            forecaster.take(*step)
            forecaster.learn()
        usual = forecaster.baseline()
        return dataclasses.replace(Poisson(expected=usual.slope).fit(data, context), baseline=usual)

    def _people(self, domain: Domain) -> Source:
        return Source.of(1.0 if self.population is None else self.population, domain.shape)
