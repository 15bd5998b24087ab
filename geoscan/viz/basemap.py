"""What a map has besides its data: land and borders, names, a graticule and a scale bar."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np
import shapely
from matplotlib import patheffects, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import PathCollection
from matplotlib.path import Path

from geoscan.core.source import Floats
from geoscan.result.description import bearing
from geoscan.viz.outlines import outlines_within
from geoscan.viz.sheet import KM_PER_DEGREE, Sheet
from geoscan.viz.style import BORDER, INK, LAND, SEA, literal

HALO = [patheffects.withStroke(linewidth=2.2, foreground="white", alpha=0.85)]
NAME: dict[str, Any] = {"ha": "center", "va": "center", "zorder": 5.5, "path_effects": HALO}
LEADER = {"arrowstyle": "-", "color": INK, "linewidth": 0.7, "shrinkA": 0, "shrinkB": 0}
#: The outlines, rounded to about a km, would mislead on a map under this many km wide.
FINEST_KM = 60
#: Countries and states are named, and states drawn, up to this width in km. Wider, they crowd.
NAMED_KM = 3500

#: The directions in which a name is tried beside its place.
ASIDE = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1)])

#: A name, and in the data's coordinates its point, then any corners of what it names.
Label = tuple[str, Floats]


def add_path(ax: Axes, path: Path, **style: Any) -> PathCollection:
    """Draw a path in the data's coordinates, leaving the view as it is."""
    style.setdefault("facecolors", "none")
    style.setdefault("transform", ax.transData)
    drawn = PathCollection([path], **style)
    ax.add_collection(drawn, autolim=False)
    return drawn


def draw_earth(ax: Axes, sheet: Sheet, *, over: bool) -> list[Label]:
    """Draw land under the data, and borders ``over`` or under it. Return the names in view."""
    width = sheet.width_km or np.inf
    if width < FINEST_KM:
        ax.set_facecolor(LAND)
        return []
    ax.set_facecolor("none" if sheet.kind == "world" else SEA)
    if sheet.kind == "world":
        add_path(ax, Path(sheet.rim()), facecolors=SEA, edgecolors=BORDER, lw=0.6, zorder=0.1)
    lands, borders, names, is_state = outlines_within(sheet.window)
    add_path(ax, sheet.path(lands[~is_state]), facecolors=LAND, lw=0, zorder=0.2)
    line = {"edgecolors": BORDER, "zorder": 3 if over else 0.3}
    thickness = 0.6 if width < NAMED_KM else 0.35
    add_path(ax, sheet.path(borders[~is_state]), lw=thickness, gid="borders", **line)
    if width > NAMED_KM:
        return []
    add_path(ax, sheet.path(borders[is_state]), lw=0.25, **line)
    areas = shapely.area(lands)
    unit = KM_PER_DEGREE**2 * np.cos(np.radians(sheet.centre[1])) if sheet.projected else 1
    large = areas * unit > 0.008 * np.prod(sheet.size)
    if (large & is_state).any():  # a country's name would sit on one of its states
        states = shapely.union_all(shapely.make_valid(lands[large & is_state]))
        large &= is_state | ~shapely.intersects(states, shapely.point_on_surface(lands))
    return [
        (str(names[k]), shapely.get_coordinates(shapely.point_on_surface(lands[k])))
        for k in np.argsort(-areas)
        if large[k] and areas[k] > 0
    ]


