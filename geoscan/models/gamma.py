"""Positive measurements whose spread grows with their mean."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from geoscan.errors import InputError
from geoscan.fields.cases import checked
from geoscan.fields.context import Context, PerCell
from geoscan.fields.field import Field, Null, Singles
from geoscan.fields.mass import measure
from geoscan.fields.source import Floats, Source, derive
from geoscan.fields.validation import INFINITE, Fault, is_number, refuse
from geoscan.kernels.spec import LANES, Kind, Statistic
from geoscan.models.base import Model

FAULTS = (
    INFINITE,
    Fault(
        lambda data, mean: data < 0,
        "a negative value",
        "Gamma data cannot be negative: mask them, or use the Gaussian model.",
    ),
    Fault(
        lambda data, mean: ~np.isnan(data) & ~(np.isfinite(mean) & (mean > 0)),
        "a value but no positive, finite mean",
        "Fix the mean or mask them.",
    ),
)
REMEDIES = {
    "dispersion": "Lower the shape to mean**2 / variance, or use Robust().",
    "correlation": "Use Robust(), which allows for correlation.",
    "level": "Give the mean of each cell.",
    "season": "Put the season into the mean.",
}


@dataclass(frozen=True)
class GammaNull(Null):
    """Gamma cells whose shape is their mass, scaled to their total where that is estimated."""

    def draw(self, rng: np.random.Generator) -> Iterator[tuple[Singles, Floats]]:
        """See ``Null.draw``."""
        rest = self.mass.total
        left = np.full(LANES, rest)
        for piece in self.mass.pieces():
            mass = piece.reshape(-1, 1)
            values = rng.standard_gamma(self.mass.cell or mass, (len(mass), LANES))
            if self.statistic.conditional and (here := float(mass.sum())):
                rest -= here
                share = left * rng.beta(here, rest, LANES) if rest else left
                left = left - share
                values *= share / np.maximum(values.sum(axis=0), 1e-290)
            yield (values - mass).astype(np.float32), piece.ravel()


@dataclass(frozen=True, eq=False)
class Gamma(Model):
    """Gamma values, such as waiting times or rainfall, with the mean scaled inside a block.

    Parameters
    ----------
    shape
        The mean squared over the variance. At 1 the values are exponential.
    mean
        A scalar or a value for each cell. None estimates one value for all cells.

    Examples
    --------
    >>> Gamma(shape=2.0).shape
    2.0
    """

    name: ClassVar[str] = "gamma"
    array_fields: ClassVar[tuple[str, ...]] = ("mean",)

    shape: float = 1.0
    mean: PerCell = None

    def __post_init__(self) -> None:
        if not is_number(self.shape, 0):
            raise InputError(f"shape={self.shape!r} must be a positive number, such as 1.")

    def fit(self, data: Source, context: Context) -> Field:
        """Scale each cell to a mean equal to its shape."""
        mean = context.per_cell(1.0 if self.mean is None else self.mean)
        refuse(FAULTS, context.grid, data, mean)
        mass = measure(derive(lambda x: np.where(np.isnan(x), 0.0, self.shape), data), context)
        ratios = derive(lambda x, m: np.where(x > 0, x / np.where(m > 0, m, 1), 0.0), data, mean)
        average = sum(float(slab.sum()) for _, slab in ratios.slabs()) / mass.n_valid
        if average == 0 or (self.mean is not None and average > 1e6):
            raise InputError(
                f"The data averages {average:.3g} times its mean, which no gamma noise does. "
                "Check the variable, its fill value and the mean."
            )
        unit = average if self.mean is None else 1.0
        statistic = Statistic(Kind.GAMMA, mass.total, 1.0, conditional=self.mean is None)
        field = Field(
            values=context.hold(derive(lambda x, m: x / unit * m, ratios, mass.source)),
            mass=mass,
            statistic=statistic,
            null=GammaNull(mass, statistic),
            effect="relative_risk",
            observed=data,
            expected=lambda rate: derive(lambda given: given * unit * rate, mean),
            details={"estimated_mean": unit} if self.mean is None else {},
        )
        return checked(field, context, REMEDIES)
