"""Fitting a covariance to a banded periodogram, by Whittle's likelihood.

The expected power of each band allows for the edges and the gaps of the sample (a debiased
Whittle fit). Components are added while they pay for their parameters.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geoscan.core.domain import Domain
from geoscan.core.source import Floats, Mask
from geoscan.models.gaussian.covariance.components import (
    CONSTANT,
    INDEPENDENT,
    Component,
    Covariance,
    distances,
)
from geoscan.models.gaussian.covariance.spectrum import Spectrum, band_of, neighbours, outer

#: The model's own relative error in each band is the first of these that explains the residuals.
#: It keeps the many high frequencies from outvoting the low ones, on which boxes depend.
MISFITS = 0.04 * 1.5 ** np.arange(10)
#: Added to every band, as a share of the variance: weaker detail does not matter to any box.
POWER_FLOOR = 0.02

#: The parameters, each as its bounds and the centre and sigma of a weak prior. The variance is in
#: units of the data's, and its bounds only keep the fit finite.
LOG_VARIANCE = (-14.0, 6.0, -2.0, 5.0)
#: log(-log r) on each free axis: from r = 0.999994, a constant, to r = 0.000005, white noise.
LOG_DECAY = (-12.0, 2.5, -0.5, 3.0)
#: The kernel's power: from AR(1) to just short of the Gaussian kernel, whose matrix is singular.
SHAPE = (1.0, 1.95, 1.2, 0.5)

WHITE, FIELD_WIDE, LOCAL = "white", "field-wide", "local"


@dataclass(frozen=True)
class Estimate:
    """A covariance and its error: one standard error along each independent direction."""

    covariance: Covariance
    #: Pairs of covariances a small step to either side, and that step in standard errors.
    errors: tuple[tuple[Covariance, Covariance], ...] = ()
    step: float = 0.01


@dataclass(frozen=True)
class _Solution:
    kinds: tuple[str, ...]
    theta: Floats
    deviance: float
    information: Floats

    @property
    def cost(self) -> float:
        return self.deviance + 2.5 * len(self.theta)


def _chance_deviance(weight: Floats, solution: _Solution) -> float:
    """One standard deviation above what a right model leaves."""
    bands = np.count_nonzero(weight)
    return float(max(bands - len(solution.theta), 1) + np.sqrt(2 * bands))


def presence(valid: Mask) -> float:
    """The chance that a valid cell's neighbour is valid, along the axis where that is highest."""
    chances = []
    for axis, n in enumerate(valid.shape):
        moved = np.moveaxis(valid, axis, 0)
        if n > 1 and moved[:-1].any():
            chances.append(np.count_nonzero(moved[1:] & moved[:-1]) / np.count_nonzero(moved[:-1]))
    return float(max(chances, default=1.0)) or 1.0


