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
from geoscan.models.binomial import FAULTS
from geoscan.models.context import Context, PerCell
from geoscan.models.counts.cases import POPULATION, count_faults
from geoscan.models.endemic.forecaster import Forecaster
from geoscan.models.endemic.reports import Reports
from geoscan.models.poisson import Poisson


@dataclass(frozen=True, eq=False)
class Endemic(Model):
    """Counts of a disease that is always about: each step is set against the steps before it.

    The record's own past gives the season, the trend, the weekdays of daily data, each place's
    level, a variance that grows with the mean, and the threshold. Past outbreaks are left out of
    all of them. Nothing is simulated. It needs 52 weeks, 56 days or 36 months of history.

    A change of level that lasts for months becomes the usual level, with a warning. If the counts
    have reporting delays, the latest steps are set against what is usually known by then.

    Parameters
    ----------
    relative : bool, default False
        Ignore a rise that is seen everywhere, and seek only places that rise more than the rest.
    population : array_like or str, optional
        Anything proportional to the people at risk. It helps where the history is short or the
        population changes.
    trials : float, array_like or str, optional
        Instead of ``population``, the number of tests, cases included. Positivity is then judged,
        so more testing alone raises no alert.

    Examples
    --------
    >>> import geoscan, numpy as np, xarray as xr
    >>> weeks = xr.date_range("2023-01-02", periods=80, freq="7D")
    >>> counts = xr.DataArray(np.random.default_rng(0).poisson(20, 80), {"time": weeks})
    >>> counts[-1] = 90
    >>> geoscan.identify(counts, geoscan.Endemic(), prospective=True)["observed"].item()
    90.0
    """

    name: ClassVar[str] = "endemic"
    assumes: ClassVar[str] = "cases follow the level, season and variance of the record's own past"
    counts: ClassVar[bool] = True
    learns: ClassVar[bool] = True

    relative: bool = setting(False, "ignore a rise that is seen everywhere.")
    population: PerCell = setting(None, POPULATION, per_cell=True)
    trials: PerCell = setting(None, "the number of trials, a variable or a number.", per_cell=True)

    def __post_init__(self) -> None:
        if self.relative not in (True, False):
            raise InputError(f"relative={self.relative!r} must be True or False.")
        if self.population is not None and self.trials is not None:
            raise InputError(
                "Endemic takes a population (--population), for incidence, or trials (--trials), "
                "for positivity. Drop one."
            )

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
        if self.trials is not None and domain.delays:
            raise InputError(
                "The cases have reporting delays and the trials have none, so what was known of "
                "the positivity at each step cannot be told. Drop reported (--reported), and give "
                "the cases and trials that are known so far."
            )
        of_trials = (*count_faults("number of trials"), FAULTS[0])
        faults = count_faults("population") if self.trials is None else of_trials
        refuse(faults, domain, data, self._people(domain))

    def reports(self, data: Source, domain: Domain, prospective: bool) -> Reports:
        """The steps of a record, as a forecaster takes them."""
        return Reports(data, self._people(domain), domain.delays, prospective)

    def forecaster(self, domain: Domain, horizon: int) -> Forecaster:
        """Start to forecast a record so many steps ahead."""
        return Forecaster(domain, horizon, self.trials is not None)

    def fit(self, data: Source, context: Context) -> Field:
        """Return the usual level of the whole record, with no outbreak set aside."""
        self.check(data, context.domain)
        forecaster = self.forecaster(context.domain, 1)
        for step in (reports := self.reports(data, context.domain, prospective=False)):
            forecaster.take(*step)
            forecaster.learn()
        usual = forecaster.baseline(reports.people)
        return dataclasses.replace(Poisson(expected=usual.slope).fit(data, context), baseline=usual)

    def _people(self, domain: Domain) -> Source:
        given = self.population if self.trials is None else self.trials
        return Source.of(1.0 if given is None else given, domain.shape)
