"""Small random scans, for comparing fast paths with the oracle."""

import dataclasses
import functools

import numpy as np

from geoscan.core.domain import Grid, Points
from geoscan.core.mass import measure
from geoscan.core.sites import Sites
from geoscan.core.source import Source
from geoscan.kernels.spec import Kind, Rule, Statistic
from geoscan.models.context import Context
from geoscan.scan import engine
from geoscan.scan.boxes.families import Side as Axis
from geoscan.scan.options import Options

# The long last axes make lines crowded enough to be screened.
SHAPES = [(70,), (1, 40), (5, 30), (9, 1, 8), (3, 2, 24), (2, 3, 2, 9), (2, 2, 3, 1, 4), (2,) * 5]


def scan(values, model, periodic=None, has_time=False, **options):
    """Run the engine on a plain array."""
    values = np.asarray(values, dtype=float)
    grid = dataclasses.replace(Grid.plain(values.shape, periodic), has_time=has_time)
    return engine.run(Source.of(values), model, grid, Options(**options))


def scan_places(values, model, points, on_sphere=False, **options):
    """Run the engine on ([steps,] places)."""
    values = np.asarray(values, dtype=float)
    dims, sites = ("time", "place")[-values.ndim :], Sites(np.asarray(points, float), on_sphere)
    grid = Points(values.shape, dims, (False,) * values.ndim, values.ndim > 1, sites=sites)
    return engine.run(Source.of(values), model, grid, Options(**{"threads": 1, **options}))


def context(shape, periodic=None):
    return Context(Grid.plain(shape, periodic), functools.partial(engine.explore, Options()))


def random_axes(rng, shape):
    axes = []
    for k, n in enumerate(shape):
        limited = rng.random() < 0.25
        least = int(rng.integers(1, n // 4 + 2)) if limited else 1
        most = int(rng.integers(least, n + 1)) if limited else n
        anchored = k == 0 and rng.random() < 0.15
        axes.append(Axis(n, least, most, not anchored and rng.random() < 0.25, anchored))
    return tuple(axes)


def random_mass(rng, shape, kind):
    """Equal cells, equal cells with gaps, or very uneven cells with gaps."""
    style = rng.integers(3)
    mass = np.full(shape, rng.choice([1.0, 3.0]))
    if style == 2:
        mass = rng.lognormal(0, 2, shape)
        mass = np.ceil(mass) if kind in (Kind.BINOMIAL, Kind.GAMMA) else mass
    if style > 0:
        mass[rng.random(shape) < 0.3] = 0
        mass.flat[:3] = 1
    return measure(Source.of(mass))


def random_values(rng, mass, kind, conditional, lanes):
    """Values (*shape, lanes) and their rate. Conditional lanes share one total."""
    size = (*mass.shape, lanes)
    weights = np.broadcast_to(mass[..., None], size)
    if kind == Kind.GAUSSIAN:
        values = rng.standard_normal(size) * np.sqrt(weights)
        return values - conditional * weights * values.reshape(-1, lanes).sum(0) / mass.sum(), 0.0
    if kind == Kind.GAMMA:
        values = rng.gamma(weights)
        return values * (mass.sum() / values.reshape(-1, lanes).sum(0)) ** conditional, 1.0
    rate = rng.choice([0.05, 0.4, 0.8] if kind == Kind.BINOMIAL else [0.05, 1.0, 30.0])
    total = min(max(round(rate * mass.sum()), 1), mass.sum() - 1 if kind == Kind.BINOMIAL else 1e9)
    if not conditional:
        if kind == Kind.POISSON:
            return rng.poisson(rate * weights).astype(float), rate
        return rng.binomial(weights.astype(int), rate).astype(float), rate
    if kind == Kind.POISSON:
        draws = rng.multinomial(total, mass.ravel() / mass.sum(), lanes)
    else:
        draws = rng.multivariate_hypergeometric(mass.ravel().astype(int), int(total), lanes)
    return draws.T.reshape(size).astype(float), total / mass.sum()


def rule_for(rng, mass, kind, rate, conditional, direction):
    statistic = Statistic(kind, mass.total, rate, conditional, rng.choice([1.0, 1.7]))
    grouped = rng.random() < 0.3
    return Rule(
        statistic,
        direction,
        mass.least,
        mass.total / (1 + conditional),
        mass.most,
        mass.cell,
        kou=not grouped and rng.random() < 0.7,
        offsets=tuple(rng.random(3)) if grouped else (0.0,),
    )
