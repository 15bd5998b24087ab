import numpy as np
import pytest

from geoscan.core.footprint import Footprint, Window
from geoscan.core.source import Source

SHAPE = (7, 5, 8)


def random_footprint(rng):
    """One that may wrap, with the mask of its cells."""
    start, width = rng.integers(SHAPE), rng.integers(1, np.add(SHAPE, 1))
    along = [np.roll(np.arange(n) < w, a) for n, w, a in zip(SHAPE, width, start, strict=True)]
    if rng.random() < 0.5:
        footprint = Footprint.of(SHAPE, np.array([start, start + width]))
    else:
        along[-1], start[-1], width[-1] = rng.permutation(along[-1]), 0, SHAPE[-1]
        members = tuple(np.flatnonzero(along[-1]).tolist())
        footprint = Window.of(SHAPE, np.array([start, start + width]), members=members)
    return footprint, np.einsum("i,j,k", *along)


@pytest.mark.parametrize("seed", range(20))
def test_a_footprint_answers_as_its_mask_does(seed):
    rng = np.random.default_rng(seed)
    (one, mask), (other, theirs) = random_footprint(rng), random_footprint(rng)
    values, valid, marked = rng.random(SHAPE), rng.random(SHAPE) < 0.7, np.zeros(SHAPE, dtype=int)
    for piece in one.pieces():
        marked[piece] += 1
    np.testing.assert_array_equal(marked, mask)
    np.testing.assert_array_equal(np.einsum("i,j,k", *one.masks), mask)
    assert one.size == mask.sum()
    assert one.overlaps(other) == (mask & theirs).any()
    assert one.overlaps(other, 1) == (mask.any(axis=0) & theirs.any(axis=0)).any()
    sums = (values * (mask & valid)).sum(axis=(1, 2))[one.cells[0]]
    np.testing.assert_allclose(one.course(Source.of(values), Source.of(valid)), sums)


@pytest.mark.parametrize("seed", range(20))
def test_bins_and_cells_go_back_and_forth(seed):
    bins, _ = random_footprint(np.random.default_rng(seed))
    cells = bins.unbinned((3, 2, 1), (20, 10, 8))
    assert cells.binned((3, 2, 1)) == bins
    np.testing.assert_array_equal(cells.masks[0], np.repeat(bins.masks[0], 3)[:20])
