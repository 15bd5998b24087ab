"""The kernels of the catalogue, at each vector width, against plain NumPy and SciPy."""

import numpy as np
import pytest
from scipy import sparse

from geoscan import kernels
from geoscan.core.domain import Grid
from geoscan.core.plane import Plane
from geoscan.core.runs import Runs


@pytest.fixture(params=kernels.available_widths())
def regions(request, monkeypatch):
    module = kernels.load("regions", request.param)
    monkeypatch.setattr(kernels, "regions", module, raising=False)
    return module


def plain_labels(marked, periodic, links):
    """Label the marked cells, in C order, from a graph with an edge for each pair that touches."""
    cells = np.arange(marked.size).reshape(marked.shape)
    pairs = [(links + step * cells[0].size) for step in range(len(cells))]
    for axis, wraps in enumerate(periodic):
        along = np.moveaxis(cells, axis, 0)
        pairs.append(np.column_stack([along[1:].ravel(), along[:-1].ravel()]))
        pairs += [np.column_stack([along[0].ravel(), along[-1].ravel()])] * wraps
    pairs = np.concatenate(pairs)
    pairs = pairs[marked.ravel()[pairs].all(axis=1)]
    graph = sparse.coo_array((np.ones(len(pairs)), pairs.T), (marked.size,) * 2)
    labels = sparse.csgraph.connected_components(graph, directed=False)[1][marked.ravel()]
    return np.unique(labels, return_inverse=True)[1]


@pytest.mark.parametrize("seed", range(40))
def test_runs_their_excess_and_their_labels_are_those_of_a_plain_search(regions, seed):
    rng = np.random.default_rng(seed)
    shape = (int(rng.integers(1, 12)), *rng.integers(1, 20, rng.integers(0, 3)).tolist())
    periodic = (False, *(rng.random(len(shape) - 1) < 0.5).tolist())
    cells, variables = int(np.prod(shape[1:])), rng.integers(1, 3)
    links = rng.integers(cells, size=(3, 2))
    plane = Plane.of(Grid.plain(shape, periodic), rng.random(shape[1:]), links)
    values = rng.standard_normal((shape[0], variables, cells), dtype=np.float32)
    values[rng.random(shape[0]) < 0.15] = 0
    signs = rng.choice(np.float32([-1, 1]), variables)
    thresholds = rng.random((variables, cells), dtype=np.float32) * rng.choice([0.1, 1, 4]).item()

    runs, sums = regions.exceedances(values, signs, thresholds, plane.areas, plane.follows)

    excess = (values * signs[:, None] - thresholds).min(axis=1)
    marked = (excess > 0).reshape(shape)
    assert (Runs(shape, runs).mask(0, shape[0]) == marked).all()
    weighted = (excess * plane.areas).ravel()
    np.testing.assert_allclose(sums, [weighted[a:b].sum() for a, b in runs], rtol=1e-12)
    labels = np.repeat(plane.label(runs), np.diff(runs)[:, 0])
    np.testing.assert_array_equal(labels, plain_labels(marked, periodic, links))


def test_moments_are_added_to_those_held(regions):
    values = np.random.default_rng(0).standard_normal((50, 37), dtype=np.float32)
    moments = np.ones((2, 37))
    regions.add_moments(values, moments)
    wide = values.astype(float)
    np.testing.assert_allclose(moments, 1 + np.array([wide.sum(0), (wide**2).sum(0)]), rtol=1e-12)


def test_a_run_that_leaves_its_step_is_refused(regions):
    with pytest.raises(ValueError, match="within one step"):
        Plane.of(Grid.plain((3, 4))).label(np.array([[2, 6]]))
