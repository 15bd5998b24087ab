"""Where the tasks of a catalogue run: on this process's threads, or on a Dask cluster."""

from __future__ import annotations

import collections
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

from geoscan.core.passes import REMOTE, report
from geoscan.scan.options import Mapper

T = TypeVar("T")


@dataclass(frozen=True)
class Tasks:
    """An ``events.record.Crew`` for a record of so many ``cells``."""

    memory: int
    cores: int
    cells: int
    mapper: Mapper | None

    @property
    def threads(self) -> int:
        """See ``Crew.threads``."""
        return 0 if self.mapper else self.cores

    def reading(self, work: Callable[[Any], T], items: Sequence[Any], stage: str) -> Iterable[T]:
        """See ``Crew.reading``."""
        remote = REMOTE.get() if self.mapper else None
        sent = None if remote is None else remote(work, items, self.cells)
        return _counted(self._here(work, items) if sent is None else sent, len(items), stage)

    def simulating(self, work: Callable[[Any], T], items: Sequence[Any], stage: str) -> Iterable[T]:
        """See ``Crew.simulating``."""
        return _counted((self.mapper or self._here)(work, items), len(items), stage)

    def _here(self, work: Callable[[Any], T], items: Sequence[Any]) -> Iterator[T]:
        """Keep one task ahead for each thread, so that results do not pile up."""
        if min(self.cores, len(items)) == 1:
            yield from map(work, items)
            return
        pool = ThreadPoolExecutor(self.cores, thread_name_prefix="geoscan")
        futures: collections.deque[Future[T]] = collections.deque()
        try:
            for item in items:
                futures.append(pool.submit(work, item))
                if len(futures) > self.cores:
                    yield futures.popleft().result()
            while futures:
                yield futures.popleft().result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


def _counted(results: Iterable[T], total: int, stage: str) -> Iterator[T]:
    report(stage, 0, total)
    for done, result in enumerate(results, 1):
        report(stage, done, total)
        yield result
