"""Passes over data that need not fit in memory: with progress, and on a cluster if one is lent."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from geoscan.core.source import Source, spans

T = TypeVar("T")
Span = tuple[int, int]
#: ``cluster(work, items, cells)`` maps like the builtin, or declines work that holds its cells.
Cluster = Callable[[Callable[[Any], Any], Sequence[Any], int], Iterable[Any] | None]

#: A run has at least this many slabs and steps, so that it outweighs a summary of a few planes.
RUN_SLABS, RUN_STEPS = 16, 128

PROGRESS: ContextVar[Callable[[str, int, int], None] | None] = ContextVar("progress", default=None)
CLUSTER: ContextVar[Cluster | None] = ContextVar("cluster", default=None)


@contextmanager
def lending(variable: ContextVar[T], value: T) -> Iterator[None]:
    """Set ``PROGRESS`` or ``CLUSTER`` for the passes that this thread makes in the block."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def report(stage: str, done: int, total: int) -> None:
    """Pass progress on, if anyone listens."""
    if (progress := PROGRESS.get()) is not None:
        progress(stage, done, total)


def each_run(
    shape: tuple[int, ...], summarise: Callable[[Iterator[Span]], T], stage: str
) -> Iterator[T]:
    """Yield ``summarise(spans)`` for each run of consecutive slabs of an array, in order.

    ``summarise`` reads the slabs itself. It may run in another process, so it must return all
    that it finds. The runs depend on the shape alone: summaries that are combined in order round
    alike wherever they were made.
    """
    cuts = list(spans(shape))
    length = max(RUN_SLABS, -(-RUN_STEPS // cuts[0][1]))
    runs = [cuts[at : at + length] for at in range(0, len(cuts), length)]

    def reported(run: list[Span]) -> Iterator[Span]:
        for span in run:
            report(stage, span[0], shape[0])
            yield span

    def work(run: list[Span]) -> T:
        return summarise(reported(run))

    cluster = CLUSTER.get()
    remote = None if cluster is None else cluster(work, runs, math.prod(shape))
    report(stage, 0, shape[0])
    for run, summary in zip(runs, map(work, runs) if remote is None else remote, strict=True):
        report(stage, run[-1][1], shape[0])
        yield summary


def each_span(shape: tuple[int, ...], function: Callable[[int, int], T], stage: str) -> Iterator[T]:
    """Yield ``function(start, stop)`` for each slab, in order. Its results must be small."""
    runs = each_run(shape, lambda run: list(itertools.starmap(function, run)), stage)
    return itertools.chain.from_iterable(runs)


def total(source: Source, stage: str) -> float:
    """Return the sum of a source without gaps."""
    return sum(each_span(source.shape, lambda *span: float(source.read(*span).sum()), stage))
