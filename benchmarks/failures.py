"""Break a batch and a monitor on simulated files, and compare with unbroken runs.

Each reads netCDF files, and then tables; the monitor of tables uses Endemic. Further monitors
judge against a climatology, add up tables of late cases, and hand their alerts to a program. Each
job is killed with SIGKILL at random moments and before each write of an update, and runs out of
disk at random points; then it is run again.
A Dask worker is killed during a scan and during a batch.
"""

import argparse
import itertools
import json
import multiprocessing
import os
import resource
import shlex
import shutil
import signal
import sqlite3
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import geoscan
from geoscan.cli import main as command

GRID = "--var cases --expected 4"
TABLE = "--place code --time week --count cases"
WATCH = "monitor in --state out --settle 0"
ENDEMIC = f"{WATCH} --pattern *.csv --model endemic {TABLE}"
#: Keeps each alert as a numbered file. It is slow, so that many kills fall within a delivery.
RECEIVER = (
    "sleep 0.1; mkdir -p got; cat > got/.$$ && test -s got/.$$ && mv got/.$$ got/$(ls got | wc -l)"
)
PROGRAM = "--on-alert " + shlex.quote(shlex.join(["sh", "-c", RECEIVER]))
#: For each job, the kind of its inputs and its command.
JOBS = {
    name: (kind, shlex.split(f"{line} --threads 1 --no-progress"))
    for name, kind, line in (
        ("batch", "grids", f"batch in/*.nc --out out --n-sim 99 {GRID}"),
        ("monitor", "grids", f"{WATCH} --window 4 --warm-up 0 {GRID}"),
        ("batch of tables", "tables", f"batch in/*.csv --out out --n-sim 99 --expected 4 {TABLE}"),
        ("monitor of tables", "tables", ENDEMIC),
        ("monitor of added cases", "late", f"{ENDEMIC} --deliveries add"),
        (
            "monitor with a line list",
            "late",
            f"{ENDEMIC} --deliveries add --line-list out/list.csv",
        ),
        ("monitor with a reference", "months", f"{WATCH} --anomalies --reference 30Y --trend"),
        ("monitor with a program", "grids", f"{WATCH} --window 4 --warm-up 0 {GRID} {PROGRAM}"),
    )
}
HISTORY = 156
#: Children fork from a server that has done the imports, so that kills fall in the work itself.
PROCESSES = multiprocessing.get_context("forkserver")
PROCESSES.set_forkserver_preload(
    [
        *("geoscan.cli.display", "geoscan.jobs.batch", "geoscan.monitor.outlets"),
        *("geoscan.tables.places", "dask.array", "distributed", "scipy.stats"),
    ]
)


def simulate(folder, n_files):
    """One step a file, with an outbreak in all but the first."""
    cases = np.random.default_rng(0).poisson(4, (n_files, 8, 8))
    cases[1:, 2:4, 3:6] += 12
    data = xr.DataArray(cases, dims=("time", "y", "x"), name="cases")
    data["time"] = pd.date_range("2024-01-01", periods=n_files)
    folder.mkdir()
    for step in range(n_files):
        data[[step]].to_netcdf(folder / f"{step:03}.nc")


def simulate_months(folder, n_files):
    """32 years of months, and then a month a file, with a heatwave and the turn of a year."""
    history = 32 * 12 - 2
    heat = 280 + np.random.default_rng(0).standard_normal((history + n_files - 1, 6, 6))
    heat[history : history + 2, 1:4, 2:5] += 4
    data = xr.DataArray(heat, dims=("time", "y", "x"), name="heat", attrs={"units": "K"})
    data["time"] = pd.date_range("1990-01-01", periods=len(heat), freq="MS")
    folder.mkdir()
    for number, steps in enumerate(np.split(np.arange(len(heat)), range(history, len(heat)))):
        data[steps].to_netcdf(folder / f"{number:03}.nc")


