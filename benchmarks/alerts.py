"""How often Endemic alerts on real records, and how many planted outbreaks it finds.

All are asked for 1 alert step in 100. The first three records set the defaults, and are judged
from their fifth year. A planted outbreak lasts 3 weeks in the nearest fifth of the places round a
random one, and adds on average 10 cases and twice what those weeks held. It is found if one of its
weeks alerts. Where R and its package surveillance are installed, the improved Farrington method
meets the same outbreaks; that takes about ten minutes.
"""

import argparse
import copy
import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import geoscan
from geoscan.coords.layout import Layout
from geoscan.core.neighbours import Neighbours
from geoscan.core.sites import Sites
from geoscan.scan.boxes.families import Side
from geoscan.scan.options import Options
from geoscan.scan.past.watch import Watch
from geoscan.scan.past.zones import CircleZones

FIRST, LASTS, RECURRENCE = 208, 3, 100
#: So many planted outbreaks also go through the whole of ``backtest``, which must agree.
CHECKED = 4
#: The files of each record, and the keywords of ``places`` that read them.
RECORDS = {
    "chickenpox_hungary": ("cases_wide.csv", {"geo": "counties.csv"}),
    "salm_newport": ("cases_wide.csv", {"geo": "states.csv", "geo_id": "state"}),
    "flu_bybw": (
        "cases.csv",
        {"geo": "districts.csv", "time": ["year", "week"], "start": "2001-01-01"},
    ),
    "measles_weser_ems": ("cases_wide.xlsx", {"geo": "districts.csv"}),
    "covid_italy": (
        "provinces_daily.csv",
        {"place": "province_code", "time": "date", "count": "total_cases", "cumulative": True},
    ),
    "wnv_italy": ("cases.csv", {"place": "province", "time": "date", "freq": "W"}),
}
#: The most alert weeks in 100, and the least power.
TARGETS = {"chickenpox_hungary": (3, 0.45), "salm_newport": (3, 0.65), "flu_bybw": (5, 0.35)}
#: Simulated records: the places, their typical mean, and the negative binomial size.
SIMULATED = [(20, 3, 5), (20, 30, 10), (20, 0.05, 5), (1, 20, 10), (140, 1, 3)]


def read(folder, name):
    file, keywords = RECORDS[name]
    geo = {"geo": folder / name / keywords["geo"]} if "geo" in keywords else {}
    cases = geoscan.places(folder / name / file, **keywords | geo).sortby("place")
    if name == "flu_bybw":  # it numbers 52 weeks in every year
        cases = cases.drop_sel(time="2004-12-27")
    return cases


def planted(name, cases, count):
    """Yield each outbreak's first week, and the counts of its weeks with it added."""
    rng, (weeks, places) = np.random.default_rng(list(name.encode())), cases.shape
    near = Neighbours(Sites(np.column_stack([cases.lat, cases.lon]), True).cartesian)
    for _ in range(count):
        week, centre = int(rng.integers(FIRST, weeks - LASTS + 1)), rng.integers(places)
        (inside,) = near.nearest(np.array([centre]), round(places / 5))
        counts = cases.values[week : week + LASTS].copy()
        counts[:, inside] += rng.poisson(2 * counts[:, inside] + 10 / (LASTS * len(inside)))
        yield week, counts


def with_outbreak(cases, week, counts):
    record = cases[: week + LASTS].copy()
    record[week:] = counts
    return record


def replay(cases, first, **model):
    start = None if first is None else cases.time.values[first]
    return geoscan.backtest(cases, geoscan.Endemic(**model), RECURRENCE, start, progress=False)


def found(cases, outbreaks):
    """Whether each outbreak alerts. One replay is forked at each, to spare a backtest apiece."""
    layout = Layout.of(cases)
    grid, (weeks, places) = layout.domain, (axis.order for axis in layout.scanned)
    axes, options = [Side(n, 1, n) for n in grid.shape], Options(prospective=True)
    zones = CircleZones(grid, axes[1:], options)
    watch = Watch(geoscan.Endemic(), zones, axes[0], options, 1 / RECURRENCE)
    steps = geoscan.Endemic().reports(layout.source(cases.variable, {}), grid, prospective=True)
    hits = np.zeros(len(outbreaks), dtype=bool)
    for week, step in zip(weeks, steps, strict=True):
        for number, (first, counts) in enumerate(outbreaks):
            if first == week:
                fork = copy.deepcopy(watch, {id(zones): zones})
                readings = [fork.take(1.0 * each[places], step[1]) for each in counts]
                hits[number] = any(r.score > r.curve.threshold(1 / RECURRENCE) for r in readings)
        watch.take(*step)
    for outbreak, hit in zip(outbreaks[:CHECKED], hits, strict=False):
        assert replay(with_outbreak(cases, *outbreak), outbreak[0]).alert.any() == hit
    return hits


def eligible(counts):
    """Farrington's method alerts only on five or more cases in four weeks."""
    return (counts > 0) & (pd.DataFrame(counts).rolling(4).sum().to_numpy() >= 5)


