"""Time ``geoscan scan`` from a table of counties to a CSV, against importing xarray and netCDF4.

The table is neast_breast_cancer/counties.csv in the folder that GEOSCAN_TEST_DATA names. Both
commands run in turns, with no cache, and the best run of each counts. Needs Linux or macOS.
"""

import argparse
import compileall
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import geoscan

GOAL = 2.0
FLAGS = "--place county --count cases --population population --no-cache --out blocks.csv"


def seconds(arguments, folder):
    """Return the elapsed time and the CPU time of one run of Python."""

    def clocks():
        used = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.perf_counter(), used.ru_utime + used.ru_stime

    before = clocks()
    subprocess.run([sys.executable, *arguments], cwd=folder, check=True, capture_output=True)
    return [end - start for start, end in zip(before, clocks(), strict=True)]


def compare(data, runs=5, threads=2):
    """Return the best elapsed and CPU times of the scan, and then those of the imports."""
    # pip compiles what it installs, xarray included, but not a checkout.
    compileall.compile_dir(Path(geoscan.__file__).parent, quiet=1)
    table = Path(data, "neast_breast_cancer", "counties.csv").resolve()
    commands = (
        ["-m", "geoscan", "scan", table, *FLAGS.split(), "--threads", str(threads)],
        ["-c", "import xarray, netCDF4"],
    )
    with tempfile.TemporaryDirectory() as folder:
        turns = [[seconds(command, folder) for command in commands] for _ in range(runs)]
    return [list(map(min, *times, times[0])) for times in zip(*turns, strict=True)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", default=os.environ.get("GEOSCAN_TEST_DATA"))
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--threads", type=int, default=2)
    options = parser.parse_args()
    if not options.data:
        parser.error("give --data, or set GEOSCAN_TEST_DATA")
    scan, imports = compare(options.data, options.runs, options.threads)
    print("| clock | scan, s | imports, s | ratio | goal |\n|---|---|---|---|---|")
    for clock, ours, theirs in zip(("elapsed", "CPU"), scan, imports, strict=True):
        print(f"| {clock} | {ours:.2f} | {theirs:.2f} | {ours / theirs:.2f} | {GOAL:g} |")
    return scan[0] > GOAL * imports[0]


if __name__ == "__main__":
    sys.exit(main())
