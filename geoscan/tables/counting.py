"""Add a study's rows up in cells or places, and account for every row left out."""

from __future__ import annotations

import dataclasses
import math
import warnings
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geoscan._version import __version__
from geoscan.coords.wording import count_text
from geoscan.core.remedies import for_python
from geoscan.core.source import Floats
from geoscan.errors import InputError
from geoscan.tables import NoRowsError
from geoscan.tables.account import Account
from geoscan.tables.attributes import LONG_NAMES
from geoscan.tables.bins import Bins, choose_bins, stated_bins
from geoscan.tables.columns.table import Table
from geoscan.tables.coverage import ends_early, lacks_week_53, uneven_steps
from geoscan.tables.districts.gazetteer import Gazetteer
from geoscan.tables.gaps import find_gaps
from geoscan.tables.lattice import Lattice
from geoscan.tables.listing import LISTING, Listing
from geoscan.tables.outliers import check_size
from geoscan.tables.population import People, carried_on, population_warnings
from geoscan.tables.recipe import Recipe
from geoscan.tables.records import Records, RowReader, Study
from geoscan.tables.reports import Reports, along_delays
from geoscan.tables.selection import Groups
from geoscan.tables.totals import new_cases, opening_rows, refuse_excess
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
    groups = Groups.like(recipe)
    if groups is None:
        raise NoRowsError(
            f"There are no rows in {table.title}, so --by has no values. Give --like."
        )
    array = _array(
        [_nothing(zeros, bins, groups.recipe(recipe, each)) for each in groups],
        groups,
        bins,
        recipe,
        0,
    )
    return along_delays(array, array.values[..., None] * 1.0) if recipe.reported else array


def _nothing(cases: Floats, bins: Bins, recipe: Recipe) -> Sums:
    """Return the amounts that go with these cases where there are no rows."""
    sums = {} if recipe.like is None else carried_on(recipe.like, None, bins, 0)
    if not sums:  # there is no rate, and nothing to compare with
        unread = [
            *recipe.amounts,
            *["expected"] * bool(recipe.population or recipe.raster is not None),
        ]
        sums = dict.fromkeys(unread, np.full(cases.shape, np.nan))
    return {"values" if recipe.value else "cases": cases} | sums


class _Counted(NamedTuple):
    """One group's amounts, its rows, which of them count, and how many were withheld."""

    sums: Sums
    rows: Records
    kept: NDArray[np.bool_]
    withheld: int


