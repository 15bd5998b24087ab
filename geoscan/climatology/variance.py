"""A variance that follows the season."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from geoscan.climatology.phases import Phases, Profile
from geoscan.climatology.regression import MAX_LEVERAGE, Regression
from geoscan.climatology.terms import SURE_LEVEL, normal_size
from geoscan.core.passes import Slabs, totals
from geoscan.core.source import Floats, Positions, Source

#: A quiet season, such as one under sea ice, keeps this share of its cell's variance. Without a
#: floor, rounding there would score as an extreme.
LEAST_VARIANCE = 0.005
#: A cycle is followed if it moves the standard deviation by this share. Less would not repay the
#: degrees of freedom that it costs.
LEAST_CHANGE = 0.02
#: Turns are pooled in this many groups, which bounds the pairs compared in a long record.
MOST_GROUPS = 24
#: Pairs of changes that share a turn are correlated: so many are worth one.
PAIRS_ALIKE = 2


@dataclass(frozen=True, eq=False)
class Variance:
    """Scores about a regression, with a variance for each cell and each phase of some cycles."""

    fit: Regression
    #: Each profile's mean is relative to the variance of the cell.
    profiles: list[tuple[Phases, Profile]]

    def standardise(
        self, residual: Floats, steps: Positions, cells: Positions, least: Floats | float = 0.0
    ) -> tuple[Floats, Floats]:
        """Return the residuals' normal scores, and their variance, which is at least ``least``.

        As in ``Regression.scores``, a fitted step is judged by the other steps.
        """
        fit = self.fit
        freedom, squares = fit.freedom[cells], fit.squares[cells]
        variance = np.broadcast_to(squares / freedom, residual.shape)
        own = noise = 1 / freedom
        for phases, profile in self.profiles:
            variance = variance * phases.at(profile.mean, steps, cells)
            own = own + phases.at(profile.own, steps, cells) - 1 / freedom
            noise = noise + phases.at(profile.noise, steps, cells) - 1 / freedom
        own, degrees = np.minimum(own, 0.5), 1 / np.clip(noise, 1e-12, 1 / 3)

        inside, leverage = fit.fitted[steps, None], fit.leverage(steps, cells)
        error = np.where(inside, 1 - leverage, 1 + leverage * fit.inflation)
        settled = (error > 1 / MAX_LEVERAGE) & (leverage < MAX_LEVERAGE)
        square = residual * residual / np.where(settled, error, np.nan)
        floor = LEAST_VARIANCE * np.maximum(squares - square, 1e-12 * squares) / freedom
        others, left = np.maximum((variance - own * square) / (1 - own), floor), degrees - 1
        if not inside.all():
            beyond = np.maximum(variance, LEAST_VARIANCE * squares / freedom)
            others = np.where(inside, others, beyond * freedom / fit.kept(cells))
            left = np.where(inside, left, np.minimum(degrees, fit.effective(freedom)))
        others = np.maximum(others, least)
        return np.copysign(normal_size(np.log1p(square / others / left), left), residual), others

    def scores(self, values: Floats, steps: Positions, cells: Positions) -> Floats:
        """See ``Regression.scores``."""
        return self.standardise(self.fit.residuals(values, steps, cells), steps, cells)[0]


def fit_variance(
    fit: Regression,
    source: Source,
    cycles: list[Phases],
    room: Callable[[Floats], Floats] | None = None,
) -> Variance:
    """Measure the variance round each cycle, in one pass over the fitted steps.

    ``room`` gives the distance of means from their bound, with which the variance then grows. Only
    what that does not explain is smoothed, so a dry season borrows no variance from a wet one.
    """
    if not cycles:
        return Variance(fit, [])
    sums = totals(source, functools.partial(_sums, fit, cycles), "Following the variance")
    profiles = []
    for phases, (squares, counts) in zip(cycles, sums, strict=True):
        explained = _explained(fit, phases, squares, counts, room) if room else 1.0
        rest = squares / explained
        misfit = functools.partial(_misfit, rest, counts)
        profile = phases.smooth(rest, counts, misfit, fit.autocorrelation**2)
        profiles.append((phases, profile._replace(mean=profile.mean * explained)))
    return Variance(fit, profiles)


def _explained(
    fit: Regression,
    phases: Phases,
    squares: Floats,
    counts: Floats,
    room: Callable[[Floats], Floats],
) -> Floats:
    """Return the power of each bin's room, one for the field, that its variance follows best."""
    steps = np.flatnonzero(fit.fitted)
    terms = np.zeros((phases.bins, len(fit.own) + 1))
    phases.add(terms, np.column_stack([fit.matrix, fit.common])[steps], steps)
    terms /= np.maximum(terms[:, :1], 1)
    means = fit.centre + terms[:, :-1] @ fit.coefficients + terms[:, -1:]
    level = np.minimum(room(means), 1e100) / np.minimum(room(fit.centre), 1e100)
    logs = np.log(np.clip(np.where(counts > 0.25, level, 1), 0.2, 5))
    total, power = counts.sum(axis=0), 1.0
    for _ in range(5):  # Newton's method, in steps of at most a half
        weights = squares * np.exp(-power * logs)
        weights /= np.maximum(weights.sum(axis=0), 1e-30)
        mean = (weights * logs).sum(axis=0)
        curvature = total @ (weights * (logs - mean) ** 2).sum(axis=0)
        # The 1 keeps the power in place where the mean has no cycle to speak of.
        power += np.clip((total @ mean - (counts * logs).sum()) / (curvature + 1), -0.5, 0.5)
    return np.asarray(np.exp(power * logs))


