"""Replicates of several streams: each is drawn once, and added to every pool that holds it."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from geoscan.core.field import Null, Singles, lane_buffer
from geoscan.core.source import Floats
from geoscan.kernels.spec import LANES, Ints
from geoscan.models.counts.copula import FEWEST_STEPS, CopulaNoise
from geoscan.models.counts.noise import count_tests
from geoscan.models.diagnostics import Noise, Tests
from geoscan.models.permutation import PermutationNoise
from geoscan.models.sample import Sample
from geoscan.scan.simulation import Batches, Replicates, one_by_one
from geoscan.scan.workers import Cancel

#: The positions of some streams, ascending.
Members = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class StreamNoise:
    """The null of each stream, and the weight of its cases."""

    nulls: Sequence[Null]
    weights: Sequence[float]

    @property
    def surrogates(self) -> list[bool]:
        """Which streams are drawn by turning the phases of their own records."""
        return [isinstance(n, CopulaNoise) and len(n.rows) >= FEWEST_STEPS for n in self.nulls]

    @property
    def permuted(self) -> bool:
        """Whether the steps and the places keep their totals."""
        return any(isinstance(null, PermutationNoise) for null in self.nulls)

    def buffer(self) -> Singles:
        """Room for a batch, (streams, cells, 16)."""
        count, cells = len(self.nulls), self.nulls[0].mass.source.size
        return lane_buffer(count * cells).reshape(count, cells, LANES)

    def draw(self, rng: np.random.Generator, out: Singles) -> Singles:
        """Draw a batch. Surrogates share their phases, and so keep the streams' correlation."""
        shared, *seeds = rng.integers(1 << 63, size=1 + len(self.nulls))
        for k, surrogate in enumerate(self.surrogates):
            own, done = np.random.default_rng(shared if surrogate else seeds[k]), 0
            for values, _ in self.nulls[k].draw(own) if self.weights[k] else ():
                np.multiply(values, self.weights[k], out=out[k, done : done + len(values)])
                done += len(values)
        return out

    def covariance(self) -> Floats:
        """That of the streams' cells, summed over the record. One batch shows it well enough."""
        drawn = self.draw(np.random.default_rng(0), self.buffer())
        lanes = (drawn[..., lane].astype(np.float64) for lane in range(LANES))
        products = np.maximum(np.mean([each @ each.T for each in lanes], axis=0), 0)
        means = [null.statistic.rate * null.mass.total for null in self.nulls]
        np.fill_diagonal(products, np.multiply(means, self.weights))
        return np.asarray(products)


@dataclass(frozen=True)
class PoolNoise(Noise):
    """The sum of some streams of the batch that was last ``drawn``."""

    members: Members
    permuted: bool
    scaling: Callable[[Ints], Floats] | None
    drawn: Singles | None = None

    def tests(self, sample: Sample, wanted: Container[str]) -> Tests:
        """See ``Noise.tests``."""
        return count_tests(sample, margins=self.permuted)

    def draw(self, rng: np.random.Generator) -> Iterator[tuple[Singles, Floats]]:
        """See ``Null.draw``."""
        assert self.drawn is not None
        done = 0
        for mass in self.mass.pieces():
            parts = (self.drawn[k, done : done + mass.size] for k in self.members)
            yield functools.reduce(np.add, parts), mass.ravel()
            done += mass.size

    def factors(self, widths: Ints) -> Callable[[np.random.Generator], Singles] | None:
        """See ``Null.factors``. They are those of the data."""
        if self.scaling is None:
            return None
        factors = np.repeat(self.scaling(widths)[:, None], LANES, axis=1).astype(np.float32)
        return lambda rng: factors

    def key(self) -> tuple[object, ...]:
        """See ``Null.key``. The streams' own keys are the rest of it."""
        return type(self).__name__, self.mass.digest, self.members


@dataclass(frozen=True, eq=False)
class JointReplicates(Replicates):
    """The largest score of any pool. Each is a dataclass whose ``null`` is a ``PoolNoise``."""

    noise: StreamNoise
    pools: Sequence[Replicates]

    def key(self) -> tuple[object, ...]:
        """See ``Replicates.key``."""
        return [null.key() for null in self.noise.nulls], [pool.key() for pool in self.pools]

    def bytes_each(self) -> int:
        """See ``Replicates.bytes_each``. Pools take turns, but each keeps its tables."""
        held = sum(null.mass.source.size for null in self.noise.nulls) * LANES * 4
        return 2 * held + sum(each.bytes_each() for each in self.pools)

    def start(self, cancel: Cancel) -> Batches:
        """See ``Replicates.start``."""
        drawn = self.noise.buffer()
        scans = [_reading(each, drawn).start(cancel) for each in self.pools]

        def batch(rng: np.random.Generator) -> Floats:
            self.noise.draw(rng, drawn)
            return np.asarray(np.max([scan([rng]) for scan in scans], axis=0))

        return one_by_one(batch)


def _reading(pool: Any, drawn: Singles) -> Replicates:
    own: Replicates = dataclasses.replace(pool, null=dataclasses.replace(pool.null, drawn=drawn))
    return own
