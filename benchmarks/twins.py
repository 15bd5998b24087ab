"""Twins of real fields: simulated noise with a field's own patterns, and no event.

Each cell's seasonal mean and trend are removed, the rest is divided by its seasonal sigma, and the
EOFs are taken. A twin drives each EOF with a fresh series of that EOF's own lag-1 correlation, and
puts the sigma and the mean back. Rain goes through each cell's and month's gamma fit and share of
zeros instead. The variance of any box follows from the EOFs, so a block is planted at a known z.

The real fields are read from the folder in GEOSCAN_TEST_DATA, and from iris-sample-data.
"""

import functools
import math
import os
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import fft, ndimage, signal, special

from study import penalty, random_box

MOST_AUTOCORRELATION = 0.95
BLOCK_STEPS = 4
#: The second coefficient of the AR(2) driver, and the exponent of the long-memory one.
SECOND_LAG = -0.3
MEMORY = 0.3


def ar1(rho, lags):
    return rho**lags


def ar2(rho, lags):
    """The same lag-1 correlation, and a tendency to swing back."""
    found = np.ones((len(lags), len(rho)))
    found[1] = rho
    for lag in range(2, len(lags)):
        found[lag] = rho * (1 - SECOND_LAG) * found[lag - 1] + SECOND_LAG * found[lag - 2]
    return found


def long_memory(rho, lags):
    """The same lag-1 correlation, with up to half the variance in fractionally integrated noise."""
    slow = np.cumprod(np.where(lags > 0, (lags - 1 + MEMORY) / (lags - MEMORY), 1), axis=0)
    share = np.clip(np.minimum(rho / slow[1], 0.5 * (1 - rho) / (1 - slow[1])), 0, 0.5)
    return share * slow + (1 - share) * ((rho - share * slow[1]) / (1 - share)) ** lags


#: Each gives the correlation at every lag (a column) of series with these lag-1 correlations.
DRIVERS = {"AR(1)": ar1, "AR(2)": ar2, "long memory": long_memory}


class Measured:
    """Each cell's mean and trend, and its sigma by calendar month, smoothed over five."""

    def __init__(self, values, months):
        present, months = np.unique(months, return_inverse=True)
        member = np.eye(len(present))[months]
        terms = np.column_stack([member, np.linspace(-1, 1, len(values))])
        self.mean = terms @ np.linalg.lstsq(terms, values)[0]
        near = np.abs((np.subtract.outer(present, present) + 6) % 12 - 6) <= 2
        weights = near @ member.T
        variance = weights @ (values - self.mean) ** 2 / weights.sum(axis=1, keepdims=True)
        self.std = np.sqrt(variance)[months]
        self.scores = (values - self.mean) / np.maximum(self.std, 1e-6)

    def values(self, scores):
        return self.mean + self.std * scores


class Rain:
    """Each cell's and month's share of zeros, and the gamma fit of the rest by Thom's estimate."""

    GRID = np.linspace(-6, 18, 769)

    def __init__(self, values, months):
        present, self.months = np.unique(months, return_inverse=True)
        scores = np.empty(values.shape)
        self.dry, self.roots = [], []
        for month in range(len(present)):
            rain = values[self.months == month]
            wet = rain > 0
            share, mean = wet.mean(axis=0), rain.mean(axis=0, where=wet)
            gap = np.log(mean) - np.log(np.where(wet, rain, 1)).mean(axis=0, where=wet)
            shape = (1 + np.sqrt(1 + 4 * gap / 3)) / (4 * gap)
            edge = -special.ndtri(share)
            above = share * special.gammaincc(shape, rain * shape / mean)
            zero = -np.exp(-(edge**2) / 2) / math.sqrt(2 * math.pi) / np.maximum(1 - share, 1e-9)
            scores[self.months == month] = np.where(
                wet, np.maximum(-special.ndtri(above), -5), zero
            )
            # Amounts are tabled by their normal score among the wet steps.
            tail = special.ndtr(-self.GRID)[:, None]
            self.roots.append(np.cbrt(special.gammainccinv(shape, tail) * mean / shape))
            self.dry.append(edge)
        self.dry, self.roots = np.array(self.dry)[self.months], np.array(self.roots)
        scores = Measured(scores, np.zeros(len(scores), int)).scores
        self.scores = scores / scores.std(axis=0)

    def values(self, scores):
        wet = scores > self.dry
        steps, cells = np.nonzero(wet)
        among = -special.ndtri(special.ndtr(-scores[wet]) / special.ndtr(-self.dry[wet]))
        at, part = np.divmod(np.interp(among, self.GRID[:-1], range(len(self.GRID) - 1)), 1)
        low, high = (self.roots[self.months[steps], at.astype(int) + k, cells] for k in (0, 1))
        rain = np.zeros(scores.shape)
        rain[wet] = (low + part * (high - low)) ** 3
        return rain


