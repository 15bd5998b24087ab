"""Overdispersed, correlated counts as a Gaussian copula, scanned as the Poisson counts they match.

Each count is carried to the same quantile of a Poisson distribution whose mean is the number of
independent cases that the cell is worth. A sparse cell so keeps its few cases, a city is not
trusted beyond its variance, and the Poisson likelihood ratio has the right tails for both.
Replicates take their quantiles from phase-randomised surrogates of the record's own residuals.
"""

from __future__ import annotations

import abc
import dataclasses
import functools
import hashlib
import itertools
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from geoscan.core.baseline import Baseline
from geoscan.core.domain import Domain
from geoscan.core.field import WORKING_PLANES, Evidence, Field, Singles
from geoscan.core.mass import measure
from geoscan.core.source import Floats, Mask, Source, spans
from geoscan.errors import InputError
from geoscan.kernels.spec import LANES, Ints, Kind, Statistic
from geoscan.models.context import Context
from geoscan.models.counts.noise import count_tests
from geoscan.models.counts.tail import Tail
from geoscan.models.diagnostics import Noise, Tests
from geoscan.models.sample import Sample

#: A thread holds 64 bytes of replicates for each cell, so this many take about 2 GB.
MOST_CELLS = 1 << 25
#: With fewer steps than this a record has too few phases to turn, and replicates are independent.
FEWEST_STEPS = 8
#: A cluster of this score, about the critical value, is left out of a trial fit, so that an
#: outbreak cannot hide behind the variance that it causes. More than ten are that variance.
POSSIBLE, MOST_OUTBREAKS = 1.0, 10
#: If it then scores this much it is well past significance, and stays out of the fit.
SURE = 2.0
#: What a cell of an outbreak still counts for in a mean, so that no level of it becomes 0.
OUTBREAK_TRUST = 0.02
#: A ratio of variance to mean is kept this far above 1, at which its formulas divide by 0.
LEAST_SURPLUS = 1e-4
#: Poisson means come from a ladder with this many rungs a doubling, between these powers of two.
#: Any mean is valid, and one that is 4% off loses no power; a ladder lets a table serve them all.
RUNGS, LOWEST, HIGHEST = 8, -20, 12
#: The table's normal deviates. Beyond the last, a chance of 1e-149, all counts are alike.
EDGES = np.linspace(-6, 26, 2049)


@functools.cache
def _quantiles(rung: int) -> tuple[Singles, Floats, Floats]:
    """A rung's count in each bin of deviates, the bins' upper tails, and the counts' integral."""
    mean = 2.0 ** (rung / RUNGS + LOWEST)
    counts = np.arange(int(mean + 30 * mean**0.5 + 200))
    middles = scipy.special.ndtr(-(EDGES[1:] + EDGES[:-1]) / 2)
    table = np.searchsorted(-scipy.special.pdtrc(counts, mean), -middles)
    tails = np.concatenate([[0], scipy.special.ndtr(-EDGES[-2:0:-1]), [1]])
    return table.astype(np.float32), tails, np.append(0, np.cumsum(np.diff(tails) * table[::-1]))


@dataclass(frozen=True, eq=False)
class Marginal(abc.ABC):
    """A record's counts and their distribution. Arrays are (steps, places), and 0 at gaps."""

    counts: Floats
    mean: Floats

    @staticmethod
    def rows(source: Source, domain: Domain) -> Floats:
        """Load a source in that form. One map is one step."""
        if source.size > MOST_CELLS:
            raise InputError(
                f"Overdispersed, correlated counts are fitted in memory, and {source.size:,} cells "
                f"are past the limit of {MOST_CELLS:,}. Coarsen the record, or scan it in parts."
            )
        values = np.nan_to_num(source.read(0, source.shape[0]))
        return values.reshape(len(values) if domain.starts_with_time else 1, -1)

    @staticmethod
    def trust(quiet: Mask) -> Floats:
        """What each cell counts for in the mean."""
        return np.where(quiet, 1, OUTBREAK_TRUST)

    @abc.abstractmethod
    def with_mean(self, quiet: Mask) -> Marginal:
        """Estimate the mean from the cells that are free of outbreaks, starting from this one."""

    @abc.abstractmethod
    def with_variance(self, quiet: Mask) -> Marginal:
        """Likewise the variance."""

    @abc.abstractmethod
    def tails(self) -> tuple[Floats, Floats, Floats]:
        """The chances of as many cases and of more, and the ratio of variance to mean."""

    @abc.abstractmethod
    def baseline(self, shape: tuple[int, ...]) -> Baseline:
        """The mean, with all else that it takes to make this again."""

    @abc.abstractmethod
    def details(self) -> dict[str, str | float | int]:
        """The estimates, as attributes of the result."""


