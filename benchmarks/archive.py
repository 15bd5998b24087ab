"""Scan a simulated archive in little memory, and one a tenth as long.

Each holds float32 noise in 20 files, with a block planted across a boundary between two. Each
scan runs in a process of its own, whose peak resident memory is reported.
"""

import argparse
import multiprocessing
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import netCDF4
import numpy as np

import geoscan
from geoscan.coords.values.units import as_bytes

from study import peak_bytes

N_FILES = 20
SIDES = (8, 12, 16)
Z = 20
MAX_RSS_MB, MAX_TIME_RATIO, MAX_RSS_RATIO, MIN_SIMILARITY = 600, 1.3, 1.2, 0.8
MODELS = {
    "estimated": {},
    "local": {"correlation": "local"},
    "known": {"mean": 0, "sigma": 1, "correlation": "none"},
}


def generate(folder, steps, side):
    """Write the files, named against their order in time, and return the planted box."""
    rng = np.random.default_rng(steps)
    edges = np.linspace(0, steps, N_FILES + 1).astype(int)
    corner = (edges[N_FILES // 2] - SIDES[0] // 2, side // 3, side // 4)
    box = tuple(slice(int(a), int(a) + n) for a, n in zip(corner, SIDES, strict=True))
    for number in range(N_FILES):
        days = np.arange(edges[number], edges[number + 1])
        with netCDF4.Dataset(folder / f"{N_FILES - number:02}.nc", "w") as file:
            for dim, size in (("time", None), ("y", side), ("x", side)):
                file.createDimension(dim, size)
            file.createVariable("time", "i4", ("time",)).units = "days since 1900-01-01"
            file["time"][:] = days
            values = file.createVariable("noise", "f4", ("time", "y", "x"))
            for start in range(0, len(days), 64):
                run = days[start : start + 64]
                slab = rng.standard_normal((len(run), side, side), dtype=np.float32)
                inside = (run >= box[0].start) & (run < box[0].stop)
                slab[inside, box[1], box[2]] += Z / np.sqrt(np.prod(SIDES))
                values[start : start + len(run)] = slab
    return box


def scan(folder, arguments):
    """Return the seconds taken, the peak memory in MB and the significant boxes."""
    scan_files, model = geoscan.scan_files, geoscan.Gaussian(**MODELS[arguments.model])
    options = {name: getattr(arguments, name) for name in ("memory", "n_sim", "threads")}
    began = time.perf_counter()
    blocks = scan_files(folder / "*.nc", "noise", model, cache=False, progress=False, **options)
    seconds = time.perf_counter() - began
    boxes = [
        tuple(
            slice(int(blocks[f"{dim}_start_index"][k]), int(blocks[f"{dim}_stop_index"][k]))
            for dim in ("time", "y", "x")
        )
        for k in range(blocks.sizes["block"])
    ]
    return seconds, peak_bytes() / 1e6, boxes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", default="4GB", help="of the longer archive")
    parser.add_argument("--side", type=int, default=128, help="cells along y and x")
    parser.add_argument("--memory", default="256MB")
    parser.add_argument("--n-sim", type=int, default=19)
    parser.add_argument("--model", choices=MODELS, default="estimated", help="the Gaussian noise")
    parser.add_argument("--threads", type=int)
    parser.add_argument("--folder", help="where to make the temporary files")
    arguments = parser.parse_args()
    longest = as_bytes(arguments.size) // (4 * arguments.side**2)
    if longest // 10 < N_FILES or arguments.side < 2 * max(SIDES):
        parser.error("the archive is too small for its files and its block")
    print(f"memory={arguments.memory}, n_sim={arguments.n_sim}, {arguments.model} Gaussian noise\n")
    print("| shape | MB | seconds | ns a cell | peak RSS, MB | blocks | similarity |")
    print("|---" * 7 + "|")
    rows = []
    for steps in (longest // 10, longest):
        with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
            box = generate(Path(folder), steps, arguments.side)
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as child:
                seconds, peak, boxes = child.submit(scan, Path(folder), arguments).result()
        cells = steps * arguments.side**2
        similarity = geoscan.similarity(box, boxes[0]) if boxes else 0.0
        rows.append((seconds / cells, peak, similarity))
        print(
            f"| {steps} x {arguments.side} x {arguments.side} | {cells * 4 / 1e6:,.0f} "
            f"| {seconds:.1f} | {seconds / cells * 1e9:.0f} | {peak:.0f} | {len(boxes)} "
            f"| {similarity:.2f} |",
            flush=True,
        )
    pace, peaks, similarities = np.array(rows).T
    checks = {
        f"peak RSS under {MAX_RSS_MB} MB": peaks.max() < MAX_RSS_MB,
        "block found across the boundary": similarities.min() >= MIN_SIMILARITY,
        f"time a cell x {pace[1] / pace[0]:.2f}": pace[1] <= MAX_TIME_RATIO * pace[0],
        f"peak RSS x {peaks[1] / peaks[0]:.2f}": peaks[1] <= MAX_RSS_RATIO * peaks[0],
    }
    print()
    for name, met in checks.items():
        print(f"{name}: {'met' if met else 'NOT MET'}")
    return not all(checks.values())


if __name__ == "__main__":
    sys.exit(main())
