"""The attributes of a result: how it was judged, and how to run it again."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from geoscan._version import __version__
from geoscan.coords.layout import Layout, Selection
from geoscan.coords.settings import describe
from geoscan.coords.values.scores import ANOMALIES
from geoscan.models import Model
from geoscan.scan.options import KEYWORDS, Options
from geoscan.scan.outcome import Outcome

#: Format 2 added blocks of places, and format 3 the baselines.
FORMAT_VERSION = 3
CONVENTIONS = "CF-1.9"


@dataclasses.dataclass(frozen=True)
class Scan:
    """One run of the engine. ``place`` words its selection, and is empty for a lone scan."""

    selection: Selection
    place: str
    outcome: Outcome

    @property
    def warnings(self) -> list[str]:
        """The engine's warnings, each saying which scan it is about."""
        about = f"In the scan of {self.place}: " * bool(self.place)
        return [about + message for message in self.outcome.warnings]


def attributes(
    data: xr.DataArray,
    asked: Model | str,
    model: Model | str,
    layout: Layout,
    options: Options,
    scans: Sequence[Scan],
) -> dict[str, Any]:
    """Return the result's attributes, all of types that netCDF can hold.

    What belongs to one scan, such as ``critical_value``, has a value for each when there are
    several, in the order of ``Layout.selections``; ``null_maxima`` holds their draws end to end.
    No clock time is recorded, so that equal scans give identical results.
    """
    outcomes = [scan.outcome for scan in scans]
    keywords = _keywords(layout, options)
    settings = describe(model)
    attrs: dict[str, Any] = {
        "title": "Blocks found by geoscan",
        "model": outcomes[0].model,
        "critical_value": _per_scan([outcome.critical_value for outcome in outcomes]),
        "global_p_value": _per_scan([outcome.global_p_value for outcome in outcomes]),
        "alpha": float(options.alpha),
        "n_sim": _shared([len(outcome.calibration.maxima) for outcome in outcomes]),
        "seed": _storable(options.seed),
        "n_candidates": _per_scan([_storable(outcome.n_candidates) for outcome in outcomes]),
        "n_scans": len(scans),
        **origin(data, layout, "identify", _called(model), keywords),
        "options": _json({"model": asked if isinstance(asked, str) else asked.name, **keywords}),
        "model_options": _json(settings),
    }
    if messages := [message for scan in scans for message in scan.warnings]:
        attrs["warnings"] = "\n".join(messages)
    if (null := np.concatenate([outcome.calibration.maxima for outcome in outcomes])).size:
        attrs["null_maxima"] = null
    for key in dict.fromkeys(key for outcome in outcomes for key in outcome.details):
        blank = "" if any(isinstance(o.details.get(key), str) for o in outcomes) else np.nan
        attrs.setdefault(key, _per_scan([o.details.get(key, blank) for o in outcomes]))
    return attrs


def origin(
    data: xr.DataArray, layout: Layout, function: str, first: str, keywords: dict[str, object]
) -> dict[str, Any]:
    """Return what any result says of its format, its data and the call that made it."""
    arguments = ", ".join(filter(None, [first, _arguments(keywords)]))
    line, earlier = f"geoscan {__version__}: {function}({arguments})", data.attrs.get("history")
    attrs: dict[str, Any] = {
        "Conventions": CONVENTIONS,
        "geoscan_version": __version__,
        "format_version": FORMAT_VERSION,
        "history": f"{earlier}\n{line}" if isinstance(earlier, str) and earlier else line,
        "grid_sizes": _json({axis.name: axis.size for axis in layout.axes}),
        "grid_axes": _json(_roles(layout)),
    }
    if layout.time is not None and (missing := layout.time.length - layout.time.size):
        attrs["n_missing_steps"] = missing
    if ANOMALIES in data.attrs:
        attrs[ANOMALIES] = str(data.attrs[ANOMALIES])
    if data.name is not None:
        attrs["variable"] = str(data.name)
    return attrs


def _roles(layout: Layout) -> dict[str, object]:
    places = {} if layout.places is None else {"places": layout.places.dim}
    return {
        "time": None if layout.time is None else layout.time.name,
        **dataclasses.asdict(layout.horizontal),
        "dates": {a.name: a.coordinate for a in layout.axes if a.coordinate != a.name},
        "instant": layout.instant,
        "scattered": [
            a.name for a in layout.scanned if a.scattered and a.name not in places.values()
        ],
        **places,
    }


def _keywords(layout: Layout, options: Options) -> dict[str, object]:
    """Return the keywords of ``identify`` that shape the answer."""
    record: dict[str, object] = {}
    for name, keyword in KEYWORDS.items():
        if keyword.resource:
            continue
        if (value := getattr(options, name)) is not None and keyword.kind == "sizes":
            value = dict(zip(layout.dims, value, strict=True))
        elif value is not None and isinstance(keyword.kind, type):
            value = keyword.kind(value)
        record[name] = value
    return record


def _arguments(values: dict[str, object]) -> str:
    return ", ".join(f"{key}={value!r}" for key, value in values.items() if value is not None)


def _called(model: Model | str) -> str:
    if isinstance(model, str):
        return repr(model)
    return f"{type(model).__name__}({_arguments(describe(model))})"


def _per_scan(values: Sequence[Any]) -> Any:
    if any(isinstance(value, str) for value in values):
        texts = [str(value) for value in values]
        return texts[0] if len(set(texts)) == 1 else texts
    plain = [int(value) if isinstance(value, bool) else value for value in values]
    return plain[0] if len(plain) == 1 else np.array(plain)


def _shared(counts: Sequence[int]) -> Any:
    return counts[0] if len(set(counts)) == 1 else np.array(counts)


def _storable(number: int) -> int | str:
    """Return a whole number as itself, or as text if it is too large for netCDF."""
    return int(number) if number < 2**63 else str(number)


def _json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)
