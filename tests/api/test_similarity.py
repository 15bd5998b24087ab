import numpy as np
import pytest

from geoscan import InputError, similarity

import oracle


def test_boxes_and_masks_agree():
    rng = np.random.default_rng(0)
    for _ in range(50):
        boxes = np.sort(rng.integers(0, 9, (2, 3, 2)))
        a, b = (oracle.mask_of((8, 8, 8), box[:, 0], box[:, 1] - box[:, 0]) for box in boxes)
        expected = (a & b).sum() / np.sqrt(max(a.sum() * b.sum(), 1))
        assert similarity(*boxes) == similarity(a, b) == pytest.approx(expected)


def test_pairs_and_slices():
    assert similarity((0, 100), slice(75, 100)) == 0.5


@pytest.mark.parametrize("other", [[(0, 1), (0, 1)], "box", [0.5, 2.0], np.ones((1, 2), bool)])
def test_unlike_blocks_are_refused(other):
    with pytest.raises(InputError):
        similarity((0, 4), other)
