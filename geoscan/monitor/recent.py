"""What a monitor remembers of the steps that it judged last, for its status page."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from geoscan.monitor.outbreaks import Alert
from geoscan.monitor.verdict import Verdict
from geoscan.result.rows import plain

#: A third of a year of days, or over two years of weeks.
KEPT_STEPS = 120


def remember(recent: dict[str, Any], label: Any, verdict: Verdict, alerts: Sequence[Alert]) -> None:
    """Add a step, in place of any earlier verdict on it.

    ``recent`` holds the ``steps``, oldest first; the latest ``alerts`` of each outbreak that had
    one in them; and the ``notes`` on the last. Numbers that are not finite are None.
    """
    time = plain(label)
    step = _scored(verdict.score, verdict.threshold) | {
        "time": time,
        "alert": verdict.found is not None,
        "total": _finite(verdict.total),
    }
    step |= {key: _finite(value) for key, value in verdict.nowcast.items()}
    if verdict.streams:
        step["streams"] = {name: _scored(*pair) for name, pair in verdict.streams.items()}
    steps = {each["time"]: each for each in recent.get("steps", ())} | {time: step}
    recent["steps"] = [steps[each] for each in sorted(steps)[-KEPT_STEPS:]]
    renewed, oldest = {alert["outbreak"] for alert in alerts}, recent["steps"][0]["time"]
    earlier = [each for each in recent.get("alerts", ()) if each["outbreak"] not in renewed]
    recent["alerts"] = [each for each in (*earlier, *alerts) if each["time"] >= oldest]
    recent["notes"] = list(verdict.notes)


def _scored(score: float, threshold: float) -> dict[str, Any]:
    judged = bool(threshold < math.inf)  # with sparse counts, any case may alert
    return {"score": _finite(score), "threshold": _finite(threshold), "judged": judged}


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
