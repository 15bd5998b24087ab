"""Fit a layer to a format that is a table: one kind of shape, and names that ignore case."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from geoscan.io.gis.layer import PRECISION


def of_one_kind(given: list[Any]) -> tuple[NDArray[np.object_], int]:
    """Return the shapes and their dimension. Among others, points and lines become thin areas."""
    shapes = np.array(given, dtype=object)
    ranks = shapely.get_dimensions(shapes)
    rank = int(ranks.max()) if (ranks >= 0).any() else 2
    if ((ranks >= 0) & (ranks < rank)).any():
        shapes[ranks < 2], rank = shapely.buffer(shapes[ranks < 2], 10 * PRECISION, quad_segs=2), 2
    return shapes, rank


def distinct(names: Iterable[str], taken: set[str], letters: int = 255) -> list[str]:
    """Number the names that a format, which ignores case, would take for an earlier one."""
    found = []
    for name in names:
        own, number = name[:letters], 1
        while own.lower() in taken:
            number += 1
            own = f"{name[: letters - len(str(number))]}{number}"
        taken.add(own.lower())
        found.append(own)
    return found
