"""A result in plain words."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from geoscan.coords.wording import count_text, degrees_text, label_text, number_text, span_text
from geoscan.core.remedies import for_python
from geoscan.result.dataset import as_result, grid_axes, grid_sizes, options_used, place_dim
from geoscan.result.regions import members

#: A block's places are named up to this many.
NAMED = 8
LONGEST_NAME = 50
#: The question that each kind of Gaussian noise asks.
QUESTIONS = {
    "local": "is this more than the place does by itself?",
    "shared": "where is the field most coherent, by one yardstick for the whole map?",
    "white": "is this more than independent cells would give?",
}
#: An extrapolated return period is told as "over" this many years, if it is more.
LONGEST_PERIOD = 10_000
CELSIUS = re.compile(r"deg(rees?)?[_ ]?C(elsius)?|Celsius", re.IGNORECASE)


def summarise(blocks: xr.Dataset) -> str:
    """Return a headline, a line for each block, and any caveats."""
    blocks = as_result(blocks)
    lines = [headline(blocks)]
    for heading, block in by_event(blocks):
        lines += [heading] * bool(heading)
        lines.append(f"Block {int(block['block'])}: {where(block)}. {finding(block)}")
    warnings = blocks.attrs.get("warnings", "").splitlines()
    return "\n".join(lines + [f"Warning: {for_python(line)}" for line in warnings])


def each_block(blocks: xr.Dataset) -> list[xr.Dataset]:
    """Return the blocks one by one."""
    return [blocks.isel(block=row) for row in range(blocks.sizes["block"])]


def events(blocks: xr.Dataset) -> list[xr.Dataset]:
    """Return the blocks of each event, in the order of their best. Older results have no events."""
    numbers = blocks.get("event", blocks["block"]).values
    return [blocks.isel(block=numbers == number) for number in dict.fromkeys(numbers.tolist())]


def by_event(blocks: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    """Yield the blocks event by event, each with the heading that goes before it, if any."""
    found = events(blocks)
    for event in found:
        heading = _event_heading(event) if len(found) < blocks.sizes["block"] else ""
        for rank, block in enumerate(each_block(event)):
            yield "" if rank else heading, block


def _event_heading(event: xr.Dataset) -> str:
    numbers = [str(number) for number in event["block"].values]
    text = f"Event {int(event['event'][0])}: block{'s' * (len(numbers) > 1)} {listed(numbers)}"
    return f"{text}, {span_text(*days)}." if (days := first_and_last(event)) else f"{text}."


def first_and_last(blocks: xr.Dataset) -> tuple[Any, Any] | None:
    """Return when the earliest of some blocks starts and the latest ends, if they have times."""
    axes = grid_axes(blocks)
    if (dim := axes["time"]) is None:
        return None
    name = axes["dates"].get(dim, dim)
    ends = ("first_day", "last_day") if "last_day" in blocks else (f"{name}_start", f"{name}_end")
    first, last = (np.sort(np.ravel(blocks[end].values)) for end in ends)
    return first[0], last[-1]


def is_tested(blocks: xr.Dataset) -> bool:
    """Whether the scan was calibrated, and so has p-values."""
    return bool(np.any(blocks.attrs["n_sim"]))


def judged_by_past(blocks: xr.Dataset) -> bool:
    """Whether the record's earlier scores stood in for simulations."""
    return "past scores" in np.ravel(blocks.attrs.get("calibration", "")).tolist()


def noises(blocks: xr.Dataset) -> list[str]:
    """Name the kinds of Gaussian noise that the scans used."""
    return [kind for kind in QUESTIONS if kind in np.ravel(blocks.attrs.get("noise", "")).tolist()]


def subject_of(array: xr.DataArray) -> str:
    """Say what an array measures."""
    words = short_name(array.name, array.attrs) or "the data"
    return words.removeprefix("standardised anomaly of ").removeprefix("number of ")


def short_name(name: object, attrs: Mapping[Any, Any]) -> str:
    """Return a variable's long name, or its start, if that is short; or else its name."""
    long_name = str(attrs.get("long_name", ""))
    for text in (long_name, re.split(r" [(@]|[,;] ", long_name)[0]):
        if 0 < len(text.removeprefix("standardised anomaly of ")) <= LONGEST_NAME:
            return text
    return "" if name is None else str(name)


def units_text(attrs: Mapping[Any, Any]) -> str:
    """Word a variable's units; empty if it has none."""
    units = str(attrs.get("units", ""))
    return "" if units == "1" else "°C" if CELSIUS.fullmatch(units) else units


