"""The line list of a monitor: the rows that it holds of each outbreak that is alerting."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geoscan.coords.delays import DELAY
from geoscan.coords.places import PLACE
from geoscan.coords.wording import label_text
from geoscan.errors import InputError
from geoscan.monitor import exports
from geoscan.monitor.deliveries import Deliveries
from geoscan.monitor.outbreaks import Alert
from geoscan.monitor.overlap import LUMPS, NEVER
from geoscan.monitor.row_file import save_rows, write_rows
from geoscan.monitor.state import State
from geoscan.monitor.stock import Stock
from geoscan.result.alerts import ENDED
from geoscan.result.rows import plain
from geoscan.tables.line_list import write_line_list

LACKING = (
    "The line list lacks the columns of rows that came before it was asked for, or as arrays. "
    "Deliver their table again."
)


def is_listed(state: State) -> bool:
    """Whether a line list was written after the last delivery."""
    return bool(state.section("rows").get("listed"))


def write_outbreaks(path: Path, stock: Stock, tables: Sequence[Path]) -> list[str]:
    """Write the list, and return any notes. Columns that were not kept are sought in ``tables``."""
    state, array, held = stock.state, stock.array, stock.rows
    alerts, section, lines = _current(state), state.section("rows"), []
    lacking = bool(alerts) and held is None
    if array is not None and held is not None:
        if not section.get("texts"):
            _find_texts(held, array, stock.options, tables)
            section["texts"] = True
            write_rows(state, held)
            save_rows(state)
        rows, main = held.real, held.amounts[0]
        rows = rows[(rows[main] != 0) | (main == "values")]
        if DELAY in array.dims and (rows["report"] == NEVER).all():  # a triangle's row has many
            rows = rows.sort_values("since").drop_duplicates(["key", "step", "series"], keep="last")
        rows = rows.sort_values("first", kind="stable")
        steps = exports.steps_in(array, exports.pattern_of(array, stock.options))
        for alert in alerts:
            for row in rows[_inside(rows, array, steps, alert)].to_dict("records"):
                lacking |= not row["text"]
                columns = json.loads(row["text"] or "{}") or {
                    name: label_text(value)
                    for name, value in (exports.cell_of(row, array) | {main: row[main]}).items()
                }
                fresh = row["since"] > section.get("seen", LUMPS)
                lines.append(((alert["outbreak"], fresh), columns))
    write_line_list(path, ("outbreak", "new"), lines)
    return [LACKING] * lacking


def _current(state: State) -> list[Alert]:
    """Return each outbreak's latest alerts, if they are of the last step or the last delivery."""
    recent = state.section("recent")
    last = [step["time"] for step in recent.get("steps", ())][-1:]
    told = state.section("rows").get("told", ())
    return [
        alert
        for alert in recent.get("alerts", ())
        if alert["status"] != ENDED
        and (alert["time"] in last or [alert["outbreak"], alert["time"]] not in told)
    ]


def _find_texts(
    held: Deliveries, array: xr.DataArray, options: Mapping[str, Any], tables: Sequence[Path]
) -> None:
    for table in tables:
        try:
            cases = exports.read_export(table, options, array)
        except InputError:
            continue
        pattern = exports.pattern_of(cases, options)
        rows = exports.delivery_of(table, cases, pattern, texts=True).rows
        texts = held.rows["key"].map(dict(zip(rows["key"], rows["text"], strict=True)))
        held.rows = held.rows.assign(text=texts.fillna(held.rows["text"]))


def _inside(rows: pd.DataFrame, array: xr.DataArray, steps: Any, alert: Alert) -> Any:
    """Return which rows lie in an alert's block. It is found by labels, as positions shift."""
    axes, dim = exports.axes_of(array), exports.time_of(array)
    labels = np.array([*map(plain, array[dim].values)])
    during = (labels >= alert[f"{dim}_start"]) & (labels <= alert[f"{dim}_end"])
    inside = rows["step"].isin(steps[during])
    positions = np.unravel_index(rows["series"], [*map(len, axes.values())])
    for (name, held), at in zip(axes.items(), positions, strict=True):
        ends = [alert.get(f"{name}_{key}") for key in ("start", "end")]
        if name == PLACE and "places" in alert:
            chosen = np.isin(held, alert["places"])
        elif "streams" in alert and name not in alert and isinstance(held[0], str):
            chosen = np.isin(held, alert["streams"])
        elif {*ends} <= {*held}:
            first, last = map(held.index, ends)  # a box may cross the dateline
            chosen = (np.arange(len(held)) - first) % len(held) <= (last - first) % len(held)
        else:
            chosen = np.full(len(held), ends[0] is None)
        inside &= chosen[at]
    return inside
