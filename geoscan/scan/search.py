"""The one search for several clusters: take the best, drop all that touch it, and repeat."""

from __future__ import annotations

import abc
import math
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

from geoscan.core.cluster import Cluster
from geoscan.scan.options import Options

#: How a family names one of its candidates.
Lead = TypeVar("Lead")


class Search(abc.ABC, Generic[Lead]):
    """Yields the clusters that score above ``wanted``, or ``options.top`` if those are more.

    A family of candidates says how the best is found, refined and taken out. ``best_score`` is
    the largest score of any candidate, once iteration has begun.
    """

    def __init__(self, options: Options, wanted: float) -> None:
        self.options = options
        self.wanted = wanted
        self.best_score = -math.inf
        #: Called once with ``best_score``, and gives what then replaces ``wanted``.
        self.on_best: Callable[[float], float] = lambda score: self.wanted
        #: A cluster that fails this is taken out, and not listed.
        self.admits: Callable[[Cluster], bool] = lambda cluster: True

    @abc.abstractmethod
    def best(self, floor: float) -> tuple[float, Lead] | None:
        """The best candidate that touches no cluster. One at ``floor`` or less may be left out."""

    @abc.abstractmethod
    def refine(self, lead: Lead, search_score: float) -> Cluster:
        """Move a candidate's edges to where they fit best."""

    @abc.abstractmethod
    def take(self, cluster: Cluster) -> None:
        """Put the cluster that was last refined out of the way of the next."""

    def rebase(self) -> bool:
        """Estimate the baseline again without the clusters taken, and say whether it could be."""
        return False

    def __iter__(self) -> Iterator[Cluster]:
        found, signs = 0, set[bool]()
        best = self.best(-math.inf)
        self.best_score = float(best[0]) if best else -math.inf
        self.wanted = self.on_best(self.best_score)
        # A new baseline lifts no score above the first, which is the one that the null judges.
        while best and not self._ends(found, score := min(float(best[0]), self.best_score)):
            cluster = self.refine(best[1], score)
            # A strong high cluster lifts an estimated baseline, and the rest comes back as low.
            if (cluster.z < 0) in signs and self.rebase():
                signs.clear()
            else:
                if self.admits(cluster):
                    yield cluster
                    found += 1
                signs.add(cluster.z > 0)
                if self._ends(found, score):
                    return
                self.take(cluster)
            best = self.best(self.wanted if found >= self.options.top else -math.inf)

    def _ends(self, found: int, score: float) -> bool:
        """Whether the list is complete, if no candidate that is left scores more than this."""
        options = self.options
        return found == options.max_blocks or (found >= options.top and not score > self.wanted)
