"""Space-time clusters from cases alone."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from geoscan.errors import InputError
from geoscan.fields.cases import NEGATIVE, count_field
from geoscan.fields.context import Context
from geoscan.fields.field import Field
from geoscan.fields.mass import measure
from geoscan.fields.sample import Sample
from geoscan.fields.source import Source
from geoscan.fields.validation import INFINITE, Fault, refuse
from geoscan.fields.world import World
from geoscan.kernels.spec import Kind, Statistic
from geoscan.models.base import Model, setting
from geoscan.models.poisson import DISPERSION, Poisson, check_dispersion, remedy, world_of
from geoscan.noise.overdispersed import Counts
from geoscan.noise.permutation import Margins, PermutationNoise

FRACTIONAL = Fault(
    lambda cases, *_: cases > np.floor(cases),
    "a fractional count",
    "Permutation shuffles whole cases: round them, or use Poisson.",
)
ESTIMATE = "Use Permutation(dispersion='estimate') (--model permutation --dispersion estimate)."
BY_MONTH = "Places differ in their season. Use Permutation(strata='month') (--strata month)."


@dataclass(frozen=True, eq=False)
class Permutation(Model):
    """Cases without a population: a block has more cases than its places and times explain.

    Replicates shuffle the dates among the cases, so each place and each step keeps its total.
    Time is the first axis of a plain array.

    Parameters
    ----------
    strata
        Shuffle only within ``"weekday"``, ``"month"``, or the values of a coordinate or an array
        along time.
    dispersion
        As in :class:`Poisson`, for cases that come in batches or spread. Unless it is 1, the
        replicates are negative binomial counts about what the places and times explain.

    Examples
    --------
    >>> Permutation(strata="weekday").strata
    'weekday'
    """

    name: ClassVar[str] = "permutation"
    counts: ClassVar[bool] = True

    strata: Any = setting(
        None, "shuffle within each weekday, month or value of this variable.", timed="strata"
    )
    dispersion: float | str = setting(1.0, DISPERSION, plain=1.0)

    def __post_init__(self) -> None:
        check_dispersion(self.dispersion)

    def fit(self, data: Source, context: Context) -> Field:
        """Take the expected cases from the margins."""
        grid = context.grid
        if not (grid.has_time or grid.dims[0] == "dim_0") or not 1 < grid.shape[0] < data.size:
            raise InputError(
                "Permutation needs several time steps and several places. "
                "Name the time dim 'time', or use Poisson."
            )
        refuse((INFINITE, NEGATIVE, FRACTIONAL), grid, data)
        margins = Margins.of(data, grid, self.strata)
        total = int(margins.by_step.sum())
        if total == 0:
            return Poisson().fit(data, context)
        mass = measure(margins.expected(grid.shape), context)
        statistic = Statistic(Kind.POISSON, mass.total, total / mass.total, conditional=True)
        cases = context.hold(Source(grid.shape, lambda *span: np.fmax(data.read(*span), 0)))
        remedies = dict.fromkeys(("dispersion", "correlation"), remedy(grid, ESTIMATE))
        remedies["dispersion"] = f"Cases may come in batches. {remedies['dispersion']}"
        remedies["season"] = BY_MONTH if self.strata is None else remedy(grid, BY_MONTH)
        if self.dispersion != 1:
            return Counts(cases, mass, total, known=False).fit(self.dispersion, context, remedies)
        null = PermutationNoise(mass, statistic, margins)
        field = count_field(cases, statistic, null)
        return null.check(field, Sample.of(field, context), remedies)

    def world(self, data: Source, context: Context) -> World:
        """See ``Model.world``."""
        return world_of(self.fit(data, context), self.dispersion)
