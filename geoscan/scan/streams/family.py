"""Blocks in a set of streams, as one family with one level."""

from __future__ import annotations

import collections
import copy
import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from geoscan import kernels
from geoscan.core.cluster import Cluster
from geoscan.core.field import Field
from geoscan.core.footprint import Footprint
from geoscan.core.pool import pooled_statistic
from geoscan.core.source import Floats
from geoscan.kernels.spec import Rule
from geoscan.scan.boxes.families import Side
from geoscan.scan.domains import specialists
from geoscan.scan.family import Family
from geoscan.scan.options import Options
from geoscan.scan.search import Search
from geoscan.scan.simulation import Replicates
from geoscan.scan.streams.noise import JointReplicates, Members
from geoscan.scan.streams.pools import Pools, searched_sets

#: A pool pays this times the logarithm of the number of pools of its size. With 0, a cluster
#: in all four streams of benchmarks/streams.py is found 0.02 less often, and the others as often.
SET_WEIGHT = 0.1


@dataclasses.dataclass(eq=False)
class Joint(Family):
    """The domain's plain candidates in each of some pools. ``field`` is the pool of all."""

    pools: Pools

    def __post_init__(self) -> None:
        plain = specialists(self.domain).plain(self.field, self.domain, self.axes, self.options)
        self._plain, self.details = plain, plain.details
        self._sets = searched_sets(self.pools.live)

    @staticmethod
    def check(axes: tuple[Side, ...], options: Options) -> None:
        """See ``Family.check``. The plain family's check is made first."""

    @property
    def n_candidates(self) -> int:
        """See ``Family.n_candidates``."""
        return len(self._sets) * self._plain.n_candidates

    @property
    def cost(self) -> float:
        """See ``Family.cost``."""
        return len(self._sets) * self._plain.cost

    def rule(self) -> Rule:
        """See ``Family.rule``."""
        return self._plain.rule()

    def each(self, pools: Pools, rule: Rule) -> Iterator[tuple[Members, Family, Rule]]:
        """The same candidates in every pool, scored as ``rule`` scores that of all."""
        weight = SET_WEIGHT * (self.options.penalty != "none")
        of_size = collections.Counter(map(len, self._sets))
        for members in self._sets:
            family = copy.copy(self._plain)
            family.field = pools.field(members)
            offsets = tuple(
                each + weight * math.log(of_size[len(members)]) for each in rule.offsets
            )
            yield members, family, dataclasses.replace(family.rule(), offsets=offsets)

    def field_of(self, cluster: Cluster) -> Field:
        """See ``Family.field_of``."""
        return self.pools.field(tuple(cluster.streams))

    def rank(self, cluster: Cluster) -> tuple[float, ...]:
        """See ``Family.rank``."""
        return self._plain.rank(cluster)

    def replicates(self, rule: Rule, part: int) -> Replicates:
        """See ``Family.replicates``."""
        pools = [
            family.replicates(dataclasses.replace(own, statistic=family.field.null.statistic), part)
            for _, family, own in self.each(self.pools, rule)
        ]
        return JointReplicates(self.pools.noise, pools)

    def search(self, rule: Rule, wanted: float, rough: bool = False) -> Search[Any]:
        """See ``Family.search``."""
        return _JointSearch(self, rule, wanted)


class _JointSearch(Search[tuple[Members, Any]]):
    """Two clusters may share cells, if they share no stream."""

    def __init__(self, family: Joint, rule: Rule, wanted: float) -> None:
        super().__init__(family.options, wanted)
        self._family, self._rule = family, rule
        self._taken: list[Cluster] = []
        self._leading: Members = ()
        self._start(family.pools)

    def _start(self, pools: Pools) -> None:
        self._pools = pools
        self._searches = {
            members: family.search(rule, self.wanted)
            for members, family, rule in self._family.each(pools, self._rule)
        }

    def best(self, floor: float) -> tuple[float, tuple[Members, Any]] | None:
        leads = []
        for members, search in self._searches.items():
            search.wanted = self.wanted
            if lead := search.best(floor):
                leads.append((lead[0], (members, lead[1])))
        return max(leads, key=lambda lead: lead[0], default=None)

    def refine(self, lead: tuple[Members, Any], search_score: float) -> Cluster:
        """Move the edges, and then take the streams that fit them best."""
        self._leading = lead[0]
        found = self._searches[lead[0]].refine(lead[1], search_score)
        sums = self._sums(found.footprint)
        fits = {
            members: self._z(members, sums, found.footprint)
            for members in self._best_sets(found, sums)
        }
        sign = math.copysign(1, found.z)
        members = max(fits, key=lambda members: sign * fits[members])
        fitted = self._family.pools.field(members)
        return dataclasses.replace(
            found,
            z=fits[members],
            score=found.score + sign * (fits[members] - found.z),
            rate=float(
                sums[3, list(members)].sum()
                / fitted.total(found.footprint, fitted.expected(1)).sum()
            ),
            streams={k: (float(sums[2, k]), float(sums[3, k])) for k in members},
        )

    def _sums(self, footprint: Footprint) -> Floats:
        """Each stream's pooled value and mass, and its observed and expected cases."""
        sums = np.zeros((4, len(self._pools.fields)))
        for k in self._pools.live:
            own = self._pools.field((k,))
            sources = own.values, own.mass.source, own.observed, own.expected(1)
            sums[:, k] = [own.total(footprint, source).sum() for source in sources]
        return sums

    def _best_sets(self, found: Cluster, sums: Floats) -> Iterator[Members]:
        """The best set holds the streams of the highest risks (Neill, 2012), or of the lowest."""
        others = (each for each in self._taken if each.footprint.overlaps(found.footprint))
        free = set(np.flatnonzero(sums[1] > 0).tolist()).difference(*(c.streams for c in others))
        ranked = sorted(free, key=lambda k: (-found.z * sums[0, k] / sums[1, k], k))
        for count in range(1, len(ranked) + 1):
            if self.options.admits(*sums[2:, ranked[:count]].sum(axis=1)):
                yield tuple(sorted(ranked[:count]))
        yield tuple(k for k in self._leading if k in free)

    def _z(self, members: Members, sums: Floats, footprint: Footprint) -> float:
        value, mass = sums[:2, list(members)].sum(axis=1)
        statistic = pooled_statistic([self._pools.fields[k].statistic for k in members])
        scorer = kernels.boxes.Scorer(Rule(statistic, "both", mass, mass, mass, None))
        factors = self._pools.factors(members)
        factor = factors(np.diff(footprint.box, axis=0))[0] if factors else 1.0
        return scorer.evaluate(value, mass, factor)[0]

    def take(self, cluster: Cluster) -> None:
        self._taken.append(cluster)
        self._bar(cluster, self._leading)

    def _bar(self, cluster: Cluster, also: Members = ()) -> None:
        for members, search in self._searches.items():
            if members == also or cluster.streams.keys() & members:
                search.take(cluster)

    def rebase(self) -> bool:
        """Each stream's rate is estimated without its own clusters, so all are pooled anew."""
        fields = list(self._family.pools.fields)
        if not self._family.field.statistic.conditional:
            return False
        for k, field in enumerate(fields):
            own = [each.footprint for each in self._taken if k in each.streams]
            total, mass = (
                sum(field.total(footprint, source).sum() for footprint in own)
                for source in (field.values, field.mass.source)
            )
            statistic = field.rule("both").without(total, mass).statistic
            fields[k] = dataclasses.replace(field, statistic=statistic)
        self._start(Pools(fields))
        self.best(self.wanted)
        for cluster in self._taken:
            self._bar(cluster)
        return True
