"""What a map's colours stand for."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import matplotlib
import numpy as np
import scipy
from matplotlib import colors
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from geoscan.core.source import Floats
from geoscan.result.description import noun_of
from geoscan.viz.panels import Panel
from geoscan.viz.style import literal

#: Counts are sparse if the typical cell or place expects fewer cases than this. Below it, chance
#: alone often doubles a count, or leaves none.
SPARSE = 3.0
#: Cases added to both sides of a sparse place's ratio: enough that one chance case cannot double
#: it, and few enough to leave a cluster's colour.
PSEUDOCOUNT = 2.0
#: A scale of ratios ends at one of these, so that its ticks are round.
LIMITS = (1.5, 2, 4, 8, 16)
#: Anomalies of these run from brown to green by custom, since a blue drought would read as wet.
WATER = re.compile(
    r"precip|\brain|soil moisture|drought|\b(pr|prcp|rr|tp|spe?i|pdsi)\b", re.IGNORECASE
)


class Shading(NamedTuple):
    """A value for each cell or place, their name, and matplotlib's keywords to colour them."""

    values: Floats
    label: str
    paint: dict[str, Any]


def shading_of(panel: Panel) -> Shading:
    """Show the effect, on a scale that takes in most of the blocks; or else the values."""
    if panel.of_probability:
        values = np.max([each.probability for each in panel.memberships.values()], axis=0)
        shades = matplotlib.colormaps["Oranges"](np.linspace(0, 0.8, 10))
        paint = {"cmap": colors.ListedColormap(shades), "norm": colors.Normalize(0, 1)}
        which = "the" if len(panel.memberships) == 1 else "a"
        label = f"probability of being in {which} {noun_of(panel.scene.model)}"
        return Shading(values, label, paint)
    scene, sums = panel.scene, panel.sums
    inside = np.zeros(sums.cells.shape, dtype=np.bool_)
    for region in panel.regions:
        inside[np.ix_(*panel.masks(region))] = True
    cells = np.maximum(sums.cells, 1)
    if sums.expected is None:
        values = sums.observed if scene.counts else sums.observed / cells
        return Shading(values, scene.quantity, {"cmap": "viridis", "norm": colors.Normalize()})
    wet = scene.departures and WATER.search(scene.quantity)
    shades = matplotlib.colormaps["BrBG" if wet else "RdBu_r"](np.linspace(0.08, 0.92, 255))
    if scene.ratios:
        values, label = _ratios(panel, sums.observed, sums.expected)
        high = max(_quantile(values, 0.98, 2.0), _quantile(values[inside], 0.5, 1.0))
        limit = next((each for each in LIMITS if each >= high / 1.1), LIMITS[-1])
        # Empty cells are the commonest in sparse counts, and should not shout.
        shades[:127] = matplotlib.colormaps["RdBu_r"](np.linspace(0.22, 0.5, 127))
        norm: colors.Normalize = colors.LogNorm(1 / limit, limit)
        values = np.maximum(values, 0.5 / limit)
    else:
        values = (sums.observed - sums.expected) / cells
        sizes = np.abs(values)
        limit = max(_quantile(sizes, 0.995, 1.0), _quantile(sizes[inside], 0.9, 0.0)) or 1.0
        label = scene.quantity if scene.departures else f"{scene.quantity}, less {scene.against}"
        norm = colors.Normalize(-limit, limit)
    return Shading(values, label, {"cmap": colors.ListedColormap(shades), "norm": norm})


def _ratios(panel: Panel, observed: Floats, expected: Floats) -> tuple[Floats, str]:
    counts = panel.scene.counts
    label = f"{'relative risk' if counts else 'ratio'} (observed / {panel.scene.against})"
    scanned = expected > 0
    expected = np.where(scanned, expected, np.nan)
    if not counts or (typical := _quantile(expected, 0.5, SPARSE)) >= SPARSE:
        return observed / expected, label
    if observed.ndim == 1:
        ratios = (observed + PSEUDOCOUNT) / (expected + PSEUDOCOUNT)
        return ratios, f"{label}, drawn towards 1 where cases are few"
    # The kernel holds enough cases for a ratio, unless that would blur a block away.
    sides = (mask.sum() for region in panel.regions for mask in panel.masks(region))
    narrowest = min(sides, default=len(observed) // 4)
    width = min(np.sqrt(2 * SPARSE / (4 * np.pi * typical * scanned.mean())), narrowest / 3)
    above, below = (
        scipy.ndimage.gaussian_filter(np.where(scanned, part, 0), width, mode="constant")
        for part in (observed, expected)
    )
    return above / np.where(scanned, below, np.nan), f"{label}, smoothed as cases are few"


def _quantile(values: Floats, share: float, otherwise: float) -> float:
    finite = values[np.isfinite(values)]
    return float(np.quantile(finite, share)) if finite.size else otherwise


def draw_colour_bar(ax: Axes, cells: ScalarMappable, shading: Shading, *, below: bool) -> None:
    """Put the colour bar beside or below a map."""
    low, high = cells.get_clim()
    ends = bool((shading.values < low).any()) + 2 * bool((shading.values > high).any())
    bar = ax.figure.colorbar(
        cells,
        ax=ax,
        location="bottom" if below else "right",
        extend=("neither", "min", "max", "both")[ends],
        shrink=0.75,
        aspect=28,
        pad=0.03,
    )
    bar.set_label(literal(shading.label, 56 if below else 40), fontsize=9)
    bar.ax.tick_params(labelsize=8.5)
    if isinstance(cells.norm, colors.LogNorm):
        above = [each for each in LIMITS if each == high or 2 <= each < high]
        words = [*(f"1/{each:g}" for each in above), "1", *(f"{each:g}" for each in above)]
        bar.set_ticks([*(1 / each for each in above), 1, *above], labels=words)
        bar.minorticks_off()
