"""Gaussian noise with one correlation for the whole field."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from geoscan import kernels
from geoscan.errors import unknown_choice
from geoscan.fields.context import Suspect
from geoscan.fields.field import Singles
from geoscan.fields.mass import PIECE_CELLS
from geoscan.fields.sample import Sample
from geoscan.fields.source import Floats, Grid, spans
from geoscan.kernels.spec import LANES, Ints
from geoscan.noise.covariance.components import (
    CONSTANT,
    Component,
    Covariance,
)
from geoscan.noise.covariance.fit import Estimate, Fitter, presence
from geoscan.noise.covariance.recursion import Stream, recursion
from geoscan.noise.covariance.spectrum import passes_as_white, pervasive
from geoscan.noise.white import WhiteNoise

#: Noise is taken as white unless independence is rejected at this level.
WHITE_LEVEL = 0.02
#: The score from which the best box is more likely a signal than the peak of the fitted noise.
LIKELY = 2.5
ROUNDS = 5
#: Independent noise below this share of the variance is not worth drawing.
NEGLIGIBLE = 1e-3
#: The error of a box's log variance is a linear guess, cut off at that of about 4 d.f.
LARGEST_ERROR = 0.8


@dataclass(frozen=True, kw_only=True)
class SharedNoise(WhiteNoise):
    """Noise with the estimated covariance, judged with the errors that the estimate may have."""

    estimate: Estimate

    @staticmethod
    def known(lag_one: Mapping[str, float], sample: Sample, grid: Grid) -> Estimate:
        """AR(1) along each named dim."""
        for dim in lag_one:
            if dim not in grid.dims:
                raise unknown_choice("dim in correlation:", dim, grid.dims)
        component = Component(1.0, tuple((float(lag_one.get(dim, 0)), 1.0) for dim in grid.dims))
        wraps = (
            k > 0 and grid.periodic[k] and r >= 0 for k, (r, _) in enumerate(component.kernels)
        )
        return Estimate(
            Covariance((component,), grid.shape, tuple(wraps), presence(sample.mass > 0))
        )

    @staticmethod
    def fit(
        sample: Sample, grid: Grid, unit_variance: bool, signal_free: bool
    ) -> tuple[Estimate | None, list[Suspect]]:
        """Return the noise of the grid, None if white, and the boxes set aside as signals.

        Boxes that stand out of white noise are levelled first, so that they cannot hide behind the
        correlation they cause. Only those that also stand out of the fitted noise stay levelled for
        the next fit: levelling the noise's own peak would make it look less correlated than it is.
        """
        valid = sample.mass > 0
        deviations = sample.deviations()
        if passes_as_white(deviations, valid, WHITE_LEVEL):
            return None, []
        fitter = Fitter(valid, sample.grid.periodic)
        if signal_free:
            return fitter.fit(deviations, grid, unit_variance), []
        boxes, settled = _white_suspects(sample, deviations), False
        for left in range(ROUNDS, -1, -1):
            deviations = sample.deviations(boxes)
            if np.abs(deviations).max() < 1e-9 or passes_as_white(deviations, valid, WHITE_LEVEL):
                return None, boxes
            estimate = fitter.fit(deviations, grid, unit_variance)
            if settled or not left:
                break
            factors = estimate.covariance.factors
            suspects = sample.suspects(dataclasses.replace(sample.field, factors=factors))
            found = [suspect for suspect in suspects if suspect.score > LIKELY]
            if np.array_equal([box for box, _ in found], [box for box, _ in boxes]):
                break
            boxes, settled = found, len(found) in (0, 1, len(boxes))
        return estimate, boxes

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


def _white_suspects(sample: Sample, deviations: Floats) -> list[Suspect]:
    """The signals, if the noise is white. Its sigma is then that of the steps between cells."""
    valid = sample.mass > 0
    if pervasive(deviations, valid):
        return list(sample.suspects(limit=2))
    steps = np.diff(deviations[valid])
    scale = float(np.sqrt(np.square(steps).mean() / 2))
    statistic = dataclasses.replace(sample.field.statistic, scale=scale)
    return list(sample.suspects(dataclasses.replace(sample.field, statistic=statistic)))