def listed(items: Sequence[str]) -> str:
    """Join words with commas and a last "and"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def headline(blocks: xr.Dataset) -> str:
    """Say how many blocks are significant, and by what test."""
    attrs = blocks.attrs
    subject = f" in {attrs['variable']}" if "variable" in attrs else ""
    model = f"{attrs['model'].capitalize()} model"
    if options_used(blocks)["model"] == "auto":
        model += ", chosen from the data"
    if not is_tested(blocks):
        ranked = count_text(blocks.sizes["block"], "block")
        return f"Ranked {ranked}{subject} without testing for significance ({model})."
    significant = int(blocks["significant"].sum())
    count = count_text(significant, "significant block") if significant else "no significant block"
    simulations = count_text(int(np.max(attrs["n_sim"])), "simulation")
    if judged_by_past(blocks):
        simulations = "judged against the record's own past"
    elif np.ndim(attrs["n_sim"]):
        simulations = f"up to {simulations}"
    text = f"Found {count}{subject} at alpha = {attrs['alpha']:g} ({model}, {simulations})."
    if (n_events := len(events(blocks))) < blocks.sizes["block"]:
        text += f" Blocks that touch are one event, which makes {count_text(n_events, 'event')}."
    for noise in noises(blocks):
        text += f" The noise is taken as {noise}, which asks: {QUESTIONS[noise]}"
    if attrs["n_scans"] > 1:
        text += f" Each of {attrs['n_scans']} scans was tested by itself at that level."
    if "shortcut" in attrs:
        text += " Fewer simulations were run than asked for, to save time."
    if place_dim(blocks) and "area_km2" in blocks and blocks["area_km2"].isnull().any():
        text += " Areas are not known without the places' boundaries."
    if missing := attrs.get("n_missing_steps"):
        text += f" The scan left a gap for {count_text(int(missing), 'missing time step')}."
    return text


def extents(block: xr.Dataset) -> dict[str, str]:
    """Word one block's range along each dim but that of its places."""
    words = {}
    axes = grid_axes(block)
    if instant := axes["instant"]:
        words[instant] = label_text(block[f"{instant}_start"].values[()])
    for dim, size in grid_sizes(block).items():
        if dim == place_dim(block):
            continue
        name = axes["dates"].get(dim, dim)
        days = first_and_last(block) if dim == axes["time"] else None
        words[name] = span_text(
            *days or (block[f"{name}_{end}"].values[()] for end in ("start", "end"))
        )
        if int(block[f"{dim}_stop_index"]) > size and dim in options_used(block)["periodic"]:
            words[name] += " (wrapping)"
    return words


def place_names(blocks: xr.Dataset, most: int = NAMED) -> str:
    """Name the places of some blocks, or the first few of many. Namesakes are counted."""
    pairs = zip(members(blocks), members(blocks, "names"), strict=True)
    named = {id_: name for ids, names in pairs for id_, name in zip(ids, names, strict=True)}
    counts = Counter(named.values())
    ranked = sorted(counts, key=lambda name: (name in named, -counts[name], name))
    shown = ranked if len(ranked) <= most else ranked[: most - 1]
    words = [name if counts[name] == 1 else f"{name} ({counts[name]:,})" for name in shown]
    if counts[shown[0]] > 1:
        words[0] = f"{shown[0]} ({count_text(counts[shown[0]], 'place')})"
    rest = len(named) - sum(counts[name] for name in shown)
    return listed(words + [f"{rest:,} more"] * bool(rest))


def ground(block: xr.Dataset) -> dict[str, str]:
    """Word what one block's labels do not show: its duration, true bounds and area."""
    words = {}
    if not math.isnan(days := float(block.get("duration", math.nan))):
        amount, unit = (days, "day") if days >= 1 else (days * 24, "hour")
        words["duration"] = f"{number_text(amount)} {unit}{'' if amount == 1 else 's'}"
    if "outline" in block and place_dim(block) is None:
        south, north = (
            degrees_text(float(block[f"lat_{end}"]), "NS") for end in ("south", "north")
        )
        west, east = (degrees_text(float(block[f"lon_{end}"]), "EW") for end in ("west", "east"))
        words["within"] = f"{south} to {north}, {west} to {east}"
    if not math.isnan(area := float(block.get("area_km2", math.nan))):
        words["area"] = f"{number_text(area)} km2"
    if not math.isnan(people := float(block.get("population", math.nan))):
        words["population"] = f"population {number_text(people)}"
    return words


def where(block: xr.Dataset) -> str:
    """Say where one block lies."""
    ranges = [f"{dim} {words}" for dim, words in extents(block).items()]
    if place_dim(block) is None:
        parts = [f"{', '.join(ranges)} ({count_text(int(block['n_cells']), 'cell')})"]
    else:
        count = count_text(int(block["n_places"]), "place") + " in all" * (
            "(" in place_names(block)
        )
        parts = [f"{place_names(block)} ({count})", *ranges]
    return "; ".join([*parts, *ground(block).values()])


