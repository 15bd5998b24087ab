"""Null replicates of the largest score, in batches of 16."""

from __future__ import annotations

import functools
import itertools
import queue
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from geoscan import kernels
from geoscan.fields.field import Null
from geoscan.fields.source import Floats
from geoscan.kernels.spec import LANES, Rule
from geoscan.scan import cache, limits
from geoscan.scan.boxes.candidates import Candidates
from geoscan.scan.options import Options
from geoscan.scan.workers import Workers

#: The most pieces that a simulation is cut into for a cluster.
REMOTE_TASKS = 64


@dataclass(frozen=True)
class Simulation:
    """A batch's draws depend on the seed, the stream and its number, never on who runs it."""

    candidates: Candidates
    rule: Rule
    null: Null
    seed: int
    stream: int = 0

    def maxima(self, n_sim: int, options: Options) -> Floats:
        """Return (n_sim, groups), from the cache where allowed."""
        batches = -(-n_sim // LANES)
        key = cache.key_of(
            self.candidates.digest, self.rule, self.null.key(), int(self.seed), self.stream, batches
        )
        values = cache.load(key) if options.cache else None
        if values is None:
            values = (self._remote if options.mapper else self._local)(batches, options)
            if options.cache:
                cache.store(key, values)
        return values.reshape(batches * LANES, -1)[:n_sim]

    def run(self, batches: range) -> Floats:
        """Run some batches in this thread."""
        done: dict[int, Floats] = {}
        self._work(batches, np.zeros(1, dtype=np.uint8), done)
        return np.concatenate(list(done.values()))

    def _local(self, batches: int, options: Options) -> Floats:
        need = limits.calibration_bytes(
            self.candidates.plan, self.rule.cell_mass is None, self.null.working_planes()
        )
        threads = limits.threads_that_fit(need, options.threads, options.memory, "Calibration")
        threads = min(threads, batches)
        todo: queue.SimpleQueue[int] = queue.SimpleQueue()
        for batch in [*range(batches), *[-1] * threads]:
            todo.put(batch)
        done: dict[int, Floats] = {}
        with Workers(threads) as workers:
            workers.run(
                [
                    functools.partial(self._work, iter(todo.get, -1), workers.cancel, done)
                    for _ in range(threads)
                ],
                lambda: options.report("Calibrating", len(done), batches),
            )
        return np.concatenate([done[batch] for batch in range(batches)])

    def _remote(self, batches: int, options: Options) -> Floats:
        assert options.mapper is not None
        size = -(-batches // REMOTE_TASKS)
        shares = [range(first, min(first + size, batches)) for first in range(0, batches, size)]
        parts = []
        for share, part in zip(shares, options.mapper(self.run, shares), strict=True):
            parts.append(part)
            options.report("Calibrating", share.stop, batches)
        return np.concatenate(parts)

    def _work(
        self, batches: Iterable[int], cancel: NDArray[np.uint8], done: dict[int, Floats]
    ) -> None:
        factors = self.null.factors(self.candidates.widths)
        scan = kernels.boxes.Maxima(self.candidates.plan, self.rule, cancel, factors is not None)
        for batch in batches:
            seed = np.random.SeedSequence(int(self.seed), spawn_key=(self.stream, batch))
            rng = np.random.default_rng(seed)
            scan.start(None if factors is None else factors(rng))
            pieces = itertools.takewhile(lambda _: not cancel[0], self.null.draw(rng))
            for values, mass in self.candidates.planes(pieces):
                scan.feed(values, mass)
            if cancel[0]:
                return
            done[batch] = scan.finish().T
