"""Counts of cases."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import ClassVar, cast

import numpy as np

from geoscan.core.domain import Domain
from geoscan.core.field import Field
from geoscan.core.source import Source
from geoscan.core.validation import is_number
from geoscan.errors import InputError
from geoscan.models.base import Model, setting
from geoscan.models.context import Context, PerCell
from geoscan.models.counts.cases import cases_and_mass, check_total
from geoscan.models.counts.fit import Counts
from geoscan.models.pace import Pace
from geoscan.models.world import World

DISPERSION = "the ratio of variance to mean, or 'estimate'.  [default: 1]"
ESTIMATE = "Use Poisson(dispersion='estimate') (--dispersion estimate)."
PERMUTE = "Use Permutation() (--model permutation)."
ENDEMIC = "Use Endemic() (--model endemic)."


def remedy(domain: Domain, otherwise: str) -> str:
    """Name Endemic, which assumes least, for a record that is long enough for it."""
    if not domain.has_time:
        return otherwise
    history = Pace(domain.steps_per_year).history
    if domain.shape[0] > history:
        return ENDEMIC
    return f"{otherwise} For alerts on more than {history} steps, u{ENDEMIC[1:]}"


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
    expected
        The known mean of each cell.
    population
        Anything proportional to the mean. The scan is then conditional on the total count, as it
        is with neither argument, which takes all cells as alike.
    dispersion
        The ratio of variance to mean, or ``"estimate"``. Above 1, z is divided by its root and
        the replicates are negative binomial. An estimate allows for a ratio that grows with the
        mean, and for correlated neighbours, where the data shows them.

    Examples
    --------
    >>> Poisson(expected=2.5).expected
    2.5
    """

    name: ClassVar[str] = "poisson"
    assumes: ClassVar[str] = (
        "cases fall by chance, in proportion to the population or to the counts expected"
    )
    counts: ClassVar[bool] = True

    expected: PerCell = setting(
        None, "the known expected count, a variable or a number.", per_cell=True
    )
    population: PerCell = setting(None, "the variable with each cell's population.", per_cell=True)
    dispersion: float | str = setting(1.0, DISPERSION, plain=1.0)

    def __post_init__(self) -> None:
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
        patterns = dict.fromkeys(("level", "season"), remedy(context.domain, PERMUTE))
        remedies = {"dispersion": ESTIMATE, "correlation": remedy(context.domain, ESTIMATE)}
        if self.expected is None and self.population is None:
            patterns["level"] = f"No population was given. {patterns['level']}"
        counts = Counts(cases, exposure, mass, total, known)
        field = counts.fit(self.dispersion, context, remedies | patterns)
        people = None if self.population is None else exposure
        return dataclasses.replace(
            field, baseline=dataclasses.replace(field.baseline, people=people)
        )

    def world(self, data: Source, context: Context) -> World:
        """See ``Model.world``."""
        return world_of(self.fit(data, context), self.dispersion)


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
