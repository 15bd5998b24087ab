"""Requests too large to run are refused before any work, with the estimate and the way out."""

from __future__ import annotations

import math

from geoscan.errors import InputError
from geoscan.kernels.spec import LANES, Plan
from geoscan.scan import machine
from geoscan.scan.boxes.families import Side

#: Each axis multiplies the candidates, so more could not be searched. The kernels hold 12.
MAX_AXES = 8
#: A trillion cells, 4 TB of float32, is more than a scan gets through. It is taken for a mistake.
MAX_CELLS = 1 << 40
#: The plan of a scan is laid out step by step, in Python and in memory.
MAX_STEPS = 10_000_000
#: Every replicate visits every box, so more would not end.
MAX_EXHAUSTIVE_BOXES = 10**12
#: The plan lists the shapes, and the intervals of the leading dims: hundreds of MB at these limits.
MAX_EXHAUSTIVE_SHAPES = 5_000_000
MAX_EXHAUSTIVE_INTERVALS = 20_000_000

#: Tables up to this size are allowed whatever ``memory`` says: Python itself takes more.
SMALL_TABLES = 64 << 20
#: The data is held in memory up to this size, which a laptop can spare. More is read in slabs.
DEFAULT_MEMORY = 1 << 30


def check_shape(shape: tuple[int, ...]) -> None:
    """Refuse too many cells or axes."""
    long = [n for n in shape if n > 1]
    if len(long) > MAX_AXES:
        raise InputError(
            f"The data has {len(long)} dims longer than one cell; the limit is {MAX_AXES}. "
            "Name fewer in dims."
        )
    if math.prod(shape) > MAX_CELLS:
        raise InputError(
            f"The data has {math.prod(shape):,} cells; the limit is {MAX_CELLS:,}. "
            "Coarsen it or scan a part."
        )
    if len(long) > 1 and long[0] > MAX_STEPS:
        raise InputError(
            f"The leading dim has {long[0]:,} steps; the limit is {MAX_STEPS:,}. "
            "Coarsen it or scan a part."
        )


def check_search(axes: tuple[Side, ...], search: str) -> None:
    """Refuse an exhaustive search that would not end."""
    if search != "exhaustive":
        return
    widths = [axis.most - axis.least + 1 for axis in axes]
    intervals = [
        n * (axis.run(axis.least, 1, True)[2] + axis.run(axis.most, 1, True)[2]) // 2
        for axis, n in zip(axes, widths, strict=True)
    ]
    outer = [k for k, axis in enumerate(axes) if axis.length > 1][:-1]
    listed = sum(math.prod(widths[:k]) * intervals[k] for k in outer)
    for count, limit, what in (
        (math.prod(intervals), MAX_EXHAUSTIVE_BOXES, "boxes"),
        (math.prod(widths), MAX_EXHAUSTIVE_SHAPES, "box shapes"),
        (listed, MAX_EXHAUSTIVE_INTERVALS, "intervals on the leading dims"),
    ):
        if count > limit:
            raise InputError(
                f"search='exhaustive' would visit {count:.2g} {what}; the limit is {limit:.0e}. "
                "Use search='multiscale', or set max_size."
            )


def thread_count(threads: int | None) -> int:
    """The threads asked for, or one for each core that this process may use."""
    return machine.core_count() if threads is None else threads


def scan_bytes(plan: Plan, weighted: bool) -> int:
    """One thread's tables for the data, and the copies of a plane made while reading it."""
    return plan.table_bytes(8 + 8 * weighted) + plan.plane_cells * 8 * 4


def calibration_bytes(plan: Plan, weighted: bool, working_planes: int) -> int:
    """One thread's tables for the replicates, and the buffers of their draws."""
    buffers = plan.plane_cells * working_planes + len(plan.runs) * 3
    return plan.table_bytes(4 * LANES + 8 * weighted) + buffers * 4 * LANES


def threads_that_fit(bytes_each: int, threads: int | None, memory: int | None, task: str) -> int:
    """How many threads can each hold their tables. Refuses if not even one can."""
    wanted = thread_count(threads)
    if bytes_each * wanted <= SMALL_TABLES:
        return wanted
    at_hand = machine.free_memory()
    budget = at_hand if memory is None else min(at_hand, max(memory, SMALL_TABLES))
    if bytes_each > budget:
        allowed, remedy = (
            ("free", "Free memory") if budget == at_hand else ("allowed", "Raise memory")
        )
        raise InputError(
            f"{task} needs about {bytes_each / 1e6:,.0f} MB, but {budget / 1e6:,.0f} MB is "
            f"{allowed}. {remedy}, coarsen or crop the grid, or set max_size along time."
        )
    return min(wanted, budget // bytes_each)
