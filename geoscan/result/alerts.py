"""Alerts and backtests in words."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import xarray as xr

from geoscan.coords.wording import count_text, label_text
from geoscan.result.description import Description, joined, model_text

BACKTEST = "Backtest by geoscan"


def is_backtest(dataset: xr.Dataset) -> bool:
    """Whether a Dataset came from ``backtest``."""
    return dataset.attrs.get("title") == BACKTEST


def told(alert: Mapping[str, Any]) -> str:
    """Word an alert's extent, effect and rarity."""
    cluster = Description.of_alert(alert)
    rarity = cluster.recurrence and f"by chance {cluster.recurrence}"
    rarity = "in doubt, as the model failed a check" if cluster.doubted else rarity
    return f"{cluster.extent}: {joined(cluster.effect(), rarity, by='; ')}"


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
    lines = [
        f"The {model_text(backtest.attrs['model'])}, from {first} to {last}.",
        headline(backtest),
    ]
    numbers = set(backtest["outbreak"].values.tolist())
    whole = backtest.attrs["n_steps"] == backtest.sizes[dim]
    for each in json.loads(backtest.attrs["outbreaks"]):
        if whole or each["outbreak"] in numbers:
            lines.append(
                f"Outbreak {each['outbreak']}, {count_text(each['n_alerts'], 'alert')} from "
                f"{each['first_alert']}. At its strongest, {told(each['peak'])}."
            )
    return "\n".join(lines)
