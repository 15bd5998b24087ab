"""Finding and drawing in heavy tails, which the replicates of local noise do not have."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy

from geoscan.core.passes import each_span
from geoscan.core.source import Floats, Mask, Source, derive
from geoscan.models.context import Context
from geoscan.models.diagnostics import LEVEL, MOST_SPIKES
from geoscan.models.gaussian.surrogates import KNOTS

#: Normal scores pass this deviate once in 16,000. Those that do so twice as often are spiky, and
#: are transformed. A warning is due if they still pass it too often, or did so wildly often that no
#: transform is safe.
FAR, OFTEN, TOO_OFTEN, WILDLY = 4.0, 2, 5, 80
#: The normal deviates beyond which long tails are drawn in, which is where a scan's threshold for
#: one cell lies. The most extreme spell of so many steps is spared, as it may be the event.
TAILS, SPELL = (3.0, -3.0, 4.0, -4.0), 8
#: The outermost quantile has this many values beyond it, which gives its tail area to a third.
BEYOND = 8


@dataclass(frozen=True, eq=False)
class Normaliser:
    """Makes spiky scores normal. Each is judged by its cell's other steps, as in the scan."""

    seen: Floats
    normal: Floats
    centred: bool
    #: The p-value that the sample's far values are not wildly many.
    p_value: float

    @classmethod
    def of(cls, sample: Floats, centred: bool) -> Normaliser | None:
        """Fit a sample, time first and NaN at gaps; None unless it is spiky and free of ties."""
        valid = ~np.isnan(sample)
        sample, cells = np.where(valid, sample, 0), int(valid.sum())
        far = far_for_their_cell(sample, valid)
        if tails_p(far, cells, OFTEN) >= LEVEL:
            return None
        count = valid.sum(axis=0)
        scores = sample / np.sqrt(np.square(sample).sum(axis=0) / np.maximum(count, 1) + 1e-300)
        # The most extreme few steps are left out, since they may be the block that is sought.
        by_step = far.reshape(len(far), -1).sum(axis=1)
        valid[int(np.convolve(by_step, np.ones(SPELL), "valid").argmax()) :][:SPELL] = False
        reach = -scipy.special.ndtri(min(BEYOND / max(valid.sum(), 1), 0.01))
        normal = np.linspace(-reach, reach, 29)
        level, std = _others(scores, count, centred)
        seen = np.quantile(((scores - level) / std)[valid], scipy.special.ndtr(normal))
        distinct = (np.diff(seen) > 1e-3).all() and seen[4] < 0 < seen[-5]
        return cls(seen, normal, centred, tails_p(far, cells, WILDLY)) if distinct else None

    def __call__(self, count: Floats, scores: Floats) -> Floats:
        """Transform scores of unit variance, of which each cell has ``count``."""
        level, std = _others(scores, count, self.centred)
        t = (scores - level) / std
        deviates = np.interp(t, self.seen, self.normal)
        for sign in (1, -1):  # beyond the sample, as for a tail that falls off as a power
            (inner, end), (before, last) = (v[::sign][[-5, -1]] for v in (self.seen, self.normal))
            past = sign * t > sign * end
            growth = (last**2 - before**2) / math.log(end / inner)
            deviates[past] = sign * np.sqrt(last**2 + growth * np.log(t[past] / end))
        deviates -= np.interp(0, self.seen, self.normal)
        return np.asarray(np.interp(level, self.seen, self.normal) + deviates * std)


def _others(scores: Floats, count: Floats, centred: bool) -> tuple[Floats, Floats]:
    """The mean, or 0, and the standard deviation of the other steps of each score's cell."""
    others = np.maximum(count - 1, 1)
    level = -scores / others * centred
    return level, np.sqrt(np.maximum((count - scores**2) / others - level**2, 1e-12))


def drawn_in(scores: Source, quantiles: Floats, context: Context, stage: str) -> Source:
    """Shorten in proportion any tail that runs further than the replicates' does."""
    for start in TAILS:
        edge, heavier = _tail(scores, quantiles, start, stage)
        if heavier > 1:
            scores = context.hold(derive(functools.partial(_drawn_in, edge, heavier), scores))
    return scores


def _tail(scores: Source, quantiles: Floats, start: float, stage: str) -> tuple[float, float]:
    """The score at a normal deviate, and how much further than the replicates the scores run.

    The most extreme few steps are left out, since they may be the block that is sought.
    """
    sign, start = (1 if start > 0 else -1), abs(start)
    end, inner = (quantiles if len(quantiles) else KNOTS)[::sign][[-1, -2]]
    slope = abs(end - inner) / (KNOTS[1] - KNOTS[0])
    edge = end + sign * slope * (start - KNOTS[-1])

    def beyond(start: int, stop: int) -> Floats:
        excess = np.fmax(sign * (scores.read(start, stop) - edge), 0).reshape(stop - start, -1)
        return np.stack([excess.sum(axis=1), np.count_nonzero(excess, axis=1)])

    sums, counts = np.hstack(list(each_span(scores.shape, beyond, stage)))
    worst = int(np.convolve(sums, np.ones(SPELL), "valid").argmax())
    sums[worst : worst + SPELL] = counts[worst : worst + SPELL] = 0
    if not slope or (steps := np.count_nonzero(counts)) < SPELL:
        return edge, 1.0
    usual = math.exp(-(start**2) / 2) / math.sqrt(2 * math.pi) / scipy.special.ndtr(-start) - start
    heavier = sums.sum() / counts.sum() / (slope * usual)
    return edge, heavier if heavier > max(1 + 2 / math.sqrt(steps), 1.1) else 1.0


def _drawn_in(edge: float, by: float, scores: Floats) -> Floats:
    return np.where((scores - edge) * edge > 0, edge + (scores - edge) / by, scores)


def far_for_their_cell(deviates: Floats, valid: Mask) -> Mask:
    """Mark the values that lie beyond ``FAR`` by their cell's other steps, as Student's t does.

    A spike swells its own cell's variance, but the scan sees through that.
    """
    count = np.maximum(valid.sum(axis=0), 3)
    squares = np.square(deviates - deviates.sum(axis=0, where=valid) / count) * valid
    counts, which = np.unique(count, return_inverse=True)
    t = scipy.special.stdtrit(counts - 2, scipy.special.ndtr(-FAR))[which.reshape(count.shape)]
    return np.asarray(squares > squares.sum(axis=0) * (1 - 1 / count) / (1 + (count - 2) / t**2))


def tails_p(far: Mask, cells: int, factor: float = TOO_OFTEN) -> float:
    """Whether far values come too often, in more separate patches than a few blocks would make."""
    patches = np.sort(np.bincount(scipy.ndimage.label(far)[0][far])[1:])[:-MOST_SPIKES]
    if not len(patches):
        return 1.0
    allowed = factor * 2 * scipy.special.ndtr(-FAR) * cells
    return float(scipy.special.pdtrc(len(patches) - 1, allowed / patches.mean()))
