"""Power of the default windows beside SaTScan's circles, on the same simulated cases.

The clusters are those of Kulldorff, Tango and Park (2003) and Duczmal, Kulldorff and Huang (2006):
600 cases among 245 counties. They are read from neast_benchmark in the folder that
GEOSCAN_TEST_DATA names. Each cell gives the power, then the sensitivity and the positive
predictive value of the significant blocks, by population.
"""

import dataclasses
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import geoscan
from geoscan.core.domain import Points
from geoscan.core.sites import Sites
from geoscan.core.source import Source
from geoscan.models.context import Context
from geoscan.scan.boxes.families import Side
from geoscan.scan.calibration import TIE, Calibrator
from geoscan.scan.options import Options
from geoscan.scan.windows.family import Windows

from study import Study

CASES, ALPHA, REPLICATES = 600, 0.05, 9999
#: What the default's power must at least differ from the circles' by.
GOALS = {"rural": -0.03, "mixed": -0.03, "urban": -0.03, "irregular": 0.03}
SEARCHES = ({"shape": "circle", "penalty": "none"}, {})


def calibrated(people, sites, **keywords):
    """A search that gives the places of the best significant block of any 600 cases.

    The null depends on their total alone, so one long calibration serves every draw.
    """
    grid = Points(people.shape, ("place",), (False,), sites=sites)
    usual = Source.of(CASES * people / people.sum())
    field = geoscan.Poisson(population=people).fit(usual, Context(grid))
    options = Options(n_sim=REPLICATES, max_blocks=1, shortcut=False, **keywords)
    family = Windows(field, grid, (Side(len(people), 1, len(people)),), options)
    calibrator = Calibrator(family)
    wanted = calibrator.calibration.critical_value + TIE

    def search(cases):
        family.field = dataclasses.replace(field, values=Source.of(cases))
        return [
            place
            for find in family.search(calibrator.rule, wanted)
            for place in find.footprint.members
        ]

    return search


def main():
    study = Study(__doc__, 200, "clusters", "circles", "default", "gain in power")
    folder = Path(os.environ["GEOSCAN_TEST_DATA"]) / "neast_benchmark"
    counties, clusters = (pd.read_csv(folder / f"{name}.csv") for name in ("counties", "clusters"))
    people = counties.population.to_numpy(float)
    sites = Sites(counties[["y", "x"]].to_numpy(float), on_sphere=False)
    searches = [calibrated(people, sites, threads=study.threads, **each) for each in SEARCHES]

    def trial(rng, inside, risk):
        """For each search: a block or none, and its shares of the true and the found population."""
        weights = people * np.where(inside, risk, 1)
        cases = rng.multinomial(CASES, weights / weights.sum())
        for search in searches:
            if found := search(cases):
                both = (people * inside)[found].sum()
                yield 1, both / people[inside].sum(), both / people[found].sum()
            else:
                yield 0, np.nan, np.nan

    kinds = clusters.cluster.str.extract("^(rural|mixed|urban)")[0].fillna("irregular")
    for kind, goal, rng in study.rows(GOALS):
        trials = np.array(
            [
                list(
                    trial(rng, counties.id.isin(row.members.split()).to_numpy(), row.relative_risk)
                )
                for row in clusters[kinds == kind].itertuples()
                for _ in range(study.runs)
            ]
        )
        gains = trials[:, 1, 0] - trials[:, 0, 0]
        cells = [", ".join(f"{x:.3f}" for x in means) for means in np.nanmean(trials, axis=0)]
        gain = f"{gains.mean():+.3f} +- {gains.std() / len(gains) ** 0.5:.3f}"
        study.report(gains.mean() >= goal, kind, *cells, gain)
    for name, _, rng in study.rows({"none (false alarms)": None}):
        everywhere = np.ones(len(people), dtype=bool)
        alarms = np.mean([list(trial(rng, everywhere, 1)) for _ in range(10 * study.runs)], 0)[:, 0]
        margin = 3 * np.sqrt(ALPHA * (1 - ALPHA) * (1 / (10 * study.runs) + 1 / REPLICATES))
        study.report(np.abs(alarms - ALPHA).max() <= margin, name, *alarms.tolist(), "")
    return int(study.misses > 0)


if __name__ == "__main__":
    sys.exit(main())
