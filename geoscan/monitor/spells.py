"""The alerts of one step; against a reference, as events that begin, go on and end."""

from __future__ import annotations

from typing import Any

from geoscan.monitor.outbreaks import Alert, Register, alerts_of
from geoscan.monitor.verdict import Verdict
from geoscan.result.alerts import ENDED
from geoscan.result.rows import plain


def announce(
    verdict: Verdict, clock: str, label: Any, register: Register, spells: dict[str, Any]
) -> list[Alert]:
    """Return a step's lines for the log, and bring up to date what is known of the open events.

    ``spells`` has each one's strongest alert, its first and last step, and the quiet steps since.
    """
    time = plain(label)

    def end(number: str) -> Alert:
        spell = spells.pop(number)
        register.outbreaks = [o for o in register.outbreaks if o["id"] != int(number)]
        last = {"status": ENDED, "time": time, "strongest": spell["strongest"]["time"]}
        return dict(spell["strongest"] | last | {key: spell[key] for key in ("since", "until")})

    before = [end(key) for key in list(spells) if verdict.resumed and spells[key]["until"] < time]
    alerts = alerts_of(verdict.found, register) if verdict.found else []
    if verdict.lull is None:
        return alerts
    for alert in alerts:
        start = alert[f"{clock}_start"]
        spell = spells.setdefault(str(alert["outbreak"]), {"since": start, "strongest": alert})
        alert["since"] = spell["since"] = min(spell["since"], start)
        strongest = max(spell["strongest"], alert, key=lambda each: each["search_score"])
        spell |= {"strongest": strongest, "until": time, "quiet": []}
    for number, spell in list(spells.items()):
        if time > spell["until"] and time not in spell["quiet"]:
            spell["quiet"].append(time)
        if len(spell["quiet"]) > verdict.lull:
            alerts.append(end(number))
    return before + alerts