def farrington(cases, outbreaks, fits):
    """Return its alert weeks in 100 with Bonferroni's correction, and its power at 3 in 100.

    Its fits leave out the latest 26 weeks, so one set serves the record with any outbreak added.
    """
    records = [with_outbreak(cases, *outbreak).values for outbreak in outbreaks]
    if not fits.exists():
        wanted = eligible(cases.values)
        for record in records:
            wanted[: len(record)] |= eligible(record)
        wanted[:FIRST] = False
        tables = [fits.with_suffix(".counts"), fits.with_suffix(".wanted")]
        for path, table in zip(tables, (cases.values, wanted), strict=True):
            np.savetxt(path, table, fmt="%d")
        script = Path(__file__).with_name("farrington.R")
        subprocess.run(["Rscript", script, *tables, fits], check=True)
    rows, (mean, ratio) = np.loadtxt(fits), np.full((2, *cases.shape), np.nan)
    cells = tuple(rows[:, :2].astype(int).T)
    mean[cells], ratio[cells] = np.fmax(rows[:, 2], 1e-9), np.fmax(rows[:, 3], 1 + 1e-6)

    def least_p(counts, first):
        weeks = slice(first, len(counts))
        size = mean[weeks] / (ratio[weeks] - 1)
        p = stats.nbinom.sf(counts[weeks] - 1, size, 1 / ratio[weeks])
        return np.where(eligible(counts)[weeks], np.nan_to_num(p, nan=1), 1).min(axis=1)

    plain = least_p(cases.values, FIRST)
    least = np.array([least_p(record, len(record) - LASTS).min() for record in records])
    rate = 100 * np.mean(plain < 1 / RECURRENCE / cases.shape[1])
    return f"{rate:.1f}", f"{np.mean(least < np.quantile(plain, 0.03)):.2f}"


def has_farrington():
    probe = ["Rscript", "-e", "library(surveillance)"]
    return shutil.which("Rscript") and not subprocess.run(probe, capture_output=True).returncode


def table(*columns):
    print("\n| " + " | ".join(columns) + " |\n" + "|---" * len(columns) + "|")


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def tuned(options, fits):
    rates = ("alert weeks in 100", "power")
    table("record", "weeks", *rates, *(f"Farrington's {rate}" for rate in rates), "met")
    compared, misses = options.farrington and has_farrington(), 0
    for name, (most, least) in TARGETS.items():
        cases = read(options.data, name)
        outbreaks = list(planted(name, cases, options.runs))
        past = replay(cases, FIRST)
        power = found(cases, outbreaks).mean()
        peer = farrington(cases, outbreaks, fits / f"{name}.out") if compared else ("", "")
        met = 100 * past.alert_rate <= most and power >= least
        misses += not met
        own = f"{100 * past.alert_rate:.1f}", f"{power:.2f}"
        row(name, past.sizes["time"], *own, *peer, "yes" if met else "NO")
    return misses


def others(options):
    table("record", "steps judged", "alerts in 100", "outbreaks", "with relative=True")
    for name in (name for name in RECORDS if name not in TARGETS):
        cases = read(options.data, name)
        past, relative = replay(cases, None), replay(cases, None, relative=True)
        rates = [f"{100 * each.alert_rate:.1f}" for each in (past, relative)]
        row(name, past.sizes["time"], rates[0], past.n_outbreaks, rates[1])
    return 0


def simulated(options):
    """Ten years of seasonal negative binomial counts. Near the stated rate is within twofold."""
    table("places", "typical mean", "size", "weeks", "alert weeks in 100", "CPU seconds", "met")
    weeks, misses = pd.date_range("2010-01-04", periods=520, freq="7D"), 0
    season = np.exp(np.cos(2 * np.pi * np.arange(len(weeks)) / 52.18))
    for places, level, size in SIMULATED:
        rng, alerts, began = np.random.default_rng([places, size]), [], time.process_time()
        runs = math.ceil(options.runs / 20)
        for _ in range(runs):
            mean = np.outer(season, level * rng.lognormal(0, 0.7, places))
            coords = {axis: ("place", rng.random(places)) for axis in "yx"} | {"time": weeks}
            counts = rng.poisson(mean * rng.gamma(size, 1 / size, mean.shape))
            alerts += [*replay(xr.DataArray(counts, coords, ("time", "place")), None).alert.values]
        rate, seconds = 100 * np.mean(alerts), (time.process_time() - began) / runs
        misses += not 0.5 <= rate <= 2
        verdict = "yes" if 0.5 <= rate <= 2 else "NO"
        row(places, level, size, len(alerts), f"{rate:.2f}", f"{seconds:.1f}", verdict)
    return misses


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("GEOSCAN_TEST_DATA"))
    parser.add_argument("--runs", type=int, default=200, help="outbreaks planted in each record")
    parser.add_argument("--only", choices=("tuned", "others", "simulated"))
    parser.add_argument("--no-farrington", dest="farrington", action="store_false")
    parser.add_argument(
        "--keep", type=Path, help="a folder that keeps Farrington's fits for --runs"
    )
    options = parser.parse_args()
    if options.data is None and options.only != "simulated":
        parser.error("Give --data, the folder of real records, or --only simulated.")
    warnings.simplefilter("ignore", UserWarning)
    with tempfile.TemporaryDirectory() as scratch:
        studies = {
            "tuned": lambda options: tuned(options, options.keep or Path(scratch)),
            "others": others,
            "simulated": simulated,
        }
        return sum(run(options) for name, run in studies.items() if options.only in (None, name))


if __name__ == "__main__":
    sys.exit(main())
