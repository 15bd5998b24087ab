"""A cluster in words: where, when, how large, how sure and how rare. All is plain text.

Summaries, tables, alerts, reports and titles are composed from these phrases, and need not know
whether a cluster is a box or a set of places.
"""

from __future__ import annotations

import calendar
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import xarray as xr

from geoscan.coords.places import EVERYWHERE, PLACE
from geoscan.coords.values.scores import ANOMALIES
from geoscan.coords.wording import count_text, label_text, number_text, span_text
from geoscan.models import MODELS
from geoscan.result.dataset import as_result, grid_axes, grid_sizes, options_used, place_dim
from geoscan.result.doubts import in_doubt, is_failed_check
from geoscan.result.rows import LISTS, cluster_rows
from geoscan.result.streams import STREAM_LISTS

#: Places named in full. More would bury the numbers that follow; a heading has room for half.
MOST_NAMES = 8
#: The dim and the label that a table with no place is given. They tell a reader nothing.
ONE_SERIES = (PLACE, EVERYWHERE)
#: Longer return periods (years) and recurrence intervals (steps) are told as bounds. They come
#: from a tail fit far beyond any score that was seen, so their digits mean nothing.
LONGEST_PERIOD, LONGEST_INTERVAL = 10_000, 1_000_000
#: The heading over the strongest block of each block's group, which a result calls its ``event``.
GROUPED = "group of"
CELSIUS = re.compile(r"deg(rees?)?[_ ]?C(elsius)?|Celsius", re.IGNORECASE)
ANOMALY_WORDS = {
    r"^anomalies\(.*\) fitted on": "of",
    r"; removed level([^;]*)": r" (mean\1)",
    r"(\w+) to harmonic (\d+)": r"\2-harmonic cycle of the \1",
    "; transformed": "; they are transformed",
    "gamma law": "gamma distribution",
    "spread follows": "variance changes through",
}
DATE = re.compile(r"(\d{4,})-(\d\d)-(\d\d)(?:T(\d\d)(?::(\d\d))?.*)?")


