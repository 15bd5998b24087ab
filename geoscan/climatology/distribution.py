"""Choose the simplest distribution that suits a record, fit it, and score values by it."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geoscan.climatology import skew
from geoscan.climatology.amounts import GAMMA_POWER, Amounts, fit_amounts
from geoscan.climatology.bounds import FloorAndCeiling
from geoscan.climatology.phases import Phases
from geoscan.climatology.regression import Regression, SampledCells
from geoscan.climatology.terms import Design
from geoscan.climatology.variance import Variance, fit_variance, follows
from geoscan.core.source import Floats, Positions, Source

#: The L-skewness, about a sixth of the usual one, from which data is transformed. It is higher for
#: signed data, so that the mild skew of temperatures is left alone.
SKEW_OF_AMOUNTS, SKEW_OF_OTHERS = 0.03, 0.1
#: Amounts have this share of zeros, or this coefficient of variation. With less, as in pressures
#: and kelvins, zero is too far away to shape the distribution.
LEAST_ZEROS, LEAST_VARIATION = 0.02, 0.1
#: Models leave rain this far below zero, as a share of its mean.
NEGATIVE_ROUNDING = 1e-3
#: Amounts are counts if this share of the positive values equal their cell's smallest. Rounded
#: measurements tie there too, but far less often than small counts tie at 1.
COUNTED_TIES = 0.25
#: From nearly the logarithm to no change. Each one tried costs a fit of the sample.
POWERS = (0.01, 0.07, 0.13, 0.2, 0.27, GAMMA_POWER, 0.4, 0.5, 0.6, 0.75, 1.0)
#: How far an upper quantile of the scores may lie from the normal's before more is done about it.
#: At a score of 3, this changes the tail's area by about a third.
TOLERANCE = 0.1
#: Real rain has a longer tail where it is scarce, so the driest cells and seasons are judged
#: apart: those below each of these quantiles of the mean. Fewer values allow more slack.
DRY_QUANTILES, DRY_TOLERANCE = (0.1, 0.3), 0.15


class Band(NamedTuple):
    """The curve for the amounts whose mean lies in a range of distances from their bound."""

    low: float
    high: float
    curve: skew.QuantileMap


@dataclass(frozen=True, eq=False)
class Distribution:
    """What turns a record's values into normal scores."""

    fit: Regression  # in the data's own units
    shape: Variance | Amounts | None = None
    curve: skew.QuantileMap | None = None
    bands: tuple[Band, ...] = ()

    def scores(self, values: Floats, steps: Positions, cells: Positions) -> Floats:
        """See ``Regression.scores``."""
        if not isinstance(self.shape, Amounts):
            scores = (self.shape or self.fit).scores(values, steps, cells)
            return scores if self.curve is None else self.curve(scores)
        between = self.between(self.shape, self.shape.roots(values, cells), steps, cells)
        scores = self.shape.with_bounds(between, values, steps, cells)
        return np.where(np.isnan(self.fit.squares[cells]), np.nan, scores)

    def between(
        self, amounts: Amounts, roots: Floats, steps: Positions, cells: Positions
    ) -> Floats:
        """Score the values between the bounds. The plain curve is for the cells without any."""
        scores, room, sign = amounts.between(roots, steps, cells)
        for low, high, curve in self.bands:
            within = (low <= room) & (room < high)
            scores[within] = curve(scores[within])
        if self.curve is not None:
            scores[np.isinf(room)] = self.curve(scores[np.isinf(room)])
        return sign * scores

    @property
    def variance(self) -> Variance:
        """The variance of the values, or for amounts that of their powers."""
        if isinstance(self.shape, Amounts):
            return self.shape.variance
        return self.shape or Variance(self.fit, [])

    @property
    def rests_on(self) -> list[int]:
        """Which bounds some scores stand for: 1 for a floor, and -1 for a ceiling."""
        shares = self.shape.shares if isinstance(self.shape, Amounts) else {}
        return [sign for sign, share in shares.items() if np.isfinite(share.level).any()]

    def describe(self) -> list[str]:
        """Word what was done beyond shifting and scaling. Stored results hold these words."""
        done = []
        if isinstance(self.shape, Amounts):
            power, bounds = self.shape.power, self.shape.bounds
            means = ["a gamma law" if power == GAMMA_POWER else f"the power {power:g}"]
            for sign in self.rests_on:
                name, ends = ("floor", bounds.floor) if sign > 0 else ("ceiling", bounds.ceiling)
                ends = np.unique(ends[np.isfinite(ends)])
                where = f"a {name} of {ends[0]:g}" if len(ends) == 1 else f"each cell's {name}"
                means.append(
                    "the share " + ("of zeros" if sign > 0 and not ends.any() else f"on {where}")
                )
            done.append(f"transformed to normal scores by {' and '.join(means)}")
            done += ["upper tail matched to the record's"] * bool(self.bands)
        if self.curve is not None:
            done.append("skew removed by one transform for the field")
        if names := [phases.name for phases, _ in self.variance.profiles]:
            done.append(f"spread follows the {' and the '.join(names)}")
        return done


