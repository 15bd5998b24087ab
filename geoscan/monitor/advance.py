"""A monitor's state, moved on by the steps that have come."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any

import xarray as xr

from geoscan.coords.wording import label_text
from geoscan.errors import InputError
from geoscan.monitor.history import History, StoredHistory
from geoscan.monitor.intake import RECENT, Merged, steps_of
from geoscan.monitor.outbreaks import Alert
from geoscan.monitor.recent import remember
from geoscan.monitor.replay import Routine
from geoscan.monitor.spells import announce
from geoscan.monitor.state import State
from geoscan.monitor.verdict import Verdict
from geoscan.result.rows import plain


@dataclasses.dataclass
class News:
    """What one commit to the state added."""

    alerts: list[Alert] = dataclasses.field(default_factory=list)
    notes: list[str] = dataclasses.field(default_factory=list)
    steps: int = 0
    scans: int = 0


def advance(state: State, routine: Routine, merged: Merged) -> Iterator[News]:
    """Judge each step that is due, and commit as soon as a new one has been scanned."""
    progress, total = state.progress, len(merged.times)
    progress.variable = merged.like.name
    incomplete = state.sources.incomplete if merged.incomplete is None else merged.incomplete
    labels = merged.data[merged.like.clock].values
    first = routine.first_step(labels, progress.steps - merged.done)
    due = _unsettled(state, merged, labels, first) if routine.reference else _due(state, merged)
    due = [step for step in due if first <= step < total - incomplete]
    state.sources.incomplete = False
    news, taken, history = News(), merged.done, StoredHistory(state.folder)

    def commit(window: xr.Dataset, stop: int) -> News:
        news.steps = stop - taken
        progress.steps += news.steps
        progress.scans += news.scans
        state.commit(window, news.alerts)
        return news

    window = None
    if routine.window is None:
        window = steps_of(merged.data, merged.like, 0, total)
        merged = dataclasses.replace(merged, data=window)
    for verdict in _judged(routine, merged, due, history):
        news.notes += verdict.notes
        news.scans += bool(verdict.model)
        alerts = announce(
            verdict, merged.like.clock, labels[verdict.step], progress, state.section("spells")
        )
        news.alerts += alerts
        remember(state.section("recent"), labels[verdict.step], verdict, alerts)
        if routine.request.model == "auto" and verdict.model:
            progress.model = verdict.model
        if verdict.window is not None and verdict.step == total - 1:
            window = verdict.window
        elif verdict.window is not None and verdict.step >= merged.done:
            yield commit(verdict.window, verdict.step + 1)
            news, taken = News(), verdict.step + 1
    if window is None:
        window = steps_of(merged.data, merged.like, total - (routine.window or 0), total)
    # Values that the model refuses must not be kept, or removing their file would not help.
    routine.check_values(window, merged.like)
    if not due and progress.scans and (merged.revised or merged.late) and first < total:
        list(_judged(routine, merged, [total - 1], history))
    state.sources.incomplete = incomplete
    news.notes += ["The last step is incomplete. It will be judged once it is whole."] * incomplete
    yield commit(window, total)


def _due(state: State, merged: Merged) -> list[int]:
    """Return the new steps, after those from the last alert on that were revised or incomplete."""
    again = {step for step in merged.revised if step >= merged.done - RECENT}
    if state.sources.incomplete:
        again.add(merged.done - 1)
    alerted = max((outbreak["time"] for outbreak in state.progress.outbreaks), default=-math.inf)
    later = sorted(step for step in again if merged.times[step] >= alerted)
    return [*later, *range(merged.done, len(merged.times))]


def _unsettled(state: State, merged: Merged, labels: Any, earliest: int) -> list[int]:
    """Return the new steps, after the latest ones whose sums hold a late or revised step.

    Those up to an alert stand. Steps that waited for history are tried again when some comes.
    """
    told = {each["time"]: each for each in state.section("recent").get("steps", ())}
    first = merged.done
    for step in range(merged.done - 1, max(earliest, 0) - 1, -1):
        said = told.get(plain(labels[step]))
        waited = merged.late and said is not None and not said["judged"]
        if (said and said["alert"]) or not (waited or step >= merged.done - RECENT):
            break
        first = step if waited or said is None or step in merged.revised else first
    return list(range(first, len(labels)))


def _judged(
    routine: Routine, merged: Merged, steps: Sequence[int], history: History
) -> Iterator[Verdict]:
    verdicts = routine.verdicts(merged.data, merged.like, steps, history)
    for step in steps:
        try:
            yield next(verdicts)
        except InputError as error:
            clock = merged.like.clock
            raise InputError(
                f"The monitor stopped at {clock}={label_text(merged.data[clock].values[step])}, "
                f"and will try that step again. {error}"
            ) from error
