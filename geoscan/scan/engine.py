"""One scan from end to end: fit the model, calibrate, search."""

from __future__ import annotations

import dataclasses
import functools
import json
import math
from collections.abc import Iterator

import numpy as np

from geoscan.core import passes
from geoscan.core.boxes import profile
from geoscan.core.field import Field
from geoscan.core.source import Grid, Source, derive
from geoscan.errors import InputError
from geoscan.kernels.spec import Kind
from geoscan.models import Model, choose_model
from geoscan.models.context import Context, Suspect
from geoscan.models.gaussian.local import LocalNoise
from geoscan.scan import limits
from geoscan.scan.boxes.families import Side
from geoscan.scan.boxes.family import Boxes, check_boxes
from geoscan.scan.calibration import TIE, Calibration, Calibrator
from geoscan.scan.family import Family, Find
from geoscan.scan.local.family import LocalBoxes
from geoscan.scan.options import Options
from geoscan.scan.outcome import Block, Outcome
from geoscan.scan.past.outcomes import scan_past
from geoscan.scan.windows.family import RoughWindows, Windows, check_windows
from geoscan.scan.windows.local import LocalWindows

#: Bytes a cell that holding the data, its mass and their working copies takes.
HELD_BYTES = 32
#: So little is held without asking how much memory is free, which takes longer than a small scan.
TRIFLE_BYTES = 1 << 20


def run(data: Source, model: Model | str, grid: Grid, options: Options) -> Outcome:
    """Scan the data. It is held in memory if it fits and read in slabs if not, to the same end."""
    try:
        return _run(data, model, grid, options)
    except MemoryError as error:
        raise InputError(
            f"Memory ran out while scanning {data.size:,} cells. Set memory to what is free, use "
            "fewer threads, or coarsen or crop the grid."
        ) from error


def _run(data: Source, model: Model | str, grid: Grid, options: Options) -> Outcome:
    limits.check_shape(grid.shape)
    named = choose_model("gaussian" if model == "auto" else model, data, grid)
    sides = named.bin_sides(grid)
    axes = _axes(grid, sides, options)
    if named.learns:
        return scan_past(data, named, grid, axes, options)
    if grid.sites is not None:
        check_windows(axes, options)
    elif options.max_radius is not None:
        raise InputError("max_radius limits circles round places. On a grid, use max_size.")
    else:
        check_boxes(axes, options)
    held = data.size * HELD_BYTES
    in_memory = held <= (options.memory or limits.DEFAULT_MEMORY) and (
        held <= TRIFLE_BYTES or held <= limits.memory_at_hand() // 2
    )
    context = Context(grid, functools.partial(explore, options), in_memory)
    data = context.hold(data)
    model = choose_model(model, data, grid)
    field = model.fit(data, context)
    family = _family(field, grid, axes, options)
    calibrator = Calibrator(family)
    calibration = calibrator.calibration
    search = family.search(calibration.rule, calibration.critical_value + TIE)
    search.on_best = calibrator.settle
    finds = list(search)
    if search.on_best is not None:  # no candidate qualified
        calibrator.settle(search.best_score)
    calibration = calibrator.calibration
    counted = bool(finds) and field.statistic.kind in (Kind.POISSON, Kind.BINOMIAL)
    cases = passes.total(field.values, "Counting the cases") if counted else math.nan
    blocks = [_block(find, field, calibration, grid, sides, cases) for find in finds]
    if grid.sites is None:
        blocks.sort(key=lambda block: (block.p_value if options.n_sim else 0, -block.score))
    else:  # a window may give up some of its score for a simpler shape
        blocks.sort(key=lambda block: -block.search_score)
    checks = {
        finding.name: {"p_value": float(f"{finding.p_value:.3g}"), "passed": not finding.warning}
        for finding in field.findings
    }
    return Outcome(
        blocks=blocks,
        model=model.name,
        effect=field.effect,
        critical_value=calibration.critical_value,
        global_p_value=calibration.p_value(search.best_score),
        best_score=search.best_score,
        n_candidates=family.n_candidates,
        null=calibration.maxima,
        extra_names=calibration.extra_names,
        details={
            **field.details,
            **family.details,
            **calibration.details,
            "checks": json.dumps(checks),
        },
        warnings=tuple(finding.warning for finding in field.findings if finding.warning),
    )


