"""A result in sentences for a reader who knows no statistics. All is plain text."""

from __future__ import annotations

import calendar
import math
import re
from typing import NamedTuple

import numpy as np
import xarray as xr

from geoscan.coords.wording import count_text, label_text, number_text, span_text
from geoscan.models import MODELS
from geoscan.result import summary
from geoscan.result.dataset import grid_axes, options_used, place_dim

DATE = re.compile(r"(\d{4,})-(\d\d)-(\d\d)(?:T(\d\d)(?::(\d\d))?.*)?")
POWER = re.compile(r"\b([kcm]?m|k?g|s|h|d|day|yr|K|W)(?:\^|\*\*)?(-?[1-4])\b")
SUPERSCRIPTS = str.maketrans("-1234", "⁻¹²³⁴")
#: An event lists this many of its blocks.
MOST_PARTS = 4


class Account(NamedTuple):
    """One event in words, with a line for each of its blocks if it has several."""

    numbers: list[int]
    significant: bool
    heading: str
    text: str
    parts: list[str]


def title(blocks: xr.Dataset, subject: str) -> str:
    """Give the answer in a few words."""
    if not summary.is_tested(blocks):
        return f"{count_text(blocks.sizes['block'], 'untested block')} in {subject}"
    noun = "event" if grid_axes(blocks)["time"] else "area" if place_dim(blocks) else "block"
    if count := sum(bool(event["significant"].any()) for event in summary.events(blocks)):
        return f"{count_text(count, f'unusual {noun}')} in {subject}"
    if blocks.sizes["block"]:
        return f"The strongest {noun} in {subject} could be chance"
    return f"Nothing unusual found in {subject}"


def opening(blocks: xr.Dataset, subject: str) -> list[str]:
    """Tell the strongest finding, and whether there are more."""
    if not blocks.sizes["block"]:
        values = np.ravel(blocks.attrs["global_p_value"])
        known = len(values) == 1 and not math.isnan(values[0])
        p_value = f" (p = {values[0]:.2g} for the strongest)" if known else ""
        return [f"No part of the data stands out by more than chance would explain{p_value}."]
    first, *others = summary.events(blocks)
    best = first.isel(block=0)
    where, when = place(best), period(best)
    setting = [f"in {where}"] * bool(where) + [f"{_preposition(when)} {when}"] * bool(when)
    text = _capital(", ".join([*setting, _effect(best, subject)])) + "."
    more = []
    if first.sizes["block"] > 1:
        during = f", {period(first)}" if period(first) else ""
        more.append(f"This is the strongest of {first.sizes['block']} parts of one event{during}.")
    if count := sum(bool(event["significant"].any()) for event in others):
        more.append(
            f"{count_text(count, 'other finding')} {'is' if count == 1 else 'are'} described below."
        )
    return [text, " ".join([_chance(best), *more])]


def account(event: xr.Dataset, subject: str) -> Account:
    """Tell where and when one event was, how large and how sure."""
    blocks, numbers = summary.each_block(event), event["block"].values.tolist()
    significant = bool(event["significant"].any())
    if len(blocks) == 1:
        return Account(numbers, significant, _heading(blocks[0]), _details(blocks[0], subject), [])
    where = summary.place_names(event) if place_dim(event) else ""
    heading = ", ".join(filter(None, [f"Event {int(event['event'][0])}", where, period(event)]))
    text = f"These {len(blocks)} blocks touch, so they are taken as one event."
    if len(blocks) > MOST_PARTS:
        text += f" The strongest {MOST_PARTS} follow, and the table has the rest."
    parts = [f"{_heading(blocks[0])}. {_details(blocks[0], subject)}"]
    for block in blocks[1:MOST_PARTS]:
        doubt = " (not significant)" * bool(significant and not block["significant"])
        parts.append(f"{_heading(block)}: {_effect(block, subject)}{doubt}.")
    return Account(numbers, significant, heading, text, parts)


def period(blocks: xr.Dataset) -> str:
    """Word when some blocks were, such as ``2 to 13 August 2003``; empty if they have no times."""
    if (ends := summary.first_and_last(blocks)) is None:
        return ""
    first, last = (_date(end, blocks) for end in ends)
    if not first or not last:
        return f"{grid_axes(blocks)['time']} {span_text(*ends)}"
    shared = 0
    while shared < len(first) and first[-1 - shared] == last[-1 - shared]:
        shared += 1
    start = " ".join(first[: len(first) - shared]).removesuffix(" on")
    return " to ".join(filter(None, [start, " ".join(last)]))


def _preposition(when: str) -> str:
    if " to " in when:
        return "from"
    if re.fullmatch(r"([A-Z]\w+ )?\d+", when):
        return "in"
    return "on" if re.match(r"\d+ ", when) else "at"


def _date(label: object, blocks: xr.Dataset) -> list[str]:
    """Return the words of a date, as fine as the blocks' steps; none if the label is no date."""
    if (match := DATE.fullmatch(label_text(label))) is None:
        return []
    year, month, day, hour, minute = match.groups()
    words = [
        f"{hour or '00'}:{minute or '00'} on",
        str(int(day)),
        calendar.month_name[int(month)],
        year,
    ]
    dim = grid_axes(blocks)["time"]
    steps = blocks[f"{dim}_stop_index"] - blocks[f"{dim}_start_index"]
    days = float((blocks.get("duration", steps) / steps).min())
    aligned = "first_day" not in blocks or label_text(np.ravel(blocks["first_day"])[0]).endswith(
        "-01"
    )
    if days >= 28 and aligned:
        return words[3:] if days >= 360 and "first_day" not in blocks else words[2:]
    return words if days < 1 else words[1:]