def finding(block: xr.Dataset) -> str:
    """Say how large one block's effect is, how sure and how rare."""
    effect, p_value = _effect(block), float(block["p_value"])
    if math.isnan(p_value):
        return f"{effect} (z = {float(block['z']):.1f}, not tested)."
    verdict = "significant" if block["significant"] else "not significant"
    chance = f"p = {p_value:.3g}"
    if (tail := tail_p_value(block)) is not None:
        chance += f", about {tail:.1g} by a tail fit" if tail else ", far smaller by a tail fit"
    text = f"{effect} (z = {float(block['z']):.1f}, {chance}, {verdict})."
    if not math.isnan(interval := float(block.get("recurrence_interval", math.nan))):
        often = number_text(interval) if interval < 1e12 else "1e+12 or more"
        text += f" Chance gives one as strong once in {often} time steps."
    elif period := return_period(block):
        text += f" Return period, between chance blocks as strong anywhere in the area: {period}."
    return text


def _effect(block: xr.Dataset) -> str:
    if "relative_risk" in block:
        text = (
            f"{number_text(float(block['observed']))} observed against "
            f"{number_text(float(block['expected']))} expected, "
            f"{float(block['relative_risk']):.2f} times as many"
        )
        if interval := risk_interval(block):
            text += f", 95% interval {interval} before allowing for the search, which exaggerates"
        return text
    if math.isnan(float(block.get("mean_anomaly", math.nan))):
        return f"On average {departure(block['mean_shift'])} the expected value"
    text = f"On average {departure(block['mean_anomaly'])} normal"
    text += f", peaking at {departure(block['peak_anomaly'])}"
    return (
        f"{text} at {label_text(block['peak_time'].values[()])}" if "peak_time" in block else text
    )


def departure(value: xr.DataArray, figures: int = 4) -> str:
    """Word a signed amount, such as ``1.5 K above``."""
    amount = number_text(float(f"{abs(float(value)):.{figures}g}"))
    words = (amount, units_text(value.attrs), "below" if value < 0 else "above")
    return " ".join(filter(None, words))


def risk_interval(block: xr.Dataset) -> str:
    """Word the confidence interval of one block's relative risk; empty if it has none."""
    low, high = (float(block.get(f"relative_risk_{end}", math.nan)) for end in ("low", "high"))
    return f"{low:.2f} to {high:.2f}" if math.isfinite(low + high) else ""


def return_period(block: xr.Dataset) -> str:
    """Word one block's return period, marked if it is extrapolated; empty if it has none."""
    if math.isnan(years := float(block.get("return_period", math.nan))):
        return ""
    amount, unit = (years, "year") if years >= 1 else (years * 365.25, "day")
    rounded = float(f"{amount:.2g}")
    text = f"about {number_text(rounded)} {unit}{'s' * (rounded != 1)}"
    if not block["return_period_extrapolated"]:
        return text
    return f"{f'over {LONGEST_PERIOD:,} years' if years > LONGEST_PERIOD else text} (extrapolated)"


def table_of(blocks: xr.Dataset) -> dict[str, list[str]]:
    """Return the columns of a table with a row for each block, by their headings."""
    rows = [_row(block) for block in each_block(blocks)]
    filled = {heading for row in rows for heading, text in row.items() if text}
    if len(events(blocks)) == len(rows):
        filled.discard("event")
    headings = dict.fromkeys(h for row in sorted(rows, key=len, reverse=True) for h in row)
    return {h: [row.get(h, "n/a") for row in rows] for h in headings if h in filled}


def _row(block: xr.Dataset) -> dict[str, str]:
    def numbers(**headings: str) -> dict[str, str]:
        return {h: number_text(float(block[name])) for name, h in headings.items() if name in block}

    row = {"block": str(int(block["block"])), **numbers(event="event")}
    if place_dim(block) is not None:
        row["places"] = place_names(block)
    row |= extents(block) | ground(block)
    if "population" in row:
        row |= numbers(population="population")
    if place_dim(block) is None:
        row["cells"] = f"{int(block['n_cells']):,}"
    if "relative_risk" in block:
        row |= numbers(observed="observed", expected="expected", relative_risk="ratio")
    elif "mean_anomaly" in block:
        units = units_text(block["mean_anomaly"].attrs)
        row |= numbers(mean_anomaly=f"mean {units}".strip(), peak_anomaly=f"peak {units}".strip())
    else:
        row |= numbers(mean_shift="mean shift")
    row |= numbers(z="z", p_value="p", recurrence_interval="recurrence")
    row["tail p"] = "" if (tail := tail_p_value(block)) is None else f"{tail:.1g}"
    verdict = "yes" if block["significant"] else "no"
    return row | {"significant": verdict if is_tested(block) else "not tested"}


def tail_p_value(block: xr.Dataset) -> float | None:
    """Return one block's tail-fitted p-value, if its score lies beyond every simulation."""
    tail, p_value = float(block.get("tail_p_value", math.nan)), float(block["p_value"])
    counts = np.ravel(block.attrs["n_sim"])
    beyond = bool(np.isclose(p_value * (1 + counts[counts > 0]), 1).any())
    return tail if beyond and tail < p_value else None
