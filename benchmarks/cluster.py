"""Estimate a scan of anomalies of 40 years of global, daily, quarter-degree data on a cluster.

Nothing runs on a cluster here. Two simulated daily records are streamed on one thread, and their
CPU time is split into what a cluster would share and what stays with the client. The differences
between the two give rates a cell, free of fixed costs.
"""

import argparse
import math
import tempfile
import time
import warnings
from collections import Counter
from contextlib import nullcontext
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr

import geoscan
from geoscan.core import passes
from geoscan.kernels.spec import LANES
from geoscan.models.gaussian import surrogates as stretch
from geoscan.scan.calibration import SHORTCUT_REPLICATES

GLOBE = (14_610, 721, 1440)


def write(path, shape):
    """A seasonal cycle, and noise whose autocorrelation differs by row; a step a chunk."""
    values = np.random.default_rng(shape[0]).standard_normal(shape, dtype=np.float32)
    autocorrelation = np.linspace(0.2, 0.8, shape[1], dtype=np.float32)[:, None]
    for step in range(1, shape[0]):
        values[step] += autocorrelation * values[step - 1]
    values += 5 * np.cos(np.arange(shape[0], dtype=np.float32) * 2 * np.pi / 365.25)[:, None, None]
    days = pd.date_range("1980-01-01", periods=shape[0])
    record = xr.DataArray(values, {"time": days}, ("time", "y", "x"), "heat")
    record.to_netcdf(path, encoding={"heat": {"zlib": True, "chunksizes": (1, *shape[1:])}})


def measure(path):
    """Return the CPU seconds of each part, with one batch of replicates."""
    seconds = Counter()

    def shared(part, work, items):
        began = time.process_time()
        with passes.lending(passes.REMOTE, None):
            results = [work(item) for item in items]
        seconds[part] += time.process_time() - began
        return results

    def mapper(work, items):
        return shared("batch" if isinstance(items[0], range) else "search", work, items)

    options = {"n_sim": LANES - 1, "top": 1, "max_blocks": 1, "threads": 1, "cache": False}
    began = time.process_time()
    with (
        passes.lending(passes.REMOTE, lambda work, runs, cells: shared("passes", work, runs)),
        mock.patch("geoscan.api.single.mapper_of", return_value=nullcontext(mapper)),
        mock.patch("geoscan.scan.local.family.REMOTE_STRETCHES", 1),
        mock.patch.object(stretch, "MOST_CELLS", 1),  # so stretches are as short as the globe's
        warnings.catch_warnings(action="ignore", category=geoscan.AssumptionWarning),
    ):
        blocks = geoscan.scan_files(path, anomalies=True, memory="64MB", progress=False, **options)
    seconds["client"] = time.process_time() - began - seconds.total()
    assert blocks.attrs["n_stretches"] > 1, "the noise was not taken as local"
    return seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=100, help="of one core each")
    parser.add_argument("--side", type=int, default=64, help="of the simulated map")
    parser.add_argument("--years", type=int, nargs=2, default=(4, 10), help="of the two records")
    options = parser.parse_args()
    shapes = [(round(365.25 * years), options.side, options.side) for years in options.years]
    with tempfile.TemporaryDirectory() as folder:
        times = []
        for shape in shapes:
            write(path := Path(folder, f"{shape[0]}.nc"), shape)
            times.append(measure(path))
    cells = math.prod(shapes[1]) - math.prod(shapes[0])
    n_stretches, batches = len(stretch.stretches(GLOBE)), -(-SHORTCUT_REPLICATES // LANES)
    # For each part: its name, how often the record is worked through, and in how many tasks.
    rows = {
        "passes": ("anomalies and the noise fit", 1, GLOBE[0] // passes.RUN_STEPS + 1),
        "batch": (f"{batches} batches of {LANES} replicates", batches, batches * n_stretches),
        "search": ("the search", 1, n_stretches),
        "client": ("the client's own work", 1, 1),
    }
    print("| part | measured CPU, ns a cell | tasks | estimated minutes |\n|---|---|---|---|")
    for part, (name, repeats, tasks) in rows.items():
        rate = max(0, times[1][part] - times[0][part]) * repeats / cells
        minutes = rate * math.prod(GLOBE) / tasks * math.ceil(tasks / options.workers) / 60
        print(f"| {name} | {rate * 1e9:,.0f} | {tasks:,} | {minutes:.0f} |")


if __name__ == "__main__":
    main()
