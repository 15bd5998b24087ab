"""Which earlier alert a block continues."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

import numpy as np


class Outbreak(TypedDict):
    """Where and when an outbreak last raised an alert."""

    id: int
    #: The time of that step, as a number.
    time: float
    #: Its blocks then: the start and stop along each dim other than time.
    boxes: list[dict[str, list[int]]]


def box_of(block: Mapping[str, Any], sizes: Mapping[str, int]) -> dict[str, list[int]]:
    """Return a block's positions along the dims of ``sizes``."""
    return {dim: [block[f"{dim}_start_index"], block[f"{dim}_stop_index"]] for dim in sizes}


def continued(
    box: Mapping[str, list[int]],
    since: float,
    outbreaks: Sequence[Outbreak],
    sizes: Mapping[str, int],
) -> int | None:
    """Return the id of the outbreak that shares most cells with a box; the oldest on a tie.

    Only outbreaks that raised an alert at time ``since`` or later count.
    """
    shared = [
        (sum(_shared(box, other, sizes) for other in outbreak["boxes"]), -outbreak["id"])
        for outbreak in outbreaks
        if outbreak["time"] >= since
    ]
    cells, number = max(shared, default=(0, 0))
    return -number if cells else None


def _shared(
    one: Mapping[str, list[int]], other: Mapping[str, list[int]], sizes: Mapping[str, int]
) -> int:
    cells = 1
    for dim, size in sizes.items():  # a box that wraps runs past the size
        cells *= len(np.intersect1d(np.arange(*one[dim]) % size, np.arange(*other[dim]) % size))
    return cells
