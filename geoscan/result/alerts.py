"""Alerts and backtests in words."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import xarray as xr

from geoscan.coords.wording import count_text, label_text, number_text

BACKTEST = "Backtest by geoscan"
MOST_NAMES = 8
#: A longer interval is read off a curve far beyond any score that has been seen.
LONGEST_TOLD = 1_000_000


def is_backtest(dataset: xr.Dataset) -> bool:
    """Whether a Dataset came from ``backtest``."""
    return dataset.attrs.get("title") == BACKTEST


def told(alert: Mapping[str, Any]) -> str:
    """Word an alert's places and steps, its cases against those expected, and its rarity."""
    where = [
        f"{name} {value} to {alert[f'{name}_end']}"
        for key, value in alert.items()
        if (name := key.removesuffix("_start")) != key
    ]
    if names := list(dict.fromkeys(alert.get("names") or alert.get("places", ()))):
        more = f" and {len(names) - MOST_NAMES} more" if len(names) > MOST_NAMES else ""
        where.append(f"in {', '.join(names[:MOST_NAMES])}{more}")
    sums = [number_text(alert[key]) for key in ("observed", "expected")]
    interval = alert["recurrence_interval"]
    rarity = f"once in {number_text(interval)}"
    if interval > LONGEST_TOLD:
        rarity = f"less than once in {LONGEST_TOLD:,}"
    return f"{', '.join(where)}: {sums[0]} against {sums[1]} expected; by chance {rarity} steps"


def headline(backtest: xr.Dataset) -> str:
    """Word how often a backtest alerted, beside how often chance should."""
    alert = backtest["alert"].values
    return (
        f"{int(alert.sum()):,} of {count_text(len(alert), 'step')} alerted: "
        f"{100 * alert.mean():.1f} in 100, where {100 / backtest.attrs['recurrence']:.2g} in 100 "
        "should by chance."
    )


def summary(backtest: xr.Dataset) -> str:
    """Word a backtest: its alert rate, then each outbreak as it was at its strongest."""
    (dim,) = backtest["alert"].dims
    first, last = (label_text(label) for label in backtest[dim].values[[0, -1]])
    lines = [f"The {backtest.attrs['model']} model, from {first} to {last}.", headline(backtest)]
    numbers = set(backtest["outbreak"].values.tolist())
    whole = backtest.attrs["n_steps"] == backtest.sizes[dim]
    for each in json.loads(backtest.attrs["outbreaks"]):
        if whole or each["outbreak"] in numbers:
            lines.append(
                f"Outbreak {each['outbreak']}, {count_text(each['n_alerts'], 'alert')} from "
                f"{each['first_alert']}. At its strongest, {told(each['peak'])}."
            )
    return "\n".join(lines)
