"""Both box kernels, at every vector width, against the brute-force oracle."""

import itertools
import math

import numpy as np
import pytest

from geoscan import InputError, kernels
from geoscan.kernels.spec import LANES, Kind, Rule, Statistic
from geoscan.scan.boxes.candidates import candidates
from geoscan.scan.boxes.families import Side as Axis
from geoscan.scan.options import DIRECTIONS, SEARCHES

import cases
import oracle

BUILDS = [kernels.load("boxes", width) for width in kernels.available_widths()]
GO_ON = np.zeros(1, dtype=np.uint8)


def problems(search, kind, direction, lanes):
    rng = np.random.default_rng([SEARCHES.index(search), kind, DIRECTIONS.index(direction), lanes])
    for shape in cases.SHAPES:
        while True:
            try:
                boxes = candidates(cases.random_axes(rng, shape), search, None, None, math.inf)
                break
            except InputError:
                continue
        conditional = bool(rng.integers(2))
        measured = cases.random_mass(rng, shape, kind)
        mass = np.ascontiguousarray(measured.source.read(0, shape[0]))
        values, rate = cases.random_values(rng, mass, kind, conditional, lanes)
        rule = cases.rule_for(rng, measured, kind, rate, conditional, direction)
        factors = None
        if kind == Kind.GAUSSIAN and rng.random() < 0.5:
            factors = rng.uniform(0.3, 1.5, (len(boxes.family), lanes)).astype(np.float32)
        yield boxes, mass, values, rule, factors


def every_case(test):
    for name, values in (("search", SEARCHES), ("kind", list(Kind)), ("direction", DIRECTIONS)):
        test = pytest.mark.parametrize(name, values)(test)
    return test


@every_case
def test_ranking_is_the_head_of_the_oracles(search, kind, direction):
    for boxes, mass, values, rule, factors in problems(search, kind, direction, 1):
        values = np.ascontiguousarray(values[..., 0])
        factors = np.ones(len(boxes.family)) if factors is None else factors[:, 0].astype(float)
        ranked = oracle.ranking(values, mass, rule, boxes.family, factors)
        corner = np.array([[[0] * mass.ndim, [1] * mass.ndim]])
        for excluded, expected in (
            (corner[:0], ranked),
            (corner, [entry for entry in ranked if not entry[1].flat[0]]),
        ):
            for build in BUILDS:
                scan = build.Ranking(
                    boxes.plan,
                    rule,
                    GO_ON,
                    factors=factors,
                    excluded=boxes.to_plan(excluded),
                    wanted=math.inf,
                    least=5,
                    most=5,
                    part=0,
                    n_parts=1,
                )
                scan.feed(values.ravel(), mass.ravel())
                scores, found, _ = scan.finish()
                assert scores == pytest.approx([score for score, _ in expected[:5]], abs=1e-6)
                for score, (start, stop) in zip(scores, boxes.from_plan(found), strict=True):
                    mask = oracle.mask_of(mass.shape, start, stop - start)
                    assert any((mask == m).all() for s, m in expected if abs(s - score) < 1e-6)


@every_case
def test_maxima_equal_the_oracles(search, kind, direction):
    for boxes, mass, values, rule, factors in problems(search, kind, direction, LANES):
        expected = oracle.maxima(values, mass, rule, boxes.family, factors)
        centred = (values - rule.statistic.rate * mass[..., None]).astype(np.float32).ravel()
        results = []
        for build in BUILDS:
            scan = build.Maxima(boxes.plan, rule, GO_ON, factors is not None)
            # A louder batch first: nothing that it leaves behind may hide a box of the next.
            for batch in (3 * centred, centred):
                scan.start(factors)
                scan.feed(batch, mass.ravel())
            results.append(scan.finish())
        # Counts are exact. Other sums are float32, and a small gamma sum magnifies their error.
        tolerance = {Kind.GAUSSIAN: 1e-3, Kind.GAMMA: 1e-2}.get(kind, 1e-6)
        np.testing.assert_allclose(results[0], expected, atol=tolerance)
        for other in results[1:]:
            np.testing.assert_array_equal(other, results[0])


