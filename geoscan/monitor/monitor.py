"""``Monitor``: a prospective scan of each new time step."""

from __future__ import annotations

import dataclasses
import fnmatch
import glob
import itertools
import math
import numbers
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from geoscan.api.request import attended
from geoscan.coords.places import PLACE
from geoscan.coords.wording import label_text
from geoscan.core.remedies import for_python
from geoscan.errors import DeliveryWarning, InputError, unknown_choice
from geoscan.io.archive import read_part
from geoscan.io.atomic import check_writable
from geoscan.io.handles import close_files
from geoscan.io.netcdf import check_readable
from geoscan.io.parts import Part
from geoscan.io.stores import is_store
from geoscan.models import Model
from geoscan.monitor import intake
from geoscan.monitor import state as stored
from geoscan.monitor.advance import advance
from geoscan.monitor.deliveries import MODES
from geoscan.monitor.inbox import arrivals
from geoscan.monitor.line_list import is_listed, write_outbreaks
from geoscan.monitor.outbreaks import Alert
from geoscan.monitor.replay import Routine
from geoscan.monitor.stock import Stock
from geoscan.result.rows import plain
from geoscan.tables import NoRowsError
from geoscan.tables.files import is_table, table_inputs
from geoscan.tables.line_list import check_line_list

NETCDF = "*.nc"
#: What that default pattern stands for, without ``table``.
ARRAYS = (".nc", ".zarr", ".zarr.zip")


