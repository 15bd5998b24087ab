"""Measurements with Gaussian noise."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from geoscan.errors import InputError, unknown_choice
from geoscan.fields.context import Context, PerCell, Suspect
from geoscan.fields.field import Field
from geoscan.fields.mass import Mass, measure
from geoscan.fields.sample import Sample
from geoscan.fields.source import Floats, Source, derive
from geoscan.fields.validation import INFINITE, Fault, is_number, refuse
from geoscan.fields.world import World
from geoscan.kernels.spec import Kind, Statistic
from geoscan.models.base import Model, setting
from geoscan.noise.checks import FEWEST_CELLS
from geoscan.noise.covariance.components import autoregressive
from geoscan.noise.covariance.fit import Estimate
from geoscan.noise.shared import SharedNoise
from geoscan.noise.white import WhiteNoise

#: Past these, sums lose the small cells: in float64 for the data, in float32 for the null.
LARGEST_DEVIATION = 1e12
LARGEST_MASS_RATIO = 1e12

_ANOMALIES = "Scan da.blockscan.anomalies() (--anomalies)."
REMEDIES = {
    "correlation": "Use correlation='auto'.",
    "tails": "Use geoscan.Robust() (--model robust).",
    "level": _ANOMALIES,
    "spread": "Scan da.blockscan.anomalies() (--anomalies); if these are anomalies, give sigma "
    "for each step.",
    "season": _ANOMALIES,
    "sigma": "Leave sigma out to have it estimated.",
}

FAULTS = (
    INFINITE,
    Fault(
        lambda data, mean, sigma: ~np.isnan(data) & ~np.isfinite(mean),
        "a value but no finite mean",
        "Fix the mean or mask them.",
    ),
    Fault(
        lambda data, mean, sigma: ~np.isnan(data) & ~(np.isfinite(sigma) & (sigma > 0)),
        "a value but no positive, finite sigma",
        "Fix sigma or mask them.",
    ),
    Fault(
        lambda data, mean, sigma: (data > 1e150) | (data < -1e150),
        "a value too large to square",
        "Rescale the data, or mask them if they stand for missing values.",
    ),
)


@dataclass(frozen=True, eq=False)
class Gaussian(Model):
    """Gaussian noise, with the mean shifted inside a block.

    Parameters
    ----------
    mean, sigma
        Scalars or a value for each cell. None estimates one value for all cells.
    correlation
        ``"auto"`` estimates the noise's correlation, and takes the cells as independent if it
        finds none. ``"none"`` declares them independent. A mapping such as ``{"time": 0.3}``
        gives the lag-1 correlation of AR(1) noise along each dim.
    reference
        A period free of signals, as ``(start, end)`` or a slice of time labels, from which
        ``"auto"`` estimates the correlation.

    Examples
    --------
    >>> Gaussian(0, 1, correlation="none").sigma
    1
    """

    name: ClassVar[str] = "gaussian"

    mean: PerCell = setting(
        None, "the known mean, a variable or a number.  [default: estimated]", per_cell=True
    )
    sigma: PerCell = setting(
        None, "the known standard deviation, likewise.  [default: estimated]", per_cell=True
    )
    correlation: Any = setting(
        "auto", "auto, none, or lag-1 values such as time=0.3,lat=0.5.", by_dim=True, plain="none"
    )
    reference: Any = setting(None, timed="period", plain=None)

    def __post_init__(self) -> None:
        check_correlation(self.correlation)
        if self.reference is not None and self.correlation != "auto":
            raise InputError(
                "A reference period serves to estimate the correlation. "
                "Use correlation='auto', or drop the reference."
            )

    def fit(self, data: Source, context: Context) -> Field:
        """See ``Model.fit``."""
        return self.fit_with(data, context, REMEDIES)

    def fit_with(self, data: Source, context: Context, remedies: Mapping[str, str]) -> Field:
        """Fit the noise and check it, with these remedies for what the checks find."""
        field = self._independent(data, context)
        sample = Sample.of(field, context)
        estimate, boxes = self._correlation(field, sample, context)
        skipped = {"sigma": self.sigma is None, "correlation": self.correlation != "none"}
        remedies = {name: text for name, text in remedies.items() if not skipped.get(name)}
        if estimate is None:
            field.details["correlation"] = "none"
            white = WhiteNoise(field.mass, field.statistic, self.sigma is None)
            field = white.check(field, sample, remedies, boxes)
            return white.without_signals(field, sample, boxes) if self.sigma is None else field
        field.details["correlation"] = estimate.covariance.describe(context.grid.dims)
        # An estimated covariance includes the variance, and the error of that.
        studentised = self.sigma is None and self.correlation != "auto"
        shared = SharedNoise(field.mass, field.statistic, studentised, estimate=estimate)
        field = dataclasses.replace(field, factors=estimate.covariance.factors)
        return shared.check(field, sample, remedies, boxes)

    def world(self, data: Source, context: Context) -> World:
        """See ``Model.world``."""
        grid = context.grid
        if self.correlation == "auto":
            raise InputError(
                "power cannot allow for a correlation that each scan estimates anew. State it: "
                f"correlation='none', or lag-1 values such as {{{grid.dims[0]!r}: 0.5}}."
            )
        field = self.fit(data, context)
        mean = field.means()
        given = field.details["estimated_sigma"] if self.sigma is None else self.sigma
        sigma = context.per_cell(given).read(0, grid.shape[0])
        lag_one = self.correlation if isinstance(self.correlation, Mapping) else {}
        return World(
            mean,
            lambda rng, mean: mean + sigma * autoregressive(rng, grid, lag_one),
            float(sigma[~np.isnan(mean)].mean()),
            shifts=True,
        )

    def _correlation(
        self, field: Field, sample: Sample, context: Context
    ) -> tuple[Estimate | None, list[Suspect]]:
        if isinstance(self.correlation, Mapping):
            return SharedNoise.known(self.correlation, sample, context.grid), []
        if self.reference is not None:
            sample = Sample.of(field, context, self.reference)
            if sample.field.mass.n_valid < FEWEST_CELLS:
                raise InputError(
                    f"The reference period holds {sample.field.mass.n_valid} values, too few to "
                    "estimate a correlation. Give a longer one."
                )
        if self.correlation == "none" or sample.field.mass.n_valid < FEWEST_CELLS:
            return None, []
        return SharedNoise.fit(
            sample, context.grid, self.sigma is not None, signal_free=self.reference is not None
        )

    def _independent(self, data: Source, context: Context) -> Field:
        """Weigh each cell by its precision, and estimate the mean and sigma if not given."""
        mean = context.per_cell(0.0 if self.mean is None else self.mean)
        sigma = context.per_cell(1.0 if self.sigma is None else self.sigma)
        refuse(FAULTS, context.grid, data, mean, sigma)
        least_sigma = unit = _least_positive(sigma)
        mass = measure(derive(lambda x, s: _precision(x, s, least_sigma), data, sigma), context)
        if mass.total > LARGEST_MASS_RATIO * mass.least:
            raise InputError(
                "sigma varies too widely between cells to sum them precisely. "
                "Scan (data - mean) / sigma instead."
            )
        deviation = data if self.mean is None else derive(np.subtract, data, mean)
        level, squares, furthest = _moments(deviation, mass, centred=self.mean is None)
        if self.sigma is None:
            unit = math.sqrt(squares / max(mass.n_valid - (self.mean is None), 1)) or 1.0
        if furthest > LARGEST_DEVIATION * unit:
            raise InputError(
                f"A value lies {furthest / unit:.2g} sigmas from the mean. "
                "Mask it if it stands for a missing value, or correct the mean and sigma."
            )
        values = derive(
            lambda x, m: np.where(m > 0, (x - level) * (m / unit), 0.0), deviation, mass.source
        )
        statistic = Statistic(Kind.GAUSSIAN, mass.total, conditional=self.mean is None)
        details: dict[str, str | float | int] = {}
        if self.mean is None:
            details["estimated_mean"] = level
        if self.sigma is None:
            details["estimated_sigma"] = unit if squares else 0.0
        return Field(
            values=context.hold(values),
            mass=mass,
            statistic=statistic,
            null=WhiteNoise(mass, statistic, studentised=self.sigma is None),
            effect="mean_shift",
            observed=data,
            expected=lambda rate: derive(lambda given: given + level + rate * unit, mean),
            details=details,
        )


def check_correlation(correlation: Any) -> None:
    """Refuse a ``correlation`` argument of the wrong form."""
    if isinstance(correlation, Mapping):
        for dim, r in correlation.items():
            if not (is_number(r, -1) and r < 1):
                raise InputError(
                    f"The correlation along {dim}, {r!r}, must be a number between -1 and 1."
                )
    elif not isinstance(correlation, str):
        raise InputError(
            f"correlation={correlation!r} must be 'auto', 'none' or the lag-1 correlation of each "
            "dim, such as {'time': 0.3}."
        )
    elif correlation not in ("auto", "none"):
        raise unknown_choice("correlation", correlation, ("auto", "none"))


def _least_positive(sigma: Source) -> float:
    slabs = [sigma.read(0, 1)] if sigma.static else (slab for _, slab in sigma.slabs())
    return min(float(slab.min(where=slab > 0, initial=math.inf)) for slab in slabs)


def _precision(data: Floats, sigma: Floats, unit: float) -> Floats:
    return np.where(np.isnan(data), 0.0, np.square(unit / np.where(sigma > 0, sigma, np.inf)))


def _moments(deviation: Source, mass: Mass, centred: bool) -> tuple[float, float, float]:
    """The weighted mean (0 unless centred), the squares about it, and the furthest value.

    Sums are taken from the first valid value, so a large offset costs no precision and constant
    data gives exactly 0.
    """
    origin = None if centred else 0.0
    weight = mean = squares = furthest = 0.0
    for start, slab in deviation.slabs():
        weights = mass.source.read(start, start + len(slab)).ravel()
        if mass.cell is None:
            slab, weights = slab.ravel()[weights > 0], weights[weights > 0]
        if not (added := float(weights.sum())):
            continue
        origin = float(slab.flat[0]) if origin is None else origin
        slab = slab.ravel() - origin
        own = float((slab * weights).sum()) / added if centred else 0.0
        slab -= own
        slab *= slab * weights
        squares += float(slab.sum())
        furthest = max(furthest, math.sqrt(slab.max()), abs(own))
        squares += (own - mean) ** 2 * weight * added / (weight + added)
        weight += added
        mean += (own - mean) * added / weight
    return (origin or 0.0) + mean, squares, furthest
