"""A result in sentences for a reader who knows no statistics. All is plain text."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

import numpy as np
import xarray as xr

from geoscan.coords.wording import count_text
from geoscan.models import MODELS
from geoscan.result.chronicle import Chronicled, entries_of
from geoscan.result.dataset import options_used
from geoscan.result.description import Description, capital, joined, listed
from geoscan.result.doubts import in_doubt
from geoscan.result.summary import described, events, is_tested

POWER = re.compile(r"\b([kcm]?m|k?g|s|h|d|day|yr|K|W)(?:\^|\*\*)?(-?[1-4])\b")
SUPERSCRIPTS = str.maketrans("-1234", "⁻¹²³⁴")
#: Blocks listed of one event. More would push its figures off the screen; the table has all.
MOST_PARTS = 4


class Telling(NamedTuple):
    """One event in words, with a line for each of its blocks if it has several."""

    numbers: list[int]
    significant: bool
    heading: str
    text: str
    parts: list[str]


def noun_of(model: str) -> str:
    """Return the reader's word for blocks that touch: of cases, or in a field."""
    return "cluster" if MODELS[model].counts else "event"


def title(blocks: xr.Dataset, subject: str) -> str:
    """Give the answer in a few words."""
    if not is_tested(blocks):
        return f"{count_text(blocks.sizes['block'], 'untested block')} in {subject}"
    noun = noun_of(blocks.attrs["model"])
    if found := [event for event in events(blocks) if event["significant"].any()]:
        kind = "possible" if all(map(in_doubt, found)) else "unusual"
        return f"{count_text(len(found), f'{kind} {noun}')} in {subject}"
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
    (first, *others), noun = events(blocks), noun_of(blocks.attrs["model"])
    best = Description.of(first.isel(block=0))
    more = [_chance(best, blocks)]
    if (parts := first.sizes["block"]) > 1:
        whole = joined(f"one {noun}", Description.of(first).when)
        more.append(f"This is the strongest of {parts} parts of {whole}.")
    if count := sum(bool(event["significant"].any()) for event in others):
        more.append(
            f"{count_text(count, f'other {noun}')} {'is' if count == 1 else 'are'} described below."
        )
    return [f"{capital(joined(best.setting, _effect(best, subject)))}.", " ".join(more)]


def account(event: xr.Dataset, subject: str) -> Telling:
    """Tell where and when one event was, how large and how sure."""
    (best, *others), numbers = described(event), event["block"].values.tolist()
    significant = bool(event["significant"].any())
    details = joined(
        f"{capital(_effect(best, subject))}{best.interval and f' ({best.interval})'}.",
        best.coverage and f"It covers {raised(best.coverage)}.",
        raised(best.impact),
        _chance(best, event),
        by=" ",
    )
    if not others:
        return Telling(numbers, significant, _heading(best), details, [])
    whole, noun = Description.of(event), noun_of(event.attrs["model"])
    heading = joined(f"{capital(noun)} {whole.row['event']}", whole.places(), whole.when)
    text = f"These {len(numbers)} blocks touch, so they are taken as one {noun}."
    if len(numbers) > MOST_PARTS:
        text += f" The strongest {MOST_PARTS} follow, and the table has the rest."
    parts = [f"{_heading(best)}. {details}"]
    for block in others[: MOST_PARTS - 1]:
        caveat = " (not significant)" * (significant and not block.row["significant"])
        parts.append(f"{_heading(block)}: {_effect(block, subject)}{caveat}.")
    return Telling(numbers, significant, heading, text, parts)


def catalogue_opening(found: xr.Dataset) -> str:
    """Tell the first event of a catalogue, and when the next were."""
    if not found.sizes["block"]:
        return ""
    first, *others = entries_of(found, 4)
    ranked = found["block"].values[0] == 0
    setting = joined(first.when, first.where and f"({first.where})", by=" ")
    text = f"The {'most severe' if ranked else 'first'} was that of {setting}: {first.intensity}."
    dates = [*dict.fromkeys(filter(None, (each.when for each in others)))]
    return raised(text) + f" Next come {'; '.join(dates)}." * bool(dates)


def entry_account(entry: Chronicled, found: xr.Dataset) -> Telling:
    """Tell one event of a catalogue, and which others it holds."""
    number = entry.row["block"]
    parts = [str(each) for each in found["block"].values[found["parent"].values == number]]
    holds = f"It holds event{'s' * (len(parts) > 1)} {listed(parts)}." * bool(parts)
    return Telling([number], True, entry.heading, joined(raised(entry.account), holds, by=" "), [])


def raised(text: str) -> str:
    """Set the powers of common units as superscripts, so that ``m^-2`` reads m⁻²."""
    return POWER.sub(lambda power: power[1] + power[2].translate(SUPERSCRIPTS), text)


def _heading(block: Description) -> str:
    return joined(block.name, block.where, block.when)


def _effect(block: Description, subject: str) -> str:
    if block.counts:
        return f"there were {block.effect(subject if subject.endswith('s') else 'cases')}"
    return f"{subject} was {raised(block.effect())}"


def _chance(block: Description, blocks: xr.Dataset) -> str:
    searches = "checks" if options_used(blocks)["prospective"] else "searches"
    return joined(block.chance(searches), block.return_period, by=" ")
