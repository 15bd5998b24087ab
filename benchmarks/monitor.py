"""How often a monitor alerts on simulated steps with no outbreak, and what an update costs.

Windows overlap, so chance alerts come in runs and vary more than a binomial count. The allowance
is three standard errors either way: of the steps, from sums over stretches of two windows, and of
the threshold, which comes from a finite number of replicates.
"""

import argparse
import math
import os
import sys
import tempfile
import time
import timeit
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import geoscan
from geoscan.monitor import state
from geoscan.monitor.inbox import stamp_of

MODELS = {
    "known": geoscan.Poisson(expected=3),
    "conditional": geoscan.Poisson(),
    "permutation": geoscan.Permutation(),
}


def allowance(alerted, rate, window, n_sim):
    """The fewest and the most steps with an alert that chance explains at this rate."""
    n = len(alerted)
    stretches = np.add.reduceat(alerted, np.arange(0, n, 2 * window))
    dispersion = max(1.0, stretches.var(ddof=1) / stretches.mean()) if alerted.any() else 1.0
    # Runs last about a window at most; a larger estimate would excuse a real excess.
    variance = rate * (1 - rate) * (n * min(dispersion, window) + n**2 / (n_sim + 2))
    return max(0, n * rate - 3 * math.sqrt(variance)), n * rate + 3 * math.sqrt(variance)


def old_files(count):
    """CPU time of a look at a folder of files that were read before, over that of listing them."""
    with tempfile.TemporaryDirectory() as name:
        inbox, folder = Path(name, "in"), Path(name, "state")
        inbox.mkdir()
        for number in range(count):
            (inbox / f"{number:07}.nc").touch()
        monitor = geoscan.Monitor(folder)
        with state.opened(folder, folder / "alerts.jsonl", {}) as opened:
            opened.mark_read({path.name: stamp_of(path.stat()) for path in inbox.iterdir()}, ())
        jobs = (lambda: monitor.poll(inbox), lambda: [e.stat() for e in os.scandir(inbox)])
        look, listing = (min(timeit.repeat(j, timer=time.process_time, number=1)) for j in jobs)
    print(f"A look at {count:,} old files takes {look / listing:.1f} times a listing with sizes.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=1000)
    parser.add_argument("--window", type=int, default=7)
    parser.add_argument("--side", type=int, default=6)
    parser.add_argument("--recurrence", type=int, default=20)
    parser.add_argument("--n-sim", type=int, default=999)
    parser.add_argument("--model", choices=MODELS, default="known")
    parser.add_argument("--per-update", type=int, default=10, help="steps handed over at a time")
    parser.add_argument("--old-files", type=int, help="time a look at so many, and nothing else")
    options = parser.parse_args()
    if options.old_files:
        return old_files(options.old_files)
    warnings.simplefilter("ignore", geoscan.AssumptionWarning)
    warm_up = options.window - 1
    times = pd.date_range("2020-01-01", periods=options.steps + warm_up)
    counts = np.random.default_rng(0).poisson(3, (len(times), options.side, options.side))
    data = xr.DataArray(counts, {"time": times}, ("time", "y", "x"), name="cases")
    alerts, costs = [], []
    with tempfile.TemporaryDirectory() as folder:
        settings = {name: getattr(options, name) for name in ("window", "recurrence", "n_sim")}
        monitor = geoscan.Monitor(
            folder, model=MODELS[options.model], warm_up=warm_up, threads=1, **settings
        )
        for start in range(0, len(times), options.per_update):
            began = time.process_time()
            alerts += monitor.update(data[start : start + options.per_update])
            costs.append((time.process_time() - began) / monitor.steps)
    print("| recurrence | steps | with an alert | stated | allowed | met |\n" + "|---" * 6 + "|")
    missed = False
    for threshold in (options.recurrence, 5 * options.recurrence):
        days = pd.to_datetime([a["time"] for a in alerts if a["recurrence_interval"] >= threshold])
        alerted = times[warm_up:].isin(days).astype(int)
        fewest, most = allowance(alerted, 1 / threshold, options.window, options.n_sim)
        met = fewest <= alerted.sum() <= most
        missed |= not met
        print(
            f"| {threshold} | {len(alerted)} | {alerted.sum()} | {len(alerted) / threshold:g} "
            f"| {fewest:.0f} to {most:.0f} | {'yes' if met else 'NO'} |"
        )
    early, *_, late = (1e3 * np.median(part) for part in np.array_split(costs, min(5, len(costs))))
    print(f"\nCPU time a step: {early:.0f} ms in the first fifth, {late:.0f} ms in the last.")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
