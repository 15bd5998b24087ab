"""One pass over the data, which ranks the candidate boxes."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from geoscan import kernels
from geoscan.core.boxes import cells_of
from geoscan.core.field import Field
from geoscan.core.source import Floats
from geoscan.kernels.spec import Ints, Rule
from geoscan.scan import limits
from geoscan.scan.boxes.candidates import Candidates
from geoscan.scan.boxes.families import n_boxes
from geoscan.scan.options import Options
from geoscan.scan.workers import Workers

#: The most boxes that a pass keeps: about a megabyte, which is quick to keep in order. Once they
#: are used up, a further pass leaves out the blocks.
HEAD = 16384
#: A scan of fewer boxes is over before threads would help.
FEW_BOXES = 10_000_000


@dataclass(frozen=True)
class Head:
    """The start of the ranking. ``more`` says that further boxes may follow."""

    scores: Floats
    boxes: Ints
    more: bool


def threads_for(candidates: Candidates, weighted: bool, options: Options) -> int:
    """How many threads should share a pass over the data; 0 if it is too brief for any."""
    plan = candidates.plan
    need = limits.scan_bytes(plan, weighted)
    threads = limits.threads_that_fit(need, options.threads, options.memory, "The scan")
    # Every part builds its own table, which takes about as long as one leading interval a step.
    worthwhile = max(1, min(threads, plan.n_leading // plan.lengths[0]))
    return worthwhile * (n_boxes(candidates.family) >= FEW_BOXES)


def rank(
    field: Field,
    candidates: Candidates,
    rule: Rule,
    options: Options,
    *,
    excluded: Ints,
    wanted: float,
    least: int,
) -> Head:
    """Rank the boxes that touch no excluded one: those above ``wanted``, and at least ``least``."""
    plan = candidates.plan
    threads = threads_for(candidates, rule.cell_mass is None, options)
    parts = max(threads, 1)
    factors = field.factors(candidates.widths)
    with Workers(threads) as workers:
        scans = [
            kernels.boxes.Ranking(
                plan,
                rule,
                workers.cancel,
                factors=factors,
                excluded=candidates.to_plan(excluded),
                wanted=wanted,
                least=min(least, HEAD),
                most=HEAD,
                part=part,
                n_parts=parts,
            )
            for part in range(parts)
        ]
        done = 0
        for values, mass in candidates.planes(_slabs(field, rule, excluded)):
            tick = functools.partial(options.report, "Scanning", done, field.values.size)
            workers.run([functools.partial(scan.feed, values, mass) for scan in scans], tick)
            done += len(values)
    options.report("Scanning", done, done)
    heads = [scan.finish() for scan in scans]
    scores = np.concatenate([head[0] for head in heads])
    boxes = np.concatenate([head[1] for head in heads])
    order = kernels.boxes.rank_order(scores, boxes)
    # The merged ranking is complete only as far as the first part that ran out.
    ends = np.cumsum([len(head[0]) for head in heads]) - 1
    cuts = np.flatnonzero(np.isin(order, ends[[head[2] for head in heads]]))
    order = order[: cuts[0] + 1] if len(cuts) else order
    return Head(scores[order], candidates.from_plan(boxes[order]), len(cuts) > 0)


def _slabs(field: Field, rule: Rule, excluded: Ints) -> Iterator[tuple[Floats, Floats | None]]:
    """The data with excluded boxes levelled, so that their neighbours do not pass the filter."""
    for start, values in field.values.slabs():
        mass = field.mass.source.read(start, start + len(values))
        if len(excluded):
            values = values.copy()
            for box in excluded:
                for cells in cells_of(box, field.values.shape, start, start + len(values)):
                    values[cells] = rule.statistic.rate * mass[cells]
        yield values, mass if rule.cell_mass is None else None
