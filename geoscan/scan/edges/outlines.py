"""A box's free-form outline: the connected cells round it that share half of its excess."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from geoscan import kernels
from geoscan.core.cluster import Cluster
from geoscan.core.domain import Domain, Grid
from geoscan.core.field import Evidence
from geoscan.core.plane import Plane
from geoscan.core.runs import Runs
from geoscan.core.source import Floats, Mask, Positions, spans

#: An outline may reach this far beyond the box: its own side, but at least and at most these cells.
LEAST_MARGIN, MOST_MARGIN = 6, 32
#: Larger surroundings are taken in bins, so that an outline costs little beside its search.
MOST_CELLS = 1 << 17
#: Cells are smoothed until the box stands this many standard deviations out, twice the next.
CLEAR = 3.6
#: A cell must also stand out by this many, below which noise joins up into regions of its own.
ABOVE_NOISE = 1.8
#: An outline with this similarity to its box differs from it by noise alone.
A_BOX = 0.9
#: The median of the size of a standard normal deviate.
NORMAL_MAD = 0.6745


def outline_of(cluster: Cluster, evidence: Evidence, domain: Domain) -> Runs | None:
    """Return the outline in the cells of the data; None if it is no better than the box.

    The cluster is in the model's bins.
    """
    box = cluster.footprint
    window, inside = zip(
        *map(_around, box.start, box.stop, box.shape, domain.periodic), strict=True
    )
    bins = [1] * len(window)
    while math.prod(-(-len(at) // n) for at, n in zip(window, bins, strict=True)) > MOST_CELLS:
        bins[int(np.argmax([len(at) / n for at, n in zip(window, bins, strict=True)]))] += 1
    excess, mass = _sums(evidence, cluster.rate, window, bins)
    excess *= math.copysign(1, cluster.z)
    core = tuple(slice(a // n, -(-b // n)) for (a, b), n in zip(inside, bins, strict=True))
    if (standing := _standing_out(excess, mass, core)) is None:
        return None
    whole = zip(domain.periodic, window, box.shape, strict=True)
    held = _connected(standing, core, tuple(wraps and len(at) == n for wraps, at, n in whole))
    shared, sizes = held[core].sum(), held.sum() * np.count_nonzero(mass[core])
    if not shared or shared >= A_BOX * math.sqrt(sizes):
        return None

    # Each position of the data is led to its bin of the window, or to an empty one after those.
    held, places = np.pad(held, (0, 1)), []
    for at, n, side, size in zip(window, bins, evidence.baseline.sides, domain.shape, strict=True):
        place = np.full(-(-size // side), -1)
        place[at] = np.arange(len(at)) // n
        places.append(np.repeat(place, side)[:size])
    steps = np.flatnonzero(np.isin(places[0], np.nonzero(held)[0]))
    lead = places[0][steps[0] : steps[-1] + 1]
    parts = (
        Runs.of_mask(held[np.ix_(lead[a:b], *places[1:])], steps[0] + a, domain.shape)
        for a, b in spans((len(lead), *domain.shape[1:]))
    )
    return Runs.joined(parts, domain.shape)


def _around(start: int, stop: int, size: int, wraps: bool) -> tuple[Positions, tuple[int, int]]:
    """Return the positions round a box along one axis, and where it lies among them."""
    margin = min(max(stop - start, LEAST_MARGIN), MOST_MARGIN)
    room = size - (stop - start)
    before, after = (room // 2, room - room // 2) if wraps else (start, size - stop)
    before, after = min(before, margin), min(after, margin)
    return np.arange(start - before, stop + after) % size, (before, before + stop - start)


def _sums(
    evidence: Evidence, rate: float, window: tuple[Positions, ...], bins: list[int]
) -> tuple[Floats, Floats]:
    """Return the excess and the mass of each bin of a window."""
    sums = np.zeros((2, *(-(-len(at) // n) for at, n in zip(window, bins, strict=True))))
    across: tuple[Any, ...] = (slice(None), *np.ix_(*window[1:]))
    done = 0
    for run in np.split(window[0], np.flatnonzero(np.diff(window[0]) < 0) + 1):
        for start, stop in spans((len(run), *evidence.values.shape[1:])):
            steps, sources = (
                (run[0] + start, run[0] + stop),
                (evidence.values, evidence.mass.source),
            )
            part = np.stack([source.read(*steps)[across] for source in sources])
            for axis, n in enumerate(bins[1:], 2):
                if n > 1:
                    part = np.add.reduceat(part, np.arange(0, part.shape[axis], n), axis)
            rows, firsts = np.unique(np.arange(done, done + stop - start) // bins[0], True)
            sums[:, rows] += np.add.reduceat(part, firsts, 1) if bins[0] > 1 else part
            done += stop - start
    return sums[0] - rate * sums[1], sums[1]


def _standing_out(excess: Floats, mass: Floats, core: tuple[slice, ...]) -> Mask | None:
    """Smooth no more than the box needs to stand clear, and mark what is like it."""
    valid, outside = mass > 0, mass > 0
    outside[core] = False
    if not outside.any():
        return None
    # The first axis, which is time if any is, is smoothed last, since that blurs what drifts.
    widest = (np.array(mass[core].shape) - 1) // 2
    tried = [np.zeros_like(widest), np.minimum(widest, np.arange(len(widest)) > 0)]
    tried += [np.minimum(widest, 2**k) for k in range(int(widest.max()).bit_length())]
    best, smooth = ABOVE_NOISE, None
    for reaches in dict.fromkeys(map(tuple, tried)):
        sums, masses = (_smoothed(each, reaches) for each in (excess, mass))
        z = sums / np.sqrt(np.where(valid, masses, np.inf))
        z /= np.median(np.abs(z[outside])) / NORMAL_MAD + 1e-100
        if (height := z[core][valid[core]].mean()) > best:
            best, smooth = height, (z > ABOVE_NOISE, sums, masses)
        if best >= CLEAR:
            break
    if smooth is None:
        return None
    # A box holds more than the event, so the event's level is that of the part that stands out.
    standing, sums, masses = smooth
    part = standing[core]
    return np.asarray(
        standing & (sums > excess[core][part].sum() / mass[core][part].sum() / 2 * masses)
    )


def _smoothed(values: Floats, reaches: tuple[int, ...]) -> Floats:
    for axis, reach in enumerate(reaches):
        if reach:
            size = values.shape[axis]
            sums, at = np.insert(np.cumsum(values, axis), 0, 0, axis), np.arange(size)
            ends = np.minimum(at + reach + 1, size), np.maximum(at - reach, 0)
            values = sums.take(ends[0], axis) - sums.take(ends[1], axis)
    return values


def _connected(marked: Mask, core: tuple[slice, ...], periodic: tuple[bool, ...]) -> Mask:
    """Keep the connected regions that reach into the box."""
    plane = Plane.of(Grid.plain(marked.shape, periodic))
    cut = np.full((1, plane.size), 0.5, np.float32)
    values = marked.astype(np.float32).reshape(len(marked), 1, -1)
    sign = np.ones(1, np.float32)
    runs, _ = kernels.regions.exceedances(values, sign, cut, plane.areas, plane.follows)
    labels = np.full(marked.shape, -1)
    labels[marked] = np.repeat(plane.label(runs), np.diff(runs)[:, 0])
    return np.asarray(marked & np.isin(labels, labels[core]))
