import numpy as np
import pytest

from geoscan.core import source
from geoscan.core.footprint import Footprint, Window
from geoscan.core.runs import Runs


@pytest.mark.parametrize("shape", [(9,), (7, 6), (6, 4, 5)])
@pytest.mark.parametrize("share", [0, 0.05, 0.5, 1])
def test_runs_answer_as_their_mask_does(shape, share, monkeypatch):
    monkeypatch.setattr(source, "SLAB_CELLS", 12)
    mask, theirs = np.random.default_rng(0).random((2, *shape)) < share
    parts = [Runs.of_mask(mask[4:], 4, shape), Runs.of_mask(mask[:4], 0, shape)]
    one, other = Runs.joined(parts, shape), Runs.of_mask(theirs, 0, shape)
    assert one == Runs.of_mask(mask, 0, shape)
    assert (one == other) == (mask == theirs).all()
    steps = (one.runs - [0, 1]) // mask[0].size
    np.testing.assert_array_equal(steps[:, 0], steps[:, 1])
    np.testing.assert_array_equal(one.mask(2, 5), mask[2:5])
    np.testing.assert_array_equal(one.visits(), mask.sum(axis=0))
    assert one.size == mask.sum()
    assert one.shared(other) == other.shared(one) == (mask & theirs).sum()
    assert one.overlaps(other) == (mask & theirs).any()
    seen = np.zeros(shape, dtype=bool)
    for start, slab in one.slabs():
        seen[start : start + len(slab)] = slab
    np.testing.assert_array_equal(seen, mask)


@pytest.mark.parametrize(
    "footprint",
    [
        Footprint((5, 4, 6), (4, 1, 4), (7, 3, 8)),
        Footprint((8,), (2,), (5,)),
        Window((5, 6), (1, 0), (3, 6), (0, 2, 3)),
    ],
)
def test_a_box_or_a_window_becomes_runs(footprint):
    mask = np.zeros(footprint.shape, dtype=bool)
    mask[np.ix_(*footprint.cells)] = True
    np.testing.assert_array_equal(Runs.of_footprint(footprint).mask(0, len(mask)), mask)