@dataclass(frozen=True)
class Description:
    """The phrases for one row of a result or one alert. One that does not apply is empty."""

    row: Mapping[str, Any]
    #: The range of labels along each dim but that of the places.
    ranges: Mapping[str, str]
    #: Which of those is time, with its first and last label; and which are the map.
    time: str | None
    ends: Sequence[str]
    map_dims: Sequence[str | None] = ()
    days_per_step: float = 1
    units: Mapping[str, str] = field(default_factory=dict)
    #: The result's attributes, of which an alert has only the model.
    attrs: Mapping[Any, Any] = field(default_factory=dict)
    #: Whether the model failed a check, so that how rare it makes the cluster is not to be told.
    doubted: bool = False

    @classmethod
    def of(cls, blocks: xr.Dataset) -> Self:
        """Describe a block; or of a group of blocks the first, with the places and times of all."""
        blocks = as_result(blocks)
        rows, axes = cluster_rows(blocks), grid_axes(blocks)
        row, dates, dim = rows[0], axes["dates"], axes["time"]
        if place_dim(blocks):
            row |= {key: [item for each in rows for item in each[key]] for key in LISTS}
        columns = {key: blocks.variables[key].values for key in row}
        labels = {key: values[0] for key, values in columns.items()}
        ranges = {name: span for name, span in _ranges(labels).items() if name not in dates}
        time, ends, days = dates.get(dim, dim), [], 1.0
        if time is not None:
            first, last = (np.sort(columns[key]) for key in _time_keys(row, time))
            ends = [label_text(first[0]), label_text(last[-1])]
            ranges[time] = span_text(*ends)
            steps = columns[f"{dim}_stop_index"] - columns[f"{dim}_start_index"]
            days = float(np.min(columns.get("duration", steps) / steps))
        for name, size in grid_sizes(blocks).items():
            if row.get(f"{name}_stop_index", 0) > size and name in options_used(blocks)["periodic"]:
                ranges[dates.get(name, name)] += " (wrapping)"
        units = {key: units_text(blocks.variables[key].attrs) for key in row}
        map_dims = axes["y"], axes["x"]
        return cls(row, ranges, time, ends, map_dims, days, units, blocks.attrs, in_doubt(blocks))

    @classmethod
    def of_alert(cls, alert: Mapping[str, Any]) -> Self:
        """Describe an alert, whose time is the range that has no positions and reaches its step."""
        ranges, time, ends = _ranges(alert), None, []
        for name in ranges:
            if f"{name}_start_index" not in alert and alert[f"{name}_end"] == alert["time"]:
                time, ends = name, [label_text(alert[key]) for key in _time_keys(alert, name)]
                ranges[time] = span_text(*ends)
        doubted = any(map(is_failed_check, alert.get("warnings", ())))
        units = dict.fromkeys(("mean_anomaly", "peak_anomaly", "mean_shift"), units_text(alert))
        timed = alert.get("duration") and "n_steps" in alert
        days = alert["duration"] / alert["n_steps"] if timed else 1
        return cls(alert, ranges, time, ends, (), days, units, {"model": alert["model"]}, doubted)

    def number(self, name: str) -> float:
        """Return a variable's value, or NaN if there is none."""
        return math.nan if (value := self.row.get(name)) is None else float(value)

    @property
    def name(self) -> str:
        """Such as ``Cluster 0``, with the number that it has along ``block``."""
        return f"{capital(noun_of(self.attrs.get('model')))} {self.row['block']}"

    @property
    def counts(self) -> bool:
        """Whether the cluster is one of cases."""
        return MODELS[self.attrs["model"]].counts

    @property
    def _of_places(self) -> bool:
        return isinstance(self.row.get("places"), list)

    def places(self, most: int = MOST_NAMES) -> str:
        """Name the places, or the first few of many. Namesakes are counted."""
        if not self._of_places:
            return ""
        named = dict(zip(self.row["places"], self.row["names"], strict=True))
        counts = Counter(named.values())
        ranked = sorted(counts, key=lambda name: (name in named, -counts[name], name))
        shown = ranked if len(ranked) <= most else ranked[: most - 1]
        words = [name if counts[name] == 1 else f"{name} ({counts[name]:,})" for name in shown]
        if counts[shown[0]] > 1:
            words[0] = f"{shown[0]} ({count_text(counts[shown[0]], 'place')})"
        rest = len(named) - sum(counts[name] for name in shown)
        return listed(words + [f"{rest:,} more"] * bool(rest))

    @property
    def bounds(self) -> str:
        """The latitudes and longitudes of a box, as finely as its size calls for."""
        return "" if self._of_places else self.degrees

    @property
    def degrees(self) -> str:
        """The same of a box or of places."""
        if not math.isfinite(self.number("lat_south")):
            return ""
        lat = _degrees(self.row["lat_south"], self.row["lat_north"], "NS")
        return f"{lat}, {_degrees(self.row['lon_west'], self.row['lon_east'], 'EW')}"

    @property
    def extent(self) -> str:
        """Where and when in the data's own labels, with the number of cells or places."""
        ranges = [f"{name} {span}" for name, span in self.ranges.items()]
        if not (places := self.places()):
            series = ("place", self.row.get("place_start")) == ONE_SERIES
            cells = count_text(self.row["n_cells"], "step" if series else "cell")
            return joined(f"{', '.join(ranges)} ({cells})", self.streams, by="; ")
        if not places.endswith(f"({(count := count_text(self.row['n_places'], 'place'))})"):
            places += f" ({count}{' in all' * ('(' in places)})"
        return joined(places, *ranges, self.streams, by="; ")

    @property
    def where(self) -> str:
        """Where for a lay reader: by name or in degrees, and along any dims besides."""
        told = (self.time, *(self.map_dims if self.bounds else ()))
        others = (f"{name} {span}" for name, span in self.ranges.items() if name not in told)
        return joined(self.places(MOST_NAMES // 2), self.bounds, *others, self.streams)

    @property
    def when(self) -> str:
        """When for a lay reader, such as ``2 to 13 August 2003``."""
        if self.time is None:
            return ""
        first, last = map(self._date, self.ends)
        if not first or not last:
            return f"{self.time} {span_text(*self.ends)}"
        while first and first[-1] == last[len(first) - 1]:
            first.pop()
        return " to ".join(filter(None, [" ".join(first).removesuffix(" on"), " ".join(last)]))

    def _date(self, label: str) -> list[str]:
        """Return the words of a date, as fine as the steps; none if the label is no date."""
        if (match := DATE.fullmatch(label)) is None:
            return []
        year, month, day, hour, minute = match.groups("00")
        words = [f"{hour}:{minute} on", str(int(day)), calendar.month_name[int(month)], year]
        days, first_day = self.days_per_step, self.row.get("first_day")
        if days >= 28 and (first_day is None or first_day.endswith("-01")):
            return words[3:] if days >= 360 and first_day is None else words[2:]
        return words if days < 1 else words[1:]

    @property
    def sizes(self) -> dict[str, str]:
        """What the labels do not show: the duration, a curved box's bounds, area and population."""
        days = self.number("duration")
        words = {
            "duration": _amount(days, "day") if days >= 1 else _amount(days * 24, "hour"),
            "within": self.bounds if "outline" in self.row else "",
            "area": self.area("valid_area_km2") or self.area("area_km2"),
            "footprint": self.area("footprint_area_km2"),
            "population": rounded(self.number("population")),
            "people in footprint": rounded(float(f"{self.number('exposure'):.3g}")),
            "regions in footprint": self.regions(),
        }
        if words["footprint"] == words["area"]:
            del words["footprint"]
        return {key: text for key, text in words.items() if text}

    def area(self, name: str) -> str:
        """Word one of the areas."""
        return "" if math.isnan(area := self.number(name)) else f"{rounded(area)} km2"

    def regions(self, most: int = MOST_NAMES) -> str:
        """Name the regions hit, or of many those with the most area covered."""
        names = self.row.get("regions", [])
        if len(names) > most:
            names = [*names[: most - 1], f"{len(names) - most + 1:,} more"]
        return listed(names)

    @property
    def coverage(self) -> str:
        """The places, area and people that it covers, then its streams and its footprint."""
        sizes = self.sizes
        places = count_text(self.row["n_places"], "place") if self._of_places else ""
        people = f"a population of {sizes['population']}" if "population" in sizes else ""
        own = listed([text for text in (places, sizes.get("area"), people) if text])
        impact = self.impact and f"{capital(self.impact)}."
        return joined(own and f"It covers {own}.", self.by_stream, impact, by=" ")

    @property
    def impact(self) -> str:
        """What lies in the footprint, which may reach beyond the bounds, as a phrase."""
        sizes = self.sizes
        people, regions = (sizes.get(f"{key} in footprint") for key in ("people", "regions"))
        parts = [
            f"covers {sizes['footprint']}" if "footprint" in sizes else "",
            f"holds {people} people" if people else "",
            f"reaches {regions}{' (by the area covered)' * (' and ' in regions)}"
            if regions
            else "",
        ]
        whole = "its whole footprint" if "footprint" in sizes else "its footprint"
        return f"{whole} {listed([*filter(None, parts)])}" if any(parts) else ""

    def effect(self, cases: str = "observed") -> str:
        """Say how far the data is from what was expected. ``cases`` names what was counted."""
        if "relative_risk" in self.row:
            ratio = f"{rounded(self.number('relative_risk')) or 'n/a'} times"
            if not self.counts:
                return f"{ratio} the expected value"
            observed, expected = (rounded(self.number(key)) for key in ("observed", "expected"))
            return f"{observed} {cases} against {expected} expected, {ratio} as many"
        if math.isnan(self.number("mean_anomaly")):
            return f"on average {self._signed('mean_shift')} the expected value"
        return f"{self._mean('mean_anomaly')}, peaking at {self._peak}"

    def _mean(self, name: str) -> str:
        return f"on average {self._signed(name)} the climatological mean"

    @property
    def streams(self) -> str:
        """Name the streams that take part, if the scan was joint."""
        names = self.row.get("streams", [])
        return f"stream{'s' * (len(names) > 1)} {listed(names)}" if names else ""

    @property
    def by_stream(self) -> str:
        """The cases of each of several streams, as a sentence."""
        parts = [
            f"{name}, {rounded(observed)} against {rounded(expected)} expected"
            for name, observed, expected in self._streams
        ]
        return f"By stream: {'; '.join(parts)}." if len(parts) > 1 else ""

    @property
    def _streams(self) -> list[tuple[str, float, float]]:
        return list(zip(*(self.row.get(key, ()) for key in STREAM_LISTS), strict=True))

    @property
    def _peak(self) -> str:
        label = label_text(self.row.get("peak_time", ""))
        when = during(" ".join(self._date(label)) or (label and f"{self.time} {label}"))
        return joined(self._signed("peak_anomaly"), "in one spot", when, by=" ")

    def _signed(self, name: str) -> str:
        value, units = self.number(name), self.units.get(name, "")
        return joined(rounded(abs(value)), units, "below" if value < 0 else "above", by=" ")

    @property
    def interval(self) -> str:
        """The confidence interval of the relative risk."""
        low, high = self.number("relative_risk_low"), self.number("relative_risk_high")
        return f"95% CI {low:.2f} to {high:.2f}" if math.isfinite(low + high) else ""

    @property
    def tested(self) -> bool:
        """Whether the cluster has a p-value."""
        return not math.isnan(self.number("p_value"))

    @property
    def _beyond_replicates(self) -> bool:
        n_sim = np.ravel(self.attrs["n_sim"])
        return bool(np.isclose(self.number("p_value") * (1 + n_sim[n_sim > 0]), 1).any())

    @property
    def _tail_p_value(self) -> str:
        tail = self.number("tail_p_value")
        told = self._beyond_replicates and tail < self.number("p_value") and not self.doubted
        return f"{tail:.1g}" if told else ""

    @property
    def significance(self) -> str:
        """How sure, in figures."""
        z = f"z = {self.number('z'):.1f}"
        if not self.tested:
            return f"{z}, not tested"
        if tail := self._tail_p_value:
            tail = f"{'far smaller' if tail == '0' else f'about {tail}'} by a tail fit"
        verdict = "significant" if self.row["significant"] else "not significant"
        verdict += " but in doubt" * (self.doubted and self.row["significant"])
        return joined(z, f"p = {self.number('p_value'):.3g}", tail, verdict)

    def chance(self, searches: str) -> str:
        """Say how sure in a sentence for a lay reader, who calls the scans ``searches``."""
        if not self.tested:
            return "It was not tested, so chance may explain it."
        p, least = self.number("p_value"), self._beyond_replicates
        if self.doubted and self.row["significant"]:
            return (
                f"It passes the test against chance (p = {p:.3g}), but the data does not fit what "
                "that test assumes, so chance may still explain it."
            )
        verdict = "Chance is unlikely to explain this"
        if not self.row["significant"]:
            verdict = "Chance could explain this"
        elif not least and p > self.attrs["alpha"] / 2:
            verdict = "This only just passes the test against chance"
        share = f"1 in {1 / p:,.0f}" if p < 0.1 else f"{100 * p:.0f} in 100"
        share = "nearly all" if p > 0.99 else f"{'at most' if least else 'about'} {share}"
        return (
            f"{verdict}: with nothing going on, {share} "
            f"{searches} would find something as strong (p = {p:.3g})."
        )

    @property
    def recurrence(self) -> str:
        """How rare in time steps, for a prospective scan."""
        if math.isnan(steps := self.number("recurrence_interval")) or self.doubted:
            return ""
        if steps > LONGEST_INTERVAL:
            return f"less than once in {LONGEST_INTERVAL:,} steps"
        # Beyond the null's scores, a whole number is the cap on the interval and no estimate.
        capped = self.row.get("return_period_extrapolated") and abs(steps - round(steps)) < 1e-6
        return f"{'less than ' * bool(capped and steps > 1)}once in {rounded(steps)} steps"

    @property
    def return_period(self) -> str:
        """How rare in years, as a sentence."""
        if math.isnan(years := self.number("return_period")) or self.doubted:
            return ""
        amount, unit = (years, "year") if years >= 1 else (years * 365.25, "day")
        text = f"about {_amount(float(f'{amount:.2g}'), unit)}"
        if self.row["return_period_extrapolated"]:
            text = f"over {LONGEST_PERIOD:,} years" if years > LONGEST_PERIOD else text
            text += " (extrapolated)"
        return f"The return period of one as strong, anywhere in the area, is {text}."

    def cells(self) -> dict[str, str]:
        """Return the cluster's row of a table, by the headings."""

        def numbers(**headings: str) -> dict[str, str]:
            return {h: number_text(self.number(k)) for k, h in headings.items() if k in self.row}

        cells = {noun_of(self.attrs["model"]): str(self.row["block"]), GROUPED: ""}
        streams = (f"{name} ({rounded(o)} against {rounded(e)})" for name, o, e in self._streams)
        cells |= {"streams": ", ".join(streams), "places": self.places()}
        cells |= {**self.ranges, **self.sizes}
        cells["cells"] = "" if self._of_places else f"{self.row['n_cells']:,}"
        if "relative_risk" in self.row:
            cells |= numbers(observed="observed", expected="expected", relative_risk="ratio")
        elif "mean_anomaly" in self.row:
            anomaly = joined("anomaly", self.units["mean_anomaly"], by=" ")
            cells |= numbers(mean_anomaly=f"mean {anomaly}", peak_anomaly=f"peak {anomaly}")
        else:
            cells |= numbers(mean_shift="mean shift")
        cells |= numbers(z="z", p_value="p")
        cells |= {} if self.doubted else numbers(recurrence_interval="recurrence")
        yes = "in doubt" if self.doubted else "yes"
        verdict = (yes if self.row["significant"] else "no") if self.tested else "not tested"
        return cells | {"tail p": self._tail_p_value, "significant": verdict}


def noun_of(model: str | None, *, watched: bool = False) -> str:
    """Return the reader's word for a block or, if ``watched``, for the alerts that share an id."""
    if model is None or model not in MODELS or not MODELS[model].counts:
        return "event"
    return "outbreak" if watched else "cluster"


def subject_phrase(model: str, subject: str) -> str:
    """Word what follows that noun: a cluster is ``of cases``, and an event ``in sst``."""
    return f"{'of' if MODELS[model].counts and subject.endswith('s') else 'in'} {subject}"


def model_text(name: str) -> str:
    """Word a model's name, such as ``negative binomial model``."""
    return f"{capital(name) if name in ('gaussian', 'poisson') else name.replace('_', ' ')} model"


def anomalies_text(attrs: Mapping[Any, Any]) -> str:
    """Word how any anomalies were taken. Data is matched to results by the text that is stored."""
    text = attrs.get(ANOMALIES, "")
    for pattern, words in ANOMALY_WORDS.items():
        text = re.sub(pattern, words, text)
    return text and f"Anomalies are standardised, against each place's climatology {text}."


def suits_table(blocks: xr.Dataset) -> bool:
    """Whether a line of a table tells all of a block. Names and a peak's date do not fit."""
    wordy = {"mean_anomaly", "regions", "streams"}
    return place_dim(blocks) is None and not wordy & set(blocks.data_vars)


def listed(items: Sequence[str]) -> str:
    """Join words with commas and a last "and"."""
    return joined(", ".join(items[:-1]), *items[-1:], by=" and ")


def joined(*phrases: str, by: str = ", ") -> str:
    """Join the phrases that are not empty."""
    return by.join(filter(None, phrases))


def capital(text: str) -> str:
    """Begin with a capital, and leave the rest as it is."""
    return text[:1].upper() + text[1:]


def units_text(attrs: Mapping[Any, Any]) -> str:
    """Word a variable's units; empty if it has none."""
    units = str(attrs.get("units", ""))
    return "" if units == "1" else "°C" if CELSIUS.fullmatch(units) else units


def bearing(degrees: float, sides: str, digits: int = 6) -> str:
    """Word a latitude or a longitude, such as ``7.5°E``. ``sides`` is ``"NS"`` or ``"EW"``."""
    degrees = round((degrees + 180) % 360 - 180, digits)
    return f"{abs(degrees):g}°{sides[int(degrees < 0)] * bool(degrees % 180)}"


def _degrees(low: float, high: float, sides: str) -> str:
    if high - low > 359.9:
        return "all longitudes"
    digits = max(1 - math.floor(math.log10(3 * ((high - low) % 360) or 0.1)), 0)
    return span_text(bearing(low, sides, digits), bearing(high, sides, digits))


def _ranges(row: Mapping[str, Any]) -> dict[str, str]:
    names = (key.removesuffix("_start") for key in row if key.endswith("_start"))
    spans = {n: span_text(row[f"{n}_start"], row[f"{n}_end"]) for n in names if f"{n}_end" in row}
    return {name: span for name, span in spans.items() if (name, span) != ONE_SERIES}


def _time_keys(row: Mapping[str, Any], time: str) -> tuple[str, str]:
    return ("first_day", "last_day") if "last_day" in row else (f"{time}_start", f"{time}_end")


def during(when: str) -> str:
    """Put the preposition before a time."""
    if " to " in when:
        return f"from {when}"
    if re.fullmatch(r"([A-Z]\w+ )?\d+", when):
        return f"in {when}"
    return when and f"{'on' if re.match(r'[0-9]+ ', when) else 'at'} {when}"


def _amount(value: float, unit: str) -> str:
    return "" if math.isnan(value) else f"{number_text(value)} {unit}{'s' * (value != 1)}"


def rounded(value: float) -> str:
    """Word a number to three figures, or a larger one whole; NaN is empty."""
    if math.isnan(value):
        return ""
    return f"{value:,.0f}" if 100 <= value < 1e12 else number_text(float(f"{value:.3g}"))
