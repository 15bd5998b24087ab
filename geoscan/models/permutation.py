"""Space-time clusters from cases alone."""

from __future__ import annotations

import hashlib
from collections.abc import Container, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from geoscan import kernels
from geoscan.core.baseline import Scaled
from geoscan.core.domain import Domain
from geoscan.core.field import Field, Singles, lane_bits, lane_buffer
from geoscan.core.mass import measure
from geoscan.core.source import Floats, Source
from geoscan.core.validation import INFINITE, Fault, refuse
from geoscan.errors import InputError
from geoscan.kernels.spec import LANES, Ints, Kind, Statistic
from geoscan.models.base import Model, setting
from geoscan.models.context import Context
from geoscan.models.counts.cases import NEGATIVE, count_field
from geoscan.models.counts.choice import between_outbreaks, rejected_by, remedy
from geoscan.models.counts.distributions import LARGEST_URN
from geoscan.models.counts.fit import Counts
from geoscan.models.counts.noise import count_tests
from geoscan.models.diagnostics import Noise, Tests
from geoscan.models.poisson import DISPERSION, Poisson, check_dispersion, world_of
from geoscan.models.sample import Sample
from geoscan.models.world import World

FRACTIONAL = Fault(
    lambda cases, *_: cases > np.floor(cases),
    "a fractional count",
    "Permutation shuffles whole cases: round them, or use Poisson.",
)
ESTIMATE = "Use Permutation(dispersion='estimate') (--model permutation --dispersion estimate)."
BY_MONTH = "Places differ in their season. Use Permutation(strata='month') (--strata month)."
#: Up to this many cases are dealt one by one, from a list of 64 bytes a case, so 64 MB at most.
MOST_LISTED = 1 << 20
#: More are dealt by NumPy's hypergeometric sampler.
MOST_CASES = LARGEST_URN - 1


class GapError(InputError):
    """Some counts are unknown in places and steps that have cases, so none can be shuffled."""


@dataclass(frozen=True, eq=False)
class Permutation(Model):
    """Cases without a population: a block has more cases than its places and times explain.

    Replicates shuffle the dates among the cases, so each place and each step keeps its total.
    Time is the first axis of a plain array.

    Parameters
    ----------
    strata : str or array_like, optional
        Shuffle only within ``"weekday"``, ``"month"``, or the values of a coordinate or an array
        along time.
    dispersion : float or "estimate", default 1.0
        As in :class:`Poisson`, for contagious cases or those in batches. Unless it is 1, the
        replicates are negative binomial counts about what the places and times explain.

    Examples
    --------
    >>> import geoscan, numpy as np
    >>> counts = np.full((10, 6), 5)  # steps by places
    >>> counts[7:9, 2] = 40
    >>> blocks = geoscan.identify(counts, geoscan.Permutation())
    >>> int(blocks.dim_0_start[0]), int(blocks.dim_0_end[0])
    (7, 8)
    """

    name: ClassVar[str] = "permutation"
    assumes: ClassVar[str] = "each place keeps the same share of the cases at all times"
    counts: ClassVar[bool] = True

    strata: Any = setting(
        None, "shuffle within each weekday, month or value of this variable.", timed="strata"
    )
    dispersion: float | str = setting(1.0, DISPERSION, plain=1.0)

    def __post_init__(self) -> None:
        check_dispersion(self.dispersion)

    def fit(self, data: Source, context: Context) -> Field:
        """Take the expected cases from the margins."""
        domain = context.domain
        if not domain.starts_with_time or not 1 < domain.shape[0] < data.size:
            raise InputError(
                "Permutation needs several time steps and several places. "
                "Name the time dim 'time', or use Poisson."
            )
        refuse((INFINITE, NEGATIVE, FRACTIONAL), domain, data)
        margins = Margins.of(data, domain, self.strata)
        total = int(margins.by_step.sum())
        if total == 0:
            return Poisson().fit(data, context)
        expected = margins.expected(domain.shape)
        mass = measure(expected, context.hold)
        statistic = Statistic(Kind.POISSON, mass.total, total / mass.total, conditional=True)
        cases = context.hold(Source(domain.shape, lambda *span: np.fmax(data.read(*span), 0)))
        dropped = ["dispersion"] * self.is_set("dispersion") + ["strata"] * (
            self.strata is not None
        )
        remedies = dict.fromkeys(("dispersion", "correlation"), remedy(domain, ESTIMATE, *dropped))
        remedies["season"] = remedy(domain, BY_MONTH, *dropped)
        if self.dispersion != 1:
            counts = Counts(cases, expected, mass, total, known=False)
            return counts.fit(self.dispersion, context, remedies)
        null = PermutationNoise(mass, statistic, margins)
        field = count_field(cases, expected, statistic, null)
        return null.check(field, Sample.of(field, context), remedies)

    def rejection(self, data: Source, field: Field, context: Context) -> str:
        """See ``Model.rejection``."""
        calm = between_outbreaks(data, field, context)
        return rejected_by(self.fit(calm, context), "permutation") if calm else ""

    def world(self, data: Source, context: Context) -> World:
        """See ``Model.world``."""
        return world_of(self.fit(data, context), self.dispersion)


@dataclass(frozen=True, eq=False)
class Margins:
    """The cases of each step, and of each place within each stratum of steps."""

    stratum: Ints
    by_step: Ints
    by_place: Ints

    @classmethod
    def of(cls, data: Source, domain: Domain, strata: Any) -> Margins:
        """Sum the cases. ``strata`` labels each step, or is None."""
        steps = domain.shape[0]
        labels = np.zeros(steps) if strata is None else np.asarray(strata)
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
        margins = cls(stratum, by_step.astype(np.int64), by_place.astype(np.int64))
        if gaps:
            gap = Fault(
                lambda cases, expected: np.isnan(cases) & (expected > 0),
                "no count although the place and the step have cases",
                "Permutation can leave out only whole places or whole steps. Fill in 0 if "
                "there were no cases, mask the whole place, or leave the model to be chosen.",
            )
            try:
                refuse((gap,), domain, data, margins.expected(domain.shape))
            except InputError as error:
                raise GapError(str(error)) from None
        return margins

    @property
    def digest(self) -> str:
        """Identifies the margins in a cache key."""
        parts = (self.stratum, self.by_step, self.by_place)
        return hashlib.sha256(b"|".join(part.tobytes() for part in parts)).hexdigest()

    def expected(self, shape: tuple[int, ...]) -> Source:
        """The cases that each cell has if time and place are independent."""
        shares = self.by_place / np.maximum(self.by_place.sum(axis=1, keepdims=True), 1)
        return Source(
            shape, Scaled(shares.reshape(-1, *shape[1:]), self.stratum, self.by_step.astype(float))
        )


@dataclass(frozen=True)
class PermutationNoise(Noise):
    """Each step takes its cases at random from those of its stratum that are left."""

    margins: Margins

    def tests(self, sample: Sample, wanted: Container[str]) -> Tests:
        """See ``Noise.tests``."""
        return count_tests(sample, margins=True)

    def draw(self, rng: np.random.Generator) -> Iterator[tuple[Singles, Floats]]:
        """See ``Null.draw``."""
        bits, margins = lane_bits(rng), self.margins
        listed = margins.by_step.sum() <= min(MOST_LISTED, 32 * self.mass.source.size)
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
