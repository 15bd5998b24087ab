"""A catalogue of events in an analyst's words. All is plain text."""

from __future__ import annotations

import calendar
import math
import re
from collections.abc import Iterator

import xarray as xr

from geoscan.coords.wording import count_text, label_text, number_text
from geoscan.result.description import Description, anomalies_text, capital, joined, listed, rounded
from geoscan.result.scanned import directions

#: Events told in a summary. Each takes about three lines, so with the headline they fill a screen.
MOST_TOLD = 7
#: Regions named of an event in a summary or a table.
MOST_REGIONS = 6
MONTHS = "|".join(calendar.month_name[1:])
RANKING = (
    "Severity adds up area, duration and how far the anomalies pass a threshold. It ranks events "
    "and does not test them."
)
RETURN_PERIOD = (
    "A return period is the mean time between events at least as severe, anywhere on the map."
)


class Chronicled(Description):
    """The phrases for one event of a catalogue."""

    @property
    def briefly(self) -> str:
        """When, with the months cut short."""
        return re.sub(MONTHS, lambda month: month[0][:3], self.when)

    @property
    def length(self) -> str:
        """How long it lasted, in the unit that a person would choose."""
        days = self.number("duration")
        if not days >= 56 and not self.days_per_step >= 28:
            return self.sizes.get("duration", "")
        months = round(days / 30.4375) if math.isfinite(days) else 0
        if self.days_per_step >= 28:  # count the steps, as a model's year may have 360 days
            months = round(days / self.days_per_step) * round(self.days_per_step / 30.2)
        if months >= 24:
            return f"{months / 12:.2g} years"
        return count_text(months, "month") * bool(months)

    @property
    def where(self) -> str:
        """The regions of the footprint, and the box in degrees or the stations."""
        regions, part = self.regions(MOST_REGIONS), super().where
        if self._of_places and all(name.isdigit() for name in self.row["names"]):
            # Places that are only numbered are better told by where they lie.
            part = count_text(self.row["n_places"], "place" if self.ground else "station")
            part += self.degrees and f" within {self.degrees}"
        return joined(regions, part, by="; most severe in ")

    @property
    def heading(self) -> str:
        """Its name, when and where."""
        when = joined(self.when, self.length and f"({self.length})", by=" ")
        return f"{self.name}: {joined(when, self.where, by='; ')}"

    @property
    def variables(self) -> dict[str, str]:
        """What each variable's columns begin with, by its name if there are several."""
        return {name: f"{name}_" for name in directions(self.attrs)} or {"": ""}

    @property
    def intensity(self) -> str:
        """How large its anomalies were."""
        told = []
        for name, prefix in self.variables.items():
            if name:
                text = f"unusually {directions(self.attrs)[name]}"
            else:
                score = self.number("z")
                side = "below" if score < 0 else "above"
                text = f"on average {abs(score):.2g} standard deviations {side} the mean"
            if not math.isnan(self.number(f"{prefix}mean_anomaly")):
                text = self._mean(f"{prefix}mean_anomaly")
            if not name and not math.isnan(self.number("peak_anomaly")):
                text += f", peaking at {self._peak}"
            told.append(joined(name, text, by=" was "))
        return listed(told)

    @property
    def ground(self) -> str:
        """The area of its footprint, to the figures that an outline of cells can bear."""
        area = self.number("footprint_area_km2")
        return "" if math.isnan(area) else f"{large_text(area, 2 + (area >= 1e5))} km2"

    @property
    def people(self) -> str:
        """The people in its footprint."""
        return "" if math.isnan(people := self.number("exposure")) else large_text(people, 3)

    @property
    def rarity(self) -> str:
        """Its return period, such as ``40 years``."""
        if math.isnan(years := self.number("return_period")):
            return ""
        over = "over " * bool(self.row.get("return_period_extrapolated"))
        for unit, amount in (("year", years), ("month", 12 * years), ("day", 365.25 * years)):
            if (amount := float(f"{amount:.2g}")) >= 1 or unit == "day":
                break
        return f"{over}{number_text(amount)} {unit}{'s' * (amount != 1)}"

    @property
    def parent(self) -> str:
        """The number of the longer event that holds it."""
        return "" if self.row.get("parent", -1) < 0 else str(self.row["parent"])

    @property
    def account(self) -> str:
        """All that the heading does not tell: its anomalies, size, rarity and parent."""
        first = self.intensity if directions(self.attrs) else capital(self.intensity)
        exposed = self.people and f"{self.people} people exposed"
        ground = self.ground and f"its footprint covers {self.ground} in all"
        size = joined(ground, exposed, by=", with ")
        about = "about " * (not self.rarity.startswith("over"))
        return joined(
            f"{first}.",
            size and f"{capital(size)}.",
            self.rarity and f"Return period {about}{self.rarity}.",
            self.parent and f"Part of event {self.parent}.",
            by=" ",
        )

    def cells(self) -> dict[str, str]:
        """Return the event's row of a table, by the headings."""
        cells = {"event": str(self.row["block"]), "when": self.briefly, "lasting": self.length}
        cells["where"] = self.regions(MOST_REGIONS) or self.where
        for name, prefix in self.variables.items():
            for word in ("mean", "peak")[: 2 - bool(name)]:
                value = self.number(key := f"{prefix}{word}_anomaly")
                heading = joined(name or word, "anomaly", self.units.get(key, ""), by=" ")
                cells[heading] = rounded(abs(value)) and "+-"[value < 0] + rounded(abs(value))
        cells |= {"footprint": self.ground, "people exposed": self.people}
        return cells | {"return period": self.rarity, "part of": self.parent}


