import numpy as np
import pytest
from scipy import signal, stats

from geoscan.climatology.regression import fit_regression
from geoscan.climatology.terms import Design, normal_size
from geoscan.core.source import Source

STEPS = np.arange(72)
WAVES = [wave(k * STEPS * np.pi / 6) for k in (1, 2) for wave in (np.cos, np.sin)]
MATRIX = np.column_stack([np.ones(72), (STEPS - 35.5) / 21, *WAVES])
DESIGN = Design(MATRIX, [1], [[[2, 3], [4, 5]]])


def fit_and_score(values, steps=72):
    fit, _ = fit_regression(Source.of(values[:steps]), DESIGN, 0, 2e-16)
    flat = values.reshape(72, -1)
    return fit, fit.scores(flat, STEPS, np.arange(flat.shape[1]))


def predicted_score(series, step, others):
    """Plain least squares on the other steps, then Student's t for the one held out."""
    rows = [i for i in others if i != step and not np.isnan(series[i])]
    x, freedom = MATRIX[rows], len(rows) - 6
    beta, squares, *_ = np.linalg.lstsq(x, series[rows])
    variance = squares[0] / freedom * (1 + MATRIX[step] @ np.linalg.solve(x.T @ x, MATRIX[step]))
    t = (series[step] - MATRIX[step] @ beta) / np.sqrt(variance)
    return np.sign(t) * stats.norm.isf(stats.t.sf(abs(t), freedom))


@pytest.mark.parametrize("steps", [72, 48])
def test_scores_match_plain_least_squares(steps):
    rng = np.random.default_rng(0)
    # Differenced noise has no autocorrelation to allow for.
    values = MATRIX @ rng.normal(0, 5, (6, 5)) + np.diff(rng.standard_normal((73, 5)), axis=0)
    values[rng.random(72) < 0.2, 1] = values[:9, 2] = values[30] = np.nan
    values[12, 0] += 12
    fit, scores = fit_and_score(values, steps)
    assert (fit.own, fit.autocorrelation) == ([0, 1, 2, 3, 4, 5], 0)
    expected = [[predicted_score(cell, i, range(steps)) for cell in values.T] for i in STEPS]
    np.testing.assert_allclose(scores, expected, atol=1e-5)


@pytest.mark.parametrize("freedom", [3, 10, 50, 5000])
def test_the_expansion_is_good_to_a_hundredth(freedom):
    z = np.linspace(0.01, 7, 50)
    t = stats.t.isf(stats.norm.sf(z), freedom)
    np.testing.assert_allclose(normal_size(np.log1p(t * t / freedom), freedom), z, atol=0.01)


def test_terms_are_shared_unless_some_part_of_the_field_differs():
    noise = np.random.default_rng(1).standard_normal((72, 24, 24))
    alike = noise + (MATRIX @ [9, 2, 3, 1, 0, 0])[:, None, None]
    fit, _ = fit_and_score(alike)
    assert (fit.own, fit.shared) == ([0], [1, 2, 3])
    np.testing.assert_allclose(fit.common, MATRIX @ [0, 2, 3, 1, 0, 0], atol=0.05)

    # One standard error in each cell of a patch: invisible in any of them, plain in their sum.
    patch, lone = alike.copy(), alike.copy()
    patch[:, :8, :8] += 0.12 * MATRIX[:, 1, None, None]
    assert fit_and_score(patch)[0].own == [0, 1]
    lone[:, 5, 5] += 2 * MATRIX[:, 4]
    assert fit_and_score(lone)[0].own == [0, 4, 5]


def test_a_month_never_seen_in_a_cell_has_no_score():
    values = MATRIX @ np.full((6, 2), 5.0) + np.random.default_rng(2).standard_normal((72, 2))
    values[:48][STEPS[:48] % 12 > 2, 0] = np.nan
    scores = fit_and_score(values, 48)[1]
    np.testing.assert_array_equal(np.isnan(scores[:, 0]), STEPS % 12 > 2)


def test_autocorrelation_does_not_inflate_steps_outside_the_reference():
    rng = np.random.default_rng(3)
    noise = signal.lfilter([1], [1, -0.6], rng.standard_normal((122, 2000)), axis=0)[50:]
    fit, scores = fit_and_score(noise + MATRIX @ rng.normal(0, 5, (6, 2000)), 48)
    assert fit.autocorrelation == pytest.approx(0.6, abs=0.05)
    assert scores[60].var() < 1 + 3 * np.sqrt(2 / 2000)
    assert scores[60].var() > 0.75
