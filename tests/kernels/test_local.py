"""The kernels of local noise against every box cut out and judged plainly."""

import math

import numpy as np
import pytest
from scipy import signal

from geoscan import kernels
from geoscan.kernels.spec import LANES, Kind, Rule, Statistic
from geoscan.scan.boxes.candidates import candidates

import oracle
from cases import random_axes

SHAPES = [(40,), (5, 24), (4, 3, 17), (1, 6, 20), (2, 2, 3, 10), (1000,), (259,)]
CANCEL = np.zeros(1, dtype=np.uint8)


def plain_scores(values, mass, rule, family):
    """Yield (starts, widths, group, scores) of each box, for values (*space, steps, lanes)."""
    steps = mass.shape[-1]
    for _, starts, widths in oracle.boxes_of(family):
        window = oracle.mask_of(mass.shape[:-1], starts[:-1], widths[:-1])
        series, masses, width = values[window].sum(axis=0), mass[window].sum(axis=0), widths[-1]
        if not masses.any():
            continue
        count = masses.sum() / masses.max()
        squares = np.square(series).sum(axis=0)
        rho = (series[1:] * series[:-1]).sum(axis=0) / squares

        def ar1(width, rho=rho, unit=squares / count):
            lags = np.arange(1, width)[:, None]
            return unit * (width + 2 * ((width - lags) * rho**lags).sum(axis=0))

        ratio, swelling = 1, 1 + 2 * (1 - 1 / width) ** 2
        if count >= 768:
            sums = np.lib.stride_tricks.sliding_window_view(series, 16, axis=0)[::4].sum(axis=-1)
            ratio = np.square(sums).mean(axis=0) * steps / count / ar1(16)
            ratio = 1 + (ratio - 1) * np.clip(math.log(width / 4, 4), 0, 1)
            swelling = max(swelling, min(2 * width / 3, 16))
        total = series[starts[-1] :][:width].sum(axis=0)
        z = total / np.sqrt(ratio * ar1(width))
        z /= np.sqrt(np.maximum(1 - z**2 * swelling / count / 2, 0.25))
        shift = total / width / max(1 - width / count, 0.5)
        left = np.maximum(squares - shift * total, 1e-4 * squares)
        rest = np.clip(1 - (squares * (1 - rho) - shift**2) / left, 0, 1)
        plain = shift / np.sqrt(ratio * left / count * (1 + rest) / (width * (1 - rest) + 2 * rest))
        z = np.where(0.45 * abs(plain) > abs(z), 0.45 * plain, z)
        z = {"high": z, "low": -z, "both": abs(z)}[rule.direction].clip(0)
        share = width * masses.max() / rule.statistic.total_mass
        group = max(oracle.group(rule, width * masses.max()), 0)
        if share <= 1 and starts[-1] + width <= steps:
            penalty = math.sqrt(2 * math.log(math.e / share)) * rule.kou + rule.offsets[group]
            yield starts, widths, group, z - penalty, z[0] > 0


def random_case(seed):
    rng = np.random.default_rng(seed)
    shape = SHAPES[seed % len(SHAPES)]
    *space, time = random_axes(rng, shape)
    time = type(time)(time.length, 1, time.length // 3, anchored=rng.random() < 0.2)
    boxes = candidates(
        (*space, time), "exhaustive" if seed % 4 == 2 else "multiscale", None, None, np.inf
    )
    mass = np.broadcast_to(rng.integers(0, 5, (*shape[:-1], 1)) / 4, shape).copy()
    mass.reshape(-1, shape[-1])[0] = 1
    if patchy := rng.random() < 0.5:
        mass[rng.random(shape) < 0.2] = 0
    noise = rng.standard_normal((*shape, LANES))
    noise[..., 3:6, ::2] += 9 * (seed % 3 == 0)
    # Slow noise lets the bounds from shorter intervals decide, and quick noise defeats them.
    values = signal.lfilter([1], [1, -rng.choice([-0.3, 0.5, 0.9])], noise, axis=-2)
    values *= mass[..., None]
    grouped = rng.random() < 0.3
    rule = Rule(
        Statistic(Kind.GAUSSIAN, mass.sum()),
        rng.choice(["high", "low", "both"]),
        mass[mass > 0].min(),
        mass.sum(),
        mass.max(),
        None,
        kou=not grouped,
        offsets=tuple(rng.random(3)) if grouped else (0.0,),
    )
    return boxes, values, mass, patchy, rule


@pytest.mark.parametrize("seed", range(14))
def test_replicates_and_data_get_the_plain_best_score(seed):
    boxes, values, mass, patchy, rule = random_case(seed)
    plain = list(plain_scores(values, mass, rule, boxes.family))
    best = np.full((len(rule.offsets), LANES), -np.inf)
    for *_, group, scores, _ in plain:
        best[group] = np.maximum(best[group], scores)
    data = [(scores[0], box) for *box, _, scores, wanted in plain if wanted]
    _, (starts, widths) = max(data, key=lambda p: p[0], default=(-np.inf, plain[0][:2]))
    taken = oracle.mask_of(mass.shape, starts, widths)
    clear = [s for s, box in data if not (oracle.mask_of(mass.shape, *box) & taken).any()]
    excluded = boxes.to_plan(np.array([[starts, np.add(starts, widths)]]))

    fed = (mass if patchy else mass[..., 0]).ravel()

    for width in kernels.available_widths():
        local = kernels.load("local", width)
        scan = local.Maxima(boxes.plan, rule, CANCEL, patchy)
        for _ in range(2):
            scan.feed(values.astype(np.float32).ravel(), fed)
            np.testing.assert_allclose(scan.finish(), best, atol=1e-3)
        for left_out, scores in ((excluded[:0], [s for s, _ in data]), (excluded, clear)):
            for count in (1, 30):
                given = boxes.plan, rule, CANCEL, patchy, left_out, count
                parts = [local.Leaders(*given, k, 2) for k in (0, 1)]
                for part in parts:
                    part.feed(values[..., 0].ravel(), fed)
                found = np.concatenate([part.finish()[0] for part in parts])
                assert sorted(found)[-count:] == pytest.approx(sorted(scores)[-count:])


@pytest.mark.parametrize("width", kernels.available_widths())
@pytest.mark.parametrize("weighed", [1, 37])
def test_running_series_add_up_rows_of_weighted_cells(width, weighed):
    rng = np.random.default_rng(weighed)
    scores, rows = rng.standard_normal((20, 37), dtype=np.float32), rng.integers(0, 20, (4, 3))
    mass = rng.integers(0, 3, (4, 3, weighed)) / 2
    found = kernels.load("local", width).running_series(scores, rows, mass)
    assert not found[0].any()
    np.testing.assert_allclose(found[1:], (scores[rows] * mass).sum(1).cumsum(0), atol=1e-12)


@pytest.mark.parametrize("width", kernels.available_widths())
def test_a_law_is_a_broken_line_that_runs_on_straight(width):
    rng = np.random.default_rng(0)
    series = 2 * rng.standard_normal((3, 9, LANES), dtype=np.float32)
    law, mass = np.array([-1, -1, 0, 1.5, 4], dtype=np.float32), rng.random((5, 9))
    out, cells = np.zeros((5, 9, LANES), dtype=np.float32), np.array([4, 0, 2])
    kernels.load("local", width).spread_out(series, cells, mass, law, 2, out)
    plain = np.interp(series, [-2, -1, 0, 1, 2, 12], [*law, 29])
    np.testing.assert_allclose(out[cells], plain * mass[cells, :, None], atol=1e-5)
    assert not out[[1, 3]].any()
