"""The streamed sums of a monitor with a reference, against sums of one box at a time."""

import numpy as np
import pytest

from geoscan.core.domain import Grid
from geoscan.core.plane import Plane
from geoscan.core.source import Source
from geoscan.scan.boxes.families import Side
from geoscan.scan.options import Options
from geoscan.scan.past import measured


@pytest.mark.parametrize("seed", range(6))
def test_scores_are_those_of_each_box_by_itself(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(measured, "SLAB_STEPS", int(rng.integers(1, 9)))
    monkeypatch.setattr(measured, "PIECE_SUMS", 64)
    shape = (40, *rng.integers(2, 7, seed % 3).tolist())
    wraps = (False, *(rng.random(len(shape) - 1) < 0.5).tolist())
    plane = Plane.of(Grid.plain(shape, wraps), rng.uniform(1, 2, shape[1:]))
    sides = [Side(n, 1, n, wrap) for n, wrap in zip(shape, wraps, strict=True)]
    direction, durations = ("high", "low", "both")[seed // 2], (1, 2, 4)
    gauge = measured.Gauge(plane, sides, durations, Options(direction=direction))
    values = rng.standard_normal(shape)
    best = gauge.best(Source.of(values), gauge.learn(Source.of(values)))

    expected, covered = np.full(40, -np.inf), set()
    for zone in range(len(gauge.zones)):
        cells = gauge.zones.members(zone)
        covered.add(tuple(cells))
        series = values.reshape(40, -1)[:, cells] @ plane.areas[cells]
        penalty = np.sqrt(2 * np.log(np.e * plane.areas.sum() / plane.areas[cells].sum()))
        for duration in durations:
            sums = np.convolve(series, np.ones(duration))[:40]
            z = sums / np.sqrt(np.mean(sums**2)) * (series * duration / sums >= measured.ONGOING)
            z = {"high": z, "low": -z, "both": abs(z)}[direction]
            expected = np.maximum(expected, z - penalty)
    np.testing.assert_allclose(best, expected, atol=1e-4)
    assert {(cell,) for cell in range(plane.size)} | {tuple(range(plane.size))} <= covered
