"""Gaussian noise with one correlation for the whole field."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from geoscan import kernels
from geoscan.core.cluster import Cluster
from geoscan.core.domain import Domain
from geoscan.core.field import Field, Singles
from geoscan.core.mass import PIECE_CELLS
from geoscan.core.source import Floats, spans
from geoscan.errors import unknown_choice
from geoscan.kernels.spec import LANES, Ints
from geoscan.models.gaussian.covariance.components import (
    CONSTANT,
    Component,
    Covariance,
)
from geoscan.models.gaussian.covariance.fit import Estimate, Fitter, presence
from geoscan.models.gaussian.covariance.recursion import Stream, recursion
from geoscan.models.gaussian.white import WhiteNoise, passes_as_white
from geoscan.models.sample import Sample

#: The score from which the best box is more likely a signal than the peak of the fitted noise.
LIKELY = 2.5
#: Fits and searches for signals alternate until they agree. This ends a cycle between two answers.
ROUNDS = 5
#: Independent noise below this share of the variance is not worth drawing.
NEGLIGIBLE = 1e-3
#: The error of a box's log variance is a linear guess, cut off at that of about 4 d.f.
LARGEST_ERROR = 0.8


@dataclass(frozen=True, kw_only=True)
class SharedNoise(WhiteNoise):
    """Noise with the estimated covariance, judged with the errors that the estimate may have."""

    estimate: Estimate

    @classmethod
    def known(
        cls, white: WhiteNoise, lag_one: Mapping[str, float], sample: Sample, domain: Domain
    ) -> SharedNoise:
        """AR(1) along each named dim."""
        for dim in lag_one:
            if dim not in domain.dims:
                raise unknown_choice("dim in correlation:", dim, domain.dims)
        component = Component(1.0, tuple((float(lag_one.get(dim, 0)), 1.0) for dim in domain.dims))
        wraps = (
            k > 0 and domain.periodic[k] and r >= 0 for k, (r, _) in enumerate(component.kernels)
        )
        estimate = Estimate(
            Covariance((component,), domain.shape, tuple(wraps), presence(sample.mass > 0))
        )
        return cls(white.mass, white.statistic, white.studentised, estimate=estimate)

    @classmethod
    def fit(
        cls, white: WhiteNoise, sample: Sample, domain: Domain, signal_free: bool
    ) -> tuple[WhiteNoise, list[Cluster]]:
        """Return the noise of the grid, white if it can be, and the boxes set aside as signals.

        Boxes that stand out of white noise are levelled first, so that they cannot hide behind the
        correlation they cause. Only those that also stand out of the fitted noise stay levelled for
        the next fit: levelling the noise's own peak would make it look less correlated than it is.
        """
        valid = sample.mass > 0
        deviations = sample.deviations()
        if passes_as_white(sample, deviations):
            return white, []
        fitter = Fitter(valid, sample.domain.periodic)
        # An estimated covariance includes the variance, and the error of that.
        unit_variance, shared = (
            not white.studentised,
            functools.partial(cls, white.mass, white.statistic),
        )
        if signal_free:
            return shared(estimate=fitter.fit(deviations, domain, unit_variance)), []
        boxes, settled = white.signals(sample), False
        for left in range(ROUNDS, -1, -1):
            deviations = sample.deviations(boxes)
            if np.abs(deviations).max() < 1e-9 or passes_as_white(sample, deviations):
                return white, boxes
            estimate = fitter.fit(deviations, domain, unit_variance)
            if settled or not left:
                break
            factors = estimate.covariance.factors
            suspects = sample.suspects(dataclasses.replace(sample.field, factors=factors))
            found = [suspect for suspect in suspects if suspect.search_score > LIKELY]
            if [each.footprint for each in found] == [each.footprint for each in boxes]:
                break
            boxes, settled = found, len(found) in (0, 1, len(boxes))
        return shared(estimate=estimate), boxes

    def serve(self, field: Field, domain: Domain) -> Field:
        """See ``WhiteNoise.serve``."""
        covariance = self.estimate.covariance
        field.details.update(correlation=covariance.describe(domain.dims), noise="shared")
        return dataclasses.replace(field, factors=covariance.factors)

    def _scale(self, field: Field, sample: Sample, boxes: Sequence[Cluster]) -> float:
        return 1.0  # the fit has left them out already

    def factors(self, widths: Ints) -> Callable[[np.random.Generator], Singles]:
        """Each replicate misjudges the variance of its boxes as far as the estimate may."""
        estimate = self.estimate
        slopes = np.zeros((len(widths), len(estimate.errors)))
        for k, pair in enumerate(estimate.errors):
            below, above = (np.log(each.inflation(widths)) for each in pair)
            slopes[:, k] = (above - below) / (2 * estimate.step)
        slopes /= np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True) / LARGEST_ERROR, 1)
        # An estimated variance falls short of the true one, in logs, by half its own variance.
        shortfall = np.square(slopes).sum(axis=1, keepdims=True) / 2
        assumed = estimate.covariance.factors(widths)[:, None]

        def draw(rng: np.random.Generator) -> Singles:
            error = slopes @ rng.standard_normal((slopes.shape[1], LANES)) + shortfall
            return np.asarray(assumed * np.exp(error / 2), dtype=np.float32)

        return draw

    def working_planes(self) -> int:
        """Each component that varies in space also holds the steps that it remembers."""
        covariance = self.estimate.covariance
        return super().working_planes() + sum(
            2 * int(recursion(each.kernels[0], covariance.shape[0], False).lags.max()) + 1
            for each in covariance.components
            if CONSTANT not in each.kernels[1:]
        )

    def inflation(self, widths: Ints) -> Floats:
        """See ``WhiteNoise.inflation``."""
        return self.estimate.covariance.inflation(widths)

    def _redundancy(self, power: int, window: tuple[int, ...]) -> float:
        return self.estimate.covariance.redundancy(power, window)

    def _filler(self, bits: kernels.noise.Bits) -> Callable[[Singles], None]:
        covariance = self.estimate.covariance
        steps = next(spans(covariance.shape, PIECE_CELLS))[1]
        first, *others = (
            Stream(component, covariance, steps)
            for component in covariance.components
            if component.variance > NEGLIGIBLE * covariance.variance
            or any(r for r, _ in component.kernels)
        )

        def fill(noise: Singles) -> None:
            noise[...] = first.next(bits, len(noise))
            for stream in others:
                noise += stream.next(bits, len(noise))

        return fill
