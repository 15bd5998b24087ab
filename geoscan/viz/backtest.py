"""A backtest's figure: the record with its alerts, over each step's score and threshold."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from geoscan.coords.time import dates
from geoscan.result.alerts import headline
from geoscan.viz.fonts import add_fonts
from geoscan.viz.style import BLOCK, FOOTPRINT, INK, OBSERVED, literal

#: Inches. It is as wide as a page, since a record of years has hundreds of steps.
SIZE = (10.0, 5.6)
LABELS = {"total": "reported by now", "score": "score"}


def plot_backtest(backtest: xr.Dataset, *, shown: bool = True) -> Figure:
    """Draw a backtest in a new figure, which joins the user's session if it is to be ``shown``."""
    figure = (pyplot.figure if shown else Figure)(figsize=SIZE, layout="constrained")
    (dim,) = backtest["alert"].dims
    time, alert = backtest[dim].values, backtest["alert"].values
    if time.dtype.kind == "O":  # a calendar that matplotlib does not know
        time = np.array([t.year + (t.dayofyr - 1) / dates.days_per_year(time) for t in time])
    above, below = figure.subplots(2, sharex=True)
    delayed = "nowcast" in backtest
    if delayed:
        ends = backtest["nowcast_low"], backtest["nowcast_high"]
        above.fill_between(time, *ends, color=FOOTPRINT, alpha=0.25, lw=0, label="90% interval")
        above.plot(time, backtest["nowcast"], color=FOOTPRINT, linewidth=1, label="nowcast")
    for ax, name in ((above, "total"), (below, "score")):
        values = backtest[name].values
        ax.plot(time, values, color=OBSERVED, linewidth=1, label=LABELS[name])
        ax.plot(time[alert], values[alert], "o", color=BLOCK, markersize=5, label="alert")
        ax.spines[["top", "right"]].set_visible(False)
    if delayed:  # whose first intervals may be wide enough to flatten all the rest
        top = 1.6 * float(np.fmax(backtest["total"], backtest["nowcast"]).max())
        above.set_ylim(0, min(above.get_ylim()[1], max(top, 1)))
        above.legend(loc="best", ncols=4, frameon=False, fontsize=8.5)
    below.plot(time, backtest["threshold"], color=INK, linewidth=1, ls="--", label="threshold")
    highest = backtest["threshold"].where(np.isfinite(backtest["threshold"])).max()
    if backtest["score"].max() > 8 * abs(highest) + 8:  # or one outbreak flattens all the rest
        below.set_yscale("symlog", linthresh=10, linscale=2)
        below.yaxis.set_major_formatter(ScalarFormatter())
    above.set_ylabel(literal(f"{backtest.attrs['variable']} in each step", 30))
    below.set_ylabel("score")
    figure.legend(
        *below.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    above.set_title(headline(backtest), fontsize=10.5, loc="left")
    add_fonts(figure)
    return figure
