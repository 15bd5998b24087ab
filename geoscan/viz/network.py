"""A network on a map: its links, and a diagram for places without positions."""

from __future__ import annotations

import numpy as np

from geoscan.core.network import Routes
from geoscan.core.source import Floats, Positions

#: The distances to this many places lay a diagram out.
LANDMARKS = 300
#: Rounds of stress majorization. By then no place moves visibly.
ROUNDS = 100
#: More links than this for each place would hide the places.
MOST_LINKS = 5


def links_of(routes: Routes) -> Positions:
    """Pair the places that are linked, directly or by the junctions nearest to each."""
    network = routes.network
    nearest = network.search(indices=routes.vertices, min_only=True, return_predecessors=True)[2]
    place_at = np.full(len(nearest) + 1, -1)
    place_at[routes.vertices] = np.arange(len(routes.vertices))
    pairs = place_at[np.maximum(nearest, -1)][np.column_stack(network.graph.nonzero())]
    pairs = np.unique(pairs[pairs[:, 0] < pairs[:, 1]], axis=0)
    return pairs[: None if len(pairs) <= MOST_LINKS * len(routes.vertices) else 0]


def diagram(routes: Routes) -> Floats:
    """Lay places out so that straight distances are near to those along the links."""
    points, parts = np.zeros((len(routes.vertices), 2)), routes.parts
    start, laid = routes.landmarks(), []
    for part in np.unique(parts):
        own = np.flatnonzero(parts == part)
        laid.append((own, _majorized(routes.take(own), start[own])))
    gap = max(np.ptp(each) for _, each in laid) / 8 or 1.0
    width = np.sqrt(sum((np.ptp(each, axis=0) + gap).prod() for _, each in laid))
    x = y = height = 0.0
    for own, each in sorted(laid, key=lambda pair: -len(pair[0])):  # in rows, the largest first
        if x > width:
            x, y, height = 0.0, y + height, 0.0
        points[own] = each + np.array([x, y])
        x, height = x + np.ptp(each[:, 0]) + gap, max(height, np.ptp(each[:, 1]) + gap)
    return points


def _majorized(routes: Routes, start: Floats) -> Floats:
    """Return one connected part from the origin, with its longest side across."""
    marks = np.unique(np.linspace(0, len(start) - 1, LANDMARKS).astype(np.intp))
    wanted = routes.lengths(marks).T
    if not wanted.any():
        return np.zeros_like(start)
    weights = np.divide(1, wanted**2, out=np.zeros_like(wanted), where=wanted > 0)
    weights /= weights.sum(axis=1, keepdims=True)
    # The turns part the places that start together, as the leaves of one branch do.
    at = start @ np.array([1, 1j]) + wanted.max() / 20 * np.exp(2.4j * np.arange(len(start)))
    for _ in range(ROUNDS):
        away = at[:, None] - at[marks]
        pulled = at[marks] + away * (wanted / np.maximum(np.abs(away), 1e-300 + 1e-9 * wanted))
        at = (at + 3 * (weights * pulled).sum(axis=1)) / 4
    at = (at - at.mean()) * np.exp(-0.5j * np.angle(np.square(at - at.mean()).sum()))
    return np.column_stack([at.real - at.real.min(), at.imag - at.imag.min()])
