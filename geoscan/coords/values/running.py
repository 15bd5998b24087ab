"""Tell running totals, which may restart, from amounts for each step."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import xarray as xr

from geoscan.coords.values.missing import with_gaps
from geoscan.core.source import Floats, Positions

#: Twenty rises without a fall come of noise less than once in a million times. Eight steps keep a
#: brief trend that many places share from supplying them.
ENOUGH_STEPS, ENOUGH_RISES = 8, 20
#: Corrections make a real running total fall now and then. Noise falls as often as it rises, so
#: this leaves a wide margin for a steep epidemic curve.
FALLS_PER_RISE = 0.04
#: An array is judged by so many steps from all through it, and cells from all over it: far more
#: changes than are needed, at a cost that does not grow with the record.
STEPS_READ, CELLS_READ = 32, 576
#: Restarts are looked for in the first steps, and in more while those could be totals. The most
#: is two years of days.
FIRST_STEPS = (12, 48, 192, 768)
#: A total grows by at least this share of its level, as a temperature in kelvin does not. Asking
#: for more would miss totals that were high when the record began.
GROWTH = 0.2
#: A fall of this share of the largest value may be rounding: a few steps of packing in 16 bits.
ROUNDING = 1e-4
#: Totals that restart at no fixed period rise so many times as often as they fall. Rain and counts
#: do each about equally often.
RISES_PER_RESTART = 3
#: The share of a total that may be left when it restarts: a half for totals of two steps.
LEFT_AT_RESTART = 0.6
#: With more steps a day than this, sunshine falls twice running, as no total does.
SUNNY_STEPS = 4


def never_falls(changes: Floats, steps: int) -> bool:
    """Whether the changes from step to step, of any number of series, are nearly all rises."""
    rises, falls = int((changes > 0).sum()), int((changes < 0).sum())
    return steps >= ENOUGH_STEPS and rises >= ENOUGH_RISES and falls <= FALLS_PER_RISE * rises


def running_total_warnings(data: xr.DataArray, dim: str, order: Positions) -> list[str]:
    """Warn of an array that holds running totals, whose blocks would last until each restart.

    ``order`` has the position along ``dim`` of each step in turn, or -1 for one that is absent.
    """
    steps = order[order >= 0]
    if len(steps) < ENOUGH_STEPS or data.dtype.kind not in "iuf":
        return []
    sides = {d: n for d, n in data.sizes.items() if d != dim and n > 1}
    each = CELLS_READ ** (1 / max(len(sides), 1))
    picks = {d: slice((gap := int(np.ceil(n / each))) // 2, None, gap) for d, n in sides.items()}
    some = with_gaps(data.variable, "The data").isel(picks)
    known: dict[int, Floats] = {}

    def read(positions: Positions) -> Floats:
        for at in set(positions.tolist()) - known.keys():
            known[at] = some.isel({dim: at}).values.ravel()
        return np.array([known[at] for at in positions.tolist()], dtype=np.float64)

    with np.errstate(invalid="ignore", over="ignore"):
        found = _restarting(read, steps, dim) or _endless(read, steps, dim)
    return [found] if found else []


def _endless(read: Callable[[Positions], Floats], steps: Positions, dim: str) -> str | None:
    first, last = read(steps[[0, -1]])
    if (first < 0).any() or not np.nansum(last - first) > GROWTH * np.nansum(last):
        return None
    chosen = steps[np.linspace(0, len(steps) - 1, min(STEPS_READ, len(steps))).astype(np.intp)]
    if not never_falls(np.diff(read(chosen), axis=0), len(chosen)):
        return None
    return (
        f"The values hardly ever fall along {dim!r}, like running totals. If they are "
        f"cumulative, scan the amounts of each step: .diff({dim!r})."
    )


def _restarting(read: Callable[[Positions], Floats], steps: Positions, dim: str) -> str | None:
    """Look for totals that start again: at a fixed period, or else seldom and from about 0."""
    for count in FIRST_STEPS:
        values = read(steps[:count])
        slack = ROUNDING * np.nan_to_num(values, posinf=0).max()
        changes = np.diff(values, axis=0)
        rises, falls = changes > slack, changes < -slack
        twice = (falls[1:] & falls[:-1]).sum()  # as a third of the falls of noise are
        if (values < -slack).any() or twice > FALLS_PER_RISE * max(rises.sum(), ENOUGH_RISES):
            return None
    before, after, gained = values[:-1][falls].sum(), values[1:][falls].sum(), changes[rises].sum()
    # What is left at a restart is one step's amount, where a cycle of levels leaves far more.
    if not (before - after > gained / 4 and after < LEFT_AT_RESTART * before):
        return None
    restarts = np.flatnonzero(falls.sum(axis=1) > FALLS_PER_RISE * rises.sum(axis=1))
    period = int(np.gcd.reduce(np.diff(restarts))) if len(restarts) > 2 else 1
    phases = np.bincount(np.arange(len(rises)) % period, rises.sum(axis=1))
    # A weekly batch rises on one day only, and sunshine in a few steps a day drops to nothing.
    builds = phases.max() < (1 - FALLS_PER_RISE) * phases.sum() and (after or period > SUNNY_STEPS)
    if builds and np.delete(rises, restarts, axis=0).any(axis=1).sum() >= ENOUGH_STEPS:
        when = f"every {period} steps"
        first = f"data[{dim!r}].isin(data[{dim!r}][{(restarts[0] + 1) % period}::{period}])"
    elif rises.any(axis=1).sum() >= ENOUGH_RISES and rises.sum() >= RISES_PER_RESTART * falls.sum():
        when, first = "now and then", f"data < data.shift({{{dim!r}: 1}})"
    else:
        return None
    return (
        f"The values rise along {dim!r} and start again {when}, like accumulated rain or other "
        "running totals. If they are cumulative, put them in time order and scan the amounts of "
        f"each step: data.where({first}, data - data.shift({{{dim!r}: 1}}))."
    )