def write_names(
    ax: Axes, sheet: Sheet, labels: Iterable[Label], taken: list[Any], room: float = 1, **style: Any
) -> None:
    """Write each name that fits the view and is clear of the boxes ``taken``, and add its own.

    ``room`` is the panel's width as a share of a whole panel's.
    """
    shape, scale, written = sheet.shape, style["fontsize"] / (260 * room), set()
    for name, points in labels:
        text = literal(name, 18)
        lines, (point, *corners) = text.splitlines() or [""], sheet.shares(sheet.project(points))
        half = scale * np.array([0.31 * max(map(len, lines)), 0.62 * len(lines) * max(shape, 1.2)])
        # A name that would hide its place goes beside it, at the end of a line.
        aside = bool(corners) and np.ptp(corners, axis=0)[0] < 1.3 * half[0]
        outwards = ASIDE[np.argsort(-(ASIDE @ (point - 0.5)) / np.hypot(*ASIDE.T))]
        spots = [point + side * (half + gap) for side in outwards for gap in (0.06, 0.12)]
        for spot in [point] * (not aside) + spots * bool(corners):
            box = shapely.box(*(spot - half), *(spot + half))
            fits = shapely.box(0, 0, 1, 1).contains(box) and not any(map(box.intersects, taken))
            if fits and name not in written:
                written.add(name)
                taken.append(box)
                line = None if spot is point else LEADER
                ax.annotate(text, point, spot, "axes fraction", arrowprops=line, **NAME | style)


def draw_scale_bar(ax: Axes, width_km: float) -> Any:
    """Draw a bar of a round length at the lower left, and return the box that it takes."""
    power = 10 ** np.floor(np.log10(width_km / 4))
    km = max(step * power for step in (1, 2, 5) if step * power <= width_km / 4)
    end = 0.04 + km / width_km
    bar = Path([(0.04, 0.05), (end, 0.05)])
    for colour, thickness in (("white", 4.5), (INK, 2.2)):
        add_path(ax, bar, edgecolors=colour, lw=thickness, transform=ax.transAxes, zorder=7)
    ax.annotate(
        f"{km:,g} km" if km >= 1 else f"{km * 1000:g} m",
        ((0.04 + end) / 2, 0.05),
        (0, 4),
        "axes fraction",
        "offset points",
        ha="center",
        fontsize=8,
        path_effects=HALO,
        zorder=7,
        gid="scale",
    )
    return shapely.box(0, 0, end + 0.02, 0.12)


def mark_degrees(ax: Axes, sheet: Sheet) -> None:
    """Tick the sides in degrees. A projected sheet also gets the lines that the ticks end."""
    ax.tick_params(labelsize=8, color=BORDER, length=2.5)
    sides: list[tuple[Axis, str]] = [(ax.xaxis, "EW"), (ax.yaxis, "NS")]
    if not sheet.projected:
        steps = [1, 2, 3, 5, 6] if sheet.size[0] > 90 else [1, 2, 5]
        for side, letters in sides:
            side.set_major_locator(ticker.MaxNLocator(5, steps=steps))
            side.set_major_formatter(functools.partial(_tick, letters))
        return
    world, span = sheet.kind == "world", max(sheet.size) / KM_PER_DEGREE
    for k, (side, letters) in enumerate(sides):
        least = span / 7 if k else span / 4 / max(np.cos(np.radians(sheet.centre[1])), 0.3)
        step = next((each for each in (1, 2, 5, 10, 20, 30, 60) if each >= least), 90)
        step = min(step, 30) if k or not world else step
        ticks = {}
        for value in np.arange(np.ceil(sheet.reach[k] / step) * step, sheet.reach[k + 2], step):
            line = np.full((721, 2), value)
            line[:, 1 - k] = np.linspace(sheet.reach[1 - k], sheet.reach[3 - k], len(line))
            points = sheet.project(line)
            add_path(ax, Path(points), edgecolors=BORDER, lw=0.3, alpha=0.4, zorder=3)
            seen = sheet.shares(points[sheet.holds(points)])
            if len(seen) and (world or seen[:, 1 - k].min() < 0.02):
                at = seen[seen[:, 1 - k].argmin(), k]
                ticks[sheet.view[k] + at * sheet.size[k]] = bearing(value, letters)
        side.set_ticks(list(ticks), list(ticks.values()))
    if world:
        ax.spines[:].set_visible(False)
        ax.tick_params(length=0)


def _tick(sides: str, degrees: float, _: int | None) -> str:
    return bearing(degrees, sides)