def place(block: xr.Dataset) -> str:
    """Word where one block lies, with any other dims that it spans."""
    axes, ranges = grid_axes(block), summary.extents(block)
    ranges.pop(axes["dates"].get(axes["time"], axes["time"]), None)
    parts = []
    if place_dim(block) is not None:
        parts.append(summary.place_names(block, 4))
    elif math.isfinite(float(block.get("lat_south", math.nan))):
        for dim in (axes["y"], axes["x"]):
            ranges.pop(dim, None)
        parts.append(f"the area {_degrees(block, 'lat', 'NS')}, {_degrees(block, 'lon', 'EW')}")
    return ", ".join([*parts, *(f"{dim} {words}" for dim, words in ranges.items())])


def _degrees(block: xr.Dataset, name: str, sides: str) -> str:
    ends = ("south", "north") if name == "lat" else ("west", "east")
    low, high = (float(block[f"{name}_{end}"]) for end in ends)
    if high - low > 359.9:
        return "all longitudes"
    digits = max(1 - math.floor(math.log10(3 * ((high - low) % 360) or 0.1)), 0)
    signed = ((value + 180) % 360 - 180 for value in (low, high))
    words = (
        f"{round(abs(value), digits):g}°{sides[value < 0] * (value % 180 != 0)}" for value in signed
    )
    return " to ".join(dict.fromkeys(words))


def _heading(block: xr.Dataset) -> str:
    where = place(block).removeprefix("the area ") if place_dim(block) is None else place(block)
    return ", ".join(filter(None, [f"Block {int(block['block'])}", where, period(block)]))


def _effect(block: xr.Dataset, subject: str) -> str:
    if "relative_risk" in block:
        ratio = f"{_rounded(float(block['relative_risk']))} times"
        if not MODELS[block.attrs["model"]].counts:
            return f"{subject} was {ratio} its expected level"
        observed, expected = (_rounded(float(block[name])) for name in ("observed", "expected"))
        things = subject if subject.endswith("s") else "cases"
        return f"there were {observed} {things} where {expected} were expected, {ratio} as many"
    if math.isnan(float(block.get("mean_anomaly", math.nan))):
        shift = _departure(block["mean_shift"])
        return f"{subject} was on average {shift} its expected level"
    text = f"{subject} was on average {_departure(block['mean_anomaly'])} normal"
    text += f", peaking at {_departure(block['peak_anomaly'])} in one spot"
    if "peak_time" in block and grid_axes(block)["time"]:
        when = " ".join(_date(block["peak_time"].values[()], block))
        text += f" {_preposition(when)} {when}" if when else ""
    return text


def _departure(value: xr.DataArray) -> str:
    return raised(summary.departure(value, 3))


def raised(text: str) -> str:
    """Set the powers of common units as superscripts, so that ``m^-2`` reads m⁻²."""
    return POWER.sub(lambda power: power[1] + power[2].translate(SUPERSCRIPTS), text)


def _details(block: xr.Dataset, subject: str) -> str:
    sentences = [f"{_capital(_effect(block, subject))}"]
    if interval := summary.risk_interval(block):
        sentences[0] += f" (95% interval {interval})"
    area, people = (float(block.get(name, math.nan)) for name in ("area_km2", "population"))
    sizes = [count_text(int(block["n_places"]), "place")] if place_dim(block) else []
    sizes += [f"{_rounded(float(f'{area:.3g}'))} km²"] if math.isfinite(area) else []
    sizes += [f"a population of {_rounded(people)}"] if math.isfinite(people) else []
    if sizes:
        sentences.append(f"It covers {summary.listed(sizes)}")
    return f"{'. '.join(sentences)}. {_chance(block)}"


def _chance(block: xr.Dataset) -> str:
    if math.isnan(p_value := float(block["p_value"])):
        return "It was not tested, so chance may explain it."
    counts = np.ravel(block.attrs["n_sim"])
    least = np.isclose(p_value * (1 + counts), 1).any()
    verdict = (
        "Chance is unlikely to explain this"
        if block["significant"]
        else "Chance could explain this"
    )
    if block["significant"] and not least and p_value > block.attrs["alpha"] / 2:
        verdict = "This only just passes the test against chance"
    share = f"1 in {1 / p_value:,.0f}" if p_value < 0.1 else f"{min(100 * p_value, 99):.0f} in 100"
    searches = "checks" if options_used(block)["prospective"] else "searches"
    text = (
        f"{verdict}: with nothing going on, {'at most' if least else 'about'} {share} {searches} "
        f"would find something as strong (p = {p_value:.3g})."
    )
    if years := summary.return_period(block):
        text += " Its return period, the time between such chance finds anywhere in the area, is "
        text += f"{years}."
    return text


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e12 else number_text(float(f"{value:.3g}"))


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]
