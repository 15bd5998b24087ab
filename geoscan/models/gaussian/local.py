"""Gaussian noise whose variance and autocorrelation differ between windows of the map."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import scipy

from geoscan.core.baseline import Baseline
from geoscan.core.cluster import Cluster
from geoscan.core.domain import Domain
from geoscan.core.field import Evidence, Field, Singles
from geoscan.core.mass import Mass, measure
from geoscan.core.passes import Slabs, each_span, totals
from geoscan.core.source import Floats, Mask, Source, derive
from geoscan.errors import HistoryError
from geoscan.kernels.spec import LANES, Kind, Statistic
from geoscan.models.context import Context
from geoscan.models.diagnostics import (
    Noise,
    Tests,
    independent_places,
    pattern_tests,
    seasonal_variance_p,
    trend_p,
)
from geoscan.models.gaussian import tails
from geoscan.models.gaussian.censoring import Censoring
from geoscan.models.gaussian.lasting import Anchor
from geoscan.models.gaussian.surrogates import KNOTS, PARTS, Stretch, latent
from geoscan.models.sample import SAMPLE_CELLS, Sample, cut, even_stride, window_of

#: A window's variance and autocorrelation come from its own series. With fewer steps they are too
#: uncertain, and a block could last under four of them.
FEWEST_STEPS = 32
#: Replicates copy the scores' distribution if a quantile is this far from the normal's. Copying
#: slows them, so a shift that sampling error could give is ignored.
MATERIAL_SKEW = 0.25
#: One spike can mask another in its cell, so the transform is repeated. Each time costs passes.
MOST_TRANSFORMS = 4
STAGE = "Fitting the noise"


def obstacle(domain: Domain, asked: bool = False) -> str:
    """Say why the grid cannot have local noise; empty if it can.

    The first axis of a plain array is time, but a plain series or map is taken so only if asked.
    """
    if not (domain.starts_with_time if asked or len(domain.shape) > 2 else domain.has_time):
        return "there is no time dim"
    if domain.periodic[0]:
        return f"{domain.dims[0]} is periodic"
    if domain.shape[0] < FEWEST_STEPS:
        return f"{domain.dims[0]} has {domain.shape[0]} steps, not the {FEWEST_STEPS} that it needs"
    return ""


@dataclass(frozen=True, kw_only=True)
class LocalNoise(Noise):
    """The record is its own model: each window is judged by its own series.

    ``scores`` are each cell's values in its own standard deviations, with any heavy tail drawn in,
    and NaN at gaps. ``std`` holds those deviations, in sigmas of the field, and ``weight`` each
    cell's mass. ``quantiles`` holds those of the scores at ``KNOTS``, unless they are normal.
    If some cells are ``censored``, the scores keep their own unit, and have ``edges`` instead.
    """

    sets_blocks_aside: ClassVar[bool] = False

    scores: Source
    std: Floats
    weight: Floats
    quantiles: Floats
    censored: Mask
    edges: Mapping[int, Source]
    #: What a lasting shift is measured from, if anything.
    anchor: Anchor | None
    #: Whether each cell's own mean was taken out.
    centred: bool
    #: The p-value that the tails were light enough to be drawn in safely.
    tails_p: float
    digest: str

    @classmethod
    def estimate(
        cls, field: Field, context: Context, censored: Mask, anchor: Anchor | None
    ) -> tuple[LocalNoise, Field]:
        """Standardise each cell of a field of independent noise, and weigh it by its area."""
        shape, centred = field.values.shape, field.statistic.conditional
        sigmas = derive(_in_sigmas, field.values, field.mass.source)
        calm = _calm_steps(sigmas)
        _, centre, std = _cell_moments(derive(np.multiply, sigmas, calm), centred)
        if np.isnan(std).all():
            raise HistoryError(
                "No cell varies in time, so there is no local noise to estimate. Check the "
                "variable, or use correlation='shared' (--correlation shared)."
            )
        scores = context.hold(derive(functools.partial(_standard, centre, std), sigmas))
        areas = context.domain.area
        area = np.broadcast_to(1.0 if areas is None else areas, shape)[0]
        # Sums of multiples of one small weight are exact, so an empty window has no mass.
        weight = np.ceil(area / area.max() * 2**16) / 2**16
        mass = measure(derive(lambda x: np.where(np.isnan(x), 0.0, weight), scores), context.hold)
        statistic = Statistic(Kind.GAUSSIAN, mass.total)
        surveyed, edges, origin = _survey(scores, calm), {}, context.domain.standardisation
        if origin and censored.any():
            edges = origin.edges
            std = 0 * std + 1 / float(field.details.get("estimated_sigma") or 1)
            scores = context.hold(derive(functools.partial(_standard, centre, std), sigmas))
            surveyed = surveyed[0] + hashlib.sha256(censored.tobytes()).hexdigest(), np.empty(0)
        plain = field.baseline
        sigma = derive(_in_sigmas, plain.slope, plain.weight)
        baseline = Baseline(
            derive(lambda origin, sigma: origin + centre * sigma, plain.origin, sigma),
            derive(lambda sigma: std * sigma, sigma),
            Source.of(np.where(np.isnan(std), 0, weight), shape),
            {"calm": calm.compact(0, shape[0]), "centred": centred, "zeros": censored},
        )
        field = dataclasses.replace(field, mass=mass, statistic=statistic, baseline=baseline)
        scores, surveyed, tails_p = _normalised(scores, mass, baseline, surveyed, context)
        digest, quantiles = surveyed
        noise = cls(
            mass,
            statistic,
            scores=scores,
            std=std,
            weight=weight,
            quantiles=quantiles,
            censored=censored,
            edges=edges,
            anchor=anchor,
            centred=centred,
            tails_p=tails_p,
            digest=digest,
        )
        return noise, dataclasses.replace(field, values=_weighed(scores, mass))

    @staticmethod
    def restore(evidence: Evidence, context: Context) -> Evidence:
        """Draw in the tails of values that a stored baseline has standardised, as the fit did."""
        baseline, mass = evidence.baseline, evidence.mass
        scores = derive(lambda x, m: x / np.where(m > 0, m, np.nan), evidence.values, mass.source)
        calm = Source.of(baseline.notes["calm"], scores.shape)
        surveyed = ("", np.empty(0)) if np.any(baseline.notes["zeros"]) else _survey(scores, calm)
        scores = _normalised(scores, mass, baseline, surveyed, context)[0]
        return dataclasses.replace(evidence, values=_weighed(scores, mass))

    def anchored(self, baseline: Baseline) -> Source:
        """The scores with their cells' means put back, where the anchor is a climatology's zero."""
        if not (self.centred and self.anchor and not self.anchor.steps):
            return self.scores
        return derive(
            lambda x, mean, std: x + mean / std, self.scores, baseline.origin, baseline.slope
        )

    def field_of(self, record: Floats, like: Field) -> Field:
        """Another record of scores on the same map, whose mean is known to be zero."""
        scores = Source.of(record)
        mass = measure(Source.of(np.where(np.isnan(record[:1]), 0.0, self.weight), record.shape))
        shared: dict[str, Any] = {"mass": mass, "statistic": Statistic(Kind.GAUSSIAN, mass.total)}
        digest = hashlib.sha256(record.tobytes()).hexdigest()
        noise = dataclasses.replace(
            self,
            scores=scores,
            quantiles=np.empty(0),
            edges={},
            centred=False,
            digest=digest,
            **shared,
        )
        return dataclasses.replace(like, values=_weighed(scores, mass), null=noise, **shared)

    def stretch(self, start: int, stop: int, drawn: bool = True) -> Stretch:
        """Load some steps, with what replicates need if any are to be ``drawn``."""
        censoring = (
            Censoring(self.edges, self.censored, start, stop) if self.edges and drawn else None
        )
        return Stretch(self.scores, self.weight, self.quantiles, start, stop, censoring)

    @functools.cached_property
    def _whole(self) -> tuple[Stretch, np.ndarray]:
        stretch = self.stretch(0, self.scores.shape[0])
        return stretch, stretch.waves()

    def draw(self, rng: np.random.Generator) -> Iterator[tuple[Singles, Floats]]:
        """See ``Null.draw``. The scans take ``Stretch.replicates`` instead, which is time last."""
        stretch, waves = self._whole
        ((values, mass),) = stretch.replicates(waves, rng, len(waves))
        mass = np.broadcast_to(mass, values.shape[:2])
        yield np.ascontiguousarray(values.swapaxes(0, 1)).reshape(-1, LANES), mass.T.ravel()

    def key(self) -> tuple[object, ...]:
        """See ``Null.key``."""
        return type(self).__name__, self.mass.digest, self.digest

    def tests(self, sample: Sample, wanted: Container[str]) -> Tests:
        """See ``Noise.tests``. The replicates have the record's levels and correlation."""
        valid = sample.mass > 0
        scores = np.divide(sample.values, sample.mass, out=np.zeros(valid.shape), where=valid)

        def tests(boxes: Sequence[Cluster]) -> Iterator[tuple[str, float]]:
            places = independent_places(scores)
            yield from pattern_tests(scores, sample.domain, places).items()
            yield "trend", trend_p(scores, places)
            if not self.edges:  # whose season the replicates have
                yield "spread", seasonal_variance_p(scores, valid, sample.domain)
            deviates = latent(scores, self.quantiles) if len(self.quantiles) else scores
            far = scores > tails.FAR if self.edges else tails.far_for_their_cell(deviates, valid)
            yield "tails", min(self.tails_p, tails.tails_p(far, int(valid.sum())))

        return tests


