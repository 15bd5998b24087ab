"""Measurements judged against a reference: fitted once a year, from the steps before that year."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
import xarray as xr

from geoscan.api.plane import plane_of
from geoscan.api.request import Request, default_dims, noted
from geoscan.api.single import Setting
from geoscan.climatology.anomalies import anomalies_from, climatology_of
from geoscan.climatology.dataset import from_dataset
from geoscan.climatology.seasons import clock
from geoscan.coords.earth.bounds import with_cell_metadata
from geoscan.coords.layout import Selection
from geoscan.coords.time import dates
from geoscan.coords.values.scores import TYPICAL
from geoscan.core.source import Source
from geoscan.errors import HistoryError
from geoscan.io.parts import Part
from geoscan.models.pace import Pace
from geoscan.monitor.history import History
from geoscan.monitor.intake import steps_of
from geoscan.monitor.outbreaks import Found
from geoscan.monitor.reference import FEWEST_STEPS, Reference, years_of
from geoscan.monitor.verdict import Verdict, total_of
from geoscan.result.provenance import Scan
from geoscan.scan.calibration import TIE
from geoscan.scan.engine import axes_of
from geoscan.scan.past.measured import FOLDS, Gauge, Past

#: The longest sums, in days or shorter steps, and in longer ones: a heatwave, and a dry season.
LONGEST_DAILY, LONGEST = 8, 4
#: An event outlasts this many quiet steps, as a marine heatwave does (Hobday et al., 2016).
LULL = 2
#: The values that are scored at a time, and the scores of the past that are held between passes.
RUN_VALUES, HELD_VALUES = 1 << 23, 1 << 25
#: How unlikely it must be that so many of the past's events fall in its latest part.
DRIFT = 0.01
DRIFTING = (
    "Most past alerts would have come in the latest years, so the record is moving away from the "
    "climatology, and alerts may come more often than stated. Use a later reference, or "
    "trend=True (--trend)."
)
SHORT = "The record has fewer years than the reference names, so those that it has are used."
BLANK = "The latest step has no data."
FORESEEN = "The climatology was fitted to steps that are now judged, so they look more usual."


@dataclass(frozen=True)
class Watcher:
    """Judges the steps of the record that ``history`` has just taken in."""

    request: Request
    reference: Reference
    window: int
    idle: Sequence[str]
    history: History

    def verdicts(
        self, data: xr.Dataset, like: Part, steps: Sequence[int], started: bool
    ) -> Iterator[Verdict]:
        """Judge some steps in turn. Unless the user ``started`` there, early years wait unsaid."""
        labels = self.history.dates
        years, times = years_of(labels), dates.seconds(labels)
        length = max(self.window, RUN_VALUES * len(labels) // data[like.name].size)
        for year, group in itertools.groupby(steps, lambda step: int(years[step])):
            due, why = list(group), ""
            try:
                fit = self.history.fit(year) or self._fit(year, labels[due[-1]])
                early = [step for step in due if times[step] < fit.attrs["until"]]
            except HistoryError as error:
                early, why = due, str(error)
            if early and (started or early[-1] == steps[-1]):
                why = why or self.reference.unfinished(labels[early[-1]])
            else:
                why = ""
            yield from (Verdict(step, notes=[why] * bool(why), waiting=True) for step in early)
            for first in range(len(early), len(due), length):
                yield from self._run(data, like, due[first : first + length], fit)

    def _fit(self, year: int, last: Any) -> xr.Dataset:
        """Fit the climatology, and put beside it how its scores have varied."""
        history, reference, labels = self.history, self.reference, self.history.labels()
        period = reference.fitted(labels)
        if period.stop and labels[period.stop - 1] >= last:
            raise HistoryError(reference.unfinished(last))
        past = reference.past(labels, year, 1 / self.request.options["alpha"])
        keywords = dict(self.request.anomalies or {})
        with noted() as notes:
            if (fit := keywords.get("climatology")) is None:
                keywords["reference"] = reference.period
                fit = climatology_of(history.steps(period if period.stop else past), **keywords)
            scores = anomalies_from(history.steps(past), fit, short=True)
        scores = scores.load() if scores.size <= HELD_VALUES else scores
        setting = self._setting(scores, exposure=None, regions=None)
        pace = Pace(setting.layout.domain.steps_per_year)
        least, most = (getattr(_sides(setting)[0], end) for end in ("least", "most"))
        longest = min(max(LONGEST_DAILY if pace.per_day else LONGEST, least), most, self.window)
        durations = [least << k for k in range(max(longest // least, 1).bit_length())]
        pasts = []
        for place, gauge, source in self._gauges(setting, durations).values():
            pasts.append(learnt := gauge.learn(source))
            if _is_known(learnt) and _drifts(learnt, gauge.calibration(learnt).critical_value):
                notes.append(f"In the scan of {place}: " * bool(place) + DRIFTING)
        if not any(map(_is_known, pasts)):
            raise HistoryError(
                f"Steps of {year} are kept but not judged, as the years before have under "
                f"{FEWEST_STEPS} steps with data. Add earlier years."
            )
        notes += [SHORT] * reference.lacks_years(labels[period if period.stop else past])
        new_year = dates.month_starts(np.array([12 * (year - 1970)]), labels)[0]
        fit = fit.assign(
            past_durations=("past_duration", durations),
            past_weights=(("past_scan", "past_cell"), [each.weights for each in pasts]),
            past_scales=(("past_scan", "past_duration", "past_zone"), [p.scales for p in pasts]),
            past_scores=(("past_scan", "past_step"), [each.scores for each in pasts]),
        ).assign_attrs(
            until=max(new_year, dates.seconds(labels[past.stop - 1 : past.stop])[0] + 1),
            steps=past.stop - past.start,
            typical=float(scores.attrs[TYPICAL].split()[0]),
            warnings="\n".join(dict.fromkeys(notes)),
        )
        history.keep(year, fit.drop_encoding(), reference.needed(labels, year))
        return fit

    def _run(
        self, data: xr.Dataset, like: Part, steps: Sequence[int], fit: xr.Dataset
    ) -> Iterator[Verdict]:
        """Score some steps at once, and look closer at each that alerts."""
        base = max(0, steps[0] + 1 - self.window)
        run = steps_of(data, like, base, steps[-1] + 1)
        with noted() as notes:
            scores = anomalies_from(with_cell_metadata(run[like.name], run), fit, short=True)
        setting = self._setting(scores)
        always = [*self.idle, *fit.attrs["warnings"].splitlines(), *notes, *setting.cautions]
        fitted = from_dataset(fit, scores.name)[0]
        foreseen = clock(self.history.dates[base:], fitted.sampling.monthly) <= fitted.times[-1]
        time, durations = setting.layout.time, fit["past_durations"].values.tolist()
        assert time is not None
        pasts = _pasts(fit)
        courses = {
            place: (gauge.best(source, past), gauge.calibration(past).critical_value)
            for number, (place, gauge, source) in self._gauges(setting, durations).items()
            if _is_known(past := pasts[number])
        }
        for step in steps:
            at = step - base
            notes = always + [FORESEEN] * bool(foreseen[at])
            scans = {place: (best[time.cell_of(at)], bar) for place, (best, bar) in courses.items()}
            span, found = {like.dim: slice(max(0, at + 1 - self.window), at + 1)}, None
            if any(score - TIE > bar for score, bar in scans.values()):
                blocks, best = self._events(scores.isel(span), durations, pasts)
                scans = {place: (best[place], bar) for place, (_, bar) in scans.items()}
                if blocks.sizes["block"]:
                    blocks.attrs["warnings"] = "\n".join(notes)
                    labels = run[like.clock].values[span[like.dim]]
                    found = Found(blocks, labels, like.dim, self.window)
            verdict = Verdict.of(step, scans, found=found, model="gaussian", notes=notes, lull=LULL)
            gap = time.cell_of(at) - time.cell_of(max(at - 1, 0)) - 1
            verdict = verdict._replace(resumed=gap > max(LULL, *durations))
            if math.isnan(verdict.score):
                verdict = Verdict(step, notes=[BLANK] * (step == steps[-1]))
            window = steps_of(run.isel(span), like, 0, self.window) if step == steps[-1] else None
            yield verdict._replace(window=window, total=total_of(run, like, at))

    def _events(
        self, scores: xr.DataArray, durations: Sequence[int], pasts: Sequence[Past]
    ) -> tuple[xr.Dataset, dict[str, float]]:
        """Return the events that reach the last step, and each scan's best score."""
        setting = self._setting(scores)
        selections: list[Selection] = list(setting.layout.selections())
        scans = [
            Scan(selections[number], place, gauge.outcome(source, pasts[number]))
            for number, (place, gauge, source) in self._gauges(setting, durations).items()
            if _is_known(pasts[number])
        ]
        best = {scan.place: scan.outcome.best_score for scan in scans}
        return setting.result("gaussian", "gaussian", scans), best

    def _setting(self, scores: xr.DataArray, **changed: Any) -> Setting:
        options = self.request.options | changed
        return Setting.of(scores, options | {"dims": options.get("dims") or default_dims(scores)})

    def _gauges(
        self, setting: Setting, durations: Sequence[int]
    ) -> dict[int, tuple[str, Gauge, Source]]:
        """Return for each scan its name, its gauge and its scores."""
        layout, gauges = setting.layout, {}
        for number, selection in enumerate(layout.selections()):
            plane, _ = plane_of(layout, setting.overlays.surface, selection)
            gauge = Gauge(plane, _sides(setting), durations, setting.options)
            source = layout.source(setting.data.variable, selection)
            gauges[number] = layout.place(selection), gauge, source
        return gauges


def _sides(setting: Setting) -> Any:
    return axes_of(setting.layout.domain, (1,) * len(setting.layout.shape), setting.options)


def _pasts(fit: xr.Dataset) -> list[Past]:
    columns = (fit[f"past_{field.name}"].values for field in dataclasses.fields(Past))
    return [Past(*each) for each in zip(*columns, strict=True)]


def _is_known(past: Past) -> bool:
    return bool(np.isfinite(past.scores).sum() >= FEWEST_STEPS)


def _drifts(past: Past, threshold: float) -> bool:
    """Whether too many of the events of the past began in its last part."""
    alerts = np.flatnonzero(past.scores[np.isfinite(past.scores)] > threshold)
    starts = alerts[np.diff(alerts, prepend=-LULL - 2) > LULL + 1]
    late = np.count_nonzero(starts * FOLDS >= (FOLDS - 1) * np.isfinite(past.scores).sum())
    return bool(late and scipy.special.bdtrc(late - 1, len(starts), 1 / FOLDS) < DRIFT)
