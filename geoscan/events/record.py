"""Scores as the catalogue reads them: from their sources, from memory or from a scratch file."""

from __future__ import annotations

import math
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from geoscan.core.field import Singles
from geoscan.core.source import SLAB_CELLS, Source, spans
from geoscan.errors import InputError

T = TypeVar("T")
#: Bands of cells are cut at multiples of this, so that a transform takes each cell in the same
#: lane of its vectors, and rounds alike, however wide the bands are.
BAND_UNIT = 16


class Scores(Protocol):
    """Scores of one or more variables, with NaN at gaps."""

    @property
    def shape(self) -> tuple[int, int, int]:
        """The steps, the variables and the cells."""

    def read(self, start: int, stop: int) -> Singles:
        """Return some steps. Do not write to them."""


class Crew(Protocol):
    """Runs tasks on threads or on a cluster, shows their progress, and yields results in order."""

    @property
    def memory(self) -> int:
        """The bytes that may be held."""

    @property
    def threads(self) -> int:
        """The tasks that run at once in this process; 0 if they are sent elsewhere."""

    def reading(self, work: Callable[[Any], T], items: Sequence[Any], stage: str) -> Iterable[T]:
        """Run tasks that each read a part of a record, which is never sent anywhere whole."""

    def simulating(self, work: Callable[[Any], T], items: Sequence[Any], stage: str) -> Iterable[T]:
        """Run tasks that each need all of a record."""


@dataclass(frozen=True)
class Streamed:
    """A source for each variable, read as it is asked for."""

    sources: tuple[Source, ...]

    @property
    def shape(self) -> tuple[int, int, int]:
        """See ``Scores.shape``."""
        steps, *plane = self.sources[0].shape
        return steps, len(self.sources), math.prod(plane)

    def read(self, start: int, stop: int) -> Singles:
        """See ``Scores.read``."""
        values = np.empty((stop - start, len(self.sources), *self.sources[0].shape[1:]), np.float32)
        for k, source in enumerate(self.sources):
            values[:, k] = source.reader(start, stop)
        return values.reshape(stop - start, *self.shape[1:])


class Store:
    """A record that is written and read by steps or by bands of cells.

    Beyond ``memory`` it lies in a temporary file, band after band, so both ways take few seeks.
    """

    def __init__(self, shape: tuple[int, int, int], memory: int) -> None:
        self.shape, self._lock = shape, threading.Lock()
        series = shape[0] * shape[1]
        fits = 4 * math.prod(shape) <= memory
        # A band's transforms take about eight times its own float32 values.
        width = (SLAB_CELLS if fits else max(SLAB_CELLS, memory // 32)) // series
        width = max(width - width % BAND_UNIT, BAND_UNIT)
        self.bands = [slice(at, min(at + width, shape[2])) for at in range(0, shape[2], width)]
        self._values = np.empty(shape, dtype=np.float32) if fits else None
        if not fits:
            self._file = tempfile.TemporaryFile(prefix="geoscan-")  # noqa: SIM115
            weakref.finalize(self, self._file.close)

    @classmethod
    def of(cls, record: Scores, memory: int, tick: Callable[[int], None] | None = None) -> Store:
        """Read a record once. ``tick`` is told of the steps done."""
        store = cls(record.shape, memory)
        for start, stop in spans(record.shape):
            values = record.read(start, stop)
            for band in store.bands if store._values is None else [slice(None)]:
                store.put(band, values[..., band], start)
            if tick is not None:
                tick(stop)
        return store

    def read(self, start: int, stop: int) -> Singles:
        """See ``Scores.read``."""
        if self._values is not None:
            return self._values[start:stop]
        return np.concatenate([self.get(band, start, stop) for band in self.bands], axis=2)

    def get(self, band: slice, start: int = 0, stop: int | None = None) -> Singles:
        """Return some steps of a band, by default all."""
        if self._values is not None:
            return self._values[start:stop, :, band]
        steps = range(self.shape[0])[start:stop]
        values = np.empty((len(steps), self.shape[1], band.stop - band.start), np.float32)
        with self._lock:
            self._seek(band, start)
            self._file.readinto(values.data)
        return values

    def put(self, band: slice, values: Singles, start: int = 0) -> None:
        """Write a band's steps from ``start`` on."""
        if self._values is not None:
            self._values[start : start + len(values), :, band] = values
            return
        try:
            with self._lock:
                self._seek(band, start)
                self._file.write(np.ascontiguousarray(values).data)
                self._file.flush()
        except OSError as error:
            raise InputError(
                f"Return periods need scratch files of {4e-6 * math.prod(self.shape):,.0f} MB "
                f"each, and {tempfile.gettempdir()} cannot hold them ({error.strerror}). Name "
                "another folder in TMPDIR, raise memory, or set n_sim=0 (--n-sim 0)."
            ) from error

    def _seek(self, band: slice, step: int) -> None:
        steps, variables, _ = self.shape
        self._file.seek(4 * variables * (steps * band.start + step * (band.stop - band.start)))
