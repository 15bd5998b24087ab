"""A result in sentences for a reader who knows no statistics. All is plain text."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

import numpy as np
import xarray as xr

from geoscan.coords.wording import count_text
from geoscan.result.chronicle import Chronicled, entries_of
from geoscan.result.dataset import options_used
from geoscan.result.description import (
    Description,
    capital,
    during,
    joined,
    listed,
    noun_of,
    subject_phrase,
)
from geoscan.result.doubts import in_doubt
from geoscan.result.summary import described, group_name, groups, is_tested

POWER = re.compile(r"\b([kcm]?m|k?g|s|h|d|day|yr|K|W)(?:\^|\*\*)?(-?[1-4])\b")
SUPERSCRIPTS = str.maketrans("-1234", "⁻¹²³⁴")
#: Blocks listed of one group. More would push its figures off the screen; the table has all.
MOST_PARTS = 4


class Telling(NamedTuple):
    """One block in words, or a group of them with a line for each."""

    numbers: list[int]
    significant: bool
    heading: str
    text: str
    parts: list[str]


def title(blocks: xr.Dataset, subject: str) -> str:
    """Give the answer in a few words."""
    noun, of = noun_of(blocks.attrs["model"]), subject_phrase(blocks.attrs["model"], subject)
    if not is_tested(blocks):
        return f"{count_text(blocks.sizes['block'], f'untested {noun}')} {of}"
    if count := int(blocks["significant"].sum()):
        found = [group for group in groups(blocks) if group["significant"].any()]
        kind = "possible" if all(map(in_doubt, found)) else "significant"
        grouped = f", in {count_text(len(found), 'group')}" * (len(found) < count)
        return f"{count_text(count, f'{kind} {noun}')} {of}{grouped}"
    if blocks.sizes["block"]:
        return f"The strongest {noun} {of} could be chance"
    return f"Nothing unusual found in {subject}"


def opening(blocks: xr.Dataset, subject: str) -> list[str]:
    """Tell the strongest finding, and whether there are more."""
    if not blocks.sizes["block"]:
        values = np.ravel(blocks.attrs["global_p_value"])
        known = len(values) == 1 and not math.isnan(values[0])
        p_value = f" (p = {values[0]:.2g} for the strongest)" if known else ""
        return [f"No part of the data stands out by more than chance would explain{p_value}."]
    (first, *others), noun = groups(blocks), noun_of(blocks.attrs["model"])
    best = Description.of(first.isel(block=0))
    more = [_chance(best, blocks)]
    if (parts := first.sizes["block"]) > 1:
        whole = joined(f"{parts} {noun}s that touch", Description.of(first).when)
        more.append(f"This is the strongest of {whole}.")
    if count := sum(int(group["significant"].sum()) for group in others):
        more.append(f"The list below has {count_text(count, f'other {noun}')}.")
    where = best.where and f"in {'the area ' * bool(best.bounds)}{best.where}"
    finding = joined(where, during(best.when), _effect(best, subject))
    return [f"{capital(finding)}.", " ".join(more)]


def account(group: xr.Dataset, subject: str) -> Telling:
    """Tell where and when one block or group was, how large and how sure."""
    (best, *others), numbers = described(group), group["block"].values.tolist()
    significant = bool(group["significant"].any())
    details = joined(
        f"{capital(_effect(best, subject))}{best.interval and f' ({best.interval})'}.",
        raised(best.coverage),
        _chance(best, group),
        by=" ",
    )
    if not others:
        return Telling(numbers, significant, _heading(best), details, [])
    whole = Description.of(group)
    heading = f"{group_name(group)}: {joined(whole.places(), whole.when)}".removesuffix(": ")
    text = f"These {len(numbers)} touch, so they form one group and may have one cause."
    if len(numbers) > MOST_PARTS:
        text += f" The strongest {MOST_PARTS} follow, and the table has the rest."
    parts = [f"{_heading(best)}. {details}"]
    for block in others[: MOST_PARTS - 1]:
        caveat = " (not significant)" * (significant and not block.row["significant"])
        parts.append(f"{_heading(block)}. {capital(_effect(block, subject))}{caveat}.")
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
    return joined(block.name, joined(block.where, block.when), by=": ")


def _effect(block: Description, subject: str) -> str:
    if block.counts:
        return f"there were {block.effect(subject if subject.endswith('s') else 'cases')}"
    return f"{subject} was {raised(block.effect())}"


def _chance(block: Description, blocks: xr.Dataset) -> str:
    searches = "checks" if options_used(blocks)["prospective"] else "searches"
    return joined(block.chance(searches), block.return_period, by=" ")
