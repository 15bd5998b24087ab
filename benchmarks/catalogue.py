"""Files to catalogue for a simulated daily globe, on threads and on a Dask cluster of processes.

Each year is a netCDF file. A job opens them, takes anomalies and lists 25 events, without return
periods and with them. The cluster's run is then scaled to 40 years at a quarter of a degree.
"""

import argparse
import contextlib
import math
import os
import tempfile
import time
from collections import Counter
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import distributed

import geoscan
from geoscan.api import dask as remote
from geoscan.core import passes
from geoscan.events.durations import durations_of, task_spans

from globes import days, in_child, save
from study import peak_bytes

GLOBE, WORKERS = (14_610, 721, 1440), 100
SURROGATES = 9  # the default for a large record


def catalogue(folder, n_sim, cores, on_dask):
    """The wall seconds, the peak bytes of each process, CPU seconds by part, and severities."""
    cpu, send = Counter(), remote._map

    def counted(client, work, items):
        part = {list: "climatology", tuple: "events", range: "surrogates"}[type(items[0])]
        before = sum(client.run(time.process_time).values())
        for done, result in enumerate(send(client, work, items), 1):
            if done == len(items):
                cpu[part] += sum(client.run(time.process_time).values()) - before
            yield result

    with contextlib.ExitStack() as stack:
        client = None
        if on_dask:
            local = {"n_workers": cores, "threads_per_worker": 1, "dashboard_address": None}
            client = stack.enter_context(distributed.Client(host="127.0.0.1", **local))
            stack.enter_context(mock.patch.object(remote, "_map", counted))
        began, own = time.perf_counter(), time.process_time()
        field = geoscan.open_files(folder / "*.nc")
        found = field.blockscan.events(n_sim=n_sim, threads=cores, client=client, progress=False)
        seconds, cpu["client"] = time.perf_counter() - began, time.process_time() - own
        peaks = [peak_bytes(), *(client.run(peak_bytes).values() if client else ())]
    return seconds, peaks, cpu, found.severity.values.tolist()


def estimate(cpu, cells):
    """Print what each part would take, if its CPU time grows with the cells."""
    record = SimpleNamespace(shape=(GLOBE[0], 1, math.prod(GLOBE[1:])))
    daily = SimpleNamespace(steps_per_year=365.25, shape=GLOBE)
    parts = {
        "climatology": math.ceil(GLOBE[0] / passes.RUN_STEPS),
        "events": len(task_spans(record, durations_of(daily, None))),
        "surrogates": SURROGATES,
        "client": 1,
    }
    print(f"\n| part | CPU, ns a cell | tasks | minutes on {WORKERS} workers |\n|---|---|---|---|")
    for part, tasks in parts.items():
        rate = cpu[part] / cells
        minutes = rate * math.prod(GLOBE) / tasks * math.ceil(tasks / WORKERS) / 60
        print(f"| {part} | {rate * 1e9:.1f} | {tasks} | {minutes:.1f} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--rows", type=int, default=180, help="of latitude; 720 is a quarter degree"
    )
    parser.add_argument("--years", type=int, default=10)
    parser.add_argument("--cores", type=int, default=os.cpu_count())
    parser.add_argument("--folder", type=Path, help="to keep the files in, and find them again")
    options = parser.parse_args()
    shape = len(days(options.years)), options.rows, 2 * options.rows
    print(f"{' x '.join(map(str, shape))}, {4e-9 * math.prod(shape):.1f} GB\n")
    print("| on | surrogates | seconds | CPU seconds | peak MB |\n|---|---|---|---|---|")
    answers = []
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(options.folder or temporary, f"{options.rows}-{options.years}")
        folder.mkdir(parents=True, exist_ok=True)
        for year in range(1921, 1921 + options.years):
            if not (path := folder / f"{year}.nc").exists():
                in_child(save, path, days(1, year), options.rows, year)
        for on_dask in (False, True):
            for n_sim in (0, SURROGATES):
                job = folder, n_sim, options.cores, on_dask
                seconds, peaks, cpu, severities = in_child(catalogue, *job)
                answers.append(severities)
                where = f"{options.cores} {'Dask workers' if on_dask else 'threads'}"
                memory = ", ".join(f"{peak / 1e6:.0f}" for peak in peaks)
                times = f"{seconds:.0f} | {cpu.total():.0f}"
                print(f"| {where} | {n_sim} | {times} | {memory} |", flush=True)
    assert all(each == answers[0] for each in answers), "the catalogues differ"
    estimate(cpu, math.prod(shape))


if __name__ == "__main__":
    main()
