"""Normal scores for amounts such as rain: never negative, skewed, and often exactly zero.

A power of the positive values, the cube root for a gamma distribution, is nearly normal, so it
takes the same fit as any other data. What is left of the gamma's shape is then put right, and the
share of zeros is laid below the rest.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
import scipy

from geoscan.climatology.phases import Phases
from geoscan.climatology.regression import Regression, fit_regression
from geoscan.climatology.terms import Design
from geoscan.climatology.variance import Variance, fit_variance
from geoscan.core.passes import Slabs, totals
from geoscan.core.source import Floats, Positions, Source, derive

#: Wilson and Hilferty's power, which makes a gamma distribution nearly normal.
GAMMA_POWER = 1 / 3
#: The table of corrections: its spacing, at which linear interpolation errs by under 0.05.
VARIATION_STEP, SCORE_STEP = 0.05, 0.125
#: The table's ends, beyond which its last correction holds. They lie past what records show.
MOST_VARIATION, FIRST_SCORE, LAST_SCORE = 2.0, -8, 16
#: Exact scores fall without limit towards zero, where the fit is least sure, so below this score
#: the correction is held constant.
LOWEST_EXACT = -2
#: Small counts vary this much about their mean when not zero, even if all seen so far are 1.
COUNT_VARIATION = 0.5
#: The prior precision of a trend in the probit of zeros: a standard deviation of a quarter for
#: each standard deviation of time, so that a few zeros at one end of a record make no trend.
TREND_PRIOR = 16


@dataclass(frozen=True, eq=False)
class DryShare:
    """The chance of a zero, as a normal deviate that adds up a level, cycles and a trend."""

    level: Floats  # (cells,)
    cycles: list[tuple[Phases, Floats]]
    slope: Floats  # (cells,)
    time: Floats  # (steps,)

    def deviate(self, steps: Positions, cells: Positions) -> Floats:
        """Return the normal score below which a value of these steps and cells is zero."""
        deviate = self.level[cells] + self.time[steps, None] * self.slope[cells]
        for phases, table in self.cycles:
            deviate += phases.at(table, steps, cells)
        return np.asarray(deviate)


@dataclass(frozen=True, eq=False)
class Amounts:
    """The distribution of amounts in each cell and season."""

    power: float
    variance: Variance
    dry: DryShare
    steps: int  # how many were fitted
    least_variation: float  # of the powers, where zeros are common and positive values may tie

    def mean(self, steps: Positions, cells: Positions) -> Floats:
        """Return the mean of the power of a positive value."""
        return self.variance.fit.mean(steps, cells)

    def roots(self, values: Floats) -> Floats:
        """Return the power of the positive values, and NaN for the rest."""
        return _roots(values, self.power)

    def positive_scores(self, roots: Floats, steps: Positions, cells: Positions) -> Floats:
        """Score positive values, given their ``roots``. NaN where too few of those were fitted."""
        residual = self.variance.fit.residuals(roots, steps, cells)
        mean = np.maximum(roots - residual, 1e-100)
        sparse = np.minimum(20 * scipy.special.ndtr(self.dry.deviate(steps, cells)), 1)
        least = (self.least_variation * mean * sparse) ** 2
        scores, variance = self.variance.standardise(residual, steps, cells, least)
        return gamma_scores(scores, np.sqrt(variance) / mean)

    def with_zeros(
        self, positive: Floats, values: Floats, steps: Positions, cells: Positions
    ) -> Floats:
        """Lay the zeros below the positive values. A zero scores the mean of its share."""
        special, edge = scipy.special, self.dry.deviate(steps, cells)
        # A positive value with nothing to compare it to counts as the median of its like.
        scores = np.where(np.isnan(positive), values * 0, positive)
        wet, dry = (values > 0) & (edge > -np.inf), values <= 0
        above = special.log_ndtr(-edge[wet]) + special.log_ndtr(-scores[wet])
        scores[wet] = -special.ndtri_exp(above)
        rarest = special.ndtri(0.1 / self.steps)
        below = np.maximum(edge[dry], rarest)
        scores[dry] = -_density(below) / special.ndtr(below)
        return scores

    def without_zeros(self, scores: Floats, steps: Positions, cells: Positions) -> Floats:
        """Undo ``with_zeros`` for the scores of positive values."""
        special, edge = scipy.special, self.dry.deviate(steps, cells)
        above = special.log_ndtr(-scores) - special.log_ndtr(-edge)
        return np.asarray(-special.ndtri_exp(np.minimum(above, -1e-300)))


def fit_amounts(
    source: Source,
    design: Design,
    first: int,
    cycles: list[Phases],
    *,
    seasonal: bool,
    power: float,
    counted: bool,
) -> Amounts:
    """Fit the steps of ``source``, the design's rows from ``first``, at a given power.

    The share of zeros follows the cycles, and so does the variance if it is ``seasonal``.
    """
    roots = derive(functools.partial(_roots, power=power), source)
    fit, _ = fit_regression(roots, design, first, 1e-9)
    variance = fit_variance(fit, roots, cycles if seasonal else [], with_level=True)
    variations = (fit.sigma / fit.centre)[~np.isnan(fit.squares)]
    usual = float(np.median(variations)) if variations.size else 0.0
    least = max(usual / 2, COUNT_VARIATION * power * counted)
    dry = _fit_dry_share(fit, source, cycles, design.time)
    return Amounts(power, variance, dry, source.shape[0], least)


def gamma_scores(scores: Floats, variation: Floats) -> Floats:
    """Turn standardised cube roots of gamma values into exact normal scores.

    ``variation`` is the roots' standard deviation over their mean, which gives the shape.
    """
    known = ~np.isnan(scores)
    where = variation[known] / VARIATION_STEP, (scores[known] - FIRST_SCORE) / SCORE_STEP
    table = _gamma_table()
    within = [np.clip(index, 0, size - 1) for index, size in zip(where, table.shape, strict=True)]
    exact = scores.copy()
    exact[known] += scipy.ndimage.map_coordinates(table, within, order=1, mode="nearest")
    return exact


@functools.cache
def _gamma_table() -> Floats:
    """Return what to add to each standardised cube root (column) at each variation (row)."""
    special = scipy.special

    def variation(shape: Floats) -> Floats:
        return np.asarray(np.sqrt(special.poch(shape, 2 / 3) / special.poch(shape, 1 / 3) ** 2 - 1))

    grid = np.geomspace(1e3, 0.02, 400)
    variations = np.arange(1, round(MOST_VARIATION / VARIATION_STEP) + 1) * VARIATION_STEP
    exact = np.arange(LOWEST_EXACT, LAST_SCORE, SCORE_STEP)
    scores = np.arange(FIRST_SCORE, LAST_SCORE, SCORE_STEP)
    rows = [np.zeros(len(scores))]
    for each, shape in zip(variations, np.interp(variations, variation(grid), grid), strict=True):
        roots = np.cbrt(special.gammainccinv(shape, special.ndtr(-exact)))
        standard = (roots / special.poch(shape, 1 / 3) - 1) / each
        rows.append(np.interp(scores, standard, exact - standard))
    return np.array(rows)


def _roots(values: Floats, power: float) -> Floats:
    roots = np.full(values.shape, np.nan)
    np.power(values, power, out=roots, where=values > 0)
    return roots


def _density(deviate: Floats) -> Floats:
    return np.asarray(np.exp(-0.5 * deviate**2) / np.sqrt(2 * np.pi))


def _fit_dry_share(fit: Regression, source: Source, cycles: list[Phases], time: Floats) -> DryShare:
    fitted, cells = np.flatnonzero(fit.fitted), len(fit.count)

    def work(slabs: Slabs) -> list[Floats]:
        moments = np.zeros((2, 3, cells))
        binned = [np.zeros((2, phases.bins, cells)) for phases in cycles]
        for rows, slab in slabs:
            steps = fitted[rows]
            for k, marked in enumerate((slab <= 0, ~np.isnan(slab))):
                ones = marked.astype(np.float64)
                moments[k] += time[steps] ** np.arange(3)[:, None] @ ones
                for phases, sums in zip(cycles, binned, strict=True):
                    phases.add(sums[k], ones, steps)
        return [moments, *binned]

    ndtri = scipy.special.ndtri
    (dry, valid), *binned = totals(source, work, "Counting the zeros")
    count, some = np.maximum(valid[0], 1), dry[0] > 0
    share = np.clip(dry[0] / count, 0.5 / count, 1 - 0.5 / count)
    level, tables = ndtri(share), []
    for phases, (zeros, counts) in zip(cycles, binned, strict=True):
        misfit = functools.partial(_misfit, zeros, counts)
        mean, own, _ = phases.smooth(zeros, counts, misfit, fit.autocorrelation)
        tables.append((phases, ndtri(np.clip(mean, 1e-9, 1 - own / 2)) - level))

    # One step of a probit regression on time.
    rate = _density(level) / (share * (1 - share))
    information = rate * _density(level) * (valid[2] - valid[1] ** 2 / count)
    slope = rate * (dry[1] - share * valid[1]) / (information + TREND_PRIOR)
    return DryShare(np.where(some, level, -np.inf), tables, slope, time)


def _misfit(zeros: Floats, counts: Floats, share: Floats) -> Floats:
    share = np.clip(share, 1e-9, 1 - 1e-9)
    return np.asarray(-2 * (zeros * np.log(share) + (counts - zeros) * np.log1p(-share)))
