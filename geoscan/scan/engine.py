"""One scan from end to end: fit the model, calibrate, search."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import json
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from geoscan.core import passes
from geoscan.core.cluster import Cluster
from geoscan.core.domain import Domain
from geoscan.core.field import Field
from geoscan.core.pool import total_of
from geoscan.core.source import Source
from geoscan.errors import InputError
from geoscan.kernels.spec import Kind
from geoscan.models import Model, choose_model
from geoscan.models.context import Context
from geoscan.models.endemic import Endemic
from geoscan.models.gaussian.local import LocalNoise
from geoscan.models.permutation import GapError
from geoscan.scan import limits, machine
from geoscan.scan.boxes.families import Side
from geoscan.scan.calibration import TIE, Calibrator
from geoscan.scan.domains import specialists
from geoscan.scan.edges.outlines import outline_of
from geoscan.scan.family import Family
from geoscan.scan.lasting import LocalAndLasting
from geoscan.scan.options import Options
from geoscan.scan.outcome import Outcome
from geoscan.scan.past.outcomes import scan_past
from geoscan.scan.streams.family import Joint
from geoscan.scan.streams.pools import Pools, worst

#: Bytes a cell that holding the data, its mass and their working copies takes.
HELD_BYTES = 32
#: So little is held without asking how much memory is free, which takes longer than a small scan.
TRIFLE_BYTES = 1 << 20


class RejectedError(Exception):
    """The data rejects the model that "auto" tried first. The message says why."""


class Stream(NamedTuple):
    """One stream of a joint scan, with its model. ``name`` words it for an error."""

    name: str
    data: Source
    model: Model | str


def run(data: Source, model: Model | str, domain: Domain, options: Options) -> Outcome:
    """Scan the data. It is held in memory if it fits and read in slabs if not, to the same end."""
    with _within_memory(data.size):
        limits.check_shape(domain.shape)
        named = choose_model("gaussian" if model == "auto" else model, data, domain)
        axes = axes_of(domain, named.bin_sides(domain), options)
        options.check_for(type(named))
        if isinstance(named, Endemic):
            named.check(data, domain)
            zones = specialists(domain).zones(domain, axes[1:], options)
            return scan_past(data, named, zones, axes[0], options)
        specialists(domain).plain.check(axes, options)
        context = _context(data.size, domain, options)
        data = context.hold(data)
        model = choose_model(model, data, domain)
        field = _fitted(data, model, context, options)
        return _outcome(_family(field, domain, options)(field, domain, axes, options), model)


def run_jointly(streams: Mapping[int, Stream], domain: Domain, options: Options) -> Outcome:
    """Scan streams, given by their positions, for clusters that some of them share."""
    cells = len(streams) * math.prod(domain.shape)
    with _within_memory(cells):
        limits.check_shape(domain.shape)
        axes = axes_of(domain, (1,) * len(domain.shape), options)
        specialists(domain).plain.check(axes, options)
        context = _context(cells, domain, options)
        held = [context.hold(each.data) for each in streams.values()]
        total, fields = total_of(held), []
        for data, stream in zip(held, streams.values(), strict=True):
            model = choose_model(stream.model, total, domain)
            options.check_for(type(model))
            try:
                fields.append(_fitted(data, model, context, options))
            except InputError as error:
                raise InputError(f"In the stream {stream.name}: {error}") from error
        pools = Pools(fields)
        whole = pools.checked(context)
        if options.tentative and (reason := model.rejection(total, whole, context)):
            raise RejectedError(reason)
        whole = dataclasses.replace(whole, diagnostics=worst([*fields, whole]))
        outcome = _outcome(Joint(whole, domain, axes, options, pools), model)
    at = list(streams)
    return dataclasses.replace(
        outcome,
        blocks=[
            dataclasses.replace(block, streams={at[k]: sums for k, sums in block.streams.items()})
            for block in outcome.blocks
        ],
        streams={k: (f.baseline, f.statistic) for k, f in zip(at, fields, strict=True)},
    )


@contextlib.contextmanager
def _within_memory(cells: int) -> Iterator[None]:
    try:
        yield
    except MemoryError as error:
        raise InputError(
            f"Memory ran out while scanning {cells:,} cells. Set memory to what is free, use "
            "fewer threads, or coarsen or crop the grid."
        ) from error


def _context(cells: int, domain: Domain, options: Options) -> Context:
    held = cells * HELD_BYTES
    in_memory = held <= (options.memory or limits.DEFAULT_MEMORY) and (
        held <= TRIFLE_BYTES or held <= machine.free_memory() // 2
    )
    return Context(domain, functools.partial(explore, options), in_memory)


def _fitted(data: Source, model: Model, context: Context, options: Options) -> Field:
    try:
        field = model.fit(data, context)
    except GapError:
        if not options.tentative:
            raise
        raise RejectedError(
            "The negative binomial model was chosen over permutation, as some counts are unknown. "
            "Each place is judged against its usual share of each step's cases."
        ) from None
    if options.tentative and (reason := model.rejection(data, field, context)):
        raise RejectedError(reason)
    return field


def _outcome(family: Family, model: Model) -> Outcome:
    """Calibrate and search."""
    field, sides = family.field, model.bin_sides(family.domain)
    calibrator = Calibrator(family)
    search = family.search(calibrator.rule, calibrator.calibration.critical_value + TIE)
    search.on_best, search.admits = calibrator.settle, family.admits
    found = [calibrator.calibration.judged(cluster) for cluster in search]
    found.sort(key=family.rank)
    fields = {tuple(cluster.streams): family.field_of(cluster) for cluster in found}
    totals = {streams: _totals(each) for streams, each in fields.items()}
    checks = {
        each.name: {"p_value": float(f"{each.p_value:.3g}"), "passed": not each.failed}
        for each in field.diagnostics
    }
    return Outcome(
        blocks=[_summed(c, family, sides, totals[tuple(c.streams)]) for c in found],
        model=model.name,
        statistic=field.statistic,
        baseline=field.baseline,
        calibration=calibrator.calibration,
        n_candidates=family.n_candidates,
        best_score=search.best_score,
        details=field.details
        | family.details
        | calibrator.details
        | {"checks": json.dumps(checks)},
        warnings=tuple(each.warning for each in field.failed.values()),
    )


def _family(field: Field, domain: Domain, options: Options) -> type[Family]:
    if not isinstance(field.null, LocalNoise):
        return specialists(domain).plain
    # An alert is of something new, and a lasting shift would raise one at every step.
    return (
        LocalAndLasting
        if field.null.anchor and not options.prospective
        else specialists(domain).local
    )


def explore(options: Options, field: Field, domain: Domain, least: float) -> Iterator[Cluster]:
    """Serve a model's search for signals, which ignores what the user limited the scan to."""
    free = Options(direction="both", top=1, threads=options.threads, memory=options.memory)
    axes = axes_of(domain, (1,) * len(domain.shape), free)
    family = specialists(domain).rough(field, domain, axes, free)
    return iter(family.search(family.rule(), least, rough=True))


