"""max_share, min_cases and min_size, in the data and in the replicates; long records of counts."""

import numpy as np
import pytest

from geoscan import Gaussian, InputError, Permutation, Poisson, Robust, kernels
from geoscan.core.domain import Grid
from geoscan.core.source import Source
from geoscan.kernels.spec import LANES
from geoscan.scan.boxes.families import Side
from geoscan.scan.boxes.family import Boxes
from geoscan.scan.options import Options

import oracle
from cases import context, scan, scan_places


@pytest.mark.parametrize("uneven", [False, True])
def test_both_kernels_keep_to_the_share_and_the_cases(uneven):
    rng, shape = np.random.default_rng(0), (4, 3, 5)
    expected = rng.integers(1, 9, shape) / 4 if uneven else np.ones(shape)
    values = rng.poisson(expected[..., None], (*shape, LANES)).astype(float)
    field = Poisson(expected=expected).fit(Source.of(values[..., 0]), context(shape))
    axes = tuple(Side(n, 1, n, timed=k == 0) for k, n in enumerate(shape))
    options = Options(search="exhaustive", max_share=0.3, min_cases=7, top=1)
    family = Boxes(field, Grid.plain(field.values.shape), axes, options)
    rule, boxes = family.rule(), family._boxes
    wanted = np.full(LANES, -np.inf)
    for _, starts, widths in oracle.boxes_of(boxes.family):
        mask = oracle.mask_of(shape, starts, widths)
        if expected[mask].sum() <= 0.3 * expected[mask.any(axis=(1, 2))].sum() + 1e-9:
            cases = values[mask].sum(axis=0)
            scores = oracle.score(rule, cases, expected[mask].sum())
            wanted = np.maximum(wanted, np.where(cases >= 7, scores, -np.inf))
    kernel = kernels.boxes.Maxima(boxes.plan, rule, np.zeros(1, dtype=np.uint8), False)
    kernel.start(None)
    centred = (values - expected[..., None]).astype(np.float32).ravel()
    kernel.feed(centred, expected.ravel() if uneven else None)
    np.testing.assert_allclose(kernel.finish()[0], wanted, atol=1e-5)
    assert next(iter(family.search(rule, 99))).score == pytest.approx(wanted[0])


@pytest.mark.parametrize("has_time", [False, True])
def test_refinement_keeps_to_the_share(has_time):
    people = np.random.default_rng(1).uniform(1, 3, (10, 40))
    values = np.round(people * 20)
    values[2:4, 3:35] *= 2
    (block,) = scan(
        values, Poisson(population=people), None, has_time, max_share=0.1, top=1, n_sim=0
    ).blocks
    steps, columns = map(slice, block.footprint.start, block.footprint.stop)
    whole = people[steps] if has_time else people
    assert 0.06 < people[steps, columns].sum() / whole.sum() <= 0.1


def test_the_share_holds_under_local_noise():
    values = np.random.default_rng(2).standard_normal((64, 20))
    values[20:24, 2:18] += 3
    model = Gaussian(correlation="local")
    (block,) = scan(values, model, None, True, max_share=0.25, top=1, n_sim=0).blocks
    assert (
        block.footprint.start[0],
        block.footprint.stop[0],
        block.footprint.stop[1] - block.footprint.start[1],
    ) == (20, 24, 5)


def test_min_cases_needs_counts():
    with pytest.raises(InputError, match="model of counts"):
        scan(np.zeros(9), Gaussian(0, 1, correlation="none"), min_cases=2)


@pytest.mark.parametrize("how", [{}, {"prospective": True}, {"periodic": (True, False)}])
def test_a_short_last_bin_does_not_count_as_a_whole_one(how):
    values = np.random.default_rng(0).standard_normal((31, 12))
    values[-1] += 5
    for block in scan(values, Robust(), min_size=(3, 1), top=4, n_sim=0, **how).blocks:
        assert block.footprint.stop[0] - block.footprint.start[0] >= 3


@pytest.mark.parametrize("side_by_side", [True, False])
def test_a_busy_place_does_not_blur_the_replicates_of_a_quiet_one(side_by_side):
    steps, rng = 4000, np.random.default_rng(0)
    expected = np.array([np.full(steps, 1e8), np.full(steps, 1e-2)])
    cases = expected[..., None].round() + np.zeros(LANES)
    cases[0, 0] -= 1e6
    cases[1] = rng.poisson(0.02, (steps, LANES))
    whole, one = Side(steps, steps, steps), Side(2, 1, 1)
    axes = (whole, one) if side_by_side else (Side(2 * steps, steps, steps, anchored=True),)
    expected, cases = (a.swapaxes(0, 1) if side_by_side else a for a in (expected, cases))
    mass = expected.reshape([side.length for side in axes])
    field = Poisson(expected=mass).fit(Source.of(mass.round()), context(mass.shape))
    family = Boxes(field, Grid.plain(field.values.shape), axes, Options(penalty="none"))
    rule, mass = family.rule(), field.mass.source.read(0, len(mass)).ravel()
    kernel = kernels.boxes.Maxima(family._boxes.plan, rule, np.zeros(1, dtype=np.uint8), False)
    kernel.start(None)
    cases = cases.reshape(-1, LANES)
    kernel.feed((cases - mass[:, None]).astype(np.float32).ravel(), mass)
    wanted = oracle.score(rule, cases[mass < 1].sum(axis=0), mass[mass < 1].sum())
    np.testing.assert_allclose(kernel.finish()[0], wanted, atol=0.15)


@pytest.mark.parametrize("places", [False, True])
def test_no_block_is_more_significant_than_the_scan(places):
    rng, lifted = np.random.default_rng(0), 0
    options = {"direction": "both", "top": 5, "n_sim": 47}
    for _ in range(12):
        values, points = rng.poisson(4, (3, 4)), rng.random((4, 2))
        run = scan_places if places else scan
        outcome = run(values, Permutation(), *([points] if places else [None, True]), **options)
        assert min(block.p_value for block in outcome.blocks) == outcome.global_p_value
        lifted += sum(block.score > outcome.best_score + 1e-6 for block in outcome.blocks)
    assert lifted
