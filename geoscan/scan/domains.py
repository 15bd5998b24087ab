"""The one place where the kind of a domain picks the code that is specialised for it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from geoscan.core.domain import Domain, Grid, Points
from geoscan.scan.boxes.family import Boxes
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


_SPECIALISTS = {
    Grid: Specialists(Boxes, LocalBoxes, Boxes, BoxZones),
    Points: Specialists(Windows, LocalWindows, RoughWindows, CircleZones),
}


def specialists(domain: Domain) -> Specialists:
    """Return those of a domain."""
    return _SPECIALISTS[type(domain)]
