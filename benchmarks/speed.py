"""Speed of whole jobs on simulated data, as ratios measured in this run. Run it alone.

Jobs are uncached and run every replicate, with the default search. Each row says how many threads
each side has. Each time is the best of --repeats; the longest jobs are timed once.
"""

import argparse
import functools
import os
import subprocess
import sys
import tempfile
import time
import timeit
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import xarray as xr
from scipy import ndimage, signal

import geoscan
from geoscan import kernels
from geoscan.core.domain import Grid
from geoscan.core.source import Source
from geoscan.scan import engine
from geoscan.scan.options import Options

import speed_daily
import speed_places
import startup
from globes import in_child, save
from study import peak_bytes

SHAPE = (52, 64, 64)
HERE = Path(__file__).parent


def identify(data, model="auto", **options):
    return geoscan.identify(
        data,
        model,
        **{"threads": 2, "cache": False, "progress": False, "shortcut": False, **options},
    )


class Suite:
    """Each public method is a group of rows."""

    def __init__(self, repeats):
        self.repeats, self.misses = repeats, 0
        self.rng = np.random.default_rng(0)
        self.noise = self.rng.standard_normal(SHAPE)

    def _seconds(self, job, repeats=None):
        return min(timeit.repeat(job, "gc.enable()", number=1, repeat=repeats or self.repeats))

    def _row(
        self,
        job,
        measured,
        against,
        reference,
        *,
        most=np.inf,
        least=0.0,
        unit="s",
        threads="2 / 2",
    ):
        ratio = measured / reference
        met = least <= ratio <= most
        self.misses += not met
        target = f"at least {least}" if least else f"at most {most}" if most < np.inf else ""
        cells = [
            job,
            f"{measured:.3g} {unit}",
            against,
            f"{reference:.3g} {unit}",
            threads,
            f"{ratio:.3g}",
            target,
        ]
        print(
            "| " + " | ".join([*cells, ("yes" if met else "NO") if target else ""]) + " |",
            flush=True,
        )

    def _draws(self, draw):
        return self._seconds(functools.partial(_draw, draw)) * 9

    @functools.cached_property
    def _gaussian(self):
        return self._seconds(lambda: identify(self.noise))

    def daily(self):
        """Ten daily years of a globe. It needs ocetrac."""
        for *row, how in speed_daily.decade(self.repeats):
            self._row(*row, **{"threads": "1 / 1", **how})

    def long_daily(self):
        """The same, ten times as long, from files. It takes several minutes."""
        for *row, how in speed_daily.century():
            self._row(*row, **how)

    def models(self):
        """Each model against NumPy's draws, or against the nearer of the first two."""
        rng, gaussian = self.rng, self._gaussian
        draws = self._draws(lambda: rng.standard_normal(SHAPE))
        self._row("Gaussian", gaussian, "999 NumPy draws", draws, most=0.5, threads="2 / 1")
        population = rng.lognormal(0, 1, SHAPE[1:])
        population /= population.mean()
        cases = rng.poisson(2 * population, SHAPE)
        poisson = self._seconds(lambda: identify(cases, geoscan.Poisson(population=population)))
        draws = self._draws(lambda: rng.poisson(2.0, SHAPE))
        self._row(
            "Poisson with population", poisson, "999 NumPy draws", draws, most=0.5, threads="2 / 1"
        )
        trials = np.ceil(20 * population)
        for name, data, model in (
            ("Binomial", rng.binomial(trials.astype(int), 0.1, SHAPE), geoscan.Binomial(trials)),
            ("Permutation", cases, geoscan.Permutation()),
        ):
            seconds = self._seconds(functools.partial(identify, data, model))
            self._row(name, seconds, "Poisson", poisson, most=3)
        autocorrelated = signal.lfilter([1], [1, -0.5], self.noise, axis=0)
        land = np.add.outer(np.arange(64), np.arange(64)) < 50
        for name, data, options in (
            ("AR(1)", autocorrelated, {}),
            (
                "smooth with AR(1)",
                ndimage.gaussian_filter(autocorrelated, (0, 1.5, 1.5), mode="wrap"),
                {},
            ),
            ("masked", np.where(land, np.nan, self.noise), {}),
            ("wrapped", self.noise, {"periodic": "dim_2"}),
        ):
            seconds = self._seconds(functools.partial(identify, data, **options))
            self._row(f"Gaussian, {name}", seconds, "Gaussian", gaussian, most=3)

    def avx2(self):
        """The first two rows with the AVX2 build, which most processors run."""
        with mock.patch.dict(os.environ, GEOSCAN_VECTOR_WIDTH="avx2"):
            times = in_child(_white_jobs, self.repeats)
        for name, (seconds, draws) in zip(("Gaussian", "Poisson"), times, strict=True):
            self._row(f"{name}, AVX2", seconds, "999 NumPy draws", draws, most=0.5, threads="2 / 1")

    def globe(self):
        """Anomalies and a scan of a monthly globe whose correlation differs by latitude."""
        shape = (240, 90, 180)
        draws = self._seconds(lambda: all(self.rng.standard_normal(shape).size for _ in range(9)))
        self._globe = in_child(_globe_job, shape[0])
        name = "240 x 90 x 180, local noise"
        self._row(
            name, self._globe["seconds"], "999 NumPy draws", 111 * draws, most=0.3, threads="2 / 1"
        )

    def long_globe(self):
        """The same, ten times as long, read from a file within 1 GB. It takes several minutes."""
        short = getattr(self, "_globe", None) or in_child(_globe_job, 240)
        long = in_child(_globe_job, 2400)
        self._row("2400 x 90 x 180", long["seconds"], "240 steps", short["seconds"], most=13)
        self._row("its added memory", long["MB"], "memory=", 1000, most=1, unit="MB")

    def places(self):
        """Circles, the default windows and weekly records on 3,100 places."""
        for *row, how in speed_places.rows(self.repeats):
            self._row(*row, **how, threads="1 / 2" if "NumPy" in row[0] else "2 / 2")

    def table(self):
        """The whole command, from a table of counties to a CSV. Needs GEOSCAN_TEST_DATA."""
        if folder := os.environ.get("GEOSCAN_TEST_DATA"):
            (ours, _), (theirs, _) = startup.compare(folder)
            name, against = "geoscan scan of neast_breast_cancer", "importing xarray and netCDF4"
            self._row(name, ours, against, theirs, most=2, threads="2 / 1")

    def threads(self):
        """One thread against two, against NumPy, and against the core's limit box by box."""
        jobs = [functools.partial(identify, self.noise, threads=n) for n in (1, 2)]
        one, two = _in_turns(jobs, self.repeats)
        self._row("Gaussian, one thread", one, "two threads", two, least=1.7, threads="1 / 2")
        draws = self._draws(lambda: self.rng.standard_normal(SHAPE))
        self._row("Gaussian, one thread", one, "999 NumPy draws", draws, threads="1 / 1")
        boxes = 1000 * identify(self.noise, n_sim=0, top=1).n_candidates
        with tempfile.TemporaryDirectory() as folder:
            flags = {"avx512": ["-mavx512f"], "avx2": ["-mavx2", "-mfma"]}.get(kernels.WIDTH, [])
            headers = HERE.parent / "geoscan" / "kernels"
            program = Path(folder) / "limit"
            command = ["cc", "-O3", *flags, f"-I{headers}", HERE / "core_limit.c", "-o", program]
            subprocess.run(command, check=True)
            limit = float(subprocess.check_output(program))
        name = f"boxes on one core, whole job, {kernels.WIDTH}"
        self._row(
            name, boxes / one / 1e9, "the core's limit", limit / 1e9, unit="G/s", threads="1 / 1"
        )

    def exhaustive(self):
        """Every rectangle of 256 x 256 counts, against pyscan."""
        import pyscan

        population = self.rng.lognormal(0, 1, (256, 256))
        cases = self.rng.poisson(2 * population)
        model = geoscan.Poisson(population=population)
        ours = self._seconds(lambda: identify(cases, model, search="exhaustive", n_sim=0, top=1))
        edges, centres = np.arange(1.0, 257), np.indices(cases.shape).reshape(2, -1) + 0.5
        points = (np.column_stack([*centres, each.ravel()]) for each in (cases, population))
        grid = pyscan.Grid(edges, edges, *points)
        theirs = self._seconds(lambda: pyscan.max_subgrid(grid, pyscan.KULLDORF), 1)
        self._row(
            "pyscan.max_subgrid", theirs, "one exhaustive scan", ours, least=30, threads="1 / 2"
        )

    def blocks(self):
        """Fifty blocks of 3 x 3 x 3 and z = 12 against one, with the calibration cached."""
        corners = np.random.default_rng(0).integers(0, np.subtract(SHAPE, 2), (50, 3))
        for name, model in (("known", geoscan.Gaussian(0, 1, "none")), ("estimated", "auto")):
            seconds, found = [], []
            for count in (50, 1):
                data = self.noise.copy()
                for corner in corners[:count]:
                    data[tuple(slice(at, at + 3) for at in corner)] += 12 / 27**0.5
                job = functools.partial(identify, data, model, cache=True)
                found.append(job().sizes["block"])
                seconds.append(self._seconds(job, 3 * self.repeats))
            self._row(
                f"50 blocks ({found[0]} found), noise {name}",
                seconds[0],
                "one block",
                seconds[1],
                most=3,
            )

    def scaling(self):
        """Ten times the cells, each job in a process of its own."""
        small = in_child(_measure, SHAPE, self.repeats)
        for shape in ((520, 64, 64), (112, 138, 138)):
            large, name = in_child(_measure, shape, 1), " x ".join(map(str, shape))
            self._row(name, large["seconds"], "52 x 64 x 64", small["seconds"], most=13)
            self._row("its added memory", large["MB"], "the same", small["MB"], most=10, unit="MB")

    def large(self):
        """Calibration of a year of daily one-degree fields, in scans of the data."""
        data = self.rng.standard_normal((365, 180, 360), dtype=np.float32)
        model = geoscan.Gaussian(0, 1, "none")
        marks = {}

        def mark(stage, done, total):
            marks.setdefault(stage, [time.perf_counter()] * 2)[1] = time.perf_counter()

        options = Options(threads=2, cache=False, progress=mark, max_blocks=1)
        outcome = engine.run(Source.of(data), model, Grid.plain(data.shape), options)
        calibration = marks["Calibrating"][1] - marks["Calibrating"][0]
        scan = marks["Scanning"][1] - marks["Calibrating"][1]
        name = f"365 x 180 x 360, {len(outcome.calibration.maxima)} replicates"
        self._row(name, calibration, "one scan of the data", scan, most=50)

    def startup(self):
        """What `geoscan --help` imports."""
        command = [sys.executable, "-X", "importtime", "-m", "geoscan", "--help"]
        log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
        heavy = {line.split()[-1] for line in log.splitlines()} & {"xarray", "matplotlib"}
        self.misses += bool(heavy)
        ours = self._seconds(lambda: subprocess.run(command, capture_output=True))
        theirs = self._seconds(lambda: subprocess.run([sys.executable, "-c", "import xarray"]))
        name = f"--help, importing {' and '.join(heavy) or 'neither xarray nor matplotlib'}"
        self._row(name, ours, "importing xarray", theirs, threads="1 / 1")


