"""One scan of one array, from its labels to its result."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Mapping
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from geoscan.coords.earth.georeference import geometry_of
from geoscan.coords.layout import Layout
from geoscan.coords.settings import as_model
from geoscan.coords.sizes import size_limits
from geoscan.coords.values.arrays import as_labelled
from geoscan.coords.values.units import as_bytes, is_physical
from geoscan.errors import AssumptionWarning, InputError, unknown_choice
from geoscan.jobs.dask import mapper_of
from geoscan.models import Model
from geoscan.result.dataset import build_result
from geoscan.result.scans import run_scans
from geoscan.scan.options import KEYWORDS, Options
from geoscan.scan.progress import progress_bar


def scan_array(
    array: xr.DataArray | ArrayLike, model: Model | str, keywords: Mapping[str, Any]
) -> xr.Dataset:
    """Do the work of ``identify``. Keywords that are left out take their defaults."""
    for name in keywords.keys() - KEYWORDS:
        raise unknown_choice("option", name, ["model", *KEYWORDS])
    asked = {name: keywords.get(name, keyword.default) for name, keyword in KEYWORDS.items()}
    data = as_labelled(array, time_first=bool(asked["prospective"]))
    chosen = as_model(model)
    layout = Layout.of(data, asked["dims"], asked["periodic"])
    if asked["prospective"]:
        layout.require_present()
    try:
        geometry, unlocated = geometry_of(data, layout), None
    except InputError as error:
        geometry, unlocated = None, f"The blocks have no latitude, longitude or area. {error}"
    smallest, largest = size_limits(layout, geometry, asked["min_size"], asked["max_size"])
    with mapper_of(asked.pop("client")) as mapper, progress_bar(asked["progress"]) as report:
        converted = {
            "dims": [axis.name for axis in layout.axes if axis in layout.scanned],
            "periodic": [axis.name for axis in layout.scanned if axis.periodic],
            "min_size": smallest,
            "max_size": largest,
            "memory": as_bytes(asked["memory"]),
            "progress": report,
        }
        if asked["penalty"] == "auto":
            converted["penalty"] = "kou"
        options = Options(**asked | converted, mapper=mapper)
        measured = chosen == "auto" and is_physical(data.attrs.get("units"))
        scans = run_scans(data, "gaussian" if measured else chosen, layout, options)
    blocks = build_result(data, chosen, layout, geometry, options, scans)
    messages = [message for scan in scans for message in scan.warnings]
    if unlocated:
        messages.append(unlocated)
        blocks.attrs["warnings"] = "\n".join(messages)
    for message in messages:
        warnings.warn(message, AssumptionWarning, stacklevel=_caller_level())
    return blocks


def _caller_level() -> int:
    """Return the ``stacklevel`` of the nearest frame outside geoscan."""
    frame, level = inspect.currentframe(), 0
    while frame is not None and frame.f_globals.get("__name__", "").startswith("geoscan."):
        frame, level = frame.f_back, level + 1
    return level
