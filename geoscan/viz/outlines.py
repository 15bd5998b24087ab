"""Countries and states from the Natural Earth file that ships with the package."""

from __future__ import annotations

import functools
from importlib import resources
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from geoscan.core.source import Mask

#: The file's corners are whole multiples of this many degrees, so that 180 fits in 16 bits.
STEP = 0.01
CREDIT = "Coasts and borders: Natural Earth, public domain."

#: West, south, east and north.
Box = tuple[float, float, float, float]


class Outlines(NamedTuple):
    """A row for each island or mainland. ``borders`` leave out cuts at 180 degrees and the pole."""

    lands: NDArray[Any]
    borders: NDArray[Any]
    names: NDArray[Any]
    is_state: Mask


def outlines_within(window: Box) -> Outlines:
    """Return what lies in a window, whose longitudes may run past 180 degrees either way."""
    world, found = _world(), []
    west, south, east, north = window
    for lap in (-360, 0, 360, 720):
        box = (west - lap, south, east - lap, north)
        near = shapely.intersects(shapely.box(*box), shapely.envelope(world.lands))
        cut = (shapely.clip_by_rect(shapes[near], *box) for shapes in world[:2])
        moved = [shapely.transform(each, functools.partial(np.add, [lap, 0])) for each in cut]
        found.append((*moved, world.names[near], world.is_state[near]))
    return Outlines(*map(np.concatenate, zip(*found, strict=True)))


@functools.cache
def _world() -> Outlines:
    with (resources.files("geoscan") / "data" / "outlines.npz").open("rb") as file:
        stored = dict(np.load(file))
    corners = np.cumsum(stored["moves"], axis=1, dtype=np.int16).T * STEP
    ring = np.repeat(np.arange(len(stored["lengths"])), stored["lengths"])
    lines = np.asarray(shapely.linestrings(corners, indices=ring))
    return Outlines(
        np.asarray(shapely.polygons(shapely.linearrings(corners, indices=ring))),
        shapely.clip_by_rect(lines, STEP - 180, -89.9, 180 - STEP, 90),
        stored["names"],
        stored["is_state"],
    )
