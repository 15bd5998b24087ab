import itertools
import math

import pytest

from geoscan.scan.boxes import families
from geoscan.scan.boxes.candidates import candidates
from geoscan.scan.boxes.families import Side as Axis

import oracle


def free(*lengths):
    return tuple(Axis(n, 1, n) for n in lengths)


def as_set(family):
    return {(starts, widths) for _, starts, widths in oracle.boxes_of(family)}


def test_the_papers_one_dimensional_set_has_the_reference_size():
    assert families.n_boxes(families.paper(free(10_000))) == 334_942


@pytest.mark.parametrize(("n", "c", "zeta"), [(100, 6, 0.5), (257, 2, 0.5), (300, 1.5, 1.0)])
def test_the_one_dimensional_set_as_written(n, c, zeta):
    levels = math.floor(math.log2(n / math.log(n)))
    pairs = list(itertools.combinations(range(n + 1), 2))
    written = {(j, k) for j, k in pairs if k - j <= n / 2**levels}
    for level in range(1, levels + 1):
        m = n / 2**level
        d = math.ceil(m / (c * level**zeta))
        written |= {(j, k) for j, k in pairs if j % d == k % d == 0 and m < k - j <= 2 * m}
    assert as_set(families.paper(free(n), c, zeta)) == {((j,), (k - j,)) for j, k in written}


@pytest.mark.parametrize("n", [12, 20])
def test_the_two_dimensional_set_as_written(n):
    def side(step, last_start, most):
        pairs = itertools.product(range(math.floor(last_start) + 1), range(1, math.floor(most) + 1))
        return [(at * step, width * step) for at, width in pairs if (at + width) * step <= n]

    levels = math.floor(math.log2(n * n / math.log(n)))
    every = itertools.product(side(1, n, n), repeat=2)
    written = {(a, b) for a, b in every if a[1] * b[1] <= n * n / 2**levels}
    for level in range(1, levels + 1):
        root = math.sqrt(level)
        for i in range(level + 1):
            rows = side(math.ceil(n * 2.0 ** (i - level) / root), root * 2 ** (level - i), root)
            columns = side(math.ceil(n * 2.0**-i / root), root * 2**i, 2 * root)
            written |= set(itertools.product(rows, columns))
    assert as_set(families.paper(free(n, n))) == {tuple(zip(*box, strict=True)) for box in written}


def test_exhaustive_is_every_box():
    assert len(as_set(families.exhaustive(free(5, 1, 4)))) == 15 * 10
    assert len(as_set(families.exhaustive((Axis(6, 1, 6, periodic=True),)))) == 5 * 6 + 1


@pytest.mark.parametrize("n", [1, 2, 7, 53, 100])
def test_multiscale_reaches_both_edges_at_every_width(n):
    boxes = as_set(families.multiscale(free(n)))
    widths = {width for _, (width,) in boxes}
    assert {1, n} <= widths
    assert all({((0,), (width,)), ((n - width,), (width,))} <= boxes for width in widths)
    assert all(start + width <= n for (start,), (width,) in boxes)


def test_the_planes_held_grow_with_the_logarithm_of_the_length():
    short, long = (
        candidates(free(n, 4, 4), "multiscale", None, None, math.inf).plan.n_slots
        for n in (1000, 100_000)
    )
    assert long < 2 * short < 100
