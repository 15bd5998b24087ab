"""Measurements as a field of independent cells, each weighed by its precision."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from geoscan.core.baseline import Baseline
from geoscan.core.field import Field, Null
from geoscan.core.mass import Mass, measure
from geoscan.core.passes import each_span, total
from geoscan.core.source import Floats, Source, derive
from geoscan.core.validation import INFINITE, Fault, refuse
from geoscan.errors import InputError
from geoscan.kernels.spec import Kind, Statistic
from geoscan.models.context import Context, PerCell

#: Past this ratio of values or masses, sums lose the small cells: in float64 for the data, in
#: float32 for the null.
LARGEST_RATIO = 1e12
#: Values this many robust sigmas out are outliers, as no Gaussian noise comes near. If they are
#: more than this share of all, they are a part of the noise.
OUTLIER, MOST_OUTLIERS = 12, 0.01
STAGE = "Measuring the variance"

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


def measured(
    data: Source,
    context: Context,
    mean: PerCell,
    sigma: PerCell,
    null: Callable[[Mass, Statistic], Null],
    robust: bool,
) -> tuple[Field, Field]:
    """Return the field, with the mean and sigma estimated if None, and the same less outliers.

    If ``robust``, outliers shape no estimate, so that a fill value cannot hide a block.
    """
    means = context.per_cell(0.0 if mean is None else mean)
    sigmas = context.per_cell(1.0 if sigma is None else sigma)
    refuse(FAULTS, context.domain, data, means, sigmas)
    least_sigma = unit = _least_positive(sigmas)
    precision = derive(lambda s: np.square(least_sigma / np.where(s > 0, s, np.inf)), sigmas)
    mass = measure(
        derive(lambda x, p: np.where(np.isnan(x), 0.0, p), data, precision), context.hold
    )
    if mass.total > LARGEST_RATIO * mass.least:
        raise InputError(
            "sigma varies too widely between cells to sum them precisely. "
            "Scan (data - mean) / sigma instead."
        )
    deviation = data if mean is None else derive(np.subtract, data, means)
    moments = _moments(deviation, mass.source, centred=mean is None)
    furthest, trimmed = moments.furthest, mass.source
    if robust and furthest**2 > 36 * moments.squares / mass.n_valid:
        trimmed = _without_outliers(deviation, mass)
        moments = _moments(deviation, trimmed, centred=mean is None)
    level = moments.mean
    if sigma is None:
        unit = math.sqrt(moments.squares / max(moments.cells - (mean is None), 1)) or 1.0
    if furthest > LARGEST_RATIO * unit:
        raise InputError(
            f"A value lies {furthest / unit:.2g} sigmas from the mean. "
            "Mask it if it stands for a missing value, or correct the mean and sigma."
        )

    def values(weights: Source) -> Source:
        return derive(
            lambda x, m: np.where(m > 0, (x - level) * (m / unit), 0.0), deviation, weights
        )

    statistic = Statistic(Kind.GAUSSIAN, mass.total, conditional=mean is None)
    details: dict[str, str | float | int] = {}
    if mean is None:
        details["estimated_mean"] = level
    if sigma is None:
        details["estimated_sigma"] = unit if moments.squares else 0.0
    field = Field(
        values=context.hold(values(mass.source)),
        mass=mass,
        statistic=statistic,
        null=null(mass, statistic),
        observed=data,
        baseline=Baseline(
            derive(lambda given: given + level, means), context.per_cell(unit), precision
        ),
        details=details,
    )
    return field, field if trimmed is mass.source else dataclasses.replace(
        field, values=values(trimmed)
    )


def by_area(field: Field, context: Context) -> Field:
    """Let each cell count by its area, as if a small one told as much less as it is smaller."""
    area = context.domain.area
    if area is None or area.max() < 2 * area.min():
        return field
    weight = context.per_cell(np.maximum(area / area.max(), 1e-3))
    mass = measure(derive(np.multiply, field.mass.source, weight), context.hold)
    values = context.hold(derive(np.multiply, field.values, weight))
    statistic = dataclasses.replace(field.statistic, total_mass=mass.total)
    if statistic.conditional:
        statistic = dataclasses.replace(statistic, rate=total(values, STAGE) / mass.total)
    plain = dataclasses.replace(field.null.statistic, total_mass=mass.total)
    null = dataclasses.replace(field.null, mass=mass, statistic=plain)
    weights = derive(np.multiply, field.baseline.weight, weight)
    baseline = dataclasses.replace(field.baseline, weight=weights)
    return dataclasses.replace(
        field, values=values, mass=mass, statistic=statistic, null=null, baseline=baseline
    )


def _least_positive(sigma: Source) -> float:
    slabs = [sigma.read(0, 1)] if sigma.static else (slab for _, slab in sigma.slabs())
    return min(float(slab.min(where=slab > 0, initial=math.inf)) for slab in slabs)


class _Moments(NamedTuple):
    cells: int
    weight: float
    mean: float
    squares: float
    furthest: float


def _moments(deviation: Source, mass: Source, centred: bool) -> _Moments:
    """The weighted mean (0 unless centred), the squares about it, and the furthest value.

    Each slab is summed from its first valid value, so a large offset costs no precision and
    constant data gives exactly 0.
    """

    def of_slab(start: int, stop: int) -> _Moments:
        slab, weights = deviation.read(start, stop).ravel(), mass.read(start, stop).ravel()
        if not (valid := weights > 0).all():
            slab, weights = slab[valid], weights[valid]
        if not (weight := float(weights.sum())):
            return _Moments(0, 0, 0, 0, 0)
        origin = float(slab[0]) * centred
        slab = slab - origin
        own = float((slab * weights).sum()) / weight if centred else 0.0
        slab -= own
        slab *= slab * weights
        furthest = max(math.sqrt(slab.max()), abs(own))
        return _Moments(len(slab), weight, origin + own, float(slab.sum()), furthest)

    count, weight, mean, squares, furthest = 0, 0.0, 0.0, 0.0, 0.0
    for part in each_span(deviation.shape, of_slab, STAGE):
        if part.cells:
            apart = part.mean - mean
            squares += part.squares + apart**2 * weight * part.weight / (weight + part.weight)
            furthest = max(furthest, part.furthest, abs(apart) * bool(count))
            count, weight = count + part.cells, weight + part.weight
            mean += apart * (part.weight / weight)
    return _Moments(count, weight, mean, squares, furthest)


def _without_outliers(deviation: Source, mass: Mass) -> Source:
    """The masses, with 0 at outliers."""
    stride = deviation.size // (1 << 16) | 1

    def some(start: int, stop: int) -> Floats:
        both = np.stack(
            [each.read(start, stop).flat[::stride] for each in (deviation, mass.source)]
        )
        return both[:, both[1] > 0]

    values, weights = np.hstack(list(each_span(deviation.shape, some, STAGE)))
    if not len(values):
        return mass.source
    middle = np.median(values)
    sizes = np.abs(values - middle) * np.sqrt(weights)
    limit = OUTLIER * 1.4826 * np.median(sizes)
    if not limit or (sizes > limit).mean() > MOST_OUTLIERS:
        return mass.source
    return derive(
        lambda x, m: np.where(np.abs(x - middle) * np.sqrt(m) <= limit, m, 0.0),
        deviation,
        mass.source,
    )
