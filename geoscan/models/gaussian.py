"""Measurements with Gaussian noise."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from geoscan.errors import InputError
from geoscan.fields.context import Context, PerCell, Suspect
from geoscan.fields.field import Field
from geoscan.fields.mass import Mass, measure
from geoscan.fields.sample import STRONG, Sample
from geoscan.fields.source import Floats, Source, derive
from geoscan.fields.validation import INFINITE, Fault, refuse
from geoscan.kernels.spec import Kind, Statistic
from geoscan.models.base import Model
from geoscan.noise.checks import FEWEST_CELLS, findings, gaussian_tests
from geoscan.noise.correlation import check_correlation, estimate_correlation, known_correlation
from geoscan.noise.covariance.fit import Estimate
from geoscan.noise.shared import CorrelatedNull
from geoscan.noise.white import WhiteNull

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
    array_fields: ClassVar[tuple[str, ...]] = ("mean", "sigma")

    mean: PerCell = None
    sigma: PerCell = None
    correlation: Any = "auto"
    reference: Any = None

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
        noise = estimate.covariance if estimate else None
        if self.sigma is None:
            remedies = {name: text for name, text in remedies.items() if name != "sigma"}
        tests = gaussian_tests(sample, noise, independent=self.correlation == "none")
        field = dataclasses.replace(field, findings=findings(sample, tests, remedies, boxes))
        if estimate is None:
            field.details["correlation"] = "none"
            return _without_signals(field, sample, boxes) if self.sigma is None else field
        field.details["correlation"] = estimate.covariance.describe(context.grid.dims)
        # An estimated covariance includes the variance, and the error of that.
        studentised = self.sigma is None and self.correlation != "auto"
        return dataclasses.replace(
            field,
            factors=estimate.covariance.factors,
            null=CorrelatedNull(field.mass, field.statistic, studentised, estimate=estimate),
        )

    def _correlation(
        self, field: Field, sample: Sample, context: Context
    ) -> tuple[Estimate | None, list[Suspect]]:
        if isinstance(self.correlation, Mapping):
            return known_correlation(self.correlation, sample, context.grid), []
        if self.reference is not None:
            sample = Sample.of(field, context, self.reference)
            if sample.field.mass.n_valid < FEWEST_CELLS:
                raise InputError(
                    f"The reference period holds {sample.field.mass.n_valid} values, too few to "
                    "estimate a correlation. Give a longer one."
                )
        if self.correlation == "none" or sample.field.mass.n_valid < FEWEST_CELLS:
            return None, []
        return estimate_correlation(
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
            null=WhiteNull(mass, statistic, studentised=self.sigma is None),
            effect="mean_shift",
            observed=data,
            expected=lambda rate: derive(lambda given: given + level + rate * unit, mean),
            details=details,
        )


def _without_signals(field: Field, sample: Sample, boxes: list[Suspect]) -> Field:
    """Take out of an estimated sigma what plain signals put into it."""
    if not boxes or boxes[0].score <= STRONG:
        return field
    explained = np.square(sample.deviations()).sum() - np.square(sample.deviations(boxes)).sum()
    scale = math.sqrt(max(1 - explained / field.mass.n_valid, 1e-12))
    field.details["estimated_sigma"] = float(field.details["estimated_sigma"]) * scale
    return dataclasses.replace(field, statistic=dataclasses.replace(field.statistic, scale=scale))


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
