"""Space-time clusters from cases alone."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from geoscan import kernels
from geoscan.errors import InputError
from geoscan.fields.cases import NEGATIVE, checked, count_field
from geoscan.fields.context import Context
from geoscan.fields.field import Field, Null, Singles, lane_bits, lane_buffer
from geoscan.fields.mass import measure
from geoscan.fields.source import Floats, Grid, Source
from geoscan.fields.validation import INFINITE, Fault, refuse
from geoscan.kernels.spec import LANES, Ints, Kind, Statistic
from geoscan.models.base import Model
from geoscan.models.poisson import Poisson

#: Up to this many cases are dealt one by one, from a list of 64 bytes a case.
LARGEST_URN = 1 << 20
MOST_CASES = 10**9 - 1

FRACTIONAL = Fault(
    lambda cases, *_: cases > np.floor(cases),
    "a fractional count",
    "Permutation shuffles whole cases: round them, or use Poisson.",
)
REMEDIES = {
    "dispersion": "Cases may be reported in batches: count each batch once, or use "
    "Poisson(dispersion='estimate') with a population.",
    "correlation": "Places may differ in their trend or weekly pattern: scan a shorter period, or "
    "set strata.",
    "season": "Places differ in their season: use strata='month'.",
}


@dataclass(frozen=True, eq=False)
class Margins:
    """The cases of each step, and of each place within each stratum of steps."""

    stratum: Ints
    by_step: Ints
    by_place: Ints

    @property
    def digest(self) -> str:
        """Identifies the margins in a cache key."""
        parts = (self.stratum, self.by_step, self.by_place)
        return hashlib.sha256(b"|".join(part.tobytes() for part in parts)).hexdigest()

    def expected(self, shape: tuple[int, ...]) -> Source:
        """The cases that each cell has if time and place are independent."""
        shares = self.by_place / np.maximum(self.by_place.sum(axis=1, keepdims=True), 1)

        def read(start: int, stop: int) -> Floats:
            cases = shares[self.stratum[start:stop]] * self.by_step[start:stop, None]
            return np.asarray(cases.reshape(-1, *shape[1:]))

        return Source(shape, read)


@dataclass(frozen=True)
class PermutationNull(Null):
    """Each step takes its cases at random from those of its stratum that are left."""

    margins: Margins

    def draw(self, rng: np.random.Generator) -> Iterator[tuple[Singles, Floats]]:
        """See ``Null.draw``."""
        bits, margins = lane_bits(rng), self.margins
        listed = margins.by_step.sum() <= min(LARGEST_URN, 32 * self.mass.source.size)
        places = np.arange(margins.by_place.shape[1], dtype=np.int32)
        urns = [
            np.repeat(places, cases * LANES).reshape(-1, LANES)
            if listed
            else np.tile(cases, (LANES, 1))
            for cases in margins.by_place
        ]
        steps = zip(margins.stratum.tolist(), margins.by_step.tolist(), strict=True)
        values = lane_buffer(0)
        for mass in self.mass.pieces():
            counts = np.zeros((len(mass), len(places), LANES))
            for out, (stratum, cases) in zip(counts, steps, strict=False):
                urn = urns[stratum]
                if cases and listed:
                    kernels.noise.deal(bits, urn, cases, out)
                    urns[stratum] = urn[:-cases]
                elif cases:
                    drawn = np.array([rng.multivariate_hypergeometric(left, cases) for left in urn])
                    urn -= drawn
                    out[...] = drawn.T
            if len(values) != mass.size:
                values = lane_buffer(mass.size)
            flat = counts.reshape(-1, LANES)
            kernels.noise.centre(flat, mass.ravel(), self.statistic.rate, 1.0, values)
            yield values, mass.ravel()


@dataclass(frozen=True, eq=False)
class Permutation(Model):
    """Cases without a population: a block has more cases than its places and times explain.

    Replicates shuffle the dates among the cases, so each place and each step keeps its total.
    Time is the first axis of a plain array.

    Parameters
    ----------
    strata
        Shuffle only within ``"weekday"``, ``"month"``, or the values of a coordinate or an array
        along time.

    Examples
    --------
    >>> Permutation(strata="weekday").strata
    'weekday'
    """

    name: ClassVar[str] = "permutation"

    strata: Any = None

    def fit(self, data: Source, context: Context) -> Field:
        """Take the expected cases from the margins."""
        grid = context.grid
        if not (grid.has_time or grid.dims[0] == "dim_0") or not 1 < grid.shape[0] < data.size:
            raise InputError(
                "Permutation needs several time steps and several places. "
                "Name the time dim 'time', or use Poisson."
            )
        refuse((INFINITE, NEGATIVE, FRACTIONAL), grid, data)
        margins = self._margins(data, grid)
        total = int(margins.by_step.sum())
        if total == 0:
            return Poisson().fit(data, context)
        mass = measure(margins.expected(grid.shape), context)
        statistic = Statistic(Kind.POISSON, mass.total, total / mass.total, conditional=True)
        cases = context.hold(Source(grid.shape, lambda *span: np.fmax(data.read(*span), 0)))
        field = count_field(cases, statistic, PermutationNull(mass, statistic, margins))
        return checked(field, context, REMEDIES, margins=True)

    def _margins(self, data: Source, grid: Grid) -> Margins:
        steps = grid.shape[0]
        labels = np.zeros(steps) if self.strata is None else np.asarray(self.strata)
        if labels.shape != (steps,):
            raise InputError(f"strata must have one value for each of the {steps} time steps.")
        stratum = np.unique(labels, return_inverse=True)[1].astype(np.int64)
        by_step = np.zeros(steps)
        by_place = np.zeros((stratum.max() + 1, data.size // steps))
        gaps = False
        for start, slab in data.slabs():
            gaps = gaps or bool(np.isnan(slab).any())
            cases = np.fmax(slab, 0).reshape(len(slab), -1)
            by_step[start : start + len(slab)] = cases.sum(axis=1)
            own = stratum[start : start + len(slab)]
            for each in np.unique(own):
                by_place[each] += cases[own == each].sum(axis=0)
        if by_step.sum() > MOST_CASES:
            raise InputError(
                f"The counts sum to {by_step.sum():.3g}; Permutation takes under 1e9. "
                "If they are measurements, use the Gaussian model."
            )
        margins = Margins(stratum, by_step.astype(np.int64), by_place.astype(np.int64))
        if gaps:
            gap = Fault(
                lambda cases, expected: np.isnan(cases) & (expected > 0),
                "no count although the place and the step have cases",
                "Permutation can leave out only whole places or whole steps. Fill in 0 if "
                "there were no cases, mask the whole place, or use Poisson with a population.",
            )
            refuse((gap,), grid, data, margins.expected(grid.shape))
        return margins