def count_study(study: Study, space: Lattice | Gazetteer, reader: RowReader) -> xr.DataArray:
    """Return the cases, with the other amounts as coordinates. Warn the caller's caller."""
    recipe, account, notes = reader.recipe, reader.account, study.notes
    if (
        recipe.covariates
        and study.census is None
        and (recipe.raster is not None or not recipe.suppressed)
    ):
        raise InputError(
            "Covariates adjust the cases expected of a population that has them too. Name its "
            "column with --population, in the table or in a --census."
        )
    if recipe.cumulative:
        account.of_running_totals()
    groups = Groups.of(study.events[0], recipe, list(space.sizes))
    study, parts = groups.split(study, account)
    series = recipe.extend or (study.timed and isinstance(space, Gazetteer))
    if not recipe.reported:  # whose negative increments stay at their delays
        parts = [
            part and new_cases(part, account, cumulative=recipe.cumulative, series=series)
            for part in parts
        ]
    if recipe.cumulative:
        cases = study.events[0]
        study = dataclasses.replace(
            study, events=[cases.take(~opening_rows(cases)), *study.events[1:]]
        )
    bins = choose_bins(study, space, recipe)
    reports = Reports.of(study, bins, recipe, len(parts)) if recipe.reported else None
    bins = reports.bins if reports else bins
    notes += check_size(study, bins, len(parts))
    counted = [
        _count(part, bins, groups.recipe(recipe, group), account) if part else None
        for group, part in zip(groups, parts, strict=True)
    ]
    notes += groups.notes([part.notes if part else None for part in parts])
    done = [each for each in counted if each is not None]
    if not any(each.kept.any() for each in done):
        raise InputError(f"No row can be counted. {' '.join(notes)} Check the table and options.")
    cases = study.events[0]
    if recipe.value is None:
        notes += uneven_steps(cases, bins, ends=not isinstance(recipe.reported, str))

    # A group without rows had no cases, unless the table would have said so.
    unsaid = recipe.value or (study.tallied and (cases.main == 0).any())
    empty = np.full(next(iter(done[0].sums.values())).shape, np.nan if unsaid else 0.0)
    sums = [
        each.sums if each else _nothing(empty, bins, groups.recipe(recipe, group))
        for group, each in zip(groups, counted, strict=True)
    ]
    array = _array(sums, groups, bins, recipe, account.rows)
    array.encoding[LISTING] = Listing([each and (each.rows, each.kept) for each in counted], bins)
    if reports:
        added = [each and reports.increments(each.rows, each.kept) for each in counted]
        array = reports.spread(array, added)
        rows = [(e.rows, np.ones(len(e.rows), dtype=bool)) if e else None for e in added]
        array.encoding[LISTING] = Listing(rows, bins, [each for each in added if each])
        notes += reports.negative_counts(array)
    if reports.partial if reports else cases.dates is not None and ends_early(cases, bins):
        array.attrs["last_step_incomplete"] = 1
    if n_withheld := sum(each.withheld for each in done):
        array.attrs["counts_withheld"] = n_withheld
        array.attrs["history"] += f", with {count_text(n_withheld, 'withheld count')} filled in"
    array.attrs |= account.attributes(None if recipe.value else float(np.nansum(array.values)))
    if notes:
        array.attrs["warnings"] = "\n".join(dict.fromkeys(notes))
    for note in array.attrs.get("warnings", "").splitlines():
        warnings.warn(for_python(note), UserWarning, stacklevel=3)
    return array


def _count(study: Study, bins: Bins, recipe: Recipe, account: Account) -> _Counted:
    """Add one group's rows up."""
    cases, notes = study.events[0], study.notes
    kept = [_keep(rows, bins, notes, account if rows is cases else None) for rows in study.events]
    sums: Sums = {}
    for rows, keep in zip(study.events, kept, strict=True):
        if not (recipe.cumulative and rows is cases):
            refuse_excess(rows, keep)
        for name, values in rows.amounts.items():
            sums[name] = sums.get(name, 0) + _total(rows, keep, values, bins)
    keep = kept[0]
    if recipe.value is not None:
        counts = _total(cases, keep, np.ones(len(cases)), bins)
        return _Counted(
            {"values": sums["values"] / np.where(counts, counts, np.nan)}, cases, keep, 0
        )
    if not keep.any():
        return _Counted(sums, cases, keep, 0)

    people = None if recipe.raster is None else People.of_raster(recipe.raster, bins)
    if study.census is not None:
        if not study.joint:
            notes += _census_notes(study.census, bins)
        people = People.of(study, study.census, keep, bins)
    gaps = find_gaps(study, bins, notes, recipe)
    if study.tallied and not gaps.steps.any():
        notes += lacks_week_53(cases, keep, bins)
    withheld = 0 if cases.ranges is None else int(np.isfinite(cases.ranges[keep, 0]).sum())
    if withheld:
        given, cases = cases.main[keep].sum(), _filled(study, keep, bins, people, sums)
        sums["cases"] = _total(cases, keep, cases.main, bins)
        account.add("withheld counts", cases.main[keep].sum() - given)
    compared = people is not None and bool(recipe.covariates or isinstance(bins.space, Gazetteer))
    unknown, partly = _blanks(cases, keep, bins, compared, notes)
    listed = _total(cases, keep, np.ones(len(cases)), bins) > 0
    missed = gaps.lumped | gaps.lacking & (~listed | (people is not None))
    if recipe.cumulative and "trials" in cases.amounts:
        missed |= _ahead_of_trials(sums, bins, notes)
    unknown |= missed
    if people is not None:
        sums["population"] = people.population()
        uneven = partly or missed[~gaps.steps].any() or gaps.steps[[0, -1]].any()
        known = ~unknown if uneven else np.ones_like(unknown)
        sums.setdefault("expected", people.expected(cases, keep, known))
    sums["cases"][unknown] = np.nan
    if recipe.like is not None and not bins.shared_steps and not recipe.expected:
        sums |= carried_on(recipe.like, sums.get("population"), bins, np.nansum(sums["cases"]))
    if study.census is not None:
        notes += population_warnings(study, study.census, sums["population"], bins)
    lost = keep & unknown[bins.times(cases), bins.space.cells(cases)]
    cases.left_out(lost, f"where the {bins.noun}'s whole count is unknown", account)
    return _Counted(sums, cases, keep, withheld)


