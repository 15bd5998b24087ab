"""Population in every cell and step, and the cases that it leads one to expect."""

from __future__ import annotations

from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from geoscan.coords.align import align
from geoscan.coords.raster import negative_pixels
from geoscan.coords.wording import count_text
from geoscan.core.source import Floats
from geoscan.errors import InputError
from geoscan.tables.bins import Bins
from geoscan.tables.districts.gazetteer import Gazetteer
from geoscan.tables.records import Records, Study
from geoscan.tables.steps import SECOND, Steps


@dataclass(frozen=True, eq=False)
class People:
    """Who is at risk. An array without time has the years of its study for steps, or one step."""

    bins: Bins
    durations: Floats
    #: By stratum: the cell of each of its places, and their people over (place, step).
    strata: dict[int, tuple[NDArray[np.intp], Floats]]

    @classmethod
    def of(cls, study: Study, census: Records, counted: NDArray[np.bool_], bins: Bins) -> People:
        """Interpolate a census."""
        steps = bins.steps or _study_years(study.events[0], counted, census, bins)
        levels = _levels(census, bins, steps, study.repeats).groupby("stratum")
        strata = {cast(int, stratum): _at_each_step(rows, steps) for stratum, rows in levels}
        return cls(bins, np.ones(1) if steps is None else bins.durations(steps), strata)

    @classmethod
    def of_raster(cls, raster: xr.DataArray, bins: Bins) -> People:
        """Add a raster's pixels up in the cells. Nobody lives beyond it."""
        blank = np.broadcast_to(0, [*bins.sizes.values()])
        grid = xr.DataArray(blank, bins.coordinates(), tuple(bins.sizes))
        aligned = align(raster, grid, "population", bins.time_name, partly=True)
        people = np.nan_to_num(aligned.set_dims(bins.sizes).values.reshape(-1, bins.space.size))
        if people.min() < 0:
            raise negative_pixels(people.min())
        durations = np.ones(1) if bins.steps is None else bins.durations(bins.steps)
        return cls(bins, durations, {0: (np.arange(bins.space.size), people.T)})

    def _gathered(self, cells: NDArray[np.intp], values: Floats) -> Floats:
        """Add places up over (step, flattened map), with the steps of the array."""
        sums = np.zeros((len(self.durations), self.bins.space.size))
        np.add.at(sums.T, cells, values)
        return sums if self.bins.steps is not None else sums.sum(axis=0, keepdims=True)

    def population(self) -> Floats:
        """Return the people of all strata, on average over each step."""
        weights = 1 if self.bins.steps is not None else self.durations / self.durations.sum()
        parts = (self._gathered(cells, people * weights) for cells, people in self.strata.values())
        return sum(parts, self.at_risk(-1))

    def at_risk(self, stratum: int) -> Floats:
        """Return a stratum's time at risk."""
        nobody = np.zeros(0, dtype=np.intp), np.zeros((0, len(self.durations)))
        cells, people = self.strata.get(stratum, nobody)
        return self._gathered(cells, people * self.durations)

    def expected(
        self, cases: Records, counted: NDArray[np.bool_], known: NDArray[np.bool_]
    ) -> Floats:
        """Apply each stratum's rate in the ``known`` cells to all (indirect standardisation)."""
        observed, cells = cases.amounts["cases"], self.bins.space.cells(cases)
        used = counted & known[self.bins.times(cases), cells]
        expected, rated = np.zeros(known.shape), np.zeros_like(counted)
        for stratum in self.strata:
            at_risk, own = self.at_risk(stratum), cases.stratum == stratum
            expected += at_risk * observed[used & own].sum() / (at_risk[known].sum() or 1)
            rated |= own & at_risk.any()
        lacking = {
            f"{self.bins.noun} has": self.population().sum(0)[cells] == 0,
            "covariates have": ~rated,
        }
        for whose, failing in lacking.items():
            if (wrong := failing & counted & (observed > 0)).any():
                raise InputError(
                    f"There are cases at {cases.table.where(np.argmax(wrong))}, but their {whose} "
                    "no population. Add the population or correct the row."
                )
        return expected


def population_warnings(study: Study, census: Records, population: Floats, bins: Bins) -> list[str]:
    """Note strata that share one population, and places without people."""
    notes, places = [], bins.space
    rows = pd.DataFrame({"stratum": census.stratum, "people": census.main})[census.placed]
    kinds = rows.groupby(census.locations.site[census.placed]).nunique()
    if study.repeats != "add" and (kinds["people"] == 1).all() and (kinds["stratum"] > 1).any():
        notes.append(
            "Every stratum of a place has the same population, as if it were the place's total, "
            "so the covariates adjust nothing. Give each stratum's own population."
        )
    if not isinstance(places, Gazetteer):
        return notes
    peopled = population.any(axis=0)
    if (empty := np.flatnonzero(~peopled)).size:
        notes.append(
            f"There is no population for {count_text(len(empty), 'place')}, first "
            f"{places.ids[empty[0]]!r}, so nothing is expected there. Give their population, or "
            f"remove them from {places.source}."
        )
    return notes


