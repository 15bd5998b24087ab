"""Add a study's rows up in the cells of a grid, and account for every row left out."""

from __future__ import annotations

import math

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoscan._version import __version__
from geoscan.errors import InputError
from geoscan.tables.frame import Frame, check_size
from geoscan.tables.population import population_and_expected
from geoscan.tables.records import Records, Study

LONG_NAMES = {
    "cases": "number of cases",
    "controls": "number of controls",
    "trials": "number of trials",
    "expected": "expected number of cases",
    "population": "population",
}


def bin_study(study: Study, frame: Frame, units: str | None) -> xr.DataArray:
    """Return the cases, with the other amounts as coordinates and the notes as ``warnings``."""
    notes = [*study.notes, *check_size(study, frame)]
    shape, area = tuple(frame.sizes.values()), frame.y.size * frame.x.size
    sums: dict[str, NDArray[np.float64]] = {}
    kept = [_keep(rows, frame, notes) for rows in study.events]
    cases = study.events[0]
    if not kept[0].any():
        raise InputError(f"No row can be counted. {' '.join(notes)} Check the table and options.")
    for rows, keep in zip(study.events, kept, strict=True):
        flat = (frame.times(rows) * area + frame.cells(rows))[keep]
        for name, values in rows.amounts.items():
            np.add.at(sums.setdefault(name, np.zeros(math.prod(shape))), flat, values[keep])
    if study.census is not None:
        _note_census(study.census, cases, frame, notes)
        sums["population"], expected = population_and_expected(study.census, cases, kept[0], frame)
        sums.setdefault("expected", expected)

    variables = {name: _variable(name, values, frame) for name, values in sums.items()}
    coords = {axis.name: axis.coordinate(units) for axis in (frame.y, frame.x)}
    if frame.steps is not None:
        coords = {frame.time_name: frame.steps.coordinate(frame.time_name), **coords}
    counts = variables.pop("cases")
    grid = xr.DataArray(counts, {**coords, **variables}, name="cases")
    grid.attrs["rows_left_out"] = int((~kept[0]).sum())
    grid.attrs["cases_left_out"] = float(np.nansum(cases.amounts["cases"][~kept[0]]))
    grid.attrs["history"] = f"geoscan {__version__}: grid of {len(cases.y)} rows"
    if notes:
        grid.attrs["warnings"] = "\n".join(notes)
    return grid


def _variable(name: str, values: NDArray[np.float64], frame: Frame) -> xr.Variable:
    attrs = {"long_name": LONG_NAMES[name], "units": "1"}
    variable = xr.Variable(tuple(frame.sizes), values.reshape(*frame.sizes.values()), attrs)
    if name == "population" and frame.steps is not None and (values == values[0]).all():
        return variable[0]
    if name not in ("population", "expected") and values.max() < 2**53 and not (values % 1).any():
        return variable.astype(np.int64)
    return variable


def _keep(rows: Records, frame: Frame, notes: list[str]) -> NDArray[np.bool_]:
    """Return which rows count, and note the others by reason."""
    reasons = {"without a place": ~rows.placed}
    if rows.dates is not None and frame.steps is not None:
        reasons["without a date"] = np.isnat(rows.dates.start)
    for name, values in rows.amounts.items():
        reasons[f"without a number of {name}"] = np.isnan(values)
    reasons["outside the grid"] = frame.cells(rows) < 0
    reasons["outside the period"] = frame.times(rows) < 0
    keep = np.ones(len(rows.y), dtype=bool)
    for reason, failing in reasons.items():
        _note(rows, keep & failing, reason, notes)
        keep &= ~failing
    if {"cases", "trials"} <= rows.amounts.keys():
        excess = keep & (rows.amounts["cases"] > rows.amounts["trials"])
        if excess.any():
            raise InputError(
                f"There are more cases than trials at {rows.table.where(np.argmax(excess))}. "
                "Correct the row, or use --controls if that column leaves the cases out."
            )
    return keep


def _note_census(census: Records, cases: Records, frame: Frame, notes: list[str]) -> None:
    if census.table is cases.table:
        return
    _note(census, ~census.placed, "without a place", notes)
    _note(census, census.placed & (frame.cells(census) < 0), "outside the grid", notes)
    if census.dates is not None:
        _note(census, census.placed & np.isnat(census.dates.start), "without a date", notes)


def _note(rows: Records, left_out: NDArray[np.bool_], reason: str, notes: list[str]) -> None:
    if not (count := int(left_out.sum())):
        return
    name, values = next(iter(rows.amounts.items()))
    amount = np.nansum(values[left_out])
    held = "" if np.isnan(values[left_out]).all() else f" ({name}: {amount:,.10g})"
    notes.append(
        f"Left out {count:,} row{'s' * (count > 1)} {reason}{held}, "
        f"{'first ' * (count > 1)}at {rows.table.where(np.argmax(left_out))}."
    )
