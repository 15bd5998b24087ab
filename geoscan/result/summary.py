"""A result in plain words."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from geoscan.coords.wording import count_text, span_text
from geoscan.core.remedies import for_python
from geoscan.result import chronicle
from geoscan.result.dataset import as_result, grid_sizes, is_catalogue, joint_dim, options_used
from geoscan.result.description import (
    GROUPED,
    MOST_NAMES,
    Description,
    capital,
    joined,
    listed,
    model_text,
    noun_of,
    subject_phrase,
)
from geoscan.result.doubts import warnings_of

#: Blocks told in sentences. Each takes about four lines, so with the headline they fill a screen.
MOST_TOLD = 5
#: A longer name would not fit one line of a panel's title.
LONGEST_NAME = 50
#: Sizes that need no name before them.
PLAIN_SIZES = ("duration", "within", "area")
#: What each kind of Gaussian noise means for a reader.
NOISES = {
    "local": "Each place is judged against its own variance and autocorrelation.",
    "shared": "The whole map is taken to share one autocorrelation.",
    "white": "Cells are taken as independent, with no autocorrelation.",
}


def summarise(blocks: xr.Dataset) -> str:
    """Return the answer, any failed checks, the strongest blocks and any notes, in a screenful."""
    blocks = as_result(blocks)
    failed, notes = ([f"Warning: {for_python(w)}" for w in each] for each in warnings_of(blocks))
    if is_catalogue(blocks):
        rest = "See all with .to_dataframe() or .blockscan.to_file('events.csv')."
        return joined(*chronicle.summary_lines(blocks, rest), *failed, *notes, by="\n")
    lines, shown = [headline(blocks), for_python(model_reason(blocks)), *failed], strongest(blocks)
    for heading, extent, evidence in entries(blocks, shown):
        lines += [heading, f"{extent}. {evidence}"]
    rest = "See all with .to_dataframe() or .blockscan.to_file('blocks.csv')."
    return joined(*lines, footnote(blocks, shown, rest), *notes, by="\n")


def strongest(blocks: xr.Dataset, most: int = MOST_TOLD) -> list[int]:
    """Choose blocks to tell, by position: the significant, and each group's best before more."""
    numbers = blocks.get("event", blocks["block"]).to_series()
    repeated, weak = numbers.duplicated().to_numpy(), ~blocks["significant"].values
    return sorted(np.lexsort((repeated, weak))[:most].tolist())


def footnote(blocks: xr.Dataset, shown: Sequence[int], rest: str, *, intervals: bool = True) -> str:
    """Say how to read any intervals, how many blocks are not shown and how to see the ``rest``."""
    biased = intervals and bool(shown) and "relative_risk_low" in blocks
    text = "Confidence intervals (CI) ignore the search, which overstates the risk." * biased
    if not (left := np.delete(blocks["significant"].values, shown)).size:
        return text
    tested = f", {left.sum():,} of them significant" * is_tested(blocks)
    more = count_text(left.size, f"more {noun_of(blocks.attrs['model'])}")
    return joined(text, f"Not shown: {more}{tested}.", rest, by=" ")


def described(blocks: xr.Dataset) -> list[Description]:
    """Describe the blocks one by one."""
    return [Description.of(blocks.isel(block=[row])) for row in range(blocks.sizes["block"])]


def groups(blocks: xr.Dataset) -> list[xr.Dataset]:
    """Return the blocks that share each ``event``, best first. Older results have no events."""
    numbers = blocks.get("event", blocks["block"]).values
    return [blocks.isel(block=numbers == number) for number in dict.fromkeys(numbers.tolist())]


def entries(blocks: xr.Dataset, shown: Sequence[int]) -> Iterator[tuple[str, str, str]]:
    """Yield, group by group, any heading that goes before a block, its extent and its evidence."""
    numbers = blocks.get("event", blocks["block"]).values
    for number in dict.fromkeys(numbers[list(shown)]):
        group, heading = blocks.isel(block=numbers == number), ""
        if group.sizes["block"] > 1:
            ends = Description.of(group).ends
            heading = f"{joined(f'{group_name(group)} touch', span_text(*ends) if ends else '')}."
        own = blocks.isel(block=[row for row in shown if numbers[row] == number])
        for rank, each in enumerate(described(own)):
            sizes = (v if k in PLAIN_SIZES else f"{k} {v}" for k, v in each.sizes.items())
            extent = f"{each.name}: {joined(each.extent, *sizes, by='; ')}"
            yield "" if rank else heading, extent, _evidence(each)


