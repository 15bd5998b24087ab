"""One scan of one array, from its labels to its result."""

from __future__ import annotations

import dataclasses
import inspect
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import xarray as xr
from numpy.typing import ArrayLike

from geoscan.api.anomalies import anomaly_columns
from geoscan.api.dask import mapper_of
from geoscan.api.footprints import Overlays, with_footprints
from geoscan.api.scans import model_for, run_scans
from geoscan.coords.delays import has_delays, incomplete_warnings
from geoscan.coords.layout import Layout, space_and_time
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
from geoscan.models import MODELS, Model, kind_of
from geoscan.models.negative_binomial import NegativeBinomial
from geoscan.result.dataset import build_result, ranked
from geoscan.result.provenance import Scan
from geoscan.result.quantities import with_quantities
from geoscan.result.regions import positions
from geoscan.result.streams import stream_names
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


@dataclasses.dataclass(frozen=True)
class Setting:
    """An array and the keywords of ``identify``, read and checked against each other."""

    data: xr.DataArray
    layout: Layout
    overlays: Overlays
    #: With no mapper or progress yet.
    options: Options
    cautions: list[str]

    @classmethod
    def of(cls, array: xr.DataArray | ArrayLike, keywords: Mapping[str, Any]) -> Setting:
        """Keywords have defaults."""
        for name in keywords.keys() - KEYWORDS:
            raise unknown_choice("option", name, ["model", *KEYWORDS])
        asked = {name: keywords.get(name, keyword.default) for name, keyword in KEYWORDS.items()}
        data = checked_array(array, time_first=bool(asked["prospective"]))
        KEYWORDS["shape"].check("shape", asked["shape"])
        layout = _layout(data, asked)
        if layout.places is None and asked["shape"] not in ("auto", "box"):
            raise InputError(
                f"shape={asked['shape']!r} needs places, with their positions along one dim, and "
                "this is a grid. Drop shape, or read the table with geoscan.places()."
            )
        if asked["prospective"]:
            layout.require_present()
        cautions = value_warnings(array)
        if layout.time is not None and not layout.of_anomalies:
            cautions += running_total_warnings(data, layout.time.name, layout.time.order)
        if asked["dims"] is None and asked["shape"] != "box":
            cautions += [_joined(dim, layout) for dim in layout.unordered]
        overlays = Overlays.of(data, layout, asked.pop("exposure"), asked.pop("regions"))
        cautions += overlays.cautions
        smallest, largest = size_limits(
            layout, overlays.geometry, asked["min_size"], asked["max_size"]
        )
        converted: dict[str, Any] = {
            "dims": [axis.name for axis in layout.axes if axis in layout.scanned],
            "periodic": [axis.name for axis in layout.scanned if axis.periodic],
            "min_size": smallest,
            "max_size": largest,
            "max_radius": radius_limit(layout, asked["max_radius"]),
            "memory": as_bytes(asked["memory"]),
        }
        if layout.places is None and asked["penalty"] == "auto":
            converted["penalty"] = "kou"
        del asked["client"], asked["progress"]
        return cls(data, layout, overlays, Options(**asked | converted), cautions)

    def result(self, asked: Model | str, chosen: Model | str, scans: Sequence[Scan]) -> xr.Dataset:
        """Label the outcomes of scans. ``chosen`` is the model that ran for the one ``asked``."""
        data, layout, options = self.data, self.layout, self.options
        found = build_result(data, asked, chosen, layout, self.overlays.geometry, options, scans)
        outlines = [block.outline for block, _ in ranked(scans, options)]
        found = with_footprints(found, data, layout, outlines, self.overlays)
        regions = list(positions(data, found).values())
        return with_quantities(
            found, layout, regions, outlines, anomaly_columns(found, data, layout, regions)
        )


def run_array(
    array: xr.DataArray | ArrayLike,
    model: Model | str,
    keywords: Mapping[str, Any],
    tentative: bool = False,
) -> tuple[xr.Dataset, Run]:
    """Scan an array, and return the result with what it was built from. Keywords have defaults."""
    setting = Setting.of(array, keywords)
    data, layout = setting.data, setting.layout
    chosen = model_for(as_model(model), data, layout)
    learns = getattr(kind_of(chosen), "learns", False)
    triangle = as_labelled(array, keep_delays=True) if learns and has_delays(array) else None
    with (
        mapper_of(keywords.get("client")) as mapper,
        progress_bar(keywords.get("progress")) as report,
    ):
        options = dataclasses.replace(setting.options, mapper=mapper, progress=report)
        try:
            first = dataclasses.replace(options, tentative=tentative or model == "auto")
            scans, reason = run_scans(data, chosen, layout, first, triangle), {}
        except RejectedError as error:
            chosen = NegativeBinomial(getattr(chosen, "population", None))
            scans, reason = run_scans(data, chosen, layout, options), {"model_reason": str(error)}
        if first.tentative and scans[0].outcome.model == "poisson" and layout.time is None:
            reason = {"model_reason": ONE_MAP}
    cautions = setting.cautions + options.idle(MODELS[scans[0].outcome.model], layout.domain)
    cautions += [] if learns else incomplete_warnings(array)
    cautions += chosen.idle(layout.domain) if isinstance(chosen, Model) else []

    def build(scans: Sequence[Scan]) -> xr.Dataset:
        return setting.result(model, chosen, scans).assign_attrs(reason)

    blocks = build(scans)
    messages = [*cautions, *(message for scan in scans for message in scan.warnings)]
    if "rows_read" in data.attrs and "account" in data.attrs:
        blocks.attrs["account"] = str(data.attrs["account"])
    # What was said when the table was read has been raised already, but belongs in the record.
    if notes := [*str(data.attrs.get("warnings", "")).splitlines(), *messages]:
        blocks.attrs["warnings"] = "\n".join(dict.fromkeys(notes))
    warn_of(messages)
    return blocks, Run(layout, scans, build)


def _layout(data: xr.DataArray, asked: Mapping[str, Any]) -> Layout:
    """Blocks pool the streams of ``joint``, and so do not span that dim."""
    dims, joint, boxes = asked["dims"], asked["joint"], asked["shape"] == "box"
    if joint is not None:
        if joint not in data.dims:
            raise unknown_choice("dim in joint:", joint, map(str, data.dims))
        if joint in space_and_time(data) or data.ndim == 1:
            raise InputError(
                f"joint={joint!r} must name a dim of streams, such as diseases or age groups, "
                "that lies beside those of time and the map."
            )
        if len(set(stream_names(data[joint].values))) < data.sizes[joint]:
            raise InputError(f"Some streams of joint={joint!r} share a label. Give each its own.")
        if dims is None:
            dims = Layout.of(data.isel({joint: 0}, drop=True), None, None, boxes=boxes).dims
        if isinstance(dims, Iterable):
            dims = [dim for dim in ([dims] if isinstance(dims, str) else dims) if dim != joint]
    return Layout.of(data, dims, asked["periodic"], boxes=boxes)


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
        f"The search spans {dim!r}, which has no order, so it joins what is stored side by side. "
        f"Give dims={others} (--dims {','.join(others)}) to scan each by itself, or name {dim!r} "
        "in dims too if its order has a meaning."
    )


def _caller_level() -> int:
    """Return the ``stacklevel`` of the nearest frame outside geoscan."""
    frame, level = inspect.currentframe(), 0
    while frame is not None and frame.f_globals.get("__name__", "").startswith("geoscan."):
        frame, level = frame.f_back, level + 1
    return level
