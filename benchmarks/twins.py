"""Twins of real fields: simulated noise with a field's own patterns, and no event.

Each cell's seasonal mean and trend are removed, the rest is divided by its seasonal sigma, and the
EOFs are taken. A twin drives each EOF with a fresh series of that EOF's own lag-1 correlation, and
puts the sigma and the mean back. Rain goes through each cell's and month's gamma fit and share of
zeros instead. The variance of any box follows from the EOFs, so a block is planted at a known z.

Those twins are Gaussian or gamma, and real fields are neither. So the ``SHAPED`` ones keep each
cell's own skew and floor, month by month.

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


def _by_month(values, months, weights=(1,)):
    """For each step, the mean of its calendar month and, by these weights, of those around it."""
    apart = np.abs((np.subtract.outer(np.arange(13), months) + 6) % 12 - 6)
    near = np.pad(np.array(weights, float), (0, 7))[apart]
    return (near @ values / np.maximum(near.sum(axis=1, keepdims=True), 1e-9))[months]


class Skewed(Measured):
    """Each cell's and month's own mean, sigma and skew, as a shifted gamma (Pearson III).

    Sigma and skew borrow from the two months beside. Where the field's least value recurs it is a
    floor: no value lies below it, and each cell rests on it at least as often as in that month.
    """

    GRID = np.linspace(-7, 12, 191)
    SKEWS = np.linspace(-4, 4, 160)

    def __init__(self, values, months):
        super().__init__(values, months)
        residual = values - self.mean
        self.std = np.sqrt(_by_month(residual**2, months, (2, 1)))
        skew = _by_month((residual / np.maximum(self.std, 1e-6)) ** 3, months, (2, 1))
        self.rows = np.interp(skew, self.SKEWS, range(len(self.SKEWS)))
        skews = self.SKEWS[:, None]
        below = special.ndtr(np.sign(skews) * self.GRID)
        shape, above = 4 / skews**2, special.ndtr(-np.sign(skews) * self.GRID)
        gamma = np.where(
            below < 0.5, special.gammaincinv(shape, below), special.gammainccinv(shape, above)
        )
        self.table = (gamma - shape) * skews / 2
        resting = values == values.min()
        self.floor = values.min() if resting.sum() > 10 else -np.inf
        self.edge = special.ndtri(_by_month(resting * (resting.sum() > 10), months).clip(0, 1))

    def values(self, scores):
        at = self.rows, np.interp(scores, self.GRID, range(len(self.GRID)))
        values = super().values(ndimage.map_coordinates(self.table, at, order=1))
        return np.where(scores < self.edge, self.floor, np.maximum(values, self.floor))


class DrySeason(Measured):
    """Gamma rain with each month's mean and the variance of five, so a dry one is very skewed."""

    def __init__(self, values, months):
        super().__init__(values, months)
        mean = np.maximum(_by_month(values, months), 1e-6)
        self.scale = _by_month((values - mean) ** 2, months, (3, 2, 1)) / mean
        self.shape = mean / self.scale

    def values(self, scores):
        return self.scale * special.gammainccinv(self.shape, special.ndtr(-scores))


class Twin:
    """Draws fields like a real one (time, y, x). Cells with gaps or no variance are left empty."""

    def __init__(self, field, driver="AR(1)", rain=False, distribution=None):
        self.field = field
        values = field.values.reshape(len(field), -1).astype(float)
        self.valid = np.isfinite(values).all(axis=0) & (np.ptp(values, axis=0) > 0)
        months = field.time.dt.month.values
        if field.time.dt.year.to_index().is_unique:
            months = np.zeros_like(months)
        distribution = distribution or (Rain if rain else Measured)
        self.distribution = distribution(values[:, self.valid], months)
        scores = self.distribution.scores
        if distribution not in (Rain, Measured):  # whose shapes are those of unit normal scores
            scores = scores / np.maximum(np.sqrt(np.square(scores).mean(axis=0)), 1e-9)

        series, sizes, patterns = np.linalg.svd(scores, full_matrices=False)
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
        scores = self._scores(rng)
        box, inside = self._box(rng)
        if excess is not None:
            cells = BLOCK_STEPS * inside.sum()
            z = penalty(cells / scores.size) + excess
            scores[box[0], inside] += z * math.sqrt(self.variance(BLOCK_STEPS, inside)) / cells
        return self._mapped(self.distribution.values(scores)), box

    def noise(self, rng):
        """Return a twin's normal scores, which have no season and no trend, and a box."""
        return self._mapped(self._scores(rng)), self._box(rng)[0]

    def _scores(self, rng):
        white = rng.standard_normal((len(self.gain), 2 * self.gain.shape[1] - 2))
        return fft.irfft(fft.rfft(white) * self.gain)[:, : len(self.field)].T @ self.patterns

    def _mapped(self, cells):
        values = np.full((len(cells), len(self.valid)), np.nan)
        values[:, self.valid] = cells
        twin = self.field.copy(data=values.reshape(self.field.shape))
        twin.encoding = {}
        return twin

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


def bounded(rng, kind, steps=180, freq="MS", side=12):
    """A simulated field that rests on a floor or a ceiling in some cells and seasons."""
    time = xr.date_range("2001", periods=steps, freq=freq)
    noise = ndimage.gaussian_filter(rng.standard_normal((steps + 30, side, side)), (0, 1, 1))
    noise = signal.lfilter([1], [1, -0.5], noise, axis=0)[30:]
    season = np.cos(2 * np.pi * time.dayofyear.values / 365.25)[:, None, None]
    north = np.linspace(-1, 1, side)[:, None] + rng.uniform(-0.1, 0.1, (side, side))
    values = BOUNDED[kind](noise / noise.std(), season, north)
    return xr.DataArray(values, {"time": time}, ("time", "y", "x"))


#: Each is a function of the noise, the season and the place, which both run from -1 to 1.
BOUNDED = {
    "sea under ice": lambda z, s, n: np.maximum(5 - 6 * n - 4 * s + 0.6 * z, -1.8),
    "humidity": lambda z, s, n: np.minimum(82 + 10 * n + 12 * s + 5 * z, 100),
    "ice concentration": lambda z, s, n: np.clip(0.4 + 0.6 * n + 0.7 * s + 0.15 * z, 0, 1),
    "snow depth": lambda z, s, n: np.maximum(2 * n + 3 * s + z - 1, 0) ** 1.5,
    "cloud in eighths": lambda z, s, n: np.clip(np.round(5 + 2 * n + 2 * s + 2 * z), 0, 8),
    "detection limits": lambda z, s, n: np.maximum(np.exp(0.6 * z + 0.8 * s), 0.8 + 0.4 * n),
}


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
#: Twins with each cell's own skew and floor: the field of each, and its distribution.
SHAPED = {
    "ersst, own skew and floor": ("ersst", Skewed),
    "ipsl_diff, own skew": ("ipsl_diff", Skewed),
    "sst_pacific, own skew": ("sst_pacific", Skewed),
    "gpcp_australia, own skew and floor": ("gpcp_australia", Skewed),
    "gpcp_australia, dry season": ("gpcp_australia", DrySeason),
}


@functools.cache
def twin_of(name, driver="AR(1)"):
    """The twin of one of ``FIELDS`` or ``SHAPED``, with one of ``DRIVERS``."""
    if name in SHAPED:
        field, distribution = SHAPED[name]
        return Twin(FIELDS[field](), driver, distribution=distribution)
    return Twin(FIELDS[name](), driver, rain=name in RAIN)
