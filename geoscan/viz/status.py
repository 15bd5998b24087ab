"""A monitor's status page: what is wrong with it, what it has found, and its recent record."""

from __future__ import annotations

import dataclasses
import datetime
import functools
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from geoscan.coords.layout import Layout, Selection
from geoscan.coords.wording import count_text, label_text
from geoscan.core.remedies import for_readers, without_equals
from geoscan.result.alerts import (
    ENDED,
    Alert,
    chance_rate,
    described,
    ending,
    nowcast_text,
    rarity,
    told,
)
from geoscan.result.description import capital, joined, noun_of
from geoscan.result.doubts import sorted_warnings
from geoscan.result.summary import subject_of
from geoscan.viz.outlines import CREDIT
from geoscan.viz.page import Picture, picture, write_page
from geoscan.viz.panels import map_axes
from geoscan.viz.prose import raised
from geoscan.viz.watched import Step, Watched, is_judged

#: Streams that get figures, of which each takes about a second. The table ranks them all.
MOST_DRAWN = 4
#: Lines of a list. A folder of bad files, or years of history, would bury the rest of the page.
MOST_LINES = 8
#: Inches. Two series fit side by side, and one is legible on a phone.
SERIES = (5.0, 2.7)


@dataclasses.dataclass
class Status:
    """All that the page tells. A monitor whose state cannot be read has only its ``failure``."""

    #: Why the last run did not finish.
    failure: str = ""
    #: Whatever else makes the monitor's silence mean less than it seems to.
    problems: list[str] = dataclasses.field(default_factory=list)
    #: The files that are not taken in, each with the reason.
    waiting: Mapping[Path, str] = dataclasses.field(default_factory=dict)
    rejected: Mapping[Path, str] = dataclasses.field(default_factory=dict)
    #: Of the last step's model, and of the last run that took anything in.
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()
    #: The steps held, and how they are scanned.
    held: tuple[xr.DataArray, Layout] | None = None
    #: The same less their climatology, or with their reporting delays, if they have either.
    anomalies: xr.Variable | None = None
    triangle: xr.DataArray | None = None
    model: str = ""
    #: What a step is judged by, in words.
    method: str = ""
    recurrence: float = math.nan
    #: The latest verdicts, oldest first, and the latest alerts of each recent outbreak.
    steps: Sequence[Step] = ()
    alerts: Sequence[Alert] = ()
    #: When the last step was first seen, and when the next will be overdue, in seconds since 1970.
    arrived: float | None = None
    due: float | None = None


class Stream(NamedTuple):
    """One of a run's scans, with its own verdicts and the alerts of its open events."""

    name: str
    selection: Selection
    steps: list[Step]
    alerts: list[Alert]

    @property
    def margin(self) -> float | None:
        """How far the last score lies above its threshold. There is no score without an excess."""
        return _margin(self.steps[-1])

    def urgency(self) -> tuple[bool, float]:
        """Rank open events first, then what could not be judged, then the nearest to an alert."""
        return bool(self.alerts), math.inf if self.margin is None else self.margin

    def row(self, noun: str) -> dict[str, str]:
        """Return its row of the ranking."""
        last, events = self.steps[-1], len({alert["outbreak"] for alert in self.alerts})
        state = "not judged" if self.margin is None else "no alert"
        alerted = [label_text(step["time"]) for step in self.steps if step["alert"]]
        return {
            "stream": self.name,
            "state": count_text(events, f"open {noun}") if events else state,
            **{k: "" if last.get(k) is None else f"{last[k]:.1f}" for k in ("score", "threshold")},
            "steps that alerted": f"{len(alerted)} of {sum(map(is_judged, self.steps))}",
            "last alert": "".join(alerted[-1:]),
        }