class Twin:
    """Draws fields like a real one (time, y, x). Cells with gaps or no variance are left empty."""

    def __init__(self, field, driver="AR(1)", rain=False):
        self.field = field
        values = field.values.reshape(len(field), -1).astype(float)
        self.valid = np.isfinite(values).all(axis=0) & (np.ptp(values, axis=0) > 0)
        months = field.time.dt.month.values
        if field.time.dt.year.to_index().is_unique:
            months = np.zeros_like(months)
        self.distribution = (Rain if rain else Measured)(values[:, self.valid], months)

        series, sizes, patterns = np.linalg.svd(self.distribution.scores, full_matrices=False)
        kept = sizes > 1e-6 * sizes[0]
        self.patterns = (sizes[:, None] * patterns)[kept] / math.sqrt(len(field))
        rho = (series[1:] * series[:-1]).sum(axis=0)[kept]
        rho = np.clip(rho, -MOST_AUTOCORRELATION, MOST_AUTOCORRELATION)
        # Series with exactly these correlations are cut from a circle at least twice as long.
        half = fft.next_fast_len(max(len(field), 256), real=True)
        self.correlation = DRIVERS[driver](rho, np.arange(half + 1)[:, None])
        self.gain = np.sqrt(np.maximum(fft.dct(self.correlation, 1, axis=0), 0)).T

    def draw(self, rng, excess=None):
        """Return a twin and a box; with ``excess``, the box holds a block of z = penalty + that."""
        white = rng.standard_normal((len(self.gain), 2 * self.gain.shape[1] - 2))
        scores = fft.irfft(fft.rfft(white) * self.gain)[:, : len(self.field)].T @ self.patterns
        box, inside = self._box(rng)
        if excess is not None:
            cells = BLOCK_STEPS * inside.sum()
            z = penalty(cells / scores.size) + excess
            scores[box[0], inside] += z * math.sqrt(self.variance(BLOCK_STEPS, inside)) / cells
        values = np.full((len(scores), len(self.valid)), np.nan)
        values[:, self.valid] = self.distribution.values(scores)
        twin = self.field.copy(data=values.reshape(self.field.shape))
        twin.encoding = {}
        return twin, box

    def variance(self, steps, inside):
        """The variance of the sum of the scores over so many steps and these valid cells."""
        lags = np.abs(np.subtract.outer(np.arange(steps), np.arange(steps)))
        return self.correlation[lags].sum(axis=(0, 1)) @ self.patterns[:, inside].sum(axis=1) ** 2

    def _box(self, rng):
        """Four steps by a fifth of each side, anywhere that at least half its cells are valid."""
        shape = self.field.shape
        sides = (BLOCK_STEPS, *(max(round(side / 5), 1) for side in shape[1:]))
        while True:
            box, inside = random_box(rng, shape, sides), np.zeros(shape[1:], dtype=bool)
            inside[box[1:]] = True
            if self.valid[inside.ravel()].mean() >= 0.5:
                return box, inside.ravel()[self.valid]


def monsoon(rng, years=6, side=6):
    """Simulated daily rain, dry on 7% to 98% of days by the place and the season."""
    time = xr.date_range("1990", periods=365 * years, freq="D")
    deviates = rng.standard_normal((len(time), side, side))
    deviates = ndimage.gaussian_filter(deviates, (0, 1.5, 1.5), mode="wrap")
    deviates = signal.lfilter([1], [1, -0.3], deviates, axis=0)
    season = np.cos(2 * np.pi * time.dayofyear.values / 365.25)[:, None, None]
    edge = 0.3 + season + np.linspace(-0.8, 0.8, side)[:, None]
    rarity = np.minimum(special.ndtr(-deviates / deviates.std()) / special.ndtr(-edge), 1)
    rain = special.gammainccinv(0.9, rarity) * np.exp(-edge / 2)
    return xr.DataArray(rain, {"time": time}, ("time", "y", "x"))


def _opened(path, variable):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)
        with xr.open_dataset(path) as dataset:
            return dataset[variable].load().squeeze(drop=True)


def shared(name, variable):
    return _opened(Path(os.environ["GEOSCAN_TEST_DATA"]) / name, variable)


def iris(name, variable):
    import iris_sample_data

    return _opened(Path(iris_sample_data.path) / name, variable).reset_coords(drop=True)


def _member():
    runs = shared("fields/pcm_ensemble.nc", "tas")
    return (runs.isel(member=0, drop=True) - runs.mean("member")).assign_attrs(runs.attrs)


FIELDS = {
    "sst_pacific": lambda: shared("sst_pacific/sst_anom_1970_2003.nc", "sst_anom")[:, ::2, ::2],
    "ersst": lambda: shared("fields/ersst.nc", "sst")[:, ::3, ::3],
    "ipsl_diff": lambda: shared("fields/ipsl_diff.nc", "dtas")[:360],
    "pcm_ensemble": _member,
    "gpcp_australia": lambda: shared("fields/gpcp_australia.nc", "pr"),
    "hgt_djf": lambda: shared("fields/hgt_djf.nc", "z"),
    "eobs_saar tx": lambda: shared("fields/eobs_saar.nc", "tx"),
    "eobs_saar rr": lambda: shared("fields/eobs_saar.nc", "rr"),
    "ostia": lambda: iris("ostia_monthly.nc", "surface_temperature")[:, ::2, ::6],
    "north_america": lambda: iris("A1B_north_america.nc", "air_temperature")[:140, ::2, ::2],
}
RAIN = ("gpcp_australia", "eobs_saar rr")


@functools.cache
def twin_of(name, driver="AR(1)"):
    """The twin of one of ``FIELDS``, with one of ``DRIVERS``."""
    return Twin(FIELDS[name](), driver, rain=name in RAIN)