def group_name(group: xr.Dataset) -> str:
    """Name several blocks that touch, such as ``Clusters 0 and 4``."""
    numbers = [str(number) for number in group["block"].values]
    if len(numbers) > MOST_NAMES:
        numbers[MOST_NAMES - 1 :] = [f"{len(numbers) - MOST_NAMES + 1:,} more"]
    return f"{capital(noun_of(group.attrs['model']))}s {listed(numbers)}"


def _evidence(block: Description) -> str:
    often = block.recurrence and f"Chance gives one as strong {block.recurrence}."
    text = f"{joined(capital(block.effect()), block.interval)} ({block.significance})."
    return joined(text, block.by_stream, often or block.return_period, by=" ")


def is_tested(blocks: xr.Dataset) -> bool:
    """Whether the scan was calibrated, and so has p-values."""
    return bool(np.any(blocks.attrs["n_sim"]))


def judged_by_past(blocks: xr.Dataset) -> bool:
    """Whether the record's earlier scores stood in for simulations."""
    return "past scores" in np.ravel(blocks.attrs.get("calibration", "")).tolist()


def noises(blocks: xr.Dataset) -> list[str]:
    """Word the kinds of Gaussian noise that the scans used."""
    used = np.ravel(blocks.attrs.get("noise", "")).tolist()
    return [words for kind, words in NOISES.items() if kind in used]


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
    attrs, noun = blocks.attrs, noun_of(blocks.attrs["model"])
    subject = f" {subject_phrase(attrs['model'], attrs['variable'])}" if "variable" in attrs else ""
    model = capital(model_text(attrs["model"]))
    if options_used(blocks)["model"] == "auto":
        model += ", chosen from the data"
    if not is_tested(blocks):
        ranked = count_text(blocks.sizes["block"], noun)
        return f"Ranked {ranked}{subject} without testing for significance ({model})."
    significant = int(blocks["significant"].sum())
    count = (
        count_text(significant, f"significant {noun}") if significant else f"no significant {noun}"
    )
    runs = count_text(int(np.max(attrs["n_sim"])), "simulation")
    if judged_by_past(blocks):
        runs = "judged against the record's own past"
    elif np.ndim(attrs["n_sim"]):
        runs = f"up to {runs}"
    level = f"the {100 * attrs['alpha']:g}% level"
    text = f"Found {count}{subject} at {level} ({model}, {runs})."
    if joint := joint_dim(blocks):
        streams = count_text(grid_sizes(blocks)[joint], "stream")
        text += f" That level holds for the {streams} of {joint} together."
    if attrs["n_scans"] > 1:
        text += f" Each of {attrs['n_scans']} scans was tested by itself at that level."
    if significant and warnings_of(blocks)[0]:
        text += " The model failed a check, so chance may explain more than its p-values say."
    if (apart := len(set(blocks.get("event", blocks["block"]).values))) < blocks.sizes["block"]:
        parts = count_text(apart, "group")
        text += f" Some touch, so the {blocks.sizes['block']:,} listed form {parts}."
        text += f" Each {noun}'s number is its 'block' in the result."
    text = joined(text, *noises(blocks), by=" ")
    if "shortcut" in attrs:
        text += " Fewer simulations were run than asked for, to save time."
    if "places" in blocks and "area_km2" in blocks and blocks["area_km2"].isnull().any():
        text += " Areas are not known without the places' boundaries."
    if missing := attrs.get("n_missing_steps"):
        text += f" The scan left a gap for {count_text(int(missing), 'missing time step')}."
    return text


def model_reason(blocks: xr.Dataset) -> str:
    """Say why "auto" chose the model: in the first scan that tells, if there were several."""
    return str(next(filter(None, np.ravel(blocks.attrs.get("model_reason", ""))), ""))


def table_of(blocks: xr.Dataset) -> dict[str, list[str]]:
    """Return the columns of a table with a row for each block, by their headings."""
    told = chronicle.entries_of(blocks) if is_catalogue(blocks) else described(blocks)
    rows = [block.cells() for block in told]
    if not is_catalogue(blocks):
        numbers = blocks.get("event", blocks["block"]).to_series()
        best = numbers.index.to_series().groupby(numbers).transform("first")
        for row, number, shared in zip(rows, best, numbers.duplicated(keep=False), strict=True):
            row[GROUPED] = str(number) * shared
    filled = {heading for row in rows for heading, text in row.items() if text}
    headings = dict.fromkeys(h for row in sorted(rows, key=len, reverse=True) for h in row)
    return {h: [row.get(h, "n/a") for row in rows] for h in headings if h in filled}
