"""Whether two series of counts are too alike to be counts of different cases.

Given their sum, the counts of two strata are binomial, or vary more than that. A total and the
sum of its parts vary far less, and so do two versions of one count, since they share their cases.
"""

from __future__ import annotations

import numpy as np
import scipy

from geoscan.core.source import Floats, Positions

#: Agreement that chance gives more rarely than this decides what is done with rows. It is about
#: the share of small tables of true strata that are misjudged; large ones never come near it.
SETTLED = 1e-3
#: A squared residual counts for no more, so that a few mistyped or revised rows hide nothing.
LARGEST_SQUARE = 4
#: Counts from this size on are near enough to continuous.
LARGE = 100
#: Fewer pairs cannot show how alike unrelated rows are.
ENOUGH_PAIRS = 10


def chance_of_ties(a: Floats, b: Floats, misses: float) -> float:
    """Return the probability that unrelated counts are equal so often.

    It is 1 unless the unequal pairs are at most ``misses`` times as many as chance would leave.
    Neighbouring pairs show that chance, which is high in a list whose counts are nearly all 1.
    """
    a, b = _informative(a, b)
    if not len(a):
        return 1.0
    ties = int(np.isclose(a, b, rtol=1e-9).sum())
    usual = np.mean(np.minimum(np.sqrt(2 / np.pi / (np.abs(a) + np.abs(b))), 0.5))
    if len(a) > 1:
        usual = max(usual, np.mean(a[1:] == b[:-1]))
    if usual == 1 or len(a) - ties > misses * (1 - usual) * len(a):
        return 1.0
    return float(scipy.special.bdtrc(ties - 1, len(a), usual))


def chance_of_closeness(
    a: Floats, b: Floats, most: float, *, groups: Positions | None = None, usual: float = 1
) -> float:
    """Return the probability that unrelated counts keep so close to one ratio in each group.

    It is 1 unless their dispersion is at most ``most`` times the ``usual`` one.
    """
    keep = (a >= 0) & (b >= 0) & (a + b > 0)
    a, b = a[keep], b[keep]
    groups = np.zeros(len(a), np.intp) if groups is None else groups[keep]
    if len(a) < 2:
        return 1.0
    residuals, squares = _residuals(a, b, groups)
    if len(a) >= ENOUGH_PAIRS:  # counts without zeros, or that hardly vary, are all close
        shifted = np.minimum(_residuals(a[1:], b[:-1], groups[1:])[1], LARGEST_SQUARE * usual)
        usual = min(usual, float(shifted.mean()))
    ratio = np.minimum(squares / usual, LARGEST_SQUARE).mean()
    if ratio > most:
        return 1.0
    # Running totals and moving sums say the same thing many times.
    lagged = (residuals[1:] @ residuals[:-1] / (residuals @ residuals or 1)) ** 2
    freedom = len(a) * (1 - lagged) / (1 + lagged) - len(np.unique(groups))
    ratio *= len(a) / max(len(a) - len(np.unique(groups)), 1)
    return float(scipy.special.chdtr(freedom, ratio * freedom)) if freedom > 0 else 1.0


def chance_of_floor(a: Floats, b: Floats) -> float:
    """Return the chance that one count is never below another, if their ratio is log-normal."""
    keep = (a > 0) & (b > 0)
    logs = np.log(a[keep] / b[keep])
    # Small counts cannot fall far, and are judged by their dispersion.
    if len(logs) < ENOUGH_PAIRS or (a < b).any() or not logs.std() or np.median(b) < LARGE:
        return 1.0
    return float(scipy.special.ndtr(logs.mean() / logs.std()) ** len(np.unique(logs)))


def dispersion(a: Floats, b: Floats) -> float:
    """Return the variance of one count's share of two, as a multiple of the binomial variance."""
    keep = (a >= 0) & (b >= 0) & (a + b > 0)
    if keep.sum() < 2:
        return 1.0
    squares = _residuals(a[keep], b[keep], np.zeros(keep.sum(), np.intp))[1]
    return float(squares.sum() / (len(squares) - 1))


def _informative(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    keep = np.abs(a) + np.abs(b) > 0
    return a[keep], b[keep]


def _residuals(a: Floats, b: Floats, groups: Positions) -> tuple[Floats, Floats]:
    """Return Pearson residuals, and their squares with a correction for continuity."""
    both = np.maximum(a + b, 1e-9)
    share = np.bincount(groups, a)[groups] / np.bincount(groups, both)[groups]
    variance = np.maximum(both * share * (1 - share), 1e-9)
    gap = a - share * both
    return gap / np.sqrt(variance), (gap**2 + 1 / 16) / variance