def write_status(status: Status, path: Path, now: float) -> None:
    """Write the page, whole or not at all."""
    judged = next((s["time"] for s in reversed(status.steps) if is_judged(s)), None)
    # An event that has ``since`` is open, through quiet steps too, until a line ends it.
    current = [
        a for a in status.alerts if a["status"] != ENDED and ("since" in a or a["time"] == judged)
    ]
    current.sort(key=lambda alert: (alert["time"], alert["search_score"]), reverse=True)
    streams, noun = _streams(status, current), noun_of(status.model, watched=True)
    problems = [
        *map(for_page, status.problems),
        *_few(
            [f"{path.name} was rejected. {for_page(why)}" for path, why in status.rejected.items()]
        ),
        *_few([f"{path.name} is waiting: {for_page(why)}" for path, why in status.waiting.items()]),
    ]
    numbers = {alert["outbreak"] for alert in current}
    earlier = {a["outbreak"]: a for a in reversed(status.alerts) if a["outbreak"] not in numbers}
    failed, others = sorted_warnings(status.warnings)
    notes = [note for note in status.notes if note not in status.warnings]
    write_page(
        path,
        "status.html",
        title=_title(status, len(numbers), noun, troubled=bool(problems)),
        subject="",
        noun=noun,
        failure=for_page(status.failure),
        problems=problems,
        facts=_facts(status, len(streams), now),
        due=status.due if status.due and status.due > now else None,
        table=_ranking(streams, noun),
        shown_rows=2 * MOST_LINES,
        streams=[
            _section(status, stream, drawn=rank < MOST_DRAWN)
            for rank, stream in enumerate(streams)
            if rank < MOST_DRAWN or stream.alerts
        ],
        earlier=_few([_past(alert, noun) for alert in earlier.values()]),
        failed=_few([*map(for_page, failed)]),
        warnings=_few([*map(for_page, others)]),
        notes=_few([*map(for_page, notes)]),
        credit=CREDIT * any("lat_centre" in alert for alert in current),
    )


def for_page(message: str) -> str:
    """Leave out what only the person who runs the monitor could act on: its flags and keywords."""
    return message and (for_readers(message) or "The run's messages say more.")


def moment(seconds: float) -> str:
    """Word a time of day in this machine's zone."""
    return f"{datetime.datetime.fromtimestamp(seconds).astimezone():%Y-%m-%d %H:%M %Z}"


def _few(lines: Sequence[str]) -> list[str]:
    rest = len(lines) - MOST_LINES
    return [*lines[:MOST_LINES], *[f"And {rest:,} more."] * (rest > 0)]


def _title(status: Status, events: int, noun: str, *, troubled: bool) -> str:
    subject = f" of {subject_of(status.held[0])}" if status.held else ""
    found = count_text(events, f"open {noun}") * bool(events)
    if status.failure or troubled:
        state = "has stopped" if status.failure else "needs attention"
        return capital(joined(found, f"the monitor{subject} {state}", by=", and "))
    as_of = label_text(status.steps[-1]["time"])
    return f"{found or f'No open {noun}'} in{subject.removeprefix(' of')}, as of {as_of}"


def _facts(status: Status, streams: int, now: float) -> dict[str, str]:
    facts = {"Page written": moment(now)}
    if status.held:
        seen = f"first seen {moment(status.arrived)}" if status.arrived else ""
        facts["Last step received"] = joined(label_text(status.held[1].scanned[0].labels[-1]), seen)
    if steps := [*filter(is_judged, status.steps)]:
        alerted = sum(step["alert"] for step in steps)
        facts["Last step judged"] = joined(label_text(steps[-1]["time"]), status.method)
        facts["Steps that alerted"] = (
            f"{alerted:,} of the last {len(steps):,}, where "
            f"{chance_rate(status.recurrence, streams)}"
        )
    return facts


def _streams(status: Status, current: Sequence[Alert]) -> list[Stream]:
    """Return the run's scans, those that most need attention first."""
    if status.held is None or not status.steps:
        return []
    layout, streams = status.held[1], []
    for selection in layout.selections():
        name, steps = layout.place(selection), [*status.steps]
        if name:
            steps = [_own(step, name) for step in steps]
        labels = {f"{a.name}_start": label_text(a.labels[selection[a.name]]) for a in layout.looped}
        own = [a for a in current if all(label_text(a[key]) == at for key, at in labels.items())]
        streams.append(Stream(without_equals(name), selection, steps, own))
    return sorted(streams, key=Stream.urgency, reverse=True)


