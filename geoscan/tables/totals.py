"""Running totals and negative corrections become counts of new cases."""

from __future__ import annotations

import dataclasses

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoscan.coords.values.running import never_falls
from geoscan.coords.wording import count_text
from geoscan.core.source import Floats
from geoscan.errors import InputError
from geoscan.tables.account import Account
from geoscan.tables.records import Records, Study

COUNTED = ("cases", "controls", "trials")
#: The customary codes for "unknown", which a correction is unlikely to equal.
CODES = (-99, -999, -9999, -99999)
#: A total has restarted if it falls by this share or more, to no more than so many steps' usual
#: cases. A correction is smaller, or leaves far more standing.
RESTART_FALL, RESTART_STEPS = 0.25, 3
#: One series alone restarts only from so many cases, since small totals are often withdrawn.
RESTART_ALONE = 20
#: Fewer series than this often fall on one date by coincidence.
RESTART_TOGETHER = 3


def new_cases(study: Study, account: Account, *, cumulative: bool, series: bool) -> Study:
    """Return the study with counts of new cases, none of them negative.

    ``series`` says that a place's only row may still correct cases from before the table.
    """
    notes, events = study.notes, list[Records]()
    for rows in study.events:
        if cumulative and rows is study.events[0]:
            rows = _differenced(rows, notes)
            account.cases += float(np.nansum(rows.main))
        elif study.tallied and _look_cumulative(rows):
            notes.append(
                f"The cases in {rows.table.title} hardly ever fall from one date to the next, "
                "like running totals. If they are, give cumulative=True (--cumulative)."
            )
        before = np.nansum(rows.main)
        for name in COUNTED:
            if name in rows.amounts and (rows.amounts[name] < 0).any():
                if not cumulative:
                    _refuse_codes(rows, name, series=series)
                rows = _corrected(rows, name, notes)
        if not events:
            account.add("corrections with nothing to be taken from", np.nansum(rows.main) - before)
        events.append(rows)
    return dataclasses.replace(study, events=events)


def refuse_excess(rows: Records, counted: NDArray[np.bool_]) -> None:
    """Refuse a row with more cases than trials."""
    excess = counted & (rows.main > rows.amounts.get("trials", np.inf))
    if "cases" in rows.amounts and excess.any():
        raise InputError(
            f"There are more cases than trials at {rows.table.where(np.argmax(excess))}. "
            "Correct the row, or use --controls if that column leaves the cases out."
        )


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


def opening_rows(rows: Records) -> NDArray[np.bool_]:
    """Return the rows of the first date, whose running totals only set the starting level."""
    days = np.unique(np.zeros(0, "M8[s]") if rows.dates is None else rows.dates.start[rows.placed])
    if rows.dates is None or (~np.isnat(days)).sum() < 2:
        raise InputError(
            "Running totals need at least two dates. Name their column with --time, or leave out "
            "--cumulative."
        )
    return np.asarray(rows.dates.start <= days[0])


def _differenced(rows: Records, notes: list[str]) -> Records:
    """Subtract from each total the one before, unless the totals have started again from zero."""
    opening = opening_rows(rows)
    assert rows.dates is not None
    day = rows.dates.start[opening].max()
    for name in set(COUNTED) & rows.amounts.keys():
        rows.refuse_negative(name, rows.amounts[name] < 0)
    refuse_excess(rows, rows.placed)
    before = np.nansum(rows.main[opening])
    for name in set(COUNTED) & rows.amounts.keys():
        reports, known = _reports(rows, name)
        first = ~reports["series"].duplicated()
        anew = _restarts(reports, rows.placed[reports["row"]])
        reports["amount"] -= reports["amount"].shift().where(~first & ~anew, 0)
        if name == "cases":
            _note_restarts(rows, reports[anew], notes)
            _note_late_starts(rows, reports[first & (reports["when"] > day)], reports, notes)
        rows = _with(rows, name, reports, known)
    if before:
        notes.append(
            f"The totals of the first date, {day.astype('M8[D]')}, are the starting level: "
            f"their {before:,.10g} cases are not counted. If they were new on that date, add "
            "zeros for the date before."
        )
    return rows.take(~opening)


def _restarts(reports: pd.DataFrame, placed: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Return the reports whose totals count from zero again: in all places, or in one alone."""
    series, total = reports["series"].to_numpy(), reports["amount"].to_numpy()
    follows = np.diff(series, prepend=-1) == 0
    change = np.where(follows, np.diff(total, prepend=0), np.nan)
    if not (change[placed] < 0).any():
        return np.zeros(len(series), dtype=bool)
    when, dates = pd.factorize(reports["when"], sort=True)
    counted = follows & placed
    before, after, moving, falling = (
        np.bincount(when[counted], each[counted], len(dates)).astype(np.float64)
        for each in (total - change, total, total - change > 0, change < 0)
    )
    everywhere = _fresh(after, after - before, np.zeros(len(dates), np.intp))
    everywhere &= (falling >= moving / 2) & (
        (falling >= RESTART_TOGETHER) | (before >= RESTART_ALONE)
    )
    together = np.diff(everywhere.cumsum()[when], prepend=0) > 0
    alone = _fresh(total, change, series) & (total - change >= np.maximum(RESTART_ALONE, 2 * total))
    return np.asarray(follows & (together | alone & placed))


def _fresh(total: Floats, change: Floats, series: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Return the totals that fell to about one step's cases, and did not jump back at the next."""
    falls = np.flatnonzero(-change >= RESTART_FALL * (total - change).clip(1))
    near = falls[:, None] + np.array([-3, -2, -1, 1, 2, 3])
    own = (near >= 0) & (near < len(total))
    near = near.clip(0, len(total) - 1)
    rises = np.where(own & (series[near] == series[falls, None]), change[near], np.nan)
    rises = np.sort(rises.clip(0), axis=1)
    usual = rises[np.arange(len(falls)), (np.isfinite(rises).sum(axis=1) - 1) // 2]
    moves = pd.Series(np.where(change == 0, np.nan, change)).groupby(series)
    following = moves.shift(-1).groupby(series).bfill().to_numpy()[falls]
    # A jump of the same size, just before or next, makes it a mistyped or a missing report.
    jump = np.fmax(following, change[falls - 1])
    undone = (jump >= -change[falls]) & (jump > RESTART_STEPS * usual)
    fresh = np.zeros(len(total), dtype=bool)
    fresh[falls] = (total[falls] <= RESTART_STEPS * (usual + 1)) & ~undone
    fresh[falls] &= (total[falls] > 0) | (following > 0)
    return fresh


def _note_restarts(rows: Records, restarts: pd.DataFrame, notes: list[str]) -> None:
    if len(restarts):
        first = restarts.iloc[int(restarts["when"].argmin())]
        notes.append(
            f"The running totals of {count_text(restarts['series'].nunique(), 'place')} restart "
            f"from zero, first on {str(first['when'])[:10]} at {rows.table.where(first['row'])}"
            ", and are counted on from there. If those are corrections, give the new cases of each "
            "date in place of totals."
        )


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
    when = pd.factorize(reports["when"][reports["series"].duplicated()])[0]
    # Totals for the year to date fall everywhere at once, by more than they ever rise.
    pooled, falling = np.bincount(when, changes, 1), np.bincount(when, changes < 0, 1)
    restart = (pooled < -RESTART_STEPS * max(pooled.max(), 0)) & (falling >= RESTART_TOGETHER)
    changes = changes[~restart[when]]
    return never_falls(changes, reports["when"].nunique())
