"""Passes over data that need not fit in memory: with progress, and on remote workers if any."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

from geoscan.core.source import Floats, Source, spans

T = TypeVar("T")
Span = tuple[int, int]
#: The steps of each slab, and its values as (steps, cells) with NaN at gaps.
Slabs = Iterable[tuple[slice, Floats]]
#: ``remote(work, items, cells)`` maps like the builtin, or declines work that holds its cells.
Remote = Callable[[Callable[[Any], Any], Sequence[Any], int], Iterable[Any] | None]

#: A run has at least this many slabs and steps, so that it outweighs a summary of a few planes.
RUN_SLABS, RUN_STEPS = 16, 128

PROGRESS: ContextVar[Callable[[str, int, int], None] | None] = ContextVar("progress", default=None)
REMOTE: ContextVar[Remote | None] = ContextVar("remote", default=None)


@contextmanager
def lending(variable: ContextVar[T], value: T) -> Iterator[None]:
    """Set ``PROGRESS`` or ``REMOTE`` for the passes that this thread makes in the block."""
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

    remote = REMOTE.get()
    sent = None if remote is None else remote(work, runs, math.prod(shape))
    report(stage, 0, shape[0])
    for run, summary in zip(runs, map(work, runs) if sent is None else sent, strict=True):
        report(stage, run[-1][1], shape[0])
        yield summary


def each_span(shape: tuple[int, ...], function: Callable[[int, int], T], stage: str) -> Iterator[T]:
    """Yield ``function(start, stop)`` for each slab, in order. Its results must be small."""
    runs = each_run(shape, lambda run: list(itertools.starmap(function, run)), stage)
    return itertools.chain.from_iterable(runs)


def summaries(source: Source, summarise: Callable[[Slabs], T], stage: str) -> Iterator[T]:
    """Yield the summary of each run of a source's slabs, in order."""

    def read(run: Iterator[Span]) -> Slabs:
        return ((slice(*span), flat(source.read(*span))) for span in run)

    return each_run(source.shape, lambda run: summarise(read(run)), stage)


def totals(source: Source, summarise: Callable[[Slabs], Any], stage: str) -> Any:
    """Add up, over the runs, each of the things that ``summarise`` returns."""
    return functools.reduce(
        lambda sums, more: [a + b for a, b in zip(sums, more, strict=True)],
        summaries(source, summarise, stage),
    )


def flat(slab: Floats) -> Floats:
    """Return a slab as (steps, cells) in one memory order, with NaN for infinite values too."""
    values = np.ascontiguousarray(slab).reshape(len(slab), -1)
    infinite = np.isinf(values)
    return np.where(infinite, np.nan, values) if infinite.any() else values


def total(source: Source, stage: str) -> float:
    """Return the sum of a source without gaps."""
    return sum(each_span(source.shape, lambda *span: float(source.read(*span).sum()), stage))


def step_totals(source: Source) -> Floats:
    """Return the sum of each step of a source without gaps."""

    def sums(start: int, stop: int) -> Floats:
        return np.asarray(source.read(start, stop).reshape(stop - start, -1).sum(axis=1))

    return np.concatenate(list(each_span(source.shape, sums, "Adding up the steps")))
