"""Find the pauses in a place's counts whose cases were reported in one step beside them."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from geoscan.core.source import Floats, Mask

#: Silence where so many cases were due is no chance, even if the counts are overdispersed.
DUE = 20
#: A place's usual count is the mean of at least so many steps on each side of a pause.
NEIGHBOURS = 4
#: Two steps without cases and then a high one are common in real counts. So short a pause is
#: believed only among counts that vary little more than Poisson counts do.
SHORTEST_PAUSE = 3


def find_backlogs(counts: Floats, missing: Mask) -> tuple[Mask, Mask]:
    """Return the pauses with their backlogs, and the backlogs alone, over (place, step).

    The counts are zero where they are ``missing``.
    """
    batched = _in_batches(counts, missing)
    site, start, stop = runs(counts == 0)
    long = stop - start >= SHORTEST_PAUSE - 1
    site, start, stop = site[long], start[long], stop[long]
    length, size = stop - start, counts.shape[1]
    unreported = _sums(missing, site, start, stop) == length
    lumped, lumps = np.zeros(counts.shape, dtype=bool), np.zeros(counts.shape, dtype=bool)
    # A period's total may be dated by its start, but a written zero only comes before it.
    for step, possible in ((stop, stop < size), (start - 1, unreported & (start > 0))):
        step = step.clip(0, size - 1)
        low, high = np.minimum(start, step), np.maximum(stop, step + 1)
        reach = np.maximum(length, NEIGHBOURS)
        sides = (site, (low - reach).clip(0), low), (site, high, (high + reach).clip(max=size))
        cases, squares, busy, known = (
            np.array([_sums(each, *side) for side in sides])
            for each in (counts, counts**2, counts > 0, ~missing)
        )
        usual, lump = cases.sum(axis=0) / known.sum(axis=0).clip(1), counts[site, step]
        steady = busy.sum(axis=0) >= 0.75 * -np.expm1(-usual) * known.sum(axis=0)
        # A place that was quiet before its zeros may be starting an outbreak.
        earlier = np.where(unreported | (known[0] == 0), usual, cases[0] / known[0].clip(1))
        due = np.minimum(usual, earlier) * length
        found = steady & (due >= DUE) & (lump - usual >= due / 2) & (lump >= 2 * usual)
        variance = squares.sum(axis=0) / known.sum(axis=0).clip(1) - usual**2
        excess = np.maximum(variance / usual.clip(1e-9) - 1, 0.5)
        zeros = length * usual * np.log1p(excess) / excess  # -log of their chance
        even = (variance <= 2 * usual + (usual / 4) ** 2) & (known.sum(axis=0) >= NEIGHBOURS)
        found &= unreported | (zeros >= 0.75 * DUE)
        found &= even | ((length >= SHORTEST_PAUSE) & (unreported | (known[0] > 0)))
        found &= lump <= 3 * usual * (length + 1)
        found = possible & (found | batched[site] & (lump > 0))
        lumped |= painted(counts.shape, site[found], low[found], high[found])
        lumps[site[found], step[found]] = True
    return lumped, lumps


def _in_batches(counts: Floats, missing: Mask) -> Mask:
    """Return the sites that report at regular intervals, while most report at every step."""
    busy = counts > 0
    batched = np.zeros(len(counts), dtype=bool)
    if np.median(busy.mean(axis=1)) < 1 / 2:
        return batched
    sizes = busy.sum(axis=1)
    apart = ~(busy[:, 1:] & busy[:, :-1]).any(axis=1) & (counts.sum(axis=1) >= DUE / 2 * sizes)
    for site in np.flatnonzero(apart & (sizes >= np.where(missing.any(axis=1), 2, 3))):
        waits = np.diff(np.flatnonzero(busy[site]))
        batched[site] = np.mean(np.abs(waits - np.median(waits)) <= 1) >= 0.75
    return batched


def runs(mask: Mask) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.intp]]:
    """Return the row, the start and the stop of each run of True."""
    edges = np.diff(mask.astype(np.int8), axis=1, prepend=np.int8(0), append=np.int8(0))
    row, start = np.nonzero(edges > 0)
    return row, start, np.nonzero(edges < 0)[1]


def _sums(
    values: Floats | Mask, row: NDArray[np.intp], start: NDArray[np.intp], stop: NDArray[np.intp]
) -> Floats:
    running = np.pad(values.cumsum(axis=1, dtype=np.float64), [(0, 0), (1, 0)])
    return np.asarray(running[row, stop] - running[row, start])


def painted(
    shape: tuple[int, ...], row: NDArray[np.intp], start: NDArray[np.intp], stop: NDArray[np.intp]
) -> Mask:
    """Return a mask that holds these runs."""
    edges = np.zeros((shape[0], shape[1] + 1), dtype=np.int32)
    np.add.at(edges, (row, start), 1)
    np.add.at(edges, (row, stop), -1)
    return np.asarray(edges.cumsum(axis=1)[:, :-1] > 0)
