"""Figures of a result. Only those for the user's own session go through pyplot."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geoscan.errors import InputError
from geoscan.models import Model
from geoscan.result.dataset import as_result
from geoscan.viz.fonts import add_fonts
from geoscan.viz.maps import draw_map
from geoscan.viz.null import draw_null
from geoscan.viz.panels import Panel, count_shown, overview, rows_of
from geoscan.viz.scene import scenes
from geoscan.viz.series import draw_series
from geoscan.viz.style import PANEL, set_title


def plot(
    holder: xr.DataArray | xr.Dataset,
    blocks: xr.Dataset,
    model: Model | str | None,
    ax: Axes | Sequence[Axes] | None,
) -> Figure:
    """Draw a result over its data, in new axes or in those given."""
    blocks = as_result(blocks)
    rows = rows_of(scenes(holder, blocks, model))
    panels = [panel for row in rows for panel in row]
    axes = list(np.ravel(np.asarray(_grid(len(rows), len(rows[0])) if ax is None else ax)))
    if len(axes) == 1 and len({panel.scene for panel in panels}) == 1:
        panels = [overview(panels[0].scene)]
    if len(axes) != len(panels) or not all(isinstance(each, Axes) for each in axes):
        raise InputError(
            f"These blocks take {len(rows)} by {len(rows[0])} panels. Pass as many matplotlib "
            "axes, or choose blocks with blocks.isel(block=[0])."
        )
    for panel, each in zip(panels, axes, strict=True):
        draw_panel(each, panel, in_degrees=ax is not None)
    figure = _figure_of(axes[0])
    if ax is None and (shown := count_shown(panels)) < blocks.sizes["block"]:
        figure.suptitle(f"{shown} of the {blocks.sizes['block']} blocks")
    return figure


def plot_null(blocks: xr.Dataset, ax: Axes | None) -> Figure:
    """Draw a result's null distribution."""
    blocks = as_result(blocks)
    axes = _grid(1, 1)[0] if ax is None else ax
    draw_null(axes, blocks)
    return _figure_of(axes)


def draw_panel(ax: Axes, panel: Panel, *, in_degrees: bool = False) -> None:
    """Read the data that a panel needs, and draw it."""
    if panel.is_map:
        draw_map(ax, panel, in_degrees=in_degrees)
    else:
        draw_series(ax, panel)
    set_title(ax, panel.title)
    add_fonts(ax.figure)


def _grid(rows: int, columns: int) -> list[Axes]:
    from matplotlib import pyplot

    size = (PANEL[0] * columns, PANEL[1] * rows) if columns > 1 else (6.8, 4.8 * rows)
    figure = pyplot.figure(figsize=size, layout="constrained")
    # Subfigures keep a map's colour bar and aspect from shaping its neighbours.
    return [part.add_subplot() for part in figure.subfigures(rows, columns, squeeze=False).flat]


def _figure_of(ax: Axes) -> Figure:
    figure = ax.figure
    while not isinstance(figure, Figure):
        figure = figure.figure
    return figure
