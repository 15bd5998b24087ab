"""How often Endemic alerts on real records, and how many planted outbreaks it finds.

All are asked for 1 alert step in 100. The first three records set the defaults, and are judged
from their fifth year. A planted outbreak lasts 3 weeks in the nearest fifth of the places round a
random one, and adds on average 10 cases and twice what those weeks held. It is found if one of its
weeks alerts. Where R and its package surveillance are installed, the improved Farrington method
meets the same outbreaks; that takes about ten minutes. The other studies describe themselves.
"""

import argparse
import copy
import itertools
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
ON_REAL_RECORDS = ("tuned", "others", "thinned")
ON_SIMULATED = ("simulated", "changes", "lasting", "delayed")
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
RESPINOW = ("pneumococcal", "rsv", "influenza")
#: The most alert weeks in 100, and the least power.
TARGETS = {"chickenpox_hungary": (3, 0.45), "salm_newport": (3, 0.65), "flu_bybw": (5, 0.35)}
#: Simulated records: the places, their typical mean, and the negative binomial size.
SIMULATED = [(20, 3, 5), (20, 30, 10), (20, 0.05, 5), (1, 20, 10), (140, 1, 3)]
#: The level before a change, beside that after it; the weeks that it takes; every how many places.
CHANGES = {
    "none": (1, 1, 1),
    "up 10 times": (0.1, 1, 1),
    "up 2 times": (0.5, 1, 1),
    "up 5 times, over half a year": (0.2, 26, 1),
    "down to a third": (3, 1, 1),
    "half the places begin to report": (0, 1, 2),
}
#: The week by which a change is complete, and the weeks from then to an outbreak.
CHANGED, RECOVERY = 182, 20
#: The share of a week's cases that is reported at each delay.
DELAYS = (0.4, 0.3, 0.15, 0.1, 0.05)
#: Records with delays: the places, their typical mean, and how many of them an outbreak takes.
DELAYED = [(1, 100, 1), (1, 30, 1), (12, 20, 12), (12, 50, 3)]


def read(folder, name):
    if name in RESPINOW:
        rows = pd.read_csv(folder / "respinow" / f"latest_data-{name}.csv")
        rows = rows[(rows.age_group == "00+") & (rows.location != "DE")]
        columns = {"time": "date", "place": "location", "count": "value"}
        return geoscan.places(rows, geo=folder / "respinow" / "regions.csv", **columns)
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


def told(past, words):
    return sum(words in line for line in past.attrs.get("warnings", "").splitlines())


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
    said = "changes of level", "warns of its rate"
    table("record", "steps judged", "alerts in 100", "outbreaks", "with relative=True", *said)
    for name in (*RECORDS, *RESPINOW):
        cases = read(options.data, name)
        past, relative = replay(cases, None), replay(cases, None, relative=True)
        rates = [f"{100 * each.alert_rate:.1f}" for each in (past, relative)]
        said = told(past, "level has changed"), "yes" if told(past, "not being held") else "no"
        row(name, past.sizes["time"], rates[0], past.n_outbreaks, rates[1], *said)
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


def seasonal(rng, weeks, places, level, overdispersed=True):
    """Means with a season. Overdispersed, they vary by 22% in each place, 10% in all at once."""
    season = np.exp(0.5 * np.cos(2 * np.pi * (np.arange(weeks) / 52.18 + rng.random())))
    sizes = rng.lognormal(0, 0.4, places)
    if not overdispersed:
        return np.outer(season, level * sizes / sizes.mean())
    mean = np.outer(season * rng.gamma(100, 1 / 100, weeks), level * sizes / sizes.mean())
    return mean * rng.gamma(20, 1 / 20, mean.shape)


def along_a_road(counts):
    weeks = pd.date_range("2010-01-04", periods=len(counts), freq="7D")
    along = np.arange(counts.shape[1]) ** 1.1
    coords = {"time": weeks, "x": ("place", along), "y": ("place", 0 * along)}
    return xr.DataArray(counts, coords, ("time", "place", "delay")[: counts.ndim])


