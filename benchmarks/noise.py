"""False alarms and power under ten kinds of simulated noise, on 52 monthly steps of 24 x 24.

"Alarms" and "power" use the documented option. "Silent" is the share of runs in which bare
identify() raises a false alarm with no warning, and "warns" the share in which it warns. The
block is 5 x 6 x 6 at a random place, with a true z of its penalty + 4; for Robust it is
3 x 3 x 3 bins, with z measured on the medians. Each scan has 59 replicates and its own seed where
its calibration is its own, and 1,999 where runs share one.
"""

import functools
import math
import sys
from dataclasses import dataclass

import numpy as np
import xarray as xr

from study import Study, found, penalty, random_box

SHAPE = (52, 24, 24)
SIDES = (5, 6, 6)
BIN = 3
TIME = xr.date_range("2001-01-01", periods=SHAPE[0], freq="MS")


def ar1(n, r):
    return r ** np.abs(np.subtract.outer(np.arange(n), np.arange(n)))


def smooth(n, sigma):
    """The correlation of white noise smoothed by a bell curve of this many cells."""
    return np.exp(-np.square(np.subtract.outer(np.arange(n), np.arange(n)) / (2 * sigma)))


class Correlated:
    """A sum of Gaussian components, each a variance and a correlation matrix for every axis."""

    option, model = "none", "auto"

    def __init__(self, *components):
        self.components = components
        self.roots = [[self.root(matrix) for matrix in matrices] for _, *matrices in components]

    @staticmethod
    def root(matrix):
        values, vectors = np.linalg.eigh(matrix)
        return vectors * np.sqrt(np.maximum(values, 0))

    def noise(self, rng):
        total = np.zeros(SHAPE)
        for (variance, *_), (t, y, x) in zip(self.components, self.roots, strict=True):
            white = rng.standard_normal(SHAPE)
            total += math.sqrt(variance) * (y @ np.tensordot(t, white, 1) @ x.T)
        return total

    def draw(self, rng, planted):
        """A field, and the box planted in it."""
        field, box = self.noise(rng), random_box(rng, SHAPE, SIDES)
        while np.isnan(field[box]).mean() > 0.2:
            box = random_box(rng, SHAPE, SIDES)
        cells = np.isfinite(field[box]).sum()
        variance = sum(
            share * math.prod(m[side, side].sum() for m, side in zip(matrices, box, strict=True))
            for share, *matrices in self.components
        ) * (cells / field[box].size)
        z = penalty(cells / np.isfinite(field).sum()) + 4
        field[box] += planted * z * math.sqrt(variance / self.kept(box)) / cells
        return self.dress(rng, field), box

    def dress(self, rng, field):
        return 10 + 3 * field

    def kept(self, box):
        """The share of the block's z squared that counts as its true z squared."""
        return 1.0

    def prepare(self, data):
        return data


WHITE = (1.0, *map(np.eye, SHAPE))


class Masked(Correlated):
    def noise(self, rng):
        field = super().noise(rng)
        field[:, np.add.outer(np.arange(24), np.arange(24)) < 18] = np.nan
        field[rng.random(SHAPE) < 0.05] = np.nan
        return field


class Seasonal(Correlated):
    option = "`anomalies(trend=True)`"

    def dress(self, rng, field):
        plane, months = SHAPE[1:], np.arange(SHAPE[0])[:, None, None]
        season = rng.uniform(1, 4, plane) * np.cos(np.pi * months / 6 + rng.normal(0, 0.3, plane))
        trend = rng.normal(0.03, 0.01, plane) * months
        return rng.normal(15, 5, plane) + season + trend + rng.uniform(0.5, 2, plane) * field

    def prepare(self, data):
        return data.blockscan.anomalies(trend=True)


