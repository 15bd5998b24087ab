"""One scan of one array, from its labels to its result."""

from __future__ import annotations

import dataclasses
import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import xarray as xr
from numpy.typing import ArrayLike

from geoscan.api.anomalies import anomaly_columns
from geoscan.api.dask import mapper_of
from geoscan.api.footprints import Overlays, with_footprints
from geoscan.api.scans import model_for, run_scans
from geoscan.coords.layout import Layout
from geoscan.coords.settings import as_model
from geoscan.coords.sizes import radius_limit, size_limits
from geoscan.coords.values.arrays import as_labelled
from geoscan.coords.values.diagnostics import value_warnings
from geoscan.coords.values.running import running_total_warnings
from geoscan.coords.values.units import as_bytes
from geoscan.core.remedies import for_python
from geoscan.errors import AssumptionWarning, InputError, unknown_choice
from geoscan.io.classic import check_source
from geoscan.io.results import files_behind
from geoscan.models import MODELS, Model
from geoscan.models.negative_binomial import NegativeBinomial
from geoscan.result.dataset import build_result, ranked
from geoscan.result.provenance import Scan
from geoscan.result.quantities import with_quantities
from geoscan.result.regions import positions
from geoscan.scan.engine import RejectedError
from geoscan.scan.options import KEYWORDS, Options
from geoscan.scan.progress import progress_bar

ONE_MAP = (
    "One map cannot tell overdispersion from clusters, so the counts are taken as Poisson. If "
    "places differ for many small reasons, a weak cluster may be one of those."
)


class Run(NamedTuple):
    """What a result was built from, for those who must build it again from other outcomes."""

    layout: Layout
    scans: list[Scan]
    build: Callable[[Sequence[Scan]], xr.Dataset]


def run_array(
    array: xr.DataArray | ArrayLike,
    model: Model | str,
    keywords: Mapping[str, Any],
    tentative: bool = False,
) -> tuple[xr.Dataset, Run]:
    """Scan an array, and return the result with what it was built from. Keywords have defaults."""
    for name in keywords.keys() - KEYWORDS:
        raise unknown_choice("option", name, ["model", *KEYWORDS])
    asked = {name: keywords.get(name, keyword.default) for name, keyword in KEYWORDS.items()}
    data = checked_array(array, time_first=bool(asked["prospective"]))
    KEYWORDS["shape"].check("shape", asked["shape"])
    layout = Layout.of(data, asked["dims"], asked["periodic"], boxes=asked["shape"] == "box")
    if layout.places is None and asked["shape"] not in ("auto", "box"):
        raise InputError(
            f"shape={asked['shape']!r} needs places, with their positions along one dim, and this "
            "is a grid. Drop shape, or read the table with geoscan.places()."
        )
    chosen = model_for(as_model(model), data, layout)
    if asked["prospective"]:
        layout.require_present()
    cautions = value_warnings(array)
    if layout.time is not None and not layout.of_anomalies:
        cautions += running_total_warnings(data, layout.time.name, layout.time.order)
    if asked["dims"] is None and asked["shape"] != "box":
        cautions += [_joined(dim, layout) for dim in layout.unordered]
    overlays = Overlays.of(data, layout, asked.pop("exposure"), asked.pop("regions"))
    geometry = overlays.geometry
    cautions += overlays.cautions
    smallest, largest = size_limits(layout, geometry, asked["min_size"], asked["max_size"])
    with mapper_of(asked.pop("client")) as mapper, progress_bar(asked["progress"]) as report:
        converted: dict[str, Any] = {
            "dims": [axis.name for axis in layout.axes if axis in layout.scanned],
            "periodic": [axis.name for axis in layout.scanned if axis.periodic],
            "min_size": smallest,
            "max_size": largest,
            "max_radius": radius_limit(layout, asked["max_radius"]),
            "memory": as_bytes(asked["memory"]),
            "progress": report,
        }
        if layout.places is None and asked["penalty"] == "auto":
            converted["penalty"] = "kou"
        options = Options(**asked | converted, mapper=mapper)
        try:
            first = dataclasses.replace(options, tentative=tentative or model == "auto")
            scans, reason = run_scans(data, chosen, layout, first), {}
        except RejectedError as error:
            chosen = NegativeBinomial(getattr(chosen, "population", None))
            scans, reason = run_scans(data, chosen, layout, options), {"model_reason": str(error)}
        if first.tentative and scans[0].outcome.model == "poisson" and layout.time is None:
            reason = {"model_reason": ONE_MAP}
    cautions += options.idle(MODELS[scans[0].outcome.model], layout.domain)
    cautions += chosen.idle(layout.domain) if isinstance(chosen, Model) else []

    def build(scans: Sequence[Scan]) -> xr.Dataset:
        found = build_result(data, model, chosen, layout, geometry, options, scans)
        found.attrs |= reason
        outlines = [block.outline for block, _ in ranked(scans, options)]
        found = with_footprints(found, data, layout, outlines, overlays)
        regions = list(positions(data, found).values())
        return with_quantities(
            found, layout, regions, outlines, anomaly_columns(found, data, layout, regions)
        )

    blocks = build(scans)
    messages = [*cautions, *(message for scan in scans for message in scan.warnings)]
    if "rows_read" in data.attrs and "account" in data.attrs:
        blocks.attrs["account"] = str(data.attrs["account"])
    # What was said when the table was read has been raised already, but belongs in the record.
    if notes := [*str(data.attrs.get("warnings", "")).splitlines(), *messages]:
        blocks.attrs["warnings"] = "\n".join(dict.fromkeys(notes))
    warn_of(messages)
    return blocks, Run(layout, scans, build)


def checked_array(array: xr.DataArray | ArrayLike, *, time_first: bool = False) -> xr.DataArray:
    """Label an array, once the files behind it are known to be whole."""
    for path in files_behind(array if isinstance(array, xr.DataArray) else None):
        check_source(path)
    return as_labelled(array, time_first=time_first)


def warn_of(messages: Sequence[str]) -> None:
    """Raise warnings at the user's own line."""
    for message in messages:
        warnings.warn(for_python(message), AssumptionWarning, stacklevel=_caller_level())


def _joined(dim: str, layout: Layout) -> str:
    others = [name for name in layout.dims if name not in layout.unordered] or [dim]
    return (
        f"Blocks span {dim!r}, which has no order, so they join whatever is stored side by side. "
        f"Give dims={others} (--dims {','.join(others)}) to scan each by itself, or name {dim!r} "
        "in dims too if its order has a meaning."
    )


def _caller_level() -> int:
    """Return the ``stacklevel`` of the nearest frame outside geoscan."""
    frame, level = inspect.currentframe(), 0
    while frame is not None and frame.f_globals.get("__name__", "").startswith("geoscan."):
        frame, level = frame.f_back, level + 1
    return level