class Matched(NamedTuple):
    """Counts on the Poisson scale, (steps, places), and 0 at gaps."""

    values: Floats
    mass: Floats
    rungs: NDArray[np.intp]
    #: The mean of the normal deviate behind each count.
    deviates: Floats
    tail: Tail

    @classmethod
    def of(cls, marginal: Marginal, tail: Tail | Mask) -> Matched:
        """A count spans a range of quantiles, and gets the mean over that range.

        ``tail`` is the correction of the upper tail, or the cells to fit one to.
        """
        (at_least, above, ratio), mean = marginal.tails(), marginal.mean
        live, share = mean > 0, 1 - 1 / ratio
        if not isinstance(tail, Tail):
            tail = Tail.of(*(each[tail & live] for each in (at_least, above, share)))
        at_least, above = (tail.corrected(each, share) for each in (at_least, above))
        worth = np.where(live, mean * np.log(ratio) / (ratio - 1), 1)  # keeps the chance of a zero
        rungs = np.rint(RUNGS * (np.log2(worth).clip(LOWEST, HIGHEST) - LOWEST)).astype(np.intp)
        low = np.where(live, above, 0).clip(scipy.special.ndtr(-EDGES[-2]), 1 - 1e-9)
        high = np.where(live, at_least, 1).clip(low * (1 + 1e-9), 1)
        values, mass = np.zeros((2, mean.size))
        order = np.flatnonzero(live)[np.argsort(rungs[live], kind="stable")]
        for cells in np.split(order, np.flatnonzero(np.diff(rungs.flat[order])) + 1):
            _, tails, sums = _quantiles(int(rungs.flat[cells[0]]))
            ends = np.interp([low.flat[cells], high.flat[cells]], tails, sums)
            values[cells], mass[cells] = ends[1] - ends[0], sums[-1]
        density = np.exp(-np.square(scipy.special.ndtri([low, high])) / 2) / np.sqrt(2 * np.pi)
        values, deviates = [values.reshape(mean.shape), density[0] - density[1]] / (high - low)
        return cls(values, mass.reshape(mean.shape), rungs, live * deviates, tail)

    def factors(self, quiet: Mask, shape: tuple[int, ...], axes: range) -> Callable[[Ints], Floats]:
        """What takes the correlation along some axes out of a box's sum, given its widths."""
        excess, root = (quiet * [self.values - self.mass, np.sqrt(self.mass)]).reshape(2, *shape)
        gains = []
        for axis in axes:
            seen, unit = (_lagged(each, axis) for each in (excess, root))
            correlation = np.append(1, seen[1:] / np.maximum(unit[1:], 0.1 * unit[0]))
            variance = np.cumsum(2 * np.cumsum(correlation) - 1) / np.arange(1, len(seen) + 1)
            # Fitted margins shrink the longest sums, which is no reason to favour them.
            gains.append(np.maximum.accumulate(variance) ** -0.5)
        return functools.partial(_product, gains)


def _lagged(values: Floats, axis: int) -> Floats:
    """The sum of the products of values at each lag along an axis."""
    n = values.shape[axis]
    power = np.abs(scipy.fft.rfft(np.moveaxis(values, axis, 0).reshape(n, -1), 2 * n, axis=0)) ** 2
    return np.asarray(scipy.fft.irfft(power.sum(axis=1))[:n])


def _product(gains: list[Floats], widths: Ints) -> Floats:
    each = [gain[widths[:, k] - 1] for k, gain in enumerate(gains)]
    return np.asarray(np.prod([np.ones(len(widths)), *each], axis=0))


