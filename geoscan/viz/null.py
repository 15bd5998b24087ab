"""The scores that chance gives, with the blocks' scores among them."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from geoscan.errors import InputError
from geoscan.result.dataset import scan_numbers
from geoscan.result.description import noun_of
from geoscan.result.summary import judged_by_past
from geoscan.viz.style import BLOCK, INK, LEGEND, NUMBER, OBSERVED, set_title

#: Each block's number sits a tenth of the panel lower than the last, so no more fit.
MOST_SCORES = 8


def draw_null(ax: Axes, blocks: xr.Dataset) -> None:
    """Draw the simulated maxima of one scan: among several, the best block's or the first."""
    if "null_maxima" not in blocks.attrs:
        raise InputError("The scan ran no simulations, so it has no null. Scan with n_sim=999.")
    attrs = blocks.attrs
    counts = np.broadcast_to(attrs["n_sim"], attrs["n_scans"])
    scans = scan_numbers(blocks)
    scan = int(scans[0] if len(scans) else np.argmax(counts > 0))
    maxima = np.ravel(attrs["null_maxima"])[counts[:scan].sum() :][: counts[scan]]
    finite, critical = maxima[np.isfinite(maxima)], np.ravel(attrs["critical_value"])[scan]
    ax.hist(finite, bins=int(np.clip(np.sqrt(len(finite)), 8, 40)), color=OBSERVED, alpha=0.55)
    if np.isfinite(critical):
        label = f"critical value at the {100 * attrs['alpha']:g}% level"
        ax.axvline(critical, color=INK, linestyle="--", linewidth=1.2, label=label)
    # A score far beyond the rest would squeeze them into one bar, so it is written at the edge.
    edge = finite.max() + 2 * np.ptp(finite) if finite.size and np.ptp(finite) else np.inf
    observed = f"score of each {noun_of(attrs['model'])}"
    for rank, row in enumerate(np.flatnonzero(scans == scan)[:MOST_SCORES]):
        score, number = float(blocks["search_score"][row]), int(blocks["block"][row])
        at, height = min(score, edge), 0.92 - 0.1 * rank
        ax.axvline(at, 0, height, color=BLOCK, label=None if rank else observed)
        text, side = (f"{number}: {score:.1f} →", "right") if score > edge else (number, "center")
        ax.annotate(str(text), (at, height), (0, 0), ax.get_xaxis_transform(), ha=side, **NUMBER)
    draws = "earlier steps" if judged_by_past(blocks) else "simulations of chance"
    ax.set(xlabel="score", ylabel=draws)
    ax.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(**LEGEND | {"bbox_to_anchor": (0.5, -0.17)}, ncols=2)
    title = f"Best score in each of {len(maxima):,} {draws}"
    if len(counts) > 1:
        title += f" (scan {scan + 1} of {len(counts)})"
    set_title(ax, title)
