"""Normal scores for amounts: distances from a bound, which are skewed and often exactly zero.

A power of the positive amounts, the cube root for a gamma distribution, is nearly normal, so it
takes the same fit as any other data. What is left of the gamma's shape is then put right. The share
of values on the floor is laid below the rest, and that on the ceiling above.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from geoscan.climatology.bounds import FloorAndCeiling
from geoscan.climatology.phases import Phases
from geoscan.climatology.regression import Regression, fit_regression
from geoscan.climatology.terms import Design
from geoscan.climatology.variance import Variance, fit_variance
from geoscan.core.passes import Slabs, flat, totals
from geoscan.core.source import Floats, Mask, Positions, Source

#: Wilson and Hilferty's power, which makes a gamma distribution nearly normal.
GAMMA_POWER = 1 / 3
#: The table of corrections: its spacing, at which linear interpolation errs by under 0.05.
VARIATION_STEP, SCORE_STEP = 0.05, 0.125
#: The table's ends, beyond which its last correction holds. They lie past what records show.
MOST_VARIATION, FIRST_SCORE, LAST_SCORE = 2.0, -8, 16
#: Exact scores fall without limit towards zero, where the fit is least sure, so below this score
#: the correction is held constant.
LOWEST_EXACT = -2
#: From this share on, values on a bound are common: most records of a season then hold one.
COMMON = 0.05
#: Where they are common, the other amounts vary at least this much about their mean, even if all
#: seen so far are alike. The upper half of a normal distribution varies by 0.76.
LEAST_VARIATION = 0.5
#: The prior precision of a trend in the probit of zeros: a standard deviation of a quarter for
#: each standard deviation of time, so that a few zeros at one end of a record make no trend.
TREND_PRIOR = 16


@dataclass(frozen=True, eq=False)
class Share:
    """The chance of resting on a bound, as a normal deviate of a level, cycles and a trend."""

    level: Floats  # (cells,)
    cycles: list[tuple[Phases, Floats]]
    slope: Floats  # (cells,)
    time: Floats  # (steps,)
    fitted: Mask  # (steps,)
    count: int  # of the steps fitted, among these or not

    def deviate(self, steps: Positions, cells: Positions) -> Floats:
        """Return the normal score below which values of these steps and cells rest on the bound."""
        deviate = self.level[cells] + self.time[steps, None] * self.slope[cells]
        for phases, table in self.cycles:
            deviate += phases.at(table, steps, cells)
        # A season that never left the bound while it was fitted may yet do so.
        each = self.count / max((phases.bins for phases, _ in self.cycles), default=1)
        most = np.where(self.fitted[steps], np.inf, -scipy.special.ndtri(0.5 / (each + 1)))
        return np.asarray(np.minimum(deviate, most[:, None]))

    def beneath(self, scores: Floats, on: Mask, steps: Positions, cells: Positions) -> Floats:
        """Lay the values ``on`` the bound below the others. They score the mean of their share."""
        special, edge, scores = scipy.special, self.deviate(steps, cells), scores.copy()
        off = ~on & (edge > -np.inf)
        above = special.log_ndtr(-edge[off]) + special.log_ndtr(-scores[off])
        scores[off] = -special.ndtri_exp(np.minimum(above, -1e-300))
        below = np.maximum(edge[on], special.ndtri(0.1 / self.count))
        scores[on] = -_density(below) / special.ndtr(below)
        return scores

    def without(self, scores: Floats, steps: Positions, cells: Positions) -> Floats:
        """Undo ``beneath`` for the values off the bound."""
        special, edge = scipy.special, self.deviate(steps, cells)
        above = special.log_ndtr(-scores) - special.log_ndtr(-edge)
        return np.where(edge > -np.inf, -special.ndtri_exp(np.minimum(above, -1e-300)), scores)


class Scored(NamedTuple):
    """Scores of the values between the bounds, rising away from the nearer."""

    scores: Floats
    #: Orders cells and seasons from the nearest to their bound. Where values often rest on it, this
    #: is minus their share, and else the distance of the mean root; infinite without a bound.
    room: Floats
    sign: Floats  # -1 if it is the ceiling


@dataclass(frozen=True, eq=False)
class Amounts:
    """The distribution of amounts in each cell and season."""

    power: float
    bounds: FloorAndCeiling
    variance: Variance
    #: For 1, the share of all values on the floor. For -1, that of the others on the ceiling.
    shares: dict[int, Share]
    least_variation: float  # of the powers, where zeros are common and positive values may tie

    def roots(self, values: Floats, cells: Positions) -> Floats:
        """See ``FloorAndCeiling.roots``."""
        return self.bounds.take(cells).roots(values, self.power)

    def between(self, roots: Floats, steps: Positions, cells: Positions) -> Scored:
        """Score values between the bounds by their ``roots``. NaN where too few were fitted."""
        mean = self.variance.fit.mean(steps, cells)
        room, sign = self.bounds.take(cells).room(mean, self.power)
        resting = sum(scipy.special.ndtr(s.deviate(steps, cells)) for s in self.shares.values())
        least = self.least_variation * np.minimum(room, 1e100) * np.minimum(resting / COMMON, 1)
        scores, variance = self.variance.standardise(roots - mean, steps, cells, least**2)
        scores = gamma_scores(sign * scores, np.sqrt(variance) / room)
        return Scored(scores, np.where(resting < COMMON, room, -resting), sign)

    def with_bounds(
        self, between: Floats, values: Floats, steps: Positions, cells: Positions
    ) -> Floats:
        """Add the values on the bounds to the scores of those between."""
        # A value with nothing to compare it to counts as the median of its like.
        scores, bounds = np.where(np.isnan(between), values * 0, between), self.bounds.take(cells)
        for sign, share in sorted(self.shares.items()):
            scores = sign * share.beneath(sign * scores, bounds.on(values, sign), steps, cells)
        return scores

    def edge(self, sign: int, steps: Positions, cells: Positions) -> Floats:
        """Return the normal deviate of the share of all values on the floor, or the ceiling."""
        special, edge = scipy.special, self.shares[sign].deviate(steps, cells)
        if sign > 0 or 1 not in self.shares:
            return edge
        off_floor = special.log_ndtr(-self.shares[1].deviate(steps, cells))
        return np.asarray(special.ndtri_exp(special.log_ndtr(edge) + off_floor))

    def without_bounds(self, scores: Floats, steps: Positions, cells: Positions) -> Floats:
        """Undo ``with_bounds`` for the values between."""
        for sign, share in sorted(self.shares.items(), reverse=True):
            scores = sign * share.without(sign * scores, steps, cells)
        return scores


def fit_amounts(
    source: Source,
    bounds: FloorAndCeiling,
    power: float,
    *,
    design: Design,
    first: int,
    cycles: list[Phases],
    seasonal: bool,
) -> Amounts:
    """Fit the steps of ``source``, the design's rows from ``first``, at a given power.

    The shares on the bounds follow the cycles, and so does the variance if it is ``seasonal``.
    """

    def room(means: Floats) -> Floats:
        return bounds.room(means, power)[0]

    roots = Source(
        source.shape,
        lambda a, b: bounds.roots(flat(source.read(a, b)), power).reshape(b - a, *source.shape[1:]),
    )
    fit, _ = fit_regression(roots, design, first, 1e-9)
    variance = fit_variance(fit, roots, cycles if seasonal else [], room)
    variations = (fit.sigma / room(fit.centre))[~np.isnan(fit.squares) & bounds.held]
    usual = float(np.median(variations)) if variations.size else 0.0
    shares = {
        sign: _fit_share(fit, source, bounds, sign, cycles, design.time)
        for sign, bound in ((1, bounds.floor), (-1, bounds.ceiling))
        if np.isfinite(bound).any()
    }
    return Amounts(power, bounds, variance, shares, max(usual / 2, LEAST_VARIATION * power))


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


def _density(deviate: Floats) -> Floats:
    return np.asarray(np.exp(-0.5 * deviate**2) / np.sqrt(2 * np.pi))


def _fit_share(
    fit: Regression,
    source: Source,
    bounds: FloorAndCeiling,
    sign: int,
    cycles: list[Phases],
    time: Floats,
) -> Share:
    fitted, cells = np.flatnonzero(fit.fitted), len(fit.count)

    def work(slabs: Slabs) -> list[Floats]:
        moments = np.zeros((2, 3, cells))
        binned = [np.zeros((2, phases.bins, cells)) for phases in cycles]
        for rows, slab in slabs:
            steps = fitted[rows]
            among = ~np.isnan(slab) & (sign > 0 or ~bounds.on(slab, 1))
            for k, marked in enumerate((bounds.on(slab, sign), among)):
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
        free = functools.partial(_chance_of_both, counts)
        mean, own, _ = phases.smooth(zeros, counts, misfit, fit.autocorrelation, free)
        # Steps between a bin that never leaves the bound and the next must not be too sure of it.
        most = 1 - 1e-5 - own / 2 * (1 - 1 / phases.run)
        tables.append((phases, ndtri(np.clip(mean, 1e-9, most)) - level))

    # One step of a probit regression on time.
    rate = _density(level) / (share * (1 - share))
    information = rate * _density(level) * (valid[2] - valid[1] ** 2 / count)
    slope = rate * (dry[1] - share * valid[1]) / (information + TREND_PRIOR)
    return Share(np.where(some, level, -np.inf), tables, slope, time, fit.fitted, len(fitted))


def _chance_of_both(counts: Floats, share: Floats) -> Floats:
    """A season that is always on the bound, or never, costs no parameter and needs no smoothing."""
    return np.asarray(np.maximum(1 - share**counts - np.maximum(1 - share, 0) ** counts, 0))


def _misfit(zeros: Floats, counts: Floats, share: Floats) -> Floats:
    share = np.clip(share, 1e-9, 1 - 1e-9)
    return np.asarray(-2 * (zeros * np.log(share) + (counts - zeros) * np.log1p(-share)))
