"""Fill in the counts that were withheld for being small, of which only a range is known.

Each gets what the null hypothesis makes of its range, with the means fitted by the EM algorithm
for censored Poisson counts. Any fixed value would make all small places high or low together.
"""

from __future__ import annotations

import dataclasses

import numpy as np
import pandas as pd
import scipy
from numpy.typing import NDArray

from geoscan.core.source import Floats, Positions
from geoscan.tables.bins import Bins
from geoscan.tables.records import Records

#: EM stops when no count moves by more cases than this, far less than chance moves it. It takes
#: tens of rounds, but crawls towards a rate of zero, where more rounds would change nothing.
SETTLED, MOST_ROUNDS = 1e-3, 200
#: Steps or places get rates of their own if they differ by this many standard errors. Rates that
#: were fitted to noise would make the filled counts vary more than Poisson counts do.
EVIDENT = 3
STRATUM, STEP, PLACE = range(3)


def filled(
    rows: Records,
    counted: NDArray[np.bool_],
    bins: Bins,
    baseline: Floats | None,
    weights: Floats | None,
    *,
    whole: bool,
) -> Records:
    """Return the rows with each withheld count at its conditional mean, or drawn if ``whole``.

    ``baseline`` lies over (stratum, step, flattened map), and the rows of one cell share it by
    their ``weights``. Without one, places and steps set the means, as in the permutation model.
    """
    assert rows.ranges is not None
    kept = rows.take(counted)
    hidden = ~np.isnan(rows.ranges[counted, 0])
    free = {STRATUM} if baseline is not None else {STRATUM, STEP}
    steps, cells = bins.times(kept), bins.space.cells(kept)
    if baseline is None:
        cells = pd.factorize(kept.locations.site)[0]
        baseline = np.ones((1, steps.max() + 1, cells.max() + 1))
        free |= {PLACE} if steps.any() else set()
    named = kept.stratum.any() or len(baseline) > 1
    keys = (kept.stratum if named else _unnamed_strata(kept), steps, cells)
    shape = (max(keys[STRATUM].max() + 1, len(baseline)), *baseline.shape[1:])
    if weights is not None and len(baseline) < shape[STRATUM]:
        parts = baseline[0, steps, cells] * _shares(
            kept, (0 * steps, steps, cells), weights[counted]
        )
        np.add.at(baseline := np.zeros(shape), keys, parts)
        share = parts / np.where(parts > 0, baseline[keys], 1)
    else:
        baseline = np.broadcast_to(baseline, shape)
        share = _shares(kept, keys, np.ones(len(kept)) if weights is None else weights[counted])
    trials = kept.amounts["trials"][hidden] if "trials" in kept.amounts else None
    fit = _Fit(
        baseline, keys, share, kept.main.copy(), hidden, rows.ranges[counted][hidden], trials
    )
    fit.run(free)
    if steps.any():  # one map cannot tell a place's own rate from a cluster
        for axis in sorted({STEP, PLACE} - free):
            if fit.differs(axis):
                free.add(axis)
                fit.run(free)
    if whole:
        values, chances = fit.distributions()
        passed = chances.cumsum(axis=1)[:, :-1] < _uniforms(kept.take(hidden), fit.means())[:, None]
        fit.counts[hidden] = values[:, 0] + passed.sum(axis=1)
    cases = rows.main.copy()
    cases[counted] = fit.counts
    return dataclasses.replace(rows, amounts=rows.amounts | {"cases": cases})


def _dates(rows: Records) -> NDArray[np.int64]:
    return np.zeros(len(rows), np.int64) if rows.dates is None else rows.dates.start.view(np.int64)


def _unnamed_strata(rows: Records) -> Positions:
    """Number the rows by the columns, such as age, that tell those of a place and date apart."""
    together = pd.MultiIndex.from_arrays([rows.locations.site, _dates(rows)]).factorize()[0]
    most, strata = np.bincount(together).max(), np.zeros(len(rows), dtype=np.intp)
    for _, column in rows.table.frame.items() if most > 1 else ():
        codes, levels = pd.factorize(column.astype(str), use_na_sentinel=False)
        if len(levels) > most or (pd.to_numeric(column, errors="coerce") == rows.main).all():
            continue
        if pd.Series(codes).groupby(together).nunique().max() > 1:
            strata = pd.factorize(strata * len(levels) + codes)[0]
    # Columns that cross in many more ways than a place has rows are no design of strata.
    return strata if strata.max() < 2 * most else np.zeros_like(strata)


