"""Observed against expected along one dim, with the blocks shaded."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from geoscan.viz.rulers import Ruler
from geoscan.viz.scene import Region, Scene, Sums
from geoscan.viz.style import BLOCK, INK, NUMBER, OBSERVED, literal, with_units

#: Up to this many steps are each marked with a dot.
MOST_DOTS = 60


def draw_series(ax: Axes, scene: Scene, along: int, sums: Sums, regions: Sequence[Region]) -> None:
    """Draw sums of counts, or means of measurements, along one of the engine's axes."""
    ruler = Ruler(scene.layout.scanned[along])
    edges, few = ruler.edges, len(ruler.centres) <= MOST_DOTS
    cells = 1.0 if scene.counts else np.maximum(sums.cells, 1)
    ax.plot(
        ruler.centres,
        sums.observed / cells,
        color=OBSERVED,
        linewidth=1.4 if few else 0.8,
        marker="o",
        markersize=3.5 if few else 0.8,
        label="observed (medians of bins)" if scene.model == "robust" else "observed",
    )
    if sums.expected is not None:
        ax.plot(ruler.centres, sums.expected / cells, "--", color=INK, lw=1.2, label="expected")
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
    ax.set_xlim(edges[0], edges[-1])
    ax.margins(y=0.12)
    if scene.counts:
        ax.set_ylim(bottom=0)
    ruler.mark(ax.xaxis)
    name = with_units(scene.array.name, scene.array.attrs)
    averaged = not scene.counts and sums.cells.max() > 1
    ax.set_ylabel(literal(f"mean {name}" if averaged else name, 38))
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=2, frameon=False, fontsize=9)
