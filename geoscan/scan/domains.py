"""The one place where the kind of a domain picks the code that is specialised for it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from geoscan.core.domain import Domain, Grid, Points
from geoscan.core.source import Floats
from geoscan.scan.boxes.family import Boxes
from geoscan.scan.edges.boxes import BoxFit, box_fit, box_strips
from geoscan.scan.edges.patch import Strip
from geoscan.scan.edges.windows import WindowFit, window_fit, window_strips
from geoscan.scan.family import Family
from geoscan.scan.local.family import LocalBoxes
from geoscan.scan.past.zones import BoxZones, CircleZones, Zones
from geoscan.scan.windows.family import RoughWindows, Windows
from geoscan.scan.windows.local import LocalWindows


class Specialists(NamedTuple):
    """The candidates of one kind of domain."""

    #: Under noise that is alike everywhere, under local noise, and while a model is fitted.
    plain: type[Family]
    local: type[Family]
    rough: type[Family]
    #: Those of one step, against a forecast.
    zones: Callable[..., Zones]
    #: For the edges of a cluster: its surroundings, and what fits its rivals there.
    strips: Callable[..., list[Strip]]
    fit: Callable[..., Callable[[Floats], BoxFit | WindowFit]]


_SPECIALISTS = {
    Grid: Specialists(Boxes, LocalBoxes, Boxes, BoxZones, box_strips, box_fit),
    Points: Specialists(
        Windows, LocalWindows, RoughWindows, CircleZones, window_strips, window_fit
    ),
}


def specialists(domain: Domain) -> Specialists:
    """Return those of a domain."""
    return _SPECIALISTS[type(domain)]
