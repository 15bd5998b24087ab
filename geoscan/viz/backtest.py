"""A backtest's figure: the record with its alerts, over each step's score and threshold."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from geoscan.coords.time import dates
from geoscan.result.alerts import headline
from geoscan.viz.style import BLOCK, INK, OBSERVED, literal

SIZE = (10.0, 5.6)


def plot_backtest(backtest: xr.Dataset) -> Figure:
    """Draw a backtest in a new figure of the user's session."""
    from matplotlib import pyplot

    return _draw(pyplot.figure(figsize=SIZE, layout="constrained"), backtest)


def save_backtest(backtest: xr.Dataset, path: Path, kind: str) -> None:
    """Draw a backtest into a file."""
    _draw(Figure(SIZE, layout="constrained"), backtest).savefig(path, format=kind, dpi=130)


def _draw(figure: Figure, backtest: xr.Dataset) -> Figure:
    (dim,) = backtest["alert"].dims
    time, alert = backtest[dim].values, backtest["alert"].values
    if time.dtype.kind == "O":  # a calendar that matplotlib does not know
        time = np.array([t.year + (t.dayofyr - 1) / dates.days_per_year(time) for t in time])
    above, below = figure.subplots(2, sharex=True)
    for ax, name in ((above, "total"), (below, "score")):
        values = backtest[name].values
        ax.plot(time, values, color=OBSERVED, linewidth=1, label=name)
        ax.plot(time[alert], values[alert], "o", color=BLOCK, markersize=5, label="alert")
        ax.spines[["top", "right"]].set_visible(False)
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
    return figure
