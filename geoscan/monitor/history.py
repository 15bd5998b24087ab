"""The years behind a monitor of measurements, and what was learnt from them.

A monitor keeps them in its state folder, so that no delivery is read twice. Each file there is
replaced whole, and before the commit: after a kill the same delivery writes the same again.
"""

from __future__ import annotations

import functools
import hashlib
import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from geoscan.climatology.scores import read_steps
from geoscan.climatology.steps import TimeSteps
from geoscan.coords.time import dates
from geoscan.coords.values.lazy import Key, lazy_variable
from geoscan.core.source import Floats, Mask
from geoscan.errors import InputError
from geoscan.io.atomic import remove_partials, replacing
from geoscan.io.folders import damaged
from geoscan.io.netcdf import open_netcdf
from geoscan.io.whole import load_netcdf, save_netcdf

FOLDER = "history"
#: A new step rewrites one file, of at most so many values and steps.
FILE_VALUES, FILE_STEPS = 1 << 21, 1024
#: A year's fit is made again when a delivery changes this share of the variance behind it. A late
#: year or a corrected blunder does; the final version of a preliminary reanalysis does not.
MATERIAL = 0.01


class History:
    """That of a backtest, which has the whole record at hand."""

    def __init__(self) -> None:
        self._fits: dict[int, xr.Dataset] = {}

    def take(self, array: xr.DataArray) -> None:
        """Take in a record, or the latest steps of one."""
        steps = TimeSteps.of(array)
        if not dates.is_dated(steps.labels):
            raise InputError(
                f"A reference is counted in years, and {steps.dim!r} has no dates. Give it dates."
            )
        #: The date within each of the array's steps.
        self.dates, self._dim = steps.labels, steps.dim
        self._array = array.transpose(steps.dim, ...)

    def labels(self) -> NDArray[Any]:
        """Return the dates of all the steps that are known."""
        return self.dates

    def steps(self, span: slice) -> xr.DataArray:
        """Return some of those steps, to be read when asked for."""
        like, dim, labels = self._array, self._dim, self.labels()[span]
        sizes = {str(name): size for name, size in like.sizes.items()} | {dim: len(labels)}

        def read(key: Key) -> Floats:
            values = self._read(span.start + np.arange(len(labels))[key[0]])
            for axis, pick in enumerate(key[1:], 1):
                values = values[(*[slice(None)] * axis, pick)]
            return np.where(np.isinf(values), np.nan, values)

        coords = {name: each.variable for name, each in like.coords.items() if dim not in each.dims}
        variable = lazy_variable(sizes, np.float64, read)
        array = xr.DataArray(variable, coords | {dim: labels}, name=like.name, attrs=like.attrs)
        array.encoding = {
            key: like.encoding[key] for key in like.encoding.keys() & {"grid_mapping"}
        }
        return array

    def _read(self, positions: Any) -> Floats:
        if not len(positions):
            return np.empty((0, *self._array.shape[1:]))
        return read_steps(self._array.variable, self._dim, positions)

    def fit(self, year: int) -> xr.Dataset | None:
        """Return what was learnt for a year."""
        return self._fits.get(year)

    def keep(self, year: int, fit: xr.Dataset, needed: Mask) -> None:
        """Keep what was learnt for a year, and of the steps at least those that are needed."""
        self._fits = {year: fit}


