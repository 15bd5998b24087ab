"""The figures of a monitor's page: its open events on a map, and its recent record."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes

from geoscan.coords.axes import Axis
from geoscan.coords.delays import DELAY
from geoscan.coords.layout import Layout, Selection
from geoscan.coords.wording import count_text
from geoscan.core.source import Floats, Mask, Source
from geoscan.models import MODELS
from geoscan.models.nowcast import nowcast, pooled
from geoscan.result.alerts import Alert, described
from geoscan.result.description import joined
from geoscan.result.rows import plain
from geoscan.result.summary import subject_of
from geoscan.viz.fonts import add_fonts
from geoscan.viz.maps import draw_map
from geoscan.viz.panels import Panel, map_axes
from geoscan.viz.scene import Region, Scene
from geoscan.viz.style import BLOCK, FOOTPRINT, GAP, INK, LEGEND, OBSERVED, set_title, with_units
from geoscan.viz.ticks import AxisScale

#: A map compares an event with so many steps before it: enough for a steady mean, and of weekly
#: counts no more than one season.
BEFORE = 12
#: Steps of the record that are drawn, as many as a monitor keeps its verdicts for.
SHOWN = 120
#: Cases added to each place's earlier sum, so that one which had none still has a ratio.
HALF_A_CASE = 0.5
#: Steps that are drawn with a nowcast. Among more, the few that it corrects could not be seen.
SHOWN_WITH_NOWCAST = 30

#: A step's ``time``, ``score``, ``threshold`` and ``alert``.
Step = Mapping[str, Any]


def is_judged(step: Step) -> bool:
    """Whether a step was scanned. Where any case would alert, it has no finite threshold."""
    return bool(step.get("judged") or step.get("alert") or step.get("threshold") is not None)


@dataclass(frozen=True, eq=False)
class Watched:
    """One stream of the steps that a monitor holds."""

    array: xr.DataArray
    layout: Layout
    selection: Selection
    model: str
    #: The array less its climatology, if it is judged against one.
    anomalies: xr.Variable | None = None
    #: The array before its reporting delays were added up, if it has any.
    triangle: xr.DataArray | None = None

    @property
    def _counts(self) -> bool:
        return MODELS[self.model].counts

    @property
    def _quantity(self) -> str:
        if self.anomalies is None:
            return with_units(self.array.name, self.array.attrs)
        return with_units(f"anomaly of {subject_of(self.array)}", self.anomalies.attrs)

    @functools.cached_property
    def nowcasts(self) -> Floats | None:
        """Each step's estimated total and the ends of its interval, from all reports so far."""
        if self.triangle is None:
            return None
        time = self.layout.scanned[0]
        own = self.triangle.isel(self.selection).transpose(time.name, ..., DELAY)
        rows = pooled(np.asarray(own.values, dtype=np.float64))[time.order]
        return np.array(nowcast(np.where(time.order[:, None] < 0, np.nan, rows)))

    def _latest(self, steps: int) -> Floats:
        shown = self.array.variable if self.anomalies is None else self.anomalies
        source = self.layout.source(shown, self.selection)
        return source.read(max(source.shape[0] - steps, 0), source.shape[0])

    def draw_events(self, ax: Axes, alerts: Sequence[Alert]) -> None:
        """Outline the alerts' blocks, over the data of the first one's steps."""
        axes, layout, labels = map_axes(self.layout), self.layout, _labels(self.layout.scanned[0])
        first, stop = alerts[0][f"{layout.scanned[0].coordinate}_start"], alerts[0]["time"]
        # Data that was corrected since may no longer reach back to the alert's first step.
        start = labels.index(first) if first in labels else 0
        values = self._latest(len(labels) - start + BEFORE)
        earlier, during = np.split(values, [min(start, BEFORE)])
        during = during[: labels.index(stop) + 1 - start] if stop in labels else during
        usual = None
        if self.anomalies is not None:
            usual = Source.of(0.0, during.shape)
        elif len(earlier):
            mean = _mean(earlier, 0, HALF_A_CASE * self._counts)
            usual = Source.of(mean[None], during.shape)
        regions = tuple(
            Region(alert["outbreak"], False, self._masks(alert), usual, xr.Dataset())
            for alert in alerts
        )
        scene = Scene(
            self.array,
            layout,
            place="",
            model=self.model,
            observed=Source.of(during),
            expected=usual,
            regions=regions,
            quantity=self._quantity,
            departures=self.anomalies is not None,
            outliner=None,
            selection=self.selection,
            against=f"mean of the {count_text(len(earlier), 'step')} before",
        )
        draw_map(ax, Panel(scene, axes), in_degrees=False)
        set_title(ax, joined(subject_of(self.array), described(alerts[0]).when))
        add_fonts(ax.figure)

    def _masks(self, alert: Alert) -> tuple[Mask, ...]:
        masks = [np.ones(self.layout.shape[0], np.bool_)]
        for axis in self.layout.scanned[1:]:
            if (places := self.layout.places) is not None and axis.name == places.dim:
                inside = np.flatnonzero(np.isin(places.ids, alert["places"]))
            else:
                ends = alert[f"{axis.name}_start_index"], alert[f"{axis.name}_stop_index"]
                inside = np.arange(*ends) % axis.size
            masks.append(np.isin(axis.order, inside))
        return tuple(masks)

    def draw_record(self, ax: Axes, steps: Sequence[Step]) -> None:
        """Draw each step's total or mean, with any nowcast."""
        values = self._latest(SHOWN if self.triangle is None else SHOWN_WITH_NOWCAST)
        values = values.reshape(len(values), -1)
        series = _mean(values, 1) * (np.isfinite(values).sum(1) if self._counts else 1)
        time = self._along_time(ax, steps, series, "reported so far")
        if self.nowcasts is not None:
            estimate, low, high = self.nowcasts[:, -len(time) :]
            ax.plot(time, estimate, "--", color=FOOTPRINT, lw=1.2, zorder=1, label="nowcast")
            ax.fill_between(time, low, high, color=FOOTPRINT, alpha=0.2, lw=0, label="90% interval")
            ax.legend(**LEGEND, borderaxespad=3.4, ncols=4, columnspacing=1)
        if self.anomalies is not None:
            ax.axhline(0, color=INK, lw=0.6)
        if self._counts:
            ax.set_ylim(bottom=0)
        whole = ("in all" if self._counts else "mean of the map") * (values.shape[1] > 1)
        set_title(ax, joined(self._quantity, whole))
        add_fonts(ax.figure)

    def draw_scores(self, ax: Axes, steps: Sequence[Step]) -> None:
        """Draw each step's score against its threshold."""
        scale = AxisScale(_of_steps(self.layout.scanned[0], steps))
        score, threshold = _column(steps, "score"), _column(steps, "threshold")
        _draw_series(ax, scale, scale.centres, score, steps, "score")
        ax.stairs(threshold, scale.edges, baseline=None, color=INK, lw=1, label="threshold")
        _fit_scores(ax, score, threshold)
        ax.legend(**LEGEND, borderaxespad=3.4, ncols=3)
        set_title(ax, "score of the most unusual place and period")

    def _along_time(self, ax: Axes, steps: Sequence[Step], series: Floats, label: str) -> Floats:
        axis = self.layout.scanned[0]
        scale, judged = AxisScale(axis), {step["time"]: step for step in steps}
        time = scale.centres[-len(series) :]
        own = [judged.get(each, {}) for each in _labels(axis)[-len(series) :]]
        _draw_series(ax, scale, time, series, own, label)
        for run in scale.runs(np.pad(np.isnan(series), (axis.length - len(series), 0))):
            ax.axvspan(*run, color=GAP, lw=0)
        return time


