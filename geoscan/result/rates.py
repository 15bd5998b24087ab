"""How many people live in blocks of places, and how many cases there are among them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from geoscan.coords.layout import Layout, Selection
from geoscan.coords.roles import coordinates
from geoscan.coords.settings import aligned_arrays
from geoscan.core.cluster import Cluster
from geoscan.core.footprint import Footprint
from geoscan.core.source import Floats, Source
from geoscan.models import Model
from geoscan.result.extents import column
from geoscan.result.streams import added_up

#: Rates are for this many people, as incidence is by convention.
PEOPLE = 100_000


def people_of(data: xr.DataArray, model: Model | str, layout: Layout) -> xr.Variable | None:
    """Return the array's population, or else the model's unless that is an expected count."""
    if "population" in data.coords:
        return coordinates(data)["population"]
    if "expected" in data.coords or "trials" in data.coords:
        return None
    return aligned_arrays(model, data, layout).get("population")


def steps_of(source: Source, footprint: Footprint) -> Floats:
    """Read all places at the steps of a footprint, as (step, place). Places alone are one step."""
    return np.atleast_2d(source.read(footprint.start[0], footprint.stop[0]))


def head_counts(people: Floats, cases: Floats) -> tuple[Floats, Floats]:
    """Return each place's mean population, and the part of it whose cases were counted."""
    known = np.isfinite(people)
    steps = np.where(known.any(axis=0), known.sum(axis=0), np.nan)
    return np.nansum(people, axis=0) / steps, np.nansum(people + 0 * cases, axis=0) / len(people)


def rate_columns(
    data: xr.DataArray,
    model: Model | str,
    layout: Layout,
    found: Sequence[tuple[Cluster, Sequence[Selection]]],
) -> dict[str, xr.Variable]:
    """Return each block's population and rate, if that is known, given its streams' selections."""
    if (people := people_of(data, model, layout)) is None:
        return {}
    totals, rates = [], []
    for block, parts in found:
        sources = (added_up(layout, each, parts) for each in (people, data.variable))
        inside = block.footprint.cells[-1]
        whole, counted = head_counts(
            *(steps_of(each, block.footprint)[:, inside] for each in sources)
        )
        totals.append(np.nansum(whole))
        rates.append(PEOPLE * block.observed / (counted.sum() or np.nan))
    return {
        "population": column(totals, "people in the places, on average", np.float64),
        "rate": column(rates, "cases per 100,000 people, over the whole block", np.float64),
    }
