import numpy as np
import pytest
import shapely
import xarray as xr

import geoscan

WHITE = geoscan.Gaussian(0, 1, correlation="none")


def events(field, boxes, **options):
    """Plant the boxes, strongest first, on no noise, and return their events."""
    field = field.copy()
    for k, (box, sign) in enumerate(boxes):
        field[box] = sign * 4.0 ** (len(boxes) - k + 1)
    blocks = geoscan.identify(field, WHITE, n_sim=0, top=len(boxes), direction="both", **options)
    assert blocks.n_cells.values.tolist() == [field[box].size for box, _ in boxes]
    return blocks.event.values.tolist()


@pytest.fixture
def globe():
    time = xr.date_range("2020-01-01", periods=14)
    coords = {"time": time, "lat": np.arange(25.0, -30, -10), "lon": np.arange(0.0, 360, 30)}
    return xr.DataArray(np.zeros((14, 6, 12)), coords, tuple(coords))


pytestmark = pytest.mark.filterwarnings("ignore::geoscan.AssumptionWarning")


def test_a_drifting_event_is_one_and_a_block_apart_or_of_the_other_sign_is_not(globe):
    boxes = [
        (np.s_[0:2, 0:2, 2:4], 1),
        (np.s_[7:9, 2:4, 4:6], 1),
        (np.s_[4:6, 2:4, 4:6], 1),
        (np.s_[2:4, 1:3, 3:5], 1),
        (np.s_[2:4, 1:3, 5:7], -1),
    ]
    assert events(globe, boxes) == [0, 1, 0, 0, 2]


def test_events_cross_a_seam_but_no_edge_or_missing_step(globe):
    boxes = [(np.s_[2:4, 0:2, 0:2], 1), (np.s_[2:4, 0:2, 10:12], 1), (np.s_[2:4, 4:6, 0:2], 1)]
    assert events(globe, boxes) == [0, 0, 1]
    assert events(globe.assign_coords(lon=np.arange(12.0)), boxes) == [0, 1, 2]
    boxes = [(np.s_[2:4, 0:2, 0:2], 1), (np.s_[4:6, 0:2, 0:2], 1)]
    assert events(globe.drop_isel(time=4), boxes) == [0, 1]


def test_separate_scans_share_no_event():
    values = np.zeros((2, 20))
    values[:, 5:9] = 9
    blocks = geoscan.identify(values, WHITE, dims="dim_1", n_sim=0, top=1)
    assert blocks.event.values.tolist() == [0, 1]


@pytest.mark.parametrize("bounded", [False, True])
def test_places_touch_their_neighbours(bounded):
    lon = np.arange(30.0) / 10
    coords = {"lat": ("place", 0 * lon), "lon": ("place", lon), "place": np.arange(30).astype(str)}
    if bounded:
        coords["boundary"] = "place", shapely.to_wkt(shapely.box(lon - 0.05, -1, lon + 0.05, 1))
    row = xr.DataArray(np.zeros((8, 30)), coords, ("time", "place"))
    boxes = [(np.s_[0:2, 4:7], 1), (np.s_[2:4, 20:23], 1), (np.s_[2:4, 7:10], 1)]
    assert events(row, boxes) == [0, 1, 0]