def choose_distribution(
    fit: Regression,
    sample: SampledCells,
    source: Source,
    design: Design,
    cycles: list[Phases],
    seasonal: bool | None,
    transform: bool | None,
) -> Distribution:
    """Add to a regression what is asked for, and for None what the sample shows a need of."""
    if not sample.cells.size or (seasonal is False and transform is False):
        return Distribution(fit)
    steps = np.flatnonzero(fit.fitted)
    scores = fit.scores(sample.values, steps, sample.cells)
    skewness = 0.0 if transform is False else skew.sure_skew(scores, fit.autocorrelation)
    shown = [phases for phases in cycles if seasonal or follows(phases, scores, steps)]
    if transform is not False:
        amounts = _are_amounts(fit, sample, scores, skewness, bool(transform))
        bounds = FloorAndCeiling.of(fit, sample, source, amounts)
        if bounds.held.any():
            fitting = functools.partial(
                fit_amounts,
                design=design,
                first=int(steps[0]),
                cycles=[each for each in cycles if each in shown or each.name != "week"],
                seasonal=seasonal is not False,
            )
            return _of_amounts(fit, sample, source, bounds, fitting)

    variance = fit_variance(fit, source, shown) if shown and seasonal is not False else None
    if transform or abs(skewness) >= SKEW_OF_OTHERS:
        scores = (variance or fit).scores(sample.values, steps, sample.cells)
        return Distribution(fit, variance, skew.QuantileMap.of(scores, len(steps)))
    return Distribution(fit, variance)


def _are_amounts(
    fit: Regression, sample: SampledCells, scores: Floats, skewness: float, asked: bool
) -> bool:
    level = fit.centre[sample.cells]
    if np.nanmin(sample.lowest) < -NEGATIVE_ROUNDING * level.mean():
        return False
    variation = fit.sigma[sample.cells] / np.maximum(level, 1e-100)
    if (sample.values <= 0).sum() >= LEAST_ZEROS * (~np.isnan(sample.values)).sum():
        return bool(np.nanmedian(scores) < 0)
    skewed = skewness >= (0 if asked else SKEW_OF_AMOUNTS)
    return skewed and bool(np.median(variation) >= LEAST_VARIATION)


def _are_counts(values: Floats) -> bool:
    positive = (values > 0) & np.isfinite(values)
    smallest = values.min(axis=0, where=positive, initial=np.inf)
    ties = np.maximum((positive & (values == smallest)).sum(axis=0) - 1, 0)
    return bool(ties.sum() > COUNTED_TIES * positive.sum())


def _of_amounts(
    fit: Regression,
    sample: SampledCells,
    source: Source,
    bounds: FloorAndCeiling,
    fitting: Callable[..., Amounts],
) -> Distribution:
    """Move from the cube root, on the sample, until the tail away from the bound is normal."""
    steps, held = np.flatnonzero(fit.fitted), bounds.held[sample.cells]
    values, cells = sample.values[:, held], np.arange(held.sum())
    fixed = not held.any() or _are_counts(values - bounds.floor[sample.cells[held]])

    @functools.cache
    def excess(index: int) -> float:
        trial = fitting(Source.of(values), bounds.take(sample.cells[held]), POWERS[index])
        return _excess(trial.between(trial.roots(values, cells), steps, cells).scores)

    best = POWERS.index(GAMMA_POWER)
    if not fixed and abs(excess(best)) > TOLERANCE:
        way = -1 if excess(best) > 0 else 1
        while 0 <= best + way < len(POWERS) and abs(excess(best + way)) < abs(excess(best)):
            best += way
    amounts = fitting(source, bounds, POWERS[best])
    roots = amounts.roots(sample.values, sample.cells)
    scores, room, _ = amounts.between(roots, steps, sample.cells)
    free, scores, room, curve = scores[:, ~held], scores[:, held], room[:, held], None
    if free.size and abs(skew.sure_skew(free, fit.autocorrelation)) >= SKEW_OF_OTHERS:
        curve = skew.QuantileMap.of(free, len(steps))
    if fixed or np.isnan(scores).all():
        return Distribution(fit, amounts, curve)
    edges, bands = np.quantile(room[~np.isnan(scores)], DRY_QUANTILES).tolist(), []
    for low, high in itertools.pairwise([-np.inf, *edges, np.inf]):
        part = np.where((low <= room) & (room < high), scores, np.nan)
        if _excess(part) > (TOLERANCE if high == np.inf else DRY_TOLERANCE):
            bands.append(Band(low, high, skew.QuantileMap.of(part, len(steps))))
    return Distribution(fit, amounts, curve, tuple(bands))


def _excess(scores: Floats) -> float:
    """Return by how much the upper quantiles of a sample exceed the normal's."""
    scores = skew.without_events(scores)
    if (~np.isnan(scores)).sum() < 10 * skew.TAIL_VALUES:
        return 0.0
    normal = skew.reach(scores) * np.array([0.7, 0.85, 1])
    return float((skew.quantiles(scores, normal) - normal).mean())
