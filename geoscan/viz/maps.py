"""A field over two dims, with the blocks outlined and numbered."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib import colors, ticker
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection

from geoscan.fields.source import Floats
from geoscan.viz.canvas import Canvas
from geoscan.viz.coast import coastlines
from geoscan.viz.scene import Region, Scene, Sums
from geoscan.viz.style import GAP, INK, NUMBER, literal, with_units

#: A map longer than this for its width could not be read, and is stretched to the second shape.
LONGEST, STRETCHED = 8, 3.0


def draw_map(
    ax: Axes, scene: Scene, axes: tuple[int, int], sums: Sums, regions: Sequence[Region]
) -> None:
    """Draw the effect in each cell or, without a baseline, the values themselves."""
    canvas = Canvas.of(scene, axes, regions)
    values, label, paint = _field(scene, sums)
    on_earth = canvas.rulers is None
    projected = on_earth and hasattr(ax, "coastlines")
    where: dict[str, Any] = {"transform": _degrees() if projected else ax.transData}
    turns = (-360, 0, 360) if canvas.turn and not projected else (0,)
    cells = _fill(ax, canvas, values, turns, paint | where)
    box = [float(f(part)) for part in (canvas.x, canvas.y) for f in (np.nanmin, np.nanmax)]
    if canvas.turn:
        box[0] = float(np.nanmin(canvas.x[..., 0]))
        box[1] = box[0] + 360
    rows, columns = (scene.layout.scanned[k] for k in axes)
    for region in regions:
        masks = region.masks[axes[0]], region.masks[axes[1]]
        wraps = rows.periodic and not masks[0].all(), columns.periodic and not masks[1].all()
        _outline(ax, region, canvas.outline(*masks, wraps), turns, box, where)
    if on_earth and (lines := coastlines(box[1] - box[0])):
        laps = (0,) if projected else (-360, 0, 360, 720)
        moved = [line + np.array([lap, 0]) for lap in laps for line in lines]
        ax.add_collection(LineCollection(moved, colors="#555555", lw=0.5, **where), autolim=False)
    shape = 1.0 if projected else _frame(ax, canvas, box)
    _colour_bar(ax, cells, label, values, below=shape > 1.6)


def _degrees() -> Any:
    """Return what tells a cartopy map that coordinates are in degrees."""
    from cartopy.crs import PlateCarree

    return PlateCarree()


def _field(scene: Scene, sums: Sums) -> tuple[Floats, str, dict[str, Any]]:
    name, cells = with_units(scene.array.name, scene.array.attrs), np.maximum(sums.cells, 1)
    if sums.expected is None:
        values = sums.observed if scene.counts else sums.observed / cells
        return values, name, {"cmap": "viridis", "norm": colors.Normalize()}
    shades = matplotlib.colormaps["RdBu_r"](np.linspace(0.08, 0.92, 255))
    if scene.ratios:
        values = sums.observed / np.where(sums.expected > 0, sums.expected, np.nan)
        high = _quantile(values, 0.98, 2.0)
        limit = 2.0 ** np.clip(np.ceil(np.log2(max(high, 1))), 2, 4)
        # Empty cells are the commonest in sparse counts, and should not shout.
        shades[:127] = matplotlib.colormaps["RdBu_r"](np.linspace(0.22, 0.5, 127))
        label = f"{'relative risk' if scene.counts else 'ratio'} (observed / expected)"
        norm: colors.Normalize = colors.LogNorm(1 / limit, limit)
        values = np.maximum(values, 0.5 / limit)
    else:
        values = (sums.observed - sums.expected) / cells
        limit = _quantile(np.abs(values), 0.995, 1.0) or 1.0
        label, norm = f"{name}, less expected", colors.Normalize(-limit, limit)
    return values, label, {"cmap": colors.ListedColormap(shades), "norm": norm}


def _quantile(values: Floats, share: float, otherwise: float) -> float:
    finite = values[np.isfinite(values)]
    return float(np.quantile(finite, share)) if finite.size else otherwise


def _fill(
    ax: Axes, canvas: Canvas, values: Floats, turns: Sequence[int], paint: dict[str, Any]
) -> ScalarMappable:
    ax.set_facecolor(GAP)
    if not canvas.curved:
        order = np.argsort(canvas.x[0, :, 0], kind="stable")
        x = np.append(canvas.x[0, order, 0], canvas.x[0, order[-1], 1])
        y = np.append(canvas.y[:, 0, 0], canvas.y[-1, 0, 3])
        return ax.pcolormesh(x, y, values[:, order], rasterized=True, **paint)
    shown = np.isfinite(values) & np.isfinite(canvas.x + canvas.y).all(axis=-1)
    corners, values = np.stack([canvas.x[shown], canvas.y[shown]], axis=-1), values[shown]
    west = np.nanmin(canvas.x[..., 0])
    shapes, shades = [], []
    for turn in turns:
        moved = corners + np.array([turn, 0])
        seen = (moved[..., 0].max(axis=1) > west) & (moved[..., 0].min(axis=1) < west + 360)
        shapes.append(moved[seen])
        shades.append(values[seen])
    polygons: Any = np.concatenate(shapes)
    cells = PolyCollection(
        polygons, array=np.concatenate(shades), lw=0, antialiased=False, rasterized=True, **paint
    )
    ax.add_collection(cells)
    return cells


def _outline(
    ax: Axes,
    region: Region,
    segments: Floats,
    turns: Sequence[int],
    box: Sequence[float],
    where: dict[str, Any],
) -> None:
    segments = segments[np.isfinite(segments).all(axis=(1, 2))]
    if not len(segments):
        return
    lines = [line for turn in turns for line in _joined(segments + np.array([turn, 0]))]
    ax.add_collection(LineCollection(lines, colors="white", lw=3.2, zorder=4, **where), False)
    dashes = (0, (2.5, 1.5)) if region.doubtful else "solid"
    edge = LineCollection(lines, colors=INK, lw=1.6, ls=dashes, zorder=5, **where)
    edge.set_gid(f"block-{region.number}")
    ax.add_collection(edge, autolim=False)
    points = np.concatenate(lines)
    if len(turns) > 1:
        points = points[(points[:, 0] >= box[0]) & (points[:, 0] <= box[1])]
    scaled = (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-12)
    x, y = points[np.argmax(scaled[:, 1] - scaled[:, 0])]
    # The number sits outside the upper left corner, unless that would take it off the map.
    left, above = x > box[0] + 0.05 * (box[1] - box[0]), y < box[3] - 0.08 * (box[3] - box[2])
    ax.annotate(
        str(region.number),
        (x, y),
        (-2 if left else 3, 2 if above else -3),
        where["transform"],
        ha="right" if left else "left",
        va="bottom" if above else "top",
        **NUMBER,
    )


def _joined(segments: Floats) -> list[Floats]:
    """Join segments that follow on, so that dashes run along a side and not cell by cell."""
    breaks = np.flatnonzero(np.abs(segments[1:, 0] - segments[:-1, 1]).max(axis=1) > 1e-6) + 1
    return [np.concatenate([run[:, 0], run[-1:, 1]]) for run in np.split(segments, breaks)]


def _frame(ax: Axes, canvas: Canvas, box: Sequence[float]) -> float:
    """Set the limits, ticks and aspect, and return the map's width over its height."""
    west, east, south, north = box
    ax.set(xlim=(west, east), ylim=(south, north))
    aspect = None
    if canvas.rulers is None:
        for side, letters in ((ax.xaxis, "EW"), (ax.yaxis, "NS")):
            steps = [1, 2, 3, 5, 6] if east - west > 90 else [1, 2, 5]
            side.set_major_locator(
                ticker.MaxNLocator(6 if letters == "EW" else "auto", steps=steps)
            )
            side.set_major_formatter(ticker.FuncFormatter(functools.partial(_bearing, letters)))
        aspect = 1 / max(np.cos(np.radians((south + north) / 2)), 0.2)
    else:
        rows, columns = (ruler.axis for ruler in canvas.rulers)
        canvas.rulers[0].mark(ax.yaxis)
        canvas.rulers[1].mark(ax.xaxis)
        if rows.attrs.get("positive") == "down":
            ax.invert_yaxis()
        lengths = all(a.timeline is None and a.labels.dtype.kind in "iuf" for a in (rows, columns))
        if lengths and rows.attrs.get("units") == columns.attrs.get("units"):
            aspect = 1.0
    if aspect is None:
        return 1.0
    shape = float((east - west) / ((north - south) * aspect))
    drawn = shape if 1 / LONGEST <= shape <= LONGEST else STRETCHED ** np.sign(np.log(shape))
    ax.set_aspect(aspect * shape / drawn)
    if drawn != shape:
        ax.set_xlabel(f"{ax.get_xlabel()} (map not to scale)".strip())
    return float(drawn)


def _bearing(letters: str, degrees: float, _: int | None) -> str:
    degrees = round((degrees + 180) % 360 - 180, 6)
    return f"{abs(degrees):g}°{'' if degrees in (0, -180) else letters[int(degrees < 0)]}"


def _colour_bar(ax: Axes, cells: ScalarMappable, label: str, values: Floats, below: bool) -> None:
    low, high = cells.get_clim()
    ends = bool((values < low).any()) + 2 * bool((values > high).any())
    bar = ax.figure.colorbar(
        cells,
        ax=ax,
        location="bottom" if below else "right",
        extend=("neither", "min", "max", "both")[ends],
        shrink=0.8,
        aspect=28,
        pad=0.04,
    )
    bar.set_label(literal(label, 56 if below else 42))
    if isinstance(cells.norm, colors.LogNorm):
        powers = np.arange(-round(np.log2(high)), round(np.log2(high)) + 1)
        words = [f"{2**k}" if k >= 0 else f"1/{2**-k}" for k in powers.tolist()]
        bar.set_ticks((2.0**powers).tolist(), labels=words)
        bar.minorticks_off()
