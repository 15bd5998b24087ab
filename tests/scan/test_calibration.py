"""Levels, repeatability, the cache and interruption."""

import _thread
import threading

import numpy as np
import pytest

from geoscan import Gaussian, Poisson
from geoscan.scan import cache, calibration
from geoscan.scan.simulation import Simulation

from cases import scan
from rates import assert_rate

WHITE = Gaussian(0, 1, correlation="none")
NOISE = np.random.default_rng(0).standard_normal((12, 10, 9))


@pytest.fixture
def simulations(monkeypatch, tmp_path):
    """An empty cache; the list grows by one with each simulation that really runs."""
    monkeypatch.setenv("GEOSCAN_CACHE_DIR", str(tmp_path))
    cache.forget()
    runs, local = [], Simulation._local
    monkeypatch.setattr(Simulation, "_local", lambda *args: runs.append(1) or local(*args))
    return runs


@pytest.mark.parametrize("model", [Gaussian(), Poisson()])
def test_a_seed_gives_one_answer_whatever_runs_it(model):
    values = np.floor(np.abs(NOISE) * 2) if model.name == "poisson" else NOISE
    first, *others = (
        scan(values, model, n_sim=99, top=3, cache=False, **how)
        for how in ({"threads": 1}, {"threads": 2}, {"threads": 5}, {"mapper": map})
    )
    for other in others:
        np.testing.assert_array_equal(other.calibration.maxima, first.calibration.maxima)
        assert other.blocks == first.blocks


def test_the_critical_value_and_the_p_value_agree():
    outcome = scan(NOISE, WHITE, n_sim=199, top=1)
    assert np.count_nonzero(outcome.calibration.maxima >= outcome.critical_value) == 10
    beaten = np.count_nonzero(outcome.calibration.maxima >= outcome.blocks[0].search_score)
    assert outcome.global_p_value == outcome.blocks[0].p_value == (1 + beaten) / 200


def test_the_cache_serves_from_memory_then_from_disk(simulations):
    first = scan(NOISE, WHITE).calibration.maxima
    scan(-NOISE, WHITE, alpha=0.01)
    cache.forget()
    np.testing.assert_array_equal(scan(NOISE, WHITE).calibration.maxima, first)
    assert len(simulations) == 1


def test_whatever_shapes_the_draws_is_in_the_key(simulations):
    gap, other_gap = NOISE.copy(), NOISE.copy()
    gap[3, 3, 3] = other_gap[3, 3, 4] = np.nan
    ones, uneven = np.ones(NOISE.shape), np.arange(1.0, 10.0)
    changes = [
        {},
        {"seed": 1},
        {"direction": "both"},
        {"penalty": "none"},
        {"search": "paper"},
        {"search": "paper", "c": 2.0},
        {"max_size": (3, 10, 9)},
        {"prospective": True},
        {"periodic": (False, False, True)},
        {"values": gap},
        {"values": other_gap},
        {"model": Gaussian(0, None, "none")},
        {"model": Gaussian(None, 1, "none")},
        {"model": Gaussian(0, uneven, "none")},
        {"values": ones, "model": Poisson()},
        {"values": 2 * ones, "model": Poisson()},
        {"values": ones, "model": Poisson(expected=1.0)},
        {"values": ones, "model": Poisson(population=uneven)},
        {"values": ones, "model": Poisson(population=uneven[::-1])},
    ]
    for change in changes:
        scan(**{"values": NOISE, "model": WHITE, "n_sim": 19, **change})
    assert len(simulations) == len(changes)


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-8], lambda b: b[:-1] + b"\x01"])
def test_a_damaged_cache_is_simulated_again(simulations, tmp_path, damage):
    first = scan(NOISE, WHITE, n_sim=99).calibration.maxima
    (path,) = tmp_path.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    cache.forget()
    np.testing.assert_array_equal(scan(NOISE, WHITE, n_sim=99).calibration.maxima, first)
    assert len(simulations) == 2


