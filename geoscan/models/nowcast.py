"""Reporting delays: what was known at a step, how much is usually known, and what is to come.

A triangle holds increments over (time, ..., delay), with NaN for what is not reported yet. The
shares come from reverse-time hazards, which is the chain ladder. A step's nowcast weighs its own
reports, as beta-binomial, against the count of the step before. Negative increments are a stream
of their own, of withdrawals.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, ndtri

from geoscan.core.source import Floats, Mask

#: The low end of the 90% interval, the estimate, and the high end.
QUANTILES = (0.05, 0.5, 0.95)
#: Reports this many steps old have an eighth of the weight of the latest. The weight falls as a
#: power, so that a sparse series still learns from its distant past. See benchmarks/nowcast.py.
RECENT = 30
#: Older reports, with under a thousandth of that weight, are not read.
MEMORY = 10 * RECENT
#: A step's cases share its holidays and backlogs, so more than about this many say little more
#: about the usual delay. Without a limit, one peak would set the shares for a year.
ENOUGH_CASES = 30
#: The chance that a count jumps from that of the step before, by a factor of about e either way.
#: It lets the first reports of an outbreak overrule a steady past.
JUMP = 0.05
#: Until a record shows how its log count changes, a change of 0.5 a step is assumed, with the
#: weight of this many steps.
PRIOR_CHANGE, PRIOR_STEPS = 0.5, 0.2
#: Steps without any report, after one with ``ENOUGH_CASES``, are a pause in reporting and say
#: nothing of the counts. After this many, the cases are taken to have stopped.
LONGEST_PAUSE = 14
#: A step of which nothing is usually known may still have a case, so it must expect some.
LEAST_KNOWN = 0.01
#: Beyond this a beta distribution is all at 0 and 1, and reports would say nothing.
MOST_DISPERSION = 0.5

#: The numbers still to come that are weighed: each up to 50, then 2% apart up to 400 million.
_EDGES = np.unique(np.round(1.02 ** np.arange(1000))) - 1
_TO_COME, _WIDTHS = (_EDGES[:-1] + _EDGES[1:] - 1) / 2, np.diff(_EDGES)


class Shares(NamedTuple):
    """For each delay, the share of the final count that is usually known, and how it varies."""

    #: Above 1 where more will be withdrawn than added.
    known: Floats
    #: One step's own share has the variance ``dispersion * known * (1 - known)``.
    dispersion: Floats


class Nowcast(NamedTuple):
    """For each step, the median of its final count and the ends of its 90% interval."""

    estimate: Floats
    low: Floats
    high: Floats


def known_at(triangle: Floats, step: int) -> Floats:
    """Return the steps up to ``step``, with only what had been reported by its end."""
    rows = triangle[: step + 1]
    age = step - np.arange(len(rows)).reshape(-1, *[1] * (rows.ndim - 1))
    return np.where(np.arange(rows.shape[-1]) <= age, rows, np.nan)


def added_up(triangle: Floats) -> Floats:
    """Return the counts so far, with NaN where nothing is known."""
    return np.where(np.isnan(triangle).all(axis=-1), np.nan, np.nansum(triangle, axis=-1))


def pooled(triangle: Floats) -> Floats:
    """Return the triangle of all places together, over (time, delay)."""
    return added_up(triangle.reshape(len(triangle), -1, triangle.shape[-1]).swapaxes(1, 2))


def shares(triangle: Floats) -> Shares:
    """Estimate the shares from a triangle over (time, delay)."""
    reports = _Reports(triangle)
    return Shares(reports.chain_ladder(reports.net), reports.dispersion())


def usually_known(triangle: Floats) -> Floats:
    """Return the share that a step expects to have at each delay, which is never 0."""
    return np.maximum(shares(triangle).known, LEAST_KNOWN)


def nowcast(triangle: Floats) -> Nowcast:
    """Estimate the final counts of a triangle over (time, delay).

    Until the cases span twice their median delay, growth cannot be told from delay, and the
    recent steps have NaN.
    """
    reports = _Reports(triangle)
    to_come = _still_to_come(reports)
    total = reports.so_far + to_come[1]
    rate, variance = reports.withdrawals()[:, reports.age]
    gone = rate * total
    margin = ndtri(QUANTILES[2]) * np.sqrt(gone + variance * total**2)
    below = np.hypot(to_come[1] - to_come[0], margin)
    above = np.hypot(to_come[2] - to_come[1], np.minimum(margin, gone))
    change = np.round(to_come[1] - gone + np.stack([0 * gone, -below, above]))
    if len(total) - np.argmax(reports.so_far > 0) <= 2 * np.argmax(reports.known >= 0.5):
        change[:, reports.known[reports.age] < 1] = np.nan
    result = np.tile(added_up(triangle), (3, 1))
    latest = result[:, len(triangle) - len(total) :]
    latest += np.maximum(change, -np.maximum(latest, 0))
    return Nowcast(*result)


def _still_to_come(reports: _Reports) -> Floats:
    """Return the quantiles of the reports to come, over (quantile, row)."""
    known, dispersion = reports.share, reports.dispersion()[reports.age]
    change, result = reports.change(), np.zeros((3, len(known)))
    rows = np.flatnonzero(reports.seen.any(axis=1))
    # The mean and the variance of each row's log(1 + count).
    level, unsure = np.log1p(reports.so_far), np.where(known < 1, 1.0, 0.0)
    for at in np.flatnonzero(known[rows] < 1):
        row, before = rows[at], rows[at - 1 if at else 0]
        logs = np.log1p(reports.so_far[row] + _TO_COME)
        variance = change * (row - before) + unsure[before] + 2 * _poisson_variance(level[before])
        steady, jumping = (
            np.log(chance / np.sqrt(each)) - (logs - level[before]) ** 2 / (2 * each)
            for chance, each in ((1 - JUMP, variance), (JUMP, variance + 1))
        )
        weight = np.logaddexp(steady, jumping) - logs
        weight += _log_likelihood(reports.so_far[row], known[row], dispersion[row])
        weight = np.exp(weight - weight.max()) * _WIDTHS
        weight /= weight.sum()
        level[row] = weight @ logs
        unsure[row] = weight @ (logs - level[row]) ** 2
        result[:, row] = _TO_COME[np.searchsorted(weight.cumsum(), QUANTILES)]
    return result


def _log_likelihood(count: float, share: float, dispersion: float) -> Floats:
    """Of ``count`` reports so far, for each number still to come, less a constant."""
    size, total = 1 / dispersion - 1, count + _TO_COME
    later = gammaln(_TO_COME + size * (1 - share)) - gammaln(_TO_COME + 1)
    return np.asarray(gammaln(total + 1) - gammaln(total + size) + later)


def _poisson_variance(level: Floats) -> Floats:
    """Of log(1 + count), near a count with that level. Half a case keeps it from vanishing."""
    mean = np.exp(level) - 0.5
    return np.asarray(mean / (1 + mean) ** 2)


def _ratio(above: Floats, below: Floats, otherwise: float = 0.0) -> Floats:
    result = np.full(np.broadcast(above, below).shape, otherwise)
    np.divide(above, below, out=result, where=below > 0)
    return result


def _pauses(reports: Floats) -> Mask:
    """Return the steps in which reporting had paused, given the number of reports in each."""
    steps = np.arange(len(reports))
    last = np.maximum.accumulate(steps * (reports > 0))
    return np.asarray(
        (steps > last) & (steps <= last + LONGEST_PAUSE) & (reports[last] >= ENOUGH_CASES)
    )


class _Reports:
    """The recent rows of a triangle as running sums, with the weight of each cell."""

    def __init__(self, triangle: Floats) -> None:
        rows = triangle[-(MEMORY + triangle.shape[1]) :]
        delays, increments = np.arange(rows.shape[1]), np.nan_to_num(rows)
        self.seen, when = ~np.isnan(rows), np.arange(len(rows))[:, None] + delays
        dated = np.abs(increments) * (delays < delays[-1])  # the last may hold all longer delays
        paused = _pauses(np.bincount(when.ravel(), dated.ravel()).astype(np.float64))
        heard = self.seen & ~paused[when]
        #: The longest delay at which each row is known, and the cells before that.
        self.age = (heard * delays).max(axis=1)
        self.earlier = delays < self.age[:, None]
        self.net = increments.cumsum(axis=1)
        self.added = np.maximum(increments, 0).cumsum(axis=1)
        self.so_far = self.added[:, -1]
        ago = np.maximum(np.arange(len(rows))[::-1, None] - delays, 0)
        usual = heard & ~np.append(False, paused)[when]  # the step after a pause has its backlog
        self.recency = usual * (ago < MEMORY) / (1 + ago / RECENT) ** 3
        self.damping = 1 / (1 + self.added / ENOUGH_CASES)
        self.known = self.chain_ladder(self.added)
        #: The share of each row that should be in.
        self.share = self.known[self.age] * heard.any(axis=1)

    def chain_ladder(self, sums: Floats) -> Floats:
        """Return the share of some running sums' last value that each delay has."""
        weight = (self.recency * self.damping)[:, 1:]
        before, after = ((weight * each).sum(axis=0) for each in (sums[:, :-1], sums[:, 1:]))
        ratios = _ratio(np.maximum(before, 0), after, 1.0)
        return np.append(np.cumprod(ratios[::-1])[::-1], 1.0)

    def dispersion(self) -> Floats:
        """Return how much the rows' shares vary beyond the binomial, with the estimate's error."""
        total = self.so_far[:, None]
        share = _ratio(self.known, self.known[self.age, None])
        damping = (self.earlier & (share < 1)) / (1 + total / ENOUGH_CASES)
        weight, binomial = self.recency * damping, total * share * (1 - share)
        excess = (weight * damping * ((self.added - share * total) ** 2 - binomial)).sum(axis=0)
        most = (weight * damping * binomial * (total - 1)).sum(axis=0)
        between = np.maximum(_ratio(excess, most), 0)
        noise = (weight**2 * total * (1 + between * total)).sum(axis=0)
        error = _ratio(noise, (weight * total).sum(axis=0) ** 2)
        return np.clip(between + error, 1e-6, MOST_DISPERSION)

    def withdrawals(self) -> Floats:
        """Return the share of all reports that is withdrawn after each delay, and its variance."""
        gone = np.diff(self.added - self.net, axis=1, prepend=0)
        total = _ratio(self.so_far, self.known[self.age])[:, None]
        weight = self.recency * self.damping
        rate = _ratio((weight * gone).sum(axis=0), (weight * total).sum(axis=0))
        weight *= self.damping
        excess = (weight * ((gone - rate * total) ** 2 - rate * total)).sum(axis=0)
        each = np.stack([rate, np.maximum(_ratio(excess, (weight * total**2).sum(axis=0)), 0)])
        return np.asarray(each[:, ::-1].cumsum(axis=1)[:, ::-1] - each)

    def change(self) -> float:
        """Return the variance of the change in log count a step, from rows that are mostly in."""
        share = self.share
        logs = np.log1p(_ratio(self.so_far, share))
        usable, noise = (share > 0.5) * self.recency[:, 0], _poisson_variance(logs)
        cases = np.minimum((self.so_far[1:] + self.so_far[:-1]) / ENOUGH_CASES, 1)
        weight = usable[1:] * (usable[:-1] > 0) * cases
        excess = max(weight @ (np.diff(logs) ** 2 - noise[1:] - noise[:-1]), 0)
        return float((excess + PRIOR_STEPS * PRIOR_CHANGE**2) / (weight.sum() + PRIOR_STEPS))
