"""What a monitor keeps between updates, stored so that a kill at any moment loses nothing.

The database is the only thing that is ever changed in place, and each commit to it is one step
forward. It names the file with the window, which is written first. It also holds the step's
alerts until they are safely in the log, which is written last.
"""

from __future__ import annotations

import contextlib
import dataclasses
import json
import os
import sqlite3
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from geoscan.coords.places import PLACE
from geoscan.errors import InputError
from geoscan.io.atomic import failed_write, flush, replacing
from geoscan.io.folders import check_version, claimed, damaged
from geoscan.io.whole import load_netcdf, save_netcdf
from geoscan.monitor.outbreaks import Alert, Register
from geoscan.monitor.replay import ALONG_TIME

#: Raised when an earlier release would misread the state.
FORMAT_VERSION = 1
DATABASE = "state.db"
SCHEMA = f"""
BEGIN;
CREATE TABLE progress (id INTEGER PRIMARY KEY CHECK (id = 0), json TEXT NOT NULL);
CREATE TABLE files (name BLOB PRIMARY KEY, stamp TEXT NOT NULL) WITHOUT ROWID;
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
#: What earlier releases neither read nor need lies in a table of its own.
SOURCES = "CREATE TABLE IF NOT EXISTS sources (id INTEGER PRIMARY KEY CHECK (id = 0), json TEXT)"
SECTIONS = "CREATE TABLE IF NOT EXISTS sections (name TEXT PRIMARY KEY, json TEXT NOT NULL)"
#: A setting that marks a state of places, so that releases which know only boxes refuse it.
OF_PLACES = "places"
NAME_CODEC = (sys.getfilesystemencoding(), sys.getfilesystemencodeerrors())
KEPT_ENCODING = ("coordinates", "grid_mapping")


@dataclasses.dataclass
class Ledger(Register):
    """All that is known besides the window's values and the files read."""

    settings: dict[str, Any]
    variable: str = ""
    #: What ``"auto"`` chose at the first scan, and keeps to.
    model: str | None = None
    #: Steps taken in, and how many of them were scanned.
    steps: int = 0
    scans: int = 0
    #: The number of the window's file; 0 before the first.
    generation: int = 0
    #: Which of that file's variables are coordinates, and what each refers to.
    coords: list[str] = dataclasses.field(default_factory=list)
    references: dict[str, dict[str, str]] = dataclasses.field(default_factory=dict)
    #: Alerts that may not be in the log yet, and the log's length before them.
    pending: str = ""
    offset: int = 0


@dataclasses.dataclass
class Sources:
    """Where the latest steps came from."""

    #: The watched file that gave the last step.
    file: str = ""
    #: For each step that tables gave, the dates of its first and its last row.
    spans: dict[str, list[str]] = dataclasses.field(default_factory=dict)
    #: Whether the last step lacked some of its days, and so has not been judged.
    incomplete: bool = False


class State:
    """An open, locked state folder."""

    def __init__(
        self, folder: Path, log: Path, database: sqlite3.Connection, progress: Ledger
    ) -> None:
        self.folder, self._log, self._database = folder, log, database
        self.progress = progress
        database.execute(SOURCES)
        row = database.execute("SELECT json FROM sources").fetchone()
        found = json.loads(row[0]) if row else {}
        self.sources = Sources(**{key: found[key] for key in vars(Sources()).keys() & found.keys()})
        database.execute(SECTIONS)
        rows = database.execute("SELECT name, json FROM sections")
        self._sections: dict[str, dict[str, Any]] = {name: json.loads(text) for name, text in rows}

    def section(self, name: str) -> dict[str, Any]:
        """Return what one part of the monitor keeps, in JSON's types. Each commit saves it."""
        return self._sections.setdefault(name, {})

    def window(self) -> xr.Dataset | None:
        """Return the latest steps, or None before the first."""
        if not self.progress.generation:
            return None
        try:
            window = load_netcdf(self._window_path(), decode_coords=False, decode_timedelta=False)
        except (OSError, ValueError) as error:
            raise damaged(self._window_path(), error) from error
        for name, variable in window.variables.items():
            variable.encoding = dict(self.progress.references.get(str(name), {}))
        return window.set_coords(self.progress.coords)

    def commit(self, window: xr.Dataset, alerts: Sequence[Alert] = ()) -> None:
        """Store the window with ``progress`` as it now is, and then log the alerts."""
        progress = self.progress
        progress.generation += 1
        if PLACE in window.dims:
            progress.settings[OF_PLACES] = True
        progress.coords = [str(name) for name in window.coords]
        progress.references = {
            str(name): {key: str(v.encoding[key]) for key in KEPT_ENCODING if v.encoding.get(key)}
            for name, v in window.variables.items()
        }
        progress.pending = "".join(json.dumps(each, allow_nan=False) + "\n" for each in alerts)
        if "alerts" in (outbox := self.section("outbox")):
            outbox["alerts"] += alerts
        progress.offset = self._log.stat().st_size if self._log.exists() else 0
        with replacing(self._window_path()) as partial:
            save_netcdf(_storable(window), partial)
        self.save()
        self.finish()

    def finish(self) -> None:
        """Do what follows a commit, of which a kill may have left any part undone."""
        if self.progress.pending:
            _append_once(self._log, self.progress.pending.encode(), self.progress.offset)
            self.progress.pending = ""
            self.save()
        for path in self.folder.glob("window-*.nc"):
            if path != self._window_path() and path.stem.removeprefix("window-").isdecimal():
                path.unlink()

    def files(self) -> dict[str, str]:
        """Return the stamp of each file as it was when its steps were taken in."""
        rows = self._database.execute("SELECT name, stamp FROM files")
        return {name.decode(*NAME_CODEC): stamp for name, stamp in rows}

    def mark_read(self, stamps: Mapping[str, str], gone: Iterable[str]) -> None:
        """Note files all of whose steps are taken in, and forget those that are gone."""
        with self._database:
            names = [(os.fsencode(name),) for name in gone]
            self._database.executemany("DELETE FROM files WHERE name = ?", names)
            rows = [(os.fsencode(name), stamp) for name, stamp in stamps.items()]
            self._database.executemany("REPLACE INTO files VALUES (?, ?)", rows)

    def save(self) -> None:
        """Store all but the window, in one transaction."""
        with self._database:
            sections = [(name, json.dumps(each)) for name, each in self._sections.items()]
            self._database.executemany("REPLACE INTO sections VALUES (?, ?)", sections)
            for table, record in (("progress", self.progress), ("sources", self.sources)):
                text = json.dumps(dataclasses.asdict(record))
                self._database.execute(f"REPLACE INTO {table} VALUES (0, ?)", (text,))

    def _window_path(self) -> Path:
        return self.folder / f"window-{self.progress.generation}.nc"


