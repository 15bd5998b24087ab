"""A map of cells or places, with the blocks outlined and numbered."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from typing import Any

import numpy as np
import shapely
from matplotlib import patheffects
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.path import Path

from geoscan.coords.earth.geometry import vector_degrees
from geoscan.coords.ordering import unit_vectors
from geoscan.core.source import Floats
from geoscan.result.description import noun_of
from geoscan.viz import basemap
from geoscan.viz.basemap import add_path
from geoscan.viz.canvas import Canvas
from geoscan.viz.districts import Districts
from geoscan.viz.panels import Panel
from geoscan.viz.scene import Region
from geoscan.viz.shading import Shading, draw_colour_bar, shading_of
from geoscan.viz.sheet import Sheet, bounds
from geoscan.viz.style import BORDER, FOOTPRINT, GAP, INK, LEGEND, NUMBER, literal

Layer = Canvas | Districts

#: A map longer than this for its width would be a sliver, and is stretched to the second shape.
LONGEST, STRETCHED = 8, 3.0
#: Blocks under this share of the map are hard to make out, and get a close-up this many times
#: their size, which leaves room for their reach.
SMALL, ZOOM = 0.2, 2.6
#: Degrees of latitude beyond which a map of the world, or one in degrees, distorts too much.
POLAR = 70
#: A map under this many km wide may show no coast or border that a reader knows. It gets an inset
#: of the second width, which is that of a large country.
LOCAL_KM, SURROUNDINGS_KM = 500, 1400
#: An inset's side, as a share of the map's: legible, and covering under a tenth of the map.
INSET = 0.3
#: The edges of this many blocks of a map are judged, since each takes a simulation.
MOST_EDGES = 3
#: Places named of all the blocks, and of one. More names would hide the blocks.
MOST_MEMBERS, EACH = 8, 4
#: Blocks numbered on a map, and others of their event. More numbers would cover each other.
MOST_NUMBERS, KIN_NUMBERS = 12, 2
#: A track is drawn through the mean centres of so many stages. Step by step it would be a tangle.
STAGES = 6
TRACK_HALO = [patheffects.withStroke(linewidth=3.4, foreground="white")]
#: Dashes and gaps, in line widths, short enough to show on the outline of a single cell.
DASHED, DOTTED, HATCH = (0, (2.5, 1.5)), (0, (1, 1.6)), "///"


def draw_map(ax: Axes, panel: Panel, *, in_degrees: bool) -> None:
    """Draw a map over two of the engine's axes, or over its places.

    ``in_degrees`` keeps the user's own axes unprojected, for whatever else is drawn in them.
    """
    layer = Districts.of(panel.scene.layout) if len(panel.axes) == 1 else Canvas.of(panel)
    shading = shading_of(panel)
    if isinstance(layer, Districts) and panel.scene.of_catalogue:
        layer = dataclasses.replace(layer, silent=np.isnan(shading.values))
    sheet = _whole(layer, in_degrees)
    if layer.on_earth and hasattr(ax, "coastlines"):
        from cartopy.crs import PlateCarree

        cells = layer.fill(ax, sheet, shading.values, shading.paint | {"transform": PlateCarree()})
        ax.set_extent([sheet.view[k] for k in (0, 2, 1, 3)], PlateCarree())  # type: ignore[attr-defined]
        _draw_blocks(ax, panel, layer, sheet, PlateCarree())
        draw_colour_bar(ax, cells, shading, below=False)
        return
    whole, edges = sheet, _block_points(panel, layer)
    whole = _polar(whole, edges) or whole
    sheet = _close_up(whole, layer, edges) or whole
    cells = layer.fill(ax, sheet, shading.values, shading.paint)
    shape = _frame(ax, sheet, layer)
    taken = _draw_blocks(ax, panel, layer, sheet, ax.transData)
    if (width := sheet.width_km) is not None and 1 / LONGEST <= shape <= LONGEST:
        taken.append(basemap.draw_scale_bar(ax, width))
    if sheet is not whole or (width or np.inf) < LOCAL_KM:
        inset = _inset(ax, sheet, edges, taken)
        _locate(inset, whole, sheet, layer, shading)
    if isinstance(layer, Districts):
        _name_places(ax, sheet, layer, panel, taken)
    if layer.on_earth:
        lands = basemap.draw_earth(ax, sheet, over=isinstance(layer, Canvas))
        if not (isinstance(layer, Districts) and layer.bounded.any()):
            basemap.write_names(ax, sheet, lands, taken, fontsize=8, style="italic", color=BORDER)
    draw_colour_bar(ax, cells, shading, below=shape > 1.6)


def _name_places(ax: Axes, sheet: Sheet, layer: Districts, panel: Panel, taken: list[Any]) -> None:
    """Name the leading places of each block in turn, and then the rest if they are few."""
    observed, expected = panel.sums.observed, panel.sums.expected
    excess = np.abs(observed - (0 if expected is None else expected))
    footprints = panel.footprints
    members = (footprints.get(region.number, region.masks[-1]) for region in panel.regions)
    leading = (layer.labels(sheet, inside, excess)[:EACH] for inside in members)
    named = [*filter(None, itertools.chain(*itertools.zip_longest(*leading)))][:MOST_MEMBERS]
    basemap.write_names(ax, sheet, named, taken, fontsize=8, color=INK)
    if layer.few_in(sheet):
        everyone = layer.labels(sheet, np.ones(len(excess), dtype=np.bool_), excess)
        others = [(name, at[:1]) for name, at in everyone if name not in dict(named)]
        basemap.write_names(ax, sheet, others, taken, fontsize=6.5, color=BORDER)


def _whole(layer: Layer, in_degrees: bool) -> Sheet:
    """Return the sheet that holds all the data, with room round places and small regions."""
    points = layer.extent()
    if not layer.on_earth:
        sheet = Sheet("plane", bounds(points))
    else:
        sheet = Sheet("degrees", bounds(points)) if in_degrees else Sheet.fitting(points)
    if isinstance(layer, Districts) and sheet.kind != "world":
        return sheet.around(sheet.view, 1.06 if layer.bounded.all() else 1.2)
    local = sheet.around(sheet.view, 1.45)
    return local if (local.width_km or np.inf) < LOCAL_KM else sheet


def _block_points(panel: Panel, layer: Layer) -> Floats:
    """Return points on the leading blocks' edges, in the data's coordinates."""
    regions = [region for region in panel.regions if not region.doubtful] or [*panel.regions[:1]]
    regions += [region for region in panel.kin if not region.doubtful]
    masks = [*map(panel.masks, regions), *([each] for each in panel.footprints.values())]
    paths = [layer.edge(Sheet("plane", (0, 0, 1, 1)), each) for each in masks]
    return np.concatenate([np.empty((0, 2)), *(np.asarray(path.vertices) for path in paths)])


def _polar(whole: Sheet, edges: Floats) -> Sheet | None:
    """Return the cap round a pole, if the blocks lie there, where a world map squashes them."""
    lat = edges[:, 1]
    if whole.kind != "world" or not len(lat) or np.abs(lat).max() <= POLAR:
        return None
    if (rim := (lat * (pole := np.sign(lat.mean()))).min() - 10) < 30:
        return None
    return Sheet.fitting(
        np.column_stack([np.arange(-180.0, 181), np.full(361, pole * min(rim, 60))])
    )


def _close_up(whole: Sheet, layer: Layer, edges: Floats) -> Sheet | None:
    """Return a view of the blocks, if they would be hard to see on the whole map."""
    if not len(edges) or np.ptp(whole.shares(whole.project(edges)), axis=0).max() > SMALL:
        return None
    if isinstance(layer, Canvas) and not (layer.on_earth or layer.to_scale):
        return None
    if whole.kind == "world":
        if np.abs(edges[:, 1]).max() > POLAR:
            return None
        whole = Sheet("degrees", whole.reach)
    box = bounds(whole.project(edges))
    # A block of a cell or two still needs a good many round it.
    if isinstance(layer, Districts):
        least = 4 / np.sqrt(len(layer.centres))
    else:
        least = 12 / max(layer.x.shape[:2])
    span = float((np.subtract(box[2:], box[:2]) / whole.size).max())
    close = whole.around(box, max(ZOOM, min(least, 0.4) / span))
    return close if (close.size < 0.75 * whole.size).any() else None


def _draw_blocks(ax: Axes, panel: Panel, layer: Layer, sheet: Sheet, transform: Any) -> list[Any]:
    """Outline and number the blocks, with their legend. Return the boxes that the numbers take."""
    legend: dict[str, Artist] = {}
    taken: list[Any] = []

    def stroke(path: Path, width: float, dashes: Any, gid: str, label: str) -> None:
        line = {"transform": transform, "joinstyle": "round"}
        halo = width + min(width, 1.4)
        add_path(ax, path, edgecolors="white", lw=halo, alpha=0.8, zorder=4, **line)
        add_path(ax, path, edgecolors=INK, lw=width, ls=dashes, gid=gid, zorder=5, **line)
        legend[label] = Line2D([], [], color=INK, lw=width, ls=dashes)

    regions, footprints = panel.regions, panel.footprints
    noun = noun_of(panel.scene.model)
    # A reach of places is wide and ragged, so that several could not be told apart.
    most_edges = 0 if panel.of_probability else 1 if panel.memberships else MOST_EDGES
    for rank, region in enumerate([*regions, *panel.kin]):
        path, number = layer.edge(sheet, panel.masks(region)), region.number
        if not sheet.holds(path.vertices).any():
            continue
        dashes, label = (DASHED, "not significant") if region.doubtful else ("solid", noun)
        if panel.scene.of_catalogue:
            if isinstance(layer, Canvas):
                stroke(path, 0.9, DOTTED, f"block-{number}", "most severe part")
            whole, largest = footprints[number], panel.at_largest(region)
            if differs := bool((whole != largest).any()):
                stroke(layer.edge(sheet, [whole]), 0.6, "solid", f"swath-{number}", "at any time")
            label = "footprint" + " at its largest" * differs
            stroke(layer.edge(sheet, [largest]), 1.6, "solid", f"footprint-{number}", label)
            legend |= _draw_track(ax, panel, region, layer, sheet, transform)
            continue
        if rank >= len(regions):
            stroke(path, 0.6, dashes, f"block-{number}", "same group")
        else:
            stroke(path, 0.8 if panel.of_probability else 1.8, dashes, f"block-{number}", label)
        if rank < min(MOST_NUMBERS, len(regions) + KIN_NUMBERS):
            taken.append(_number(ax, sheet, path, number, transform, taken))
        box = functools.reduce(np.multiply.outer, panel.masks(region))
        if (footprints.get(number, box) != box).any():
            path = layer.edge(sheet, [footprints[number]])
            where = {"gid": f"footprint-{number}", "zorder": 5.5, "transform": transform}
            add_path(ax, path, edgecolors=FOOTPRINT, lw=1.3, joinstyle="round", **where)
            legend["footprint" + ": likely in" * bool(panel.memberships)] = Line2D(
                [], [], color=FOOTPRINT, lw=1.3
            )
        if rank < min(most_edges, len(regions)) and (sure := panel.scene.edges(region)):
            core, reach = ([masks[k] for k in panel.axes] for masks in (sure.core, sure.reach))
            if all(mask.any() for mask in core):
                shade: dict[str, Any] = {"hatch": HATCH, "lw": 0, "alpha": 0.4}
                where = {"gid": f"core-{number}", "zorder": 3.8, "transform": transform}
                add_path(ax, layer.area(sheet, core), edgecolors=INK, **shade, **where)
                legend["core: surely in"] = Patch(facecolor="none", edgecolor=INK, **shade)
            path = layer.edge(sheet, reach)
            off = "" if sheet.holds(path.vertices).all() else " (runs off the map)"
            stroke(path, 1.1, DOTTED, f"reach-{number}", f"reach: may be in{off}")
    if set(legend) - {noun}:
        tight: dict[str, Any] = {"fontsize": 8, "columnspacing": 1.0, "handletextpad": 0.5}
        pad = 4.4 if ax.get_xlabel() else 2.2
        columns = len(legend) if len("".join(legend)) < 60 else 2
        ax.legend(legend.values(), legend, **LEGEND | tight, borderaxespad=pad, ncols=columns)
    return taken


def _draw_track(
    ax: Axes, panel: Panel, region: Region, layer: Layer, sheet: Sheet, transform: Any
) -> dict[str, Artist]:
    """Draw the path of an event's centre, from a dot to an arrow. Return its legend."""
    track, layout = panel.scene.track(region), panel.scene.layout
    names = ["lon", "lat"] if layer.on_earth else [layout.dims[k] for k in panel.axes[::-1]]
    if not layer.on_earth and layout.places is not None:
        names = list(reversed(layout.places.plane or ()))
    if len(names) < 2 or any(f"{name}_centre" not in track for name in names):
        return {}
    points = np.column_stack([track[f"{name}_centre"] for name in names])
    points, sizes = (each[np.isfinite(points).all(axis=1)] for each in (points, track["n_cells"]))
    if not len(points):
        return {}
    # Each stage holds as much of the event, so that a faint start or end does not lead the eye.
    stage = ((np.cumsum(sizes) - sizes / 2) * STAGES // sizes.sum()).astype(np.intp)
    stages = [stage == k for k in np.unique(stage)]
    if layer.on_earth:
        vectors = unit_vectors(points[:, 1], points[:, 0])
        lat, lon = vector_degrees(np.array([sizes[at] @ vectors[at] for at in stages]))
        west = layer.extent()[:, 0].min() - 1e-6
        points = np.column_stack([west + (lon - west) % 360, lat])
    else:
        points = np.array([np.average(points[at], 0, sizes[at]) for at in stages])
    # A path that leaves one side of the map comes back at the other.
    leaps = np.abs(np.diff(points[:, 0])) > (
        180 if layer.on_earth and sheet.kind != "azimuthal" else np.inf
    )
    x, y = np.insert(sheet.project(points), np.flatnonzero(leaps) + 1, np.nan, axis=0).T
    line: dict[str, Any] = {"color": FOOTPRINT, "lw": 1.6, "marker": "o", "markevery": [0], "ms": 5}
    where = {"transform": transform, "zorder": 6, "scalex": False, "scaley": False}
    ax.plot(x, y, gid=f"track-{region.number}", path_effects=TRACK_HALO, **line, **where)
    if len(x) > 1 and np.isfinite(x[-2]):
        head = {"arrowstyle": "-|>", "color": FOOTPRINT, "shrinkA": 0, "shrinkB": 0, "lw": 1}
        ax.annotate("", (x[-1], y[-1]), (x[-2], y[-2]), transform, transform, head, zorder=6)
    return {"track of its centre" if len(x) > 1 else "centre": Line2D([], [], **line)}


def _number(
    ax: Axes, sheet: Sheet, path: Path, number: int, transform: Any, taken: list[Any]
) -> Any:
    """Number a block at its upper left, clear of other numbers and not on one of its islands."""
    points = np.asarray(path.vertices)
    shares, piece = sheet.shares(points), np.cumsum(path.codes == Path.MOVETO) - 1
    starts = np.flatnonzero(np.diff(piece, prepend=-1))
    spans = (np.maximum.reduceat(shares, starts) - np.minimum.reduceat(shares, starts)).prod(axis=1)
    crowded = shapely.intersects_xy(shapely.union_all(taken).buffer(0.05), *shares.T)
    fitness = 8 * sheet.holds(points) - 4 * crowded + 2 * (spans[piece] >= spans.max() / 3)
    best = int(np.argmax(shares[:, 1] - shares[:, 0] + fitness))
    x, y = shares[best]
    left, above = x > 0.05, y < 0.92
    ax.annotate(
        str(number),
        tuple(points[best]),
        (-2 if left else 3, 2 if above else -3),
        transform,
        ha="right" if left else "left",
        va="bottom" if above else "top",
        **NUMBER | {"zorder": NUMBER["zorder"] + 1 / (1 + len(taken))},  # the best on top
    )
    return shapely.box(x - 0.05, y - 0.01, x + 0.01, y + 0.07)


def _frame(ax: Axes, sheet: Sheet, layer: Layer) -> float:
    """Set the limits, ticks and aspect, and return the map's width over its height."""
    if layer.on_earth:
        basemap.mark_degrees(ax, sheet)
    ax.set(xlim=sheet.view[::2], ylim=sheet.view[1::2], facecolor=GAP)
    if isinstance(layer, Districts):
        if layer.sides:
            ax.set(xlabel=literal(layer.sides[0]), ylabel=literal(layer.sides[1]), fc="#f2f2f2")
        elif not layer.on_earth:
            ax.set(xlabel="diagram of the network", xticks=[], yticks=[], fc="#f2f2f2")
    elif layer.scales is not None:
        layer.scales[0].mark(ax.yaxis)
        layer.scales[1].mark(ax.xaxis)
        if layer.scales[0].axis.attrs.get("positive") == "down":
            ax.invert_yaxis()
        if not layer.to_scale:
            return 1.0
    shape = sheet.shape
    drawn = shape if 1 / LONGEST <= shape <= LONGEST else STRETCHED ** np.sign(np.log(shape))
    ax.set_aspect(sheet.aspect * shape / drawn)
    if drawn != shape:
        ax.set_xlabel(f"{ax.get_xlabel()} (map not to scale)".strip())
    return shape


def _inset(ax: Axes, sheet: Sheet, edges: Floats, taken: list[Any]) -> Axes:
    """Make small axes in the corner that is furthest from the blocks, and add it to ``taken``."""
    far, shares = 0.99 - INSET, sheet.shares(sheet.project(edges))
    corners = {"NE": (far, far), "NW": (0.01, far), "SE": (far, 0.01)}

    def clearance(corner: str) -> float:
        least = np.abs(shares - corners[corner] - INSET / 2).max(axis=1).min(initial=1)
        return float(least) - 0.05 * (corner == "NW")  # where a block's number goes

    x, y = corners[anchor := max(corners, key=clearance)]
    taken.append(shapely.box(x, y, x + INSET, y + INSET))
    inset = ax.inset_axes((x, y, INSET, INSET), zorder=8, xticks=[], yticks=[], anchor=anchor)
    inset.set_gid("inset")
    return inset


def _locate(inset: Axes, whole: Sheet, shown: Sheet, layer: Layer, shading: Shading) -> None:
    """Mark the part shown on the whole map or, if it is the whole, among the countries."""
    sheet = whole
    if shown is whole:
        sheet = whole.around(whole.view, SURROUNDINGS_KM / (whole.width_km or 1))
    else:
        layer.fill(inset, whole, shading.values, shading.paint)
    inset.set(xlim=sheet.view[::2], ylim=sheet.view[1::2], aspect=sheet.aspect, facecolor=GAP)
    if layer.on_earth:
        lands = basemap.draw_earth(inset, sheet, over=isinstance(layer, Canvas))
        if shown is whole:
            basemap.write_names(inset, sheet, lands, [], INSET, fontsize=5.5, color=INK)
    if sheet.kind == "world":
        inset.set_facecolor("white")
    same = dataclasses.replace(sheet, kind="plane") if sheet.kind == shown.kind else sheet
    add_path(inset, same.path(shapely.box(*shown.view)), edgecolors=INK, lw=1.2, zorder=6)