def _sums(fit: Regression, cycles: list[Phases], slabs: Slabs) -> list[Floats]:
    """Sum each bin's squared residuals, relative to the cell's variance, and their freedom."""
    fitted, cells = np.flatnonzero(fit.fitted), np.flatnonzero(~np.isnan(fit.squares))
    sums = [np.zeros((2, phases.bins, len(cells))) for phases in cycles]
    for rows, slab in slabs:
        steps = fitted[rows]
        square = fit.residuals(slab[:, cells], steps, cells) ** 2
        valid = ~np.isnan(square)
        square = np.where(valid, square * (fit.freedom / fit.squares)[cells], 0)
        room = valid * np.maximum(1 - fit.leverage(steps, cells), 0)
        for phases, (squares, counts) in zip(cycles, sums, strict=True):
            phases.add(squares, square, steps)
            phases.add(counts, room, steps)
    whole = [np.zeros((2, phases.bins, len(fit.squares))) for phases in cycles]
    for everywhere, total in zip(whole, sums, strict=True):
        everywhere[..., cells] = total
    return whole


def _misfit(squares: Floats, counts: Floats, variance: Floats) -> Floats:
    variance = np.maximum(variance, LEAST_VARIANCE)
    return np.asarray(squares / variance + counts * np.log(variance))


def follows(phases: Phases, scores: Floats, steps: Positions) -> bool:
    """Whether the scores (steps, cells) vary more at some phases than at others, turn after turn.

    The change from one turn to the next is measured, in which any error of the mean cancels.
    Only what two such changes have in common counts, so one event is no season. Their pairs are
    the replicates of the test, which therefore holds however alike the cells are.
    """
    position = phases.position[steps]
    slack = 0.5 / phases.run
    later = np.minimum(np.searchsorted(position, position + phases.bins - slack), len(steps) - 1)
    matched = np.flatnonzero(np.abs(position[later] - position - phases.bins) <= slack)
    changes = np.minimum(np.abs(scores[later[matched]] - scores[matched]), 4)
    valid = ~np.isnan(changes)
    if not (changes[valid] > 0).any():
        return False
    sizes = np.where(valid, changes / changes[valid].mean(), 0)
    turns = ((position[matched] - position[0] + 0.5) // phases.bins).astype(np.intp) % MOST_GROUPS
    sums, counts = np.zeros((2, turns.max() + 1, phases.bins, scores.shape[1]))
    for turn, (total, count) in enumerate(zip(sums, counts, strict=True)):
        rows = turns == turn
        phases.add(total, sizes[rows], steps[matched[rows]])
        phases.add(count, valid[rows].astype(np.float64), steps[matched[rows]])
    level = sums.sum(axis=1, keepdims=True) / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    shapes = ((sums - level * counts) / np.maximum(counts, 1)).reshape(len(sums), -1)
    seen = (counts > 0).reshape(len(sums), -1).astype(np.float64)
    # Consecutive changes have a turn in common, so they are not paired.
    first, second = np.triu_indices(len(sums), 2)
    overlap = (seen @ seen.T)[first, second] * (second - first < MOST_GROUPS - 1)
    whole = overlap > overlap.max(initial=0) / 2
    if whole.sum() < 3:
        return False
    common = (shapes @ shapes.T)[first, second][whole] / overlap[whole]
    error = common.std(ddof=1) * np.sqrt(PAIRS_ALIKE / len(common))
    margin = -scipy.special.stdtrit(len(common) - 1, SURE_LEVEL) * error
    return bool(common.mean() > max(LEAST_CHANGE**2, margin))
