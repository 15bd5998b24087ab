"""The outlines of the blocks that ``identify`` finds on grids. The data is simulated."""

import numpy as np
import pytest
import xarray as xr

import geoscan

pytestmark = pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning")
WHITE = geoscan.Gaussian(0, 1, correlation="none")


def labelled(values):
    return xr.DataArray(values, {"lon": np.arange(0, 360, 9)}, ("time", "lat", "lon"))


def drifting_disc():
    t, y, x = np.indices((40, 30, 40))
    return (np.hypot(y - 15, (x - 2 * t + 20) % 40 - 20) < 5) & (t >= 14) & (t < 26)


@pytest.mark.parametrize("cells", [1 << 17, 4000])
def test_the_blocks_of_a_disc_that_drifts_across_the_seam_outline_it_as_one_event(
    cells, monkeypatch
):
    monkeypatch.setattr("geoscan.scan.edges.outlines.MOST_CELLS", cells)
    inside = drifting_disc()
    data = labelled(np.random.default_rng(0).standard_normal(inside.shape) + 3 * inside)
    blocks = data.blockscan.identify(WHITE, n_sim=19, max_blocks=3)
    boxes, outlines = (data.blockscan.mask(blocks, footprint=f).values for f in (False, True))
    assert geoscan.similarity(outlines, inside) > geoscan.similarity(boxes, inside)
    assert geoscan.similarity(outlines, inside) > (0.8 if cells > inside.size else 0.75)
    assert blocks.event.values.tolist() == [0, 0, 0]


def test_counts_are_outlined_too():
    inside = drifting_disc()
    data = labelled(np.random.default_rng(1).poisson(4 + 8 * inside))
    blocks = data.blockscan.identify("poisson", n_sim=19, max_blocks=3)
    assert geoscan.similarity(data.blockscan.mask(blocks, footprint=True).values, inside) > 0.85


def test_blocks_apart_are_one_event_only_if_an_outline_joins_them():
    values = np.random.default_rng(2).standard_normal((40, 30, 40))
    values[10:20, 5:15, 5:15] += 6
    values[10:20, 5:15, 20:30] += 6
    options = {"n_sim": 19, "max_blocks": 2, "max_size": {"lon": 10}}
    assert labelled(values).blockscan.identify(WHITE, **options).event.values.tolist() == [0, 1]
    values[14:16, 9:11, 15:20] += 6
    assert labelled(values).blockscan.identify(WHITE, **options).event.values.tolist() == [0, 0]


def test_a_weak_box_is_outlined_about_as_well_as_its_edges_tell():
    inside = np.zeros((40, 30, 40), dtype=bool)
    inside[10:25, 5:20, 5:20] = True
    data = labelled(np.random.default_rng(3).standard_normal(inside.shape) + 0.4 * inside)
    blocks = data.blockscan.identify(WHITE, n_sim=19, max_blocks=1)
    assert geoscan.similarity(data.blockscan.mask(blocks, footprint=True).values, inside) > 0.8
