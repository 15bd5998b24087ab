"""Null replicates of the largest score, in batches of 16."""

from __future__ import annotations

import abc
import functools
import queue
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from geoscan.core.source import Floats
from geoscan.kernels.spec import LANES
from geoscan.scan import cache, limits
from geoscan.scan.options import Options
from geoscan.scan.workers import Cancel, Workers

#: The most tasks of one simulation on remote workers: one for each batch of 999 replicates. Longer
#: runs share tasks, since each must set up its scan anew.
REMOTE_TASKS = 64

#: Takes a generator for each batch, and gives their maxima, (16 * batches, groups).
Batches = Callable[[Sequence[np.random.Generator]], Floats]


class Replicates(abc.ABC):
    """A null with the candidates and the rule that score it. It can be pickled."""

    @property
    def together(self) -> int:
        """How many batches are best scanned in one call."""
        return 1

    @abc.abstractmethod
    def key(self) -> tuple[object, ...]:
        """Everything that shapes the maxima."""

    @abc.abstractmethod
    def bytes_each(self) -> int:
        """The memory that one thread needs."""

    @abc.abstractmethod
    def start(self, cancel: Cancel) -> Batches:
        """Set up one thread's scan."""


def one_by_one(batch: Callable[[np.random.Generator], Floats]) -> Batches:
    """Scan batches that share no work."""
    return lambda rngs: np.concatenate([batch(rng) for rng in rngs])


@dataclass(frozen=True)
class Simulation:
    """A batch's draws depend on the seed, the stream and its number, never on who runs it."""

    replicates: Replicates
    seed: int
    stream: int = 0

    def maxima(self, draws: range, options: Options) -> Floats:
        """Return (draws, groups), from the cache where allowed. Draws begin with a whole batch."""
        batches = range(draws.start // LANES, -(-draws.stop // LANES))
        key = cache.key_of(*self.replicates.key(), int(self.seed), self.stream, batches)
        values = cache.load(key) if options.cache else None
        if values is None:
            values = (self._remote if options.mapper else self._local)(batches, options)
            if options.cache:
                cache.store(key, values)
        return values.reshape(len(batches) * LANES, -1)[: len(draws)]

    def run(self, batches: range) -> Floats:
        """Run some batches in this thread."""
        done: dict[int, Floats] = {}
        self._work(_cut(batches, self.replicates.together), np.zeros(1, dtype=np.uint8), done)
        return np.concatenate(list(done.values()))

    def _local(self, batches: range, options: Options) -> Floats:
        need = self.replicates.bytes_each()
        threads = limits.threads_that_fit(need, options.threads, options.memory, "Calibration")
        threads = min(threads, len(batches))
        shares = _cut(batches, min(self.replicates.together, -(-len(batches) // threads)))
        todo: queue.SimpleQueue[range] = queue.SimpleQueue()
        for share in [*shares, *[range(0)] * threads]:
            todo.put(share)
        done: dict[int, Floats] = {}
        with Workers(threads) as workers:
            workers.run(
                [
                    functools.partial(self._work, iter(todo.get, range(0)), workers.cancel, done)
                    for _ in range(threads)
                ],
                lambda: options.report("Calibrating", len(done), len(shares)),
            )
        return np.concatenate([done[share.start] for share in shares])

    def _remote(self, batches: range, options: Options) -> Floats:
        assert options.mapper is not None
        shares = _cut(batches, -(-len(batches) // REMOTE_TASKS))
        parts = []
        for share, part in zip(shares, options.mapper(self.run, shares), strict=True):
            parts.append(part)
            options.report("Calibrating", share.stop, batches.stop)
        return np.concatenate(parts)

    def _work(self, shares: Iterable[range], cancel: Cancel, done: dict[int, Floats]) -> None:
        scan = self.replicates.start(cancel)
        for share in shares:
            seeds = (
                np.random.SeedSequence(int(self.seed), spawn_key=(self.stream, batch))
                for batch in share
            )
            maxima = scan([np.random.default_rng(seed) for seed in seeds])
            if cancel[0]:
                return
            done[share.start] = maxima


def _cut(batches: range, size: int) -> list[range]:
    return [batches[first : first + size] for first in range(0, len(batches), size)]
