"""Shares and nowcasts from reporting triangles, simulated and real."""

import numpy as np
import pandas as pd
import pytest

from geoscan.models.nowcast import added_up, known_at, nowcast, pooled, shares

from rates import assert_rate

ARRIVING = np.array([0.4, 0.3, 0.2, 0.1])


def simulated(mean, steps=120, arriving=ARRIVING, seed=0):
    rng = np.random.default_rng(seed)
    return rng.poisson(rng.gamma(20, mean / 20, (steps, 1)) * arriving).astype(float)


def latest(triangle, step):
    return np.array(nowcast(known_at(triangle, step)))[:, -1]


def test_the_cut_keeps_exactly_what_had_been_reported():
    triangle = np.arange(60.0).reshape(5, 3, 4)
    cut = known_at(triangle, 3)
    for (step, place, delay), value in np.ndenumerate(cut):
        assert np.isnan(value) if step + delay > 3 else value == triangle[step, place, delay]
    assert len(cut) == 4
    np.testing.assert_array_equal(pooled(cut), known_at(triangle.sum(axis=1), 3))
    np.testing.assert_array_equal(added_up(np.array([[np.nan] * 2, [2, np.nan]])), [np.nan, 2])


def test_shares_are_exact_without_noise_whatever_the_level():
    triangle = known_at(np.outer(np.geomspace(10, 5000, 30), [0.8, 0.45, -0.25]), 29)
    np.testing.assert_allclose(shares(triangle).known, [0.8, 1.25, 1])


def test_shares_follow_a_change_in_reporting():
    triangle = np.r_[np.tile([20.0, 80], (400, 1)), np.tile([70.0, 30], (52, 1))]
    assert shares(known_at(triangle, 451)).known[0] > 0.6


def test_dispersion_is_that_of_the_steps_own_shares():
    rng = np.random.default_rng(0)

    def estimate():
        early = rng.binomial(500, rng.beta(0.4 * 19, 0.6 * 19, 200))
        return shares(np.c_[early, 500.0 - early]).dispersion[0]

    found = [estimate() for _ in range(50)]
    # Each estimate also holds the error of the usual share, from some 35 steps.
    assert abs(np.mean(found) - 0.05) < 0.05 / 35 + 3 * np.std(found) / np.sqrt(50)


@pytest.mark.parametrize("mean", [3, 200])
def test_the_interval_holds_and_the_estimate_beats_scaling_up(mean):
    triangles = [simulated(mean, 60, seed=seed) for seed in range(320)]
    estimate, low, high = np.transpose([latest(each, 59) for each in triangles])
    last = np.array(triangles)[:, -1]
    final = last.sum(axis=1)
    assert_rate(((final < low) | (final > high)).sum(), len(final), 0.1)
    assert np.abs(estimate - final).mean() < np.abs(last[:, 0] / 0.4 - final).mean()


def test_first_reports_of_an_outbreak_overrule_a_steady_past():
    triangle = np.tile(100 * ARRIVING, (100, 1))
    triangle[-1] *= 5
    _, low, high = latest(triangle, 99)
    assert 400 < low < 500 < high < 600


def test_withdrawals_put_the_nowcast_below_the_count_so_far():
    estimate, low, high = latest(np.tile([200.0, 0, -50], (40, 1)), 39)
    assert low < estimate == 150 < high < 200


def test_further_empty_delays_change_nothing():
    triangle = simulated(20, 400)
    triangle[::7, 2] *= -1
    short, long = (known_at(np.pad(triangle, [(0, 0), (0, n)]), 399) for n in (0, 30))
    np.testing.assert_array_equal(nowcast(short), nowcast(long))
    np.testing.assert_allclose(shares(short), np.array(shares(long))[:, :4])


def test_complete_steps_keep_their_count_and_gaps_stay():
    triangle = known_at(simulated(20), 119)
    triangle[[50, 118]] = np.nan
    found = np.array(nowcast(triangle))
    np.testing.assert_array_equal(found[:, :117], np.tile(triangle[:117].sum(axis=1), (3, 1)))
    assert np.isnan(found[:, 118]).all()
    assert triangle[119, 0] < found[1, 119] < found[0, 119] < found[2, 119]


@pytest.mark.parametrize("triangle", [[[3, np.nan]], [[0, 0], [0, np.nan]], [[np.nan]], [[-2]]])
def test_without_a_past_all_is_taken_as_known(triangle):
    triangle = np.array(triangle, dtype=float)
    assert (shares(triangle).known == 1).all()
    np.testing.assert_array_equal(nowcast(triangle).estimate, added_up(triangle))


def test_no_nowcast_until_the_cases_span_twice_their_delay():
    triangle = np.tile([1.0, 1, 1, 10, 5], (12, 1))
    assert np.isnan(latest(triangle, 5)).all()
    _, low, high = latest(triangle, 11)
    assert low < 18 < high


def test_real_salmonella(real_data):
    triangle = pd.read_csv(real_data / "salmonella_delays/triangle.csv", index_col=0).to_numpy()
    steps = np.arange(13, 768)
    _, low, high = np.transpose([latest(triangle, step) for step in steps])
    final = triangle[steps].sum(axis=1)
    assert np.mean((low <= final) & (final <= high)) >= 0.8
    assert (high - low).sum() < final.sum()


def test_a_pause_in_reporting_is_no_fall_in_cases():
    triangle = np.pad(simulated(200), [(0, 0), (0, 4)])
    usual = shares(known_at(triangle, 105)).known
    for step in range(97, 103):  # nothing is reported in steps 100 to 102
        held = slice(max(100 - step, 0), 103 - step)
        triangle[step, held.stop] += triangle[step, held].sum()
        triangle[step, held] = 0
    for step in range(100, 103):
        _, low, high = latest(triangle, step)
        assert 0 < low < triangle[step].sum() < high
    np.testing.assert_allclose(shares(known_at(triangle, 105)).known, usual, atol=0.02)
    assert latest(np.pad(simulated(200), [(0, 30), (0, 0)]), 149)[0] == 0
