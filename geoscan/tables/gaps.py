"""Steps for which a place did not report, and the backlogs that follow them."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoscan.coords.wording import count_text
from geoscan.core.source import Floats, Mask
from geoscan.tables.backlogs import DUE, NEIGHBOURS, SHORTEST_PAUSE, find_backlogs, painted, runs
from geoscan.tables.bins import Bins
from geoscan.tables.coverage import fits
from geoscan.tables.districts.gazetteer import Gazetteer
from geoscan.tables.recipe import Recipe
from geoscan.tables.records import Records, Study
from geoscan.tables.selection import listed

#: A table is complete if the usual place has rows for this share of the steps from its first to
#: its last. Short of 1 to allow for late reports; much lower, and a common disease would reach it.
DENSE = 0.9
#: Fewer places may all have cases by chance, so a zero must be written. A higher number would
#: miss the gaps in the tables of a country's dozen regions.
ENOUGH_PLACES = 10
#: A table with rows for fewer than one in so many of its places and steps lists only cases.
SPARSE = 20
#: Poisson counts with a mean of up to 10 have at least a tenth as many zeros as ones. A table
#: with fewer has only stray zeros, such as cases that were withdrawn.
ZEROS_PER_ONE = 0.1
#: If so small a share of the counts are 2 or less, a run of zeros is not to be expected; and if
#: the second, not even one. These are the shares of Poisson counts with means of 6 and 10.
SELDOM, RARELY = 0.05, 0.003


@dataclass(frozen=True, eq=False)
class Unknowns:
    """Masks over (step, flattened map)."""

    #: Where a place that should have rows has none, or lacks those of some strata.
    lacking: Mask
    #: Where the cases of several steps were reported in one.
    lumped: Mask
    #: The steps that have no rows at all, in a table that should have them.
    steps: Mask

    @classmethod
    def none(cls, bins: Bins) -> Unknowns:
        """Return no gaps."""
        shape = (1 if bins.steps is None else bins.steps.size, bins.space.size)
        return cls(np.zeros(shape, bool), np.zeros(shape, bool), np.zeros(shape[0], bool))


def find_gaps(study: Study, bins: Bins, notes: list[str], recipe: Recipe) -> Unknowns:
    """Find what a table of counts leaves unknown, though it has no blank there, and note it."""
    rows, gaps = study.events[0], Unknowns.none(bins)
    times, cells = bins.times(rows), bins.space.cells(rows)
    inside = rows.placed & (times >= 0) & (cells >= 0)
    if rows.dates is not None:
        inside &= ~np.isnat(rows.dates.start)
    if not study.tallied or not inside.any() or isinstance(recipe.reported, str):
        return gaps
    _long_rows(rows, inside, bins, gaps, notes)
    if bins.steps is not None and bins.grain is not None and not fits(bins.grain, bins.steps):
        return gaps
    at = np.flatnonzero(inside)
    site, sites = pd.factorize(rows.locations.site[at])
    shape = (len(sites), len(gaps.steps))
    if shape[0] * shape[1] > SPARSE * len(at) + 10_000:
        return gaps
    flat = site * shape[1] + times[at]
    values = rows.main[at] if rows.ranges is None else np.fmax(rows.main, rows.ranges[:, 0])[at]
    entries = np.bincount(flat, minlength=shape[0] * shape[1]).reshape(shape)
    counts = np.bincount(flat, values, entries.size).astype(np.float64).reshape(shape)
    example = at[np.unique(site, return_index=True)[1]]
    zeros = np.bincount(times[at], values == 0, shape[1]) > 0
    series = _Series(rows, bins, example, entries, counts, values, zeros)
    if study.repeats == "add":  # SaTScan's files say that a missing row is a zero
        unknown = series.absent(everywhere=False) & ~series.present
    else:
        unknown = series.absent(everywhere=True)
        if recipe.cumulative:  # totals are commonly listed from a place's first case on
            unknown &= (entries.cumsum(axis=1) > 0) | ~series.present
    if bins.steps is not None and bins.grain is not None:  # the period may cut a step's date off
        possible = bins.steps.locate(bins.possible_dates(bins.steps))
        unknown &= series.present | (np.bincount(possible, minlength=shape[1]) > 0)
    unknown &= ~gaps.lumped[:, cells[example]].T
    gaps.steps[:] = unknown.any(axis=0) & ~series.present
    notes += series.describe(unknown, gaps.steps)
    if study.repeats != "add":
        unknown |= series.short_of_strata(flat, at, notes)
        if not recipe.reported:  # or else a backlog has its own steps
            np.logical_or.at(gaps.lumped.T, cells[example], series.backlogs(unknown, notes))
        if isinstance(bins.space, Gazetteer) and series.lists_every_place():
            gaps.lacking[:, _unlisted(rows, bins.space, notes)] = True
    np.logical_or.at(gaps.lacking.T, cells[example], unknown)
    return gaps


def _unlisted(rows: Records, places: Gazetteer, notes: list[str]) -> NDArray[np.intp]:
    found = np.setdiff1d(np.arange(places.size), rows.locations.site)
    if found.size:
        notes.append(
            f"There are no rows for {count_text(len(found), 'place')}, first "
            f"{listed([places.ids[at] for at in found[:20]])}, though {rows.table.title} writes "
            "its zeros or has no small count. Their counts are unknown. Add their rows, or remove "
            f"them from {places.source} if they are outside the study."
        )
    return found


def _long_rows(rows: Records, inside: Mask, bins: Bins, gaps: Unknowns, notes: list[str]) -> None:
    """Mark the steps of the rows whose own periods cover several."""
    if rows.spans is None or bins.steps is None:
        return
    first, last = bins.steps.offsets(rows.spans.astype("M8[s]")).T
    long = np.flatnonzero(inside & (last > first))
    for row, cell in zip(long, bins.space.cells(rows)[long], strict=True):
        gaps.lumped[max(int(first[row]), 0) : int(last[row]) + 1, cell] = True
    if long.size:
        start, end = rows.spans[long[0]]
        notes.append(
            f"The periods of {count_text(len(long), 'row')} are longer than a step, first {start} "
            f"to {end} at {rows.table.where(long[0])}. The steps that they cover are taken as "
            "unknown. Choose a freq= (--freq) that holds them whole, or split those rows."
        )


@dataclass(frozen=True, eq=False)
class _Series:
    """The rows and the cases of each site that has any, over (site, step)."""

    rows: Records
    bins: Bins
    #: One row of each site.
    example: NDArray[np.intp]
    entries: NDArray[np.intp]
    counts: Floats
    #: The counts of the rows themselves.
    values: Floats
    #: Which steps have a row with a count of zero.
    zeros: Mask

    @functools.cached_property
    def present(self) -> Mask:
        """Which steps have any row."""
        return np.asarray(self.entries.any(axis=0))

    @functools.cached_property
    def complete(self) -> bool:
        """Whether the usual place has a row for nearly every step, from its first to its last."""
        has = self.entries[:, self.present] > 0
        spans = has.shape[1] - has.argmax(axis=1) - has[:, ::-1].argmax(axis=1)
        return bool(np.median(has.sum(axis=1) / spans) >= DENSE and has.mean() >= 1 / 4)

    @property
    def writes_zeros(self) -> bool:
        """Whether a count of zero has a row, and not only as a nil report for a whole step."""
        zeros = (self.values == 0).sum()
        enough = zeros > 0 and zeros >= ZEROS_PER_ONE * (self.values == 1).sum()
        beside = (self.zeros & (self.counts > 0).any(axis=0)).any()
        return bool(enough and beside and self.complete)

    @property
    def never_small(self) -> bool:
        """Whether the counts are so large that none would be zero."""
        return bool(
            len(self.values) >= DUE and np.mean(self.values <= 2) < RARELY and self.complete
        )

    def lists_every_place(self) -> bool:
        """Whether a place without any row is missing, and not merely without cases."""
        return self.writes_zeros or (self.never_small and len(self.counts) >= ENOUGH_PLACES)

    def absent(self, *, everywhere: bool) -> Mask:
        """Return where a missing row cannot be a zero."""
        absent, present = self.entries == 0, self.present
        between = (present.cumsum() > 0) & (present[::-1].cumsum()[::-1] > 0)
        full = (~absent).sum() >= DENSE * len(absent) * present.sum()
        if self.writes_zeros and everywhere:
            return np.asarray(absent & (present | (len(absent) > 1)))
        many = len(absent) >= ENOUGH_PLACES or (len(absent) > 1 and (self.values == 0).any())
        unknown = absent & ~present & between & (full and many)
        if not (everywhere and self.complete):
            return np.asarray(unknown)
        # Otherwise a place's own counts must show it: they are never near zero.
        site, start, stop = runs(absent & between)
        ordered = np.sort(np.where(absent, np.inf, np.nan_to_num(self.counts)), axis=1)
        sizes = (~absent).sum(axis=1)
        low = ordered[np.arange(len(sizes)), (sizes - 1) // 4][site]
        small, length = (ordered <= 2).sum(axis=1)[site], stop - start
        steady = (small == 0) & (sizes[site] >= 2 * NEIGHBOURS) & (length >= SHORTEST_PAUSE)
        steady |= (length > 2 * small) & (np.mean(self.values <= 2) < SELDOM)
        steady &= (length >= SHORTEST_PAUSE) | (np.mean(self.values <= 2) < RARELY)
        certain = steady & (low >= NEIGHBOURS) & (low * length >= DUE / 2)
        spanned = painted(absent.shape, site[certain], start[certain], stop[certain])
        return np.asarray(unknown | spanned & present)

    def _name(self, site: int) -> str:
        row, space = self.example[site], self.bins.space
        if isinstance(space, Gazetteer):
            return repr(space.ids[self.rows.locations.site[row]])
        return f"the place at {self.rows.table.where(row)}"

    def _date(self, step: int) -> str:
        label = self.bins.coordinates()[self.bins.time_name].values[step]
        return str(label if self.bins.numbered else label.astype("M8[D]"))

    def describe(self, unknown: Mask, steps: Mask) -> list[str]:
        """Note the steps without rows, and the places whose rows start, stop or have a gap."""
        notes, title = [], self.rows.table.title
        if steps.any():
            notes.append(
                f"There are no rows for {count_text(int(steps.sum()), 'step')} in {title}, first "
                f"{self._date(int(steps.argmax()))}, though other steps have one for every place. "
                "They are taken as unknown. Add their rows, or choose a longer freq= (--freq)."
            )
        own = unknown & self.present
        if not (sites := np.flatnonzero(own.any(axis=1))).size:
            return notes
        words = []
        for site in sites[np.argsort(-own[sites].sum(axis=1), kind="stable")[:5]]:
            has, lacks = np.flatnonzero(self.entries[site]), np.flatnonzero(own[site])
            what = f"lacks {count_text(len(lacks), 'step')}, first {self._date(lacks[0])}"
            if lacks[0] > has[-1] or lacks[-1] < has[0]:
                stops = lacks[0] > has[-1]
                what = f"{'stops after' if stops else 'starts on'} {self._date(has[-int(stops)])}"
            words.append(f"{self._name(site)} {what}")
        words += [f"and {len(sites) - len(words):,} more"] * (len(sites) > len(words))
        notes.append(
            f"Rows are missing for {count_text(len(sites), 'place')} in {title}, where they cannot "
            f"be taken for zeros: {'; '.join(words)}. Those counts are unknown. Add the rows. If "
            "places were merged, split or renamed, give them one id throughout: the one that "
            "gained the cases will look like a cluster."
        )
        return notes

    def short_of_strata(
        self, flat: NDArray[np.intp], at: NDArray[np.intp], notes: list[str]
    ) -> Mask:
        """Return where a place has fewer rows for a date than nearly all have, and note it."""
        short = np.zeros(self.entries.shape, dtype=bool)
        if self.entries.max() < 2 or not self.writes_zeros:
            return short
        when = np.zeros(len(at)) if self.rows.dates is None else self.rows.dates.start[at]
        day, days = pd.factorize(when)
        report = pd.factorize(flat * len(days) + day)[0]
        sizes = np.bincount(report)
        usual = np.bincount(sizes).argmax()
        fewer = (sizes < usual)[report]
        site = flat // len(self.present)
        if len(self.present) > 1:  # a place that always has fewer may have its total alone
            fewer &= (np.bincount(site, ~fewer) > 0)[site]
        if np.mean(sizes == usual) >= DENSE and fewer.any():
            short.flat[flat[fewer]] = True
            notes.append(
                f"A place and date has {usual} rows in {self.rows.table.title}, zeros included, "
                f"but {len(np.unique(report[fewer])):,} have fewer, first at "
                f"{self.rows.table.where(at[fewer.argmax()])}. What they lack is unknown, as a "
                "blank is. Add those rows."
            )
        return short

    def backlogs(self, unknown: Mask, notes: list[str]) -> Mask:
        """Return the pauses whose cases came in one step beside them, with that step."""
        counts = np.nan_to_num(self.counts)
        lumped, lumps = find_backlogs(counts, unknown | np.isnan(self.counts))
        if not lumps.any():
            return lumped
        first = np.unravel_index(np.argmax(counts * lumps), counts.shape)
        notes.append(
            f"A backlog lies beside a pause in reports {count_text(int(lumps.sum()), 'time')}, "
            f"in {count_text(int(lumps.any(axis=1).sum()), 'place')}: {self._name(int(first[0]))} "
            f"has {counts[first]:,.10g} cases on {self._date(int(first[1]))}, and none for "
            "several steps beside it. The counts of those steps are taken as unknown. Choose a "
            "longer freq= (--freq), or give the cases their own dates."
        )
        return lumped
