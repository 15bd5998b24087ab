"""The scan written plainly: every box or window is cut out, summed and scored by the textbook."""

import functools
import itertools
import math

import numpy as np
from scipy.special import xlogy

from geoscan.kernels.spec import Kind


def boxes_of(family):
    """Every box of a family as (shape number, starts, widths)."""
    for number, shape in enumerate(family.tolist()):
        places = [
            [i * stride for i in range(count - 1)] + [last] for _, stride, count, last in shape
        ]
        for starts in itertools.product(*places):
            yield number, starts, tuple(run[0] for run in shape)


def mask_of(shape, starts, widths):
    mask = np.zeros(shape, dtype=bool)
    sides = zip(starts, widths, shape, strict=True)
    mask[np.ix_(*[(start + np.arange(width)) % n for start, width, n in sides])] = True
    return mask


def masks_of(shape, runs):
    """Every box of one shape of a family, as a row of cells, (boxes, cells)."""
    sides = []
    for (width, stride, count, last), n in zip(runs, shape, strict=True):
        starts = np.append(np.arange(count - 1) * stride, last)
        sides.append((np.arange(n) - starts[:, None]) % n < width)
    return functools.reduce(np.kron, sides)


def log_ratio(kind, total, mass, rate):
    """The log likelihood of a region at its own rate, less that at the given rate."""
    expected = rate * mass
    if kind == Kind.GAUSSIAN:
        return (total - expected) ** 2 / (2 * mass)
    if kind == Kind.POISSON:
        return xlogy(total, total / expected) - total + expected
    if kind == Kind.GAMMA:
        ratio = np.maximum(total / expected, 1e-3)
        return mass * (ratio - 1 - np.log(ratio))
    rest = np.maximum(mass - total, 0)
    return xlogy(total, total / expected) + xlogy(rest, rest / (mass - expected))


def signed_root(statistic, total, mass):
    rate, whole = statistic.rate, statistic.total_mass
    llr = log_ratio(statistic.kind, total, mass, rate)
    if statistic.conditional:
        outside = rate * whole - total
        if statistic.kind != Kind.GAUSSIAN:
            outside = np.maximum(outside, 0)
        llr = llr + log_ratio(statistic.kind, outside, whole - mass, rate)
    return np.sign(total - rate * mass) * np.sqrt(2 * np.maximum(llr, 0)) / statistic.scale


def score(rule, total, mass, factor=1.0):
    """The score for totals and masses that broadcast; -inf where the box does not qualify."""
    fits = (mass > 0) & (mass <= rule.max_mass)
    mass = np.where(fits, mass, rule.min_mass)
    with np.errstate(divide="ignore", invalid="ignore"):
        z = signed_root(rule.statistic, total, mass) * factor
    penalty = np.sqrt(2 * np.log(math.e * rule.statistic.total_mass / mass)) * rule.kou
    wanted = {"high": z, "low": -z, "both": np.abs(z)}[rule.direction] >= 1e-4
    offset = np.take(rule.offsets, group(rule, mass))
    return np.where(fits & wanted, np.abs(z) - penalty - offset, -np.inf)


def group(rule, mass):
    fraction, exponent = math.frexp(rule.min_mass)
    edge = math.ldexp(math.floor(fraction * 32) / 32, exponent)
    return np.minimum(np.log2(mass / edge) // 3, len(rule.offsets) - 1).astype(int)


def ranking(values, mass, rule, family, factors=None):
    """(score, mask) of every qualifying box, best first."""
    ranked = []
    for number, runs in enumerate(family.tolist()):
        masks, factor = masks_of(mass.shape, runs), 1.0 if factors is None else factors[number]
        scores = score(rule, masks @ values.ravel(), masks @ mass.ravel(), factor)
        ranked += zip(scores.tolist(), masks.reshape(-1, *mass.shape), strict=True)
    return sorted((entry for entry in ranked if entry[0] > -np.inf), key=lambda entry: -entry[0])


def maxima(values, mass, rule, family, factors=None):
    """The best score, (groups, lanes), of values (*shape, lanes)."""
    best = np.full((len(rule.offsets), values.shape[-1]), -np.inf)
    for number, runs in enumerate(family.tolist()):
        masks, factor = masks_of(mass.shape, runs), 1.0 if factors is None else factors[number]
        totals, weights = masks @ values.reshape(mass.size, -1), masks @ mass.ravel()
        scores = score(rule, totals, weights[:, None], factor)
        np.maximum.at(best, group(rule, weights[weights > 0]), scores[weights > 0])
    return best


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
    """Yield each window's scores, mass, steps and places. Values end in an axis of lanes."""
    members = [sorted(each) for each in handicaps]
    masks = np.array([np.isin(np.arange(mass.shape[1]), each) for each in members])
    masks, costs = masks.reshape(-1, mass.shape[1]), np.array([*handicaps.values()])[:, None]
    for (start, stop), factor in zip(intervals, factors, strict=True):
        totals = masks @ values[start:stop].sum(axis=0)
        weights = masks @ mass[start:stop].sum(axis=0)[:, None]
        too_few = (totals > rule.statistic.rate * weights) & (totals < rule.min_cases)
        scores = score(rule, totals, weights, factor) - costs
        scores[too_few & (rule.min_cases > 0)] = -np.inf
        for k in np.flatnonzero(weights):
            yield scores[k], weights[k, 0], slice(start, stop), members[k]
