"""Add a study's rows up in cells or places, and account for every row left out."""

from __future__ import annotations

import math

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoscan._version import __version__
from geoscan.errors import InputError
from geoscan.tables import NoRowsError
from geoscan.tables.columns.table import Table
from geoscan.tables.coverage import absent_steps, ends_early, uneven_steps
from geoscan.tables.districts.gazetteer import Places
from geoscan.tables.frame import Frame, choose_frame, stated_frame
from geoscan.tables.outliers import check_size
from geoscan.tables.population import carried_on, doubts_of_population, population_and_expected
from geoscan.tables.recipe import Recipe
from geoscan.tables.records import Records, Study
from geoscan.tables.space import Lattice
from geoscan.tables.totals import new_cases

Sums = dict[str, NDArray[np.float64]]

LONG_NAMES = {
    "cases": "number of cases",
    "controls": "number of controls",
    "trials": "number of trials",
    "expected": "expected number of cases",
    "population": "population",
}


def no_cases(
    table: Table, space: Lattice | Places | None, recipe: Recipe, like: xr.Dataset | None
) -> xr.DataArray:
    """Return zeros for a table without rows, if ``like`` and the period say where and when."""
    frame = None if space is None or like is None else stated_frame(space, recipe, like)
    if frame is None or like is None or recipe.value:
        raise NoRowsError(
            f"There are no rows in {table.title}. Check that it is the right one. For a period "
            "without cases, give --like, --start and --end."
        )
    shape = (math.prod(frame.sizes.values()) // frame.space.size, frame.space.size)
    zeros = _variable("cases", np.zeros(shape), frame)
    return _array(zeros, carried_on(like, None, frame), frame, "cases", 0)


def bin_study(
    study: Study, space: Lattice | Places, recipe: Recipe, like: xr.Dataset | None
) -> xr.DataArray:
    """Return the cases, with the other amounts as coordinates and the notes as ``warnings``."""
    if recipe.covariates and study.census is None:
        raise InputError(
            "Covariates adjust the cases expected of a population. Name its column with "
            "--population, in the table or in a --census."
        )
    own_census = study.census is not None and study.census.table is not study.events[0].table
    series = recipe.extend or (study.timed and isinstance(space, Places))
    given = len(study.events[0])
    study = new_cases(study, cumulative=recipe.cumulative, series=series)
    frame = choose_frame(study, space, recipe, like)
    notes = [*study.notes, *check_size(study, frame)]
    cases, kept = study.events[0], [_keep(rows, frame, notes) for rows in study.events]
    if not kept[0].any():
        raise InputError(f"No row can be counted. {' '.join(notes)} Check the table and options.")

    sums: Sums = {}
    for rows, keep in zip(study.events, kept, strict=True):
        for name, values in rows.amounts.items():
            sums[name] = sums.get(name, 0) + _total(rows, keep, values, frame)
    if study.census is not None:
        if own_census:
            _note_census(study.census, frame, notes)
        sums["population"], expected = population_and_expected(study, study.census, kept[0], frame)
        sums.setdefault("expected", expected)
    if like is not None and not frame.shared_steps and not recipe.expected:
        sums |= carried_on(like, sums.get("population"), frame)
    if study.census is not None:
        notes += doubts_of_population(study, study.census, sums["population"], frame)
    if recipe.value is None:
        notes += uneven_steps(cases, frame)
        sums["cases"][_unknown(study, kept[0], frame, notes)] = np.nan
        main = _variable("cases", sums.pop("cases"), frame)
    else:
        counts = _total(cases, kept[0], np.ones(len(cases)), frame)
        means = sums.pop("values") / np.where(counts, counts, np.nan)
        main = xr.Variable(tuple(frame.sizes), means.reshape(*frame.sizes.values()))

    array = _array(main, sums, frame, recipe.value or "cases", given)
    if cases.dates is not None:
        listed = _total(cases, kept[0], np.ones(len(cases)), frame).reshape(array.shape) > 0
        if frame.steps is not None:
            steps, days = frame.times(cases)[kept[0]], cases.dates.start[kept[0]]
            spans = _spans(steps, days, frame.steps.size)
            array.encoding["rows"] = (listed, spans, [*cases.amounts])  # for the monitor
        if ends_early(cases, frame):
            array.attrs["last_step_incomplete"] = 1
    array.attrs["rows_left_out"] = int((~kept[0]).sum())
    if recipe.value is None:
        array.attrs["cases_left_out"] = float(np.nansum(cases.main[~kept[0]]))
    if notes:
        array.attrs["warnings"] = "\n".join(dict.fromkeys(notes))
    return array


def _array(main: xr.Variable, sums: Sums, frame: Frame, name: str, rows: int) -> xr.DataArray:
    others = {amount: _variable(amount, values, frame) for amount, values in sums.items()}
    array = xr.DataArray(main, frame.coordinates() | others, name=name)
    kind = "grid" if isinstance(frame.space, Lattice) else "places"
    return array.assign_attrs(history=f"geoscan {__version__}: {kind} of {rows} rows")


def _total(
    rows: Records, keep: NDArray[np.bool_], values: NDArray[np.float64], frame: Frame
) -> NDArray[np.float64]:
    """Add some rows' values up, over (step, flattened map)."""
    flat = (frame.times(rows) * frame.space.size + frame.space.cells(rows))[keep]
    sums = np.bincount(flat, values[keep], math.prod(frame.sizes.values()))
    return sums.astype(np.float64, copy=False).reshape(-1, frame.space.size)


def _spans(
    steps: NDArray[np.intp], dates: NDArray[np.datetime64], size: int
) -> NDArray[np.datetime64]:
    """Return the dates of the first and the last row of each step, or NaT if it has none."""
    ticks = dates.view(np.int64)
    first, last = np.full(size, ticks.max()), np.full(size, np.iinfo(np.int64).min)
    np.minimum.at(first, steps, ticks)
    np.maximum.at(last, steps, ticks)
    return np.stack([np.minimum(first, last), last], axis=1).view(dates.dtype)


def _unknown(
    study: Study, counted: NDArray[np.bool_], frame: Frame, notes: list[str]
) -> NDArray[np.bool_]:
    """Return the steps and places whose count the table leaves open. A grid's cells have zeros."""
    rows, absent = study.events[0], absent_steps(study, counted, frame, notes)
    unknown = np.zeros((frame.steps.size if frame.steps else 1, frame.space.size), dtype=bool)
    if isinstance(frame.space, Places):
        blank = ~counted & rows.placed & (frame.times(rows) >= 0)
        if rows.dates is not None:
            blank &= ~np.isnat(rows.dates.start)
        cells = frame.times(rows), frame.space.cells(rows)
        unknown[cells[0][blank], cells[1][blank]] = True
        unknown[cells[0][counted], cells[1][counted]] = False
        unknown[absent] = True
    return unknown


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
    reasons["outside the grid"] = frame.space.cells(rows) < 0
    reasons["outside the period"] = frame.times(rows) < 0
    keep = np.ones(len(rows), dtype=bool)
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


def _note_census(census: Records, frame: Frame, notes: list[str]) -> None:
    _note(census, ~census.placed, "without a place", notes)
    _note(census, census.placed & (frame.space.cells(census) < 0), "outside the grid", notes)
    if census.dates is not None:
        _note(census, census.placed & np.isnat(census.dates.start), "without a date", notes)


def _note(rows: Records, left_out: NDArray[np.bool_], reason: str, notes: list[str]) -> None:
    if not (count := int(left_out.sum())):
        return
    name, values = next(iter(rows.amounts)), rows.main
    amount = np.nansum(values[left_out])
    held = (
        "" if name == "values" or np.isnan(values[left_out]).all() else f" ({name}: {amount:,.10g})"
    )
    notes.append(
        f"Left out {count:,} row{'s' * (count > 1)} {reason}{held}, "
        f"{'first ' * (count > 1)}at {rows.table.where(np.argmax(left_out))}."
    )