def simulate_tables(folder, n_files, late=False):
    """Three years of weeks at 16 places, and then two weeks a file, with an outbreak.

    With ``late``, each of those files also has more cases of the week before its own.
    """
    weeks, codes = HISTORY + 2 * (n_files - 1), np.arange(16)
    cases = np.random.default_rng(0).poisson(4, (weeks, len(codes)))
    cases[HISTORY:, [5, 6, 9]] += 25
    dates = pd.date_range("2021-01-04", periods=weeks, freq="7D")
    folder.mkdir()
    for number, steps in enumerate(np.split(np.arange(weeks), range(HISTORY, weeks, 2))):
        steps = np.r_[steps[0] - 1, steps] if late and number else steps
        week, code = (each.ravel() for each in np.meshgrid(steps, codes))
        rows = {"code": code, "week": dates[week], "cases": cases[week, code]}
        rows |= {"lat": 50 + code // 4, "lon": 8 + code % 4}
        pd.DataFrame(rows).to_csv(folder / f"{number:03}.csv", index=False)


def die_before(fatal):
    """Have this process killed before that one of its renames, removals and database commits."""
    writes, connect = itertools.count(), sqlite3.connect

    def count(is_write):
        if is_write and next(writes) == fatal:
            os.kill(os.getpid(), signal.SIGKILL)

    def audit(event, given):
        if event in ("os.rename", "os.remove"):
            path = Path(given[event == "os.rename"]).absolute()
            count(path.is_relative_to(Path.cwd() / "out") and path.suffix != ".partial")

    def traced(*given, **keywords):
        database = connect(*given, **keywords)
        database.set_trace_callback(lambda statement: count(statement.startswith("COMMIT")))
        return database

    sys.addaudithook(audit)
    sqlite3.connect = traced


def work(folder, arguments, file_limit, fatal_write, ready):
    os.chdir(folder)
    os.environ["GEOSCAN_CACHE_DIR"] = str(folder / "cache")
    sys.stdout = sys.stderr = Path(os.devnull).open("w")  # noqa: SIM115
    if file_limit is not None:
        resource.setrlimit(resource.RLIMIT_FSIZE, (file_limit, file_limit))
    if fatal_write is not None:
        die_before(fatal_write)
    ready.send(True)
    command(arguments)


def run(folder, arguments, kill_after=None, file_limit=None, fatal_write=None):
    """Run a command in a process of its own; return its exit code and how long it worked."""
    signal_end, child_end = PROCESSES.Pipe(duplex=False)
    process = PROCESSES.Process(
        target=work, args=(folder, arguments, file_limit, fatal_write, child_end)
    )
    process.start()
    child_end.close()
    signal_end.recv()
    began = time.perf_counter()
    process.join(kill_after)
    if process.is_alive():
        process.kill()
        process.join()
    return process.exitcode, time.perf_counter() - began


def output(folder):
    """Everything that a user would read, by name. A damaged file raises."""
    found = {}
    for path in sorted((folder / "out").rglob("[!.]*.*")):
        name = str(path.relative_to(folder))
        # A window's number counts commits, of which Endemic makes one a run.
        if path.name.startswith("window-") and "window" not in found:
            name = "window"
        if path.suffix == ".nc":
            found[name] = xr.load_dataset(path)
        elif path.suffix in (".csv", ".jsonl"):
            found[name] = path.read_text(encoding="utf-8")
    history = {}
    for path in sorted(folder.glob("out/history/*.npz")):
        with np.load(path) as steps:
            history |= zip(steps["times"], steps["values"].astype(float).tolist(), strict=True)
    if history:
        found["history"] = repr(sorted(history.items()))
    if got := sorted(folder.glob("got/[0-9]*"), key=lambda path: int(path.name)):
        # A kill between a delivery and its record repeats that one alert.
        alerts = itertools.groupby(path.read_text(encoding="utf-8") for path in got)
        found["delivered"] = "".join(alert for alert, _ in alerts)
    return found


def same(one, other):
    return one.keys() == other.keys() and all(
        value == other[name] if isinstance(value, str) else value.identical(other[name])
        for name, value in one.items()
    )


def is_whole(before, after):
    """Whether every earlier result and alert is still there, and no line is cut short."""
    log = "out/alerts.jsonl"
    alerts = [json.loads(line) for line in after.get(log, "").splitlines()]
    kept = {name: value for name, value in before.items() if "results" in name}
    return (
        same(kept, {name: after[name] for name in kept.keys() & after.keys()})
        and after.get(log, "").startswith(before.get(log, ""))
        and len(alerts) == after.get(log, "").count("\n")
    )


def fresh(root, source, count=None):
    """Return an empty working folder with the first ``count`` inputs."""
    folder = root / "work"
    shutil.rmtree(folder, ignore_errors=True)
    (folder / "in").mkdir(parents=True)
    for path in sorted(source.iterdir())[:count]:
        shutil.copy2(path, folder / "in")
    return folder


def recovers(folder, arguments, expected):
    """Whether a rerun ends like an unbroken run."""
    code, _ = run(folder, arguments)
    tidy = not any((folder / "out").rglob("*.partial"))
    return code == 0 and tidy and same(output(folder), expected)


def kills(root, source, arguments, expected, seconds, count, rng):
    """Count the reruns that end like an unbroken run. A kill that came too late is redrawn."""
    equal = landed = 0
    while landed < count:
        folder = fresh(root, source)
        code, took = run(folder, arguments, kill_after=rng.uniform(0, seconds))
        if code != -signal.SIGKILL:
            seconds = took
            continue
        landed += 1
        equal += recovers(folder, arguments, expected)
    return equal


def halfway(root, source, arguments):
    """Take in half the inputs, and let the rest come.

    Return a function that puts the working folder back to that moment, and the output of an
    unbroken run from there. The inputs stay in place, since a copy would pass for a new file.
    """
    folder = fresh(root, source, len(list(source.iterdir())) // 2)
    run(folder, arguments)
    for path in set(os.listdir(source)) - set(os.listdir(folder / "in")):  # noqa: PTH208
        shutil.copy2(source / path, folder / "in")
    kept = source.parent / "halfway"
    shutil.rmtree(kept, ignore_errors=True)
    shutil.copytree(folder, kept, ignore=shutil.ignore_patterns("in"))

    def rewound():
        for path in {*folder.iterdir()} - {folder / "in"}:
            shutil.rmtree(path)
        return shutil.copytree(kept, folder, dirs_exist_ok=True)

    if run(folder, arguments)[0]:
        sys.exit(f"The unbroken geoscan {shlex.join(arguments)} failed.")
    return rewound, output(folder)


def kills_at_writes(rewound, expected, arguments, most):
    """Kill a run before each of its writes in turn, which random moments would seldom hit."""
    outcomes = []
    for write in range(most):
        before = output(folder := rewound())
        if run(folder, arguments, fatal_write=write)[0] != -signal.SIGKILL:
            break
        outcomes.append(is_whole(before, output(folder)) and recovers(folder, arguments, expected))
    return len(outcomes), sum(outcomes)


def full_disks(rewound, expected, arguments, count, rng, real):
    """Count the runs that fail for want of room, harm nothing, and are made good by a rerun.

    If a run had room enough, less is drawn from then on.
    """
    outcomes, most = [], 1 << 18
    while len(outcomes) < count:
        before, room = output(folder := rewound()), int(rng.integers(0, most))
        ballast = folder / "ballast"
        if real:
            ballast.write_bytes(bytes(shutil.disk_usage(folder).free - room))
        code, _ = run(folder, arguments, file_limit=None if real else room)
        ballast.unlink(missing_ok=True)
        if code == 0 and same(output(folder), expected):
            most = room
            continue
        unharmed = code == 1 and is_whole(before, output(folder))
        outcomes.append(unharmed and recovers(folder, arguments, expected))
    return sum(outcomes)


def killed_worker(client, task):
    """Run a task that uses the cluster, and kill a worker that has some of its work."""
    pids = client.run(os.getpid)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(task)
        while not running.done():
            busy = [worker for worker, keys in client.processing().items() if len(keys) > 1]
            if busy:
                os.kill(pids[busy[0]], signal.SIGKILL)
                return True, running.result()
            time.sleep(0.005)
        return False, running.result()


def workers(root, source, expected):
    """Return whether a scan and a batch each lost a worker and gave the usual results."""
    import distributed

    def scan(**options):
        model = geoscan.Poisson(expected=4)
        return geoscan.scan_files(source / "*.nc", "cases", model, cache=False, **options)

    settings = {"n_workers": 2, "threads_per_worker": 1, "silence_logs": 50}
    with (
        distributed.LocalCluster(host="127.0.0.1", dashboard_address=None, **settings) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        hit, blocks = killed_worker(client, lambda: scan(client=client))
        scanned = hit and blocks.identical(scan())
        client.wait_for_workers(2)
        folder = fresh(root, source)
        arguments = [*JOBS["batch"][1], "--scheduler", cluster.scheduler_address]
        hit, (code, _) = killed_worker(client, lambda: run(folder, arguments))
        return scanned, hit and code == 0 and same(output(folder), expected)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=10, help="at random, for each job")
    parser.add_argument("--writes", type=int, default=100, help="the most to kill each job at")
    parser.add_argument("--disks", type=int, default=5, help="full disks for each job")
    parser.add_argument("--files", type=int, default=8)
    parser.add_argument("--only", nargs="+", choices=[*JOBS, "dask"])
    parser.add_argument("--no-dask", action="store_true")
    parser.add_argument(
        "--small-disk",
        help="a file system of a few MB to fill; without one, a limit on file size stands in",
    )
    options = parser.parse_args()
    if options.small_disk and shutil.disk_usage(options.small_disk).total > 1 << 28:
        parser.error("--small-disk would be filled, so it must be smaller than 256 MB")
    rng, rows, expected = np.random.default_rng(0), [], {}

    def report(job, failure, runs, equal):
        rows.append(equal == runs)
        print(f"| {job} | {failure} | {runs} | {int(equal)} |", flush=True)

    print("| job | failure | runs | as if unbroken |\n|---|---|---|---|")
    with (
        tempfile.TemporaryDirectory() as name,
        tempfile.TemporaryDirectory(dir=options.small_disk) as small,
    ):
        root = Path(name)
        os.environ["GEOSCAN_CACHE_DIR"] = str(root / "cache")
        simulate(root / "grids", options.files)
        simulate_tables(root / "tables", options.files)
        simulate_tables(root / "late", options.files, late=True)
        simulate_months(root / "months", options.files)
        for job, (kind, arguments) in JOBS.items():
            chosen, source = options.only is None or job in options.only, root / kind
            if not (chosen or job == "batch"):  # which the cluster's is compared with
                continue
            code, seconds = run(folder := fresh(root, source), arguments)
            expected[job] = output(folder)
            log = expected[job].get("out/alerts.jsonl")
            silent = arguments[0] == "monitor" and not log
            lost = "--on-alert" in arguments and expected[job].get("delivered") != log
            if code or silent or lost or not expected[job]:
                sys.exit(f"The unbroken {job} failed.")
            if not chosen:
                continue
            equal = kills(root, source, arguments, expected[job], seconds, options.kills, rng)
            report(job, "SIGKILL", options.kills, equal)
            update = (*halfway(Path(small), source, arguments), arguments)
            report(job, "SIGKILL at a write", *kills_at_writes(*update, options.writes))
            sound = full_disks(*update, options.disks, rng, bool(options.small_disk))
            report(job, "full disk", options.disks, sound)
        if not options.no_dask and (options.only is None or "dask" in options.only):
            outcomes = workers(root, root / "grids", expected["batch"])
            for job, equal in zip(("scan", "batch"), outcomes, strict=True):
                report(job, "Dask worker killed", 1, equal)
    return not all(rows)


if __name__ == "__main__":
    sys.exit(main())
