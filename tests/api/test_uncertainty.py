import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

import geoscan
from geoscan.api.uncertainty import uncertainty

from rates import assert_rate

pytestmark = pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning")

WHITE = geoscan.Gaussian(0, 1, correlation="none")


def ask(data, model=WHITE, level=0.9, **options):
    blocks = geoscan.identify(data, model, **{"n_sim": 0, "top": 1, "threads": 1} | options)
    return uncertainty(data, blocks, 0, level, model), data.blockscan.mask(blocks.isel(block=[0]))


def between(found, truth):
    return bool((found.core <= truth).all() and (truth <= found.reach).all())


def planted(shape, box, dims=("time", "y", "x")):
    truth = np.zeros(shape, dtype=bool)
    truth[box] = True
    return xr.DataArray(truth, dims=dims[: len(shape)])


def noise(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def white(truth, seed):
    return 0.7 * truth + noise(truth.shape, seed), WHITE


def counts(truth, seed):
    cases = np.random.default_rng(seed).poisson(0.3 + 0.5 * truth)
    return truth.copy(data=cases), geoscan.Poisson(expected=0.3)


def smooth(truth, seed):
    values = ndimage.gaussian_filter1d(noise(truth.shape, seed), 1, mode="wrap") / 0.53
    return 1.4 * truth + values, geoscan.Gaussian(0, 1, correlation={"time": 0.78})


@pytest.mark.parametrize("draw", [white, counts, smooth])
def test_the_truth_lies_between_core_and_reach(draw):
    truth, runs = planted((400,), np.s_[100:200]), 90
    found = [ask(*draw(truth, seed), level=0.75)[0] for seed in range(runs)]
    assert_rate(sum(not between(each, truth) for each in found), runs, 0.25)


@pytest.mark.parametrize("draw", [white, counts, smooth])
def test_core_and_reach_stay_near_the_truth(draw):
    truth = planted((400,), np.s_[100:200])
    found = [ask(*draw(truth, seed))[0] for seed in range(20)]
    assert np.median([each.core.sum() for each in found]) > 50
    assert np.median([each.reach.sum() for each in found]) < 160


def test_the_block_lies_between_them_and_a_higher_level_is_wider():
    data = 0.6 * planted((20, 16, 16), np.s_[5:9, 3:9, 4:12]) + noise((20, 16, 16))
    (loose, block), (strict, _) = (ask(data, level=level) for level in (0.7, 0.98))
    assert between(loose, block)
    assert between(strict, loose.core)
    assert between(strict, loose.reach)
    assert strict.reach.sum() > loose.reach.sum()
    xr.testing.assert_equal(strict.probability, loose.probability)


def test_a_plain_block_is_its_own_core_and_reach_in_any_layout(planted_field):
    field = planted_field.isel(lon=slice(12)).assign_coords(lon=np.arange(0.0, 360, 30))
    field = field.roll(lon=4).drop_isel(time=5).transpose("lon", "time", "lat")
    field = xr.concat([-field, field], "member").assign_coords(member=["a", "b"])
    found, block = ask(field.chunk(time=4), dims=("time", "lat", "lon"))
    assert not found.core.variable._in_memory
    assert block.sel(member="b", lon=[0, 330]).any(["time", "lat"]).all()
    for mask in (found.core, found.reach, found.probability > 0.99, found.probability > 0.01):
        xr.testing.assert_equal(mask, block)


def test_the_present_is_no_edge_and_another_event_is_no_part():
    data = 9 * planted((60,), np.s_[44:48]) + 2 * planted((60,), np.s_[52:]) + noise(60) / 9
    blocks = geoscan.identify(data, WHITE, n_sim=19)
    assert not uncertainty(data, blocks, 1).reach[:48].any()
    data[-1], data[44:48] = 0, 0
    assert ask(data, prospective=True)[0].core[-1]
    assert not ask(data)[0].core[-1]


def test_bins_leave_an_edge_uncertain():
    truth = planted((30, 30), np.s_[7:20, 10:23])
    found, _ = ask(9 * truth + noise((30, 30)), geoscan.Robust())
    assert between(found, truth)
    assert 0 < found.core.sum() < found.reach.sum() < truth.size / 2


def test_local_noise_has_a_level_in_each_cell():
    truth = planted((80, 8, 8), np.s_[30:35, 2:5, 3:7])
    data = 6 * truth + noise(truth.shape) + 20 * noise((8, 8), 1)
    found, _ = ask(data, geoscan.Gaussian(correlation="local"))
    assert between(found, truth)
    assert found.reach.sum() < 2 * found.core.sum()


@pytest.mark.parametrize("steps", [1, 12])
def test_places(steps):
    rng = np.random.default_rng(3)
    y, x = rng.uniform(0, 9, (2, 40))
    members = np.argsort(np.hypot(y - y[0], x - x[0]))[:6]
    truth = planted((steps, 40), np.s_[-3:, members], ("time", "place")).squeeze()
    truth = truth.assign_coords(y=("place", y), x=("place", x))
    sure, vague = (
        ask(truth.copy(data=rng.poisson(usual * (1 + 2 * truth))), geoscan.Poisson(expected=usual))
        for usual in (50, 3 / min(steps, 3))
    )
    for mask in (sure[0].core, sure[0].reach):
        np.testing.assert_array_equal(mask, truth)
    np.testing.assert_allclose(sure[0].probability, np.isin(np.arange(40), members), atol=0.02)
    assert between(*vague)
    assert vague[0].core.sum() < vague[0].reach.sum() < truth.size


def test_a_block_that_may_be_chance_could_be_anywhere(quiet_field):
    found, _ = ask(quiet_field / 2, n_sim=19)
    assert found.reach.all()
    assert not found.core.any()


def test_refusals(outbreak, planted_field):
    model = geoscan.Poisson(population=outbreak["pop"].values)
    blocks = geoscan.identify(outbreak.cases, model, n_sim=0, top=1)
    del blocks.attrs["baseline"]  # as in a result of format 1 or 2
    for arguments, message in [((0, 90), "level=90"), ((5,), "no block 5"), ((), "as model=")]:
        with pytest.raises(geoscan.InputError, match=message):
            uncertainty(outbreak.cases, blocks, *arguments)
    blocks = geoscan.identify(planted_field.blockscan.anomalies(), WHITE, n_sim=0, top=1)
    with pytest.raises(geoscan.InputError, match="The scan was of anomalies"):
        uncertainty(planted_field, blocks)
