"""Run the engine once for each index of the dims that boxes do not span."""

from __future__ import annotations

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np
import xarray as xr

from geoscan.coords.layout import Layout, Selection
from geoscan.coords.settings import aligned_arrays, for_engine, with_time_steps
from geoscan.errors import InputError
from geoscan.models import Model
from geoscan.scan import engine
from geoscan.scan.options import Options, Progress
from geoscan.scan.outcome import Outcome


@dataclass(frozen=True)
class Scan:
    """One run of the engine. ``place`` words its selection, and is empty for a lone scan."""

    selection: Selection
    place: str
    outcome: Outcome

    @property
    def warnings(self) -> list[str]:
        """The engine's warnings, each saying which scan it is about."""
        return [_about(self.place, message) for message in self.outcome.warnings]


def run_scans(
    data: xr.DataArray, model: Model | str, layout: Layout, options: Options
) -> list[Scan]:
    """Scan each selection of the layout in turn."""
    arrays = aligned_arrays(model, data, layout)
    model = with_time_steps(model, data, layout)
    grid = layout.grid()
    scans: list[Scan] = []
    first: Scan | None = None
    empty: list[tuple[int, Selection, str]] = []
    for number, selection in enumerate(layout.selections()):
        place = layout.place(selection)
        source = layout.source(data.variable, selection)
        try:
            if place and all(np.isnan(slab).all() for _, slab in source.slabs()):
                empty.append((number, selection, place))
                continue
            outcome = engine.run(
                source,
                for_engine(model, arrays, layout, selection),
                grid,
                _reporting_on(place, options),
            )
        except InputError as error:
            if not place:
                raise
            raise InputError(_about(place, str(error))) from error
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


def _skipped(like: Outcome) -> Outcome:
    return Outcome(
        blocks=[],
        model=like.model,
        effect=like.effect,
        critical_value=np.nan,
        global_p_value=np.nan,
        n_candidates=0,
        null=np.empty(0),
        warnings=("Every cell is missing, so nothing was tested.",),
    )


def _about(place: str, message: str) -> str:
    return f"In the scan of {place}: {message}" if place else message


def _reporting_on(place: str, options: Options) -> Options:
    if not place or options.progress is None:
        return options
    return dataclasses.replace(
        options, progress=functools.partial(_report, options.progress, place)
    )


def _report(progress: Progress, place: str, stage: str, done: int, total: int) -> None:
    progress(f"{place}: {stage}", done, total)
