"""Where and when normal scores of amounts stand for zeros, so that replicates can have them too.

Such scores are a normal deviate above an edge, and otherwise the mean of the deviates below it.
The edge differs from desert to coast and from dry season to wet, and the scores' variance and skew
with it, so no one distribution for the field describes them.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from geoscan.core.domain import Domain
from geoscan.core.field import Singles
from geoscan.core.passes import Slabs, summaries, totals
from geoscan.core.source import Floats, Positions, Source

#: The months, by which a climatology gives the share of zeros.
MOST_SEASONS = 12
#: A cell has zeros in a season if this many values lie below its edge, since one or two may by
#: chance, and if they nearly tie: within this share of the way from the lowest to the edge.
FEWEST_ZEROS, NEAR = 3, 0.25
#: Scores have zeros if this share do, and score this near what their share implies. Fewer hardly
#: change the noise, and ties at another score are rounding or a floor.
LEAST_SHARE, TOLERANCE = 0.05, 0.1
DEVIATES = np.linspace(-6, 6, 1201)


@dataclass(frozen=True, eq=False)
class Zeros:
    """Each cell's edge and the score of its zeros, (cells, seasons), and each step's season."""

    edge: Singles
    score: Singles
    season: Positions

    @classmethod
    def find(cls, scores: Source, domain: Domain, stage: str) -> Zeros | None:
        """Read the zeros off the scores, NaN at gaps; None if those are not scores of amounts."""
        season = _seasons(scores.shape[0], domain.steps_per_year)
        shape = (int(season.max()) + 1, scores.size // scores.shape[0])

        def parts(slabs: Slabs) -> Iterator[tuple[int, Floats]]:
            for rows, slab in slabs:
                for each in np.unique(season[rows]).tolist():
                    yield each, slab[season[rows] == each]

        def least(slabs: Slabs) -> Floats:
            found = np.full(shape, np.inf)
            for each, part in parts(slabs):
                found[each] = np.fmin(found[each], np.fmin.reduce(part))
            return found

        lowest = functools.reduce(np.minimum, summaries(scores, least, stage))
        rough = np.interp(lowest, _mean_below(DEVIATES), DEVIATES)

        def tally(slabs: Slabs) -> Floats:
            sums = np.zeros((3, *shape))
            for each, part in parts(slabs):
                below = part <= rough[each]
                sums[:, each] += (~np.isnan(part)).sum(0), below.sum(0), part.sum(0, where=below)
            return sums

        count, below, total = totals(scores, tally, stage)
        score = total / np.maximum(below, 1)
        tied = (below >= FEWEST_ZEROS) & (score - lowest <= NEAR * (rough - lowest))
        if below[tied].sum() < LEAST_SHARE * count.sum():
            return None
        edge = scipy.special.ndtri(np.minimum(below, count - 0.25)[tied] / count[tied])
        if abs(np.average(score[tied] - _mean_below(edge), weights=count[tied])) > TOLERANCE:
            return None
        edges = np.full(shape, -np.inf, np.float32)
        edges[tied] = edge
        return cls(edges.T.copy(), score.T.astype(np.float32), season)

    def put_in(self, deviates: Singles, cells: Positions, steps: slice) -> None:
        """Make zeros of the deviates, (cells, steps, replicates), that lie below their edge."""
        at = cells[:, None], self.season[steps]
        np.copyto(deviates, self.score[at][..., None], where=deviates < self.edge[at][..., None])


def _seasons(steps: int, per_year: float | None) -> Positions:
    if not per_year or steps < 2 * per_year:
        return np.zeros(steps, dtype=np.intp)
    count = max(min(MOST_SEASONS, round(per_year)), 1)
    return ((np.arange(steps) + 0.5) * (count / per_year)).astype(np.intp) % count


def _mean_below(edge: Floats) -> Floats:
    return np.asarray(-np.exp(-(edge**2) / 2) / np.sqrt(2 * np.pi) / scipy.special.ndtr(edge))
