import numpy as np
import pytest

from geoscan import InputError, Poisson

from cases import scan


def test_z_against_a_known_baseline_with_fractional_cases():
    cases = np.full(30, 2.0)
    cases[10:12] = 12.25
    block = scan(cases, Poisson(expected=2.0)).blocks[0]
    assert (block.footprint.start, block.footprint.stop, block.observed) == ((10,), (12,), 24.5)
    assert block.expected == pytest.approx(4)
    assert block.z**2 / 2 == pytest.approx(24.5 * np.log(24.5 / 4) - 20.5)


def test_the_unit_of_the_population_does_not_matter():
    rng = np.random.default_rng(0)
    population = rng.lognormal(size=(12, 12))
    cases = rng.poisson(3 * population)
    a, b = (scan(cases, Poisson(population=population * k), top=1).blocks[0] for k in (1, 1e6))
    assert (a.footprint.start, a.footprint.stop) == (b.footprint.start, b.footprint.stop)
    assert a.z == pytest.approx(b.z)


def test_a_block_is_trimmed_to_the_cells_with_people():
    population = np.zeros((20, 20))
    population[::5, ::5] = 100
    cases = population / 50
    cases[5, 10] = cases[10, 10] = 40
    block = scan(cases, Poisson(population=population)).blocks[0]
    assert (block.footprint.start, block.footprint.stop, block.n_cells) == ((5, 10), (11, 11), 2)


@pytest.mark.parametrize("count", [0, 3])
@pytest.mark.parametrize("model", [Poisson(), Poisson(expected=3.0)])
def test_even_counts_have_no_high_block(count, model):
    outcome = scan(np.full((6, 7), count), model, top=1)
    assert (outcome.blocks, outcome.global_p_value) == ([], 1)


def test_p_is_one_when_every_replicate_ties():
    cases = np.zeros((9, 9))
    cases[4, 4] = 1
    outcome = scan(cases, Poisson(), top=1)
    assert outcome.blocks[0].p_value == outcome.global_p_value == 1


@pytest.mark.parametrize(
    ("cases", "model", "message"),
    [
        ([1, -1, 2], Poisson(), "negative count, first at dim_0=1"),
        ([1, 1, 2], Poisson(population=np.array([5, 0, np.nan])), "2 cells have cases but no pop"),
        ([0, 1], Poisson(expected=np.array([-1, 1])), "negative or infinite expected"),
        ([np.nan, np.nan], Poisson(population=1), "no cell to scan"),
        ([1, 9.97e36], Poisson(), "fill values"),
    ],
)
def test_refusals(cases, model, message):
    with pytest.raises(InputError, match=message):
        scan(cases, model)


def test_two_baselines_are_refused():
    with pytest.raises(InputError, match="not both"):
        Poisson(expected=1, population=1)