class Monitor:
    """Scan each new time step for blocks that reach it, and keep a log of alerts.

    All that it knows is in its state folder, so it may be stopped or killed at any moment and
    made again with the same arguments.

    Parameters
    ----------
    state : path
        A folder for the monitor's own files. It is created if need be.
    variable : str, optional
        The variable to scan, if the data has several.
    model : Model or str, default "auto"
        A model or its lower-case name. Its arrays may be names of variables in the data.
    window : int, default 30
        How many of the latest steps each scan sees. It bounds the cost of an update.
        ``Endemic`` sees them all.
    recurrence : float, default 100
        Alert on blocks that chance would give at most once in this many steps.
    warm_up : int, optional
        How many steps are only collected, before the first scan: 7, or fewer in a short window.
    alerts : path, optional
        The JSON Lines file to append to. By default ``alerts.jsonl`` in the state folder.
    anomalies : bool or mapping, default False
        Scan anomalies from each cell's climatology, as fitted to the window. With
        ``{"reference": ("1991", "2020")}``, or ``"30Y"`` for the latest years, it is fitted to
        those years of the record, which is kept, and so is the threshold of an alert.
        ``{"climatology": ...}`` takes a stored one, or its path.
    start : date or str, optional
        The first step to judge. Earlier ones are only history.
    table : mapping, optional
        How to read tables: the keywords of :func:`geoscan.places`, or with ``cell`` those of
        :func:`geoscan.grid`.
    deliveries : {"replace", "add"}, default "replace"
        Whether a table's rows replace those held for its places and dates, or are added to them,
        as suits files that hold only the new cases. Arrays always replace their steps.
    line_list : path, optional
        A CSV file to rewrite with the rows of each cluster that alerts, the new ones marked. The
        state then keeps all the columns of recent rows.
    **options
        The keywords of :func:`geoscan.identify`, except ``alpha`` and ``top``.

    Attributes
    ----------
    waiting : dict
        The files that the last ``poll`` put off, each with the reason.
    rejected : dict
        Those that it could not use, each with the reason.
    notes : list of str
        What the last call added and revised, and its warnings about the data and the model.
    steps : int
        How many steps the last call took in.
    scans : int
        How many it scanned.

    Examples
    --------
    >>> import geoscan, xarray as xr
    >>> days = xr.date_range("2024-03-01", periods=10)
    >>> cases = xr.DataArray([5] * 9 + [30], {"time": days}, name="cases")
    >>> monitor = geoscan.Monitor("state", "cases", geoscan.Poisson(expected=5))
    >>> [alert["time"][:10] for alert in monitor.update(cases)]
    ['2024-03-10']
    """

    waiting: dict[Path, str]
    rejected: dict[Path, str]
    notes: list[str]
    steps: int
    scans: int

    def __init__(
        self,
        state: str | os.PathLike[str],
        variable: str | None = None,
        model: Model | str = "auto",
        *,
        window: int = 30,
        recurrence: float = 100,
        warm_up: int | None = None,
        alerts: str | os.PathLike[str] | None = None,
        anomalies: bool | Mapping[str, Any] = False,
        start: Any = None,
        table: Mapping[str, Any] | None = None,
        deliveries: str = "replace",
        line_list: str | os.PathLike[str] | None = None,
        **options: Any,
    ) -> None:
        self._folder = Path(state)
        self._log = self._folder / "alerts.jsonl" if alerts is None else Path(alerts)
        if self._log.suffix.lower() not in (".jsonl", ".ndjson", ".json", ".log"):
            raise InputError(f"Alerts are JSON Lines. End {self._log} with .jsonl.")
        if self._log.parent.resolve() != self._folder.resolve():
            check_writable(self._log)
        if not isinstance(table, Mapping | None):
            raise InputError(
                "table must hold the keywords of geoscan.places(), such as {'geo': 'map.geojson'}. "
                "Hand the table itself to update()."
            )
        if deliveries not in MODES:
            raise unknown_choice("deliveries", deliveries, MODES)
        self._table, self._adds = table, deliveries == "add"
        self._line_list = None if line_list is None else Path(line_list)
        if self._line_list is not None:
            if self._line_list.parent.resolve() == self._folder.resolve():
                self._folder.mkdir(parents=True, exist_ok=True)
            check_line_list(self._line_list, table_inputs(table or {}))
        self._routine = Routine.of(
            variable,
            model,
            options,
            recurrence=recurrence,
            window=window,
            warm_up=warm_up,
            start=start,
            anomalies=anomalies,
        )
        self._settings = self._routine.settings()
        self._start()

    def update(
        self, data: xr.DataArray | xr.Dataset | pd.DataFrame | str | os.PathLike[str]
    ) -> list[Alert]:
        """Take in some time steps, and scan each that is later than all before it.

        Parameters
        ----------
        data : xarray.DataArray, xarray.Dataset, pandas.DataFrame or path
            One step or many, or a table of cases: all of them, or only the new rows. An array
            replaces its steps, and a table the places and dates that it covers.

        Returns
        -------
        list of dict
            The new alerts, as they were appended to the log.

        Examples
        --------
        >>> import geoscan, xarray as xr
        >>> days = xr.date_range("2024-03-01", periods=10)
        >>> cases = xr.DataArray([5] * 9 + [30], {"time": days}, name="cases")
        >>> monitor = geoscan.Monitor("state", "cases", geoscan.Poisson(expected=5))
        >>> len(monitor.update(cases[:9])), len(monitor.update(cases[9:]))
        (0, 1)
        """
        self._start()
        if isinstance(data, str | os.PathLike) and not is_table(Path(data)):
            raise InputError(f"{data} is not a table. Open it with xarray, or poll its folder.")
        if self._line_list is not None and isinstance(data, str | os.PathLike):
            check_line_list(self._line_list, [Path(data)])
        with stored.opened(self._folder, self._log, self._settings) as state:
            if isinstance(data, pd.DataFrame | str | os.PathLike):
                table = data if isinstance(data, pd.DataFrame) else Path(data)
                return self._take_tables(state, [table], strict=True)
            self._refuse_arrays()
            held = self._held(state)
            part = intake.part_of(data, self._routine.request, "the new data")
            self._check(state, part, held, held or part)
            if held is not None:
                whole = bool(part.times.min() <= held.times[0])
                held = self._without_leap(state, held, [part], padded=whole)
            return self._take(state, held, [part])

    def poll(
        self, folder: str | os.PathLike[str], *, pattern: str = NETCDF, settle: float = 10
    ) -> list[Alert]:
        """Take in the steps of the files in a folder that are new or have changed.

        Parameters
        ----------
        folder : path
            Where the files arrive. Its subfolders and hidden files are left alone. A Zarr store
            counts as a file, and may itself be given.
        pattern : str, default ``"*.nc"``
            The names of the files to read. By default netCDF files and Zarr stores, or with
            ``table``, tables.
        settle : float, default 10
            Seconds for which a file must have been left unchanged.

        Returns
        -------
        list of dict
            The new alerts, as they were appended to the log.

        Examples
        --------
        >>> import geoscan, xarray as xr
        >>> days = xr.date_range("2024-03-01", periods=10)
        >>> cases = xr.DataArray([5] * 9 + [30], {"time": days}, name="cases")
        >>> monitor = geoscan.Monitor("state", "cases", geoscan.Poisson(expected=5))
        >>> cases.to_netcdf("march.nc")
        >>> len(monitor.poll(".", settle=0)), len(monitor.poll(".", settle=0))
        (1, 0)
        """
        self._start()
        if is_store(store := Path(folder).absolute()):
            folder, pattern = store.parent, glob.escape(store.name)
        if not Path(folder).is_dir():
            raise InputError(f"There is no folder {folder} to watch. Check the path.")
        if Path(folder).resolve() == self._folder.resolve():
            raise InputError(f"{folder} cannot be watched and hold the state. Use two folders.")
        if not isinstance(settle, numbers.Real) or not 0 <= settle < math.inf:
            raise InputError(f"settle={settle!r} must be a number of seconds, 0 or more.")
        if "/" in pattern:
            raise InputError(f"pattern={pattern!r} has a folder in it. Give names, like '*.nc'.")
        named = re.compile(fnmatch.translate(pattern), re.IGNORECASE * (os.name == "nt")).match
        helpers = {p.name for p in table_inputs(self._table or {}) if p.parent.samefile(folder)}

        def usual(name: str) -> bool:
            if self._table is None:
                return os.path.normcase(name).endswith(ARRAYS)
            return name not in helpers and is_table(Path(name))

        wanted = usual if pattern == NETCDF else named
        if (listed := self._line_list) and listed.parent.samefile(folder) and wanted(listed.name):
            raise InputError(f"{listed} would be read as a delivery. Write it to another folder.")
        with stored.opened(self._folder, self._log, self._settings) as state:
            read = state.files()
            new, unchanged = arrivals(Path(folder), wanted, settle, read)
            self.waiting = {arrival.path: arrival.held for arrival in new if arrival.held}
            ready = [arrival for arrival in new if not arrival.held]
            alerts, earlier = [], [Path(folder, name) for name in sorted(unchanged)]
            try:
                for tables, group in itertools.groupby([each.path for each in ready], is_table):
                    if tables:
                        alerts += self._take_tables(state, [*group], earlier)
                    else:
                        alerts += self._take_files(state, [*group], unchanged)
                if not ready and listed and not (listed.exists() and is_listed(state)):
                    self._take_tables(state, [], earlier)
            finally:
                close_files()
            unread = self.waiting.keys() | self.rejected.keys()
            stamps = {each.path.name: each.stamp for each in ready if each.path not in unread}
            # The record of files is read at every look, so it must not outgrow the folder.
            gone = read.keys() - unchanged if len(read) > 2 * len(unchanged) + 1000 else ()
            state.mark_read(stamps, gone)
        return alerts

    def _take_files(
        self, state: stored.State, paths: Sequence[Path], unchanged: set[str]
    ) -> list[Alert]:
        self._refuse_arrays()
        held, parts = self._held(state), dict[str, Part]()
        for path in paths:
            if part := self._read(state, path, held, next(iter(parts.values()), None)):
                parts[path.name] = part
        if not parts:
            return []
        if held is not None and state.sources.file not in unchanged:
            held = self._without_leap(state, held, [*parts.values()], padded=True)
        elif held is not None and intake.leap(held, [*parts.values()], padded=True) is not None:
            self.notes.append(
                f"{state.sources.file} reaches {label_text(held.labels[-1])}, far ahead of the new "
                "steps, so they get no scan. If that date is mistyped, correct or remove the file."
            )
        name, last = max(reversed(parts.items()), key=lambda item: item[1].times.max())
        if held is None or last.times.max() >= held.times[-1]:
            state.sources.file = name
        return self._take(state, held, [*parts.values()])

    def _refuse_arrays(self) -> None:
        if self._adds:
            raise InputError(
                "deliveries='add' (--deliveries add) is for tables, and an array replaces its "
                "steps. Leave it out for this delivery."
            )

    def _take_tables(
        self,
        state: stored.State,
        tables: Sequence[Any],
        earlier: Sequence[Path] = (),
        *,
        strict: bool = False,
    ) -> list[Alert]:
        """Take tables in and judge their steps. Unless ``strict``, a bad one is only rejected."""
        held = self._held(state)
        array = None if held is None else intake.as_array([held])
        stock = Stock(state, array, self._table or {}, self._routine)
        for table in tables:
            try:
                stock.take(table, add=self._adds, texts=self._line_list is not None)
            except NoRowsError:
                source = table if isinstance(table, Path) else "the table"
                stock.notes.append(f"There are no rows in {source}, so it adds no step.")
            except InputError as error:
                if strict:
                    raise
                self.rejected[table] = str(error)
        alerts, said = [], []
        if (news := stock.news()) is not None:
            part = intake.part_of(stock.array, self._routine.request, "the tables")
            if held is not None and part.times[-1] < held.times[-1]:
                self._forget_after(state, part)
            merged = dataclasses.replace(
                intake.merge(None, [part], None),
                done=news.done,
                revised=news.revised,
                late=news.late,
                incomplete=stock.incomplete,
            )
            with stock.judged():
                self._note([*stock.notes, *stock.warnings])
                alerts, said = self._advance(state, merged), [news.words]
        if self._line_list is not None:
            said += write_outbreaks(self._line_list, stock, earlier)
        stock.close(listed=self._line_list is not None)
        self._note([*stock.notes, *said])
        for warning in stock.warnings:
            warnings.warn(for_python(warning), DeliveryWarning, stacklevel=3)
        return alerts

    def _forget_after(self, state: stored.State, record: Part) -> None:
        """Forget the verdicts on steps that the record no longer reaches."""
        progress, recent, last = state.progress, state.section("recent"), plain(record.labels[-1])
        progress.outbreaks = [o for o in progress.outbreaks if o["time"] <= record.times[-1]]
        for key in recent.keys() & {"steps", "alerts"}:
            recent[key] = [each for each in recent[key] if each["time"] <= last]
        if not recent.get("steps"):
            recent.clear()
        state.sources.incomplete = False

    def _start(self) -> None:
        self.waiting, self.rejected, self.notes = {}, {}, []
        self.steps = self.scans = 0

    def _note(self, notes: Sequence[str]) -> None:
        self.notes += [note for note in dict.fromkeys(notes) if note not in self.notes]

    def _held(self, state: stored.State) -> Part | None:
        window = state.window()
        if window is None:
            return None
        source = f"the steps kept in {self._folder}"
        names = set(map(str, window.data_vars)) | (
            intake.CARRIED if PLACE in window.dims else set()
        )
        return Part.of(source, window, state.progress.variable, names - {state.progress.variable})

    def _check(self, state: stored.State, part: Part, held: Part | None, like: Part) -> None:
        part.require_like(like)
        if held is not None and self._routine.reference is not None and state.progress.scans:
            intake.refuse_closer(part, held)

    def _read(
        self, state: stored.State, path: Path, held: Part | None, first: Part | None
    ) -> Part | None:
        request = self._routine.request
        try:
            check_readable(path)
        except InputError as error:
            self.waiting[path] = str(error)
            return None
        try:
            part = read_part(path, request.variable, request.baselines)
            if PLACE in part.dims:
                part = read_part(path, request.variable, request.baselines | intake.CARRIED)
            intake.refuse_repeats(part)
            self._check(state, part, held, held or first or part)
        except InputError as error:
            self.rejected[path] = str(error)
            return None
        return part

    def _without_leap(
        self, state: stored.State, held: Part, new: Sequence[Part], *, padded: bool
    ) -> Part | None:
        """Drop the held steps that a mistyped date made, and the outbreaks that came of them."""
        if (stop := intake.leap(held, new, padded)) is None:
            return held
        progress, state.sources.incomplete = state.progress, False
        progress.outbreaks = [o for o in progress.outbreaks if o["time"] < held.times[stop]]
        return intake.cut(held, stop, self.notes)

    def _take(self, state: stored.State, held: Part | None, new: Sequence[Part]) -> list[Alert]:
        routine = self._routine
        merged = intake.merge(held, new, routine.window, history=routine.reference is not None)
        return self._advance(state, merged)

    def _advance(self, state: stored.State, merged: intake.Merged) -> list[Alert]:
        routine = self._routine.keeping_to(state.progress.model)
        # Steps that came late have had their part in the warm-up too.
        state.progress.steps = max(state.progress.steps, merged.done)
        self._note(merged.notes)
        alerts: list[Alert] = []
        with attended(routine.request) as request:
            for news in advance(state, routine.asking(request), merged):
                alerts += news.alerts
                self.steps += news.steps
                self.scans += news.scans
                self._note(news.notes)
        return alerts
