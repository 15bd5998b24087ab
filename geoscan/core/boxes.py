"""Boxes in index space: an array (2, axes) of starts and stops, which wrap past an axis's ends."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from geoscan.core.source import Floats, Source, spans
from geoscan.kernels.spec import Ints


def meets(boxes: Ints, box: Ints, shape: tuple[int, ...]) -> NDArray[np.bool_]:
    """For each of the boxes (n, 2, axes) and each axis, whether it shares an index with ``box``."""
    offset = (boxes[:, 0] - box[0]) % shape
    return np.asarray((offset < box[1] - box[0]) | (offset + boxes[:, 1] - boxes[:, 0] > shape))


def cells_of(
    box: Ints, shape: tuple[int, ...], start: int = 0, stop: int | None = None
) -> Iterator[tuple[slice, ...]]:
    """Index the box's cells, in pieces that do not wrap, within steps ``start:stop``."""
    stop = shape[0] if stop is None else stop
    for pieces in _pieces(box, shape):
        lead, *rest = (cells for cells, _ in pieces)
        if lead.start < stop and lead.stop > start:
            yield (slice(max(lead.start, start) - start, min(lead.stop, stop) - start), *rest)


def profile(source: Source, box: Ints, axis: int, where: Source | None = None) -> Floats:
    """Sum a box over all axes but one, over the cells at which ``where`` is positive."""
    others = (*range(axis), *range(axis + 1, len(source.shape)))
    starts, stops = box.tolist()
    if where is None and _in_one_slab(starts, stops, source.shape):
        values = source.read(starts[0], stops[0])[:, *map(slice, starts[1:], stops[1:])]
        return np.asarray(np.add.reduce(np.ascontiguousarray(values), others))
    out = np.zeros(stops[axis] - starts[axis])
    for pieces in _pieces(box, source.shape):
        lead, *rest = [cells for cells, _ in pieces]
        for start, stop in spans((lead.stop - lead.start, *source.shape[1:])):
            steps = lead.start + start, lead.start + stop
            values = source.read(*steps)[:, *rest]
            if where is not None:
                values = np.where(where.read(*steps)[:, *rest] > 0, values, 0.0)
            # A plain copy is summed in one order, whatever array it was cut from.
            sums = np.add.reduce(np.ascontiguousarray(values), others)
            at = pieces[axis][1] + (start if axis == 0 else 0)
            out[at : at + len(sums)] += sums
    return out


def _in_one_slab(starts: list[int], stops: list[int], shape: tuple[int, ...]) -> bool:
    return (
        min(starts) >= 0
        and all(map(operator.le, stops, shape))
        and stops[0] - starts[0] <= next(spans(shape))[1]
    )


def _pieces(box: Ints, shape: tuple[int, ...]) -> Iterator[tuple[tuple[slice, int], ...]]:
    """Per axis, a slice of the array and where in the box it begins."""
    cuts = [
        [(slice(start, stop), 0)]
        if 0 <= start < stop <= n
        else [
            (slice(max(start - lap, 0), min(stop - lap, n)), max(lap - start, 0))
            for lap in range(start // n * n, stop, n)
        ]
        for start, stop, n in zip(*box.tolist(), shape, strict=True)
    ]
    return itertools.product(*cuts)
