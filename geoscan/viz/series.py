"""Observed against expected along one dim, with the blocks shaded."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from geoscan.core.source import Floats, Mask
from geoscan.viz.scene import Region, Scene, Sums
from geoscan.viz.style import BLOCK, GAP, INK, NUMBER, OBSERVED, literal
from geoscan.viz.ticks import Ruler

#: Up to this many steps are each marked with a dot.
MOST_DOTS = 60
#: A close-up has this many times the blocks' length on each side, and at least the second figure.
CONTEXT, FEWEST_STEPS = 3, 20
#: The usual range holds this share of ordinary steps, which is this many standard deviations.
USUAL, DEVIATIONS = 0.95, 1.96


def draw_series(
    ax: Axes, scene: Scene, along: int, sums: Sums, regions: Sequence[Region], kin: Sequence[Region]
) -> None:
    """Draw sums of counts, or means of measurements, along one of the engine's axes.

    ``kin`` are blocks of other cells, which get a bar at the foot.
    """
    ruler = Ruler(scene.layout.scanned[along])
    inside = np.any([r.masks[along] for r in (*regions, *kin)] or [sums.cells < 0], axis=0)
    edges, shown = ruler.edges, _window(inside)
    few = shown.stop - shown.start <= MOST_DOTS
    cells = 1.0 if scene.counts else np.maximum(sums.cells, 1)
    ax.plot(
        ruler.centres,
        sums.observed / cells,
        color=OBSERVED,
        linewidth=1.4 if few else 0.8,
        marker="o",
        markersize=3.5 if few else 0.8,
        markevery=shown,
        label="observed (medians of bins)" if scene.model == "robust" else "observed",
    )
    drawn = [sums.observed / cells]
    if sums.expected is not None:
        expected, name = sums.expected / cells, "normal" if scene.departures else "expected"
        ax.plot(ruler.centres, expected, "--", color=INK, lw=1.2, label=name)
        drawn.append(expected)
        if usual := _usual(scene, along, sums.observed / cells, expected, regions):
            label = f"usual range ({USUAL:.0%})"
            near = slice(max(shown.start - 1, 0), shown.stop + 1)
            ax.fill_between(
                ruler.centres[near],
                usual[0][near],
                usual[1][near],
                color=GAP,
                alpha=0.7,
                lw=0,
                label=label,
            )
            drawn += usual
    # Among so many steps a small, lasting shift is lost in the scatter.
    span = int(max((region.masks[along].sum() for region in regions), default=0)) // 4
    if smoothed := 4 * span >= MOST_DOTS and not scene.counts:
        mean = pd.Series(drawn[0]).rolling(span, min_periods=span // 2, center=True).mean()
        ax.lines[0].set_alpha(0.35)
        ax.plot(ruler.centres, mean, color=OBSERVED, lw=1.8, label=f"mean of {span} steps")
    for region in regions:
        changes = np.flatnonzero(np.diff(region.masks[along], prepend=False, append=False))
        for start, stop in edges[changes].reshape(-1, 2):
            ax.axvspan(
                start,
                stop,
                facecolor=(BLOCK, 0.06 if region.doubtful else 0.22),
                edgecolor=BLOCK,
                linewidth=0.8,
                linestyle="--" if region.doubtful else "-",
            )
            top = ((start + stop) / 2, 1)
            place = ax.get_xaxis_transform()
            ax.annotate(str(region.number), top, (0, -5), place, ha="center", va="top", **NUMBER)
    if kin:
        during = np.any([region.masks[along] for region in kin], axis=0)
        spans = edges[np.flatnonzero(np.diff(during, prepend=False, append=False))].reshape(-1, 2)
        foot = ax.get_xaxis_transform()
        ax.hlines(
            np.zeros(len(spans)),
            spans[:, 0],
            spans[:, 1],
            BLOCK,
            label="rest of the event",
            lw=9,
            transform=foot,
        )
    ax.set_xlim(edges[shown.start], edges[shown.stop])
    seen = np.array(drawn)[:, shown]
    if (seen := seen[np.isfinite(seen)]).size and (spread := np.ptp(seen)):
        ax.set_ylim(seen.min() - 0.06 * spread, seen.max() + 0.14 * spread)
    if scene.counts:
        ax.set_ylim(bottom=0)
    ruler.mark(ax.xaxis)
    if ruler.axis.is_dated:
        ax.set_xlabel("")
    averaged = not scene.counts and not scene.departures and sums.cells.max() > 1
    ax.set_ylabel(literal(f"mean {scene.quantity}" if averaged else scene.quantity, 38))
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=4,
        ncols=2 if kin or smoothed else 3,
        frameon=False,
        fontsize=8.5,
    )


def _window(inside: Mask) -> slice:
    """Return the steps round the blocks, or all of them if that is not many more."""
    if (steps := np.flatnonzero(inside)).size:
        first, stop = int(steps[0]), int(steps[-1]) + 1
        margin = max(CONTEXT * (stop - first), FEWEST_STEPS)
        window = slice(max(first - margin, 0), min(stop + margin, len(inside)))
        if window.stop - window.start < 0.6 * len(inside):
            return window
    return slice(0, len(inside))


def _usual(
    scene: Scene, along: int, observed: Floats, expected: Floats, regions: Sequence[Region]
) -> list[Floats]:
    """Return the range of chance counts, or that of the measurements outside the blocks."""
    if scene.counts:
        spread = np.ravel(regions[0].row.attrs.get("dispersion", 1) if regions else 1)
        dispersion = np.nanmax(spread, initial=1) if spread.dtype.kind in "if" else 1
        # The root of a count has much the same spread whatever its mean.
        root, half = np.sqrt(expected), DEVIATIONS * np.sqrt(dispersion) / 2
        return [np.maximum(root - half, 0) ** 2, (root + half) ** 2]
    ordinary = np.isfinite(observed - expected)
    for region in regions:
        ordinary &= ~region.masks[along]
    if ordinary.sum() < FEWEST_STEPS:
        return []
    ends = np.quantile((observed - expected)[ordinary], [(1 - USUAL) / 2, (1 + USUAL) / 2])
    return [expected + end for end in ends]
