"""Find the values of a column, or the places, whose counts are the sums of others."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from geoscan.core.source import Floats, Positions
from geoscan.tables.key.agreement import (
    ENOUGH_PAIRS,
    SETTLED,
    chance_of_closeness,
    chance_of_floor,
    chance_of_ties,
    dispersion,
)

#: So many of a table's places and dates are compared, and fewer if that would make more cells.
#: A tenth of them settles any sum; the rest are for parts that are nearly always zero.
CONTEXTS, CELLS = 1_000, 2_000_000
#: Among more values, only the largest is tried against any others, so the work stays linear.
MOST_LEVELS = 128
#: A total may hold cases that are in none of its parts, such as those of unknown age. With a
#: fifth of them its dispersion about the parts is 0.11, and with two fifths 0.25.
CLOSE = 0.25
#: Parts that add up to this share of a count, or to less or more than it by as much, are all its
#: parts. Real totals differ from their parts by a few per cent.
COMPLETE = 0.75
#: An exact sum in several rows that chance gives more rarely than this is worth a warning.
SUSPECT = 0.005
#: No code of a region that has others within it is longer.
LONGEST_CODE = 16


@dataclass(frozen=True, eq=False)
class Total:
    """A value whose counts hold those of others."""

    level: int
    #: The values that it adds up, none of which is a total.
    parts: Positions
    #: Their sum as a multiple of it: 2 if they split it up in two ways.
    cover: float
    #: False if the table is too small or too regular to rule out chance.
    settled: bool = True


def tabulate(
    context: Positions, level: Positions, values: Floats, size: int
) -> tuple[Floats, Positions]:
    """Return sums over (context, level) for a sample of the contexts that have several levels.

    With them comes one row of each of those contexts.
    """
    one = np.zeros(context.max(initial=0) + 1, dtype=np.intp)
    one[context] = np.arange(len(context))
    several = np.bincount(context, level != level[one[context]]) > 0
    useful = np.flatnonzero(several & (np.bincount(context, np.nan_to_num(values) != 0) > 0))
    if len(useful) > (count := min(CONTEXTS, max(CELLS // size, ENOUGH_PAIRS))):
        starts = np.linspace(0, len(useful) - ENOUGH_PAIRS, count // ENOUGH_PAIRS).astype(np.intp)
        useful = useful[np.unique(starts[:, None] + np.arange(ENOUGH_PAIRS))]  # runs of neighbours
    row = np.full(len(one), -1)
    row[useful] = np.arange(len(useful))
    taken = row[context] >= 0
    sums = np.bincount(row[context[taken]] * size + level[taken], values[taken], len(useful) * size)
    return sums.astype(np.float64).reshape(len(useful), size), one[useful]


def find_totals(counts: Floats, hints: Mapping[int, Positions] | None = None) -> list[Total]:
    """Return the totals among the columns of ``counts``, the largest first.

    ``hints`` are the likely parts of some. A column that equals another is a total of one part.
    Each is judged where it has cases, since a total may be given for some places or dates only.
    """
    sizes, hints = np.abs(np.nan_to_num(counts)), hints or {}
    shares = (sizes / sizes.sum(axis=1, keepdims=True).clip(1e-9)).sum(axis=0)
    shares /= (sizes > 0).sum(axis=0).clip(1)
    leaf, found = shares > 0, list[Total]()
    order = np.argsort(shares, kind="stable")[(~leaf).sum() :]
    sums = sizes.sum(axis=0)
    largest = {*order[-1:].tolist(), int(sums.argmax())}
    for level in order.tolist():
        searched = len(order) <= MOST_LEVELS or level in largest
        tries = [hints[level][leaf[hints[level]]]] if level in hints else []
        if not (searched or (tries and sums[tries[0]].sum() < sums[level] / COMPLETE)):
            continue
        own, leaf[level] = np.flatnonzero(sizes[:, level]), False
        if searched:
            tries += _candidates(np.nan_to_num(counts[own]), level, np.flatnonzero(leaf))
        judged = [_judge(counts, own, level, parts, len(order)) for parts in tries if len(parts)]
        if totals := [total for total in judged if total is not None]:
            found.append(min(totals, key=lambda total: (not total.settled, _misfit(counts, total))))
        leaf[level] = not (totals and found[-1].settled)
    return found[::-1]


def _misfit(counts: Floats, total: Total) -> float:
    added = np.nansum(counts[:, total.parts], axis=1) / max(round(total.cover), 1)
    whole = counts[:, total.level]
    return float(np.abs(whole - added)[whole > 0].sum())


def _candidates(counts: Floats, level: int, others: Positions) -> Iterator[Positions]:
    """Yield the sets of smaller values that may add up to one."""
    whole = counts[:, level]
    excess = np.maximum(counts[:, others] - whole[:, None], 0).sum(axis=0)
    sums = counts[:, others].sum(axis=0)
    inside = others[(excess <= (1 - COMPLETE) / 5 * sums) & (sums > 0) & (sums <= whole.sum())]
    if 1 < len(inside) <= min(MOST_LEVELS, len(whole) / 2):
        weights = 1 / np.sqrt(np.abs(whole) + 1)
        shares = np.linalg.lstsq(counts[:, inside] * weights[:, None], whole * weights)[0]
        if np.abs(shares - shares.round()).mean() < 1 - COMPLETE:
            yield inside[shares > COMPLETE]
    yield inside
    yield inside[(counts[:, inside] == whole[:, None]).all(axis=0)][:1]


def _judge(
    counts: Floats, own: Positions, level: int, parts: Positions, rivals: int
) -> Total | None:
    """Return a total if the numbers show one. Any of ``rivals`` values could have seemed one."""
    whole, pieces = counts[own, level], counts[np.ix_(own, parts)]
    known = ~np.isnan(whole + pieces.sum(axis=1))
    if known.sum() < len(known) / 4:  # blanks are small counts, more likely than large
        known, pieces = ~np.isnan(whole), np.nan_to_num(pieces)
    whole, pieces = whole[known], pieces[known]
    added = pieces.sum(axis=1)
    if not whole.sum() > 0 < added.sum():
        return None
    cover = added.sum() / whole.sum()
    exact = added / max(round(cover), 1)
    chance = chance_of_ties(whole, exact, CLOSE)
    if len(parts) == 1:
        return Total(level, parts, cover) if chance * rivals < SETTLED**2 else None
    largest = pieces[:, np.argmax(pieces.sum(axis=0))]
    usual = dispersion(largest, added - largest)
    always = np.allclose(whole, exact, rtol=1e-9) and np.ptp(whole) > 0
    if chance < 1 and np.allclose(whole, exact, rtol=1e-9):
        chance /= np.sqrt(whole.sum())  # nothing made the two alike in size, either
    elif cover < 2 - COMPLETE:
        scale = min(usual, 1) if usual < 4 or cover < COMPLETE else usual / 4
        closeness = chance_of_closeness(whole, added, CLOSE * (1 + (cover < COMPLETE)), usual=scale)
        if cover >= COMPLETE:
            closeness = min(closeness, chance_of_floor(whole, added) / SETTLED)
        chance = min(chance, closeness * rivals**2)
    # Fixed shares of one number add up by design, and one row of round numbers often does.
    regular = (usual < CLOSE / 5 and len(whole) > 2) or (len(whole) == 1 and len(parts) < 4)
    if chance < SETTLED and not regular:
        return Total(level, parts, cover)
    return Total(level, parts, cover, settled=False) if always and chance < SUSPECT else None


def nested_codes(ids: list[str]) -> dict[int, Positions]:
    """Return for each id the others that begin with it, as DE11 does with DE1 and with DE10."""
    stems = {text.rstrip("0") or text: at for at, text in enumerate(ids) if text}
    stems |= {text: at for at, text in enumerate(ids) if text}
    within: dict[int, list[int]] = {}
    for at, text in enumerate(ids):
        for parent in {stems.get(text[:end], at) for end in range(1, min(len(text), LONGEST_CODE))}:
            if parent != at:
                within.setdefault(parent, []).append(at)
    return {parent: np.array(members) for parent, members in within.items()}
