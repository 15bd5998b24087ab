import itertools

import numpy as np
import pytest
from scipy import stats

from geoscan import InputError, Robust
from geoscan.core import source
from geoscan.core.source import Source

from cases import context, scan


def test_bins_hold_the_medians_of_their_valid_cells(monkeypatch):
    monkeypatch.setattr(source, "SLAB_CELLS", 60)
    rng = np.random.default_rng(0)
    values = np.where(rng.random((11, 7, 8)) < 0.3, np.nan, rng.standard_cauchy((11, 7, 8)))
    field = Robust(bins={"dim_0": 2}).fit(Source.of(values), context(values.shape))
    counts, sums = field.bins[0].read(0, 6), field.observed.read(0, 6)
    for t, y, x in itertools.product(range(6), range(3), range(3)):
        cells = values[2 * t : 2 * t + 2, 3 * y : 3 * y + 3, 3 * x : 3 * x + 3]
        cells = cells[~np.isnan(cells)]
        assert counts[t, y, x] == len(cells)
        if len(cells):
            odd = cells if len(cells) % 2 else cells[:-1]
            assert sums[t, y, x] == pytest.approx(np.median(odd) * len(cells))


@pytest.mark.parametrize("distribution", [stats.cauchy(), stats.lognorm(2)])
def test_scores_are_normal_whatever_the_noise_and_the_gaps(distribution):
    rng = np.random.default_rng(1)
    values = np.where(
        rng.random((300, 300)) < 0.4, np.nan, distribution.rvs((300, 300), random_state=rng)
    )
    field = Robust().fit(Source.of(values), context(values.shape))
    scores = field.values.read(0, 100)[field.mass.source.read(0, 100) > 0]
    assert stats.normaltest(scores).pvalue > 1e-3


@pytest.mark.parametrize(("shift", "columns"), [(0, (6, 18)), (27, (33, 46))])
def test_edges_are_in_the_cells_of_the_data(shift, columns):
    values = np.random.default_rng(2).standard_cauchy((41, 40))
    values[27:, (np.arange(*columns)) % 40] += 30
    block = scan(values, Robust(), (False, bool(shift)), max_blocks=1).blocks[0]
    assert (block.footprint.start, block.footprint.stop) == ((27, columns[0]), (41, columns[1]))
    assert block.n_cells == 14 * (columns[1] - columns[0])


def test_size_limits_are_in_cells_too():
    values = np.random.default_rng(3).standard_cauchy((60, 60))
    values[9:39, 9:39] += 5
    block = scan(values, Robust(), max_size=(10, 60), max_blocks=1).blocks[0]
    assert block.footprint.stop[0] - block.footprint.start[0] == 9
    with pytest.raises(InputError, match="in bins of 3"):
        scan(values, Robust(), max_size=(2, 60))


@pytest.mark.parametrize("bins", [0, 2.5, {"dim_0": "3"}, {"time": 3}])
def test_bad_bins_are_refused(bins):
    with pytest.raises(InputError, match="bins"):
        scan(np.arange(40.0), Robust(bins))
