"""What the studies share: planted blocks, tallies, peak memory and the table they print."""

import argparse
import math
import resource
import sys
import warnings
from pathlib import Path

import numpy as np

import geoscan


class Study:
    """Reads the command line, prints a Markdown table and counts the rows that miss."""

    def __init__(self, description, runs, *columns):
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--runs", type=int, default=runs, help="runs a row")
        parser.add_argument("--only", default="", help="only the rows whose name holds this")
        parser.add_argument("--threads", type=int)
        arguments = parser.parse_args()
        self.runs, self.only, self.threads = arguments.runs, arguments.only, arguments.threads
        self.misses = 0
        print("| " + " | ".join([*columns, "met"]) + " |\n" + "|---" * (len(columns) + 1) + "|")

    def rows(self, named):
        """Yield (name, value, generator) for the rows asked for; a row's name seeds it."""
        for name, value in named.items():
            if self.only in name:
                yield name, value, np.random.default_rng(list(name.encode()))

    def identify(self, data, model, **options):
        """Scan without progress bars or warnings; the result keeps the latter."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", geoscan.AssumptionWarning)
            return geoscan.identify(data, model, threads=self.threads, progress=False, **options)

    def report(self, met, *cells):
        """Print one row."""
        self.misses += not met
        texts = [f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells]
        print("| " + " | ".join([*texts, "yes" if met else "NO"]) + " |", flush=True)

    def margin(self, rate):
        """Three binomial standard errors of a share of the runs."""
        return 3 * math.sqrt(rate * (1 - rate) / self.runs)


def penalty(share):
    """Kou's penalty of a block that holds this share of the mass."""
    return math.sqrt(2 * math.log(math.e / share))


def random_box(rng, shape, sides):
    starts = rng.integers(0, np.subtract(shape, sides) + 1)
    return tuple(slice(int(a), int(a) + side) for a, side in zip(starts, sides, strict=True))


def boxes_of(blocks, dims=None):
    """The blocks of a result as tuples of slices."""
    dims = dims or [name.removesuffix("_stop_index") for name in blocks if "_stop_" in name]
    edges = [(blocks[f"{d}_start_index"].values, blocks[f"{d}_stop_index"].values) for d in dims]
    return [
        tuple(slice(int(start[k]), int(stop[k])) for start, stop in edges)
        for k in range(blocks.sizes["block"])
    ]


def found(blocks, box):
    """Whether any block overlaps the planted box."""
    return any(geoscan.similarity(box, each) > 0 for each in boxes_of(blocks))


def tally(stated, true):
    """For each fifth of the scale of probability: how many were stated, and the sum of errors."""
    stated, true = np.ravel(stated), np.ravel(true)
    bins = np.minimum(5 * stated, 4).astype(int)
    return np.array([np.bincount(bins, weights, 5) for weights in (None, true - stated)])


def worst_error(tallies):
    """The largest mean error among the bins with 100 or more, whose share is good to about 0.05."""
    counts, errors = tallies[:, tallies[0] >= 100]
    return float(max(errors / counts, key=abs, default=np.nan))


def peak_bytes():
    """Return the process's own peak. On Linux, getrusage would count its parent's too."""
    if sys.platform == "linux":
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
