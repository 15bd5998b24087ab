"""Run the engine once for each index of the dims that boxes do not span."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

import numpy as np
import xarray as xr

from geoscan.climatology.inverse import Anomalies, anomalies_behind
from geoscan.coords.delays import DELAY
from geoscan.coords.layout import Layout, Selection
from geoscan.coords.places import PLACE
from geoscan.coords.settings import for_each_scan
from geoscan.coords.values.units import is_physical
from geoscan.core.domain import Domain, Standardisation
from geoscan.errors import InputError
from geoscan.models import MODELS, Model, choose_model
from geoscan.result.provenance import Scan
from geoscan.result.streams import is_blank, scan_selections
from geoscan.scan import engine
from geoscan.scan.calibration import MonteCarlo
from geoscan.scan.options import Options, Progress
from geoscan.scan.outcome import Outcome

#: A model's argument, and the coordinate of places that can serve as it; the best first.
BASELINES = (
    ("controls", "controls"),
    ("trials", "trials"),
    ("population", "expected"),
    ("population", "population"),
    ("population", "trials"),
)
#: The models that "auto" may choose for such a coordinate.
USUAL = ("binomial", "poisson")


def model_for(model: Model | str, data: xr.DataArray, layout: Layout) -> Model | str:
    """Settle what the array's own metadata says of the model.

    Places differ in size, so a model that was given no baseline takes theirs. So does "auto" on
    one gridded map of counts, which has no past to be set against.
    """
    if model == "auto" and is_physical(data.attrs.get("units")):
        return "gaussian"
    held = [(field, name) for field, name in BASELINES if name in data.coords and name != data.name]
    gridded = layout.places is None and PLACE not in data.dims
    if gridded and not (model == "auto" and held and _one_map_of_cases(data, layout)):
        return model
    if model == "auto" and not held:
        _require_comparable(data, layout)
    elif model == "auto" and _has_negatives(data, layout):
        return "gaussian"
    if isinstance(model, Model):
        if any(getattr(model, field) is not None for field in model.declared("per_cell")):
            return model
        return dataclasses.replace(model, **_baseline(type(model), held))
    for kind in (MODELS[name] for name in (USUAL if model == "auto" else [model])):
        if taken := _baseline(kind, held):
            return kind(**taken)
    return model


def _baseline(kind: type[Model], held: list[tuple[str, str]]) -> dict[str, Any]:
    """Return the first of the coordinates that a model can take, as its argument."""
    # Expected counts are scaled to the whole record, so they would tell a learner its future.
    usable = [pair for pair in held if not (kind.learns and pair[1] == "expected")]
    return dict([pair for pair in usable if pair[0] in kind.declared("per_cell")][:1])


def _has_negatives(data: xr.DataArray, layout: Layout) -> bool:
    sources = (layout.source(data.variable, selection) for selection in layout.selections())
    return any((slab < 0).any() for source in sources for _, slab in source.slabs())


def _one_map_of_cases(data: xr.DataArray, layout: Layout) -> bool:
    if layout.time is not None and layout.time.length > 1:
        return False
    for selection in layout.selections():
        source = layout.source(data.variable, selection)
        if any((slab > 0).any() for _, slab in source.slabs()):
            return choose_model("auto", source, layout.domain).counts
    return False


def _require_comparable(data: xr.DataArray, layout: Layout) -> None:
    """Refuse counts by district that have neither a population nor a past to be set against."""
    districts = layout.places is not None and layout.places.dim == PLACE
    if districts and _one_map_of_cases(data, layout):
        raise InputError(
            "These places have counts but no population, so the largest would stand out for their "
            "size alone. Give population, expected or controls (--population) when you read them; "
            "if they are all alike, say model='poisson' (--model poisson)."
        )


def run_scans(
    data: xr.DataArray,
    model: Model | str,
    layout: Layout,
    options: Options,
    triangle: xr.DataArray | None = None,
) -> list[Scan]:
    """Scan each selection of the layout in turn. A ``triangle`` is the data by delay of report."""
    model_at = for_each_scan(model, data, layout)
    behind = anomalies_behind(data)
    scans: list[Scan] = []
    first: Scan | None = None
    empty: list[tuple[int, Selection, str]] = []
    for number, (selection, parts) in enumerate(scan_selections(layout, options.joint)):
        place = layout.place(selection)
        try:
            sources = dict(enumerate(layout.source(data.variable, each) for each in parts))
            if layout.looped:
                sources = {k: source for k, source in sources.items() if not is_blank(source)}
            if not sources:
                empty.append((number, selection, place))
                continue
            domain, own = _domain(layout, parts[0], behind), _reporting_on(place, options)
            if triangle is not None:
                delays = (triangle.variable.isel({DELAY: d}) for d in range(triangle.sizes[DELAY]))
                reported = tuple(layout.source(each, parts[0]) for each in delays)
                domain = dataclasses.replace(domain, delays=reported)
            if (joint := options.joint) is None:
                outcome = engine.run(sources[0], model_at(selection), domain, own)
            else:
                streams = {
                    k: engine.Stream(layout.place({joint: k}), source, model_at(parts[k]))
                    for k, source in sources.items()
                }
                outcome = engine.run_jointly(streams, domain, own)
        except InputError as error:
            if not place:
                raise
            raise InputError(f"In the scan of {place}: {error}") from error
        scans.append(Scan(selection, place, outcome))
        first = first or scans[0]
        if outcome.model != first.outcome.model:
            raise InputError(
                f"model='auto' chose {first.outcome.model} at {first.place} but "
                f"{outcome.model} at {place}. Name the model, so that all scans use the same."
            )
    if first is None:
        raise InputError("Every cell of the data is missing. Check the variable and its mask.")
    for number, selection, place in empty:
        scans.insert(number, Scan(selection, place, _skipped(first.outcome)))
    return scans


def _domain(layout: Layout, selection: Selection, behind: Anomalies | None) -> Domain:
    """Tell the engine of the climatology behind scores that are scanned through time."""
    if behind is None or layout.time is None or layout.time.name != behind.dim:
        return layout.domain
    marks = layout.source(behind.fitted, selection).compact(0, layout.shape[0])
    steps = np.flatnonzero(marks == 1)
    fitted = range(steps[0], steps[-1] + 1) if steps.size else range(0)
    edges = {sign: layout.source(edge, selection) for sign, edge in behind.edges.items()}
    return dataclasses.replace(
        layout.domain, standardisation=Standardisation(fitted, behind.n_fitted, edges)
    )


def _skipped(like: Outcome) -> Outcome:
    untested, warning = MonteCarlo(np.empty(0), 0), "Every cell is missing, so nothing was tested."
    return Outcome([], like.model, like.statistic, None, untested, 0, np.nan, {}, (warning,))


def _reporting_on(place: str, options: Options) -> Options:
    if not place or options.progress is None:
        return options
    return dataclasses.replace(
        options, progress=functools.partial(_report, options.progress, place)
    )


def _report(progress: Progress, place: str, stage: str, done: int, total: int) -> None:
    progress(f"{place}: {stage}", done, total)