class StoredHistory(History):
    """``steps-TIME.npz`` holds the steps from that time up to the next file's."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder / FOLDER

    def take(self, array: xr.DataArray) -> None:
        """See ``History.take``."""
        super().take(array)
        self._folder.mkdir(exist_ok=True)
        remove_partials(self._folder)
        self._list()
        # Places may be added later, so each file names its own.
        indexes = {dim: self._array.indexes.get(dim) for dim in self._array.dims[1:]}
        self._names = {
            f"names_{axis}": index.to_numpy(str)
            for axis, index in enumerate(indexes.values(), 1)
            if index is not None and index.dtype.kind in "OUT"
        }
        shape = [self._array.shape[1:], *(each.tolist() for each in self._names.values())]
        self._map = hashlib.sha256(repr(shape).encode()).hexdigest()[:16]
        times, starts = dates.seconds(self.dates).round(), self._starts
        changes: dict[Path, float] = {}
        owners = np.searchsorted(starts, times, side="right") - 1
        for owner in np.unique(owners):
            positions = np.flatnonzero(owners == owner)
            self._merge(starts[owner] if owner >= 0 else None, times[positions], positions, changes)
        self._list()

    def _merge(
        self, start: float | None, times: Floats, positions: Any, changes: dict[Path, float]
    ) -> None:
        """Write some steps over those of one file, and into further files if it is full."""
        shape = self._array.shape[1:]
        known, old = (np.empty(0), np.empty((0, *shape))) if start is None else self._load(start)
        both = np.union1d(known, times)
        most = min(max(FILE_VALUES // math.prod(shape), 1), FILE_STEPS)
        for first in reversed(range(0, len(both), most)):  # until then the old file has them all
            own = both[first : first + most]
            before = np.full((len(own), *shape), np.nan)
            before[np.isin(own, known)] = old[np.isin(known, own)]
            values = before.copy()
            values[np.isin(own, times)] = super()._read(positions[np.isin(times, own)])
            stays = start is not None and not first
            if stays and np.isin(own, known).all() and np.array_equal(values, before, True):
                continue
            self._forget(own, before, values, changes)
            if np.array_equal(values, narrow := values.astype(np.float32), equal_nan=True):
                values = narrow
            with replacing(self._path(start if stays else own[0])) as path, path.open("wb") as file:
                np.savez(file, times=own, values=values, **self._names)

    def _forget(self, times: Floats, old: Floats, new: Floats, changes: dict[Path, float]) -> None:
        """Drop the fits that a change of some steps would move."""
        for path in self._folder.glob("fit-*.nc"):
            with open_netcdf(path) as fit:
                about = fit.attrs
            within = times < about["until"]
            squares = np.square((new - old)[within] / about["typical"])
            squares = np.where(np.isnan(old[within]) != np.isnan(new[within]), 1, squares)
            worst = np.nan_to_num(squares).max(axis=tuple(range(1, new.ndim)), initial=0)
            changes[path] = changes.get(path, 0) + worst.sum() / about["steps"]
            if changes[path] > MATERIAL:
                path.unlink()

    def _list(self) -> None:
        """Look at the folder afresh."""
        names = (path.stem.removeprefix("steps-") for path in self._folder.glob("steps-*.npz"))
        self._starts = sorted(map(int, names))
        self._latest_file = functools.lru_cache(1)(self._load)
        vars(self).pop("_times", None)

    def _path(self, start: Any) -> Path:
        return self._folder / f"steps-{int(start)}.npz"

    def _load(self, start: float, values: bool = True) -> tuple[Floats, Floats]:
        """Return a file's own times, and their values at the places of today."""
        stop = next((each for each in self._starts if each > start), math.inf)
        try:
            with np.load(self._path(start)) as stored:
                times = (times := stored["times"])[times < stop]
                held = stored["values"][: len(times)].astype(np.float64) if values else times
                for key, names in self._names.items() if values else ():
                    axis, at = int(key[6:]), pd.Index(stored[key]).get_indexer(names)
                    gap = np.full_like(held.take([0], axis), np.nan)
                    held = np.concatenate([held, gap], axis).take(at, axis)
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise damaged(self._path(start), error) from error
        return times, held

    @functools.cached_property
    def _times(self) -> Floats:
        return np.concatenate([self._load(start, values=False)[0] for start in self._starts])

    def labels(self) -> NDArray[Any]:
        """See ``History.labels``."""
        return dates.at_seconds(self._times, self.dates)

    def _read(self, positions: Any) -> Floats:
        times, values = self._times[positions], np.empty((len(positions), *self._array.shape[1:]))
        owners = np.searchsorted(self._starts, times, side="right") - 1
        for owner in np.unique(owners):
            known, held = self._latest_file(self._starts[owner])
            values[owners == owner] = held[np.searchsorted(known, times[owners == owner])]
        return values

    def fit(self, year: int) -> xr.Dataset | None:
        """See ``History.fit``."""
        path = self._folder / f"fit-{year}-{self._map}.nc"
        return _opened(path) if path.exists() else None

    def keep(self, year: int, fit: xr.Dataset, needed: Mask) -> None:
        """See ``History.keep``. Last year's fit stays for its last steps, which may be revised."""
        kept = [self._folder / f"fit-{each}-{self._map}.nc" for each in (year, year - 1)]
        used = np.searchsorted(self._starts, self._times[needed], side="right") - 1
        for path in {*self._folder.glob("fit-*.nc")} - {*kept}:
            path.unlink()
        with replacing(kept[0]) as partial:
            save_netcdf(fit, partial)
        for start in np.delete(self._starts, used):
            self._path(start).unlink()
        self._list()


def latest_fit(folder: Path) -> xr.Dataset | None:
    """Return the climatology by which the monitor in a state folder judged last, if any."""
    paths = sorted((folder / FOLDER).glob("fit-*.nc"))
    return _opened(paths[-1]) if paths else None


def _opened(path: Path) -> xr.Dataset:
    try:
        return load_netcdf(path)
    except (OSError, ValueError) as error:
        raise damaged(path, error) from error