@pytest.mark.parametrize("direction", DIRECTIONS)
@pytest.mark.parametrize("length", [140, 360])
@pytest.mark.parametrize("wraps", [False, True])
def test_maxima_find_the_widest_boxes_of_a_long_line(length, wraps, direction):
    """Past 128 cells, the widest boxes are offered without a screen."""
    rng = np.random.default_rng([length, wraps])
    axes = (Axis(2, 1, 2, False, False), Axis(length, 1, length, wraps, False))
    boxes = candidates(axes, "multiscale", None, None, math.inf)
    mass = np.ones((2, length))
    values = rng.standard_normal((2, length, LANES))
    for lane, width in enumerate(np.linspace(length // 4, length, LANES).astype(int)):
        start = rng.integers(length if wraps else length - width + 1)
        values[1, np.arange(start, start + width) % length, lane] += (-1) ** lane
    rule = Rule(Statistic(Kind.GAUSSIAN, mass.size), direction, 1, mass.size, 1, 1.0)
    expected = oracle.maxima(values, mass, rule, boxes.family)
    for build in BUILDS:
        scan = build.Maxima(boxes.plan, rule, GO_ON, False)
        scan.start(None)
        scan.feed(values.astype(np.float32).ravel(), None)
        np.testing.assert_allclose(scan.finish(), expected, atol=1e-3)


@pytest.mark.parametrize("seed", range(24))
def test_the_screen_in_integers_hides_no_box(seed):
    """The portable build has no such screen, and is held to the oracle above."""
    rng = np.random.default_rng(seed)
    shape, kind = (6, 9, int(rng.integers(12, 70))), list(Kind)[seed % 4]
    axes = tuple(Axis(n, 1, n, k > 0 and rng.random() < 0.3, False) for k, n in enumerate(shape))
    boxes = candidates(axes, "multiscale", None, None, math.inf)
    measured = cases.random_mass(rng, shape, kind)
    mass = np.ascontiguousarray(measured.source.read(0, shape[0]))
    values, rate = cases.random_values(rng, mass, kind, False, 3 * LANES)
    rule = cases.rule_for(rng, measured, kind, rate, False, rng.choice(DIRECTIONS))
    centred = np.split((values - rate * mass[..., None]).astype(np.float32), 3, axis=-1)
    factors = rng.uniform(0.8, 1.2, (len(boxes.family), LANES)).astype(np.float32)
    factors = factors if kind == Kind.GAUSSIAN and seed % 8 else None
    results = []
    for build in BUILDS:
        scan, found = build.Maxima(boxes.plan, rule, GO_ON, factors is not None), []
        # The loud batch overflows the integers, and leaves their unit coarse for the last.
        for batch in (centred[0], centred[1], 300 * centred[2], centred[2]):
            scan.start(factors)
            scan.feed(batch.ravel(), mass.ravel())
            found.append(scan.finish())
        results.append(found)
    assert np.isfinite(results[0]).any()
    for other in results[1:]:
        np.testing.assert_array_equal(other, results[0])


@pytest.mark.parametrize("build", BUILDS)
def test_sums_carry_on_through_a_very_long_line(build):
    """Tables are written 65,536 cells at a time."""
    length, width = 150_000, 40_000
    axes = (Axis(length, width, width, False, False),)
    boxes = candidates(axes, "exhaustive", None, None, math.inf)
    values = np.random.default_rng(0).integers(-3, 4, (length, LANES))
    sums = np.cumsum(np.pad(values, ((1, 0), (0, 0))), axis=0)
    rule = Rule(Statistic(Kind.GAUSSIAN, length), "both", 1, length, 1, 1.0, kou=False)
    scan = build.Maxima(boxes.plan, rule, GO_ON, False)
    for _ in range(2):
        scan.start(None)
        scan.feed(values.astype(np.float32).ravel(), None)
        expected = np.abs(sums[width:] - sums[:-width]).max(axis=0) / math.sqrt(width)
        assert scan.finish()[0] == pytest.approx(expected)


def test_feeding_past_the_plan_is_refused():
    boxes, mass, _, rule, _ = next(problems("multiscale", Kind.GAUSSIAN, "high", LANES))
    scan = kernels.boxes.Maxima(boxes.plan, rule, GO_ON, False)
    scan.start(None)
    with pytest.raises(ValueError, match="whole planes"):
        scan.feed(np.zeros(2 * mass.size * LANES, dtype=np.float32), np.ones(2 * mass.size))


@pytest.mark.parametrize("build", BUILDS)
def test_first_clear_skips_the_boxes_that_share_a_cell_with_a_taken_one(build):
    rng = np.random.default_rng(0)
    for shape in cases.SHAPES * 10:
        lengths = np.array(shape)
        starts = rng.integers(0, lengths, (22, len(shape)))
        boxes = np.stack([starts, starts + rng.integers(1, lengths + 1, starts.shape)], axis=1)
        cells = [
            set(
                itertools.product(
                    *(np.arange(a, b) % n for a, b, n in zip(*box, shape, strict=True))
                )
            )
            for box in boxes
        ]
        clear = [i for i in range(20) if not cells[i] & (cells[20] | cells[21])]
        for start in range(21):
            expected = min(i for i in [*clear, 20] if i >= start)
            assert build.first_clear(boxes[:20], start, boxes[20:], lengths) == expected
