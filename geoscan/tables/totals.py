"""Running totals and negative corrections become counts of new cases."""

from __future__ import annotations

import dataclasses

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoscan.coords.values.running import never_falls
from geoscan.coords.wording import count_text
from geoscan.errors import InputError
from geoscan.tables.records import Records, Study

COUNTED = ("cases", "controls", "trials")
#: The customary codes for "unknown", which a correction is unlikely to equal.
CODES = (-99, -999, -9999, -99999)


def new_cases(study: Study, *, cumulative: bool, series: bool) -> Study:
    """Return the study with counts of new cases, none of them negative.

    ``series`` says that a place's only row may still correct cases from before the table.
    """
    notes, events = study.notes, []
    for rows in study.events:
        if cumulative and rows is study.events[0]:
            rows = _differenced(rows, notes)
        elif study.tallied and _look_cumulative(rows):
            notes.append(
                f"The cases in {rows.table.title} hardly ever fall from one date to the next, "
                "like running totals. If they are, give cumulative=True (--cumulative)."
            )
        for name in COUNTED:
            if name in rows.amounts and (rows.amounts[name] < 0).any():
                if not cumulative:
                    _refuse_codes(rows, name, series=series)
                rows = _corrected(rows, name, notes)
        events.append(rows)
    return dataclasses.replace(study, events=events)


def _reports(rows: Records, name: str) -> tuple[pd.DataFrame, NDArray[np.bool_]]:
    """Return each series' sum and first row for each date, in order, and which rows they hold.

    A series is a place's rows of one stratum.
    """
    when = np.zeros(len(rows), "M8[s]") if rows.dates is None else rows.dates.start
    known = ~np.isnan(rows.amounts[name]) & ~np.isnat(when)
    series = rows.locations.site * (rows.stratum.max() + 1) + rows.stratum
    frame = pd.DataFrame({"series": series, "when": when, "amount": rows.amounts[name]})[known]
    groups = frame.reset_index().groupby(["series", "when"])
    return groups.agg(amount=("amount", "sum"), row=("index", "first")).reset_index(), known


def _with(rows: Records, name: str, reports: pd.DataFrame, known: NDArray[np.bool_]) -> Records:
    """Put each report's amount in the first of its rows."""
    values = np.where(known, 0.0, rows.amounts[name])
    values[reports["row"]] = reports["amount"]
    return dataclasses.replace(rows, amounts={**rows.amounts, name: values})


def _differenced(rows: Records, notes: list[str]) -> Records:
    """Subtract from each total the one before. The first date only sets the starting level."""
    days = np.unique(np.zeros(0, "M8[s]") if rows.dates is None else rows.dates.start[rows.placed])
    if rows.dates is None or (~np.isnat(days)).sum() < 2:
        raise InputError(
            "Running totals need at least two dates. Name their column with --time, or leave out "
            "--cumulative."
        )
    opening = rows.dates.start <= days[0]
    for name in set(COUNTED) & rows.amounts.keys():
        rows.refuse_negative(name, rows.amounts[name] < 0)
    before = np.nansum(rows.main[opening])
    for name in set(COUNTED) & rows.amounts.keys():
        reports, known = _reports(rows, name)
        first = ~reports["series"].duplicated()
        reports["amount"] -= reports["amount"].shift().where(~first, 0)
        if name == "cases":
            _note_late_starts(rows, reports[first & (reports["when"] > days[0])], reports, notes)
        rows = _with(rows, name, reports, known)
    if before:
        notes.append(
            f"The totals of the first date, {days[0].astype('M8[D]')}, are the starting level: "
            f"their {before:,.10g} cases are not counted. If they were new on that date, add "
            "zeros for the date before."
        )
    return rows.take(~opening)


def _note_late_starts(
    rows: Records, firsts: pd.DataFrame, reports: pd.DataFrame, notes: list[str]
) -> None:
    """Name the series that begin late, and with more than is ever added to them afterwards."""
    later = reports.drop(firsts.index).groupby("series")["amount"].max()
    most = firsts["series"].map(later).fillna(np.inf).clip(lower=1)
    backlog = firsts[(firsts["amount"] > 2 * most) & rows.placed[firsts["row"]]]
    if len(backlog):
        notes.append(
            f"The totals of {count_text(len(backlog), 'place')} begin late, and their first "
            f"({backlog['amount'].sum():,.10g} cases) count as new on that date, first at "
            f"{rows.table.where(backlog['row'].iloc[0])}. Add their earlier totals."
        )


def _refuse_codes(rows: Records, name: str, *, series: bool) -> None:
    """Refuse negative numbers that cannot be corrections."""
    values, site = rows.amounts[name], rows.locations.site
    negative = (values < 0) & rows.placed
    alone = (np.bincount(site)[site] == 1) & (not series)
    rows.refuse_negative(name, negative & (alone | np.isin(values[negative], CODES).all()))
    if (values % 1 > 0).any() and (values < 0).mean() > 0.1:
        raise InputError(
            f"Many numbers of {name} are negative, first at "
            f"{rows.table.where(np.argmax(values < 0))}. If they are measurements, read them with "
            "geoscan.places and value= (--value)."
        )


def _corrected(rows: Records, name: str, notes: list[str]) -> Records:
    """Level each series' running total where it falls, so that its last total stands.

    A fall that the next report undoes is netted against that report. Any other is taken back
    from the latest cases before it.
    """
    negative = (rows.amounts[name] < 0) & rows.placed
    if not negative.any():
        return rows
    reports, known = _reports(rows, name)
    touched = rows.locations.site[negative]
    reports = reports[np.isin(rows.locations.site[reports["row"]], touched)].copy()
    known &= np.isin(rows.locations.site, touched)
    series = reports["series"]
    total = reports.groupby("series")["amount"].cumsum()
    before, after = total.groupby(series).shift(fill_value=0), total.groupby(series).shift(-1)
    total = total.mask((total < before) & (after >= before), before)
    total = total[::-1].groupby(series[::-1]).cummin()[::-1].clip(lower=0)
    amounts = total - total.groupby(series).shift(fill_value=0)
    unmet = round(amounts.sum() - reports["amount"].sum(), 6)
    notes.append(
        f"Applied {count_text(int(negative.sum()), 'negative correction')} of "
        f"{-rows.amounts[name][negative].sum():,.10g} {name} in all, first at "
        f"{rows.table.where(np.argmax(negative))}: each is netted against the next report if that "
        "undoes it, or else taken back from the latest before it."
        + (f" {unmet:,.10g} had nothing to be taken from." if unmet else "")
    )
    return _with(rows, name, reports.assign(amount=amounts), known)


def _look_cumulative(rows: Records) -> bool:
    if rows.dates is None or "cases" not in rows.amounts:
        return False
    reports, _ = _reports(rows, "cases")
    reports = reports[rows.placed[reports["row"]]]
    changes = reports["amount"].diff()[reports["series"].duplicated()].to_numpy()
    return never_falls(changes, reports["when"].nunique())
