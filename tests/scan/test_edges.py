import dataclasses
import itertools

import numpy as np
import pytest
from scipy import sparse, stats

import geoscan
from geoscan import kernels
from geoscan.core import source
from geoscan.core.domain import Grid
from geoscan.core.source import Source
from geoscan.models.context import Context
from geoscan.scan.edges import places
from geoscan.scan.edges.boxes import BoxFit
from geoscan.scan.edges.patch import Background, Patch, Strip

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


def test_a_cell_is_as_likely_as_the_edges_that_hold_it():
    values = np.random.default_rng(2).standard_normal(20)
    values[7:13] += 1.5
    patch = patch_of(values, [Strip.around(np.arange(7, 13), 20, False, 99)])
    fit = BoxFit(patch, patch.excess[None], False)
    first, last = fit.cells[0][[0, -1]]

    def chances(runs):
        fits = np.array([run.sum() * abs(run.sum()) / 2 / len(run) for run in runs])
        weights = np.exp(fits / 2) / np.square([len(run) for run in runs])
        return weights / weights.sum()

    starts = chances([values[start : last + 1] for start in range(last + 1)])
    stops = chances([values[first:stop] for stop in range(first + 1, 21)])
    plain = [starts[: at + 1].sum() * stops[max(at - first, 0) :].sum() for at in range(20)]
    np.testing.assert_allclose(fit.probability(2.0)[0], plain)


def test_the_posterior_of_places_matches_a_sum_over_every_set(monkeypatch):
    monkeypatch.setattr(places, "BATCH_VALUES", 80)
    monkeypatch.setattr(places, "STATES", 10**6)
    count, rng = 9, np.random.default_rng(3)
    row = np.arange(count)
    apart = np.abs(row[:, None] - row)
    windows = [row[a:b] for a, b in itertools.combinations(range(5), 2)]
    forms, evidence = rng.integers(3, size=len(windows)), 2 * rng.standard_normal((2, count))
    sets = np.array(list(itertools.product([False, True], repeat=count)))
    weights = np.zeros(len(sets))
    for kind, (window, form), ratios in itertools.product(
        places.RAGGEDNESS, zip(windows, forms, strict=True), evidence
    ):
        borders = apart[window].min(axis=0)
        prior = kind.inside * kind.decay**borders * (borders < places.MOST_BORDERS)
        chance = np.where(sets, prior * np.exp(ratios), 1 - prior).prod(axis=1)
        weights += kind.weights[form] * len(window) ** kind.power * chance
    weights /= weights.sum()
    mixture = places.Mixture.posterior(sparse.csr_array(apart <= 1), evidence, windows, forms)
    # Each of the 80 states is drawn to within one of its share of the million.
    np.testing.assert_allclose(mixture.probability, weights @ sets, atol=1e-4)
    guess, order = row < 3, rng.permutation(count)
    right = (sets == guess)[:, order].cumprod(axis=1)
    np.testing.assert_allclose(mixture.agreement(guess, order), weights @ right, atol=1e-4)