def axes_of(domain: Domain, sides: tuple[int, ...], options: Options) -> tuple[Side, ...]:
    """The axes of the fitted field, with the size limits in its cells."""
    axes = []
    for k, side in enumerate(sides):
        length = -(-domain.shape[k] // side)
        smallest = options.min_size[k] if options.min_size else 1
        largest = min(options.max_size[k], domain.shape[k]) if options.max_size else domain.shape[k]
        least = -(-smallest // side)
        most = length if largest == domain.shape[k] else largest // side
        anchored = bool(options.prospective) and k == 0
        short_end = bool(least * side - -domain.shape[k] % side < smallest)
        if short_end and (anchored or domain.periodic[k]):
            least, short_end = least + 1, False
        if not 1 <= least <= most or smallest > largest:
            raise InputError(
                f"No block fits along {domain.dims[k]}: it must have from {smallest} to {largest} "
                f"cells{f', in bins of {side}' * (side > 1)}. Lower min_size or raise max_size."
            )
        if anchored and domain.periodic[k]:
            raise InputError(
                f"{domain.dims[k]} cannot both wrap and end at the present. "
                "Drop it from periodic, or drop prospective."
            )
        timed = anchored or (domain.has_time and k == 0)
        wraps = bool(domain.periodic[k])
        axes.append(Side(length, int(least), int(most), wraps, anchored, timed, short_end))
    return tuple(axes)


def _totals(field: Field) -> tuple[float, float]:
    """All the cases, and those expected at a rate of 1; NaN unless the data is of cases."""
    if field.statistic.kind not in (Kind.POISSON, Kind.BINOMIAL):
        return math.nan, math.nan
    if field.statistic.whole:
        return passes.total(field.values, "Counting the cases"), field.mass.total
    cases, due = (
        passes.total(s, "Counting the cases") for s in (field.observed, field.expected(1))
    )
    return cases, due


def _summed(
    cluster: Cluster, family: Family, sides: tuple[int, ...], totals: tuple[float, float]
) -> Cluster:
    """Add what was observed and expected, and put the footprint in the cells of the data."""
    field, footprint = family.field_of(cluster), cluster.footprint
    cells = field.bins[0] if field.bins else Source.of(1.0, footprint.shape)
    n_cells, observed, expected = (
        field.total(footprint, source)
        for source in (cells, field.observed, field.expected(cluster.rate))
    )
    inside = float(observed.sum()), float(expected.sum())
    outside = totals[0] - inside[0], cluster.rate * totals[1] - inside[1]
    return dataclasses.replace(
        cluster,
        footprint=footprint.unbinned(sides, family.domain.shape),
        outline=outline_of(cluster, field, family.domain) if family.domain.regular else None,
        n_cells=round(n_cells.sum()),
        observed=inside[0],
        expected=inside[1],
        outside=cluster.outside if math.isnan(totals[0]) else outside,
        excess=tuple((observed - expected).tolist()) if family.options.prospective else (),
    )
