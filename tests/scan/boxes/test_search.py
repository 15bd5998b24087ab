"""The procedure for several blocks, and refinement."""

import itertools

import numpy as np
import pytest

from geoscan import Binomial, Gamma, Gaussian, InputError, Permutation, Poisson, Robust
from geoscan.core import source
from geoscan.core.source import Source
from geoscan.scan.boxes import families, ranking

import oracle
from cases import context, scan

WHITE = Gaussian(0, 1, correlation="none")


def mask(block, shape):
    return oracle.mask_of(
        shape, block.footprint.start, np.subtract(block.footprint.stop, block.footprint.start)
    )


def fitted(values, model, direction):
    field = model.fit(Source.of(values), context(values.shape))
    arrays = (part.read(0, len(values)) for part in (field.values, field.mass.source))
    return *arrays, field.rule(direction)


@pytest.mark.parametrize("kind", ["paper", "exhaustive"])
@pytest.mark.parametrize("direction", ["high", "low", "both"])
@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("counts", [False, True])
def test_blocks_follow_the_papers_procedure(monkeypatch, kind, direction, threads, counts):
    # A short head forces several passes.
    monkeypatch.setattr(ranking, "HEAD", 7)
    monkeypatch.setattr(ranking, "FEW_BOXES", 0)
    rng = np.random.default_rng(5)
    shape, periodic = (7, 16), (False, True)
    expected = rng.uniform(5, 50, shape)
    values = rng.poisson(expected).astype(float) if counts else rng.standard_normal(shape)
    model = Poisson(expected=expected) if counts else WHITE
    axes = tuple(families.Side(n, 1, n, wraps) for n, wraps in zip(shape, periodic, strict=True))
    taken, plain = np.zeros(shape, dtype=bool), []
    for score, cells in oracle.ranking(
        *fitted(values, model, direction), getattr(families, kind)(axes)
    ):
        if len(plain) < 6 and not (cells & taken).any():
            plain.append((score, cells))
            taken |= cells
    options = {"search": kind, "direction": direction, "threads": threads}
    blocks = scan(values, model, periodic, n_sim=0, top=6, **options).blocks
    assert [block.score for block in blocks] == pytest.approx([score for score, _ in plain])
    for block, (_, cells) in zip(blocks, plain, strict=True):
        np.testing.assert_array_equal(mask(block, shape), cells)


@pytest.mark.parametrize("seed", range(12))
def test_refined_blocks_are_disjoint_scored_truly_and_cannot_be_nudged(seed):
    rng = np.random.default_rng(seed)
    shape, periodic = (21, 5, 30), (False, False, bool(seed % 2))
    values = rng.standard_normal(shape)
    values[3:14, 1:4, 9:28] += 0.6
    values = np.roll(values, 8 * (seed % 2), axis=2)
    values[rng.random(shape) < 0.1 * (seed % 3)] = np.nan
    blocks = scan(values, WHITE, periodic, n_sim=0, top=4).blocks
    data, mass, rule = fitted(values, WHITE, "high")

    def score(cells):
        return float(oracle.score(rule, data[cells].sum(), mass[cells].sum()))

    assert np.sum([mask(block, shape) for block in blocks], axis=0).max() == 1
    for block in blocks:
        cells = mask(block, shape)
        assert block.score == pytest.approx(score(cells))
        assert block.score >= block.search_score - 1e-9
        assert block.n_cells == mass[cells].sum()
        assert block.observed == pytest.approx(np.nansum(values[cells]))
    for k, *moves in itertools.product(range(3), range(-2, 3), range(-2, 3)):
        box = np.array([blocks[0].footprint.start, blocks[0].footprint.stop])
        box[:, k] += moves
        if box[0, k] < box[1, k] and (periodic[k] or 0 <= box[0, k] < box[1, k] <= shape[k]):
            assert score(oracle.mask_of(shape, box[0], box[1] - box[0])) <= blocks[0].score + 1e-8