def carried_on(
    like: xr.Dataset, population: Floats | None, bins: Bins, cases: float
) -> dict[str, Floats]:
    """Return the population and expected cases of later steps, at the rates of an earlier array.

    Where there is no new ``population``, the last one stands. After a record that expected
    none, the new ``cases`` set the rate.
    """
    if bins.steps is None or bins.time_name not in like.dims or "population" not in like:
        return {}
    sizes = {**bins.sizes, bins.time_name: like.sizes[bins.time_name]}

    def flat(name: str) -> Floats:
        values = like[name].variable.set_dims(sizes).transpose(*sizes).values
        return np.asarray(values, dtype=np.float64).reshape(sizes[bins.time_name], -1)

    people = flat("population")
    found = {"population": people[[-1] * bins.steps.size]}
    if population is not None:
        found["population"] = np.where(population.any(axis=0), population, found["population"])
    if "expected" in like:
        earlier = Steps.like(like[bins.time_name], bins.steps.freq).durations()
        at_risk = people * earlier[:, None]
        rates = np.nan_to_num(flat("expected") / np.where(at_risk > 0, at_risk, np.nan))
        rates = rates[rates.any(axis=1)]
        at_risk = found["population"] * bins.durations(bins.steps)[:, None]
        # The first or the last step may have been cut short.
        rate = np.median(rates, axis=0) if len(rates) > 2 else rates.max(axis=0, initial=0)
        found["expected"] = at_risk * (rate if rate.any() else cases / (np.nansum(at_risk) or 1))
    return found


def _study_years(
    cases: Records, counted: NDArray[np.bool_], census: Records, bins: Bins
) -> Steps | None:
    """Return the years over which an array without time averages its population."""
    moments = np.zeros(0, dtype="M8[s]")
    if cases.dates is not None:
        moments = cases.dates.moments()[counted]
    elif census.dates is not None and bins.period.bounded:
        ends = [end - SECOND for end in bins.period if end is not None]
        moments = np.concatenate([census.dates.start, ends])
    moments = moments[~np.isnat(moments)]
    return bins.period.steps(Steps("Y", 1), moments) if moments.size else None


def _levels(census: Records, bins: Bins, steps: Steps | None, repeats: str) -> pd.DataFrame:
    """Return one population for each stratum, place and date."""
    rows = pd.DataFrame({"site": census.locations.site, "stratum": census.stratum})
    rows["people"], rows["cell"] = census.main, bins.space.cells(census)
    rows["when"], rows["step"] = 0.0, -1
    if census.dates is not None:
        rows["when"] = _years(census.dates.middle())
        if steps is not None:
            rows["step"] = steps.locate(census.dates.middle())
    rows = rows[rows["cell"] >= 0]
    _check_every_place_has_one(census, rows)
    rows = rows.dropna()
    groups = rows.groupby(["stratum", "site", "when", "cell", "step"])["people"]
    repeated = (groups.transform("size") > 1) & (rows["people"] > 0)
    if repeats != "add" and repeated.any() and (groups.transform("nunique")[repeated] == 1).all():
        if repeats == "once":
            return groups.first().reset_index()
        place = census.table.where(rows.index[repeated][0])
        raise InputError(
            f"The population at {place} is repeated in other rows "
            "for the same place, so it may be one population or several to add up. Name the "
            "column of dates, or give a table with one row for each place and date as --census."
        )
    return groups.sum().reset_index()


def _check_every_place_has_one(census: Records, rows: pd.DataFrame) -> None:
    known = rows["people"].notna() & rows["when"].notna()
    lacking = ~known.groupby(rows["site"]).transform("any")
    if lacking.any():
        raise InputError(
            f"The place at {census.table.where(lacking.index[lacking][0])} has no population on "
            "any date. Fill it in, or remove that place and its cases."
        )


def _years(moments: NDArray[np.datetime64]) -> Floats:
    """Return fractional years, in which mid-years are evenly spaced; NaN for NaT."""
    year = moments.astype("M8[Y]")
    start, end = year.astype("M8[s]"), (year + np.timedelta64(1, "Y")).astype("M8[s]")
    return np.asarray(year.astype(np.int64) + (moments - start) / (end - start))


def _at_each_step(rows: pd.DataFrame, steps: Steps | None) -> tuple[NDArray[np.intp], Floats]:
    """Return each place's cell, and its population by step, from rows sorted by place and date.

    A step takes the mean of the figures dated within it. One without any takes the straight line
    between the figures on either side, or the nearest figure beyond the first and the last.
    """
    firsts = np.flatnonzero(~rows.duplicated("site"))
    when, step, people = (rows[name].to_numpy() for name in ("when", "step", "people"))
    edges = np.zeros(2) if steps is None else _years(steps.edges())
    middles = (edges[:-1] + edges[1:]) / 2
    levels = np.empty((len(firsts), len(middles)))
    for level, own in zip(levels, map(slice, firsts, [*firsts[1:], None]), strict=True):
        if steps is None:
            level[:] = people[own].mean()
            continue
        inside = step[own] >= 0
        figures = np.bincount(step[own][inside], minlength=steps.size)
        sums = np.bincount(step[own][inside], people[own][inside], steps.size)
        line = np.interp(middles, when[own], people[own])
        level[:] = np.where(figures, sums / np.maximum(figures, 1), line)
    return rows["cell"].to_numpy()[firsts], levels
