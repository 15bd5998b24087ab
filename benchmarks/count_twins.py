"""False alarms and power of a scan with no arguments, on simulated twins of real records of cases.

A twin has a record's patterns and no outbreak. Each cell's mean is its step's total times its
place's share, with the negative binomial variance a m + b m^2 fitted by likelihood. Each EOF of the
record's quantile residuals, clipped at 3, is driven by a fresh AR(1) series. An outbreak lasts 3
weeks in the nearest fifth of the places round a random one, and adds on average 20 cases and 4
times what they expect. It is found if the best significant block has a similarity of 0.3 with it.

Other twins have what no model here assumes. Needs the real data in GEOSCAN_TEST_DATA.
"""

import math
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, signal, special, stats

import geoscan
from geoscan.core.neighbours import Neighbours
from geoscan.core.sites import Sites

from alerts import read
from study import Study

WEEKS, SIMILARITY, MOST_ALARMS = 3, 0.3, 0.08
#: A tenth of the default, for time. That keeps the level, and costs a little power.
REPLICATES = 99
LEAST_POWER = {"chickenpox_hungary": 0.7, "salm_newport": 0.9, "flu_bybw": 0.45, "noro_berlin": 0.8}
#: On Poisson counts, the default may have this much less power than Permutation.
MOST_LOSS = 0.03


def record(name):
    folder = Path(os.environ["GEOSCAN_TEST_DATA"])
    if name != "noro_berlin":
        return read(folder, name)
    rows = pd.read_csv(folder / name / "cases.csv").groupby(["week", "district"]).cases.sum()
    geo = folder / name / "districts.geojson"
    cases = geoscan.places(rows.reset_index(), place="district", time="week", geo=geo)
    return cases.drop_sel(time="2015-12-28")  # the source lacks that week


def negative_binomial(mean, a, b):
    ratio = a + b * mean
    return stats.nbinom(mean / (ratio - 1), 1 / ratio)


class Twin:
    """Draws counts like those of a record (time, place)."""

    def __init__(self, cases):
        self.cases, counts = cases, cases.values
        self.mean = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
        self.live = self.mean > 0
        seen, mean = counts[self.live], self.mean[self.live]

        def deviance(logs):
            return -negative_binomial(mean, 1 + np.exp(logs[0]), np.exp(logs[1])).logpmf(seen).sum()

        extra, self.b = np.exp(optimize.minimize(deviance, [0, -2], method="Nelder-Mead").x)
        self.a, rng = 1 + extra, np.random.default_rng(0)
        fitted, residuals = negative_binomial(mean, self.a, self.b), rng.normal(size=counts.shape)
        residuals[self.live] = special.ndtri(rng.uniform(fitted.cdf(seen - 1), fitted.cdf(seen)))
        residuals = stats.zscore(residuals.clip(-3, 3))
        series, sizes, patterns = np.linalg.svd(residuals, full_matrices=False)
        self.patterns = sizes[:, None] * patterns / math.sqrt(len(counts))
        self.rho = (series[1:] * series[:-1]).sum(axis=0)
        self.near = Neighbours(Sites(np.column_stack([cases.lat, cases.lon]), True).cartesian)

    def deviates(self, rng):
        white = rng.standard_normal((len(self.rho), len(self.mean)))
        white[:, 1:] *= np.sqrt(1 - self.rho**2)[:, None]
        series = [signal.lfilter([1], [1, -r], w) for r, w in zip(self.rho, white, strict=True)]
        return np.transpose(series) @ self.patterns

    def negative_binomial(self, rng, mean=None):
        mean, counts = self.mean if mean is None else mean, np.zeros(self.mean.shape)
        chances = special.ndtr(self.deviates(rng))[self.live]
        counts[self.live] = negative_binomial(mean[self.live], self.a, self.b).ppf(chances)
        return counts

    def lognormal(self, rng):
        """Poisson counts about a lognormal mean, with the same variance at the typical mean."""
        typical = np.average(self.mean, weights=self.mean)
        variance = math.log1p(self.b + (self.a - 1) / typical)
        return rng.poisson(self.mean * np.exp(variance**0.5 * self.deviates(rng) - variance / 2))

    def zero_inflated(self, rng):
        """A fifth of the reports are lost."""
        return self.negative_binomial(rng) * (rng.random(self.mean.shape) > 0.2)

    def shifted_seasons(self, rng):
        """Each place has a yearly cycle of 40% more, which peaks half a year later in the north."""
        north = (self.cases.lat - self.cases.lat.min()).values / np.ptp(self.cases.lat.values)
        angle = 2 * np.pi * np.arange(len(self.mean))[:, None] / 52.18 - np.pi * north
        return self.negative_binomial(rng, self.mean * (1 + 0.4 * np.cos(angle)))

    def poisson(self, rng):
        return rng.poisson(self.mean)

    def planted(self, rng, counts, weak=False):
        """Return the counts with an outbreak, and its cells."""
        (weeks, places), inside = counts.shape, np.zeros(counts.shape, dtype=bool)
        first, centre = rng.integers(weeks - WEEKS + 1), rng.integers(places, size=1)
        inside[first : first + WEEKS, self.near.nearest(centre, round(places / 5))[0]] = True
        usual = self.mean[inside]
        more = 4 * usual + 20 / len(usual)
        if weak:  # five standard deviations and five cases, in any season
            more = np.full(len(usual), (5 * math.sqrt(usual.sum()) + 5) / len(usual))
        counts = counts.copy()
        counts[inside] += rng.poisson(more)
        return counts, inside


def scan(study, twin, counts, run, model="auto"):
    cases = twin.cases.copy(data=counts)
    return study.identify(cases, model, n_sim=REPLICATES, seed=run, max_blocks=1, cache=False)


def finds(study, twin, counts, inside, run, model="auto"):
    mask = twin.cases.blockscan.mask(scan(study, twin, counts, run, model))
    return geoscan.similarity(mask.values, inside) >= SIMILARITY


def share(hits):
    return f"{np.mean(hits):.3f} ({np.std(hits) / math.sqrt(len(hits)):.3f})"


def main():
    study = Study(__doc__, 200, "twin", "false alarms (s.e.)", "power (s.e.)", "goal")
    rows = {f"{name}, negative_binomial": name for name in LEAST_POWER}
    for kind in ("lognormal", "zero_inflated", "shifted_seasons", "poisson"):
        rows |= {f"{name}, {kind}": name for name in ("chickenpox_hungary", "noro_berlin")}
    for row, name, rng in study.rows(rows):
        twin, kind, runs = Twin(record(name)), row.partition(", ")[2], range(study.runs)
        draw = getattr(twin, kind)
        if kind == "poisson":  # a weaker outbreak, so that power can be lost
            planted = [(*twin.planted(rng, draw(rng), weak=True), run) for run in runs]
            named, hits = (
                [finds(study, twin, *each, model) for each in planted]
                for model in ("permutation", "auto")
            )
            met = np.mean(hits) >= np.mean(named) - MOST_LOSS
            study.report(met, row, "", share(hits), f"Permutation's {np.mean(named):.3f}")
            continue
        alarms = [scan(study, twin, draw(rng), run).sizes["block"] for run in runs]
        met, power, goal = np.mean(alarms) <= MOST_ALARMS, "", ""
        if kind == "negative_binomial":
            hits = [finds(study, twin, *twin.planted(rng, draw(rng)), run) for run in runs]
            power, goal = share(hits), LEAST_POWER[name]
            met &= np.mean(hits) >= goal
        study.report(met, row, share(alarms), power, goal)
    return int(study.misses > 0)


if __name__ == "__main__":
    sys.exit(main())
