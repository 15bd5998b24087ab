"""What came of judging one step."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from geoscan.io.parts import Part
from geoscan.monitor.outbreaks import Found


class Verdict(NamedTuple):
    """If the step was not scanned, its score is NaN and its model is empty."""

    step: int
    score: float = math.nan
    threshold: float = math.nan
    found: Found | None = None
    model: str = ""
    notes: Sequence[str] = ()
    #: The steps that it was judged from, if those are only the latest.
    window: xr.Dataset | None = None
    #: The sum of the step's values.
    total: float = math.nan
    #: Of several scans, each one's score and threshold, by the words for its selection.
    streams: Mapping[str, tuple[float, float]] = MappingProxyType({})
    #: With reporting delays, the estimate of its final count and the ends of its interval.
    nowcast: Mapping[str, float] = MappingProxyType({})
    #: Whether too few steps came before it.
    waiting: bool = False
    #: If events are told to have ended, after how many quiet steps.
    lull: int | None = None
    #: Whether it follows a gap in the record that no event outlasts.
    resumed: bool = False

    @classmethod
    def of(cls, step: int, scans: Mapping[str, tuple[float, float]], **more: Any) -> Verdict:
        """Of several scans, the one that came nearest to an alert speaks for the step."""
        nearest = max(
            scans.values(), key=lambda pair: np.nan_to_num(pair[0] - pair[1], nan=-np.inf)
        )
        return cls(step, *nearest, streams={k: pair for k, pair in scans.items() if k}, **more)


def total_of(steps: xr.Dataset, like: Part, step: int) -> float:
    """Return the sum of one step's values; NaN if it has none."""
    values = steps.variables[like.name].isel({like.dim: step}).values
    return math.nan if np.isnan(values).all() else float(np.nansum(values))