def _ahead_of_trials(sums: Sums, bins: Bins, notes: list[str]) -> NDArray[np.bool_]:
    """Return the steps in which the total of trials lags that of cases, and the next."""
    ahead = sums["cases"] > sums["trials"]
    if ahead.any():
        step = bins.coordinates()[bins.time_name].values[ahead.any(axis=1).argmax()]
        notes.append(
            f"The total of cases rises more than that of trials {count_text(ahead.sum(), 'time')}"
            f", first on {str(step)[:10]}. That step and the next are taken as unknown there. "
            "Choose a longer freq= (--freq)."
        )
    ahead[1:] |= ahead[:-1].copy()
    return ahead


def _array(
    parts: list[Sums], groups: Groups, bins: Bins, recipe: Recipe, rows: int
) -> xr.DataArray:
    """Lay the groups' amounts out over ([time,] groups, map)."""
    sizes = {name: size for name, size in bins.sizes.items() if name not in bins.space.sizes}
    sizes |= groups.sizes | bins.space.sizes
    variables = {}
    for name in dict.fromkeys(name for part in parts for name in part):
        some = [part[name] for part in parts if name in part]
        shared = name == "population" and all(np.array_equal(some[0], each) for each in some)
        values = np.stack([part.get(name, some[0] * shared) for part in parts], axis=1)
        variables[name] = _variable(name, values, sizes)
        if shared:
            variables[name] = variables[name].isel(dict.fromkeys(groups.sizes, 0))
        if name == "population" and bins.steps is not None and (values == values[0]).all():
            variables[name] = variables[name][0]
    main = variables.pop("values" if recipe.value else "cases")
    coords = bins.coordinates() | groups.coordinates() | variables
    array = xr.DataArray(main, coords, name=recipe.value or "cases")
    kind = "grid" if isinstance(bins.space, Lattice) else "places"
    return array.assign_attrs(history=f"geoscan {__version__}: {kind} of {rows} rows")


def _total(rows: Records, keep: NDArray[np.bool_], values: Floats, bins: Bins) -> Floats:
    """Add some rows' values up, over (step, flattened map)."""
    flat = (bins.times(rows) * bins.space.size + bins.space.cells(rows))[keep]
    sums = np.bincount(flat, values[keep], math.prod(bins.sizes.values()))
    return sums.astype(np.float64, copy=False).reshape(-1, bins.space.size)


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


def _variable(name: str, values: Floats, sizes: dict[str, int]) -> xr.Variable:
    if name == "values":
        return xr.Variable(tuple(sizes), values.reshape(*sizes.values()))
    attrs = {"long_name": LONG_NAMES[name], "units": "1"}
    variable = xr.Variable(tuple(sizes), values.reshape(*sizes.values()), attrs)
    if name not in ("population", "expected") and values.max() < 2**53 and not (values % 1).any():
        return variable.astype(np.int64)
    return variable


def _keep(
    rows: Records, bins: Bins, notes: list[str], account: Account | None
) -> NDArray[np.bool_]:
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
        notes += rows.left_out(keep & failing, reason, account)
        keep &= ~failing
    return keep


def _census_notes(census: Records, bins: Bins) -> list[str]:
    reasons = {
        "without a place": ~census.placed,
        "outside the grid": census.placed & (bins.space.cells(census) < 0),
    }
    if census.dates is not None:
        reasons["without a date"] = census.placed & np.isnat(census.dates.start)
    return [note for why, rows in reasons.items() for note in census.left_out(rows, why, None)]
