"""Observed against expected along one dim, with the blocks shaded."""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import StepPatch

from geoscan.core.source import Floats, Mask
from geoscan.result.chronicle import large_text
from geoscan.viz.panels import Panel
from geoscan.viz.style import BLOCK, FOOTPRINT, GAP, INK, LEGEND, NUMBER, OBSERVED, literal
from geoscan.viz.ticks import AxisScale

#: Up to this many steps are each marked with a dot. More dots would touch.
MOST_DOTS = 60
#: A close-up has this many times the blocks' length on each side, and at least the second figure:
#: enough to show what is usual, while a short block stays visible.
CONTEXT, FEWEST_STEPS = 3, 20
#: The share of ordinary steps in the usual range, as is customary for a prediction interval.
USUAL = 0.95
#: The share of a panel's height that shows an event's area.
FOOT = 0.16


def draw_series(ax: Axes, panel: Panel) -> None:
    """Draw sums of counts, or means of measurements. The focus's kin get a bar at the foot."""
    scene, sums, (along,) = panel.scene, panel.sums, panel.axes
    scale = AxisScale(scene.layout.scanned[along])
    masks, kin = ([each.masks[along] for each in group] for group in (panel.regions, panel.kin))
    x, shown = scale.centres, _window(np.any(masks + kin or [sums.cells < 0], axis=0))
    few = shown.stop - shown.start <= MOST_DOTS
    cells = 1.0 if scene.counts else np.maximum(sums.cells, 1)
    drawn = [observed := sums.observed / cells]
    ax.plot(
        x,
        observed,
        color=OBSERVED,
        linewidth=1.4 if few else 0.8,
        marker="o",
        markersize=3.5 if few else 0.8,
        markevery=shown,
        label="observed (medians of bins)" if scene.model == "robust" else "observed",
    )
    if sums.expected is not None:
        expected, name = sums.expected / cells, "climatology" if scene.departures else "expected"
        ax.plot(x, expected, "--", color=INK, lw=1.2, label=name)
        drawn.append(expected)
        if usual := _usual(panel, observed, expected):
            label = f"{USUAL:.0%} prediction interval"
            near = slice(max(shown.start - 1, 0), shown.stop + 1)
            low, high = (end[near] for end in usual)
            ax.fill_between(x[near], low, high, color=GAP, alpha=0.7, lw=0, label=label)
            drawn += usual
    # Among so many steps a small, lasting shift is lost in the noise.
    span = int(max((mask.sum() for mask in masks), default=0)) // 4
    lasting = span >= 4 if scene.of_catalogue else 4 * span >= MOST_DOTS
    if lasting and not scene.counts:
        mean = pd.Series(observed).rolling(span, min_periods=span // 2, center=True).mean()
        ax.lines[0].set_alpha(0.35)
        ax.plot(x, mean, color=OBSERVED, lw=1.8, label=f"mean of {span} steps")
    upright = ax.get_xaxis_transform()
    for region, mask in zip(panel.regions, masks, strict=True):
        shade, dashes = (0.06, "--") if region.doubtful else (0.22, "-")
        for start, stop in scale.runs(mask):
            ax.axvspan(start, stop, facecolor=(BLOCK, shade), edgecolor=BLOCK, lw=0.8, ls=dashes)
            top = ((start + stop) / 2, 1)
            ax.annotate(str(region.number), top, (0, -5), upright, ha="center", va="top", **NUMBER)
    if kin:
        starts, stops = scale.runs(np.any(kin, axis=0)).T
        label = "rest of the group"
        ax.hlines(np.zeros_like(starts), starts, stops, BLOCK, label=label, lw=9, transform=upright)
    ax.set_xlim(scale.edges[shown.start], scale.edges[shown.stop])
    seen = np.array(drawn)[:, shown]
    if (seen := seen[np.isfinite(seen)]).size and (height := np.ptp(seen)):
        ax.set_ylim(seen.min() - 0.06 * height, seen.max() + 0.14 * height)
    if scene.counts:
        ax.set_ylim(bottom=0)
    scale.mark(ax.xaxis)
    if scale.axis.is_dated:
        ax.set_xlabel("")
    averaged = not scene.counts and not scene.departures and sums.cells.max() > 1
    ax.set_ylabel(literal(f"mean {scene.quantity}" if averaged else scene.quantity, 38))
    ax.spines[["top", "right"]].set_visible(False)
    handles = ax.get_legend_handles_labels()[0] + _draw_extent(ax, panel, scale)
    ax.legend(handles=handles, **LEGEND, borderaxespad=4, ncols=2 if len(handles) > 3 else 3)


def _draw_extent(ax: Axes, panel: Panel, scale: AxisScale) -> list[Artist]:
    """Show at the foot how an event's footprint grew and shrank. Return what the legend needs."""
    region, layout = panel.focus, panel.scene.layout
    if region is None or region.footprint is None or math.prod(layout.shape[1:]) == 1:
        return []
    if panel.axes != (0,) or not (track := panel.scene.track(region)):
        return []
    sizes, steps = track.get("area_km2", track["n_cells"]), region.footprint.steps
    unit = "km²" if "area_km2" in track else "cells" if layout.places is None else "places"
    low, high = ax.get_ylim()
    ax.set_ylim(low - (high - low) * FOOT / (1 - FOOT), high)
    edges, heights = scale.edges[steps.start : steps.stop + 1], FOOT * sizes / (sizes.max() or 1)
    label = f"footprint, up to {large_text(sizes.max(), 2 + (unit != 'km²'))} {unit}"
    style: dict[str, Any] = {"fill": True, "color": FOOTPRINT, "alpha": 0.7, "lw": 0}
    strip = StepPatch(heights, edges, label=label, transform=ax.get_xaxis_transform(), **style)
    return [ax.add_artist(strip)]


def _window(inside: Mask) -> slice:
    """Return the steps round the blocks, or all of them if that is not many more."""
    if (steps := np.flatnonzero(inside)).size:
        first, stop = int(steps[0]), int(steps[-1]) + 1
        margin = max(CONTEXT * (stop - first), FEWEST_STEPS)
        window = slice(max(first - margin, 0), min(stop + margin, len(inside)))
        if window.stop - window.start < 0.6 * len(inside):
            return window
    return slice(0, len(inside))


def _usual(panel: Panel, observed: Floats, expected: Floats) -> list[Floats]:
    """Return the range of chance counts, or that of the measurements outside the blocks."""
    regions, tails = panel.regions, [(1 - USUAL) / 2, (1 + USUAL) / 2]
    if panel.scene.counts:
        given = np.ravel(regions[0].row.attrs.get("dispersion", 1) if regions else 1)
        dispersion = np.nanmax(given, initial=1) if given.dtype.kind in "if" else 1
        # The square root stabilises a Poisson count's variance, at a quarter.
        root, half = np.sqrt(expected), NormalDist().inv_cdf(tails[1]) * np.sqrt(dispersion) / 2
        return [np.maximum(root - half, 0) ** 2, (root + half) ** 2]
    ordinary = np.isfinite(observed - expected)
    for region in regions:
        ordinary &= ~region.masks[panel.axes[0]]
    if ordinary.sum() < FEWEST_STEPS:
        return []
    return [expected + end for end in np.quantile((observed - expected)[ordinary], tails)]
