"""The passes of a climatology against NumPy and SciPy."""

import numpy as np
import pytest
from scipy import stats

from geoscan import kernels

pytestmark = pytest.mark.parametrize("width", kernels.available_widths())


@pytest.mark.parametrize(("steps", "cells", "terms"), [(1, 1, 1), (9, 300, 5), (40, 17, 0)])
def test_residuals_and_their_sums_leave_out_gaps(width, steps, cells, terms):
    kernel, rng = kernels.load("regression", width), np.random.default_rng(cells)
    values, centre, before, common, matrix, coefficients = map(
        rng.standard_normal, [(steps, cells), cells, cells, steps, (steps, terms), (terms, cells)]
    )
    values[rng.random(values.shape) < 0.2] = before[-1] = np.nan
    np.testing.assert_allclose(
        kernel.residuals(values, centre, common, matrix, coefficients),
        values - centre - common[:, None] - matrix @ coefficients,
        atol=1e-13,
    )
    about, products = values - centre, values * np.vstack([before, values[:-1]])
    for found, plain in (
        (kernel.moments(values, centre), [~np.isnan(about), about, about**2]),
        (kernel.neighbours(values, before), [~np.isnan(products), products]),
    ):
        np.testing.assert_allclose(found, np.nansum(plain, axis=1), atol=1e-13)


def test_hills_expansion_gives_the_deviate_as_rare_as_t(width):
    rng = np.random.default_rng(0)
    t, freedom = rng.uniform(0, 8, 200), rng.uniform(8.5, 100, 200)
    found = kernels.load("regression", width).hill(np.log1p(t**2 / freedom), freedom)
    np.testing.assert_allclose(found, stats.norm.isf(stats.t.sf(t, freedom)), atol=1e-5)