def test_a_cache_that_cannot_be_written_is_no_error(simulations, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("GEOSCAN_CACHE_DIR", str(tmp_path / "file" / "cache"))
    assert len(scan(NOISE, WHITE, n_sim=99).calibration.maxima) == 99


def test_an_interrupt_ends_the_run_and_caches_nothing(simulations, interruptible, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        scan(NOISE, WHITE, n_sim=5_000_000, progress=lambda *_: _thread.interrupt_main())
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("geoscan")]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("model", [WHITE, Gaussian(correlation="none")])
def test_false_alarms_on_a_tiny_grid_where_estimates_are_poor(model):
    rng = np.random.default_rng(1)
    runs, n_sim = 1000, 19_999
    alarms = [
        bool(scan(rng.standard_normal((3, 4)), model, n_sim=n_sim).blocks) for _ in range(runs)
    ]
    assert_rate(sum(alarms), runs, 0.05, exact=True, shared=n_sim)


def test_the_balanced_penalty_keeps_the_level_and_favours_single_cells():
    rng = np.random.default_rng(2)
    runs, options = 700, {"penalty": "balanced", "n_sim": 9999}
    alarms = [
        bool(scan(rng.standard_normal((20, 30)), WHITE, **options).blocks) for _ in range(runs)
    ]
    assert_rate(sum(alarms), runs, 0.05, exact=True, shared=options["n_sim"])
    spike = np.zeros((20, 30))
    spike[5, 5] = 4.9
    assert scan(spike, WHITE, **options).global_p_value < scan(spike, WHITE).global_p_value


def test_a_prospective_scan_sees_only_the_present():
    values = NOISE.copy()
    values[2:5, :3, :3] += 3
    values[-2:, 6:9, 5:8] += 2
    outcome = scan(values, WHITE, prospective=True, max_blocks=1)
    (block,) = outcome.blocks
    assert (block.footprint.start, block.footprint.stop) == ((10, 6, 5), (12, 9, 8))
    assert block.extra["recurrence_interval"] == 1 / block.extra["tail_p_value"] > 1000


def test_the_tail_fit_follows_a_long_simulation():
    maxima = scan(NOISE[0], WHITE, n_sim=200_000, cache=False).calibration.maxima
    score = np.quantile(maxima, 1 - 2e-4)
    fitted = [calibration.fit_tail(short)(score) for short in maxima.reshape(-1, 1000)]
    # Never flattering on average, and of the right order.
    assert 2e-4 <= np.median(fitted) < 2e-3


def test_tied_replicates_support_no_tail_fit():
    assert calibration.fit_tail(np.repeat([1.0, 2.0], 500))(9.0) == 1


def test_the_shortcut_is_named_and_can_be_switched_off(monkeypatch):
    monkeypatch.setattr(calibration, "SHORTCUT_CELLS", NOISE.size)
    short, full = (scan(NOISE, WHITE, shortcut=shortcut) for shortcut in (True, False))
    assert f"{len(short.calibration.maxima)} replicates" in short.details["shortcut"]
    assert "shortcut" not in full.details
    assert len(short.calibration.maxima) < len(full.calibration.maxima) == 999
    assert len(scan(NOISE, WHITE, alpha=0.01).calibration.maxima) == 999


@pytest.mark.parametrize(("shift", "replicates"), [(-0.3, 128), (0.05, 384), (2, 999)])
def test_a_settled_scan_stops_early_whatever_runs_it(monkeypatch, shift, replicates):
    monkeypatch.setattr(calibration, "STAGED_COST", 0)
    values = NOISE[0].copy()
    values[2:6, 2:6] += shift
    full = scan(values, WHITE, top=2, shortcut=False)
    for how in ({"threads": 1}, {"threads": 3}, {"threads": 20}, {"mapper": map}):
        staged = scan(values, WHITE, top=2, cache=False, **how)
        np.testing.assert_array_equal(
            staged.calibration.maxima, full.calibration.maxima[:replicates]
        )
        assert ("shortcut" in staged.details) == (replicates < 999)
        assert [b.significant for b in staged.blocks] == [b.significant for b in full.blocks]
        assert replicates < 999 or staged.blocks == full.blocks