def _measure(shape, repeats):
    identify(np.sin(np.arange(99)), n_sim=19)
    before, data = peak_bytes(), np.random.default_rng(0).standard_normal(shape)
    seconds = min(timeit.repeat(lambda: identify(data), number=1, repeat=repeats))
    return {"seconds": seconds, "MB": (peak_bytes() - before) / 1e6}


def _white_jobs(repeats):
    rng = np.random.default_rng(0)
    people = rng.lognormal(0, 1, SHAPE[1:])
    cases = rng.poisson(2 * people / people.mean(), SHAPE)
    jobs = (
        (rng.standard_normal(SHAPE), "auto", lambda: rng.standard_normal(SHAPE)),
        (cases, geoscan.Poisson(population=people), lambda: rng.poisson(2.0, SHAPE)),
    )
    times = []
    for data, model, draw in jobs:
        identify(data, model, n_sim=19)  # imports what the job needs
        job, draws = functools.partial(identify, data, model), functools.partial(_draw, draw)
        times.append(_in_turns([job, draws], repeats) * (1, 9))
    return times


def _draw(draw):
    """A ninth of 999 fields."""
    return all(draw().size for _ in range(111))


def _in_turns(jobs, repeats):
    """Each job's best time. They take turns, so that a drift in the machine's speed reaches all."""
    turns = [[timeit.timeit(job, "gc.enable()", number=1) for job in jobs] for _ in range(repeats)]
    return np.min(turns, axis=0)


def _globe_job(steps):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "globe.nc"
        in_child(save, path, xr.date_range("1821-01-01", periods=steps, freq="MS"), 90)
        with xr.open_dataarray(path) as field:
            before, start = peak_bytes(), time.perf_counter()
            blocks = identify(field.blockscan.anomalies(), memory="1GB")
            seconds = time.perf_counter() - start
    assert (blocks.noise, blocks.n_sim) == ("local", 999)
    return {"seconds": seconds, "MB": (peak_bytes() - before) / 1e6}


def main():
    groups = [name for name in vars(Suite) if not name.startswith("_")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=groups, default=groups)
    parser.add_argument("--repeats", type=int, default=2)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", geoscan.AssumptionWarning)
    suite = Suite(arguments.repeats)
    print(
        "| job | measured | against | measured | threads | ratio | target | met |\n"
        + "|---" * 8
        + "|"
    )
    for group in arguments.only:
        getattr(suite, group)()
    return int(suite.misses > 0)


if __name__ == "__main__":
    sys.exit(main())
