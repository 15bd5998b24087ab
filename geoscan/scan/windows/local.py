"""Windows on stations whose noise is local: each is judged by its own series."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoscan import kernels
from geoscan.core.cluster import Cluster
from geoscan.core.field import lane_buffer
from geoscan.core.source import Floats, Source
from geoscan.kernels.spec import LANES, Ints, Rule
from geoscan.models.gaussian.local import LocalNoise
from geoscan.models.gaussian.surrogates import STRETCH_BYTES, Stretch
from geoscan.scan.boxes.families import Side
from geoscan.scan.local.refinement import LocalRefiner, allowed_in
from geoscan.scan.search import Search
from geoscan.scan.simulation import Batches, Replicates, one_by_one
from geoscan.scan.windows.chains import Atlas, Chains, Spots
from geoscan.scan.windows.family import Windows
from geoscan.scan.windows.search import LazySearch, Lead, Settled, leads_of
from geoscan.scan.workers import Cancel


class LocalWindows(Windows):
    """A block lasts a small part of the record at most, or it would set its own variance."""

    def __post_init__(self) -> None:
        assert isinstance(self.field.null, LocalNoise)
        self.noise, (time, places) = self.field.null, self.axes
        self.axes = allowed_in(time, time.length), places
        super().__post_init__()
        self.details["longest_block"] = self.axes[0].most
        #: The mass of each spot at each step.
        self.masses = _by_spot(self.field.mass.source.read(0, time.length).T, self.atlas)

    def rule(self) -> Rule:
        """See ``Family.rule``. Stations have no population to be sparse in, so Kou's is paid."""
        rule = super().rule()
        return dataclasses.replace(rule, kou=float(rule.kou > 0))

    def replicates(self, rule: Rule, part: int) -> Replicates:
        """See ``Family.replicates``."""
        return _SeriesReplicates(self.atlas, self.periods.runs, self.masses, rule, self.noise)

    def search(self, rule: Rule, wanted: float, rough: bool = False) -> Search[Any]:
        """See ``Family.search``."""
        return _SeriesSearch(self, rule, wanted)


@dataclass(frozen=True, eq=False)
class _SeriesReplicates(Replicates):
    atlas: Atlas
    runs: Ints
    masses: Floats
    rule: Rule
    noise: LocalNoise

    def key(self) -> tuple[object, ...]:
        return self.atlas.digest, self.runs.tolist(), self.rule, self.noise.key()

    def bytes_each(self) -> int:
        return self.noise.scores.size * (4 * LANES + STRETCH_BYTES)

    def start(self, cancel: Cancel) -> Batches:
        spots, steps = self.masses.shape
        kernel = kernels.windows_local.Series(self.rule, self.masses, self.runs, cancel)
        stretch = self.noise.stretch(0, steps)
        waves = stretch.waves()
        table = lane_buffer(spots * (steps + 1)).reshape(spots, steps + 1, LANES)

        def batch(rng: np.random.Generator) -> Floats:
            table[:] = 0
            spot_of = iter(self.atlas.spot_of)
            for values, _ in stretch.replicates(waves, rng, 1):
                for series, spot in zip(values, spot_of, strict=False):
                    table[spot, 1:] -= series
            table.cumsum(axis=1, out=table)
            best = np.full((len(self.rule.offsets), LANES), -np.inf)
            for chains in self.atlas:
                if not cancel[0]:
                    best = np.maximum(best, kernel.maxima(chains, table))
            return best.T

        return one_by_one(batch)


