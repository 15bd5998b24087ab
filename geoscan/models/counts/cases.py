"""What the models of counts share."""

from __future__ import annotations

import numpy as np

from geoscan.core import passes
from geoscan.core.baseline import Baseline
from geoscan.core.field import Field, Null
from geoscan.core.mass import Mass, measure, never_empty
from geoscan.core.source import Source, derive
from geoscan.core.validation import INFINITE, Fault, refuse
from geoscan.errors import InputError
from geoscan.kernels.spec import Statistic
from geoscan.models.context import Context

#: The null recovers whole counts from float32 sums, which is safe up to this total.
MOST_CASES = 1e12

POPULATION = "the population, a variable or a netCDF raster."
NEGATIVE = Fault(
    lambda data, *_: data < 0,
    "a negative count",
    "Counts cannot be negative: mask them, or use the Gaussian model for measurements.",
)


def count_faults(name: str) -> tuple[Fault, ...]:
    """What can be wrong with counts and their exposure, which goes by this name."""
    remedy = f"Fix the {name} or mask them."
    return (
        INFINITE,
        NEGATIVE,
        Fault(
            lambda cases, base: ~np.isnan(cases) & ((base < 0) | np.isinf(base)),
            f"a negative or infinite {name}",
            remedy,
        ),
        Fault(lambda cases, base: (cases > 0) & ~(base > 0), f"cases but no {name}", remedy),
    )


def cases_and_mass(
    data: Source, exposure: Source, name: str, context: Context, *more: Fault
) -> tuple[Source, Mass, float]:
    """Check counts against their exposure; return them without gaps, their mass and their total."""
    refuse((*count_faults(name), *more), context.domain, data, exposure)
    raw = derive(lambda cases, base: np.where((cases >= 0) & (base > 0), base, 0.0), data, exposure)
    cases = context.hold(derive(lambda values: np.where(values > 0, values, 0.0), data))
    total = passes.total(cases, "Counting the cases")
    check_total(total, "counts")
    raw = raw if total else never_empty(raw, data)
    return cases, measure(raw, context.hold), total


def check_total(total: float, name: str) -> None:
    """Refuse more cases than the null can count exactly."""
    if total > MOST_CASES:
        raise InputError(
            f"The {name} sum to {total:.3g}; the limit is {MOST_CASES:.0e}. Mask any fill "
            "values, or use the Gaussian model, which fits such large counts."
        )


def count_field(cases: Source, exposure: Source, statistic: Statistic, null: Null) -> Field:
    """A field whose expected count is a rate times the exposure."""
    return Field(
        values=cases,
        mass=null.mass,
        statistic=statistic,
        null=null,
        observed=cases,
        baseline=Baseline.proportional(exposure),
    )


def whole_rate(total: float, mass: Mass) -> float:
    """The rate of replicates, which hold whole cases."""
    return max(round(total), total > 0) / mass.total