def changes(options):
    """The level changes. 20 weeks on, all counts double for 3 weeks, or stay quiet for a year."""
    table("places", "change", "told", "power 20 weeks on", "alert weeks in 100 from then")
    first = CHANGED + RECOVERY
    for (places, level), name in itertools.product([(12, 8), (1, 60)], CHANGES):
        before, lasts, every = CHANGES[name]
        if every > places:
            continue
        rng, results = np.random.default_rng([places, *name.encode()]), []
        for _ in range(math.ceil(options.runs / 5)):
            mean = seasonal(rng, first + 52, places, level)
            mean[:, ::every] *= (
                before ** np.clip((CHANGED - np.arange(len(mean))) / lasts, 0, 1)[:, None]
            )
            quiet = along_a_road(rng.poisson(mean))
            doubled = with_outbreak(quiet, first, rng.poisson(2 * mean[first : first + LASTS]))
            past, hit = replay(quiet, None), replay(doubled, first).alert.any()
            results.append((told(past, "level has changed") > 0, hit, past.alert[-52:].mean()))
        said, power, rate = np.mean(results, axis=0)
        row(places, name, f"{said:.2f}", f"{power:.2f}", f"{100 * rate:.1f}")
    return 0


def thinned(options):
    """The first three records, with a fifth of the cases until 20 weeks before those judged."""
    table("record, up 5 times", "changes of level", "alert weeks in 100", "power")
    for name in TARGETS:
        cases, before = read(options.data, name), FIRST - RECOVERY
        cases[:before] = np.random.default_rng(0).binomial(cases[:before].astype(int), 0.2)
        power = found(cases, list(planted(name, cases, options.runs))).mean()
        said = told(replay(cases, None), "level has changed")
        row(name, said, f"{100 * replay(cases, FIRST).alert_rate:.1f}", f"{power:.2f}")
    return 0


def lasting(options):
    """Outbreaks of 30 weeks in 4 of 12 places. None should be learnt without a word."""
    table("outbreak", "alerts", "alert weeks", "a warning says that it is learnt")
    weeks = np.arange(30)
    shapes = {
        "steady, 2 times": 2 + 0 * weeks,
        "steady, 5 times": 5 + 0 * weeks,
        "a wave, up to 5 times": 1 + 4 * np.sin(np.pi * (weeks + 0.5) / 30),
        "growing by 10% a week": 1.1**weeks,
    }
    for name, risk in shapes.items():
        rng, results = np.random.default_rng(list(name.encode())), []
        for _ in range(math.ceil(options.runs / 5)):
            mean = seasonal(rng, CHANGED + len(weeks), 12, 8)
            mean[CHANGED:, :4] *= risk[:, None]
            past = replay(along_a_road(rng.poisson(mean)), CHANGED)
            results.append((past.alert.any(), past.alert.sum(), told(past, "usual") > 0))
        row(name, *(f"{each:.2f}" for each in np.mean(results, axis=0)))
    return 0


def delayed(options):
    """Three years with 40% known at a week's end, and then a week of 2.2 times the usual level."""
    columns = "alert weeks in 100", "power in the first week", "with no delay", "met"
    table("counts", "places", "typical mean", "places in the outbreak", *columns)
    misses = 0
    for overdispersed, (places, level, struck) in itertools.product((False, True), DELAYED):
        rng, results = np.random.default_rng([places, level]), []
        for _ in range(math.ceil(options.runs / 2)):
            mean = seasonal(rng, 157, places, level, overdispersed)
            mean[-1, :struck] *= 2.2
            cases = along_a_road(rng.poisson(mean[..., None] * DELAYS))
            alerts, at_once = replay(cases, None).alert, replay(cases.sum("delay"), -1).alert
            results.append((alerts[:-1].mean(), alerts[-1], at_once[0]))
        rate, power, best = np.mean(results, axis=0)
        met = rate <= 0.02 and power >= 0.7
        misses += not met
        figures = f"{100 * rate:.1f}", f"{power:.2f}", f"{best:.2f}"
        kind = "overdispersed" if overdispersed else "Poisson"
        row(kind, places, level, struck, *figures, "yes" if met else "NO")
    return misses


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("GEOSCAN_TEST_DATA"))
    parser.add_argument("--runs", type=int, default=200, help="outbreaks planted in each record")
    parser.add_argument("--only", choices=(*ON_REAL_RECORDS, *ON_SIMULATED))
    parser.add_argument("--no-farrington", dest="farrington", action="store_false")
    parser.add_argument(
        "--keep", type=Path, help="a folder that keeps Farrington's fits for --runs"
    )
    options = parser.parse_args()
    if options.data is None and options.only not in ON_SIMULATED:
        parser.error("Give --data, the folder of real records, or --only simulated.")
    warnings.simplefilter("ignore", UserWarning)
    with tempfile.TemporaryDirectory() as scratch:
        studies = {
            "tuned": lambda options: tuned(options, options.keep or Path(scratch)),
            "others": others,
            "thinned": thinned,
            "simulated": simulated,
            "changes": changes,
            "lasting": lasting,
            "delayed": delayed,
        }
        return sum(run(options) for name, run in studies.items() if options.only in (None, name))


if __name__ == "__main__":
    sys.exit(main())