@pytest.mark.parametrize("shape", [(400,), (30, 41), (1, 23, 1, 19), (9, 8, 7, 6), (5, 6, 4, 5, 7)])
def test_a_clear_block_comes_back_exactly_in_any_number_of_dims(shape):
    start = tuple(n // 5 for n in shape)
    stop = tuple(a + max(1, 2 * n // 5) for a, n in zip(start, shape, strict=True))
    values = np.random.default_rng(0).standard_normal(shape)
    values[tuple(map(slice, start, stop))] += 8
    block = scan(values, WHITE, n_sim=99).blocks[0]
    assert (block.footprint.start, block.footprint.stop, block.p_value) == (start, stop, 0.01)


def test_size_limits_hold_through_refinement_and_trimming():
    values = np.random.default_rng(1).standard_normal((40, 40))
    values[5:30, 10] += 5
    values[:, 11:15] = np.nan
    for block in scan(values, WHITE, min_size=(2, 3), max_size=(7, 5), n_sim=0, top=8).blocks:
        rows, columns = np.subtract(block.footprint.stop, block.footprint.start)
        assert 2 <= rows <= 7
        assert 3 <= columns <= 5


def test_impossible_size_limits_are_refused():
    with pytest.raises(InputError, match="along dim_0"):
        scan(np.ones((4, 4)), WHITE, min_size=(5, 1))


def test_max_blocks_and_top():
    values = np.random.default_rng(2).standard_normal(600)
    for start in (50, 250, 450):
        values[start : start + 5] += 5
    assert len(scan(values, WHITE, max_blocks=2).blocks) == 2
    blocks = scan(values, WHITE, top=5, alpha=0.002).blocks
    assert [block.significant for block in blocks] == [True] * 3 + [False] * 2


@pytest.mark.parametrize("model", [Gaussian(sigma=1, correlation="none"), Poisson()])
def test_a_high_block_does_not_turn_the_rest_into_low_blocks(model):
    rng = np.random.default_rng(3)
    values = rng.poisson(1.0, (40, 40)) if model.name == "poisson" else rng.normal(size=(40, 40))
    values[5:15, 5:15] += 20
    blocks = scan(values, model, direction="both", alpha=0.005).blocks
    assert [(block.footprint.start, block.footprint.stop) for block in blocks] == [
        ((5, 5), (15, 15))
    ]


@pytest.mark.parametrize(
    "model",
    [
        Gaussian(),
        Gaussian(50, np.arange(7.0, 27.0), {"dim_0": 0.3}),
        Poisson(population=np.linspace(1, 1.2, 20), dispersion="estimate"),
        Binomial(200),
        Gamma(30.0),
        Permutation(),
        Robust(),
    ],
)
def test_reading_in_slabs_changes_nothing(monkeypatch, model):
    monkeypatch.setattr(source, "SLAB_CELLS", 500)
    rng = np.random.default_rng(4)
    values = rng.poisson(50 + 4 * np.sin(np.arange(20)), (30, 9, 20)) * 1.0
    values[8:19, 2:5, 3:9] += 9
    values[..., rng.random(values.shape[model.name == "permutation" :]) < 0.05] = np.nan
    held, streamed = (
        scan(values, model, memory=memory, top=3, n_sim=31, cache=False) for memory in (None, 1)
    )
    assert held.blocks == streamed.blocks
    np.testing.assert_array_equal(held.calibration.maxima, streamed.calibration.maxima)


def test_a_large_offset_gives_the_same_blocks():
    values = np.random.default_rng(6).standard_normal((30, 20, 20))
    values[4:9, 3:9, 10:15] += 1
    plain, offset = (scan(values + shift, Gaussian(), top=3).blocks for shift in (0, 1e9))
    assert [(b.footprint.start, b.footprint.stop, b.p_value) for b in plain] == [
        (b.footprint.start, b.footprint.stop, b.p_value) for b in offset
    ]
    assert [b.z for b in offset] == pytest.approx([b.z for b in plain], abs=1e-4)
