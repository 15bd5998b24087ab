"""A catalogue at a glance: when each event was, how long and how severe."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from geoscan.coords.layout import Layout
from geoscan.result.chronicle import entries_of
from geoscan.viz.basemap import HALO
from geoscan.viz.style import BLOCK, BORDER, INK, OBSERVED, literal, with_units
from geoscan.viz.ticks import AxisScale

#: Events dated beside their numbers, and events numbered. More would cover each other.
MOST_DATED, MOST_NUMBERED = 8, 30
#: Severities that span more than this factor get a logarithmic scale, or most would lie flat.
WIDEST_LINEAR = 12


def draw_timeline(ax: Axes, events: xr.Dataset, layout: Layout, steps: list[range]) -> None:
    """Draw a bar over each event's ``steps`` at the height of its severity."""
    scale, severity = AxisScale(layout.scanned[0]), events["severity"].values
    units = events["severity"].attrs.get("units", "")
    if severity.max(initial=0) >= 1e6:
        severity, units = severity / 1e6, f"million {units}".removesuffix(" 1")
    edges, numbers = scale.edges, events["block"].values.tolist()
    ends = np.array([edges[[each.start, min(each.stop, len(edges) - 1)]] for each in steps])
    ends = ends.reshape(-1, 2)
    middles, low = ends.mean(axis=1), events["z"].values < 0
    colours = np.where(low, OBSERVED, BLOCK).tolist()
    ax.set_xlim(edges[0], edges[-1])
    if len(numbers):
        wide = severity.max() > WIDEST_LINEAR * severity.min() > 0
        floor = severity.min() / 1.5 if wide else 0
        ax.set_yscale("log" if wide else "linear")
        if wide:
            ax.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        ax.yaxis.set_major_formatter("{x:,g}")
        ax.yaxis.set_minor_formatter("")
        ax.set_ylim(floor, severity.max() * ((severity.max() / floor) ** 0.12 if wide else 1.13))
        for (start, stop), height, colour in zip(ends, severity, colours, strict=True):
            ax.fill_between([start, stop], floor, height, color=colour, alpha=0.16, lw=0.8)
        ax.hlines(severity, ends[:, 0], ends[:, 1], colours, lw=3.5, gid="events", zorder=3)
        ax.scatter(middles, severity, 20, colours, zorder=3)
    legend = {}
    if low.any() and not low.all():
        legend = {
            w: Line2D([], [], color=c, lw=3.5) for w, c in (("high", BLOCK), ("low", OBSERVED))
        }
    for k, parent in enumerate(events["parent"].values.tolist()):
        if parent in numbers:
            heights = severity[[k, numbers.index(parent)]]
            (link,) = ax.plot(middles[[k, k]], heights, ":", color=BORDER, lw=1, gid="parent")
            legend["part of a longer event"] = link
    if legend:
        where: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        ax.legend(legend.values(), legend, ncols=3, frameon=False, fontsize=8.5, **where)
    scale.mark(ax.xaxis, room=2)
    if scale.axis.is_dated:
        ax.set_xlabel("")
    ax.set_ylabel(literal(with_units("severity", {"units": units})))
    ax.spines[["top", "right"]].set_visible(False)
    _name(ax, events, np.column_stack([middles, severity]))


def _name(ax: Axes, events: xr.Dataset, points: Any) -> None:
    """Number the events, and date the first, wherever there is room."""
    shares = (ax.transData + ax.transAxes.inverted()).transform(points)
    taken = [np.array([*at - 0.004, *at + 0.004]) for at in shares]
    for rank, entry in enumerate(entries_of(events, MOST_NUMBERED)):
        number = str(entry.row["block"])
        texts = [f"{number}: {entry.briefly}"] * (rank < MOST_DATED and bool(entry.when)) + [number]
        (x, y), spots = shares[rank], []
        for text in texts:
            width, height = 0.0078 * len(text) + 0.004, 0.055
            lefts = (x - width / 2, x + 0.008, x - width - 0.008, x - 0.004, x - width + 0.004)
            bottoms = (y + 0.012, y - height / 2, y - height / 2, y + 0.012, y + 0.012)
            spots += [
                (text, np.array([left, bottom, left + width, bottom + height]))
                for left, bottom in zip(lefts, bottoms, strict=True)
            ]
        for text, box in spots:
            crowded = any(((box[:2] < other[2:]) & (other[:2] < box[2:])).all() for other in taken)
            if not crowded and box[0] >= 0 and box[2] <= 1.01:
                taken.append(box)
                style: dict[str, Any] = {"ha": "center", "va": "center", "path_effects": HALO}
                centre = (box[:2] + box[2:]) / 2
                ax.text(
                    centre[0],
                    centre[1],
                    literal(text),
                    transform=ax.transAxes,
                    size=8,
                    c=INK,
                    **style,
                )
                break