def _shares(rows: Records, keys: tuple[Positions, ...], weights: Floats) -> Floats:
    """Return each row's part of its cell. Dates and sites without a row had zeros, and a part."""
    frame = pd.DataFrame(dict(zip(("stratum", "step", "cell"), keys, strict=True)))
    frame = frame.assign(date=_dates(rows), site=rows.locations.site, weight=weights)
    together = frame.groupby(["stratum", "date", "cell"])
    sites = together["site"].transform("nunique") / frame.groupby("cell")["site"].transform(
        "nunique"
    )
    dates = frame.groupby("step")["date"].transform("nunique")
    shares = weights / together["weight"].transform("sum") * sites / dates
    return np.asarray(shares.fillna(0))


def _uniforms(rows: Records, means: Floats) -> Floats:
    """Draw a number for each row, seeded by its place and date so other rows do not move it."""
    frame = pd.DataFrame({"y": rows.locations.y, "x": rows.locations.x, "date": _dates(rows)})
    frame["rank"] = frame.assign(mean=means).groupby(list(frame))["mean"].rank("first")
    seeds = pd.util.hash_pandas_object(frame, index=False).to_numpy()
    return np.asarray(pd.util.hash_array(seeds) / 2.0**64)


@dataclasses.dataclass(eq=False)
class _Fit:
    """Means that are the baseline times a rate for the stratum, the step and the place."""

    baseline: Floats
    #: Each row's position along the three axes.
    keys: tuple[Positions, ...]
    share: Floats
    #: Each row's cases, with the present estimate for those that are ``hidden``.
    counts: Floats
    hidden: NDArray[np.bool_]
    ranges: Floats
    trials: Floats | None

    def __post_init__(self) -> None:
        self.rates = [np.ones(size) for size in self.baseline.shape]
        if self.trials is not None:
            self.ranges = np.minimum(self.ranges, self.trials[:, None])
        self.counts[self.hidden] = self.ranges.mean(axis=1)

    def margins(self, axis: int) -> tuple[Floats, Floats]:
        """Return the observed and the expected cases along an axis."""
        expected = np.einsum(f"stp,s,t,p->{'stp'[axis]}", self.baseline, *self.rates)
        return np.bincount(self.keys[axis], self.counts, len(expected)).astype(float), expected

    def means(self) -> Floats:
        """Return the means of the hidden rows."""
        keys = tuple(key[self.hidden] for key in self.keys)
        rates = np.prod([rate[key] for rate, key in zip(self.rates, keys, strict=True)], axis=0)
        return np.asarray(self.baseline[keys] * self.share[self.hidden] * rates)

    def distributions(self) -> tuple[Floats, Floats]:
        """Return the counts that each hidden row may have, and the probability of each."""
        low, high = self.ranges[:, :1], self.ranges[:, 1:]
        values = low + np.arange((high - low).max(initial=0) + 1)
        means, tiny = self.means()[:, None], np.finfo(float).tiny
        logs = values * np.log(means + tiny) - scipy.special.gammaln(values + 1)
        if self.trials is not None:  # binomial
            trials = self.trials[:, None]
            logs -= values * np.log(np.maximum(trials - means, tiny))
            logs -= scipy.special.gammaln(np.maximum(trials - values, 0) + 1)
        return values, scipy.special.softmax(np.where(values > high, -np.inf, logs), axis=1)

    def run(self, free: set[int]) -> None:
        """Fit the rates along these axes and the hidden counts, in turn."""
        for _ in range(MOST_ROUNDS):
            for axis in sorted(free):
                observed, expected = self.margins(axis)
                self.rates[axis] *= observed / np.where(expected > 0, expected, 1)
            before = self.counts[self.hidden]
            self.counts[self.hidden] = np.multiply(*self.distributions()).sum(axis=1)
            if np.abs(self.counts[self.hidden] - before).max(initial=0) < SETTLED:
                return

    def differs(self, axis: int) -> bool:
        """Whether the totals along an axis vary more than Poisson totals, by Dean's score test."""
        observed, expected = self.margins(axis)
        excess = np.sum((observed - expected) ** 2 - observed)
        return bool(excess > EVIDENT * np.sqrt(2 * np.sum(expected**2)))
