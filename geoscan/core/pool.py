"""Streams of counts added up as one, each against its own baseline."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence

import numpy as np

from geoscan.core.baseline import Baseline
from geoscan.core.field import Evidence
from geoscan.core.mass import measure, never_empty
from geoscan.core.source import Floats, Source, derive
from geoscan.kernels.spec import Kind, Statistic


def worth(statistic: Statistic) -> float:
    """The weight that gives a stream's cases the variance of Poisson counts; 0 if none can vary."""
    ratio = statistic.scale**2 * (1 - statistic.rate * (statistic.kind == Kind.BINOMIAL))
    return 1 / ratio if statistic.rate > 0 and ratio > 0 else 0.0


def pooled_statistic(parts: Sequence[Statistic]) -> Statistic:
    """The statistic of some streams together, whose mass is the cases that they expect."""
    live = [each for each in parts if worth(each)]
    return Statistic(
        Kind.POISSON,
        sum(worth(each) * each.rate * each.total_mass for each in live),
        1.0,
        conditional=bool(live) and all(each.conditional for each in live),
        whole=all(each.whole and worth(each) == 1 for each in live),
    )


def pooled(parts: Sequence[Evidence]) -> Evidence:
    """Add up the evidence of some streams. A cell is valid where any of them is."""
    statistics = [each.statistic for each in parts]
    observed = _sum((1.0, _valid(each, each.observed)) for each in parts)
    expected = _sum((1.0, _valid(each, each.expected(each.statistic.rate))) for each in parts)
    raw = _sum((worth(p.statistic) * p.statistic.rate, p.mass.source) for p in parts)
    mass = measure(never_empty(raw, observed), Source.loaded)
    like = pooled_statistic(statistics)
    return Evidence(
        values=_sum((worth(each.statistic), each.values) for each in parts),
        mass=mass,
        statistic=Statistic(like.kind, mass.total, like.rate, like.conditional, whole=like.whole),
        baseline=Baseline.proportional(expected),
        observed=observed,
    )


def total_of(sources: Iterable[Source]) -> Source:
    """Add up sources, with NaN only where all have it."""
    return derive(lambda *each: functools.reduce(_add_known, each), *sources)


def _add_known(one: Floats, other: Floats) -> Floats:
    return np.where(np.isnan(one), other, one + np.where(np.isnan(other), 0, other))


def _valid(part: Evidence, source: Source) -> Source:
    return derive(lambda values, mass: np.where(mass > 0, values, 0.0), source, part.mass.source)


def _sum(terms: Iterable[tuple[float, Source]]) -> Source:
    weights, sources = zip(*terms, strict=True)
    return derive(lambda *each: sum(map(np.multiply, weights, each)), *sources)