class _SeriesSearch(LazySearch):
    """A lot is all intervals. A significant block is levelled before the next is sought."""

    def __init__(self, family: LocalWindows, rule: Rule, wanted: float) -> None:
        # The kernels see the whole record even where blocks must reach its end.
        periods = dataclasses.replace(family.periods, first=0)
        shape = family.field.values.shape
        super().__init__(shape, family.atlas, periods, rule, family.options, wanted)
        self._family, self._steps = family, periods.side.length
        self._scores = family.noise.scores.read(0, self._steps).copy()
        self._signs_of: dict[tuple[int, int], float] = {}
        self._tabulate()

    def _tabulate(self) -> None:
        values = np.nan_to_num(self._scores) * self._family.field.mass.source.read(0, self._steps)
        self._sums = _running(_by_spot(values.T, self._atlas))
        self._busy = _running(self._taken.T).astype(np.int32, order="C")

    def _look(self, part: int, cancel: Cancel) -> list[Lead]:
        lots = enumerate(self._atlas.part(part))
        return [lead for shape, chains in lots for lead in self._lead(chains, part, shape, cancel)]

    def _look_again(self, lead: Lead, chains: Chains) -> list[Lead]:
        return self._lead(chains, lead.part, lead.shape, np.zeros(1, dtype=np.uint8))

    def _lead(self, chains: Chains, part: int, shape: int, cancel: Cancel) -> list[Lead]:
        masses, runs = self._family.masses, self._periods.runs
        kernel = kernels.windows_local.Series(self._rule, masses, runs, cancel)
        score, z, *edges = kernel.best(chains, self._sums, self._busy)
        self._signs_of[part, shape] = math.copysign(1, z)
        window, interval = np.reshape(edges, (2, 1, 2))
        return leads_of(np.array([score]), window, interval, part, shape)

    def _refiner(self, places: list[int]) -> tuple[Stretch, LocalRefiner]:
        """Some places as a map of their own, on which a box spans them all."""
        noise, count = self._family.noise, len(places)
        scores = Source.of(self._scores[:, places], (self._steps, count))
        stretch = Stretch(scores, noise.weight[places], noise.quantiles, 0, self._steps)
        sides = Side(count, count, count), self._periods.side
        return stretch, LocalRefiner(stretch, self._rule, sides, noise.centred)

    def _settle(self, lead: Lead, chains: Chains, spots: Spots) -> Settled:
        sign = self._signs_of[lead.part, lead.shape]
        steps, _, _ = self._best_steps(lead.steps, spots, sign)
        spots = self._grown(steps, spots, sign)
        steps, z, score = self._best_steps(steps, spots, sign)
        return Settled(steps, spots, z, score - chains.handicap)

    def _best_steps(self, steps: slice, spots: Spots, sign: float) -> tuple[slice, float, float]:
        places = list(self._atlas.members(spots))
        _, refiner = self._refiner(places)
        taken = np.insert(self._busy_steps(spots), 0, [0, len(places)], axis=2)
        box = refiner.refine(refiner.trim(_box(steps, places)), taken, sign)
        return slice(*box[:, -1].tolist()), *refiner.evaluate(box)

    def _grown(self, steps: slice, seed: Spots, sign: float) -> Spots:
        """The window that holds the seed and fits one shift at these steps best.

        Where neighbours vary together one station scores as much as all that an event reached.
        """
        sums = sign * (self._sums[:, steps.stop] - self._sums[:, steps.start])
        masses = self._family.masses[:, steps].sum(axis=1)
        barred = np.asarray(self._taken[steps].any(axis=0))
        best, spots = sums[seed].sum() / math.sqrt(masses[seed].sum()), seed
        for chains in self._atlas.around(seed[:1]):
            for chain in np.split(chains.places, chains.starts[1:-1]):
                allowed = (np.isin(chain, seed).cumsum() == len(seed)) & (
                    barred[chain].cumsum() == 0
                )
                fits = sums[chain].cumsum() / np.sqrt(np.maximum(masses[chain].cumsum(), 1e-300))
                if (fits := np.where(allowed, fits, -np.inf)).max(initial=-np.inf) > best + 1e-9:
                    best, spots = fits.max(), chain[: fits.argmax() + 1]
        return spots

    def take(self, cluster: Cluster) -> None:
        super().take(cluster)
        if cluster.search_score > self.wanted:
            places = list(self._atlas.members(self._latest.spots))
            stretch, refiner = self._refiner(places)
            refiner.level(_box(self._latest.steps, places))
            self._scores[:, places] = np.where(stretch.mass() > 0, stretch.scores, np.nan).T
            self._leads = None
        self._tabulate()


def _box(steps: slice, places: list[int]) -> Ints:
    return np.array([[0, steps.start], [len(places), steps.stop]], dtype=np.int64)


def _by_spot(series: Floats, atlas: Atlas) -> Floats:
    """Sum (places, steps) into (spots + 1, steps)."""
    table = np.zeros((atlas.n_spots + 1, series.shape[1]))
    np.add.at(table, atlas.spot_of, series)
    return table


def _running(table: NDArray[Any]) -> NDArray[Any]:
    return np.pad(table.cumsum(axis=1), ((0, 0), (1, 0)))