def _in_sigmas(values: Floats, mass: Floats) -> Floats:
    return np.where(mass > 0, values / np.sqrt(np.where(mass > 0, mass, 1)), np.nan)


def _standard(centre: Floats, std: Floats, values: Floats) -> Floats:
    return (values - centre) / std


def _weighed(scores: Source, mass: Mass) -> Source:
    return derive(lambda x, m: np.where(m > 0, x * m, 0.0), scores, mass.source)


def _normalised(
    scores: Source, mass: Mass, baseline: Baseline, surveyed: tuple[str, Floats], context: Context
) -> tuple[Source, tuple[str, Floats], float]:
    """Make scores normal for as long as they are spiky, and draw in any tail that is still long.

    Returns them with their survey and ``Normaliser.p_value``.
    """
    calm, centred, count, p_value = baseline.notes["calm"], baseline.notes["centred"], None, 1.0
    # The climatology has matched the tails of censored cells. A stored result may mark all by one.
    free = np.where(baseline.notes["zeros"], np.nan, 1.0)
    for _ in range(0 if np.isnan(free).all() or np.isnan(calm).any() else MOST_TRANSFORMS):
        others = derive(functools.partial(np.multiply, free), scores)
        normaliser = tails.Normaliser.of(cut(others, window_of(mass.source)), centred)
        if normaliser is None:
            break
        if count is None:
            count, p_value = _cell_moments(scores, centred)[0], normaliser.p_value
        others = context.hold(derive(functools.partial(normaliser, count), others))
        _, centre, std = _cell_moments(others, centred)
        others = derive(functools.partial(_standard, centre, std), others)
        scores = context.hold(derive(functools.partial(np.where, np.isnan(free)), scores, others))
    if count is not None:
        digest, quantiles = _survey(scores, Source.of(calm, scores.shape))
        surveyed = (
            (digest + surveyed[0], surveyed[1]) if np.isnan(free).any() else (digest, quantiles)
        )
    return tails.drawn_in(scores, surveyed[1], context, STAGE), surveyed, p_value


