"""How often the true block lies between the core and the reach of uncertainty(), at level 0.9.

A simulated block is planted at a known z: 4 x 6 x 8 on a grid of 40 x 20 x 24, or the 12 nearest
of 150 places for 4 of 40 steps. The best block of each scan is asked about, twice. "Between" is for
99 replicates, where a block that may be chance could reach anywhere; "bounded" is the share of
runs in which it could not, and "of those" is for them alone. "No p-value" is for the same block
without replicates, where a run that finds the wrong block is a miss. Sizes are medians of the
latter, over that of the true block. "Error" is for the probabilities of the significant blocks: the
share that was in the block less the mean stated, in the fifth of the scale where that is largest.
"""

import functools
import math
import sys

import numpy as np
import xarray as xr
from noise import Correlated, ar1, smooth
from scipy import optimize, special

import geoscan
from geoscan.api.uncertainty import uncertainty

from study import Study, random_box, tally, worst_error

SHAPE, SIDES = (40, 20, 24), (4, 6, 8)
PLACES, MEMBERS = 150, 12
LEAST_COVERAGE, MOST_REACH = 0.87, 1.6


def on_grid(rng):
    inside = np.zeros(SHAPE, dtype=bool)
    inside[random_box(rng, SHAPE, SIDES)] = True
    return xr.DataArray(inside, dims=("time", "y", "x"))


def on_places(rng, steps=SHAPE[0], ragged=False):
    """A circle of places, or a ragged cluster: one grown from neighbour to neighbour."""
    y, x = np.random.default_rng(0).uniform(0, 100, (2, PLACES))
    distances = np.hypot(np.subtract.outer(y, y), np.subtract.outer(x, x))
    nearest, members = distances.argsort(axis=1), [rng.integers(PLACES)]
    while ragged and len(members) < MEMBERS:
        fringe = np.setdiff1d(nearest[members, :5], members)
        members.append(rng.choice(fringe if len(fringe) else nearest[members[0], :MEMBERS]))
    inside = np.zeros((steps, PLACES), dtype=bool)
    (period,) = random_box(rng, (steps,), (min(SIDES[0], steps),))
    inside[period, members if ragged else nearest[members[0], :MEMBERS]] = True
    coords = {"y": ("place", y), "x": ("place", x), "place": np.arange(PLACES).astype(str)}
    return xr.DataArray(inside, coords, ("time", "place")).squeeze()


def gaussian(rng, truth, z, correlation="none", matrices=None):
    """Noise with a correlation matrix for each axis; by default, white."""
    matrices = matrices or [np.eye(n) for n in truth.shape]
    noise, weights = rng.standard_normal(truth.shape), truth.values.astype(float)
    for matrix in matrices:
        noise = np.tensordot(noise, Correlated.root(matrix), (0, 1))
        weights = np.tensordot(weights, matrix, (0, 1))
    shift = z * math.sqrt(weights[truth.values].sum()) / truth.values.sum()
    return truth.copy(data=noise + shift * truth.values), geoscan.Gaussian(correlation=correlation)


def autocorrelated_places(rng, truth, z):
    y, x = truth.y.values, truth.x.values
    near = np.exp(-np.hypot(np.subtract.outer(y, y), np.subtract.outer(x, x)) / 5)
    return gaussian(rng, truth, z, "auto", [ar1(len(truth), 0.4), near])


def counts(rng, truth, z, mean):
    """Poisson counts over an uneven population, with ``mean`` cases a cell."""
    usual = mean * np.random.default_rng(1).gamma(2, 0.5, truth.shape[truth.ndim > 1 :])
    expected = (usual * truth.values).sum()
    risk = optimize.brentq(lambda r: 2 * special.kl_div(r * expected, expected) - z * z, 1, 1e4)
    cases = truth.copy(data=rng.poisson(usual * np.where(truth, risk, 1)))
    population = truth.dims[truth.ndim > 1 :], usual
    return cases.assign_coords(population=population), geoscan.Poisson(population="population")


SMOOTH = [ar1(SHAPE[0], 0.5), smooth(SHAPE[1], 1), smooth(SHAPE[2], 1)]
KINDS = {
    "grid, white": (on_grid, gaussian),
    "grid, shared": (on_grid, functools.partial(gaussian, correlation="shared", matrices=SMOOTH)),
    "grid, local": (on_grid, functools.partial(gaussian, correlation="local", matrices=SMOOTH)),
    "grid, counts": (on_grid, functools.partial(counts, mean=0.5)),
    "places, white": (on_places, gaussian),
    "places, correlated": (on_places, autocorrelated_places),
    "places, counts": (on_places, functools.partial(counts, mean=2)),
    "one map of places, counts": (
        functools.partial(on_places, steps=1),
        functools.partial(counts, mean=8),
    ),
    "one map of places, counts, ragged": (
        functools.partial(on_places, steps=1, ragged=True),
        functools.partial(counts, mean=8),
    ),
}
ROWS = {f"{name}, z = {z}": (*kind, z) for name, kind in KINDS.items() for z in (7, 9)}


def judge(data, blocks, model, true):
    """Whether the truth is between core and reach, and their sizes over its own; and a tally."""
    edges = uncertainty(data, blocks, model=model)
    core, reach = edges.core.values, edges.reach.values
    inside = true if edges.probability.ndim == true.ndim else true.any(axis=0)
    stated = edges.probability.values.ravel()
    between = (core <= true).all() and (true <= reach).all()
    return between, core.sum() / true.sum(), reach.sum() / true.sum(), tally(stated, inside)


def main():
    columns = "between", "bounded", "of those", "no p-value", "core", "reach", "error"
    study = Study(__doc__, 200, "block", *columns)
    for name, (plant, draw, z), rng in study.rows(ROWS):
        runs, tallies = [], 0
        for run in range(study.runs):
            truth = plant(rng)
            data, model = draw(rng, truth, z)
            tested, untested = (
                study.identify(data, model, n_sim=n_sim, top=1, seed=run) for n_sim in (99, 0)
            )
            between, _, reach, counted = judge(data, tested, model, truth.values)
            bounded = reach < truth.size / truth.values.sum()
            runs.append((between, bounded, *judge(data, untested, model, truth.values)[:3]))
            tallies += counted * tested.significant.values[0]
        between, bounded, strict, *sizes = np.transpose(runs)
        overall, of_bounded, without_p = between.mean(), between[bounded > 0].mean(), strict.mean()
        core, reach = np.median(sizes, axis=1).tolist()
        error = worst_error(tallies)
        narrow = name != "grid, white, z = 9" or reach <= MOST_REACH
        met = narrow and all(share >= LEAST_COVERAGE for share in (overall, of_bounded, without_p))
        study.report(met, name, overall, bounded.mean(), of_bounded, without_p, core, reach, error)
    return int(study.misses > 0)


if __name__ == "__main__":
    sys.exit(main())