def _draw_series(
    ax: Axes, scale: AxisScale, time: Floats, values: Floats, steps: Sequence[Step], label: str
) -> None:
    alert = np.array([bool(step.get("alert")) for step in steps])
    ax.plot(time, values, ".-", color=OBSERVED, lw=1, ms=2.5, label=label)
    ax.plot(time[alert], values[alert], "o", color=BLOCK, ms=5, label="alert", zorder=3)
    scale.mark(ax.xaxis)
    ax.set_xlabel("")
    ax.spines[["top", "right"]].set_visible(False)


def _fit_scores(ax: Axes, score: Floats, threshold: Floats) -> None:
    """Keep one large outbreak from flattening all the other scores."""
    highest = np.max(threshold[np.isfinite(threshold)], initial=0)
    if (score > 8 * highest + 8).any():
        ax.set_yscale("symlog", linthresh=10, linscale=2)
        ax.yaxis.set_major_formatter(ticker.ScalarFormatter())


def _of_steps(time: Axis, steps: Sequence[Step]) -> Axis:
    """Return the times of the verdicts, which may go further back than the data held."""
    labels = np.array(
        [step["time"] for step in steps], "M8[s]" if time.labels.dtype.kind == "M" else None
    )
    return Axis(time.name, time.coordinate, labels, {}, np.arange(len(labels)))


def _labels(time: Axis) -> list[Any]:
    """Return each step's label as an alert has it, and None for a missing step."""
    return [plain(time.labels[at]) if at >= 0 else None for at in time.order]


def _column(steps: Sequence[Step], key: str) -> Floats:
    return np.array([step.get(key) for step in steps], dtype=np.float64)


def _mean(values: Floats, axis: int, added: float = 0) -> Floats:
    valid = np.isfinite(values).sum(axis)
    return np.asarray((np.nansum(values, axis) + added) / np.where(valid, valid, np.nan))