class SeasonalResidual(Seasonal):
    """The same, with z measured on what fitting each cell's normal leaves of the block."""

    def kept(self, box):
        steps = np.arange(SHAPE[0])
        terms = np.column_stack(
            [steps**0, steps, *(f(np.pi * steps / 6) for f in (np.cos, np.sin))]
        )
        inside = (steps >= box[0].start) & (steps < box[0].stop)
        return 1 - (terms @ np.linalg.lstsq(terms, inside)[0])[inside].mean()


@dataclass
class Wild:
    """Independent noise that is not Gaussian."""

    sample: object
    option, model = "`Robust()`", "robust"

    @functools.cached_property
    def median_sigma(self):
        return np.median(self.sample(np.random.default_rng(0), (50_000, BIN**3)), axis=1).std()

    def draw(self, rng, planted):
        field = self.sample(rng, SHAPE)
        bins = random_box(rng, np.array(SHAPE) // BIN, (3, 3, 3))
        box = tuple(slice(side.start * BIN, side.stop * BIN) for side in bins)
        z = penalty(field[box].size / field.size) + 4
        field[box] += planted * z * self.median_sigma / math.sqrt(27)
        return field, box

    def prepare(self, data):
        return data


def outliers(rng, size):
    return rng.standard_normal(size) * np.where(rng.random(size) < 0.01, 20, 1)


KINDS = {
    "white, unknown mean and sigma": Correlated(WHITE),
    "AR(1), 0.3": Correlated((1.0, ar1(52, 0.3), *WHITE[2:])),
    "AR(1), 0.8": Correlated((1.0, ar1(52, 0.8), *WHITE[2:])),
    "smoothed over 1.5 cells, AR(1) 0.5": Correlated((1.0, ar1(52, 0.5), *[smooth(24, 1.5)] * 2)),
    "field-wide mode (30%, AR(1) 0.5) plus white": Correlated(
        (0.3, ar1(52, 0.5), *[np.ones((24, 24))] * 2), (0.7, *WHITE[1:])
    ),
    "per-cell level, spread, season and trend": Seasonal(WHITE),
    "the same, z measured on the anomalies": SeasonalResidual(WHITE),
    "Student t, 3 d.f.": Wild(lambda rng, size: rng.standard_t(3, size)),
    "Cauchy": Wild(lambda rng, size: rng.standard_cauchy(size)),
    "1% outliers of 20 sigma": Wild(outliers),
    "log-normal": Wild(lambda rng, size: rng.lognormal(0, 1, size)),
    "30% land and 5% scattered gaps": Masked(WHITE),
}


def main():
    study = Study(__doc__, 1000, "noise", "option", "alarms", "power", "silent", "warns")
    for name, kind, rng in study.rows(KINDS):
        shared = name.startswith("white") or isinstance(kind, Wild)

        def scan(field, run, advised=True, kind=kind, shared=shared):
            data = xr.DataArray(field, {"time": TIME}, ("time", "y", "x"))
            cached = shared and (advised or kind.option == "none")
            options = {"n_sim": 1999} if cached else {"n_sim": 59, "seed": run, "cache": False}
            model = kind.model if advised else "auto"
            return study.identify(
                kind.prepare(data) if advised else data, model, max_blocks=1, **options
            )

        signals = (kind.draw(rng, True) for _ in range(study.runs))
        power = np.mean([found(scan(field, run), box) for run, (field, box) in enumerate(signals)])
        if isinstance(kind, SeasonalResidual):
            study.report(power >= 0.8, name, kind.option, "", power, "", "")
            continue
        tally = np.zeros(3)
        for run in range(study.runs):
            null, _ = kind.draw(rng, False)
            bare = scan(null, run, advised=False)
            advised = bare if kind.option == "none" else scan(null, run)
            warned = "warnings" in bare.attrs
            tally += [advised.sizes["block"], bare.sizes["block"] and not warned, warned]
        alarms, silent, warns = (tally / study.runs).tolist()
        met = alarms <= 0.07 and power >= 0.8 and silent <= 0.07
        study.report(met, name, kind.option, alarms, power, silent, warns)
    return int(study.misses > 0)


if __name__ == "__main__":
    sys.exit(main())
