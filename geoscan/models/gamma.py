"""Positive measurements whose standard deviation grows with their mean."""

from __future__ import annotations

from collections.abc import Container, Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from geoscan.core.baseline import Baseline
from geoscan.core.field import Field, Singles
from geoscan.core.mass import measure
from geoscan.core.passes import total
from geoscan.core.source import Floats, Source, derive
from geoscan.core.validation import INFINITE, Fault, is_number, refuse
from geoscan.errors import InputError
from geoscan.kernels.spec import LANES, Kind, Statistic
from geoscan.models.base import Model, setting
from geoscan.models.context import Context, PerCell
from geoscan.models.counts.noise import count_tests
from geoscan.models.diagnostics import Noise, Tests
from geoscan.models.sample import Sample
from geoscan.models.world import World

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


@dataclass(frozen=True, eq=False)
class Gamma(Model):
    """Gamma values, such as waiting times or rainfall, with the mean scaled inside a block.

    Parameters
    ----------
    shape : float, default 1.0
        The mean squared over the variance. At 1 the values are exponential.
    mean : float, array_like or str, optional
        A scalar or a value for each cell. None estimates one value for all cells.

    Examples
    --------
    >>> import geoscan, numpy as np
    >>> rng = np.random.default_rng(0)
    >>> waits = rng.gamma(4, 1, 200)
    >>> waits[50:60] *= 10
    >>> blocks = geoscan.identify(waits, geoscan.Gamma(shape=4))
    >>> int(blocks.dim_0_start[0]), int(blocks.dim_0_end[0])
    (50, 59)
    """

    name: ClassVar[str] = "gamma"
    assumes: ClassVar[str] = "values vary about their usual level in proportion to it"

    shape: float = setting(1.0, "the shape parameter.  [default: 1]")
    mean: PerCell = setting(
        None, "the known mean, a variable or a number.  [default: estimated]", per_cell=True
    )

    def __post_init__(self) -> None:
        if not is_number(self.shape, 0):
            raise InputError(f"shape={self.shape!r} must be a positive number, such as 1.")

    def fit(self, data: Source, context: Context) -> Field:
        """Scale each cell to a mean equal to its shape."""
        mean = context.per_cell(1.0 if self.mean is None else self.mean)
        refuse(FAULTS, context.domain, data, mean)
        mass = measure(derive(lambda x: np.where(np.isnan(x), 0.0, self.shape), data), context.hold)
        ratios = derive(lambda x, m: np.where(x > 0, x / np.where(m > 0, m, 1), 0.0), data, mean)
        average = total(ratios, "Measuring the mean") / mass.n_valid
        if average == 0 or (self.mean is not None and average > 1e6):
            raise InputError(
                f"The data averages {average:.3g} times its mean, which no gamma noise does. "
                "Check the variable, its fill value and the mean."
            )
        unit = average if self.mean is None else 1.0
        statistic = Statistic(Kind.GAMMA, mass.total, 1.0, conditional=self.mean is None)
        null = GammaNoise(mass, statistic)
        field = Field(
            values=context.hold(derive(lambda x, m: x / unit * m, ratios, mass.source)),
            mass=mass,
            statistic=statistic,
            null=null,
            observed=data,
            baseline=Baseline(
                context.per_cell(0.0),
                derive(lambda given: given * unit, mean),
                context.per_cell(self.shape),
            ),
            details={"estimated_mean": unit} if self.mean is None else {},
        )
        return null.check(field, Sample.of(field, context), REMEDIES)

    def world(self, data: Source, context: Context) -> World:
        """See ``Model.world``."""
        mean = self.fit(data, context).means()
        return World(mean, lambda rng, mean: rng.gamma(self.shape, mean / self.shape), self.shape)


@dataclass(frozen=True)
class GammaNoise(Noise):
    """Gamma cells whose shape is their mass, scaled to their total where that is estimated."""

    def tests(self, sample: Sample, wanted: Container[str]) -> Tests:
        """See ``Noise.tests``."""
        return count_tests(sample)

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