def _own(step: Step, name: str) -> Step:
    """Return one stream's part in a step's verdict."""
    own = step.get("streams", {}).get(name, {})
    alert = step["alert"] and (margin := _margin(own)) is not None and margin >= 0
    return {"time": step["time"], "alert": alert, **own}


def _margin(step: Step) -> float | None:
    if not is_judged(step):
        return None
    score, threshold = step.get("score"), step.get("threshold")
    return -math.inf if score is None else math.inf if threshold is None else score - threshold


def _ranking(streams: Sequence[Stream], noun: str) -> dict[str, list[str]]:
    rows = [stream.row(noun) for stream in streams if stream.name]
    return {heading: [row[heading] for row in rows] for first in rows[:1] for heading in first}


def _section(status: Status, stream: Stream, *, drawn: bool) -> dict[str, Any]:
    assert status.held is not None
    watched = Watched(
        *status.held, stream.selection, status.model, status.anomalies, status.triangle
    )
    lead, record = None, list[Picture]()
    if drawn and stream.alerts and map_axes(watched.layout):
        lead = picture(
            functools.partial(watched.draw_events, alerts=stream.alerts), "Map of the alerts"
        )
    if drawn:
        figures = {"The recent data": watched.draw_record}
        if any(map(is_judged, stream.steps)):
            figures["Scores and threshold"] = watched.draw_scores
        record = [
            picture(functools.partial(draw, steps=stream.steps), words, SERIES)
            for words, draw in figures.items()
        ]
    return {
        "name": capital(stream.name),
        "events": [_event(a, watched.layout, stream.steps[-1]["time"]) for a in stream.alerts],
        "map": lead,
        "record": record,
        "nowcast": _nowcast(watched),
    }


def _nowcast(watched: Watched) -> str:
    """Tell what the last step's count will come to, if its reports are still coming."""
    if watched.nowcasts is None:
        return ""
    last = watched.nowcasts[:, -1].tolist()
    if math.isnan(last[0]):
        return "Reports are still coming, and there are too few steps for a nowcast."
    text = nowcast_text(dict(zip(("nowcast", "nowcast_low", "nowcast_high"), last, strict=True)))
    step = label_text(watched.layout.scanned[0].labels[-1])
    return f"Reports for {step} are still coming. The {text}."


def _event(alert: Alert, layout: Layout, last: object) -> dict[str, str]:
    """Tell an open event: where and since when, how anomalous, how large and how rare."""
    cluster, named = described(alert), {axis.name for axis in layout.looped}
    ranges = {name: span for name, span in cluster.ranges.items() if name not in named}
    dims = layout.horizontal.y, layout.horizontal.x
    cluster = dataclasses.replace(cluster, ranges=ranges, map_dims=dims)
    since = f" since {alert['since']}" if alert.get("since") and alert["status"] != "new" else ""
    noun = capital(noun_of(alert["model"], watched=True))
    name = f"{noun} {alert['outbreak']} ({alert['status']}{since})"
    text = joined(
        f"{capital(joined(cluster.when, cluster.effect('cases'), by=': '))}.",
        cluster.coverage,
        f"The places are {cluster.places(3 * MOST_LINES)}."
        * (" more" in cluster.where and bool(cluster.places())),
        rarity(cluster) and f"One as strong comes {rarity(cluster)}."
        if not cluster.doubted
        else "How rare it is cannot be told, as the model failed a check.",
        f"It has not alerted since {label_text(alert['time'])}." * (alert["time"] != last),
        by=" ",
    )
    return {"heading": joined(name, cluster.where, by=": "), "text": raised(text)}


def _past(alert: Alert, noun: str) -> str:
    name = f"{capital(noun)} {alert['outbreak']}"
    if alert["status"] == ENDED:
        return raised(f"{name} has ended. {ending(alert)}.")
    return raised(f"{name} last alerted at {label_text(alert['time'])}: {told(alert)}.")
