"""The paper's measure of how well two blocks agree."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from geoscan.errors import InputError


def similarity(a: ArrayLike | Sequence[slice], b: ArrayLike | Sequence[slice]) -> float:
    """Measure the overlap of two blocks: 1 for equal ones, 0 for disjoint or empty ones.

    This is the paper's ``|A and B| / sqrt(|A| |B|)``.

    Parameters
    ----------
    a, b : array_like or sequence of slices
        Two boolean masks of one shape, or two boxes. A box is a half-open ``(start, stop)`` pair
        or a slice for each dim. Give blocks that wrap as masks.

    Examples
    --------
    >>> import geoscan
    >>> geoscan.similarity([(0, 4), (0, 4)], [(2, 6), (0, 4)])
    0.5
    """
    first, second = _as_array(a), _as_array(b)
    if first.shape != second.shape or (first.dtype == bool) != (second.dtype == bool):
        raise InputError(
            "The two blocks are not described alike. Give two boolean masks of one shape, "
            "or two boxes with the same number of dims."
        )
    if first.dtype == bool:
        sizes = [float(np.count_nonzero(mask)) for mask in (first, second, first & second)]
    else:
        shared = np.column_stack(
            [np.maximum(first[:, 0], second[:, 0]), np.minimum(first[:, 1], second[:, 1])]
        )
        sizes = [float(np.diff(box).clip(0).prod(dtype=float)) for box in (first, second, shared)]
    return sizes[2] / math.sqrt(sizes[0] * sizes[1]) if sizes[2] else 0.0


def _as_array(block: ArrayLike | Sequence[slice]) -> np.ndarray:
    if isinstance(block, slice):
        block = [block]
    if isinstance(block, list | tuple):
        block = [(e.start or 0, e.stop) if isinstance(e, slice) else e for e in block]
    array = np.asarray(block)
    if array.dtype == bool:
        return array
    if array.dtype.kind not in "iu" or array.ndim not in (1, 2) or array.shape[-1] != 2:
        raise InputError(
            "A block must be a boolean mask, or a whole-number (start, stop) pair for each dim."
        )
    return array.reshape(-1, 2).astype(np.int64)
