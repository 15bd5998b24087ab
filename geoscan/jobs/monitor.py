"""``Monitor``: a prospective scan of each new time step."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import math
import numbers
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from geoscan.coords.values.arrays import as_labelled
from geoscan.coords.wording import label_text
from geoscan.errors import InputError
from geoscan.io.archive import read_part
from geoscan.io.atomic import check_writable
from geoscan.io.handles import close_files
from geoscan.io.joining import join, time_slack
from geoscan.io.netcdf import check_readable, choose_variable
from geoscan.io.parts import Part, as_times
from geoscan.jobs import state as stored
from geoscan.jobs.dask import connected
from geoscan.jobs.inbox import arrivals
from geoscan.jobs.outbreaks import Outbreak, box_of, continued
from geoscan.jobs.request import Request
from geoscan.models import MODELS, Model
from geoscan.result.rows import block_rows, plain

ALERT_FORMAT = 1
#: Null maxima beyond the threshold. All steps may share them, so their error does not average out.
TAIL_DRAWS = 10
MAX_RECURRENCE = 100_000
USUAL_WARM_UP = 7
FIXED = {
    "alpha": "Set recurrence, which is 1 / alpha.",
    "top": "It reports only blocks that reach recurrence.",
    "reference": "Its window moves on, so give the mean and sigma or let the window set them.",
}

Alert = dict[str, Any]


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
    model : Model or str
        A model or its lower-case name. Its arrays may be names of variables in the data.
    window : int
        How many of the latest steps each scan sees. It bounds the cost of an update.
    recurrence : float
        Alert on blocks that chance would give at most once in this many steps.
    warm_up : int, optional
        How many steps are only collected, before the first scan: 7, or fewer in a short window.
    alerts : path, optional
        The JSON Lines file to append to. By default ``alerts.jsonl`` in the state folder.
    anomalies : bool or mapping
        Scan departures from each cell's normal, as fitted to the window.
    **options
        The keywords of :func:`geoscan.identify`, except ``alpha`` and ``top``.

    Attributes
    ----------
    waiting, rejected : dict
        The files that the last ``poll`` put off or could not use, each with the reason.
    notes : list of str
        Late and revised steps, and doubts about the model, from the last call.
    steps, scans : int
        How many steps the last call took in, and how many of those it scanned.

    Examples
    --------
    >>> model = geoscan.Poisson(population="pop")  # doctest: +SKIP
    >>> monitor = geoscan.Monitor("state", "cases", model, recurrence=365)  # doctest: +SKIP
    >>> for alert in monitor.poll("incoming"):  # doctest: +SKIP
    ...     print(alert["outbreak"], alert["recurrence_interval"])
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
        **options: Any,
    ) -> None:
        self._folder = Path(state)
        self._log = self._folder / "alerts.jsonl" if alerts is None else Path(alerts)
        if self._log.suffix.lower() not in (".jsonl", ".ndjson", ".json", ".log"):
            raise InputError(f"Alerts are JSON Lines. End {self._log} with .jsonl.")
        if self._log.parent.resolve() != self._folder.resolve():
            check_writable(self._log)
        self._window = _whole("window", window, 1)
        usual = min(USUAL_WARM_UP, self._window - 1)
        self._warm_up = _whole("warm_up", usual if warm_up is None else warm_up, 0)
        self._request = _request(variable, model, anomalies, recurrence, options)
        self._settings = self._request.settings() | {"window": self._window}
        self._settings |= {"recurrence": float(recurrence)}
        self._settings.pop("alpha", None)
        self._start()

    def update(self, data: xr.DataArray | xr.Dataset) -> list[Alert]:
        """Take in some time steps, and scan each that is later than all before it.

        Parameters
        ----------
        data : xarray.DataArray or xarray.Dataset
            One step or many. Steps that the window holds already are replaced.

        Returns
        -------
        list of dict
            The new alerts, as they were appended to the log.
        """
        self._start()
        name, baselines = self._request.variable, self._request.baselines
        if isinstance(data, xr.DataArray):
            name = name or str(data.name or "data")
            data = (
                as_labelled(data).to_dataset(name=name) if data.ndim else data.to_dataset(name=name)
            )
        if not isinstance(data, xr.Dataset):
            raise InputError(
                f"A monitor takes a DataArray or a Dataset, not a {type(data).__name__}. Wrap the "
                "values in one with a time coordinate."
            )
        part = Part.of("the new data", data, choose_variable(data, name, baselines), baselines)
        if len(np.unique(part.times)) < len(part.times):
            raise InputError(f"The new data repeats a label of {part.clock!r}. Merge the repeats.")
        with stored.opened(self._folder, self._log, self._settings) as state:
            held = self._held(state)
            part.require_like(held or part)
            return self._take(state, held, [part])

    def poll(
        self, folder: str | os.PathLike[str], *, pattern: str = "*.nc", settle: float = 10
    ) -> list[Alert]:
        """Take in the steps of the files in a folder that are new or have changed.

        Parameters
        ----------
        folder : path
            Where the files arrive. Its subfolders and hidden files are left alone.
        pattern : str
            The names of the files to read.
        settle : float
            Seconds for which a file must have been left unchanged.

        Returns
        -------
        list of dict
            The new alerts, as they were appended to the log.
        """
        self._start()
        if not Path(folder).is_dir():
            raise InputError(f"There is no folder {folder} to watch. Check the path.")
        if Path(folder).resolve() == self._folder.resolve():
            raise InputError(f"{folder} cannot be watched and hold the state. Use two folders.")
        if not isinstance(settle, numbers.Real) or not 0 <= settle < math.inf:
            raise InputError(f"settle={settle!r} must be a number of seconds, 0 or more.")
        if "/" in pattern:
            raise InputError(f"pattern={pattern!r} has a folder in it. Give names, like '*.nc'.")
        with stored.opened(self._folder, self._log, self._settings) as state:
            new = arrivals(Path(folder), pattern, settle, state.has_read)
            self.waiting = {arrival.path: arrival.held for arrival in new if arrival.held}
            ready = [arrival for arrival in new if not arrival.held]
            held = self._held(state) if ready else None
            parts: list[Part] = []
            stamps = {}
            try:
                for arrival in ready:
                    if part := self._read(arrival.path, held or next(iter(parts), None)):
                        parts.append(part)
                        stamps[arrival.path.name] = arrival.stamp
                alerts = self._take(state, held, parts) if parts else []
            finally:
                close_files()
            state.mark_read(stamps)
        return alerts

    def _start(self) -> None:
        self.waiting, self.rejected, self.notes = {}, {}, []
        self.steps = self.scans = 0

    def _held(self, state: stored.State) -> Part | None:
        window = state.window()
        if window is None:
            return None
        source = f"the steps kept in {self._folder}"
        return Part.of(source, window, state.progress.variable, set(map(str, window.data_vars)))

    def _read(self, path: Path, like: Part | None) -> Part | None:
        try:
            check_readable(path)
        except InputError as error:
            self.waiting[path] = str(error)
            return None
        try:
            part = read_part(path, self._request.variable, self._request.baselines)
            part.require_like(like or part)
            if len(np.unique(part.times)) < len(part.times):
                raise InputError(f"{path} repeats a label of {part.clock!r}. Merge the repeats.")
        except InputError as error:
            self.rejected[path] = str(error)
            return None
        return part

    def _take(self, state: stored.State, held: Part | None, new: Sequence[Part]) -> list[Alert]:
        """Merge the parts into the window, later ones winning, and scan each new step."""
        parts = [*([held] if held else []), *new]
        first, slack = parts[0], time_slack(parts)
        whole = join(parts, "last")
        state.progress.variable = first.name
        done = 0
        if held is not None:
            times = as_times(whole[first.clock].values)
            done = int(np.searchsorted(times, held.times[-1] + slack, side="right"))
            self._note_old(new, times[max(0, done - self._window)] - slack, times[done - 1] + slack)
        total, alerts = whole.sizes[first.dim], []
        if done == total:
            state.commit(self._last_steps(whole, first, total))
        with contextlib.ExitStack() as stack:
            request = self._request
            if request.options.get("client") is not None and done < total:
                client = stack.enter_context(connected(request.options["client"]))
                request = request.with_options(client=client)
            for start in range(done, total, self._window):  # so that a file is read twice at most
                base, stop = max(0, start + 1 - self._window), min(total, start + self._window)
                run = whole.isel({first.dim: slice(base, stop)}).compute()
                for end in range(start + 1 - base, stop + 1 - base):
                    alerts += self._step(state, request, self._last_steps(run, first, end), first)
        return alerts

    def _note_old(self, parts: Sequence[Part], oldest: float, newest: float) -> None:
        for part in parts:
            if part.times.max() < oldest:
                self.notes.append(f"Ignored {part.source}: its steps lie before the window.")
            elif part.times.max() <= newest:
                self.notes.append(
                    f"Took late or revised steps from {part.source}. They count from the next scan."
                )

    def _last_steps(self, data: xr.Dataset, like: Part, end: int) -> xr.Dataset:
        """Return the window before ``end`` in one form, however its steps were delivered."""
        window = data.isel({like.dim: slice(max(0, end - self._window), end)}).compute()
        for name, variable in list(window.data_vars.variables.items()):
            if variable.dtype.kind in "iuf":
                variable = variable.copy(data=variable.values.astype(np.float64))
            if name != like.name and like.dim in variable.dims and variable.ndim > 1:
                step = variable.isel({like.dim: 0})
                variable = step if variable.broadcast_equals(step) else variable
            window[name] = variable
        return window

    def _step(
        self, state: stored.State, request: Request, window: xr.Dataset, like: Part
    ) -> list[Alert]:
        progress, labels = state.progress, window[like.clock].values
        alerts: list[Alert] = []
        if progress.steps >= self._warm_up and not self._is_blank(request, window, like):
            request = dataclasses.replace(request, model=progress.model or request.model)
            try:
                blocks = request.scan(window, like.name).blocks
            except InputError as error:
                raise InputError(
                    f"The monitor stopped at {like.clock}={label_text(labels[-1])}, and will try "
                    f"that step again. {error}"
                ) from error
            if request.model == "auto":
                progress.model = blocks.attrs["model"]
            doubts = blocks.attrs.get("warnings", "").splitlines()
            self.notes += [line for line in doubts if line not in self.notes]
            sizes = {dim: window.sizes[dim] for dim in like.dims if dim != like.dim}
            alerts = _alerts(blocks, labels, like.dim, sizes, progress)
            progress.scans += 1
            self.scans += 1
        progress.steps += 1
        state.commit(window, "".join(json.dumps(each, allow_nan=False) + "\n" for each in alerts))
        self.steps += 1
        return alerts

    def _is_blank(self, request: Request, window: xr.Dataset, like: Part) -> bool:
        """Whether the window holds no value at all, or no case where only excesses are sought."""
        values = window[like.name].values
        model = request.model if isinstance(request.model, str) else request.model.name
        counts = (model == "auto" or MODELS[model].counts) and request.options.get(
            "direction", "high"
        ) == "high"
        if np.isnan(values).all() or (counts and not np.nan_to_num(values).any()):
            present = label_text(window[like.clock].values[-1])
            self.notes.append(f"Nothing to scan at {present}: the window is empty.")
            return True
        return False


def _alerts(
    blocks: xr.Dataset, labels: Any, dim: str, sizes: dict[str, int], progress: stored.Ledger
) -> list[Alert]:
    """Number the blocks of one step by outbreak, and bring the outbreaks up to date."""
    times = as_times(labels)
    current: dict[int, Outbreak] = {}
    alerts = []
    for block in block_rows(blocks):
        start = block.pop(f"{dim}_start_index")  # positions in the window mean nothing outside it
        del block[f"{dim}_stop_index"], block["significant"]
        box = box_of(block, sizes)
        since = times[start - 1] if start else -math.inf
        known = continued(box, since, progress.outbreaks, sizes)
        progress.n_outbreaks += known is None
        number = known or progress.n_outbreaks
        outbreak = current.setdefault(number, Outbreak(id=number, time=float(times[-1]), boxes=[]))
        outbreak["boxes"].append(box)
        own = {
            "format_version": ALERT_FORMAT,
            "time": plain(labels[-1]),
            "outbreak": number,
            "status": "new" if known is None else "continuing",
            "model": blocks.attrs["model"],
            "warnings": blocks.attrs.get("warnings", "").splitlines(),
        }
        alerts.append(own | {k: _finite(v) for k, v in block.items() if k not in own})
    earlier = [o for o in progress.outbreaks if o["id"] not in current and o["time"] >= times[0]]
    progress.outbreaks = [*earlier, *current.values()]
    return alerts


def _finite(value: object) -> object:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _whole(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name}={value!r} must be a whole number of steps, {least} or more.")
    return int(value)


def _request(
    variable: str | None, model: object, anomalies: Any, recurrence: Any, options: dict[str, Any]
) -> Request:
    """Return the scan of one step, whose significant blocks are those that reach ``recurrence``."""
    if not isinstance(recurrence, numbers.Real) or not 1 < float(recurrence) <= MAX_RECURRENCE:
        raise InputError(
            f"recurrence={recurrence!r} must be a number of steps above 1 and at most "
            f"{MAX_RECURRENCE:,}, such as 365."
        )
    given = options | {"reference": getattr(model, "reference", None)}
    if isinstance(anomalies, Mapping) and anomalies.get("reference") is not None:
        given["reference"] = anomalies["reference"]
    for name, remedy in FIXED.items():
        if given.get(name) is not None:
            raise InputError(f"A monitor takes no {name}. {remedy}")
    if not options.get("prospective", True):
        raise InputError("A monitor's scans are always prospective. Drop prospective=False.")
    least = math.ceil(float(recurrence)) - 1
    n_sim = options.get("n_sim", max(999, math.ceil(TAIL_DRAWS * float(recurrence)) - 1))
    if isinstance(n_sim, numbers.Integral) and int(n_sim) < least:
        raise InputError(
            f"With n_sim={n_sim} no block could reach recurrence={recurrence:g}. Raise n_sim to at "
            f"least {least}, or leave it out."
        )
    fixed = {"alpha": 1 / float(recurrence), "prospective": True, "n_sim": n_sim}
    return Request.of(variable, model, anomalies, options | fixed, guess_dims=True)
