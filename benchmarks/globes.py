"""Simulated globes for the benchmarks of speed, and a way to run a job in a fresh process."""

import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import xarray as xr
from scipy import ndimage, signal


def globe(times, rows, seed=0):
    """Float32 with a season and a third land. The noise is smoother toward the equator.

    Daily noise is AR(1) of 0.9; monthly noise has from 0.2 at the poles to 0.8 at the equator.
    """
    rng, lat = np.random.default_rng(seed), (np.arange(rows) + 0.5) * 180 / rows - 90
    daily = times.freqstr == "D"
    values = rng.standard_normal((len(times), rows, 2 * rows), dtype=np.float32)
    for row, tropical in enumerate(np.cos(np.radians(lat)) ** 2):
        smooth = ndimage.gaussian_filter1d(values[:, row], 0.5 + 3 * tropical, mode="wrap")
        lag_one = 0.9 if daily else 0.2 + 0.6 * tropical
        values[:, row] = signal.lfilter([1], [1, -lag_one], smooth, axis=0)
    values = ndimage.gaussian_filter1d(values, 1, axis=1)
    turns = np.asarray((times.dayofyear - 1) / 365.25 if daily else (times.month - 1) / 12)
    values += 5 * np.cos(2 * np.pi * turns)[:, None, None] * (lat / 90)[:, None]
    relief = np.random.default_rng(rows).standard_normal(values.shape[1:])
    relief = ndimage.gaussian_filter(relief, rows / 11, mode="wrap")
    values[:, relief > np.quantile(relief, 2 / 3)] = np.nan
    coords = {"time": times, "lat": lat, "lon": np.arange(2 * rows) * 180 / rows}
    return xr.DataArray(values, coords, name="t", attrs={"units": "K"})


def days(years, first=1921):
    return xr.date_range(f"{first}-01-01", f"{first + years - 1}-12-31")


def save(path, *arguments):
    globe(*arguments).to_netcdf(path)


def in_child(job, *arguments):
    """Run a job in a process of its own, so that its peak memory is its own too."""
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, warnings.simplefilter, ("ignore",)) as child:
        return child.submit(job, *arguments).result()
