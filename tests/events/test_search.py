"""The streaming search against one that holds everything. The data is simulated."""

import itertools

import numpy as np
import pytest
from scipy import ndimage

from geoscan.api.crew import Tasks
from geoscan.core import source
from geoscan.core.domain import Grid
from geoscan.core.plane import Plane
from geoscan.events import durations, search, surrogates
from geoscan.events.boxes import best_interval
from geoscan.events.record import Store, Streamed


def record_of(*fields):
    return Streamed(tuple(map(source.Source.of, fields)))


def plain_sums(scores, duration):
    padded = np.pad(np.nan_to_num(scores), [(duration.steps, duration.steps), (0, 0), (0, 0)])
    reach = (duration.steps - duration.hop) // 2
    starts = range(duration.steps - reach, duration.steps - reach + len(scores), duration.hop)
    return np.array([padded[at : at + duration.steps].sum(axis=0) for at in starts])


@pytest.mark.parametrize("seed", range(12))
def test_any_cuts_give_the_most_severe_regions_of_every_duration(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    shape = (int(rng.integers(20, 400)), *rng.integers(1, 7, 2).tolist())
    monkeypatch.setattr(source, "SLAB_CELLS", int(rng.integers(1, 300)))
    monkeypatch.setattr(durations, "TASK_DURATIONS", 1)
    monkeypatch.setattr(durations, "RUN_SLABS", 1)
    monkeypatch.setattr(search, "BATCH_RUNS", 5)
    scores = ndimage.uniform_filter(rng.standard_normal(shape), 2) * 2.8
    scores[rng.random(shape) < 0.05] = np.nan
    record, plane = record_of(scores), Plane.of(Grid.plain(shape), rng.random(shape[1:]))
    spans = durations.durations_of(plane.domain)
    deviations = durations.standard_deviations(record, spans, Tasks(1 << 20, 2, scores.size, None))
    sought = search.SpellSearch(
        plane, spans, np.float32([[1], [-1]]), np.float32(deviations), keep=4
    )

    sweeps = [sought.sweep(record, span) for span in durations.task_spans(record, spans)]
    spells = sought.spells(record, sweeps)

    assert [s.severity for s in spells] == [s.severity for s in sought.spells(record)]
    for (level, duration), (way, sign) in itertools.product(enumerate(spans), enumerate([1, -1])):
        sums, steps = plain_sums(scores, duration), duration.steps
        ratio = np.clip(sums.std(axis=0) / np.nan_to_num(scores).std(axis=0), steps**0.5 / 2, steps)
        excess = (sign * sums - ratio) / steps * plane.areas.reshape(shape[1:]) * duration.hop
        labels, count = ndimage.label(excess > 0)
        best = np.sort(ndimage.sum(excess, labels, range(1, count + 1)))[::-1][:4]
        found = [s.severity for s in spells if (s.level, s.direction) == (level, way)]
        np.testing.assert_allclose(found, best, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_the_best_interval_is_the_best_of_all(seed):
    gains = np.random.default_rng(seed).standard_normal(1 + 3 * seed) - seed % 3
    intervals = itertools.combinations(range(len(gains) + 1), 2)
    assert best_interval(gains) == max(intervals, key=lambda ends: gains[slice(*ends)].sum())


def surrogate_of(record, memory, number=0):
    scores, out = Store.of(record, memory), Store(record.shape, memory)
    surrogates.Surrogates.of(record, 0).draw(scores, out, number)
    return out.read(0, record.shape[0])


def test_a_surrogate_keeps_the_covariances_of_cells_and_variables_and_scatters_an_event():
    one, other = np.random.default_rng(0).standard_normal((2, 240, 5)).cumsum(axis=2)
    one[100:103] += 20
    record = record_of(one, one + other)
    drawn, data = surrogate_of(record, 1 << 20), record.read(0, 240)
    covariances = [np.cov(each.reshape(240, -1).T) for each in (drawn, data)]
    np.testing.assert_allclose(*covariances, rtol=1e-3)
    assert drawn[:, 0].max() < 15
    assert not np.allclose(drawn, surrogate_of(record, 1 << 20, number=1))


def test_a_surrogate_keeps_the_gaps_and_the_variance_between_them():
    scores = np.random.default_rng(1).standard_normal((2003, 50))
    scores[:1500] = np.nan
    drawn = surrogate_of(record_of(scores), 1 << 20)[:, 0]
    assert (np.isnan(drawn) == np.isnan(scores)).all()
    assert np.nanvar(drawn) == pytest.approx(1, abs=0.1)


def test_a_surrogate_of_scores_on_a_floor_has_their_quantiles():
    scores = np.maximum(np.random.default_rng(3).standard_normal((4000, 16)), 0)
    drawn, shares = surrogate_of(record_of(scores), 1 << 20), [0.01, 0.3, 0.7, 0.95, 0.999]
    np.testing.assert_allclose(np.quantile(drawn, shares), np.quantile(scores, shares), atol=0.15)


def test_a_scratch_file_gives_the_bits_that_memory_does(monkeypatch):
    scores = np.random.default_rng(2).standard_normal((2, 77, 103))
    held = surrogate_of(record_of(*scores), 1 << 20)
    monkeypatch.setattr("geoscan.events.record.SLAB_CELLS", 1)
    np.testing.assert_array_equal(surrogate_of(record_of(*scores), 1000), held)
