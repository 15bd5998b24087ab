"""A result on places as a table with a row for each place."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geoscan.coords.layout import Layout, Selection
from geoscan.coords.values.arrays import as_labelled
from geoscan.core.source import Floats
from geoscan.errors import InputError
from geoscan.models import Model
from geoscan.result import regions
from geoscan.result.baseline import Baseline, model_of
from geoscan.result.dataset import as_result
from geoscan.result.rates import PEOPLE, head_counts, people_of, steps_of

OUTSIDE = -1


def place_table(array: xr.DataArray, blocks: xr.Dataset, model: Model | str | None) -> pd.DataFrame:
    """Return each place's block and sums. With several scans, each has its own rows."""
    blocks, array = as_result(blocks), as_labelled(array)
    found = regions.positions(array, blocks)
    layout = regions.layout_of(array, blocks)
    if (places := layout.places) is None:
        raise InputError(
            "A table of places needs a scan of places, with their positions. For a grid, use "
            ".blockscan.labels(blocks).to_dataframe()."
        )
    if (fitted := model_of(blocks, array, model)) is None:
        raise InputError(
            "The scan's expected values cannot be rebuilt from this array. Pass the scan's model "
            "as model=."
        )
    tables = []
    for selection in layout.selections():
        own = {
            number: region
            for number, region in found.items()
            if all(region[dim][0] == at for dim, at in selection.items())
        }
        columns: dict[str, Any] = {"place": places.ids, "name": places.names}
        columns |= {axis.name: axis.labels[selection[axis.name]] for axis in layout.looped}
        columns |= _sums(array, fitted, layout, selection, own, blocks["expected"])
        columns["p_value"] = blocks["p_value"].to_series().reindex(columns["block"]).to_numpy()
        if places.lat_lon is not None:
            columns["lat"], columns["lon"] = places.lat_lon.T
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables).set_index("place")


def _sums(
    array: xr.DataArray,
    model: Model,
    layout: Layout,
    selection: Selection,
    found: dict[int, regions.Region],
    recorded: xr.DataArray,
) -> dict[str, Any]:
    """Return the columns of one scan, in the array's order of places."""
    lead, listing = layout.scanned[0], layout.scanned[-1]
    timed = lead is not listing
    number = np.full(listing.size, OUTSIDE)
    for each in sorted(found, reverse=True):
        number[found[each][listing.name]] = each
    data = layout.source(array.variable, selection)
    if all(np.isnan(slab).all() for _, slab in data.slabs()):
        return {"block": number}
    baseline = Baseline.fit(array, model, layout, selection)
    rate = baseline.field.statistic.rate
    sources = [baseline.observed, baseline.expected(rate), baseline.expected(rate + 1)]
    # A scan may estimate its baseline again without the blocks, so each gives its own rate.
    moves = baseline.field.statistic.conditional and not model.learns
    shifts: dict[int, float] = {}
    if model.counts and (people := people_of(array, model, layout)) is not None:
        sources.append(layout.source(people, selection))

    sums: Floats = np.full((5, listing.size), np.nan)
    for each in [*sorted(found), OUTSIDE]:
        start, stop = 0, lead.length
        if timed and each != OUTSIDE:
            steps = np.flatnonzero(np.isin(lead.order, found[each][lead.name]))
            start, stop = int(steps[0]), int(steps[-1]) + 1
        inside = number[listing.order] == each
        observed, expected, above, *heads = (steps_of(s, start, stop) for s in sources)
        if moves and each != OUTSIDE:
            held = np.isfinite(observed) & np.isin(listing.order, found[each][listing.name])
            lack = float(recorded.sel(block=each)) - expected.sum(where=held)
            shifts[each] = lack / ((above - expected).sum(where=held) or np.inf)
        shift = shifts.get(min(found, default=OUTSIDE) if each == OUTSIDE else each, 0.0)
        expected = expected + shift * (above - expected)
        observed, expected, *heads = (part[:, inside] for part in (observed, expected, *heads))
        parts = [np.isfinite(observed), observed, expected + 0 * observed]
        rows = [np.nansum(part, axis=0) for part in parts]
        rows += head_counts(heads[0], observed) if heads else ()
        sums[: len(rows), listing.order[inside]] = rows

    cells, observed, expected, population, counted = sums
    observed, expected = np.where(cells > 0, [observed, expected], np.nan)
    columns = {"block": number, "n_steps": cells.astype(np.int64)} if timed else {"block": number}
    columns |= {"observed": observed, "expected": expected}
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = baseline.field.effect == "relative_risk"
        effect = observed / expected if ratio else (observed - expected) / cells
        columns[baseline.field.effect] = effect
        if len(sources) > 3:
            columns |= {"population": population, "rate": PEOPLE * observed / counted}
    return columns
