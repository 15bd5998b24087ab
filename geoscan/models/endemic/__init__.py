"""Counts with a season, a trend and a past of their own."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from geoscan.core.field import Field
from geoscan.core.source import Floats, Grid, Source
from geoscan.core.validation import refuse
from geoscan.errors import InputError
from geoscan.models.base import Model, setting
from geoscan.models.context import Context, PerCell
from geoscan.models.counts.cases import count_faults
from geoscan.models.endemic.forecast import Forecast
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
    counts: ClassVar[bool] = True
    learns: ClassVar[bool] = True

    relative: bool = setting(False, "ignore a rise that is seen everywhere.")
    population: PerCell = setting(None, "the variable with each cell's population.", per_cell=True)

    def __post_init__(self) -> None:
        if self.relative not in (True, False):
            raise InputError(f"relative={self.relative!r} must be True or False.")

    def steps(self, data: Source, grid: Grid) -> Iterator[tuple[Floats, Floats]]:
        """Check the record, and return each step's counts and exposure, flat and 0 at gaps."""
        if not (grid.has_time or grid.dims[0] == "dim_0"):
            raise InputError(
                "Endemic learns from earlier time steps, and the data has no time dim. Name it "
                "'time' or label it with dates, or use Poisson() (--model poisson)."
            )
        if self.relative and data.size == grid.shape[0]:
            raise InputError(
                "relative=True (--relative) sets places against each other, and this is a single "
                "series. Drop it."
            )
        people = Source.of(1.0 if self.population is None else self.population, grid.shape)
        refuse(count_faults("population"), grid, data, people)
        return _steps(data, people)

    def fit(self, data: Source, context: Context) -> Field:
        """Return the usual level of the whole record, which figures draw. Scans use ``steps``."""
        steps, *_ = shape = context.grid.shape
        forecast = Forecast(Pace(context.grid.steps_per_year), steps, data.size // steps, 0)
        exposures = []
        for counts, exposure in self.steps(data, context.grid):
            forecast.learn(counts, exposure)
            exposures.append(exposure)
        rates, risks, _ = forecast.usual()
        usual = (np.array(exposures) * rates[:, None] * risks).reshape(shape)
        return Poisson(expected=usual).fit(data, context)


def _steps(data: Source, people: Source) -> Iterator[tuple[Floats, Floats]]:
    unit = 0.0
    for start, slab in data.slabs():
        for counts, sizes in zip(slab, people.read(start, start + len(slab)), strict=True):
            valid = np.ravel((counts >= 0) & (sizes > 0))
            exposure = np.where(valid, np.ravel(sizes), 0.0)
            unit = unit or float(exposure.max())
            yield np.where(valid, np.ravel(counts), 0.0), exposure / (unit or 1.0)
