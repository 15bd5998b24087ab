"""Alerts and backtests in words."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import xarray as xr

from geoscan.coords.wording import count_text, label_text, span_text
from geoscan.result.description import Description, capital, joined, model_text, noun_of, rounded
from geoscan.result.rows import plain

BACKTEST = "Backtest by geoscan"
#: The status of a line that closes an event, and is no alarm.
ENDED = "ended"

Alert = Mapping[str, Any]


def is_backtest(dataset: xr.Dataset) -> bool:
    """Whether a Dataset came from ``backtest``."""
    return dataset.attrs.get("title") == BACKTEST


def method_text(settings: Mapping[str, Any], model: str) -> str:
    """Word what a monitor with these settings judges a step against."""
    if "climatology" in settings:
        return "against a stored climatology"
    if (reference := settings.get("anomalies", {}).get("reference")) is None:
        return f"by the {model_text(model)}"
    if isinstance(reference, str):
        years = f"the {reference[:-1]} years before"
    else:
        years = f"{reference[0] or 'the first year'} to {reference[1]}"
    return f"against the climatology of {years}{', with a trend' * settings['anomalies']['trend']}"


def described(alert: Alert) -> Description:
    """Describe an alert. The line that ends an event holds its strongest, of an earlier step."""
    return Description.of_alert({**alert, "time": alert.get("strongest", alert["time"])})


def told(alert: Alert) -> str:
    """Word an alert's extent, effect and rarity, and what it covers."""
    cluster = described(alert)
    area = "" if cluster.counts else cluster.sizes.get("area", "")
    return joined(
        f"{cluster.extent}: {cluster.effect()}",
        area and f"over {area}",
        rarity(cluster),
        nowcast_text(alert),
        cluster.impact,
        by="; ",
    )


def rarity(cluster: Description) -> str:
    """Word how often chance gives an alert as strong."""
    if cluster.doubted:
        return "in doubt, as the model failed a check"
    return cluster.recurrence and f"by chance {cluster.recurrence}"


def nowcast_text(step: Mapping[str, Any]) -> str:
    """Word the nowcast of an alert or a verdict, which is of its whole step and every place."""
    if step.get("nowcast") is None:
        return ""
    estimate, low, high = (rounded(step[f"nowcast{end}"]) for end in ("", "_low", "_high"))
    return f"nowcast of the step's total is {estimate} (90% interval {low} to {high})"


def ending(alert: Alert) -> str:
    """Word the whole of an event, from the line that ends it."""
    span = span_text(alert["since"], alert["until"])
    return (
        f"It ran {'from' if ' to ' in span else 'only at'} {span}. At its strongest, {told(alert)}"
    )


def announced(alert: Alert) -> str:
    """Word a line of a monitor's log."""
    name = f"{alert['time']}: {noun_of(alert['model'], watched=True)} {alert['outbreak']}"
    since = alert.get("since")
    if alert["status"] == ENDED:
        return f"{name} has ended. {ending(alert)}"
    going = since and alert["status"] != "new"
    return f"{name} ({alert['status']}{f' since {since}' if going else ''}), {told(alert)}"


def chance_rate(recurrence: float, streams: int) -> str:
    """Word how many steps should alert by chance in any stream, if those are independent."""
    each = f"{100 / recurrence:.2g} in 100"
    if streams == 1:
        return f"{each} should alert by chance"
    whole = float(f"{100 * (1 - (1 - 1 / recurrence) ** streams):.2g}")
    return f"about {whole:g} in 100 should alert by chance ({each} in each of {streams:,} streams)"


def headline(backtest: xr.Dataset) -> str:
    """Word how often a backtest alerted, beside how often chance should."""
    alert, attrs = backtest["alert"].values, backtest.attrs
    events = len(_outbreaks(backtest))
    return (
        f"{int(alert.sum()):,} of {count_text(len(alert), 'step')} alerted"
        + f", in {count_text(events, noun_of(attrs['model'], watched=True))}" * bool(events)
        + f": {100 * alert.mean():.1f} steps in 100, where "
        + f"{chance_rate(attrs['recurrence'], attrs.get('n_streams', 1))}."
    )


def summary(backtest: xr.Dataset) -> str:
    """Word a backtest: its alert rate, then each outbreak as it was at its strongest."""
    (dim,), model = backtest["alert"].dims, backtest.attrs["model"]
    first, last = (label_text(label) for label in backtest[dim].values[[0, -1]])
    method = backtest.attrs.get("method") or method_text({}, model)
    lines = [f"Each step from {first} to {last} was judged {method}.", headline(backtest)]
    noun = capital(noun_of(model, watched=True))
    lines += [
        f"{noun} {each['outbreak']}, {count_text(each['n_alerts'], 'alert')} "
        f"from {each['first_alert']}. At its strongest, {told(each['peak'])}."
        for each in _outbreaks(backtest)
    ]
    return "\n".join(lines)


def _outbreaks(backtest: xr.Dataset) -> list[dict[str, Any]]:
    """Return the outbreaks that alerted at the steps of a backtest, of which some may be cut."""
    (dim,) = backtest["alert"].dims
    times = set(map(plain, backtest[dim].values))
    alerts = json.loads(backtest.attrs["alerts"])
    numbers = {a["outbreak"] for a in alerts if a["time"] in times and a["status"] != ENDED}
    return [each for each in json.loads(backtest.attrs["outbreaks"]) if each["outbreak"] in numbers]