@contextlib.contextmanager
def opened(folder: Path, log: Path, settings: dict[str, Any] | None) -> Iterator[State]:
    """Lock a state folder, new or old, and complete whatever the last run left undone.

    Without ``settings``, those that are stored stand.
    """
    path = folder / DATABASE
    with claimed(folder, "monitor"):
        if not path.exists() and any(folder.glob("window-*.nc")):
            raise damaged(path, "it is missing")
        try:
            with contextlib.closing(sqlite3.connect(path)) as database:
                database.execute("PRAGMA fullfsync = ON")
                state = State(folder, log, database, _progress(database, path, settings))
                state.finish()
                yield state
        except sqlite3.OperationalError as error:
            raise failed_write(path, error, path) from error
        except sqlite3.DatabaseError as error:
            raise damaged(path, error) from error


def _progress(database: sqlite3.Connection, path: Path, settings: dict[str, Any] | None) -> Ledger:
    (version,) = database.execute("PRAGMA user_version").fetchone()
    check_version(version, FORMAT_VERSION, path)
    if not version:
        database.executescript(SCHEMA)
    row = database.execute("SELECT json FROM progress").fetchone()
    try:
        progress = Ledger(settings or {}) if row is None else Ledger(**json.loads(row[0]))
    except (TypeError, ValueError) as error:
        raise damaged(path, error) from error
    if settings is None:
        return progress
    changed = [
        f"{key}={progress.settings.get(key, 'its default')}"
        for key in sorted((settings.keys() | progress.settings.keys()) - {OF_PLACES})
        if not _same(settings.get(key), progress.settings.get(key))
    ]
    # Until there has been a scan, options that were wrong can still be put right.
    if changed and progress.scans:
        raise InputError(
            f"The monitor in {path.parent} runs with {', '.join(changed)}. Use the same, or start "
            "another monitor in a new state folder."
        )
    progress.settings = settings | {k: v for k, v in progress.settings.items() if k == OF_PLACES}
    return progress


def _same(now: object, before: object) -> bool:
    """Whether a setting is unchanged. An array along time was once stored by its digest."""
    return now == before or (now == ALONG_TIME and str(before).startswith("array "))


def _storable(window: xr.Dataset) -> xr.Dataset:
    """Return the window unpacked, with only such attributes as netCDF can hold."""
    stored = window.reset_coords().drop_encoding().copy()
    for variable in stored.variables.values():
        variable.attrs = {
            key: value
            for key, value in variable.attrs.items()
            if isinstance(value, str) or np.asarray(value).dtype.kind in "iuf"
        }
    return stored


def _append_once(log: Path, lines: bytes, offset: int) -> None:
    """Make the log hold the lines once, whether none, some or all of them got there before."""
    with log.open("ab+", buffering=0) as file:
        size = os.fstat(file.fileno()).st_size
        file.seek(offset)
        there = file.read() or b""
        if lines in there:
            return
        start = offset if size >= offset and lines.startswith(there) else size
        try:
            rest = lines[size - start :]
            while rest:
                rest = rest[file.write(rest) or 0 :]
            flush(file.fileno())
        except OSError:
            file.truncate(start)  # leave no half line
            raise
