"""Whether chance blocks with a return period of T years or more come once in T years.

Each run scans 30 years of simulated monthly noise on 6 x 6 cells for its four best blocks. A row
gives the years of all runs over the number of such blocks, and is met if that number is within
the 99.9% range of a Poisson count.
"""

import sys

import numpy as np
import xarray as xr
from scipy import ndimage, signal, stats

import geoscan

from study import Study

YEARS, PLANE = 30, (6, 6)
PERIODS = (30, 100, 300)
TIME = xr.date_range("1991-01-01", periods=12 * YEARS, freq="MS")


def white(rng, run):
    noise = rng.standard_normal((len(TIME), *PLANE))
    return noise, geoscan.Gaussian(0, 1, correlation="none"), {"n_sim": 1999}


def counts(rng, run):
    return rng.poisson(3, (len(TIME), *PLANE)), geoscan.Poisson(expected=3), {"n_sim": 1999}


def correlated(rng, run):
    noise = ndimage.gaussian_filter(rng.standard_normal((len(TIME) + 20, *PLANE)), (0, 1, 1))
    noise = signal.lfilter([1], [1, -0.5], noise, axis=0)[20:]
    return noise, geoscan.Gaussian(correlation="local"), {"n_sim": 111, "seed": run, "cache": False}


KINDS = {"white": white, "counts": counts, "correlated, local": correlated}


def main():
    study = Study(__doc__, 100, "noise", *(f"T = {period}" for period in PERIODS))
    for name, draw, rng in study.rows(KINDS):
        found = []
        for run in range(study.runs):
            values, model, options = draw(rng, run)
            data = xr.DataArray(values, {"time": TIME}, ("time", "y", "x"))
            found += study.identify(data, model, top=4, **options).return_period.values.tolist()
        years, seen = YEARS * study.runs, (np.array(found)[:, None] >= PERIODS).sum(axis=0)
        low, high = stats.poisson.interval(0.999, years / np.array(PERIODS))
        cells = (f"{years / max(count, 1):.0f} ({count} blocks)" for count in seen)
        study.report(((low <= seen) & (seen <= high)).all(), name, *cells)
    return int(study.misses > 0)


if __name__ == "__main__":
    sys.exit(main())
