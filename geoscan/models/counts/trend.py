"""A change of risk through time that all places share."""

from __future__ import annotations

import numpy as np

from geoscan.core.domain import Domain
from geoscan.core.source import Floats
from geoscan.errors import InputError, unknown_choice

TRENDS = ("loglinear", "each_step")
HELP = "allow for a change through time that all places share: loglinear or each_step."
#: Newton's method takes about six steps; the rest are for a record whose cases lie at one end.
MOST_STEPS = 50


def check_trend(time_trend: object, domain: Domain | None = None) -> None:
    """Refuse a ``time_trend`` that is not known, or that a domain has no room for."""
    if time_trend is None:
        return
    if not isinstance(time_trend, str) or time_trend not in TRENDS:
        raise unknown_choice("time_trend", time_trend, TRENDS)
    if domain is not None and not domain.starts_with_time:
        raise InputError("time_trend needs a time dim. Name it 'time', or drop time_trend.")
    if domain is not None and time_trend == "each_step" and max(domain.shape[1:], default=1) == 1:
        raise InputError(
            "time_trend='each_step' would leave nothing of a single series. Use 'loglinear'."
        )


def trend_factors(observed: Floats, expected: Floats, time_trend: str | None) -> Floats:
    """What multiplies each step's expected cases, so that they fit those observed."""
    if time_trend == "each_step":
        return np.asarray(observed / np.maximum(expected, 1e-300))
    time, slope = np.linspace(-1, 1, len(observed)), 0.0
    for _ in range(MOST_STEPS if time_trend and observed.any() else 0):
        weights = expected * np.exp(slope * time)
        centre = np.average(time, weights=weights)
        variance = np.average((time - centre) ** 2, weights=weights)
        change = (np.average(time, weights=observed) - centre) / (variance + 1e-9)
        slope = float(np.clip(slope + np.clip(change, -1, 1), -20, 20))
    factors = np.exp(slope * time)
    return np.asarray(factors * observed.sum() / (factors @ expected))
