"""A result in plain words."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from geoscan.coords.wording import count_text, span_text
from geoscan.core.remedies import for_python
from geoscan.result.dataset import as_result, options_used
from geoscan.result.description import Description, capital, joined, lacks_areas, listed

#: A longer name would not fit one line of a panel's title.
LONGEST_NAME = 50
#: The question that each kind of Gaussian noise asks.
QUESTIONS = {
    "local": "is this more than the place does by itself?",
    "shared": "where is the field most coherent, by one yardstick for the whole map?",
    "white": "is this more than independent cells would give?",
}


def summarise(blocks: xr.Dataset) -> str:
    """Return a headline, a line for each block, and any caveats."""
    blocks = as_result(blocks)
    lines = [headline(blocks)]
    for heading, extent, evidence in entries(blocks):
        lines += [heading, f"{extent}. {evidence}"]
    lines += [f"Warning: {for_python(w)}" for w in blocks.attrs.get("warnings", "").splitlines()]
    return joined(*lines, by="\n")


def described(blocks: xr.Dataset) -> list[Description]:
    """Describe the blocks one by one."""
    rows = range(blocks.sizes["block"])
    return [Description.of(blocks.isel(block=slice(row, row + 1))) for row in rows]


def events(blocks: xr.Dataset) -> list[xr.Dataset]:
    """Return the blocks of each event, in the order of their best. Older results have no events."""
    numbers = blocks.get("event", blocks["block"]).values
    return [blocks.isel(block=numbers == number) for number in dict.fromkeys(numbers.tolist())]


def entries(blocks: xr.Dataset) -> Iterator[tuple[str, str, str]]:
    """Yield, event by event, any heading that goes before a block, its extent and its evidence."""
    found = events(blocks)
    for event in found:
        heading = _event_heading(event) if len(found) < blocks.sizes["block"] else ""
        for rank, each in enumerate(described(event)):
            sizes = (f"{k} {v}" if k == "population" else v for k, v in each.sizes.items())
            extent = f"{each.name}: {joined(each.extent, *sizes, by='; ')}"
            yield "" if rank else heading, extent, _evidence(each)


def _event_heading(event: xr.Dataset) -> str:
    whole, numbers = Description.of(event), [str(number) for number in event["block"].values]
    text = f"Event {whole.row['event']}: block{'s' * (len(numbers) > 1)} {listed(numbers)}"
    return f"{text}, {span_text(*whole.ends)}." if whole.ends else f"{text}."


def _evidence(block: Description) -> str:
    caveat = (
        block.interval and f"{block.interval} before allowing for the search, which exaggerates"
    )
    often = block.recurrence and f"Chance gives one as strong {block.recurrence}."
    text = f"{joined(capital(block.effect()), caveat)} ({block.significance})."
    return joined(text, often or block.return_period, by=" ")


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
    if lacks_areas(blocks):
        text += " Areas are not known without the places' boundaries."
    if missing := attrs.get("n_missing_steps"):
        text += f" The scan left a gap for {count_text(int(missing), 'missing time step')}."
    return text


def table_of(blocks: xr.Dataset) -> dict[str, list[str]]:
    """Return the columns of a table with a row for each block, by their headings."""
    rows = [block.cells() for block in described(blocks)]
    filled = {heading for row in rows for heading, text in row.items() if text}
    if len(events(blocks)) == len(rows):
        filled.discard("event")
    headings = dict.fromkeys(h for row in sorted(rows, key=len, reverse=True) for h in row)
    return {h: [row.get(h, "n/a") for row in rows] for h in headings if h in filled}