def _calm_steps(source: Source) -> Source:
    """1 at each step, but NaN through a spell so wild that it would set the scale of all."""

    def energy(start: int, stop: int) -> Floats:
        squares = np.minimum(np.square(source.read(start, stop)), 25)  # an outlier is no spell
        return np.asarray(np.nansum(squares.reshape(stop - start, -1), axis=1))

    steps = np.concatenate(list(each_span(source.shape, energy, STAGE)))
    calm, length = np.ones(len(steps)), len(steps) // PARTS
    running = np.concatenate([[0], steps.cumsum()])
    spells = running[length:] - running[:-length]
    if spells.max() > 0.6 * running[-1] and np.median(steps) > 0:
        calm[spells.argmax() :][:length] = np.nan
    return Source.of(calm.reshape(-1, *[1] * (len(source.shape) - 1)), source.shape)


def _cell_moments(source: Source, centred: bool) -> tuple[Floats, Floats, Floats]:
    """Each cell's count, its mean or 0, and its standard deviation about that, or NaN."""

    def summarise(slabs: Slabs) -> Floats:
        sums = np.zeros((3, source.size // source.shape[0]))
        for _, slab in slabs:
            valid = ~np.isnan(slab)
            slab = np.where(valid, slab, 0)
            sums += valid.sum(axis=0), slab.sum(axis=0), np.square(slab).sum(axis=0)
        return sums

    count, total, squares = np.reshape(totals(source, summarise, STAGE), (3, *source.shape[1:]))
    centre = total / np.maximum(count, 1) * centred
    variance = squares / np.maximum(count, 1) - centre**2
    return count, centre, np.sqrt(np.where(variance > 1e-13 * centre**2, variance, np.nan))


def _survey(scores: Source, calm: Source) -> tuple[str, Floats]:
    """A digest of the scores, and their quantiles if those are far from normal."""
    stride = even_stride(scores.size, SAMPLE_CELLS)

    def look(start: int, stop: int) -> tuple[bytes, Floats]:
        slab = scores.read(start, stop).astype(np.float32)
        some = (slab * calm.compact(start, stop)).ravel()[-start * slab[0].size % stride :: stride]
        return hashlib.sha256(slab.tobytes()).digest(), some[~np.isnan(some)]

    digests, picked = zip(*each_span(scores.shape, look, STAGE), strict=True)
    digest, values = hashlib.sha256(b"".join(digests)).hexdigest(), np.concatenate(picked)
    q = np.quantile(values, scipy.special.ndtr(KNOTS)).astype(np.float64)
    # The outermost quantiles would be those of any block, so they are extrapolated.
    q[0], q[-1] = q[1] - (q[4] - q[1]) / 3, q[-2] + (q[-2] - q[-5]) / 3
    width = (q[16] - q[4]) / (KNOTS[16] - KNOTS[4])
    normal = not width > 0 or np.abs((q - q[10]) / width - KNOTS).max() < MATERIAL_SKEW
    if normal or len(values) < 500:
        return digest, np.empty(0)
    weights = np.exp(-np.square(KNOTS) / 2)
    return digest, q - q @ weights / weights.sum()
