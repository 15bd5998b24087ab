"""Finding the noise's correlation without mistaking blocks for it."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from geoscan.errors import InputError, unknown_choice
from geoscan.fields.context import Suspect
from geoscan.fields.sample import Sample
from geoscan.fields.source import Floats, Grid
from geoscan.fields.validation import is_number
from geoscan.noise.covariance.components import Component, Covariance
from geoscan.noise.covariance.fit import Estimate, Fitter, presence
from geoscan.noise.covariance.spectrum import passes_as_white, pervasive

#: Noise is taken as white unless independence is rejected at this level.
WHITE_LEVEL = 0.02
#: The score from which the best box is more likely a signal than the peak of the fitted noise.
LIKELY = 2.5
ROUNDS = 5


def check_correlation(correlation: Any) -> None:
    """Refuse a ``correlation`` argument of the wrong form."""
    if isinstance(correlation, Mapping):
        for dim, r in correlation.items():
            if not (is_number(r, -1) and r < 1):
                raise InputError(
                    f"The correlation along {dim}, {r!r}, must be a number between -1 and 1."
                )
    elif not isinstance(correlation, str):
        raise InputError(
            f"correlation={correlation!r} must be 'auto', 'none' or the lag-1 correlation of each "
            "dim, such as {'time': 0.3}."
        )
    elif correlation not in ("auto", "none"):
        raise unknown_choice("correlation", correlation, ("auto", "none"))


def known_correlation(lag_one: Mapping[str, float], sample: Sample, grid: Grid) -> Estimate:
    """AR(1) along each named dim."""
    for dim in lag_one:
        if dim not in grid.dims:
            raise unknown_choice("dim in correlation:", dim, grid.dims)
    component = Component(1.0, tuple((float(lag_one.get(dim, 0)), 1.0) for dim in grid.dims))
    wraps = (k > 0 and grid.periodic[k] and r >= 0 for k, (r, _) in enumerate(component.kernels))
    return Estimate(Covariance((component,), grid.shape, tuple(wraps), presence(sample.mass > 0)))


def estimate_correlation(
    sample: Sample, grid: Grid, unit_variance: bool, signal_free: bool
) -> tuple[Estimate | None, list[Suspect]]:
    """Return the noise of the grid, None if white, and the boxes that were set aside as signals.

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


def _white_suspects(sample: Sample, deviations: Floats) -> list[Suspect]:
    """The signals, if the noise is white. Its sigma is then that of the steps between cells."""
    valid = sample.mass > 0
    if pervasive(deviations, valid):
        return list(sample.suspects(limit=2))
    steps = np.diff(deviations[valid])
    scale = float(np.sqrt(np.square(steps).mean() / 2))
    statistic = dataclasses.replace(sample.field.statistic, scale=scale)
    return list(sample.suspects(dataclasses.replace(sample.field, statistic=statistic)))
