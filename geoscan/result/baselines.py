"""What each scan of a result expected: kept with the result, or fitted again if it was not.

The packed attribute holds ``cells``, a digest of the scan's shape and places, and for each of the
``scans`` null or a baseline. A cell is expected to hold ``origin + statistic.rate * slope``, with
the mass ``weight``; ``people`` is the population that the model was given. A term with ``maps`` is
``maps[map_of[step]] * factors[step]``. ``forecasts`` has each block's number, its first step and
the forecast of its steps. Arrays have time first, axes ascending, and places sorted by position.
"""

from __future__ import annotations

import dataclasses
import hashlib
import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import xarray as xr

from geoscan.coords.layout import Layout
from geoscan.coords.settings import as_model, with_named_arrays
from geoscan.core.baseline import Baseline
from geoscan.core.cluster import Cluster
from geoscan.core.packing import pack, unpack
from geoscan.core.source import Floats
from geoscan.errors import InputError
from geoscan.kernels.spec import Kind, Statistic
from geoscan.models import MODELS, Model
from geoscan.result.provenance import Scan

ATTRIBUTE = "baseline"
#: A result holds at most 32 MB of baselines: enough for local noise on a quarter-degree globe, or
#: for a population that changes weekly in 3,000 districts over 25 years.
MOST_VALUES = 1 << 22


class Kept(NamedTuple):
    """One scan's baseline, and by block the first step and the forecast that stood in for it."""

    baseline: Baseline
    statistic: Statistic
    forecasts: dict[int, tuple[int, Floats]]


def baseline_attributes(
    layout: Layout, runs: Sequence[Scan], blocks: Sequence[Cluster], joint: str | None
) -> dict[str, Any]:
    """Pack the baselines of all scans and streams, as far as there is room.

    ``blocks`` are in their order.
    """
    numbers, room = {id(block): number for number, block in enumerate(blocks)}, MOST_VALUES
    scans: list[dict[str, Any] | None] = []
    outcomes = {tuple(run.selection.values()): run.outcome for run in runs}
    for selection in layout.selections():
        outcome = outcomes[tuple(at for dim, at in selection.items() if dim != joint)]
        if joint is not None:
            baseline, own = outcome.streams.get(selection[joint], (None, outcome.statistic))
            outcome = dataclasses.replace(outcome, baseline=baseline, statistic=own)
        forecasts = [
            (numbers[id(block)], block.footprint.start[0], block.forecast)
            for block in outcome.blocks
            if block.forecast is not None
        ]
        size = sum(forecast.size for *_, forecast in forecasts)
        if outcome.baseline is None or (size := size + outcome.baseline.stored_size) > room:
            scans.append(None)
            continue
        room -= size
        statistic = dataclasses.asdict(outcome.statistic)
        scans.append(outcome.baseline.stored() | {"statistic": statistic, "forecasts": forecasts})
    return pack(ATTRIBUTE, {"cells": _digest(layout), "scans": scans})


def kept_baselines(blocks: xr.Dataset, layout: Layout) -> dict[int, Kept]:
    """Return what a result holds, by the number of the scan; nothing if it is of other cells."""
    try:
        stored = unpack(ATTRIBUTE, blocks.attrs)
    except ValueError:  # its numbers were dropped, as one may do to save room
        return {}
    if stored is None or stored["cells"] != _digest(layout):
        return {}
    kept = {}
    for number, scan in enumerate(stored["scans"]):
        if scan is not None:
            kept[number] = Kept(
                Baseline.restored(scan, layout.shape),
                Statistic(**scan["statistic"] | {"kind": Kind(scan["statistic"]["kind"])}),
                {block: (first, forecast) for block, first, forecast in scan["forecasts"]},
            )
    return kept


def _digest(layout: Layout) -> str:
    """Tell apart arrays in which the same index of a scan would be another cell."""
    ids = [layout.places.ids[at] for at in layout.scanned[-1].order] if layout.places else []
    looped = [(axis.name, axis.size) for axis in layout.looped]
    return hashlib.sha256(json.dumps([layout.shape, looped, ids]).encode()).hexdigest()[:16]


def check_model(blocks: xr.Dataset, given: Model | str | None) -> None:
    """Refuse a model that is not of the scan's kind."""
    model, name = as_model("auto" if given is None else given), blocks.attrs["model"]
    if (called := model if isinstance(model, str) else model.name) not in ("auto", name):
        raise InputError(
            f"The blocks come from the {name} model, not the {called} model. Pass the model of "
            "the scan, or leave model out."
        )


def model_of(
    blocks: xr.Dataset, holder: xr.DataArray | xr.Dataset, given: Model | str | None
) -> Model | None:
    """Return a model that expects what the scan's did: the one given, or one from its settings."""
    kind = MODELS[blocks.attrs["model"]]
    # The noise does not change what is expected, but local noise takes each cell's own mean.
    noise = kind.declared("plain")
    noise |= {"correlation": "local"} if str(blocks.attrs.get("noise")) == "local" else {}
    if not isinstance(given, Model) or all(getattr(given, k) is None for k in kind.nameable()):
        settings = json.loads(blocks.attrs["model_options"])
        at_hand = holder.variables if isinstance(holder, xr.Dataset) else holder.coords
        # An array derived from the data, such as its mean over time, inherits the data's name.
        known = set(at_hand) - {blocks.attrs.get("variable")} | {"weekday", "month"}
        for value in map((settings | noise).get, kind.nameable()):
            if not isinstance(value, int | float | None) and str(value) not in known:
                return None
        given = kind(**settings | noise)
    model = with_named_arrays(dataclasses.replace(given, **noise), holder)
    assert isinstance(model, Model)
    return model
