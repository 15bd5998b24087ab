"""Lasting shifts beside the brief blocks of local noise, as one family with one level."""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from geoscan.core.boxes import profile
from geoscan.core.cluster import Cluster
from geoscan.core.footprint import Footprint
from geoscan.core.source import Floats, derive
from geoscan.kernels.spec import LANES, Rule
from geoscan.models.gaussian.local import LocalNoise
from geoscan.scan.boxes.families import Side
from geoscan.scan.domains import specialists
from geoscan.scan.family import Family
from geoscan.scan.search import Search
from geoscan.scan.simulation import Replicates

#: A smaller shift, in standard deviations, may be the error of scores outside their reference,
#: which all cells share and a wide window would add up.
LEAST_SHIFT = 0.1
#: The highest quantile of the best scores that one batch of replicates shows, and its value where
#: the noise has no long memory.
HIGH, USUAL_SCORE = 0.85, 1.3
#: The variance of a shift is extrapolated, and falls short in a brief record of slow noise. This is
#: taken off its score; it was set on twins of eleven years of sea temperature.
HANDICAP = 0.4
#: The random streams of the shifts start here, clear of those of a record's stretches.
FIRST_STREAM = 1 << 40


class LocalAndLasting(Family):
    """The brief blocks, and one family for each period that may have shifted."""

    def __post_init__(self) -> None:
        noise, kind, (time, *space) = self.field.null, specialists(self.domain).local, self.axes
        assert isinstance(noise, LocalNoise)
        assert noise.anchor is not None
        self.noise, self.reference = noise, noise.anchor.steps
        self.brief = kind(self.field, self.domain, self.axes, self.options)
        self.details = self.brief.details
        #: The domain of the field, whose cells may be bins of the data's.
        self.bins = self.domain.binned(self.field.baseline.sides)
        self.durations = range(int(self.details["longest_block"]) + 1, time.most + 1)
        self.lasting: list[tuple[range, Family]] = []
        scores = noise.anchored(self.field.baseline)
        self.values = derive(
            lambda x, mass: np.nan_to_num(x) * mass, scores, self.field.mass.source
        )
        for shift in noise.anchor.shifts(scores, self.bins, self.durations):
            field, length = noise.field_of(shift.record, self.field), len(shift.record)
            domain = dataclasses.replace(self.bins, shape=shift.record.shape)
            axes = Side(length, 1, 1, anchored=True, timed=True), *space
            self.lasting.append((shift.steps, kind(field, domain, axes, self.options)))

    @staticmethod
    def check(axes: tuple[Side, ...], options: Any) -> None:
        """See ``Family.check``. The shifts take less than the brief blocks."""

    @property
    def n_candidates(self) -> int:
        """See ``Family.n_candidates``."""
        return self.brief.n_candidates + sum(each.n_candidates for _, each in self.lasting)

    @property
    def cost(self) -> float:
        """See ``Family.cost``."""
        return self.brief.cost

    def rule(self) -> Rule:
        """See ``Family.rule``."""
        return self.brief.rule()

    def rank(self, cluster: Cluster) -> tuple[float, ...]:
        """See ``Family.rank``."""
        return self.brief.rank(cluster)

    def replicates(self, rule: Rule, part: int) -> Replicates:
        """See ``Family.replicates``."""
        return self.brief.replicates(rule, part)

    def simulate(self, rule: Rule, draws: range, stream: int) -> Floats:
        """See ``Family.simulate``. Drawn apart, the periods pass a bar no less often."""
        maxima = self.brief.simulate(rule, draws, stream)
        for number, (_, family) in enumerate(self.lasting):
            own = family.simulate(
                self.rule_of(family, rule), draws, stream + FIRST_STREAM * (1 + number)
            )
            maxima = np.maximum(maxima, own)
        return maxima

    def search(self, rule: Rule, wanted: float, rough: bool = False) -> Search[Any]:
        """See ``Family.search``."""
        return _JoinedSearch(self, rule, wanted)

    def rule_of(self, family: Family, rule: Rule) -> Rule:
        """Score a shift as ``rule`` scores a brief block. Its penalty counts the periods tried."""
        own, periods = family.rule(), len(self.lasting) / family.domain.shape[0]
        statistic = dataclasses.replace(own.statistic, total_mass=periods * family.field.mass.total)
        offsets = tuple(offset + HANDICAP - self._allowance for offset in rule.offsets)
        return dataclasses.replace(own, statistic=statistic, offsets=offsets)

    @functools.cached_property
    def _allowance(self) -> float:
        """What keeps the shifts level with the brief blocks, from draws of its own.

        A real change is slow noise to the brief blocks' replicates, and raises the bar for all.
        """
        if not self.options.n_sim or self.options.penalty not in ("auto", "kou"):
            return 0.0
        pilot = self.brief.simulate(self.rule(), range(LANES), stream=1)
        return (
            max(float(np.quantile(pilot, HIGH)) - USUAL_SCORE, 0.0)
            if np.isfinite(pilot).all()
            else 0.0
        )

    def placed(self, cluster: Cluster, steps: range) -> Cluster | None:
        """Give a shift the steps that fit it best; None if it hardly differs from the reference."""
        length, reference = self.bins.shape[0], self.reference
        whole = self._during(cluster.footprint, 0, length)
        sums, masses = (whole.course(s, None) for s in (self.values, self.field.mass.source))
        if reference:
            level = sums[reference].sum() / max(masses[reference].sum(), 1e-300)
            sums = sums - level * masses
        late = steps.stop == length
        room = length - reference.stop if late else reference.start
        sums, masses = (each[:: -1 if late else 1][:room].cumsum() for each in (sums, masses))
        sums *= math.copysign(1, cluster.z)
        widths = np.arange(self.durations.start, min(self.durations.stop, room + 1))
        width = int(widths[(sums / np.sqrt(np.maximum(masses, 1e-300)))[widths - 1].argmax()])
        if sums[width - 1] <= LEAST_SHIFT * masses[width - 1] * self.domain.of_anomalies:
            return None
        edges = (length - width, length) if late else (0, width)
        footprint = self._during(whole, *edges)
        for axis in self.bins.lattice[1:]:
            footprint = self._narrowed(footprint, axis, math.copysign(1, cluster.z))
        return dataclasses.replace(cluster, footprint=footprint)

    def _narrowed(self, footprint: Footprint, axis: int, sign: float) -> Footprint:
        """Keep the part that fits one shift best. A period only near the true one blurs edges."""
        sources, box = (self.values, self.field.mass.source), footprint.box
        sums, masses = (profile(source, box, axis) for source in sources)
        if self.reference:
            usual = self._during(footprint, self.reference.start, self.reference.stop).box
            total, mass = (profile(source, usual, axis) for source in sources)
            sums = sums - masses * total / np.maximum(mass, 1e-300)
        sums, masses = (np.append(0, each.cumsum()) for each in (sign * sums, masses))
        first, last = np.triu_indices(len(sums), self.axes[axis].least)
        fits = (sums[last] - sums[first]) / np.sqrt(
            np.maximum(masses[last] - masses[first], 1e-300)
        )
        start = (box[0, axis] + first[fits.argmax()]) % self.bins.shape[axis]
        box[:, axis] = start, start + (last - first)[fits.argmax()]
        return dataclasses.replace(
            footprint, start=tuple(box[0].tolist()), stop=tuple(box[1].tolist())
        )

    def _during(self, footprint: Footprint, start: int, stop: int) -> Footprint:
        edges = {"start": (start, *footprint.start[1:]), "stop": (stop, *footprint.stop[1:])}
        return dataclasses.replace(footprint, shape=self.bins.shape, **edges)


