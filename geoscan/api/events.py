"""``events``: from labelled scores to a catalogue."""

from __future__ import annotations

import dataclasses
import json
import math
import numbers
import statistics
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from geoscan.api.anomalies import anomaly_columns
from geoscan.api.crew import Tasks
from geoscan.api.dask import mapper_of
from geoscan.api.footprints import Overlays, with_footprints
from geoscan.api.plane import plane_of
from geoscan.api.single import checked_array, warn_of
from geoscan.climatology.anomalies import anomalies
from geoscan.coords.earth.bounds import with_cell_metadata
from geoscan.coords.layout import Layout, Selection
from geoscan.coords.settings import look_up
from geoscan.coords.sizes import size_limits
from geoscan.coords.values.diagnostics import value_warnings
from geoscan.coords.values.scores import ANOMALIES
from geoscan.coords.values.units import as_bytes, is_physical
from geoscan.errors import AssumptionWarning, InputError, unknown_choice
from geoscan.events.catalogue import Event, Listing, list_events, parents
from geoscan.events.record import Streamed
from geoscan.result.dataset import assembled, is_catalogue, placed
from geoscan.result.extents import column
from geoscan.result.provenance import origin
from geoscan.result.quantities import catalogue_periods
from geoscan.result.regions import positions
from geoscan.result.scanned import directions
from geoscan.scan import limits, machine
from geoscan.scan.options import KEYWORDS
from geoscan.scan.progress import progress_bar

#: Lower, and neighbouring events run together; higher, and one event falls apart. It was set on
#: the known events and the discs of benchmarks/events.py.
THRESHOLD = 1.8
#: By default surrogates hold this many cells in all, some seconds' work, and number as below.
SIMULATED_CELLS, FEWEST_SURROGATES, MOST_SURROGATES = 1 << 29, 9, 99
#: Values with a root mean square or a mean beyond these are not standardised.
SCORE_SIZE, SCORE_MEAN = 3.0, 1.0
#: Events crowd one end of a record if chance would do that to one list in so many.
CROWDED = 2000
SIGNS = {"high": [1], "low": [-1], "both": [1, -1]}


def dataset_events(
    dataset: xr.Dataset, variables: str | Mapping[str, str], **options: Any
) -> xr.Dataset:
    """List the events of a Dataset's variable, or of several with their directions."""
    if isinstance(variables, str):
        variables = {variables: options.pop("direction", "high")}
    if not isinstance(variables, Mapping) or not variables or "direction" in options:
        raise InputError(
            "Name one variable, or give each variable with its own direction, such as "
            "events({'tas': 'high', 'pr': 'low'})."
        )
    arrays = {name: look_up(dataset, name, "variable") for name in variables}
    parts = {n: (with_cell_metadata(array, dataset), variables[n]) for n, array in arrays.items()}
    return events(parts, **options)


