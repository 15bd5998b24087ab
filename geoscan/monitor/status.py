"""How a monitor is faring, read from its state: what it found, and why its silence may mislead."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from geoscan.api.request import default_dims, noted
from geoscan.climatology.anomalies import anomalies_from
from geoscan.climatology.inverse import in_units
from geoscan.coords.axes import Axis
from geoscan.coords.delays import has_delays, without_delays
from geoscan.coords.earth.bounds import with_cell_metadata
from geoscan.coords.layout import Layout
from geoscan.coords.time import dates
from geoscan.coords.wording import count_text, label_text
from geoscan.core.source import Mask
from geoscan.errors import InputError
from geoscan.monitor.history import latest_fit
from geoscan.monitor.state import State
from geoscan.result.alerts import method_text
from geoscan.result.description import listed
from geoscan.result.rows import plain
from geoscan.viz.status import Status, moment
from geoscan.viz.watched import is_judged

#: Arrivals from which the usual wait is learnt, as daily data may come weekly. The median of their
#: gaps is not moved by a holiday or two.
ARRIVALS = 6
#: Data is overdue once it has missed a turn: after twice the usual wait, taken as an hour or more.
TURNS, LEAST_WAIT = 2, 3600
#: It is stale once its last step ended so many steps ago, or so many seconds if that is more.
#: Reanalyses and notifications come up to two weeks late.
LAG_STEPS, LEAST_LAG = 3, 14 * dates.SECONDS_PER_DAY
#: A gap among so many latest steps may hide an event that is still going on.
LATEST = 8
#: Steps or streams named in a sentence.
MOST_NAMED = 4


def read_status(state: State, notes: Sequence[str], now: float) -> Status:
    """Return the status, and store what this run saw that later pages need: news and its time."""
    progress, recent, seen = state.progress, state.section("recent"), state.section("status")
    status = Status(
        steps=recent.get("steps", ()),
        alerts=recent.get("alerts", ()),
        warnings=recent.get("notes", ()),
    )
    if (window := state.window()) is None:
        status.problems.append("No data has been received.")
        return status
    array, settings = with_cell_metadata(window[progress.variable], window), progress.settings
    gaps = [*_gaps(*_laid_out(array, settings))]
    if joint := settings.get("joint"):
        array = array.sum(joint, min_count=1, keep_attrs=True)
    status.triangle = array if has_delays(array) else None
    array, layout = _laid_out(array, settings)
    time, before = layout.scanned[0], dict(seen)
    if seen.get("last") != (last := plain(time.labels[-1])):
        seen |= {
            "last": last,
            "arrivals": [*seen.get("arrivals", ()), now][-ARRIVALS:],
            "notes": [],
        }
    seen["notes"] = list(notes or seen["notes"])
    if seen != before:
        state.save()
    status.held, status.recurrence = (array, layout), settings["recurrence"]
    status.model = progress.model or settings["model"]
    status.anomalies = _anomalies(array, state)
    status.method = method_text(settings, status.model)
    status.notes, status.arrived = seen["notes"], seen["arrivals"][-1]
    status.due, why = min(_deadlines(time, seen["arrivals"]), default=(None, ""))
    status.problems += [why] * (status.due is not None and status.due <= now)
    if not status.steps or array.fillna(0).any():  # a window without a case needs no scan
        status.problems += _unjudged(state, status.steps, last)
    status.problems += gaps
    return status


def _laid_out(array: xr.DataArray, settings: dict[str, Any]) -> tuple[xr.DataArray, Layout]:
    array = without_delays(array)
    dims = np.ravel(settings.get("dims") or default_dims(array)).tolist()
    dims = [dim for dim in dims if dim != settings.get("joint")]
    return array, Layout.of(array, dims, boxes=settings.get("shape") == "box")


def _anomalies(array: xr.DataArray, state: State) -> xr.Variable | None:
    """Return the steps less their climatology, unless there is none yet for all their places."""
    if (fit := latest_fit(state.folder)) is None:
        return None
    try:
        with noted():  # the verdicts have said it
            found = in_units(anomalies_from(array, fit, short=True))
    except InputError:
        return None
    return None if found is None else found.load()


def _deadlines(time: Axis, arrivals: Sequence[float]) -> Iterator[tuple[float, str]]:
    """Yield the times by which new data should have come, each with what to say after it."""
    waits = [float(np.median(np.diff(arrivals)))] if arrivals[1:] else []
    if time.is_dated and (timeline := time.timeline) is not None and time.size > 1:
        waits.append(float(timeline.step))
        if dates.calendar_of(time.labels) == "standard":
            lag = max(LAG_STEPS * waits[-1], LEAST_LAG)
            yield (
                float(timeline.ends[-1] + lag),
                f"The data is old: it ends at {label_text(time.labels[-1])}.",
            )
    if waits:
        due = arrivals[-1] + TURNS * max(*waits, LEAST_WAIT)
        yield due, f"New data is overdue: no new step has come since {moment(arrivals[-1])}."


def _unjudged(state: State, steps: Sequence[Any], last: object) -> Iterator[str]:
    """Say so if the last step has no verdict. One that still lacks some days needs none yet."""
    if not steps and state.progress.scans:
        yield "The verdicts so far are only in the log of alerts. The next step will show here."
    elif not state.progress.scans:
        yield "No step has been judged yet."
    elif not is_judged(steps[-1]):
        yield f"The step of {label_text(steps[-1]['time'])} could not be judged."
    elif steps[-1]["time"] != last and not state.sources.incomplete:
        yield f"The step of {label_text(last)} has not been judged."


def _gaps(array: xr.DataArray, layout: Layout) -> Iterator[str]:
    """Tell of recent steps with no data, and of streams and places that have just fallen silent."""
    time = layout.scanned[0]
    order = time.order[-LATEST:]
    latest = array.isel({time.name: order[order >= 0]}).notnull().transpose(time.name, ...)
    filled = order >= 0
    filled[filled] = latest.values.reshape(len(latest), -1).any(axis=1)
    if not filled.all():
        known = time.order[: time.length - len(order) + int(filled.argmin())]
        after = f", the first after {label_text(time.labels[known.max()])}" if known.size else ""
        yield f"There is no data for {(~filled).sum()} of the last {len(order)} steps{after}."
    silent = [
        " of ".join(filter(None, [lost, layout.place(selection)]))
        for selection in (layout.selections() if filled[-1] else ())
        if (lost := _lost(latest.isel(selection).values, layout)) is not None
    ]
    if silent:
        rest = len(silent) - MOST_NAMED
        named = listed(silent[:MOST_NAMED] + [f"{rest:,} more"] * (rest > 0))
        yield f"The last step has no data for {named}."


def _lost(valid: Mask, layout: Layout) -> str | None:
    """Count what always had data until the last step: "" for all there is, and None for nothing."""
    if not valid[-1].any():
        return ""
    lost = int((valid[:-1].all(axis=0) & ~valid[-1]).sum()) if len(valid) > 1 else 0
    return count_text(lost, "cell" if layout.places is None else "place") if lost else None
