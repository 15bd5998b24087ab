"""Passes over a record whose sums have a value for each cell."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np

from geoscan.core.passes import Span, each_run, report
from geoscan.core.source import Floats, Source, spans

#: The steps of each slab, and its values as (steps, cells) with NaN at gaps.
Slabs = Iterable[tuple[slice, Floats]]
Summary = TypeVar("Summary")


def summaries(
    stage: str, summarise: Callable[[Slabs], Summary], source: Source, unbroken: bool = False
) -> Iterator[Summary]:
    """Yield the summaries of consecutive runs of slabs; if ``unbroken``, of one, made here."""

    def read(cuts: Iterable[Span]) -> Slabs:
        for start, stop in cuts:
            if unbroken:
                report(stage, start, source.shape[0])
            yield slice(start, stop), flat(source.read(start, stop))

    if unbroken:
        return iter([summarise(read(spans(source.shape)))])
    return each_run(source.shape, lambda cuts: summarise(read(cuts)), stage)


def totals(
    stage: str, summarise: Callable[[Slabs], list[Any]], source: Source, unbroken: bool = False
) -> list[Any]:
    """Add up, over the runs, each of the things that ``summarise`` returns."""
    return functools.reduce(
        lambda sums, more: [a + b for a, b in zip(sums, more, strict=True)],
        summaries(stage, summarise, source, unbroken),
    )


def flat(slab: Floats) -> Floats:
    """Return a slab as (steps, cells) in one memory order, with NaN for infinite values too."""
    values = np.ascontiguousarray(slab).reshape(len(slab), -1)
    infinite = np.isinf(values)
    return np.where(infinite, np.nan, values) if infinite.any() else values
