"""Add a study's rows up in cells or places, and account for every row left out."""

from __future__ import annotations

import math
import warnings

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoscan._version import __version__
from geoscan.coords.wording import count_text
from geoscan.core.remedies import for_python
from geoscan.core.source import Floats
from geoscan.errors import InputError
from geoscan.tables import NoRowsError
from geoscan.tables.attributes import LONG_NAMES
from geoscan.tables.bins import Bins, choose_bins, stated_bins
from geoscan.tables.columns.table import Table
from geoscan.tables.coverage import absent_steps, ends_early, uneven_steps
from geoscan.tables.districts.gazetteer import Gazetteer
from geoscan.tables.lattice import Lattice
from geoscan.tables.outliers import check_size
from geoscan.tables.population import People, carried_on, population_warnings
from geoscan.tables.recipe import Recipe
from geoscan.tables.records import Records, Study
from geoscan.tables.totals import new_cases
from geoscan.tables.withheld import filled

Sums = dict[str, Floats]


def no_cases(table: Table, space: Lattice | Gazetteer | None, recipe: Recipe) -> xr.DataArray:
    """Return zeros for a table without rows, if it is stated where and when there were none."""
    bins = None if space is None else stated_bins(table, space, recipe)
    if bins is None or recipe.value:
        raise NoRowsError(
            f"There are no rows in {table.title}. Check that it is the right one. For a period "
            "without cases, give --like, or --geo and --freq, with --start and --end."
        )
    zeros = np.zeros((math.prod(bins.sizes.values()) // bins.space.size, bins.space.size))
    sums = {} if recipe.like is None else carried_on(recipe.like, None, bins, 0)
    if not sums:  # there is no rate, and nothing to compare with
        unread = [
            *recipe.amounts,
            *["expected"] * bool(recipe.population or recipe.raster is not None),
        ]
        sums = dict.fromkeys(unread, zeros + np.nan)
    return _array(_variable("cases", zeros, bins), sums, bins, "cases", 0)


def count_study(study: Study, space: Lattice | Gazetteer, recipe: Recipe) -> xr.DataArray:
    """Return the cases, with the other amounts as coordinates. Warn the caller's caller."""
    if (
        recipe.covariates
        and study.census is None
        and (recipe.raster is not None or not recipe.suppressed)
    ):
        raise InputError(
            "Covariates adjust the cases expected of a population that has them too. Name its "
            "column with --population, in the table or in a --census."
        )
    own_census = study.census is not None and study.census.table is not study.events[0].table
    series = recipe.extend or (study.timed and isinstance(space, Gazetteer))
    given = len(study.events[0])
    study = new_cases(study, cumulative=recipe.cumulative, series=series)
    bins = choose_bins(study, space, recipe)
    notes = [*study.notes, *check_size(study, bins)]
    cases, kept = study.events[0], [_keep(rows, bins, notes) for rows in study.events]
    if not kept[0].any():
        raise InputError(f"No row can be counted. {' '.join(notes)} Check the table and options.")

    sums: Sums = {}
    for rows, keep in zip(study.events, kept, strict=True):
        for name, values in rows.amounts.items():
            sums[name] = sums.get(name, 0) + _total(rows, keep, values, bins)
    people = None if recipe.raster is None else People.of_raster(recipe.raster, bins)
    if study.census is not None:
        if own_census:
            _note_census(study.census, bins, notes)
        people = People.of(study, study.census, kept[0], bins)
    n_withheld = 0 if cases.ranges is None else int(np.isfinite(cases.ranges[kept[0], 0]).sum())
    if n_withheld:
        cases = _filled(study, kept[0], bins, people, sums)
        sums["cases"] = _total(cases, kept[0], cases.main, bins)
    if recipe.value is None:
        compared = people is not None and bool(recipe.covariates or isinstance(space, Gazetteer))
        unknown, partly = _blanks(cases, kept[0], bins, compared, notes)
    if people is not None:
        sums["population"] = people.population()
        known = ~unknown if partly else np.ones_like(unknown)
        sums.setdefault("expected", people.expected(cases, kept[0], known))
    if recipe.like is not None and not bins.shared_steps and not recipe.expected:
        sums |= carried_on(recipe.like, sums.get("population"), bins, np.sum(sums.get("cases", 0)))
    if study.census is not None:
        notes += population_warnings(study, study.census, sums["population"], bins)
    if recipe.value is None:
        notes += uneven_steps(cases, bins)
        absent = absent_steps(study, kept[0], bins, notes)
        unknown[absent] |= isinstance(space, Gazetteer)
        sums["cases"][unknown] = np.nan
        main = _variable("cases", sums.pop("cases"), bins)
    else:
        counts = _total(cases, kept[0], np.ones(len(cases)), bins)
        means = sums.pop("values") / np.where(counts, counts, np.nan)
        main = xr.Variable(tuple(bins.sizes), means.reshape(*bins.sizes.values()))

    array = _array(main, sums, bins, recipe.value or "cases", given)
    if cases.dates is not None:
        listed = _total(cases, kept[0], np.ones(len(cases)), bins).reshape(array.shape) > 0
        if bins.steps is not None:
            steps, days = bins.times(cases)[kept[0]], cases.dates.start[kept[0]]
            spans = _spans(steps, days, bins.steps.size)
            array.encoding["rows"] = (listed, spans, [*cases.amounts])  # for the monitor
        if ends_early(cases, bins):
            array.attrs["last_step_incomplete"] = 1
    if n_withheld:
        array.attrs["counts_withheld"] = n_withheld
        array.attrs["history"] += f", with {count_text(n_withheld, 'withheld count')} filled in"
    array.attrs["rows_left_out"] = int((~kept[0]).sum())
    if recipe.value is None:
        array.attrs["cases_left_out"] = float(np.nansum(cases.main[~kept[0]]))
    if notes:
        array.attrs["warnings"] = "\n".join(dict.fromkeys(notes))
    for note in array.attrs.get("warnings", "").splitlines():
        warnings.warn(for_python(note), UserWarning, stacklevel=3)
    return array


def _array(main: xr.Variable, sums: Sums, bins: Bins, name: str, rows: int) -> xr.DataArray:
    others = {amount: _variable(amount, values, bins) for amount, values in sums.items()}
    array = xr.DataArray(main, bins.coordinates() | others, name=name)
    kind = "grid" if isinstance(bins.space, Lattice) else "places"
    return array.assign_attrs(history=f"geoscan {__version__}: {kind} of {rows} rows")


def _total(rows: Records, keep: NDArray[np.bool_], values: Floats, bins: Bins) -> Floats:
    """Add some rows' values up, over (step, flattened map)."""
    flat = (bins.times(rows) * bins.space.size + bins.space.cells(rows))[keep]
    sums = np.bincount(flat, values[keep], math.prod(bins.sizes.values()))
    return sums.astype(np.float64, copy=False).reshape(-1, bins.space.size)


def _spans(
    steps: NDArray[np.intp], dates: NDArray[np.datetime64], size: int
) -> NDArray[np.datetime64]:
    """Return the dates of the first and the last row of each step, or NaT if it has none."""
    ticks = dates.view(np.int64)
    first, last = np.full(size, ticks.max()), np.full(size, np.iinfo(np.int64).min)
    np.minimum.at(first, steps, ticks)
    np.maximum.at(last, steps, ticks)
    return np.stack([np.minimum(first, last), last], axis=1).view(dates.dtype)


def _filled(
    study: Study, counted: NDArray[np.bool_], bins: Bins, people: People | None, sums: Sums
) -> Records:
    """Fill the withheld counts in, by the baseline that a scan would take."""
    cases, census = study.events[0], study.census
    baseline = weights = None
    if name := next((name for name in ("trials", "controls", "expected") if name in sums), None):
        baseline, weights = sums[name][None], cases.amounts.get(name)
    elif people is not None:
        baseline = np.stack([people.at_risk(each) for each in range(cases.stratum.max() + 1)])
        if census is not None and census.locations is cases.locations:
            weights = np.nan_to_num(census.main)
    # Elsewhere "auto" takes only whole numbers for counts, and the permutation model needs them.
    whole = baseline is None or bins.steps is not None or isinstance(bins.space, Lattice)
    return filled(cases, counted, bins, baseline, weights, whole=whole)


def _blanks(
    rows: Records, counted: NDArray[np.bool_], bins: Bins, compared: bool, notes: list[str]
) -> tuple[NDArray[np.bool_], bool]:
    """Return the steps and places whose count a blank leaves open, and whether some have a part.

    If a scan sets the counts against a population (``compared``), a part of the cases would be a
    false low. Otherwise the other rows stand, and a grid's cells have zeros.
    """
    blank = ~counted & rows.placed & (bins.times(rows) >= 0) & (bins.space.cells(rows) >= 0)
    if rows.dates is not None:
        blank &= ~np.isnat(rows.dates.start)
    countless = blank & np.isnan(rows.main)
    some, lacking, touched = (
        _total(rows, each, np.ones(len(rows)), bins) > 0 for each in (counted, countless, blank)
    )
    unknown = touched & ~some & isinstance(bins.space, Gazetteer) | lacking & compared
    partly = compared and bool((some & lacking).any())
    # Small counts are the commonest, so a table without a 1 or a 2 has probably withheld them.
    if partly or (lacking.any() and not np.isin(rows.main, (1, 2)).any()):
        taken = "unknown" if unknown[lacking].all() else "the sum of its other rows, if any"
        notes.append(
            f"The count of a {bins.noun} with a blank row is taken as {taken}. If blanks are "
            "withheld counts, that can make false clusters. Then give their range, such as "
            "suppressed=(1, 4) (--suppressed 1,4)."
        )
    return unknown, partly


def _variable(name: str, values: Floats, bins: Bins) -> xr.Variable:
    attrs = {"long_name": LONG_NAMES[name], "units": "1"}
    variable = xr.Variable(tuple(bins.sizes), values.reshape(*bins.sizes.values()), attrs)
    if name == "population" and bins.steps is not None and (values == values[0]).all():
        return variable[0]
    if name not in ("population", "expected") and values.max() < 2**53 and not (values % 1).any():
        return variable.astype(np.int64)
    return variable


def _keep(rows: Records, bins: Bins, notes: list[str]) -> NDArray[np.bool_]:
    """Return which rows count, and note the others by reason."""
    reasons = {"without a place": ~rows.placed}
    if rows.dates is not None and bins.steps is not None:
        reasons["without a date"] = np.isnat(rows.dates.start)
    for name, values in rows.amounts.items():
        reasons[f"without a number of {name}"] = np.isnan(values)
    reasons["outside the grid"] = bins.space.cells(rows) < 0
    reasons["outside the period"] = bins.times(rows) < 0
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


def _note_census(census: Records, bins: Bins, notes: list[str]) -> None:
    _note(census, ~census.placed, "without a place", notes)
    _note(census, census.placed & (bins.space.cells(census) < 0), "outside the grid", notes)
    if census.dates is not None:
        _note(census, census.placed & np.isnat(census.dates.start), "without a date", notes)


def _note(rows: Records, left_out: NDArray[np.bool_], reason: str, notes: list[str]) -> None:
    if not (count := int(left_out.sum())):
        return
    name, values = next(iter(rows.amounts)), rows.main[left_out]
    counted = name != "values" and not np.isnan(values).all()
    held = f" ({name}: {np.nansum(values):,.10g})" if counted else ""
    notes.append(
        f"Left out {count_text(count, 'row')} {reason}{held}, "
        f"{'first ' * (count > 1)}at {rows.table.where(np.argmax(left_out))}."
    )
