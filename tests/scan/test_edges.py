import dataclasses
import itertools

import numpy as np
import pytest
from scipy import stats

import geoscan
from geoscan import kernels
from geoscan.core import source
from geoscan.core.domain import Grid
from geoscan.core.sites import Sites
from geoscan.core.source import Source
from geoscan.models.context import Context
from geoscan.scan.edges.boxes import BoxFit
from geoscan.scan.edges.patch import Background, Patch, Strip
from geoscan.scan.edges.windows import Rivals, WindowFit

WHITE = geoscan.Gaussian(0, 1, correlation="none")


def background_of(values, model=WHITE):
    context = Context(Grid.plain(values.shape), lambda *_: iter(()))
    field = model.fit(Source.of(values.astype(float)), context)
    return Background(field, field.statistic.rate)


def patch_of(values, strips, model=WHITE):
    background = background_of(values, model)
    return Patch(background, strips, *background.binned(strips), 1.0)


def test_bins_widen_away_from_the_edges_and_sum_their_cells(monkeypatch):
    monkeypatch.setattr(source, "SLAB_CELLS", 200)
    values = np.random.default_rng(0).standard_normal((300, 20))
    strips = [
        Strip.around(np.arange(100, 160), 300, False, 40),
        Strip.around(np.arange(17, 23) % 20, 20, True, 40),
    ]
    assert len(strips[0].cuts) <= 44
    assert np.diff(strips[0].cuts)[strips[0].start - 3 : strips[0].start + 3].max() == 1
    patch = patch_of(values, strips)
    rows, columns = (np.split(strip.cells, strip.cuts[1:-1]) for strip in strips)
    expected = [[values[np.ix_(row, column)].sum() for column in columns] for row in rows]
    np.testing.assert_allclose(patch.excess, expected, atol=1e-9)
    assert patch.mass[patch.inside].sum() == 360


@pytest.mark.parametrize(
    "model",
    [WHITE, geoscan.Poisson(expected=3), geoscan.Binomial(trials=9), geoscan.Gamma(2, 3)],
    ids=lambda model: model.name,
)
def test_fits_are_the_kernels_and_draws_have_their_variance(model):
    values = np.random.default_rng(0).binomial(8, 0.4, 50) + 1
    patch = patch_of(values, [Strip.around(np.arange(20, 30), 50, False, 99)], model)
    excess, mass = patch.excess[patch.inside].sum(), patch.mass[patch.inside].sum()
    rule = patch.background.field.rule("both")
    statistic = dataclasses.replace(rule.statistic, conditional=False)
    scorer = kernels.boxes.Scorer(dataclasses.replace(rule, statistic=statistic))
    z, _ = scorer.evaluate(excess + patch.background.rate * mass, mass)
    assert 2 * patch.fit(excess, mass) == pytest.approx(z * abs(z))
    draws = np.concatenate(
        list(itertools.islice(patch.independent(np.random.default_rng(1), 0, z), 20))
    )
    squares = 2 * np.abs(patch.fit(draws.sum(axis=1), patch.mass.sum()))
    assert stats.kstest(np.sqrt(squares), "halfnorm").statistic < 0.1


def test_box_losses_match_a_plain_search():
    values = np.random.default_rng(1).standard_normal((12, 11))
    values[4:8, 3:7] += 1.5
    strips = [
        Strip.around(np.arange(*run), n, False, 99) for run, n in (((4, 8), 12), ((3, 7), 11))
    ]
    patch = patch_of(values, strips)

    def fit(box):
        inside = values[box[0] : box[1], box[2] : box[3]]
        return inside.sum() * abs(inside.sum()) / 2 / inside.size if inside.size else -np.inf

    best = max(itertools.product(range(13), range(13), range(12), range(12)), key=fit)
    moves = [(*best[:k], at, *best[k + 1 :]) for k in range(4) for at in range(13 - k // 2)]
    near = np.array([(4, 8, 3, 7), *(box for box in moves if fit(best) - fit(box) <= 5)])
    for k, (core, reach) in enumerate(BoxFit(patch, patch.excess[None], False).bounds(5)):
        starts, stops = near[:, 2 * k], near[:, 2 * k + 1]
        assert np.flatnonzero(core).tolist() == list(range(starts.max(), stops.min()))
        assert np.flatnonzero(reach).tolist() == list(range(starts.min(), stops.max()))
        assert core.sum() < reach.sum()


def test_the_margin_for_places_matches_a_plain_search():
    rng = np.random.default_rng(2)
    sites = Sites(rng.uniform(0, 9, (14, 2)), False)
    patch = patch_of(rng.standard_normal(14), [Strip.listing(np.arange(14), 4)])
    rivals = Rivals.of(patch, sites)
    windows = {frozenset(chain[:n]) - {14} for chain in rivals.chains for n in range(1, 15)}
    draws = rng.standard_normal((5, 14)) + 1.5 * patch.inside
    for draw, needed in zip(draws, WindowFit(patch, draws, False, rivals).needed(), strict=True):
        fits = {each: patch.fit(draw[list(each)].sum(), len(each)) for each in windows}
        right = [max(f for w, f in fits.items() if (i in w) == (i < 4)) for i in range(14)]
        assert needed == pytest.approx(max(fits.values()) - min(right))