def events(
    parts: Mapping[str, tuple[xr.DataArray, str]],
    *,
    top: int = 25,
    threshold: float | None = None,
    min_size: Mapping[str, int | str] | str | None = None,
    max_size: Mapping[str, int | str] | str | None = None,
    exposure: Any = None,
    regions: Any = None,
    n_sim: int | None = None,
    seed: int = 0,
    threads: int | None = None,
    memory: int | str | None = None,
    progress: bool | None = None,
    client: Any = None,
    **unknown: object,
) -> xr.Dataset:
    """List the events of some named arrays, each with its direction. See the accessors."""
    for name in unknown:
        raise unknown_choice("option", name, ["direction", *(events.__kwdefaults__ or ())])
    dataclasses.replace(KEYWORDS["top"], least=1).check("top", top)
    for name, value in {"n_sim": n_sim or 0, "seed": seed, "threads": threads}.items():
        KEYWORDS[name].check(name, value)
    ways = {name: way for name, (_, way) in parts.items()}
    signs, threshold = _signs(ways), _threshold(threshold, len(parts))
    budget = min(as_bytes(memory) or limits.DEFAULT_MEMORY, machine.free_memory() // 2)

    with mapper_of(client) as mapper, progress_bar(progress):
        arrays = {name: _scores(array) for name, (array, _) in parts.items()}
        data, layout = _laid_out(arrays)
        overlays = Overlays.of(data, layout, exposure, regions)
        geometry = overlays.geometry
        cautions = [*overlays.cautions, *(w for a, _ in parts.values() for w in value_warnings(a))]
        sizes, cells = size_limits(layout, geometry, min_size, max_size), len(parts) * data.size
        if n_sim is None:
            n_sim = min(max(SIMULATED_CELLS // cells, FEWEST_SURROGATES), MOST_SURROGATES)
        dated = layout.domain.steps_per_year is not None
        request = Listing(signs, threshold, top, *sizes, n_sim * dated, seed)
        crew = Tasks(budget, limits.thread_count(threads), cells, mapper)
        found: list[tuple[Event, Selection]] = []
        for selection in layout.selections():
            record = Streamed(tuple(layout.source(a.variable, selection) for a in arrays.values()))
            plane, units = plane_of(layout, overlays.surface, selection)
            found += [(event, selection) for event in list_events(record, plane, request, crew)]
        found = sorted(found, key=lambda pair: -pair[0].severity)[:top]

        keywords: dict[str, object] = {
            "direction": ways if len(ways) > 1 else next(iter(ways.values())),
            "top": int(top),
            "threshold": threshold,
            "min_size": sizes[0] and dict(zip(layout.dims, sizes[0], strict=True)),
            "max_size": sizes[1] and dict(zip(layout.dims, sizes[1], strict=True)),
            "n_sim": int(n_sim),
            "seed": int(seed),
        }
        variables = placed(data, layout, geometry, [(e.footprint, at) for e, at in found])
        variables |= _ranking(found, layout, units)
        if n_sim:
            variables |= catalogue_periods(layout, [(e.rate, e.footprint) for e, _ in found], n_sim)
        blocks = assembled(variables, layout, _attributes(arrays, layout, keywords))
        blocks = with_footprints(blocks, data, layout, [e.outline for e, _ in found], overlays)
        blocks = blocks.assign(_anomalies(blocks, arrays, ways, layout))
    cautions += _crowded(found, layout) if found else [_nothing(request, arrays, layout)]
    if cautions:
        blocks.attrs["warnings"] = "\n".join(dict.fromkeys(cautions))
    warn_of(cautions)
    return blocks


def _signs(ways: Mapping[str, str]) -> np.ndarray:
    """Return each variable's sign in each direction that is searched."""
    choices = list(SIGNS)[: 2 if len(ways) > 1 else None]
    for name, way in ways.items():
        if way not in choices:
            raise unknown_choice(f"direction of {name}" if name else "direction", way, choices)
    return np.array([SIGNS[way] for way in ways.values()], dtype=np.float32).T.copy()


def _threshold(threshold: object, variables: int) -> float:
    if threshold is None:
        normal = statistics.NormalDist()
        alike = -normal.inv_cdf(normal.cdf(-THRESHOLD) ** (1 / variables))
        return round(max(alike, THRESHOLD / 4), 2)
    if isinstance(threshold, bool) or not (
        isinstance(threshold, numbers.Real) and 0 < float(threshold) < math.inf
    ):
        raise InputError(
            f"threshold={threshold!r} must be a positive number of standard deviations, such as "
            f"{THRESHOLD}. For deficits, set direction='low' (--direction low)."
        )
    return float(threshold)


def is_standardised(array: xr.DataArray) -> bool:
    """Whether an array's attributes, or else its first values, show that it holds scores."""
    if ANOMALIES in array.attrs or is_physical(array.attrs.get("units")):
        return ANOMALIES in array.attrs
    data, layout = _laid_out({"": checked_array(array)})
    slabs = (s for at in layout.selections() for _, s in layout.source(data.variable, at).slabs())
    values = next((v for s in slabs if (v := s[np.isfinite(s)]).size), np.zeros(1))
    return bool(abs(values.mean()) <= SCORE_MEAN and np.square(values).mean() <= SCORE_SIZE**2)


def scores_behind(
    holder: xr.DataArray | xr.Dataset, blocks: xr.Dataset
) -> xr.DataArray | xr.Dataset:
    """Standardise the data of a catalogue as ``events`` did, if it was given raw values."""
    if not is_catalogue(blocks):
        return holder
    with warnings.catch_warnings(action="ignore", category=AssumptionWarning):  # given then
        if isinstance(holder, xr.DataArray):
            return _scores(holder)
        names = directions(blocks.attrs) or [blocks.attrs.get("variable", "")]
        arrays = {n: with_cell_metadata(look_up(holder, n, "variable"), holder) for n in names}
        return holder.assign({name: _scores(array).variable for name, array in arrays.items()})


def _scores(array: xr.DataArray) -> xr.DataArray:
    data = checked_array(array)
    return data if is_standardised(data) else anomalies(data)


def _laid_out(arrays: Mapping[str, xr.DataArray]) -> tuple[xr.DataArray, Layout]:
    """Events span time and every dim that has an order. Each ensemble member has its own."""
    (first, data), *others = arrays.items()
    for name, other in others:
        if set(other.dims) != set(data.dims):
            raise InputError(
                f"{first} has the dims {data.dims} and {name} has {other.dims}. Select or regrid "
                "them so that they share their cells."
            )
    layout = Layout.of(data)
    if layout.time is None:
        raise InputError(
            f"Events need a time dim, and none of {', '.join(layout.dims)} is one. Rename the dim "
            "to 'time' or label it with dates. For one map, use identify."
        )
    if sets := layout.unordered:
        layout = Layout.of(data, [dim for dim in layout.dims if dim not in sets])
    limits.check_shape(layout.shape)
    return data, layout


def _ranking(
    found: list[tuple[Event, Selection]], layout: Layout, area: str
) -> dict[str, xr.Variable]:
    listed, per_year = [event for event, _ in found], layout.domain.steps_per_year
    days = 1 if per_year is None else 365.25 / per_year
    units = " ".join(filter(None, [area, "day" if per_year else ""])) or "1"
    scans = [tuple(selection.values()) for _, selection in found]
    return {
        "severity": column(
            [days * event.severity for event in listed],
            "sum of area times duration times the excess of the running mean score",
            np.float64,
            units=units,
        ),
        "window": column([e.window for e in listed], "steps of that running mean", np.int64),
        "parent": column(parents(listed, scans), "longer event that holds it, or -1", np.int64),
        "z": column([event.mean_score for event in listed], "mean score in the box", np.float64),
        "n_cells": column([event.n_cells for event in listed], "number of valid cells", np.int64),
    }


def _attributes(
    arrays: Mapping[str, xr.DataArray], layout: Layout, keywords: dict[str, object]
) -> dict[str, Any]:
    data = next(iter(arrays.values()))
    periodic = [axis.name for axis in layout.scanned if axis.periodic]
    attrs = origin(data, layout, "events", "", keywords) | {
        "title": "Events listed by geoscan",
        "catalogue": 1,
        "options": json.dumps({"dims": layout.dims, "periodic": periodic, **keywords}),
    }
    if len(arrays) > 1:
        attrs["variables"] = json.dumps(keywords["direction"])
    return attrs


def _anomalies(
    blocks: xr.Dataset, arrays: Mapping[str, xr.DataArray], ways: Mapping[str, str], layout: Layout
) -> dict[str, xr.Variable]:
    data = next(iter(arrays.values()))
    regions = list(positions(data, blocks).values())
    if len(arrays) == 1:
        return anomaly_columns(blocks, data, layout, regions)
    signed = {name: blocks.assign(z=abs(blocks["z"]) * SIGNS[way][0]) for name, way in ways.items()}
    return {
        f"{name}_{key}": values
        for name, array in arrays.items()
        for key, values in anomaly_columns(signed[name], array, layout, regions).items()
    }


def _crowded(found: list[tuple[Event, Selection]], layout: Layout) -> list[str]:
    """Warn if more events lie in one end third of the record than chance would put there."""
    middles = [(event.footprint.start[0] + event.footprint.stop[0]) / 2 for event, _ in found]
    n = len(found)
    thirds = np.bincount((3 * np.array(middles) / layout.shape[0]).astype(int), minlength=3)
    count, end = max((int(thirds[0]), "first"), (int(thirds[2]), "last"))
    ways = sum(math.comb(n, k) * 2 ** (n - k) for k in range(count, n + 1))
    if 2 * count <= n or ways * CROWDED > 3**n:
        return []
    return [
        f"{count} of the {n} events lie in the {end} third of the record, so they may tell of a "
        "trend, and a return period is an average over years that differ. To judge each against "
        "its own time, take anomalies with trend=True (--trend)."
    ]


def _nothing(request: Listing, arrays: Mapping[str, xr.DataArray], layout: Layout) -> str:
    for array in arrays.values():
        sources = (layout.source(array.variable, at) for at in layout.selections())
        if all(np.isnan(slab).all() for source in sources for _, slab in source.slabs()):
            raise InputError("Every cell is missing or constant. Check the variable and its mask.")
    if request.limited:
        return "No event keeps to the limits on size. Widen or drop min_size and max_size."
    return (
        f"No score passes the threshold of {request.threshold:g} standard deviations. Lower "
        "threshold, or standardise the data with .blockscan.anomalies() (--anomalies)."
    )
