"""The scan written plainly: every box or window is cut out, summed and scored by the textbook."""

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
    """The score for one total, or for an array of them; -inf where the box does not qualify."""
    if not 0 < mass <= rule.max_mass:
        return np.full(np.shape(total), -np.inf)
    z = signed_root(rule.statistic, total, mass) * factor
    penalty = math.sqrt(2 * math.log(math.e * rule.statistic.total_mass / mass)) * rule.kou
    wanted = {"high": z, "low": -z, "both": np.abs(z)}[rule.direction] >= 1e-4
    return np.where(wanted, np.abs(z) - penalty - rule.offsets[group(rule, mass)], -np.inf)


def group(rule, mass):
    fraction, exponent = math.frexp(rule.min_mass)
    edge = math.ldexp(math.floor(fraction * 32) / 32, exponent)
    return min(int(math.log2(mass / edge) // 3), len(rule.offsets) - 1)


def ranking(values, mass, rule, family, factors=None):
    """(score, mask) of every qualifying box, best first."""
    ranked = []
    for number, starts, widths in boxes_of(family):
        mask = mask_of(values.shape, starts, widths)
        factor = 1.0 if factors is None else factors[number]
        value = float(score(rule, values[mask].sum(), mass[mask].sum(), factor))
        if value > -np.inf:
            ranked.append((value, mask))
    return sorted(ranked, key=lambda entry: -entry[0])


def maxima(values, mass, rule, family, factors=None):
    """The best score, (groups, lanes), of values (*shape, lanes)."""
    best = np.full((len(rule.offsets), values.shape[-1]), -np.inf)
    for number, starts, widths in boxes_of(family):
        mask = mask_of(mass.shape, starts, widths)
        if (weight := mass[mask].sum()) > 0:
            factor = 1.0 if factors is None else factors[number]
            row = best[group(rule, weight)]
            np.maximum(row, score(rule, values[mask].sum(axis=0), weight, factor), out=row)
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
    """Yield each window's score, mass, steps and places. Values may end in an axis of lanes."""
    for members, handicap in handicaps.items():
        places = sorted(members)
        sums, masses = values[:, places].sum(axis=1), mass[:, places].sum(axis=1)
        for (start, stop), factor in zip(intervals, factors, strict=True):
            if weight := masses[start:stop].sum():
                total = sums[start:stop].sum(axis=0)
                value = score(rule, total, weight, factor) - handicap
                too_few = (total > rule.statistic.rate * weight) & (total < rule.min_cases)
                yield (
                    np.where(too_few & (rule.min_cases > 0), -np.inf, value),
                    weight,
                    slice(start, stop),
                    places,
                )
