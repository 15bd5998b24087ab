"""How one step is judged from what was known at the time. The monitor and backtest share it."""

from __future__ import annotations

import dataclasses
import math
import numbers
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geoscan.api.request import Request
from geoscan.coords.delays import has_delays, without_delays
from geoscan.coords.earth.bounds import with_cell_metadata
from geoscan.coords.layout import space_and_time
from geoscan.coords.settings import as_model
from geoscan.coords.time import dates
from geoscan.coords.wording import label_text
from geoscan.core.validation import INFINITE
from geoscan.errors import HistoryError, InputError, idle_warning
from geoscan.io.parts import Part
from geoscan.models import kind_of
from geoscan.models.counts.cases import NEGATIVE
from geoscan.models.gaussian import Gaussian
from geoscan.models.permutation import Permutation
from geoscan.monitor.delays import Triangles, as_known, delay_warnings
from geoscan.monitor.ending import ongoing
from geoscan.monitor.history import History
from geoscan.monitor.intake import CARRIED, steps_of
from geoscan.monitor.outbreaks import Found
from geoscan.monitor.reference import Reference, as_keywords
from geoscan.monitor.verdict import Verdict, total_of
from geoscan.monitor.watching import Watcher
from geoscan.result.provenance import Scan
from geoscan.scan.options import KEYWORDS, SIMULATED

#: Null maxima beyond the threshold. All steps may share them, so their error does not average out.
TAIL_DRAWS = 10
#: It takes a million replicates, and is over two centuries of daily steps.
MAX_RECURRENCE = 100_000
#: The defaults of ``window`` and ``warm_up``: a month and a week of daily data.
USUAL_WINDOW, USUAL_WARM_UP = 30, 7
#: How the settings record an array with dates, which grows from week to week.
ALONG_TIME = "an array along time"
OF_OTHER_SCANS = ("joint", "search", "penalty", "min_cases", "min_risk")
FIXED = {
    "alpha": "Set recurrence, which is 1 / alpha.",
    "top": "It reports only blocks that reach recurrence.",
    "reference": "Give it to the anomalies, as in anomalies={'reference': '30Y'}.",
}
UNCALIBRATED = (
    "The climatology or the autocorrelation is estimated from the window alone, so alerts may come "
    "far more often than stated. Give years of history and anomalies={'reference': '30Y'} "
    "(--reference 30Y)."
)