def entries_of(events: xr.Dataset, most: int | None = None) -> Iterator[Chronicled]:
    """Describe the first events one by one."""
    for row in range(events.sizes["block"])[:most]:
        yield Chronicled.of(events.isel(block=slice(row, row + 1)))


def subject(events: xr.Dataset, words: str = "") -> str:
    """Say what the events are of, such as ``high sst``. ``words`` is a better name for it."""
    if ways := directions(events.attrs):
        return " with ".join(f"{way} {name}" for name, way in ways.items())
    signs = set((events["z"].values < 0).tolist())
    way = " and ".join(word for word, low in (("high", False), ("low", True)) if low in signs)
    return joined(way, words or label_text(events.attrs.get("variable", "values")), by=" ")


def title(events: xr.Dataset, words: str = "") -> str:
    """Give the answer in a few words."""
    if not (count := events.sizes["block"]):
        return f"No event of {subject(events, words)} passes the threshold"
    if events["block"].values.tolist() != list(range(count)):
        return f"{count_text(count, 'event')} of {subject(events, words)}"
    most = f"{count:,} most severe events" if count > 1 else "most severe event"
    return f"The {most} of {subject(events, words)}"


def summary_lines(events: xr.Dataset, rest: str) -> Iterator[str]:
    """Yield the first events, how to read their figures, and how to see the ``rest``."""
    yield f"{title(events)}."
    for entry in entries_of(events, MOST_TOLD):
        yield from (f"{entry.heading}.", f"  {entry.account}")
    if count := events.sizes["block"]:
        more = f"Not shown: {count_text(count - MOST_TOLD, 'more event')}. {rest}"
        notes = joined(RANKING, rarity_note(events), by=" "), anomalies_text(events.attrs)
        yield from filter(None, [*notes, more * (count > MOST_TOLD)])


def rarity_note(events: xr.Dataset) -> str:
    """Explain the return periods, or their absence."""
    if "return_period" not in events:
        return ""
    known = events["return_period"].notnull()
    short = "The record cannot support a return period"
    if not known.any():
        return f"{short}."
    return RETURN_PERIOD + f" {short} for an event that has none." * (not known.all())


def large_text(value: float, figures: int) -> str:
    """Word an amount to so many figures, in millions if it has them."""
    value = float(f"{value:.{figures}g}")
    for name, size in (("billion", 1e9), ("million", 1e6)):
        if value >= size:
            return f"{value / size:.{figures}g} {name}"
    return rounded(value)
