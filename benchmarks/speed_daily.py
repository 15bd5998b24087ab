"""The rows of speed.py for a simulated daily globe of 60 x 120 cells."""

import contextlib
import functools
import io
import json
import tempfile
import time
from pathlib import Path
from unittest import mock

import dask
import numpy as np
import xarray as xr

from geoscan.kernels.spec import LANES
from geoscan.scan.local.family import LocalBoxes

from globes import days, globe, in_child, save
from study import peak_bytes

ROWS, TOP, MEMORY_MB = 60, 25, 512
STEPS = 256  # that are read or written at a time
ANOMALIES, BLOCKS, REPLICATE, EVENTS = (
    "anomalies()",
    f"identify(top={TOP}, n_sim=0)",
    "each replicate",
    f"events(top={TOP}, n_sim=0)",
)


def clocked(job):
    """The CPU seconds and the wall seconds that a job takes, and its result."""
    began = np.array([time.process_time(), time.perf_counter()])
    result = job()
    return [time.process_time(), time.perf_counter()] - began, result


def blocks(scores, n_sim=0, **options):
    found = scores.blockscan.identify(
        top=TOP, n_sim=n_sim, cache=False, shortcut=False, progress=False, **options
    )
    assert (found.noise, found.n_sim, found.sizes["block"]) == ("local", n_sim, TOP)


def split(scores, n_sim, **options):
    """The seconds of a scan but for its replicates, and those of each replicate."""
    spent, simulate = [], LocalBoxes.simulate

    def timed(*arguments, **keywords):
        seconds, maxima = clocked(functools.partial(simulate, *arguments, **keywords))
        spent.append(seconds)
        return maxima

    with mock.patch.object(LocalBoxes, "simulate", timed):
        whole, _ = clocked(functools.partial(blocks, scores, n_sim, **options))
    return whole - sum(spent), sum(spent) / n_sim


def events(scores, **options):
    found = scores.blockscan.events(top=TOP, n_sim=0, progress=False, **options)
    assert found.sizes["block"] == TOP
    return found


def ocetrac_seconds(scores, threshold):
    """The CPU time of ocetrac's tracker on the scores above a threshold, with its defaults.

    Its least area of 100 cells suits a finer grid, and would leave it little to track.
    """
    import ocetrac

    hot, sea = scores.where(scores > threshold), scores[0].notnull().drop_vars("time")
    tracker = ocetrac.Tracker(hot, sea, xdim="lon", ydim="lat", min_area_cells=1)
    with contextlib.redirect_stdout(io.StringIO()):
        (seconds, _), labels = clocked(tracker.run)
    assert labels.max() >= TOP
    return seconds


def decade(repeats):
    """Yield rows for ten years in memory: CPU time against NumPy's, and one thread against two."""

    def best(job):
        return np.min([clocked(job)[0] for _ in range(repeats + 1)], axis=0)

    field = globe(days(10), ROWS)
    scores, out = field.blockscan.anomalies(), np.ones(field.shape)
    # The field is drawn into memory that is already mapped, which takes a steady time.
    unit = best(lambda: np.random.default_rng(0).standard_normal(out=out))[0]
    one, two = (
        {
            BLOCKS: best(functools.partial(blocks, scores, threads=threads)),
            REPLICATE: split(scores, 6 * LANES, threads=threads)[1],
            EVENTS: best(functools.partial(events, scores, threads=threads)),
        }
        for threads in (1, 2)
    )
    alone = {ANOMALIES: best(field.blockscan.anomalies)} | one
    for (name, (cpu, _)), goal in zip(alone.items(), (3, 25, 0.5, 15), strict=True):
        yield f"{name}, CPU", cpu, "NumPy drawing one field", unit, {"most": goal}
    threshold = json.loads(events(scores).options)["threshold"]
    theirs = ocetrac_seconds(scores, threshold)
    yield "ocetrac's tracker, CPU", theirs, EVENTS, one[EVENTS][0], {"least": 5}
    for name in one:
        yield name, one[name][1], "two threads", two[name][1], {"least": 1.7, "threads": "1 / 2"}


def century():
    """Yield rows for a hundred years against ten, each from a file, on two threads."""
    short, long = (_from_files(years) for years in (10, 100))
    for name, (seconds, added) in long.items():
        yield f"{name}, 100 years", seconds, "10 years", short[name][0], {"most": 13}
        if name != REPLICATE:  # which shares the process of the blocks
            yield "its added memory", added, "memory=", MEMORY_MB, {"most": 1, "unit": "MB"}


def _from_files(years):
    with tempfile.TemporaryDirectory() as folder:
        field, scores = Path(folder, "field.nc"), Path(folder, "scores.nc")
        in_child(save, field, days(years), ROWS)
        found = in_child(_measured, _anomalies, field, scores)
        return found | in_child(_measured, _scan, scores) | in_child(_measured, _events, scores)


def _measured(job, path, *arguments):
    """The wall seconds of each of a job's rows, with the MB that it added to its process."""
    with xr.open_dataarray(path) as array:
        array[:800, :12, :12].blockscan.anomalies().blockscan.identify(top=1, n_sim=0)  # imports
        before, seconds = peak_bytes(), job(array, *arguments)
    return {name: (each[1], (peak_bytes() - before) / 1e6) for name, each in seconds.items()}


def _anomalies(field, path):
    """Fit and read every score. They are then written for the other jobs, which is not timed."""

    def read():
        scores = field.blockscan.anomalies()
        for start in range(0, len(scores), STEPS):
            scores[start : start + STEPS].load()
        return scores

    seconds, scores = clocked(read)
    with dask.config.set(scheduler="synchronous"):
        scores.chunk(time=STEPS).to_netcdf(path, encoding={field.name: {"dtype": "float32"}})
    return {ANOMALIES: seconds}


def _scan(scores):
    seconds = split(scores, 2 * LANES, threads=2, memory=f"{MEMORY_MB}MB")
    return dict(zip((BLOCKS, REPLICATE), seconds, strict=True))


def _events(scores):
    return {EVENTS: clocked(lambda: events(scores, threads=2, memory=f"{MEMORY_MB}MB"))[0]}
