"""Figures of a result. Only those for the user's own session go through pyplot."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geoscan.api.events import scores_behind
from geoscan.errors import InputError
from geoscan.models import Model
from geoscan.result import chronicle
from geoscan.result.dataset import as_result, is_catalogue
from geoscan.result.description import noun_of
from geoscan.result.regions import layout_of, positions
from geoscan.result.scanned import scanned_arrays
from geoscan.result.summary import subject_of
from geoscan.viz.fonts import add_fonts
from geoscan.viz.maps import draw_map
from geoscan.viz.null import draw_null
from geoscan.viz.panels import Panel, count_shown, event_rows, overview, rows_of
from geoscan.viz.scene import event_scenes, scenes
from geoscan.viz.series import draw_series
from geoscan.viz.style import PANEL, TIMELINE, set_title
from geoscan.viz.timeline import draw_timeline

#: Events drawn under a timeline, which with it make a page.
MOST_EVENTS = 3


def plot(
    holder: xr.DataArray | xr.Dataset,
    blocks: xr.Dataset,
    model: Model | str | None,
    ax: Axes | Sequence[Axes] | None,
) -> Figure:
    """Draw a result over its data, in new axes or in those given."""
    blocks = as_result(blocks)
    if is_catalogue(blocks):
        return _plot_events(scores_behind(holder, blocks), blocks, ax)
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
        figure.suptitle(f"{shown} of the {blocks.sizes['block']} {noun_of(blocks.attrs['model'])}s")
    return figure


def _plot_events(
    holder: xr.DataArray | xr.Dataset, events: xr.Dataset, ax: Axes | Sequence[Axes] | None
) -> Figure:
    """Draw a timeline over the first events' maps and series; of one event, those alone."""
    numbers = events["block"].values.tolist()
    axes = [] if ax is None else list(np.ravel(np.asarray(ax)))
    shown = numbers[: MOST_EVENTS * (len(axes) != 1 or len(numbers) == 1)]
    rows = event_rows(event_scenes(holder, events.sel(block=shown)), shown)
    panels, timeline = [panel for row in rows for panel in row], len(numbers) != 1
    if ax is None:
        axes = _grid(len(rows), len(rows[0]) if rows else 1, timeline=timeline)
    elif len(axes) == 1:
        panels = panels[:1]
    if len(axes) != timeline + len(panels) or not all(isinstance(each, Axes) for each in axes):
        raise InputError(
            f"These events take {timeline + len(panels)} panels. Pass as many matplotlib axes, or "
            "one, or choose an event with events.isel(block=[0])."
        )
    if timeline:
        draw_catalogue(axes[0], holder, events)
    for panel, each in zip(panels, axes[timeline:], strict=True):
        draw_panel(each, panel, in_degrees=ax is not None)
    return _figure_of(axes[0])


def draw_catalogue(ax: Axes, holder: xr.DataArray | xr.Dataset, events: xr.Dataset) -> None:
    """Draw the timeline of a catalogue. No value is read."""
    array = next(iter(scanned_arrays(holder, events).values()))
    layout = layout_of(array, events)
    boxes = map(layout.footprint, positions(array, events).values())
    draw_timeline(ax, events, layout, [range(box.start[0], box.stop[0]) for box in boxes])
    set_title(ax, f"Events of {chronicle.subject(events, subject_of(array))}", width=60)
    add_fonts(ax.figure)


def plot_null(blocks: xr.Dataset, ax: Axes | None) -> Figure:
    """Draw a result's null distribution."""
    if is_catalogue(blocks := as_result(blocks)):
        raise InputError(
            "A catalogue of events is ranked and not tested, so it has no null distribution. Plot "
            "it with da.blockscan.plot(events), or test with identify."
        )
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


def _grid(rows: int, columns: int, *, timeline: bool = False) -> list[Axes]:
    from matplotlib import pyplot

    size = (PANEL[0] * columns, PANEL[1] * rows) if columns > 1 else (6.8, 4.8 * rows)
    heights = [TIMELINE[1]] * timeline + [size[1] / max(rows, 1)] * rows
    size = max(size[0], TIMELINE[0] * timeline), sum(heights)
    figure = pyplot.figure(figsize=size, layout="constrained")
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    cells = [grid[0, :]] * timeline + [
        grid[k] for k in range(timeline * columns, len(heights) * columns)
    ]
    # Subfigures keep a map's colour bar and aspect from shaping its neighbours.
    return [figure.add_subfigure(cell).add_subplot() for cell in cells]


def _figure_of(ax: Axes) -> Figure:
    figure = ax.figure
    while not isinstance(figure, Figure):
        figure = figure.figure
    return figure
