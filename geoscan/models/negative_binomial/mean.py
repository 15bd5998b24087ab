"""The usual count of each cell: a level for each step, one for each place, and its own season."""

from __future__ import annotations

import numpy as np

from geoscan.core.source import Floats

#: The margins are fitted in turn this often. The first is exact for Poisson counts without gaps.
TURNS = 4
#: A place's own season has this many harmonics: enough to move its peak, and to sharpen it.
HARMONICS = 2
#: A count moves its step's level as if it lay at most this many standard deviations above it, so
#: that an outbreak does not raise its own baseline. On twins of chickenpox, no limit cost 0.08 of
#: power and a limit of 1 doubled the false alarms.
MOST_PULL = 2.0


def margins(
    counts: Floats, mean: Floats, trust: Floats, variance: tuple[float, float] | None
) -> Floats:
    """Scale the steps and the places of a mean, (steps, places), to the counts.

    Cells count by their ``trust`` and by the precision that a variance of a m + b m^2 gives them.
    Without a variance, they count as Poisson counts do.
    """
    a, b = variance or (1.0, 0.0)
    for _ in range(TURNS):
        if counts.shape[1] > 1:
            capped = np.minimum(counts, mean + 1 + MOST_PULL * np.sqrt(mean * (a + b * mean)))
            mean = _scaled(capped if variance else counts, mean, trust / (a + b * mean), axis=1)
        mean = _scaled(counts, mean, trust / (a + b * mean), axis=0)
    return mean


def _scaled(counts: Floats, mean: Floats, weights: Floats, axis: int) -> Floats:
    seen, due = ((weights * each).sum(axis, keepdims=True) for each in (counts, mean))
    return np.asarray(mean * (seen / np.maximum(due, 1e-300)))


def with_seasons(counts: Floats, mean: Floats, weights: Floats, per_year: float | None) -> Floats:
    """Give each place a yearly cycle of its own, as far as the places are seen to differ in it.

    Each harmonic is shrunk by empirical Bayes, against its neighbouring frequencies' noise.
    """
    years = len(counts) / per_year if per_year else 0
    if per_year is None or years < 2:
        return mean
    angles = 2 * np.pi * np.arange(len(counts)) / len(counts)
    for order in range(1, min(HARMONICS, int((per_year - 1) / 2)) + 1):
        # Whole cycles of the record to either side are all but uncorrelated with the harmonic.
        waves = np.exp(1j * np.outer(order * years + np.array([0, -1, 1, -2, 2]), angles))
        information = np.maximum((weights * mean).sum(axis=0) / 2, 1e-300)
        scores = waves @ (weights * (counts - mean))
        power = (np.abs(scores) ** 2 / information).sum(axis=1) / 2
        places = np.count_nonzero(information > 1e-300)
        noise = max(power[1:].mean() / places, 1.0)
        surplus = power[0] - noise * places
        if surplus > 0:
            amplitude = scores[0] / (information + noise * information.sum() / surplus)
            mean = mean * np.exp(np.clip(np.outer(waves[0].conj(), amplitude).real, -1, 1))
    return mean