@dataclass(frozen=True)
class Routine:
    """The scan of one step, whose significant blocks are those that reach ``recurrence``."""

    request: Request
    recurrence: float
    #: The latest steps that a scan sees; None for a model that learns from them all.
    window: int | None
    warm_up: int
    start: Any
    #: What is said of the arguments that have no use.
    idle: Sequence[str]
    #: What measurements are judged against, if not the window.
    reference: Reference | None = None

    @classmethod
    def of(
        cls,
        variable: str | None,
        model: object,
        options: dict[str, Any],
        *,
        recurrence: Any,
        window: object,
        warm_up: object,
        start: object,
        anomalies: Any,
    ) -> Routine:
        """Check the arguments of ``Monitor`` and ``backtest``."""
        steps = _whole("window", window, 1)
        usual = min(USUAL_WARM_UP, steps - 1)
        quiet = _whole("warm_up", usual if warm_up is None else warm_up, 0)
        kind = kind_of(as_model(model))
        learns = kind is not None and kind.learns
        anomalies = as_keywords(anomalies)
        if (reference := _reference(model, anomalies, options)) is not None:
            given = (
                key for key in SIMULATED if options.get(key) not in (None, KEYWORDS[key].default)
            )
            idle = [idle_warning(key, "The threshold comes from the past") for key in given]
            options = {key: value for key, value in options.items() if key not in SIMULATED}
            request = _request(variable, "gaussian", anomalies, recurrence, options, False)
            return cls(
                request, float(recurrence), steps, quiet if warm_up else 0, start, idle, reference
            )
        request = _request(variable, model, anomalies, recurrence, options, simulates=not learns)
        if learns and request.anomalies is not None:
            raise InputError(
                "Endemic learns the season and the trend from the counts. Drop anomalies."
            )
        idle = [idle_warning("window", "Endemic learns from all the steps")] * (
            steps != USUAL_WINDOW
        )
        return cls(request, float(recurrence), None if learns else steps, quiet, start, idle)

    def settings(self) -> dict[str, Any]:
        """Return all that shapes the alerts, in JSON's types."""
        settings = self.request.settings() | {"recurrence": self.recurrence}
        settings.pop("alpha", None)
        if self.window is None:
            settings.pop("n_sim", None)
        else:
            settings["window"] = self.window
        return settings | dict.fromkeys(self._timed_arrays(), ALONG_TIME)

    def _timed_arrays(self) -> dict[str, tuple[xr.DataArray, str]]:
        """Return the model's arrays that lie along time, each with the name of that dim."""
        model = self.request.model
        return {
            name: (array, str(dim))
            for name in (() if isinstance(model, str) else model.nameable())
            if isinstance(array := getattr(model, name), xr.DataArray)
            for dim in array.indexes
            if dim == "time" or dates.is_dated(array[dim].values)
        }

    def _over(self, labels: Any) -> Request:
        """Return the request with those arrays cut to some steps. A census is left whole."""
        cut = {
            name: array.sel({dim: labels})
            for name, (array, dim) in self._timed_arrays().items()
            if np.isin(labels, array[dim].values).all()
        }
        if isinstance(model := self.request.model, str) or not cut:
            return self.request
        return dataclasses.replace(self.request, model=dataclasses.replace(model, **cut))

    def keeping_to(self, model: str | None) -> Routine:
        """Return the routine with the model that "auto" chose at the first scan."""
        if not model or self.request.model != "auto":
            return self
        return self.asking(dataclasses.replace(self.request, model=model))

    def asking(self, request: Request) -> Routine:
        """Return the routine with another request."""
        return dataclasses.replace(self, request=request)

    def first_step(self, labels: Any, earlier: int = 0) -> int:
        """Return the position of the first step to judge, when so many came before all these."""
        full = 0 if self.window is None else min(self.warm_up, self.window - 1)
        return max(self.warm_up - earlier, full, self.start_of(labels))

    def start_of(self, labels: Any) -> int:
        """Return the position of the first of these steps that is not before ``start``."""
        if (start := self.start) is None:
            return 0
        try:
            if not dates.is_dated(labels):
                return int(np.searchsorted(labels, float(start)))
            start = str(start) if isinstance(start, int | np.integer | np.datetime64) else start
            later = pd.Series(0, dates.as_index(labels)).loc[start:]
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"start={self.start!r} cannot be read as a time. Write it like the record's, such "
                f"as {label_text(labels[-1])}."
            ) from error
        return len(labels) - len(later)

    def verdicts(
        self, data: xr.Dataset, like: Part, steps: Sequence[int], history: History
    ) -> Iterator[Verdict]:
        """Judge some steps of a record in turn, each from the steps up to it."""
        if self.window is None:
            return self._learnt(data, like, steps)
        if self.reference is None:
            return self._simulated(data, like, steps, self.window)
        history.take(with_cell_metadata(data[like.name], data))
        watcher = Watcher(self.request, self.reference, self.window, self.idle, history)
        return watcher.verdicts(data, like, steps, self.start is not None)

    def _simulated(
        self, data: xr.Dataset, like: Part, steps: Sequence[int], length: int
    ) -> Iterator[Verdict]:
        routine, run, base, stop = self, data, 0, 0
        for step in steps:
            if step >= stop:  # steps are read in runs, so that a file is read twice at most
                base, stop = max(0, step + 1 - length), step + length
                run = steps_of(data, like, base, stop)
            window = steps_of(run, like, step + 1 - length - base, step + 1 - base)
            labels = window[like.clock].values
            request, known, triangles = as_known(routine._over(labels), window, like)
            known = routine._shuffleable(known, like)
            if self._is_blank(known[like.name].values):
                note = f"Nothing to scan at {label_text(labels[-1])}: the window is empty."
                yield Verdict(step, notes=[note])
                continue
            try:
                shares = triangles.known_of_all() if triangles else None
                blocks, scans = ongoing(request, known, like.name, shares)
            except HistoryError as error:
                note = f"Steps are kept but not judged while the window is too short. {error}"
                if len(labels) == length:
                    note = f"Nothing was judged, and a longer window may be needed. {error}"
                yield Verdict(step, notes=[note], waiting=True)
                continue
            stated = isinstance(getattr(self.request.model, "correlation", None), Mapping)
            correlated = blocks.attrs.get("noise") in ("shared", "local") and not stated
            if self.request.anomalies is not None or correlated:
                notes = [*blocks.attrs.get("warnings", "").splitlines(), UNCALIBRATED]
                blocks.attrs["warnings"] = "\n".join(notes)
            verdict = _verdict(step, scans, Found(blocks, labels, like.dim, 0), blocks)
            verdict = triangles.told(verdict, len(labels) - 1) if triangles else verdict
            routine = routine.keeping_to(verdict.model)
            notes = [*verdict.notes, *delay_warnings(window[like.name], like.dim, length)]
            yield verdict._replace(notes=notes, window=window, total=total_of(window, like, -1))

    def _learnt(self, data: xr.Dataset, like: Part, steps: Sequence[int]) -> Iterator[Verdict]:
        """One pass over the record judges all its steps."""
        if not steps:
            return
        record = steps_of(data, like, 0, max(steps) + 1)
        labels = record[like.clock].values
        try:
            scanned = self._over(labels).scan(record, like.name)
        except HistoryError as error:
            yield from (Verdict(step, notes=[str(error)], waiting=True) for step in steps)
            return
        triangles = Triangles(record, like) if has_delays(record[like.name]) else None
        run, notes = scanned.run, scanned.blocks.attrs.get("warnings", "").splitlines()
        stepwise = {
            note
            for scan in run.scans
            for each in scan.outcome.steps.values()
            for note in dataclasses.replace(scan, outcome=each).warnings
        }
        notes = [note for note in notes if note not in stepwise]
        assert run.layout.time is not None
        for step in steps:
            cell = run.layout.time.cell_of(step)
            scans = [
                dataclasses.replace(scan, outcome=scan.outcome.steps[cell])
                for scan in run.scans
                if cell in scan.outcome.steps
            ]
            found = None
            if any(scan.outcome.blocks for scan in scans):
                found = Found(run.build(scans), labels[: step + 1], like.dim, 1)
            verdict = _verdict(step, scans, found, scanned.blocks) if scans else Verdict(step)
            verdict = triangles.told(verdict, step) if triangles else verdict
            own = [note for scan in scans for note in scan.warnings]
            yield verdict._replace(
                notes=[*notes, *own, *self.idle], total=total_of(record, like, step)
            )

    def _shuffleable(self, window: xr.Dataset, like: Part) -> xr.Dataset:
        """Leave the places with unknown counts out of a permutation, which cannot take gaps."""
        model, cases = self.request.model, window[like.name]
        bare = like.name == "cases" and not CARRIED & window.variables.keys()
        if kind_of(model) is not Permutation and not (model == "auto" and bare):
            return window
        on_map = [dim for dim in space_and_time(cases) if dim != like.dim]
        gaps = (cases.isnull() & (cases > 0).any(on_map)).any(like.dim)
        return window.assign({like.name: cases.where(~gaps)}) if gaps.any() else window

    def _is_blank(self, values: Any) -> bool:
        """Whether a window holds no value at all, or no case where only excesses are sought."""
        kind = kind_of(self.request.model)
        counts = kind is None or kind.counts
        high = self.request.options.get("direction", "high") == "high"
        return bool(np.isnan(values).all() or (counts and high and not np.nan_to_num(values).any()))

    def check_values(self, steps: xr.Dataset, like: Part) -> None:
        """Refuse what no scan could take, in steps that are too few for one."""
        kind, values = kind_of(self.request.model), without_delays(steps[like.name])
        counts = kind is not None and kind.counts
        for fault in (INFINITE, NEGATIVE)[: 1 + counts]:
            if (failing := fault.test(values.transpose(like.dim, ...).values)).any():
                label = steps[like.clock].values[np.argwhere(failing)[0, 0]]
                raise InputError(
                    f"There is {fault.have} at {like.clock}={label_text(label)}. {fault.remedy}"
                )