class Fitter:
    """Fits deviations that share one pattern of gaps."""

    def __init__(self, valid: Mask, periodic: tuple[bool, ...]) -> None:
        self._valid = valid
        self._presence = presence(valid)
        self._long = [k for k, n in enumerate(valid.shape) if n > 1]
        self._windows = [self._window(k) for k in range(valid.ndim)]
        self._log_distance = [
            np.log(distances(n, wraps and k > 0)[1:])
            for k, (n, wraps) in enumerate(zip(valid.shape, periodic, strict=True))
        ]
        self._known: dict[tuple[str, ...], Floats] = {}

    def fit(self, deviations: Floats, domain: Domain, unit_variance: bool) -> Estimate:
        """Estimate the noise of ``domain``, of which the deviations are a window."""
        spectrum = Spectrum.of(deviations, self._valid)
        variance = float(np.square(deviations).sum() / np.count_nonzero(self._valid))
        power = spectrum.power.ravel() / variance + POWER_FLOOR
        freedom = spectrum.freedom.ravel()
        weight = freedom / (2 + freedom * MISFITS[0] ** 2)
        best = self._select(spectrum.power / variance, self._first_guess(deviations), weight)
        ratio = power / self._predict(best.kinds, best.theta)[0]
        allowed = _chance_deviance(weight, best) + 2 * np.sqrt(2 * np.count_nonzero(weight))
        for misfit in MISFITS:
            weight = freedom / (2 + freedom * misfit**2)
            if 2 * weight @ (ratio - 1 - np.log(ratio)) <= allowed:
                break
        if misfit > MISFITS[0]:
            best = self._solve(best.kinds, best.theta, power, weight)
        return self._estimate(best, domain, None if unit_variance else variance)

    def _select(self, bands: Floats, local: Floats, weight: Floats) -> _Solution:
        """Fit local noise, then a field-wide mode, then broader noise, keeping what pays."""

        def solve(kinds: tuple[str, ...], *guess: Sequence[float] | Floats) -> _Solution:
            start = self._known.get(kinds, np.concatenate(guess))
            return self._solve(kinds, start, bands.ravel() + POWER_FLOOR, weight)

        best = solve((WHITE, LOCAL), [-2.0], local)
        if len(self._long) > 1 and self._long[0] == 0:
            share = bands.reshape(len(bands), -1)[1:, 0].mean() / self._valid[0].size
            both = solve((*best.kinds, FIELD_WIDE), best.theta, [np.log(share + 1e-6), 0.0, 1.0])
            if both.cost < best.cost:
                alone = solve((WHITE, FIELD_WIDE), [0.0], both.theta[-3:])
                best = min(both, alone, key=lambda solution: solution.cost)
        if best.deviance > _chance_deviance(weight, best):
            richer = solve((*best.kinds, LOCAL), best.theta, [-2.5], [-2.5, 1.2] * len(self._long))
            best = richer if richer.cost + 5 < best.cost else best
        return best

    def _window(self, axis: int) -> Floats:
        """(bands, lags): what the correlation at each lag adds to the power of each band."""
        n = self._valid.shape[axis]
        members = band_of(n) == np.arange(band_of(n).max() + 1)[:, None]
        cosines = np.fft.fft(members).real / members.sum(axis=1, keepdims=True)
        if self._valid.all():
            pairs = 1 - np.arange(n) / n
        else:
            power = np.abs(np.fft.rfft(self._valid, 2 * n, axis)) ** 2
            others = tuple(k for k in range(power.ndim) if k != axis)
            pairs = np.fft.irfft(power.sum(others), 2 * n)[:n]
            pairs = np.minimum(pairs / pairs[0] / self._presence, 1)
        return np.asarray(2 * cosines[:, 1:] * pairs[1:])

    def _first_guess(self, deviations: Floats) -> Floats:
        squares = np.square(deviations).sum() * self._presence
        lag_one = [
            np.clip(neighbours(deviations, k).sum() / squares, 0.02, 0.99) for k in self._long
        ]
        return np.array([-0.15, *(x for r in lag_one for x in (np.log(-np.log(r)), 1.2))])

    def _free_axes(self, kind: str) -> list[int]:
        return {WHITE: [], FIELD_WIDE: [0], LOCAL: self._long}[kind]

    def _predict(self, kinds: tuple[str, ...], theta: Floats) -> tuple[Floats, Floats]:
        """The expected power of each band, and its derivatives (parameters, bands)."""
        parameters = iter(theta.tolist())
        rows: list[Floats] = []
        expected = np.asarray(POWER_FLOOR)
        for kind in kinds:
            variance = np.exp(next(parameters))
            sides = [np.ones(len(window)) for window in self._windows]
            shared = self._presence
            if kind == FIELD_WIDE:
                sides[1:] = [1.0 * (np.arange(len(side)) == 0) for side in sides[1:]]
                steps = np.count_nonzero(self._valid.reshape(len(self._valid), -1).any(axis=1))
                variance, shared = variance * np.count_nonzero(self._valid) / steps, 1.0
            slopes = []
            for k in self._free_axes(kind):
                exponent = np.exp(next(parameters) + next(parameters) * self._log_distance[k])
                lags = np.exp(-np.minimum(exponent, 200))  # underflow is slow
                sides[k] = np.maximum(1 + self._windows[k] @ lags, 1e-9)
                change = -exponent * lags
                slopes += [
                    (k, self._windows[k] @ d) for d in (change, change * self._log_distance[k])
                ]
            product = variance * shared * outer(sides)
            rows.append(product + variance * (1 - shared))
            expected = expected + rows[-1]
            for k, slope in slopes:
                rows.append(product * (slope / sides[k]).reshape(-1, *[1] * (len(sides) - k - 1)))
        return expected.ravel(), np.array(rows).reshape(len(rows), -1)

    def _solve(
        self, kinds: tuple[str, ...], theta: Floats, power: Floats, weight: Floats
    ) -> _Solution:
        """Fisher scoring, damped, with parameters held at the bounds that they press against."""
        low, high, centre, std = np.transpose(
            [
                row
                for kind in kinds
                for row in (LOG_VARIANCE, *(LOG_DECAY, SHAPE) * len(self._free_axes(kind)))
            ]
        )

        def measure(theta: Floats) -> tuple[float, Floats, Floats]:
            expected, slopes = self._predict(kinds, theta)
            ratio, slopes, off = power / expected, slopes / expected, (theta - centre) / std
            deviance = 2 * weight @ (ratio - 1 - np.log(ratio)) + off @ off
            information = (slopes * weight) @ slopes.T + np.diag(std**-2)
            return deviance, slopes @ (weight * (ratio - 1)) - off / std, information

        theta = np.clip(theta, low, high)
        deviance, gradient, information = measure(theta)
        damping = 1.0
        for _ in range(60):
            free = ~(((theta <= low) & (gradient < 0)) | ((theta >= high) & (gradient > 0)))
            step = np.zeros(len(theta))
            damped = information[np.ix_(free, free)] + damping * np.eye(int(free.sum()))
            step[free] = np.linalg.solve(damped, gradient[free])
            trial = np.clip(theta + step / max(1, np.abs(step).max() / 1.5), low, high)
            measured = measure(trial)
            gain = deviance - measured[0]
            if gain > 0:
                theta, (deviance, gradient, information) = trial, measured
            if abs(gain) < 0.05 and damping <= 10:
                break
            damping = damping / 3 if gain > 0 else damping * 8
        self._known[kinds] = theta
        # A shape at its bound is not free to err beyond it.
        pinned = ((theta <= low) | (theta >= high)) & (std == SHAPE[3])
        return _Solution(kinds, theta, deviance, information + np.diag(pinned * 100.0))

    def _estimate(self, solution: _Solution, domain: Domain, variance: float | None) -> Estimate:
        def covariance(theta: Floats, variance: float | None) -> Covariance:
            parameters = iter(theta.tolist())
            components = []
            for kind in solution.kinds:
                share = float(np.exp(next(parameters)))
                kernels = [CONSTANT if kind == FIELD_WIDE else INDEPENDENT] * len(domain.shape)
                for k in self._free_axes(kind):
                    kernels[k] = float(np.exp(-np.exp(next(parameters)))), next(parameters)
                components.append(Component(share, tuple(kernels)))
            scale = 1 / sum(c.variance for c in components) if variance is None else variance
            scaled = (dataclasses.replace(c, variance=c.variance * scale) for c in components)
            periodic = (False, *domain.periodic[1:])
            return Covariance(tuple(scaled), domain.shape, periodic, self._presence)

        if variance is not None:
            # Noise varies at least as much as its sample, which a fit to very smooth noise misses.
            variance /= min(covariance(solution.theta, 1.0).variance, 1)
        values, vectors = np.linalg.eigh(solution.information)
        steps = (vectors * values**-0.5).T * Estimate.step
        below, above = (
            [covariance(solution.theta + sign * step, variance) for step in steps]
            for sign in (-1, 1)
        )
        return Estimate(covariance(solution.theta, variance), tuple(zip(below, above, strict=True)))