def explore(options: Options, field: Field, grid: Grid, least: float) -> Iterator[Suspect]:
    """Serve a model's search for signals, which ignores what the user limited the scan to."""
    free = Options(direction="both", top=1, threads=options.threads, memory=options.memory)
    axes = _axes(grid, (1,) * len(grid.shape), free)
    if grid.sites is None:
        family = _family(field, grid, axes, free)
    else:
        family = RoughWindows(field, axes, dataclasses.replace(free, max_share=1.0), grid.sites)
    search = family.search(field.rule("both"), least, rough=True)
    return (Suspect(find.box, find.search_score, find.members) for find in search)


def _family(field: Field, grid: Grid, axes: tuple[Side, ...], options: Options) -> Family:
    local = isinstance(field.null, LocalNoise)
    if grid.sites is not None:
        return (LocalWindows if local else Windows)(field, axes, options, grid.sites)
    return (LocalBoxes if local else Boxes)(field, axes, options)


def _axes(grid: Grid, sides: tuple[int, ...], options: Options) -> tuple[Side, ...]:
    """The axes of the fitted field, with the size limits in its cells."""
    axes = []
    for k, side in enumerate(sides):
        length = -(-grid.shape[k] // side)
        smallest = options.min_size[k] if options.min_size else 1
        largest = min(options.max_size[k], grid.shape[k]) if options.max_size else grid.shape[k]
        least = -(-smallest // side)
        most = length if largest == grid.shape[k] else largest // side
        anchored = bool(options.prospective) and k == 0
        short_end = bool(least * side - -grid.shape[k] % side < smallest)
        if short_end and (anchored or grid.periodic[k]):
            least, short_end = least + 1, False
        if not 1 <= least <= most or smallest > largest:
            raise InputError(
                f"No block fits along {grid.dims[k]}: it must have from {smallest} to {largest} "
                f"cells{f', in bins of {side}' * (side > 1)}. Lower min_size or raise max_size."
            )
        if anchored and grid.periodic[k]:
            raise InputError(
                f"{grid.dims[k]} cannot both wrap and end at the present. "
                "Drop it from periodic, or drop prospective."
            )
        timed = anchored or (grid.has_time and k == 0)
        wraps = bool(grid.periodic[k])
        axes.append(Side(length, int(least), int(most), wraps, anchored, timed, short_end))
    return tuple(axes)


def _block(
    find: Find,
    field: Field,
    calibration: Calibration,
    grid: Grid,
    sides: tuple[int, ...],
    cases: float,
) -> Block:
    cells = field.cells or Source.of(1.0, grid.shape)
    valid = field.mass.source if field.mass.cell is None else None
    if find.members is not None:
        member = np.zeros(grid.shape[-1])
        member[list(find.members)] = 1
        valid = derive(np.multiply, field.mass.source, Source.of(member, field.values.shape))
    n_cells, observed, expected = (
        profile(source, find.box, 0, where=valid)
        for source in (cells, field.observed, field.expected(find.rate))
    )
    inside = float(observed.sum()), float(expected.sum())
    outside = cases - inside[0], find.rate * field.mass.total - inside[1]
    p_value = calibration.p_value(find.search_score)
    laps, bins = np.divmod(find.box, field.values.shape)
    start, stop = (laps * grid.shape + bins * sides).tolist()
    return Block(
        start=tuple(start),
        stop=tuple(stop),
        z=find.z,
        score=find.score,
        search_score=find.search_score,
        p_value=p_value,
        significant=p_value <= calibration.alpha,
        n_cells=round(n_cells.sum()),
        observed=inside[0],
        expected=inside[1],
        extra=calibration.extras(find.search_score),
        members=find.members,
        outside=outside if math.isfinite(cases) else Block.outside,
        excess=tuple((observed - expected).tolist()) if calibration.prospective else (),
    )