class _JoinedSearch(Search[int]):
    """Shifts do not touch each other. A brief block may lie within one, as a heatwave may."""

    def __init__(self, family: LocalAndLasting, rule: Rule, wanted: float) -> None:
        super().__init__(family.options, wanted)
        self._family = family
        self._searches = [family.brief.search(rule, wanted)]
        self._searches += [
            each.search(family.rule_of(each, rule), wanted) for _, each in family.lasting
        ]
        self._leads: dict[int, tuple[float, Any] | None] = {}
        self._shifts: list[Footprint] = []
        #: The number of the leading search, and its cluster as it knows it and as it is listed.
        self._latest: tuple[int, Cluster, Cluster]

    def best(self, floor: float) -> tuple[float, int] | None:
        while True:
            for number, search in enumerate(self._searches):
                if number not in self._leads:
                    self._leads[number] = search.best(floor)
            leads = {number: lead for number, lead in self._leads.items() if lead}
            if not leads:
                return None
            number = max(leads, key=lambda number: leads[number][0])
            score, lead = leads[number]
            if score <= floor:
                return None
            own = self._searches[number].refine(lead, score)
            listed = (
                self._family.placed(own, self._family.lasting[number - 1][0]) if number else own
            )
            if listed and not (number and any(map(listed.footprint.overlaps, self._shifts))):
                self._latest = number, own, listed
                return score, number
            self._drop(number, own)

    def refine(self, lead: int, search_score: float) -> Cluster:
        return dataclasses.replace(self._latest[2], search_score=search_score)

    def take(self, cluster: Cluster) -> None:
        number, own, _ = self._latest
        self._shifts += [cluster.footprint] * bool(number)
        self._drop(number, own)

    def _drop(self, number: int, cluster: Cluster) -> None:
        self._searches[number].wanted = self.wanted
        self._searches[number].take(cluster)
        del self._leads[number]
