"""Refusals of values that a model cannot take, with the place of the first."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from geoscan.core.domain import Domain
from geoscan.core.passes import each_span
from geoscan.core.source import Source
from geoscan.errors import InputError


class Fault(NamedTuple):
    """A test of slabs, what the failing cells have, and what to do about it."""

    test: Callable[..., NDArray[np.bool_]]
    have: str
    remedy: str


INFINITE = Fault(
    lambda data, *_: np.isinf(data),
    "an infinite value",
    "Replace infinities with NaN to leave them out.",
)


def refuse(faults: Sequence[Fault], domain: Domain, *sources: Source) -> None:
    """Raise for the first fault that any cell has. Each test takes a slab of every source."""

    def failures(start: int, stop: int) -> list[tuple[int, int, tuple[int, ...]]]:
        slabs, found = [source.compact(start, stop) for source in sources], []
        for k, fault in enumerate(faults):
            failing = fault.test(*slabs)
            if failing.any():
                failing = np.broadcast_to(failing, (stop - start, *domain.shape[1:]))
                step, *rest = map(int, np.unravel_index(np.argmax(failing), failing.shape))
                found.append((k, int(np.count_nonzero(failing)), (start + step, *rest)))
        return found

    counts = [0] * len(faults)
    firsts: dict[int, tuple[int, ...]] = {}
    for found in each_span(domain.shape, failures, "Checking the values"):
        for k, count, cell in found:
            counts[k] += count
            firsts.setdefault(k, cell)
    if firsts:
        k = min(firsts)
        cells = "1 cell has" if counts[k] == 1 else f"{counts[k]:,} cells have"
        raise InputError(
            f"{cells} {faults[k].have}, first at {domain.place(firsts[k])}. {faults[k].remedy}"
        )


def is_number(value: object, above: float = -math.inf) -> bool:
    """Whether this is a finite real scalar above a bound."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return False
    return above < float(value) < math.inf
