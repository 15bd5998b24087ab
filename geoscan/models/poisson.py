"""Counts of cases."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import ClassVar

from geoscan.errors import InputError
from geoscan.kernels.spec import Kind, Statistic
from geoscan.models.base import Context, Model, PerCell
from geoscan.models.count_null import CountNull, PoissonLaw
from geoscan.models.counts import cases_and_mass, check_total, count_field
from geoscan.models.field import Field
from geoscan.models.source import Source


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

    Examples
    --------
    >>> Poisson(expected=2.5).expected
    2.5
    """

    name: ClassVar[str] = "poisson"
    array_fields: ClassVar[tuple[str, ...]] = ("expected", "population")

    expected: PerCell = None
    population: PerCell = None
    dispersion: float | str = 1.0

    def __post_init__(self) -> None:
        if self.dispersion != 1:
            raise InputError("Only dispersion=1 is supported. Leave it out.")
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
        # Replicates hold whole cases.
        null_rate = 1.0 if known else max(round(total), total > 0) / mass.total
        null = CountNull(
            mass, dataclasses.replace(statistic, rate=null_rate), PoissonLaw(null_rate)
        )
        return count_field(cases, statistic, null, {})
