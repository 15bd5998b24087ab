"""The fitted streams, and the field of any set of them."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from geoscan.core.diagnostic import Diagnostic
from geoscan.core.field import Field
from geoscan.core.pool import pooled, worth
from geoscan.core.source import Floats
from geoscan.kernels.spec import Ints
from geoscan.models.context import Context
from geoscan.models.counts.choice import remedy
from geoscan.models.sample import Sample
from geoscan.scan.streams.noise import Members, PoolNoise, StreamNoise

#: Every set of up to so many streams is searched, which takes 63 scans.
MOST_IN_FULL = 6
APART = "The streams rise and fall together, so scan their sum, or each by itself: drop joint."


def searched_sets(streams: Members) -> list[Members]:
    """Every set of a few streams. Of more, runs of 1, 2, 4 ... neighbours that overlap by half."""
    count = len(streams)
    if count <= MOST_IN_FULL:
        return [s for size in range(count) for s in itertools.combinations(streams, size + 1)]
    sizes = [min(2**k, count) for k in range((count - 1).bit_length() + 1)]
    return [
        streams[start : start + size]
        for size in sizes
        for start in [*range(0, count - size, max(size // 2, 1)), count - size]
    ]


class Pools:
    """Streams that were fitted one by one, on the same cells."""

    def __init__(self, fields: Sequence[Field]) -> None:
        self.fields = fields
        weights = [worth(each.statistic) for each in fields]
        self.noise = StreamNoise([each.null for each in fields], weights)
        #: Those that could show anything, or else the first.
        self.live = tuple(k for k, weight in enumerate(weights) if weight) or (0,)
        self._covariance = self.noise.covariance() if any(self.noise.surrogates) else None
        self._made: dict[Members, Field] = {}

    def factors(self, members: Members) -> Callable[[Ints], Floats] | None:
        """What takes correlation, in time and between streams, out of a pool's sums."""
        if self._covariance is None:
            return None
        own = [self.fields[k].factors for k in members]
        return functools.partial(_factors, own, self._covariance[np.ix_(members, members)])

    def field(self, members: Members) -> Field:
        """The pool of some streams."""
        if members not in self._made:
            parts = [self.fields[k] for k in members]
            evidence, scaling = pooled(parts), self.factors(members)
            # Replicates of fractional counts hold a whole total, and so another rate.
            exact = all(math.isclose(p.statistic.rate, p.null.statistic.rate) for p in parts)
            drawn = evidence.statistic
            drawn = dataclasses.replace(drawn, whole=drawn.whole and exact)
            null = PoolNoise(evidence.mass, drawn, members, self.noise.permuted, scaling)
            field = Field(**vars(evidence), null=null)
            self._made[members] = dataclasses.replace(field, factors=scaling or field.factors)
        return self._made[members]

    def checked(self, context: Context) -> Field:
        """The pool of all, tested for what streams that each pass may do together."""
        whole = self.field(self.live)
        assert isinstance(whole.null, PoolNoise)
        if self._covariance is not None or len(self.live) == 1:
            return whole
        remedies = dict.fromkeys(("dispersion", "correlation"), remedy(context.domain, APART))
        return whole.null.check(whole, Sample.of(whole, context), remedies)


def worst(fields: Sequence[Field]) -> tuple[Diagnostic, ...]:
    """Each test at its least p-value, or where it first failed, which has the plainest remedy."""
    found: dict[str, Diagnostic] = {}
    for each in (each for field in fields for each in field.diagnostics):
        held = found.setdefault(each.name, each)
        if not held.failed and each.p_value < held.p_value:
            found[each.name] = each
    return tuple(found.values())


def _factors(own: Sequence[Callable[[Ints], Floats]], covariance: Floats, widths: Ints) -> Floats:
    gains = 1 / np.array([each(widths) for each in own])
    variance = np.einsum("jw,jk,kw->w", gains, covariance, gains)
    return np.asarray(np.sqrt(covariance.trace() / variance))