@dataclass(frozen=True, eq=False)
class CopulaNoise(Noise):
    """Poisson counts at the quantiles of surrogates, which keep the record's correlation."""

    #: The Fourier coefficients of each place's deviates.
    waves: NDArray[np.complex64]
    #: Where each cell's counts start in the table.
    rows: NDArray[np.int32]
    table: Singles
    scaling: Callable[[Ints], Floats]

    @classmethod
    def of(cls, matched: Matched, quiet: Mask, domain: Domain) -> CopulaNoise:
        """Take the correlation from the cells that are free of outbreaks."""
        deviates = matched.deviates * quiet
        deviates /= np.sqrt(np.square(deviates).mean(axis=0) + 1e-300)
        used, rows = np.unique(np.where(matched.mass > 0, matched.rungs, -1), return_inverse=True)
        table = [_quantiles(max(rung, 0))[0] * (rung >= 0) for rung in used.tolist()]
        mass = measure(Source.of(matched.mass.reshape(domain.shape)))
        return cls(
            mass,
            Statistic(Kind.POISSON, mass.total, 1.0, whole=False),
            scipy.fft.rfft(deviates, axis=0).astype(np.complex64),
            (rows.reshape(quiet.shape) * len(table[0])).astype(np.int32),
            np.concatenate(table),
            matched.factors(
                quiet, domain.shape, domain.lattice if len(quiet) >= FEWEST_STEPS else range(0)
            ),
        )

    def tests(self, sample: Sample, wanted: Container[str]) -> Tests:
        """See ``Noise.tests``. Matched counts should vary as Poisson counts do."""
        return count_tests(sample)

    def draw(self, rng: np.random.Generator) -> Iterator[tuple[Singles, Floats]]:
        """See ``Null.draw``."""
        (steps, places), bins = self.rows.shape, len(EDGES) - 1
        turns = rng.random((len(self.waves), LANES))
        real = [0, -1] if steps % 2 == 0 else [0]
        turns[real] = np.floor(2 * turns[real]) / 2
        per_unit = bins / (EDGES[-1] - EDGES[0])
        phases = (per_unit * np.exp(2j * np.pi * turns)).astype(np.complex64)[:, None]
        counts = np.empty((steps, places, LANES), dtype=np.float32)
        for start, stop in spans((places, steps), 1 << 12):
            if steps < FEWEST_STEPS:
                series = rng.normal(0, per_unit, (steps, stop - start, LANES))
            else:
                series = scipy.fft.irfft(self.waves[:, start:stop, None] * phases, steps, axis=0)
            series -= np.float32(EDGES[0] * per_unit)
            at = series.clip(0, bins - 1, out=series).astype(np.int32)
            at += self.rows[:, start:stop, None]
            counts[:, start:stop] = self.table.take(at, mode="clip")
        flat, done = counts.reshape(-1, LANES), 0
        for mass in self.mass.pieces():
            values, done = flat[done : done + mass.size], done + mass.size
            values -= mass.reshape(-1, 1).astype(np.float32)
            yield values, mass.ravel()

    def factors(self, widths: Ints) -> Callable[[np.random.Generator], Singles]:
        """See ``Null.factors``. They are those of the data."""
        factors = np.repeat(self.scaling(widths)[:, None], LANES, axis=1).astype(np.float32)
        return lambda rng: factors

    def working_planes(self) -> int:
        """See ``Null.working_planes``. A surrogate is drawn whole."""
        return WORKING_PLANES + len(self.rows)

    def key(self) -> tuple[object, ...]:
        """See ``Null.key``."""
        parts = b"".join(each.tobytes() for each in (self.waves, self.rows))
        return type(self).__name__, self.mass.digest, hashlib.sha256(parts).hexdigest()


def fit_copula(start: Marginal, context: Context) -> Field:
    """Fit the counts, and again without the outbreaks that the fit shows."""
    domain, everywhere = context.domain, np.ones(start.mean.shape, dtype=np.bool_)
    plain = start.with_mean(everywhere).with_variance(everywhere)
    # A long tail is allowed for only once it is known not to be an outbreak's.
    if not (quiet := _quiet(_field(plain, everywhere, domain, Tail()), context, POSSIBLE)).all():
        # The mean is kept for now, since any cluster stands out from one fitted without it.
        quiet = _quiet(_field(plain.with_variance(quiet), quiet, domain), context, SURE)
    fitted = plain if quiet.all() else start.with_mean(quiet).with_variance(quiet)
    return _field(fitted, quiet, domain)


def restored(marginal: Marginal, baseline: Baseline, statistic: Statistic) -> Evidence:
    """Match counts to a distribution that was fitted to them before."""
    matched, shape = Matched.of(marginal, Tail(*baseline.notes["tail"])), baseline.slope.shape
    values, mass, counts = (Source.of(a.reshape(shape)) for a in (*matched[:2], marginal.counts))
    return Evidence(
        values=values, mass=measure(mass), statistic=statistic, baseline=baseline, observed=counts
    )


def _field(marginal: Marginal, quiet: Mask, domain: Domain, tail: Tail | None = None) -> Field:
    matched, shape = Matched.of(marginal, tail or quiet), domain.shape
    baseline = marginal.baseline(shape)
    null = CopulaNoise.of(matched, quiet, domain)
    return Field(
        values=Source.of(matched.values.reshape(shape)),
        mass=null.mass,
        statistic=null.statistic,
        baseline=dataclasses.replace(baseline, notes=baseline.notes | {"tail": matched.tail}),
        observed=Source.of(marginal.counts.reshape(shape)),
        null=null,
        factors=null.scaling,
        details=marginal.details(),
    )


def _quiet(field: Field, context: Context, least: float) -> Mask:
    """The cells outside the clusters that pass a score, each judged by its own places' variance."""
    domain = context.domain
    values, mass = (Marginal.rows(each, domain) for each in (field.values, field.mass.source))
    quiet = np.ones(mass.shape, dtype=np.bool_)
    for cluster in itertools.islice(context.explore(field, domain, least), MOST_OUTBREAKS):
        inside = np.zeros(domain.shape, dtype=np.bool_)
        for cells in cluster.footprint.pieces():
            inside[cells] = True
        inside = inside.reshape(mass.shape)
        others = np.ix_(~inside.any(axis=1), inside.any(axis=0))
        sums = ((values - mass) * quiet)[others].sum(axis=1)
        variance = max(sums @ sums / max(mass[others].sum(), 1.0), 1.0)
        if cluster.score - abs(cluster.z) * (1 - variance**-0.5) > least:
            quiet &= ~inside
    # Signals that fill the record cannot be told from noise.
    return quiet if 2 * mass[quiet].sum() > mass.sum() else np.ones_like(quiet)