def _verdict(step: int, scans: Sequence[Scan], found: Found | None, result: xr.Dataset) -> Verdict:
    return Verdict.of(
        step,
        {scan.place: (scan.outcome.best_score, scan.outcome.critical_value) for scan in scans},
        found=found if found and found.blocks.sizes["block"] else None,
        model=result.attrs["model"],
        notes=result.attrs.get("warnings", "").splitlines(),
    )


def _reference(model: Any, anomalies: Any, options: Mapping[str, Any]) -> Reference | None:
    """Return the reference that the anomalies have, if all else goes with one."""
    if not isinstance(anomalies, Mapping):
        return None
    given = anomalies.get("reference")
    if given is None and anomalies.get("climatology") is None:
        return None
    plain = isinstance(model, Gaussian) and not any(
        map(model.is_set, ("mean", "sigma", "correlation"))
    )
    if not plain and as_model(model) not in ("auto", "gaussian"):
        raise InputError(
            "With a reference, the record's own past says how anomalies vary. Drop the model and "
            "its arguments, or for counts drop the anomalies and use Endemic() (--model endemic)."
        )
    for key in OF_OTHER_SCANS:
        if options.get(key) not in (None, KEYWORDS[key].default):
            raise InputError(f"A monitor with a reference takes no {key}. Leave it out.")
    return Reference() if given is None else Reference.of(given)


def _whole(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name}={value!r} must be a whole number of steps, {least} or more.")
    return int(value)


def _request(
    variable: str | None,
    model: object,
    anomalies: Any,
    recurrence: Any,
    options: dict[str, Any],
    simulates: bool,
) -> Request:
    if not isinstance(recurrence, numbers.Real) or not 1 < float(recurrence) <= MAX_RECURRENCE:
        raise InputError(
            f"recurrence={recurrence!r} must be a number of steps above 1 and at most "
            f"{MAX_RECURRENCE:,}, such as 365."
        )
    given = options | {"reference": getattr(model, "reference", None)}
    for name, remedy in FIXED.items():
        if given.get(name) is not None:
            raise InputError(f"A monitor takes no {name}. {remedy}")
    if not options.get("prospective", True):
        raise InputError("A monitor's scans are always prospective. Drop prospective=False.")
    fixed: dict[str, Any] = {"alpha": 1 / float(recurrence), "prospective": True}
    if simulates:
        least, usual = (math.ceil(draws * float(recurrence)) - 1 for draws in (1, TAIL_DRAWS))
        n_sim = fixed["n_sim"] = options.get("n_sim", max(999, usual))
        if isinstance(n_sim, numbers.Integral) and int(n_sim) < least:
            raise InputError(
                f"With n_sim={n_sim} no block could reach recurrence={recurrence:g}. Raise n_sim "
                f"to at least {least}, or leave it out."
            )
    return Request.of(variable, model, anomalies, options | fixed, guess_dims=True)
