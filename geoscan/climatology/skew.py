"""How skewed a sample of scores is, and one curve for the field that straightens them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from geoscan.climatology.terms import SURE_LEVEL
from geoscan.core.source import Floats

#: A record is judged in this many parts, so that an event in one or two does not decide.
PARTS = 8
#: The variance of the L-skewness of n independent normal values, times n.
SKEW_VARIANCE = 0.19
#: The furthest quantile that is trusted has this many values beyond it, which gives its tail area
#: to a fifth, and this many steps' worth, since the cells of one step may all be alike.
TAIL_VALUES, TAIL_STEPS = 30, 0.5
#: Beyond this score the quantiles of a record are those of its events, which must not be undone.
FURTHEST_SCORE = 3.0
#: Half a score apart at the furthest reach.
KNOTS = 13


def sure_skew(scores: Floats, autocorrelation: float) -> float:
    """Return the L-skewness of scores (steps, cells), or 0 if it may be chance or one event."""
    parts = np.array_split(scores, min(PARTS, max(len(scores) // 4, 1)))
    skews = np.sort([skew for part in parts if not np.isnan(skew := _l_skewness(part))])
    if len(skews) < 3:
        return 0.0
    cut = len(skews) // 4
    kept = skews[cut : len(skews) - cut]
    # The error is at most that of one series. Where the cells differ, the parts show it is less.
    alone = SKEW_VARIANCE / len(scores) * (1 + autocorrelation**3) / (1 - autocorrelation**3)
    error = np.clip(skews, kept[0], kept[-1]).std(ddof=1) * np.sqrt(len(skews)) / len(kept)
    margin = min(
        -scipy.special.ndtri(SURE_LEVEL) * 1.2 * np.sqrt(alone),
        -scipy.special.stdtrit(len(kept) - 1, SURE_LEVEL) * error,
    )
    return float(kept.mean()) if abs(kept.mean()) > margin else 0.0


def _l_skewness(scores: Floats) -> float:
    """Pool the cells' third and second L-moments, which are unbiased in the shortest series."""
    count = (~np.isnan(scores)).sum(axis=0)
    ranked = np.nan_to_num(np.sort(scores[:, count >= 3], axis=0))
    count, rank = count[count >= 3], np.arange(len(scores))[:, None]
    first, second = rank / (count - 1), rank * (rank - 1) / ((count - 1) * (count - 2))
    scale = ((2 * first - 1) * ranked).sum()
    return float(((6 * second - 6 * first + 1) * ranked).sum() / scale) if scale > 0 else np.nan


def without_events(scores: Floats) -> Floats:
    """Drop the few parts of a record that have far more extreme scores than the others."""
    valid = scores[~np.isnan(scores)]
    if not valid.size:
        return scores
    low, high = np.quantile(valid, [0.02, 0.98])
    parts = np.array_split(scores, min(2 * PARTS, len(scores)))
    shares = np.array(
        [
            np.array([(part < low).sum(), (part > high).sum()]) / max((~np.isnan(part)).sum(), 1)
            for part in parts
        ]
    )
    limit = 3 * np.quantile(shares, 0.75, axis=0) + 5 * len(parts) / valid.size
    calm = (shares <= limit).all(axis=1)
    return np.concatenate([part for part, keep in zip(parts, calm, strict=True) if keep])


def reach(scores: Floats) -> float:
    """Return the furthest normal score whose quantile a sample (steps, cells) shows well."""
    rarest = max(TAIL_VALUES / max((~np.isnan(scores)).sum(), 1), TAIL_STEPS / len(scores))
    return float(np.clip(-scipy.special.ndtri(min(rarest, 0.5)), 1.5, FURTHEST_SCORE))


def quantiles(scores: Floats, normal: Floats) -> Floats:
    """Return the scores that are as rare in the sample as these normal ones."""
    return np.asarray(np.quantile(scores[~np.isnan(scores)], scipy.special.ndtr(normal)))


@dataclass(frozen=True, eq=False)
class QuantileMap:
    """Maps a sample's quantiles to the normal's, and carries on beyond them without a cap."""

    seen: Floats
    normal: Floats
    freedom: float

    @classmethod
    def of(cls, scores: Floats, freedom: float) -> QuantileMap:
        """Fit the curve to a sample (steps, cells), scored with these degrees of freedom."""
        scores = without_events(scores)
        normal = np.linspace(-1, 1, KNOTS) * reach(scores)
        return cls(_as_t(quantiles(scores, normal), freedom) + 1e-6 * normal, normal, freedom)

    def __call__(self, scores: Floats) -> Floats:
        """Straighten scores."""
        scores = _as_t(scores, self.freedom)
        straight = np.interp(scores, self.seen, self.normal)
        for sign in (1, -1):
            seen, normal = sign * self.seen[::sign], sign * self.normal[::sign]
            beyond = sign * scores > seen[-1]
            straight[beyond] = sign * _tail(sign * scores[beyond], seen, normal)
        return np.asarray(straight)


def _as_t(scores: Floats, freedom: float) -> Floats:
    """Roughly undo the map from Student's t, which would draw in a long tail a second time."""
    return np.copysign(np.sqrt(freedom * np.expm1(np.minimum(scores**2 / freedom, 100))), scores)


def _tail(scores: Floats, seen: Floats, normal: Floats) -> Floats:
    """Follow a log-normal curve through three upper quantiles, or a line for a lighter tail."""
    knots = [KNOTS // 2, 3 * KNOTS // 4, KNOTS - 1]
    inner, outer = np.diff(seen[knots])
    width = normal[knots[2]] - normal[knots[1]]
    growth = float(np.clip(outer / inner, 1 + 1e-6, np.exp(width)))
    unit = max(outer, 0.3 * width) * growth / (growth - 1)
    return np.asarray(normal[-1] + np.log1p((scores - seen[-1]) / unit) * width / np.log(growth))
