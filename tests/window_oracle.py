"""The scan of places written plainly: every window is listed as a set, summed and scored."""

import itertools
import math

import numpy as np

from geoscan.fields.sites import Sites
from geoscan.fields.source import Grid, Source
from geoscan.scan import engine
from geoscan.scan.options import Options

import oracle


def grid_of(shape, points, on_sphere=False):
    dims = ("time", "place")[-len(shape) :]
    sites = Sites(np.asarray(points, dtype=float), on_sphere)
    return Grid(shape, dims, (False,) * len(shape), has_time=len(shape) > 1, sites=sites)


def scan(values, model, points, on_sphere=False, **options):
    """Run the engine on ([steps,] places)."""
    values = np.asarray(values, dtype=float)
    grid = grid_of(values.shape, points, on_sphere)
    return engine.run(Source.of(values), model, grid, Options(**{"threads": 1, **options}))


def kilometres(a, b):
    """The haversine formula."""
    (lat, lon), (other_lat, other_lon) = np.radians(a), np.radians(b)
    h = math.sin((lat - other_lat) / 2) ** 2
    h += math.cos(lat) * math.cos(other_lat) * math.sin((lon - other_lon) / 2) ** 2
    return 2 * 6371.0088 * math.asin(math.sqrt(h))


def windows(points, masses, limits, aspect=1, angles=1, on_sphere=False):
    """The sets of places. Ellipses are listed on the plane only."""
    found, spots = set(), sorted({tuple(point) for point in points.tolist()}, key=lambda p: p[::-1])
    ground = kilometres if on_sphere else math.dist
    for centre, turn in itertools.product(spots, range(angles)):

        def distance(spot, centre=centre, angle=turn * math.pi / angles):
            if aspect == 1:
                return round(ground(spot, centre), 9)
            north, east = np.subtract(spot, centre)
            along = east * math.cos(angle) + north * math.sin(angle)
            across = north * math.cos(angle) - east * math.sin(angle)
            return round(math.hypot(along / aspect, across), 9)

        members = []
        for spot in sorted((s for s in spots if ground(s, centre) <= limits.radius), key=distance):
            members += np.flatnonzero((points == spot).all(axis=1)).tolist()
            light = masses[members].sum() <= limits.share * masses.sum() * (1 + 1e-10)
            if light and limits.least <= len(members) <= limits.most:
                found.add(frozenset(members))
    return found


def listed(atlas):
    """The windows of an atlas, each with its least handicap."""
    found = {}
    for chains in atlas:
        for chain, (start, stop) in enumerate(itertools.pairwise(chains.starts)):
            spots = chains.places[start:stop]
            for length in range(chains.skips[chain], np.count_nonzero(spots != chains.padding)):
                members = frozenset(atlas.members(spots[: length + 1]))
                found[members] = min(chains.handicap, found.get(members, math.inf))
    return found


def scored(values, mass, rule, handicaps, intervals, factors):
    """Yield each window's score, mass, steps and places. Values may end in an axis of lanes."""
    for members, handicap in handicaps.items():
        places = sorted(members)
        sums, masses = values[:, places].sum(axis=1), mass[:, places].sum(axis=1)
        for (start, stop), factor in zip(intervals, factors, strict=True):
            if weight := masses[start:stop].sum():
                total = sums[start:stop].sum(axis=0)
                score = oracle.score(rule, total, weight, factor) - handicap
                too_few = (total > rule.statistic.rate * weight) & (total < rule.min_cases)
                score = np.where(too_few, -np.inf, score) if rule.min_cases else score
                yield score, weight, slice(start, stop), places
