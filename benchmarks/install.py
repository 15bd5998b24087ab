"""CPU time of an install from source, and of the kernels that it builds, beside a release's.

Each version goes into a new environment by pip, with build isolation, and runs the same simulated
jobs. Their replicates are nearly all kernel time. Run this in a clone; it installs tracked files.
"""

import argparse
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
import warnings
from pathlib import Path

ROOT = Path(__file__).parents[1]
INSTALL_GOAL = 0.4
#: The least of ROUNDS timings of one build varies by about this much.
NOISE, ROUNDS = 0.05, 5


def time_jobs():
    """Print each job's CPU seconds, in whichever geoscan is installed."""
    import numpy as np
    import xarray as xr

    import geoscan

    rng = np.random.default_rng(0)
    field, cases = rng.normal(size=(52, 48, 48)), rng.poisson(2, (52, 32, 32))
    where = {name: ("place", rng.uniform(size=256)) for name in "yx"}
    places = xr.DataArray(cases.reshape(52, -1)[:, :256], where, ("time", "place"))
    local = geoscan.Gaussian(correlation="local")
    jobs = {
        "boxes, white noise": (field, geoscan.Gaussian(0, 1, correlation="none"), 2999),
        "boxes, permutation": (cases, geoscan.Permutation(), 1999),
        "boxes, local noise": (field, local, 599),
        "windows, Poisson": (places, geoscan.Poisson(), 999),
        "windows, local noise": (places.copy(data=field.reshape(52, -1)[:, :256]), local, 599),
    }
    warnings.simplefilter("ignore")
    options = {"threads": 1, "cache": False, "shortcut": False, "progress": False}
    for name, (data, model, n_sim) in jobs.items():
        start = time.process_time()
        geoscan.identify(data, model, n_sim=n_sim, **options)
        print(name, time.process_time() - start, sep="\t")


def cpu_seconds(*command):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(command, check=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(before[:2])


def install(revision, folder):
    """Return the CPU seconds of geoscan's own install, and of that with its dependencies."""
    source = folder / "source"
    archive = subprocess.check_output(["git", "archive", revision], cwd=ROOT)
    source.mkdir(parents=True)
    subprocess.run(["tar", "-x"], input=archive, cwd=source, check=True)
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    pip = [folder / "bin/python", "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    needed = tomllib.loads((source / "pyproject.toml").read_text())["project"]["dependencies"]
    others, own = cpu_seconds(*pip, *needed), cpu_seconds(*pip, source)
    shutil.rmtree(source)
    return own, own + others


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", default="6672bc9", help="the revision to compare HEAD with")
    parser.add_argument("--jobs", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.jobs:
        return time_jobs()
    with tempfile.TemporaryDirectory() as scratch:
        folders = Path(scratch, "release"), Path(scratch, "head")
        own, whole = zip(*map(install, (arguments.release, "HEAD"), folders), strict=True)
        rows = {"install": (own, INSTALL_GOAL), "install with the dependencies": (whole, None)}
        for _ in range(ROUNDS):
            for k, folder in enumerate(folders):
                command = [folder / "bin/python", "-I", __file__, "--jobs"]
                for line in subprocess.check_output(command, text=True).splitlines():
                    name, seconds = line.split("\t")
                    least, _ = rows.setdefault(name, ([float("inf")] * 2, 1 + NOISE))
                    least[k] = min(least[k], float(seconds))
    print("| CPU seconds | release | HEAD | ratio | goal |\n|---|---|---|---|---|")
    for name, ((old, new), goal) in rows.items():
        print(f"| {name} | {old:.2f} | {new:.2f} | {new / old:.2f} | {goal or ''} |")
    return int(any(goal and new > goal * old for (old, new), goal in rows.values()))


if __name__ == "__main__":
    sys.exit(main())
